"""`Component`, the base class of the parts of a model. `model.py` lists those parts."""

from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario


class Component:
    """One part of the model, such as the channel or the traffic.

    Through the methods below, a component tells the rest of eeca-gym about itself. Each method has a default
    that adds nothing, so a subclass overrides only those that it needs. The argument `networks` is the
    running `Networks`, and `slot` is a played `Slot`.

    Other code asks a component for values, and never which component it is. So a component must have no
    public flag or tag that would tell it from another.

    Attributes:
        rows: The names of the observation features that it adds for each channel.
        own: The names of the observation features that it adds once for each user.
    """

    rows: tuple[str, ...] = ()
    own: tuple[str, ...] = ()

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        """Return the settings that have no effect with this component, each with the reason.

        A reason completes the warning "<setting> has no effect ...", as "without fading" does.
        """
        return {}

    @classmethod
    def warn(cls, scenario: Scenario, task: Scenario) -> None:
        """Warn about settings that probably do not measure what the researcher meant.

        Args:
            scenario: The settings to check.
            task: The scenario from which they were derived, which shows what has been changed.
        """

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        """Return an upper estimate of the memory that the component needs for one user, in bytes."""
        return 0

    @classmethod
    def sources_of_chance(cls, scenario: Scenario) -> list[str]:
        """Name what the component draws at random. If no component draws anything, all episodes are alike."""
        return []

    @classmethod
    def action_parts(cls, scenario: Scenario) -> dict[str, int]:
        """Return the parts that it adds to an action, each with its number of values in a discrete space."""
        return {}

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        """Return the values of the component's observation features, by name, each from 0 to 1.

        The features in `rows` come first, with shape (networks, users, channels). Those in `own` follow, with
        shape (networks, users). A user's values may depend only on what that radio knows.
        """
        return {}

    @classmethod
    def state_shapes(cls, scenario: Scenario) -> dict[str, tuple[int, ...]]:
        """Return a name for each array that the method `state` gives, with its shape in one network."""
        return {}

    @classmethod
    def state(cls, networks: Any) -> list[Array]:
        """Return the arrays that the component adds to the global state, in addition to its features.

        Each array has the network as its first axis, and values from 0 to 1.
        """
        return []

    @classmethod
    def records(cls, slot: Any) -> dict[str, Array]:
        """Return the component's columns of a trace, by name, each with shape (networks, users).

        The metrics read these columns too.
        """
        return {}

    @classmethod
    def tallies(cls, slot: Any, records: dict[str, Array]) -> dict[str, Array]:
        """Return further quantities of the slot, by name, which the metrics need but a trace does not show.

        Args:
            slot: The played slot.
            records: The quantities of the slot that have already been worked out, by name.
        """
        return {}
