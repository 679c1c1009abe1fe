"""Building the SB3 model that a recipe describes."""

import copy
from typing import Any

import numpy as np
from stable_baselines3.common.utils import LinearSchedule

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym.errors import InputError
from eeca_gym.learning.copies import CopiesBuffer
from eeca_gym.learning.learner import training_scenario
from eeca_gym.learning.recipe import Recipe, sb3_algorithm
from eeca_gym.learning.sb3_policies import ChannelPolicy, ChannelQPolicy
from eeca_gym.learning.vec_env import SharedPolicyVecEnv
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.observations import layout_of, observation_size
from eeca_gym.simulation.slot import Slot


class _TrainingVecEnv(SharedPolicyVecEnv):
    """The score ends at the horizon and users observe the clock, so there is no value to bootstrap."""

    def __init__(self, scenario: Scenario, networks: int, copies: int) -> None:
        super().__init__(scenario, networks * copies, split="train", horizon="terminate")
        self._batch.copies = copies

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
