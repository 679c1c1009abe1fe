"""Packets at a chosen power, checked against the model at a target rate and cases worked out on paper."""

import functools
import math

import numpy as np
import pytest
from own_models import mcs, profit

from eeca_gym import Action, InputError, Policy, WithPower, evaluate, make_scenario, trace

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
# The noise is 1 W and a slot lasts 1 s, so m packets need 2^m - 1 joules. Being awake costs 1 J more. A
# packet arrives in every slot.
LINK = {"gains": [[1.0]], "units": "linear", "noise_dbm_hz": 30, "bandwidth_hz": 1, "slot_s": 1}
LINK |= {"power": "chosen", "max_power_w": 100, "circuit_power_w": 1, "target_rate": 1}
LINK |= {"traffic": "packets", "arrival_probability": 1, "deadline_slots": 4, "packet_price_j": 10}


class Powers(Policy):
    """In each slot, the radio sends with the listed watts. It sleeps where the list has None."""

    def __init__(self, *watts):
        self.watts = watts

    def act(self, view):
        power_w = self.watts[view.slot]
        return WithPower(Action(-1 if power_w is None else 0, 0.0), power_w or 0)


def played(watts, **settings):
    return trace(Powers(*watts), LINK | settings, 1, slots=len(watts))


def test_an_episode_on_paper():
    # Slot 2 carries two of three packets, and slot 3 none. Slot 6 has room for six packets but only four are
    # left, because one has passed its deadline.
    watts = [None, None, 6.9, 0.9, None, None, 63, 1]
    rows = played(watts)
    assert rows["queue"].tolist() == [1, 2, 3, 2, 3, 4, 4, 1]
    assert rows["packets_delivered"].tolist() == [0, 0, 2, 0, 0, 0, 4, 1]
    assert rows["delay"].tolist() == [-1, -1, 2, -1, -1, -1, 3, 0]
    assert rows["bits"] == pytest.approx(rows["packets_delivered"])
    assert rows["joules"] == pytest.approx([0, 0, 7.9, 1.9, 0, 0, 64, 2])
    assert rows["utility"] == pytest.approx([0, 0, 1.21, -0.19, 0, 0, -2.4, 0.8])
    result = evaluate(Powers(*watts), LINK, 1, slots=8)
    assert result.delivery_ratio == 7 / 8 and result.joules_per_packet == pytest.approx(75.8 / 7)
    assert result.mean_delay_slots == pytest.approx((2 + 1 + 3 + 2 + 1 + 0 + 0) / 7)
    assert result.p95_delay_slots == 3
    # After a batch, the age follows the newest packet in it.
    assert result.mean_age_slots == pytest.approx(np.mean([1, 2, 3, 2, 3, 4, 5, 1]))


@pytest.mark.parametrize("target_rate", [0.1, 0.3, 0.7, 1, 1.1])
def test_a_power_that_just_carries_some_packets_delivers_them_in_spite_of_rounding(target_rate):
    just_enough_w = 2 ** (3 * target_rate) - 1
    for power_w, packets in (just_enough_w, 3), (just_enough_w * (1 - 1e-6), 2):
        assert played([None, None, power_w], target_rate=target_rate)["packets_delivered"][2] == packets


@pytest.mark.parametrize(
    ("settings", "packets", "utility"),
    [
        ({}, 3, 3 - 8 / 10),
        ({"amplifier_efficiency": 0.5}, 3, 3 - 15 / 10),
        ({"contention_fraction": 0.5, "sensing_power_w": 2}, 3, 3 - 6.5 / 10),
        ({"max_sinr_db": 5}, 2, 2 - 8 / 10),
        ({"snr_gap_db": 5}, 1, 1 - 8 / 10),
        ({"objective": "rate"}, 3, 3),
        ({"objective": "gee"}, 3, 3 / math.log2(1001) / 8),
        ({"objective": "age"}, 1, 1),
        ({"objective": profit, "price": 0.1}, 3, (3 - 0.1 * 8) / 10),
        ({"rate_function": mcs}, 0, -8 / 10),
        ({"battery_j": 4.5}, 2, 2 - 4.5 / 10),
    ],
)
def test_a_batch_of_three_packets_at_seven_watts_with_other_settings(settings, packets, utility):
    rows = played([None, None, 7], **settings)
    assert rows["packets_delivered"][2] == packets and rows["utility"][2] == pytest.approx(utility)


def test_batches_save_circuit_energy_and_single_packets_save_transmit_energy():
    def joules(watts, circuit_power_w):
        rows = played(watts, circuit_power_w=circuit_power_w)
        assert rows["packets_delivered"].sum() == 3
        return rows["joules"].sum()

    assert [joules([None, None, 7], 5), joules([1, 1, 1], 5)] == pytest.approx([12, 18])
    assert [joules([None, None, 7], 1), joules([1, 1, 1], 1)] == pytest.approx([8, 6])


def test_a_sender_that_collides_spends_its_power_and_keeps_its_packets():
    rows = played([7, 7], gains=[[1.0], [1.0]], minislots=1)
    assert rows["joules"].tolist() == [8] * 4 and rows["queue"].tolist() == [1, 1, 2, 2]


def test_a_radio_with_an_empty_queue_pays_only_for_listening():
    assert played([7, 7], arrival_probability=0)["joules"].tolist() == [1, 1]


@pytest.mark.parametrize("seed", range(4))
def test_the_oracle_of_one_link_agrees_with_dynamic_programming_over_the_queue(seed):
    gains = np.random.default_rng(seed).exponential(size=12)
    settings = LINK | {"gains": gains.reshape(-1, 1, 1), "drift": True, "slots": 12, "circuit_power_w": 3}
    rows = trace("optimum", settings, 1, seed, arrival_probability=0.7, max_power_w=8)

    @functools.cache
    def best_from(slot, ages):
        if slot == 12:
            return 0
        ages += (0,) * int(rows["arrived"][slot])
        values = []
        for count in range(len(ages) + 1):
            power_w = (2**count - 1) / gains[slot]
            left = tuple(age + 1 for age in ages[count:] if age + 1 < 4)
            if power_w <= 8:
                values.append((count - (3 + power_w) / 10 if count else 0) + best_from(slot + 1, left))
        return max(values)

    assert rows["yardstick_utility"].sum() == pytest.approx(best_from(0, ()))
    assert rows["utility"].sum() == pytest.approx(best_from(0, ()))


class JustEnough(Policy):
    """The radio tries a random channel. If it chooses its power, it meets the target rate or sends 0 W."""

    def act(self, view):
        channel = (view.random() * (view.channels + 1)).astype(int) - 1
        action = Action(channel, view.random(), view.random() < 0.1)
        if not view.chooses_power:
            return action
        noise_w = 10 ** (-174 / 10) / 1000 * 200e3
        needed_w = (2**8 - 1) * noise_w / view.gain[np.arange(view.rows), channel]
        return WithPower(action, np.where(needed_w <= view.max_power_w, needed_w, 0))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"contention_fraction": 0.2, "sensing_power_w": 2e-3, "miss_probability": 0.1, "burst_slots": 3},
        {"leave_probability": 0.05, "outside_start_probability": 0.05, "false_alarm_probability": 0.1},
        {"objective": "rate", "user_weights": [1, 2, 3, 4, 5, 6], "deadline_slots": [1, 2, 3, 4, 5, 6]},
        {"objective": "age"},
    ],
)
def test_one_packet_a_slot_at_just_enough_power_equals_the_model_at_a_target_rate(settings):
    scenario = make_scenario("traffic-16", users=6, channels=2, slots=40, max_power_w=0.1, **settings)
    target = trace(JustEnough(), scenario, 4)
    chosen = trace(JustEnough(), scenario, 4, power="chosen", max_sinr_db=10 * math.log10(2**8 - 1))
    in_outage = (target["outcome"] == 1) & (target["bits"] == 0)
    assert in_outage.any() and target["bits"].any() and (target["outcome"] == 3).any()
    for column in "outcome", "queue", "delay", "awake":
        assert np.array_equal(chosen[column], target[column]), column
    for column in "bits", "joules", "power_w", "utility":
        assert chosen[column] == pytest.approx(target[column], rel=1e-9, abs=1e-15), column


def test_batch_rhythm_breaks_in_when_a_packet_must_go_and_then_keeps_its_turn_and_channel():
    alone = {"users": 1, "arrival_probability": 1, "packet_price_j": 1, "slots": 12}
    rule = "batch-rhythm:period=2,threshold=4.5,haste=1,spread=0,ceiling=1,penalty=1"
    rows = trace(rule, "queues-12", 1, **alone)
    # Energy is nearly free. Four packets are worth 4, which is enough only with the haste of the last slot.
    assert rows["packets_delivered"].tolist() == [0, 0, 0, 4, 0, 2, 0, 2, 0, 2, 0, 2]
    assert len(set(rows["channel"][3::2])) == 1
    assert rows["backoff"][3::2] == pytest.approx([0.5, 1, 1, 1, 1], abs=1e-3)


@pytest.mark.lengthy
def test_on_queues_12_sending_at_once_is_well_below_the_central_scheduler():
    at_once, central = (
        evaluate(name, "queues-12", 6).score for name in ("least-power", "central-max-weight")
    )
    assert at_once <= central - 0.1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target_rate": 11}, "Lower target_rate, or raise max_sinr_db"),
        ({"objective": "goodput"}, "objective=goodput"),
    ],
)
def test_packets_that_cannot_be_sent_whole_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make_scenario(**LINK | settings)
