"""Stable-Baselines3's algorithms, as the training loop runs them."""

import copy
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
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
from eeca_gym.integrations.sb3.imitation import imitate, require_imitable
from eeca_gym.integrations.sb3.networks import ChannelPolicy, ChannelQPolicy
from eeca_gym.integrations.sb3.vec_env import SharedPolicyVecEnv
from eeca_gym.learning.config import Recipe
from eeca_gym.learning.learner import Learner, Watcher, log_table
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import power_levels
from eeca_gym.simulation.observations import layout_of, observation_size
from eeca_gym.simulation.slot import Slot
from eeca_gym.storage.formats import section


class CopiesBuffer(RolloutBuffer):
    """Credits each user with how much more its network went on to gain than the other copies did.

    A user's critic cannot see its rivals' gains, so their luck swamps the team reward. Copies share the
    gains, and differ only by the actions drawn. Counting each slot's change in reward, not the reward,
    also cancels whatever gap opened between the copies before the action.
    """

    def __init__(self, *args: Any, copies: int, users: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._grouped = self.buffer_size, -1, copies, users

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        continuing = 1 - self.episode_starts
        gain = self.rewards - continuing * np.roll(self.rewards, 1, axis=0)
        for step in reversed(range(self.buffer_size - 1)):
            gain[step] += self.gamma * continuing[step + 1] * gain[step + 1]
        grouped = gain.reshape(self._grouped)
        self.advantages = (grouped - grouped.mean(axis=2, keepdims=True)).reshape(gain.shape)
        self.returns = gain


class _TrainingVecEnv(SharedPolicyVecEnv):
    """The score ends at the horizon and users observe the clock, so there is no value to bootstrap."""

    def __init__(self, scenario: Scenario, networks: int, copies: int) -> None:
        super().__init__(scenario, networks * copies, split="train", horizon="terminate")
        self.batch.copies = copies

    def _infos(self, slot: Slot) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]  # training reads none of them


class _Watching(BaseCallback):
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
    @staticmethod
    def hyperparameter_types(algorithm: str) -> dict[str, Any]:
        parameters = inspect.signature(getattr(stable_baselines3, algorithm.upper())).parameters
        return {name: parameter.annotation for name, parameter in parameters.items()}

    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int) -> None:
        require_extra("train", "tensorboard")
        super().__init__(scenario, recipe, seed)
        self._teacher: Population | None = None
        env = _TrainingVecEnv(self.scenario, self.networks, recipe.copies)
        settings = copy.deepcopy(recipe.sb3)
        dqn, slots, rate = recipe.algorithm == "dqn", self.scenario.slots, settings["learning_rate"]
        self.rollout_steps = env.num_envs * settings["train_freq" if dqn else "n_steps"]
        stored = settings["buffer_size"] if dqn else self.rollout_steps
        require_memory(stored * 8 * observation_size(scenario), f"A buffer of {stored} observations")

        settings["learning_rate"] = LinearSchedule(rate, rate * recipe.final_rate_share, 1.0)
        settings["policy_kwargs"] = {"width": recipe.width, "layout": layout_of(scenario)}
        if power_levels(scenario):
            settings["policy_kwargs"]["power"] = True
        if dqn:
            settings["policy_kwargs"]["backoff_levels"] = scenario.backoff_levels
        if recipe.copies > 1:
            if settings["n_steps"] % slots:
                raise InputError(
                    f"With copies, n_steps must be a multiple of the {slots} slots of an episode."
                )
            settings["rollout_buffer_class"] = CopiesBuffer
            settings["rollout_buffer_kwargs"] = {"copies": recipe.copies, "users": scenario.users}
        algorithm = getattr(stable_baselines3, recipe.algorithm.upper())
        policy = ChannelQPolicy if dqn else ChannelPolicy
        try:
            self.model = algorithm(policy, env, seed=seed, device="cpu", **settings)
        except (AssertionError, ValueError, TypeError) as error:
            raise InputError(f"Stable-Baselines3 rejects the recipe's [sb3] settings: {error}") from None

    def prepare(self, scenario: Scenario) -> None:
        if self.recipe.imitate:
            self._teacher = population(self.recipe.imitate, scenario)
            require_imitable(self._teacher, scenario)

    def weights(self) -> dict[str, Array]:
        return {name: np.array(tensor.numpy()) for name, tensor in self.model.policy.net.state_dict().items()}

    def policy(self) -> Learned:
        scenario = self.scenario
        return Learned(self.weights(), observes=layout_of(scenario), power_levels=power_levels(scenario))

    def header(self) -> dict[str, Any]:
        return super().header() | {"power_levels": power_levels(self.scenario)}

    def state(self) -> dict[str, Array]:
        policy = self.model.policy
        arrays = {f"policy/{name}": tensor.numpy() for name, tensor in policy.state_dict().items()}
        for index, state in policy.optimizer.state_dict()["state"].items():
            arrays |= {f"optimizer/{index}/{name}": tensor.numpy() for name, tensor in state.items()}
        return arrays

    def restore(self, state: dict[str, Array], steps: int) -> None:
        policy = self.model.policy
        policy.load_state_dict({name: torch.as_tensor(w) for name, w in section(state, "policy").items()})
        optimizer = policy.optimizer.state_dict()
        for key, array in section(state, "optimizer").items():
            index, name = key.split("/")
            optimizer["state"].setdefault(int(index), {})[name] = torch.as_tensor(array)
        policy.optimizer.load_state_dict(optimizer)
        self.steps = self.model.num_timesteps = steps

    @contextmanager
    def threads(self) -> Iterator[None]:
        callers = torch.get_num_threads()
        torch.set_num_threads(self.recipe.threads)
        try:
            yield
        finally:
            torch.set_num_threads(callers)

    def learn(self, watch: Watcher, logs: Path, quiet: bool) -> None:
        model, recipe = self.model, self.recipe
        if self._teacher:
            imitate(model, self._teacher, self.scenario, recipe.imitation_steps, self.seed, quiet)
        # An episode takes more than one step, so a resumed run meets none of its earlier episodes.
        model.env.set_options({"episode": self.steps})
        outputs = [CSVOutputFormat(str(log_table(logs, self.steps))), TensorBoardOutputFormat(str(logs))]
        model.set_logger(Logger(str(logs), outputs))
        try:
            model.learn(max(recipe.steps - self.steps, 0), _Watching(self, watch), reset_num_timesteps=False)
        finally:
            model.logger.close()
