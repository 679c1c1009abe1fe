"""What every component of the model may add to a scenario. docs/architecture.md has the steps for one."""

from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario


class Component:
    """The class describes it, and an instance simulates it. `networks` is the running `Networks`."""

    switch, name = "", ""  # the setting that picks it, and that setting's value
    rows: tuple[str, ...] = ()  # what it adds to an observation for each channel, from 0 to 1
    own: tuple[str, ...] = ()  # and for the user
    is_random = False  # whether it brings chance into every slot

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        """Refuses settings that it cannot simulate."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        """Why each of these settings has no effect."""
        return {}

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        """About settings that probably do not measure what was meant."""

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return 0

    @classmethod
    def action_parts(cls, scenario: Scenario) -> dict[str, int]:
        """The names of its parts of an action, and how many values each has in the discrete spaces."""
        return {}

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        """The values of `rows` and then of `own`. They may depend only on what each radio knows."""
        return {}

    @classmethod
    def state_size(cls, scenario: Scenario) -> int:
        return 0

    @classmethod
    def state(cls, networks: Any) -> list[Array]:
        """What it adds to the global state beside its features, from 0 to 1."""
        return []

    @classmethod
    def require_radio(cls, scenario: Scenario) -> None:
        if not scenario.has_radio:
            raise InputError(
                f"{cls.switch}={cls.name} needs a radio, which utility replaces. Give gains instead."
            )
