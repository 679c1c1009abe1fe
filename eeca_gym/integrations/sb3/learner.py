"""Stable-Baselines3's algorithms, as the training loop runs them."""

import copy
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
from eeca_gym.errors import InputError
from eeca_gym.integrations.sb3.imitation import imitate, require_imitable
from eeca_gym.integrations.sb3.networks import ChannelPolicy, ChannelQPolicy
from eeca_gym.integrations.sb3.vec_env import SharedPolicyVecEnv
from eeca_gym.learning.learner import Watcher, log_table, training_scenario
from eeca_gym.learning.recipe import Recipe
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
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


def build_model(scenario: Scenario, recipe: Recipe, seed: int) -> Any:
    dqn = recipe.algorithm == "dqn"
    scenario = training_scenario(scenario, recipe)
    slots = scenario.slots
    env = _TrainingVecEnv(scenario, max(recipe.agents // scenario.users // recipe.copies, 1), recipe.copies)
    settings = copy.deepcopy(recipe.sb3)
    stored = settings["buffer_size"] if dqn else settings["n_steps"] * env.num_envs
    require_memory(stored * 8 * observation_size(scenario), f"A buffer of {stored} observations")

    rate = settings["learning_rate"]
    settings["learning_rate"] = LinearSchedule(rate, rate * recipe.final_rate_share, 1.0)
    settings["policy_kwargs"] = {"width": recipe.width, "layout": layout_of(scenario)}
    if dqn:
        settings["policy_kwargs"]["backoff_levels"] = scenario.backoff_levels
    if recipe.copies > 1:
        if settings["n_steps"] % slots:
            raise InputError(f"With copies, n_steps must be a multiple of the {slots} slots of an episode.")
        settings["rollout_buffer_class"] = CopiesBuffer
        settings["rollout_buffer_kwargs"] = {"copies": recipe.copies, "users": scenario.users}
    policy = ChannelQPolicy if dqn else ChannelPolicy
    try:
        return sb3_algorithm(recipe.algorithm)(policy, env, seed=seed, device="cpu", **settings)
    except (AssertionError, ValueError, TypeError) as error:
        raise InputError(f"Stable-Baselines3 rejects the recipe's [sb3] settings: {error}") from None


def weights_of(model: Any) -> dict[str, Array]:
    return {name: np.array(tensor.numpy()) for name, tensor in model.policy.net.state_dict().items()}


class _Watching(BaseCallback):
    def __init__(self, watch: Watcher) -> None:
        super().__init__()
        self._watch = watch

    def _on_rollout_start(self) -> None:
        if figures := self._watch(self.model.num_timesteps):
            for name, value in figures.items():
                self.logger.record(name, value)
            self.logger.dump(self.model.num_timesteps)

    def _on_training_end(self) -> None:
        self._on_rollout_start()

    def _on_step(self) -> bool:
        return True


class SB3Learner:
    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int, *, resuming: bool, quiet: bool) -> None:
        self.model, self._recipe, self._seed, self._quiet = (
            build_model(scenario, recipe, seed),
            recipe,
            seed,
            quiet,
        )
        self.rollout_steps = self.model.n_envs * (recipe.sb3.get("n_steps") or recipe.sb3["train_freq"])
        self._teacher = population(recipe.imitate, scenario) if recipe.imitate and not resuming else None
        if self._teacher:
            require_imitable(self._teacher, scenario)

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def weights(self) -> dict[str, Array]:
        return weights_of(self.model)

    def header(self) -> dict[str, Any]:
        return {"observes": layout_of(self.model.env.scenario)._asdict()}

    def policy(self) -> Learned:
        return Learned(self.weights(), observes=layout_of(self.model.env.scenario))

    def state(self) -> dict[str, Array]:
        policy = self.model.policy
        arrays = {f"policy/{name}": tensor.numpy() for name, tensor in policy.state_dict().items()}
        for index, state in policy.optimizer.state_dict()["state"].items():
            arrays |= {f"optimizer/{index}/{name}": tensor.numpy() for name, tensor in state.items()}
        return arrays

    def restore(self, state: dict[str, Array], steps: int) -> None:
        policy = self.model.policy
        policy.load_state_dict(
            {name: torch.as_tensor(array) for name, array in section(state, "policy").items()}
        )
        optimizer = policy.optimizer.state_dict()
        for key, array in section(state, "optimizer").items():
            index, name = key.split("/")
            optimizer["state"].setdefault(int(index), {})[name] = torch.as_tensor(array)
        policy.optimizer.load_state_dict(optimizer)
        self.model.num_timesteps, self._teacher = steps, None

    @contextmanager
    def threads(self) -> Iterator[None]:
        callers = torch.get_num_threads()
        torch.set_num_threads(self._recipe.threads)
        try:
            yield
        finally:
            torch.set_num_threads(callers)

    def learn(self, watch: Watcher, logs: Path) -> None:
        model, recipe = self.model, self._recipe
        if self._teacher:
            imitate(model, self._teacher, model.env.scenario, recipe.imitation_steps, self._seed, self._quiet)
        # An episode takes more than one step, so a resumed run meets none of its earlier episodes.
        model.env.set_options({"episode": self.steps})
        outputs = [CSVOutputFormat(str(log_table(logs, self.steps))), TensorBoardOutputFormat(str(logs))]
        model.set_logger(Logger(str(logs), outputs))
        try:
            model.learn(max(recipe.steps - self.steps, 0), _Watching(watch), reset_num_timesteps=False)
        finally:
            model.logger.close()


def sb3_algorithm(name: str) -> Any:
    return getattr(stable_baselines3, name.upper())
