"""The PPO, A2C and DQN of Stable-Baselines3 (SB3), behind the `Learner` interface that `train` uses.

All users share one neural network. To SB3, every user of every simulated network is one environment.
"""

import copy
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import CSVOutputFormat, Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import LinearSchedule
from torch import Tensor

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError, require_extra
from eeca_gym.integrations.sb3.imitation import imitate
from eeca_gym.integrations.sb3.networks import ChannelPolicy, ChannelQPolicy
from eeca_gym.integrations.sb3.vec_env import SharedPolicyVecEnv
from eeca_gym.learning.config import Recipe
from eeca_gym.learning.learner import Learner, Watcher, log_table
from eeca_gym.learning.teacher import checked_teacher
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.population import Population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import action_kind, power_levels
from eeca_gym.simulation.observations import layout_of, observation_size
from eeca_gym.simulation.slot import Slot
from eeca_gym.storage.formats import section


class CopiesBuffer(RolloutBuffer):
    """A rollout buffer that finds advantages by comparing copies of an episode, in place of a critic.

    A user's critic cannot see the channel gains of the other users, so their luck swamps the team reward.
    Copies of an episode have the same gains, and differ only in the actions that were drawn. A user's
    advantage is therefore its return, minus the mean return of the same user over all the copies.

    The return here is the discounted sum of the changes in reward from one slot to the next, and not of the
    rewards themselves. That also cancels any gap that had opened between the copies before the action.

    Args:
        *args: The arguments of SB3's `RolloutBuffer`.
        copies: How many consecutive networks play the same episode.
        users: The number of users in a network.
        **kwargs: The keyword arguments of SB3's `RolloutBuffer`.
    """

    def __init__(self, *args: Any, copies: int, users: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._shape_by_copy = self.buffer_size, -1, copies, users  # The axis -1 counts distinct episodes.

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        # These arrays have shape (steps, environments). A rollout holds whole episodes, so the arguments,
        # which describe what follows it, are not needed.
        continuing = 1 - self.episode_starts
        returns = self.rewards - continuing * np.roll(self.rewards, 1, axis=0)
        for step in reversed(range(self.buffer_size - 1)):
            returns[step] += self.gamma * continuing[step + 1] * returns[step + 1]
        by_copy = returns.reshape(self._shape_by_copy)
        self.advantages = (by_copy - by_copy.mean(axis=2, keepdims=True)).reshape(returns.shape)
        self.returns = returns


class _TrainingVecEnv(SharedPolicyVecEnv):
    """The environment that `train` uses, in which `copies` networks play each training episode.

    Its episodes are terminated and not truncated. The score ends with the last slot, and the users observe
    how much of the episode has passed, so there is no later value to bootstrap from.

    eeca-gym's torch networks always put out a backoff. So the action space is that of carrier sensing, also
    where the simulation has no use for the backoff.

    Attributes:
        action_kind: The object that decodes the actions of that space.
    """

    def __init__(self, scenario: Scenario, networks: int, copies: int) -> None:
        super().__init__(scenario, networks * copies, split="train", horizon="terminate")
        self.batch.copies = copies
        self.action_kind = action_kind(replace(scenario, carrier_sense=True))
        self.action_space = self.action_kind.space()

    def step_async(self, actions: Array) -> None:
        self._decision = self.batch.running.decode(actions, kind=self.action_kind)

    def _infos(self, slot: Slot) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]  # Training reads no infos, so this saves their cost.


class _WatcherCallback(BaseCallback):
    """An SB3 callback that calls the training loop's watcher between rollouts, and logs what it returns."""

    def __init__(self, learner: Learner, watch: Watcher) -> None:
        super().__init__()
        self._learner, self._watch = learner, watch

    def _on_rollout_start(self) -> None:
        self._learner.steps = self.model.num_timesteps
        if figures := self._watch(self.model.num_timesteps):
            for name, value in figures.items():
                self.logger.record(name, value)
            self.logger.dump(self.model.num_timesteps)

    def _on_training_end(self) -> None:
        self._on_rollout_start()

    def _on_step(self) -> bool:
        return True


class SB3Learner(Learner):
    """A learner that trains one of eeca-gym's torch networks with SB3's PPO, A2C or DQN.

    Attributes:
        model: The SB3 model that is being trained.
    """

    @staticmethod
    def hyperparameter_types(algorithm: str) -> dict[str, Any]:
        """Return the type of each argument of an SB3 algorithm, which is named "ppo", "a2c" or "dqn"."""
        parameters = inspect.signature(getattr(stable_baselines3, algorithm.upper())).parameters
        return {name: parameter.annotation for name, parameter in parameters.items()}

    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int) -> None:
        require_extra("train", "tensorboard")
        super().__init__(scenario, recipe, seed)
        self._teacher: Population | None = None
        env = _TrainingVecEnv(self.scenario, self.networks, recipe.copies)
        settings = copy.deepcopy(recipe.sb3)
        is_dqn = recipe.algorithm == "dqn"
        self.rollout_steps = env.num_envs * settings["train_freq" if is_dqn else "n_steps"]
        buffer_size = settings["buffer_size"] if is_dqn else self.rollout_steps
        # The estimate allows two float32 copies of each observation, which makes 8 bytes for each number.
        require_memory(
            buffer_size * 8 * observation_size(scenario), f"A buffer of {buffer_size} observations"
        )

        initial_rate = settings["learning_rate"]
        settings["learning_rate"] = LinearSchedule(initial_rate, initial_rate * recipe.final_rate_share, 1.0)
        settings["policy_kwargs"] = {"width": recipe.width, "layout": layout_of(scenario)}
        if power_levels(scenario):
            settings["policy_kwargs"]["power"] = True
        if is_dqn:
            settings["policy_kwargs"]["backoff_levels"] = scenario.backoff_levels
        if recipe.copies > 1:
            slots = self.scenario.slots
            if settings["n_steps"] % slots:
                raise InputError(
                    f"With copies, n_steps must be a multiple of the {slots} slots of an episode, so that a "
                    f"rollout holds whole episodes. It is {settings['n_steps']}."
                )
            settings["rollout_buffer_class"] = CopiesBuffer
            settings["rollout_buffer_kwargs"] = {"copies": recipe.copies, "users": scenario.newcomers}
        algorithm_class = getattr(stable_baselines3, recipe.algorithm.upper())
        policy_class = ChannelQPolicy if is_dqn else ChannelPolicy
        try:
            self.model = algorithm_class(policy_class, env, seed=seed, device="cpu", **settings)
        except (AssertionError, ValueError, TypeError) as error:
            raise InputError(f"Stable-Baselines3 rejects the recipe's [sb3] settings: {error}") from None

    def prepare(self, scenario: Scenario) -> None:
        """Build the protocol to imitate, if the recipe names one, and refuse it if it cannot be imitated."""
        if self.recipe.imitate:
            self._teacher = checked_teacher(self.recipe.imitate, scenario)

    def weights(self) -> dict[str, Array]:
        return {name: np.array(tensor.numpy()) for name, tensor in self.model.policy.net.state_dict().items()}

    def policy(self) -> Learned:
        scenario = self.scenario
        return Learned(self.weights(), observes=layout_of(scenario), power_levels=power_levels(scenario))

    def header(self) -> dict[str, Any]:
        return super().header() | {"power_levels": power_levels(self.scenario)}

    def state(self) -> dict[str, Array]:
        """Return the weights and the optimiser's state as named arrays, for a checkpoint."""
        policy = self.model.policy
        arrays = {f"policy/{name}": tensor.numpy() for name, tensor in policy.state_dict().items()}
        for index, state in policy.optimizer.state_dict()["state"].items():
            arrays |= {f"optimizer/{index}/{name}": tensor.numpy() for name, tensor in state.items()}
        return arrays

    def restore(self, state: dict[str, Array], steps: int) -> None:
        """Continue from the arrays that `state` returned, after so many agent-steps of training."""
        policy = self.model.policy
        weights = {name: torch.as_tensor(array) for name, array in section(state, "policy").items()}
        policy.load_state_dict(weights)
        optimizer_state = policy.optimizer.state_dict()
        for key, array in section(state, "optimizer").items():
            index, name = key.split("/")
            optimizer_state["state"].setdefault(int(index), {})[name] = torch.as_tensor(array)
        policy.optimizer.load_state_dict(optimizer_state)
        self.steps = self.model.num_timesteps = steps

    @contextmanager
    def threads(self) -> Iterator[None]:
        """Limit torch to the recipe's number of threads, and restore the earlier number afterwards."""
        previous_threads = torch.get_num_threads()
        torch.set_num_threads(self.recipe.threads)
        try:
            yield
        finally:
            torch.set_num_threads(previous_threads)

    def learn(self, watch: Watcher, logs: Path, quiet: bool) -> None:
        model, recipe = self.model, self.recipe
        if self._teacher:
            imitate(model, self._teacher, self.scenario, recipe.imitation_steps, self.seed, quiet)
        # A run has played fewer episodes than agent-steps. So if a resumed run starts at the episode whose
        # number is its count of steps, it meets none of its earlier episodes.
        model.env.set_options({"episode": self.steps})
        outputs = [CSVOutputFormat(str(log_table(logs, self.steps))), TensorBoardOutputFormat(str(logs))]
        model.set_logger(Logger(str(logs), outputs))
        try:
            remaining_steps = max(recipe.steps - self.steps, 0)
            model.learn(remaining_steps, _WatcherCallback(self, watch), reset_num_timesteps=False)
        finally:
            model.logger.close()
