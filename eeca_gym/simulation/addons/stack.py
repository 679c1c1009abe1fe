"""Playing a slot through the hooks of a batch's add-ons."""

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

_REPLAYING_REWARDS = ("difference", "marginal")


def _wants_to_send(decision: Decision, absent: Array, packets: Array) -> Array:
    return ~decision.silent & ~absent & packets.any(axis=2)


class Inputs:
    """What a `ComingSlot` may show. It also notes whether an add-on has looked at the decisions."""

    def __init__(self, absent: Array, links: Links, packets: Array, decision: Any = None) -> None:
        self.absent, self.links, self.packets, self.decision = absent, links, packets, decision
        self.decision_was_read = False

    def wanted_channel(self) -> Array:
        self.decision_was_read, decision = True, self.decision
        first = decision.backoff.argmin(axis=2) if decision.has_timers else decision.channel
        return np.where(_wants_to_send(decision, self.absent, self.packets), first, -1)


class AddOnStack:
    """The add-ons of one batch that take part in playing a slot, in the order of their list."""

    def __init__(self, model: Any, addons: list[RunningAddOn], shape: tuple[int, ...]) -> None:
        self._model, self._addons, self._total_utility = model, addons, np.zeros(shape)
        self._sleeps = any(each.kind.sleeps for each in addons)
        self._loses = any("lose" in each.kind.hooks for each in addons)

    @staticmethod
    def takes_part(addon: RunningAddOn) -> bool:
        return addon.kind.sleeps or bool(addon.kind.hooks & {"restrict", "lose", "update", "measure"})

    def play(self, moment: Moment, known: Links, traffic: Any, decision: Decision) -> Slot:
        """Play one slot, and let the add-ons update their state. `known` is what the radios believe."""
        # A replay needs the state from before the slot, and rewards are worked out only after the update.
        before = self._snapshot() if moment.scenario.reward in _REPLAYING_REWARDS else None
        slot, couples_users = self._played(moment, known, traffic, decision)
        if before and couples_users:
            slot.play_without = partial(before._replayed, moment, known, copy.copy(traffic), decision)
        slot.wanted_to_send = _wants_to_send(decision, moment.absent, traffic.packets)
        self._total_utility = self._total_utility + slot.earned
        for addon in self._with("update"):
            addon.update(slot, self._total_utility)
        for addon in self._with("measure"):
            slot.measured = slot.measured | addon.measure(slot, self._total_utility)
        return slot

    def _with(self, hook: str) -> list[RunningAddOn]:
        return [each for each in self._addons if hook in each.kind.hooks]

    def _snapshot(self) -> "AddOnStack":
        twin = copy.copy(self)
        twin._addons = [each.snapshot() for each in self._addons if each.kind.hooks & {"restrict", "lose"}]
        return twin

    def _replayed(self, moment: Moment, known: Links, traffic: Any, decision: Decision, user: int) -> Slot:
        """Play the slot again with one user silent in every network, so that hooks see their usual shapes."""
        silent = np.zeros(moment.absent.shape, bool)
        silent[:, user] = True
        return self._snapshot()._played(moment, known, traffic, decision.silenced(silent))[0]

    def _played(self, moment: Moment, known: Links, traffic: Any, decision: Decision) -> tuple[Slot, bool]:
        """Return the slot, and whether one user's decision may have changed what an add-on did to another."""
        inputs = Inputs(moment.absent, known, traffic.packets, decision)
        slot = Slot(self._model, moment, self._restricted(moment, inputs, traffic))
        for addon in self._with("lose"):
            slot = slot.after_losing(addon.lose(slot, self._total_utility + slot.earned))
        return slot, inputs.decision_was_read or self._loses or self._sleeps

    def _restricted(self, moment: Moment, inputs: Inputs, traffic: Any) -> Offer:
        scenario_max_w, limit_w = of_users(moment.scenario.max_power_w), None
        for addon in self._with("restrict"):
            for effect, values in addon.effects("restrict", moment.slot, inputs):
                if effect == "silence":
                    inputs.decision = inputs.decision.silenced(values)
                elif effect == "block_channels":
                    inputs.decision = inputs.decision.without_channels(values)
                else:
                    inputs.decision = inputs.decision.silenced(values <= 0)
                    # A silent radio's limit does not matter, and must not be 0 where it is divided by.
                    allowed_w = np.where(values > 0, values, np.inf)
                    limit_w = np.minimum(scenario_max_w if limit_w is None else limit_w, allowed_w)
        offer = traffic.offer(moment, inputs.decision)._replace(max_power_w=limit_w)
        if self._sleeps:
            awake = offer.awake & ~inputs.decision.silent
            offer = offer._replace(awake=awake, listening=awake)
        return offer
