"""The built-in add-on for batteries and energy harvesting.

A slot has three steps. First the harvested energy arrives, and what does not fit into the battery is lost.
Then the battery limits what the radio may do, so that it cannot spend more than its charge. Last, the energy
that the radio has spent is taken out. Arrays have shape (networks, users) unless another shape is given.
"""

import copy
from typing import Any

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.arrays import largest, of_users, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import unless
from eeca_gym.errors import warn
from eeca_gym.metric import Metric
from eeca_gym.radio.own_models import draw_own_trace
from eeca_gym.radio.power import EVERY_USER, energy_j
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.addons.base import AddOn
from eeca_gym.simulation.addons.coming_slot import ComingSlot
from eeca_gym.simulation.addons.traces import Trace
from eeca_gym.simulation.slot_view import SlotView
from eeca_gym.simulation.world import World

HARVEST_STREAM = randomness.named_stream("harvest")
# A charge that falls short of a cost by only this share, as rounding can make it, still pays for it.
_ROUNDING = 1e-12
_NEGLIGIBLE_W = 1e-30  # A radio that can only just pay for being awake gets this limit, since 0 is silence.
_SAMPLE_EPISODES = 64


class Harvester:
    """The energy that arrives at each radio of a batch. No action can change it.

    Args:
        scenario: The settings.
        draws: One uniform number for each network. It picks the episode's part of the user's trace, or seeds
            the user's function.
    """

    def __init__(self, scenario: Scenario, draws: Array) -> None:
        self._scenario = scenario
        self._trace_w = None if scenario.harvest is None else Trace(scenario, "harvest", draws)

    def joules(self, slot: ComingSlot) -> Array:
        """Return the joules that arrive at the start of a slot."""
        scenario = self._scenario
        if self._trace_w is None:
            probability = of_users(scenario.harvest_probability)
            lump_j = of_users(scenario.harvest_w) * scenario.slot_s / probability
            return (slot.random() < probability) * lump_j
        return np.broadcast_to(self._trace_w.at(slot.slot) * scenario.slot_s, slot.shape)


class Battery(AddOn):
    """The add-on that gives each radio a battery of `battery_j` joules. A silent radio sleeps.

    It adds these features, each as a share of the capacity and cut off at 1:

    - `energy_cost` is the energy of a slot in which the radio meets its target on each channel.
    - `charge` is the stored energy, including this slot's harvest.
    - `harvest` is the energy that arrived at the start of this slot.

    Args:
        link: The model's link component, which knows what a transmit power costs.

    Attributes:
        charge_j: The stored energy.
        harvest_j: The energy that arrived at the start of the latest slot, including any that was lost.
    """

    features = ("charge", "harvest")
    channel_features = ("energy_cost",)
    metrics = (
        Metric("depleted_share", "depleted share", limits=(0, 1)),
        Metric("overflow_share", "harvest lost", limits=(0, 1), accumulate="last"),
        Metric("lifetime_slots", "lifetime", "slots", limits=(0, np.inf), accumulate="last"),
    )
    sleeps = True

    def __init__(self, link: Any) -> None:
        self._link = link

    def __deepcopy__(self, memo: Any) -> "Battery":
        # A replay only calls `restrict`, and no hook edits an array, so a copy may share them all.
        return copy.copy(self)

    def start(self, slot: ComingSlot) -> None:
        scenario = slot.scenario
        self._harvester = Harvester(scenario, slot.random(1)[:, 0])
        self._capacity_j = of_users(scenario.battery_j)
        self._awake_j = energy_j(scenario, 0.0)
        self.charge_j = np.full(slot.shape, self._capacity_j * of_users(scenario.initial_charge))
        self._harvested_j = self._lost_j = np.zeros(slot.shape[0])
        self._lifetime_slots = np.full(slot.shape[0], scenario.slots)

    def observe(self, slot: ComingSlot) -> dict[str, Array]:
        # The harvest arrives here, since this hook runs once in each slot, before the radios decide.
        scenario = slot.scenario
        self.harvest_j = self._harvester.joules(slot)
        uncapped_j = self.charge_j + self.harvest_j
        self.charge_j = np.minimum(uncapped_j, self._capacity_j)
        self._overflow_j = uncapped_j - self.charge_j
        self._is_depleted = self.charge_j < self._awake_j * (1 - _ROUNDING)
        cost = energy_j(scenario, self._link.drawn_w(slot.needed_power_w), EVERY_USER)
        cost /= of_users(scenario.battery_j, EVERY_USER)
        return {
            "energy_cost": np.minimum(cost, 1, out=cost),
            "charge": self.charge_j / self._capacity_j,
            "harvest": np.minimum(self.harvest_j / self._capacity_j, 1),
        }

    def restrict(self, slot: ComingSlot) -> None:
        limit_w = affordable_power_w(slot.scenario, self._link, self.charge_j)
        slot.limit_power(np.where(self._is_depleted, 0, np.maximum(limit_w, _NEGLIGIBLE_W)))
        slot.block_channels(self._link.least_power_w(slot.needed_power_w) > limit_w[..., None])

    def update(self, slot: SlotView) -> None:
        self._charge_before_j = self.charge_j
        self.charge_j = np.maximum(self.charge_j - slot.joules, 0)  # Only rounding can take it below 0.
        self._harvested_j = self._harvested_j + self.harvest_j.sum(axis=1)
        self._lost_j = self._lost_j + self._overflow_j.sum(axis=1)
        anyone_is_depleted = (self._is_depleted & slot.present).any(axis=1)
        self._lifetime_slots = np.where(
            anyone_is_depleted, np.minimum(self._lifetime_slots, slot.slot), self._lifetime_slots
        )

    def measure(self, slot: SlotView) -> dict[str, Array]:
        # The figures of a whole network are repeated for each user, and describe the episode so far.
        overflow_share = np.minimum(ratio(self._lost_j, self._harvested_j), 1)
        lifetime_slots = np.minimum(self._lifetime_slots, slot.slot + 1)
        return {
            "depleted_share": self._is_depleted,
            "overflow_share": np.broadcast_to(overflow_share[:, None], slot.shape),
            "lifetime_slots": np.broadcast_to(lifetime_slots[:, None], slot.shape),
            # These two are not metrics. They appear only in a trace.
            "charge_j": self._charge_before_j,
            "harvest_j": self.harvest_j,
        }


def affordable_power_w(scenario: Scenario, link: Any, charge_j: Any) -> Array:
    """Return the highest transmit power that a charge pays for in one slot, up to `max_power_w`.

    The result is 0 if the charge does not cover being awake.
    """
    sending_s = scenario.slot_s * (1 - scenario.contention_fraction)
    spare_j = charge_j * (1 + _ROUNDING) - energy_j(scenario, 0.0)
    return np.clip(spare_j / (link.drawn_w(1.0) * sending_s), 0, of_users(scenario.max_power_w))


def battery_of(world: World) -> Any:
    """Return the running add-on that holds a world's `Battery`, or None if the radios have none."""
    return next((running for running in world.addons if isinstance(running.addon, Battery)), None)


def unused_battery_settings(scenario: Scenario) -> dict[str, str]:
    """Return the battery's settings that have no effect, each with the reason."""
    if scenario.harvest is not None:
        return dict.fromkeys(["harvest_w", "harvest_probability"], "beside the trace in harvest")
    unused = unless(largest(scenario.harvest_w), "harvest_w is above 0", "harvest_probability")
    names = "initial_charge", "harvest_w", "harvest_probability"
    return unused | unless(scenario.battery_j, "battery_j gives the radios a battery", *names)


def warn_about_battery(model: Any) -> None:
    """Warn if the model has a battery that is too small for any transmission, or that never matters."""
    scenario, link = model.scenario, model.link
    if scenario.battery_j is None:
        return
    capacity_j = np.full(scenario.users, of_users(scenario.battery_j))
    sample_size = min(_SAMPLE_EPISODES, model.default_batch_size)
    sample = World(model, 0, randomness.TUNING_EPISODES + np.arange(sample_size))
    least_w = link.least_useful_power_w(sample.links.power).min(axis=(0, 2))
    cheapest_j = energy_j(scenario, link.drawn_w(least_w))
    too_small = (capacity_j < cheapest_j * (1 - _ROUNDING)) & (least_w <= of_users(scenario.max_power_w))
    too_small |= capacity_j <= energy_j(scenario, 0.0)
    if too_small.any():
        user = too_small.argmax()
        warn(
            f"The battery of user {user} is too small for any transmission. It holds {capacity_j[user]:g} J, "
            f"and the cheapest slot of sending costs about {cheapest_j[user]:.2g} J. Raise battery_j."
        )

    dearest_j = energy_j(scenario, link.drawn_w(np.full(scenario.users, of_users(scenario.max_power_w))))
    if callable(scenario.harvest):
        mean_w = draw_own_trace(scenario, "harvest", sample.keys).mean(axis=(0, 1))
    else:
        mean_w = of_users(scenario.harvest_w) if scenario.harvest is None else scenario.harvest.mean(axis=0)
    if not (np.any(mean_w) or np.any(scenario.initial_charge)):
        warn(
            "The batteries start empty and nothing is harvested, so no radio can send, and every policy "
            "scores 1. Raise initial_charge or the harvest."
        )
    if np.all(mean_w * scenario.slot_s >= np.minimum(capacity_j, dearest_j)):
        warn(
            "The harvest is so large that its size does not matter. In an average slot, a radio harvests "
            f"{np.min(mean_w) * scenario.slot_s:g} J or more, which fills its battery or pays for sending at "
            "the maximum power. Lower the harvest, or check that it is in watts."
        )
