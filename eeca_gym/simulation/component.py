"""What a component can tell the rest of eeca-gym about itself. docs/architecture.md lists the components."""

from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario


class Component:
    """One part of the model, such as the channel or the traffic.

    Other code asks a component for values, and never which component it is. So a component has no public
    flag or tag. In the methods below, `networks` is the running `Networks`, and `slot` is a played `Slot`.
    """

    rows: tuple[str, ...] = ()  # the observation features that it adds for each channel, from 0 to 1
    own: tuple[str, ...] = ()  # the features that it adds once for each user

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        """Return the settings that have no effect with this component, each with the reason."""
        return {}

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        """Warn about changes from the task that probably do not measure what the user meant."""

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        """Return an upper estimate of the memory that the component needs for one user."""
        return 0

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        """Name what the component draws at random. Without any such source, all episodes are alike."""
        return []

    @classmethod
    def action_parts(cls, scenario: Scenario) -> dict[str, int]:
        """Return the parts that it adds to an action, each with its number of values in a discrete space."""
        return {}

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        """Return the values of `rows` and then of `own`. They may depend only on what each radio knows."""
        return {}

    @classmethod
    def state_size(cls, scenario: Scenario) -> int:
        """Return how many numbers `state` gives for one network."""
        return 0

    @classmethod
    def state(cls, networks: Any) -> list[Array]:
        """Return what it adds to the global state beside its features, from 0 to 1."""
        return []

    @classmethod
    def records(cls, slot: Any) -> dict[str, Array]:
        """Return its columns of a trace, each as (networks, users). Metrics read them too."""
        return {}

    @classmethod
    def tallies(cls, slot: Any, records: dict[str, Array]) -> dict[str, Array]:
        """Return further quantities that only the metrics need. `records` has those that are known."""
        return {}
