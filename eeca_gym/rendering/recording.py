"""Reading a `Frame` from the simulation.

The simulation holds a batch of networks. Throughout this file, `network` is the index of the one to show.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import largest, of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.policies.declaration import Family, families_of
from eeca_gym.radio.geometry import as_complex
from eeca_gym.radio.path_loss import PATH_LOSS
from eeca_gym.radio.rates import level_share
from eeca_gym.rendering.frame import (
    STRIP_SLOTS,
    TIMELINE_STRIPS,
    Batteries,
    Comparison,
    FloorPlan,
    Frame,
    Powers,
    Queues,
    Senders,
)
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import power_levels
from eeca_gym.simulation.addons.battery import battery_of
from eeca_gym.simulation.mac.tones import OUTSIDE, SILENT, sent_tone, tone_times
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.slot import Slot


def first_frame(networks: Networks, network: int, floor_m: float | None) -> Frame:
    """Return the frame that shows a network before any slot has been recorded. All its users are silent.

    `floor_m` is the height of a floor, or None to take it from the scenario's model of path loss.
    """
    scenario, world = networks.scenario, networks.world
    nobody = np.zeros(scenario.users, bool)
    return Frame(
        slots=scenario.slots,
        utility=world.links.foreseeable[network],
        outside=world.outside[network],
        absent=world.absent[network],
        channel=np.full(scenario.users, -1),
        tone_time=np.ones(scenario.users),
        outcome=np.full(scenario.users, SILENT),
        awake=nobody,
        served=nobody,
        efficiency=(),
        comparison=_comparison(networks),
        floor_plan=_floor_plan(world.links, None, network, floor_m or _floor_height_m(scenario)),
        queues=_queues(networks, None, network),
        powers=_powers(scenario, None, network),
        batteries=coming_batteries(networks, network),
        ages=networks.welfare.ages[network] if _welfare_has(networks, "age") else None,
        total_utility=_total_utility(networks, network),
        timeline=() if scenario.legacy or Family.LITTLE_FEEDBACK in families_of(scenario) else None,
        legacy_users=range(scenario.newcomers, scenario.users),
    )


def frame_after(
    networks: Networks, slot: Slot, network: int, earlier: Frame, score: float, batteries: Batteries | None
) -> Frame:
    """Return the frame that shows what happened in a network in the slot that has just been played.

    `earlier` is the frame before, and `score` is the slot's score. `batteries` is what `coming_batteries`
    returned before the slot. The slot's own records would not do, because a user's add-on can replace them
    with metrics of the same names.
    """
    scenario = slot.scenario
    return Frame(
        slots=scenario.slots,
        utility=slot.links.foreseeable[network],
        outside=slot.onset[network] == OUTSIDE,
        absent=slot.absent[network],
        channel=slot.channel[network],
        tone_time=tone_times(slot.backoff[network], scenario.minislots),
        outcome=slot.outcome[network],
        awake=slot.offer.awake[network],
        served=slot.served[network],
        efficiency=(*earlier.efficiency, score),
        comparison=_comparison(networks),
        floor_plan=_floor_plan(slot.links, slot, network, earlier.floor_plan and earlier.floor_plan.floor_m),
        queues=_queues(networks, slot, network),
        powers=_powers(scenario, slot, network),
        batteries=batteries,
        ages=slot.welfare.ages[network] if _welfare_has(networks, "age") else None,
        total_utility=_total_utility(networks, network),
        timeline=_timeline_after(earlier, slot, network),
        legacy_users=earlier.legacy_users,
    )


def _timeline_after(earlier: Frame, slot: Slot, network: int) -> tuple[Senders, ...] | None:
    """Return the earlier frame's timeline with a played slot added, and without slots too old to show."""
    if earlier.timeline is None:
        return None
    channel = np.where(sent_tone(slot.outcome[network]), slot.channel[network], -1)
    senders = Senders(slot.moment.slot, channel, slot.served[network], slot.moment.outside[network])
    return (*earlier.timeline, senders)[-STRIP_SLOTS * TIMELINE_STRIPS :]


def _welfare_has(networks: Networks, feature: str) -> bool:
    # The whole layout would not do here, because a user's add-on may have a feature of the same name.
    return feature in networks.welfare.own


def _comparison(networks: Networks) -> Comparison:
    """Return what the score of a single slot means under the scenario's oracle."""
    if _welfare_has(networks, "age"):
        return Comparison.AGE_BOUND
    # A slot can be worth more than the oracle's average slot, but not more than the oracle's same slot.
    can_exceed_oracle = yardstick_of(networks.scenario).oracle.highest_slot_score > 1
    return Comparison.AVERAGE_SLOT if can_exceed_oracle else Comparison.SAME_SLOT


def _total_utility(networks: Networks, network: int) -> Array | None:
    """Return each user's utility so far, or None unless the welfare is a fair mean of those totals."""
    return networks.welfare.totals[network] if _welfare_has(networks, "total_utility") else None


def coming_batteries(networks: Networks, network: int) -> Batteries | None:
    """Return the batteries at the start of the coming slot, or None if the radios have none."""
    running = battery_of(networks.world)
    if running is None:
        return None
    battery, capacity_j = running.addon, of_users(networks.scenario.battery_j)
    return Batteries(battery.charge_j[network] / capacity_j, battery.harvest_j[network] / capacity_j)


def _queues(networks: Networks, slot: Slot | None, network: int) -> Queues | None:
    """Return the frame's queues, or None if the scenario has no packet traffic."""
    if "queue" not in networks.layout.own:
        return None
    deadline = np.full(networks.scenario.users, networks.scenario.deadline_slots)
    waiting_now = networks.traffic.packets[network]
    if slot is None:
        no_packets = np.zeros_like(waiting_now)
        return Queues(waiting_now, no_packets, no_packets, deadline)
    packets, delivered = slot.offer.packets[network], slot.delivered_packets[network]
    # A packet that stayed in its queue is now one slot older.
    stayed = np.roll(waiting_now, -1, axis=1)
    had_time_left = np.arange(packets.shape[1]) < deadline[:, None] - 1
    return Queues(packets, delivered, packets & had_time_left & ~delivered & ~stayed, deadline)


def _powers(scenario: Scenario, slot: Slot | None, network: int) -> Powers | None:
    """Return the frame's powers, or None if the radios do not choose their power."""
    if not power_levels(scenario):
        return None
    if slot is None:
        power_w, rate = np.zeros((2, scenario.users))
    else:
        power_w, rate = slot.transmit_power_w[network], slot.rate[network]
    lowest_w = np.min(scenario.max_power_w) * level_share(np.zeros(1), scenario.power_levels)[0]
    return Powers(power_w, rate, lowest_w, largest(scenario.max_power_w))


def _floor_height_m(scenario: Scenario) -> float | None:
    """Return the height of a floor in the scenario's model of path loss, or None if that has no floors."""
    room_m = PATH_LOSS[scenario.path_loss].room_m if isinstance(scenario.path_loss, str) else ()
    return room_m[2] if len(room_m) == 3 else None


def _floor_plan(links: Links, slot: Slot | None, network: int, floor_m: Any) -> FloorPlan | None:
    """Return the frame's floor plan, or None if the positions of the radios are not known."""
    if links.positions is None:
        return None
    # Each row of positions holds the coordinates of a transmitter, and then those of its receiver.
    transmitters, receivers = map(as_complex, np.split(links.positions[network], 2, axis=1))
    power_w = np.zeros(len(transmitters)) if slot is None else slot.transmit_power_w[network]
    either_hears = links.hears[network] | links.hears[network].T
    has_floors = floor_m and links.positions.shape[2] == 6
    floors = (links.positions[network, :, 2::3].T // floor_m).astype(int) if has_floors else None
    return FloorPlan(transmitters, receivers, either_hears, power_w, floor_m, floors)
