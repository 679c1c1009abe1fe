"""What BenchMARL asks of a task."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from benchmarl.environments.common import TaskClass
from torchrl.data import Composite

from eeca_gym.errors import InputError
from eeca_gym.learning.benchmarl.env import GROUP, NetworksEnv
from eeca_gym.readers.scenarios import Task, make_scenario, portable_task
from eeca_gym.scenario import Scenario


def _of_users(env: Any, key: str) -> Composite:
    group = env.full_observation_spec_unbatched[GROUP]
    return Composite({GROUP: Composite({key: group[key]}, shape=group.shape)})


class EecaTask(TaskClass):
    """A task for BenchMARL's `Experiment` and `Benchmark`.

    It trains on the `train` episodes, and BenchMARL's own evaluations play the `validation` ones.

    Args:
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **overrides: Scenario settings. Without `actions`, BenchMARL chooses between `discrete` and `box`.
    """

    def __init__(self, task: Task = "ee-16", **overrides: Any) -> None:
        if overrides.get("actions") == "multidiscrete":
            raise InputError("BenchMARL has no multidiscrete actions. Choose discrete, box or timers.")
        scenario = make_scenario(task, **overrides)
        super().__init__(scenario.name, dict(portable_task(scenario)))

    def scenario(self, continuous_actions: bool) -> Scenario:
        """With the kind of action that BenchMARL has chosen."""
        scenario = make_scenario(self.config)
        if scenario.actions != "multidiscrete":
            return scenario
        return replace(scenario, actions="box" if continuous_actions else "discrete")

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], NetworksEnv]:
        scenario = self.scenario(continuous_actions)
        return lambda: NetworksEnv(scenario, num_envs, seed, device)

    def get_env_transforms(self, env: NetworksEnv) -> list[Any]:
        # BenchMARL builds its two environments alike. Only here does it show which one it evaluates on.
        env.play("validation")
        return []

    def supports_continuous_actions(self) -> bool:
        return self.scenario(True).actions != "discrete"

    def supports_discrete_actions(self) -> bool:
        return self.scenario(False).actions == "discrete"

    def max_steps(self, env: Any) -> int:
        return env.scenario.slots

    def has_render(self, env: Any) -> bool:
        return True

    def group_map(self, env: Any) -> dict[str, list[str]]:
        return {GROUP: [f"user_{n}" for n in range(env.scenario.users)]}

    def observation_spec(self, env: Any) -> Composite:
        return _of_users(env, "observation")

    def info_spec(self, env: Any) -> Composite:
        return _of_users(env, "info")

    def state_spec(self, env: Any) -> Composite:
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env: Any) -> Composite:
        return env.full_action_spec_unbatched

    def action_mask_spec(self, env: Any) -> None:
        return None

    @staticmethod
    def env_name() -> str:
        return "eeca_gym"
