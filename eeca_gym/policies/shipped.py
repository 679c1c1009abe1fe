"""The trained policies that come with the package."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from eeca_gym.errors import InputError, check_names
from eeca_gym.policies.base import Policy
from eeca_gym.policies.learned import Learned
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import AnyAction
from eeca_gym.simulation.view import View
from eeca_gym.tasks import TASKS

_WEIGHTS = Path(__file__).with_name("weights")


@dataclass
class ShippedPPO(Policy):
    """The shipped PPO policy of the task; ppo:task=NAME picks another task's."""

    task: str = "ee-16"
    checksum: str = field(init=False)
    imitated: str = field(init=False)
    suffix: ClassVar[str] = ""  # of its name, and of its files'

    @classmethod
    def weights(cls, task: str) -> Path:
        return _WEIGHTS / f"{task}{cls.suffix}.npz"

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Whether one is shipped for its task, and can observe there all that it was trained to."""
        task = scenario.name
        return task in TASKS and cls.weights(task).exists() and not cls(task)._policy.missing_from(scenario)

    def __post_init__(self) -> None:
        check_names("task", [self.task], TASKS)
        if not self.weights(self.task).exists():
            others = " or ".join(task for task in TASKS if self.weights(task).exists())
            raise InputError(
                f"No ppo{self.suffix} policy is shipped for {self.task}. Train one with eeca-gym train, "
                f"or try another task's as ppo{self.suffix}:task=NAME, with {others}."
            )
        self._policy = Learned.load(self.weights(self.task))
        self.checksum, self.imitated = self._policy.checksum, self._policy.imitated

    def require_features(self, scenario: Scenario) -> None:
        self._policy.require_features(scenario)

    def reset(self, view: View) -> None:
        self._policy.reset(view)

    def act(self, view: View) -> AnyAction:
        return self._policy.act(view)


@dataclass
class ShippedTimerPPO(ShippedPPO):
    """The shipped PPO policy with a timer on each channel; ppo-timers:task=NAME picks another task's."""

    task: str = "drift-16"
    suffix: ClassVar[str] = "-timers"
