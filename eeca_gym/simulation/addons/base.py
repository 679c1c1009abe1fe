"""`AddOn`, the interface that users' add-ons and eeca-gym's own add-ons share."""

from collections.abc import Mapping
from typing import Any, ClassVar

from eeca_gym.metric import Metric
from eeca_gym.simulation.addons.coming_slot import ComingSlot
from eeca_gym.simulation.slot_view import SlotView


class AddOn:
    """A model that is added to a scenario, such as a duty-cycle limit or a jammer.

    Subclass it as a dataclass. Its fields become settings of the scenario. Define only the hooks that you
    need, and list the class in the setting `addons`. eeca-gym builds a new object for each batch of episodes,
    and calls `start` once. In each slot it then calls `disturb`, `observe`, `restrict`, `lose`, `update` and
    `measure`, in that order. Several add-ons take their turns at each hook in the order of the list.

    One object serves many networks at once. So keep state in arrays whose first axis is the network, never
    mix their rows, and draw only from `slot.random`. `check_addon` tests these rules.

    Attributes:
        features: The names of the numbers that `observe` adds to each radio's observation.
        channel_features: The names of the features that `observe` adds for each channel.
        metrics: A `Metric` for each figure that `measure` reports.
        sleeps: If true, a silent radio sleeps, which means that it spends no energy and hears nothing.
    """

    features: ClassVar[tuple[str, ...]] = ()
    channel_features: ClassVar[tuple[str, ...]] = ()
    metrics: ClassVar[tuple[Metric, ...]] = ()
    sleeps: ClassVar[bool] = False

    def start(self, slot: ComingSlot) -> None:
        """Set up the state for a new batch of episodes, before their first slot."""

    def disturb(self, slot: ComingSlot) -> None:
        """Change the world at the start of a slot, with `slot.remove_users` and `slot.occupy_channels`."""

    def observe(self, slot: ComingSlot) -> Mapping[str, Any]:
        """Return what the radios see of this add-on before they act.

        Returns:
            An array of values from 0 to 1 for each name in `features`, as (networks, users), and for each
            name in `channel_features`, as (networks, users, channels).
        """
        return {}

    def restrict(self, slot: ComingSlot) -> None:
        """Limit the radios' decisions, with `slot.silence`, `slot.block_channels` and `slot.limit_power`."""

    def lose(self, slot: SlotView) -> Any:
        """Take deliveries away after the link. Such a radio has spent its power, and learns that it collided.

        Returns:
            A boolean array as (networks, users), which is true where the data is lost.
        """
        return False

    def update(self, slot: SlotView) -> None:
        """Update the state from the slot that has just been played."""

    def measure(self, slot: SlotView) -> Mapping[str, Any]:
        """Return this slot's values of the metrics.

        Returns:
            An array as (networks, users) for the name of each of the `metrics`.
        """
        return {}
