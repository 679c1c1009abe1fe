"""`AddOn`, the base class of custom add-ons and of those that are built in."""

from collections.abc import Mapping
from typing import Any, ClassVar

from eeca_gym.metric import Metric
from eeca_gym.simulation.addons.coming_slot import ComingSlot
from eeca_gym.simulation.slot_view import SlotView


class AddOn:
    """A model that is added to a scenario, such as a duty-cycle limit or a jammer.

    To write one, subclass `AddOn` as a dataclass, and list your class in the setting `addons`. The fields of
    the dataclass become settings of the scenario. The methods below are called hooks. Define only the hooks
    that you need.

    eeca-gym builds a new object for each batch of episodes, and calls `start` once. In each slot it then
    calls `disturb`, `observe`, `restrict`, `lose`, `update` and `measure`, in that order. If there are
    several add-ons, each hook is called for all of them in the order of the list.

    One object serves many independent networks at once, so it must keep three rules. Keep its state in arrays
    whose first axis is the network. Never mix the values of different networks. Draw random numbers only from
    `slot.random`. The function `check_addon` tests these rules.

    Attributes:
        features: The names of the single numbers that `observe` adds to each radio's observation.
        channel_features: The names of the features that `observe` adds with a number for each channel.
        metrics: A `Metric` for each figure that `measure` reports.
        sleeps: If true, a silent radio sleeps, which means that it spends no energy and hears nothing.

    Examples:
        This add-on makes a radio rest for some slots after it has sent. With a rest of three slots, a radio
        can use only one slot in four, so the score falls to a quarter.

        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> import eeca_gym
        >>> @dataclass
        ... class Rest(eeca_gym.AddOn):
        ...     rest_slots: int = 1
        ...
        ...     def start(self, slot):
        ...         self.slots_left = np.zeros(slot.shape, int)  # The shape is (networks, users).
        ...
        ...     def restrict(self, slot):
        ...         slot.silence(self.slots_left > 0)
        ...
        ...     def update(self, slot):
        ...         self.slots_left = np.where(slot.sent, self.rest_slots, self.slots_left - 1)
        >>> scenario = eeca_gym.make_scenario(utility=[[0.9, 0.1], [0.2, 0.8]], addons=[Rest], rest_slots=3)
        >>> round(eeca_gym.evaluate("greedy", scenario, episodes=1).score, 2)
        0.25
    """

    features: ClassVar[tuple[str, ...]] = ()
    channel_features: ClassVar[tuple[str, ...]] = ()
    metrics: ClassVar[tuple[Metric, ...]] = ()
    sleeps: ClassVar[bool] = False

    def start(self, slot: ComingSlot) -> None:
        """Set up the add-on's state for a new batch of episodes.

        Args:
            slot: The first slot. Only its `scenario`, `slot`, `shape` and `random` are available.
        """

    def disturb(self, slot: ComingSlot) -> None:
        """Change the world at the start of a slot, before the radios observe it.

        Args:
            slot: The coming slot. Call its `remove_users` or `occupy_channels` to make a change.
        """

    def observe(self, slot: ComingSlot) -> Mapping[str, Any]:
        """Return the features that the radios see of this add-on before they act.

        Args:
            slot: The coming slot.

        Returns:
            A dict of arrays with values from 0 to 1. Each name in `features` has an array with shape
                (networks, users), and each name in `channel_features` has one with shape
                (networks, users, channels).
        """
        return {}

    def restrict(self, slot: ComingSlot) -> None:
        """Limit what the radios do, after they have decided and before they contend for the channels.

        Args:
            slot: The coming slot. Call its `silence`, `block_channels` or `limit_power` to set a limit.
        """

    def lose(self, slot: SlotView) -> Any:
        """Choose the radios whose data is lost although the link would have carried it.

        Such a radio has spent its power, and learns that it collided.

        Args:
            slot: The played slot, as it would be if this add-on lost nothing.

        Returns:
            A boolean array with shape (networks, users), which is true where the data is lost.
        """
        return False

    def update(self, slot: SlotView) -> None:
        """Update the add-on's state after a slot has been played.

        Args:
            slot: The played slot.
        """

    def measure(self, slot: SlotView) -> Mapping[str, Any]:
        """Return the values of the add-on's metrics in this slot.

        Args:
            slot: The played slot.

        Returns:
            A dict from the name of each of the `metrics` to an array with shape (networks, users).
        """
        return {}
