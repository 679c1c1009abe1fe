"""`AddOnStack`, which plays a slot through the hooks of all the add-ons of a batch.

The stack calls `restrict` on the users' decision, plays the slot, and then calls `lose`, `update` and
`measure`. The other hooks run elsewhere: the `World` calls `disturb`, and `Networks` calls `observe`.

The `difference` and `marginal` rewards ask what would have happened with one user silent. An add-on might
then have treated the other users differently. So for those rewards the stack keeps a copy of the add-ons from
before the slot, on which the slot can be played again.
"""

import copy
from functools import partial
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.addons.running import RunningAddOn
from eeca_gym.simulation.moment import Links, Moment, Offer
from eeca_gym.simulation.slot import Slot

_REWARDS_THAT_REPLAY = ("difference", "marginal")


def _wants_to_send(decision: Decision, absent: Array, packets: Array) -> Array:
    """Return whether each user is present, has a packet and tries a channel, with shape (networks, users)."""
    return ~decision.silent & ~absent & packets.any(axis=2)


class HookInputs:
    """The facts about a coming slot that a `ComingSlot` shows to the hooks `observe` and `restrict`.

    Attributes:
        topology: The batch's topology.
        absent: Whether each user is out of the network, with shape (networks, users).
        links: The links as the radios know them.
        packets: Whether each user has a waiting packet of each age, with shape (networks, users, ages).
        decision: The users' decision, with the restrictions so far. It is None in `observe`.
        model: The scenario's model. It is None in `observe`.
        decision_was_read: Whether any add-on has looked at the decision.
    """

    def __init__(
        self,
        topology: Any,
        absent: Array,
        links: Links,
        packets: Array,
        decision: Any = None,
        model: Any = None,
    ) -> None:
        self.topology, self.model = topology, model
        self.absent, self.links, self.packets, self.decision = absent, links, packets, decision
        self.decision_was_read = False

    def wanted_channel(self) -> Array:
        """Return the channel that each user will try first, or -1, and note that the decision was read."""
        self.decision_was_read = True
        decision = self.decision
        return np.where(_wants_to_send(decision, self.absent, self.packets), decision.first_channel, -1)

    def wanted_power_w(self) -> Array:
        """Return the power that each user asks for on `wanted_channel`, up to its maximum, or else 0."""
        channel = self.wanted_channel()
        needed_w = np.take_along_axis(self.links.power, channel[..., None], axis=2)[..., 0]
        power_w = self.model.link.asked_power_w(self.decision, needed_w)
        return np.where(channel >= 0, np.fmin(power_w, of_users(self.model.scenario.max_power_w)), 0.0)


class AddOnStack:
    """The add-ons of one batch that take part in playing a slot.

    Args:
        model: The scenario's model.
        addons: The running add-ons, in the order in which they are called.
        shape: The tuple (networks, users).
    """

    def __init__(self, model: Any, addons: list[RunningAddOn], shape: tuple[int, ...]) -> None:
        self._model, self._addons = model, addons
        self._total_utility = np.zeros(shape)
        self._silent_radios_sleep = any(addon.kind.sleeps for addon in addons)
        self._can_lose_data = any("lose" in addon.kind.hooks for addon in addons)

    @staticmethod
    def takes_part(addon: RunningAddOn) -> bool:
        """Return whether an add-on has anything to do while a slot is played, and so belongs in the stack."""
        return addon.kind.sleeps or bool(addon.kind.hooks & {"restrict", "lose", "update", "measure"})

    def play(self, moment: Moment, known_links: Links, traffic: Any, decision: Decision) -> Slot:
        """Play one slot with the add-ons, and let them update their state and measure their metrics.

        Args:
            moment: The world in this slot.
            known_links: The links as the radios know them, which is all that `restrict` may see.
            traffic: The batch's traffic component.
            decision: The users' decision before any restriction, with the axes (networks, users).
        """
        # Rewards are worked out after the add-ons have updated their state, but a replay needs the old state.
        stack_before = self._snapshot() if moment.scenario.reward in _REWARDS_THAT_REPLAY else None
        slot, couples_users = self._play_without_update(moment, known_links, traffic, decision)
        if stack_before is not None and couples_users:
            traffic_before = copy.copy(traffic)
            slot.play_without = partial(stack_before._replay, moment, known_links, traffic_before, decision)
        slot.wanted_to_send = _wants_to_send(decision, moment.absent, traffic.packets)
        self._total_utility = self._total_utility + slot.earned
        for addon in self._addons_with("update"):
            addon.update(slot, self._total_utility)
        for addon in self._addons_with("measure"):
            slot.measured = slot.measured | addon.measure(slot, self._total_utility)
        return slot

    def _addons_with(self, hook: str) -> list[RunningAddOn]:
        return [addon for addon in self._addons if hook in addon.kind.hooks]

    def _snapshot(self) -> "AddOnStack":
        """Return a copy of the stack, with its own copies of the add-ons that a replay calls."""
        snapshot = copy.copy(self)
        snapshot._addons = [
            addon.snapshot() for addon in self._addons if addon.kind.hooks & {"restrict", "lose"}
        ]
        return snapshot

    def _replay(
        self, moment: Moment, known_links: Links, traffic: Any, decision: Decision, user: int
    ) -> Slot:
        """Play the slot again with one user silent.

        The user is silent in every network, so that the hooks see arrays of their usual shapes. Hooks may
        edit their add-on's state, so each replay runs on a new snapshot.
        """
        silent = np.zeros(moment.absent.shape, bool)
        silent[:, user] = True
        slot, _ = self._snapshot()._play_without_update(
            moment, known_links, traffic, decision.silenced(silent)
        )
        return slot

    def _play_without_update(
        self, moment: Moment, known_links: Links, traffic: Any, decision: Decision
    ) -> tuple[Slot, bool]:
        """Play the slot with the hooks `restrict` and `lose`.

        Returns:
            The slot, and whether the add-ons couple the users. They do if one user's decision may have
            changed what an add-on did to another user.
        """
        inputs = HookInputs(
            moment.topology, moment.absent, known_links, traffic.packets, decision, self._model
        )
        slot = Slot(self._model, moment, self._restricted_offer(moment, inputs, traffic))
        for addon in self._addons_with("lose"):
            lost = addon.lose(slot, self._total_utility + slot.earned)
            slot = slot.after_losing(lost)
        couples_users = inputs.decision_was_read or self._can_lose_data
        return slot, couples_users

    def _restricted_offer(self, moment: Moment, inputs: HookInputs, traffic: Any) -> Offer:
        """Apply the add-ons' restrictions to `inputs.decision`, and return the resulting offer."""
        scenario_max_w = of_users(moment.scenario.max_power_w)
        limit_w = None  # This stays None unless an add-on limits the power.
        for addon in self._addons_with("restrict"):
            for effect, values in addon.effects("restrict", moment.slot, inputs):
                if effect == "silence":
                    inputs.decision = inputs.decision.silenced(values)
                elif effect == "block_channels":
                    inputs.decision = inputs.decision.without_channels(values)
                else:  # The only other effect of this hook is "limit_power".
                    inputs.decision = inputs.decision.silenced(values <= 0)
                    # A silenced radio's limit does not matter. It must not be 0, as the link divides by it.
                    allowed_w = np.where(values > 0, values, np.inf)
                    limit_w = np.minimum(scenario_max_w if limit_w is None else limit_w, allowed_w)
        offer = traffic.offer(moment, inputs.decision)._replace(max_power_w=limit_w)
        if self._silent_radios_sleep:
            awake = offer.awake & ~inputs.decision.silent
            offer = offer._replace(awake=awake, listening=awake)
        return offer
