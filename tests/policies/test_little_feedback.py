"""The protocols for little feedback, against their closed forms and against cases worked out on paper."""

import itertools
import re

import dlma
import drawn_schedule
import numpy as np
import pytest
from helpers import ROOT, networks, play
from scipy import stats

from eeca_gym import evaluate, make_scenario
from eeca_gym.learning.command import read_recipe
from eeca_gym.policies.protocols.roll_call import _Tournament
from eeca_gym.tasks import SCENARIO_FILES

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
FIXED_COUNT = {"task": "ack-8", "min_users": None, "fairness_alpha": 0}


def channels_tried(policy, count=1, **settings):
    """Return each user's channel in each slot, as (networks, users, slots)."""
    return np.stack(
        [slot.channel for slot in play(networks(count, **FIXED_COUNT | settings), policy)], axis=2
    )


def test_aloha_delivers_four_ninths_on_each_channel_with_three_users_on_two_channels():
    slots = play(networks(400, **FIXED_COUNT, users=3), "aloha:p=0.6666667")
    for channel in 0, 1:
        deliveries = [(slot.served & (slot.channel == channel)).sum(axis=1) for slot in slots]
        assert np.mean(deliveries) == pytest.approx(4 / 9, abs=0.007)


@pytest.mark.parametrize(("channels", "expected"), [(2, 0.65), (3, 0.6938), (4, 0.7074), (8, 0.7142)])
def test_the_myopic_rule_reaches_its_known_throughput_on_gilbert_elliott_channels(channels, expected):
    settings = FIXED_COUNT | {"users": 1, "channels": channels, "carrier_sense": True, "feedback": "channel"}
    chains = {"outside_start_probability": 0.2, "outside_stop_probability": 0.2}
    slots = play(networks(2000, **settings, **chains, slots=300), "myopic")
    assert np.mean([slot.served for slot in slots[20:]]) == pytest.approx(expected, abs=0.0025)


@pytest.mark.parametrize("name", dlma.CASES)
def test_an_informed_agent_reaches_the_optimum_that_each_dlma_file_states(name):
    optimum, informed = dlma.CASES[name]
    assert dlma.deliveries(informed, name, 200).mean() == pytest.approx(optimum, abs=0.003)
    assert re.search(rf"\b{optimum:.4g}\b", SCENARIO_FILES[name].read_text().partition("format")[0])


def test_a_scenario_file_can_start_from_a_shipped_one(tmp_path):
    (file := tmp_path / "short.toml").write_text('task = "dlma-window"\nslots = 50')
    assert make_scenario(file) == make_scenario("dlma-window", slots=50)


def test_every_shipped_scenario_file_is_a_dlma_case():
    assert SCENARIO_FILES.keys() == dlma.CASES.keys()


@pytest.mark.parametrize(("name", "expected"), [("dlma-window", 0.6), ("dlma-backoff-2", 7 / 9)])
def test_always_sending_falls_short_beside_a_small_window(name, expected):
    assert dlma.deliveries(dlma.ALWAYS_SENDING, name, 200).mean() == pytest.approx(expected, abs=0.003)


def test_the_fair_optimum_beside_aloha_gives_four_tenths_and_one_tenth():
    result = evaluate(dlma.CASES["dlma-aloha-fair"].informed, "dlma-aloha-fair", 100)
    assert result.user_utility == pytest.approx([0.4, 0.1], abs=0.003)
    assert (result.legacy_utility_alone, result.legacy_loss) == pytest.approx((0.2, 0.1), abs=0.004)


def best_beside_a_window(window, stages):
    """Return the most deliveries a slot beside `window-aloha`, by relative value iteration."""
    states = [(stage, waited) for stage in range(stages + 1) for waited in range(window << stage)]
    value = dict.fromkeys(states, 0.0)
    for _ in range(2000):
        updated = {}
        for stage, waited in states:
            other_sends = 1 / ((window << stage) - waited)
            if_it_waits = value.get((stage, waited + 1), 0)
            sending = other_sends * value[min(stage + 1, stages), 0] + (1 - other_sends) * (1 + if_it_waits)
            silent = other_sends * (1 + value[0, 0]) + (1 - other_sends) * if_it_waits
            updated[stage, waited] = max(sending, silent)
        gain = updated[0, 0]
        value = {state: (value[state] + updated[state] - gain) / 2 for state in states}
    return gain


@pytest.mark.parametrize("name", ["dlma-window", "dlma-backoff-2", "dlma-backoff-4"])
def test_no_agent_can_beat_the_stated_optimum_beside_a_window(name):
    window, stages = map(
        int, re.search(r"window=(\d+),stages=(\d+)", SCENARIO_FILES[name].read_text()).groups()
    )
    assert best_beside_a_window(window, stages) == pytest.approx(dlma.CASES[name].optimum, abs=1e-6)


def test_the_optima_of_the_further_cases_are_reached_by_agents_that_know_the_protocols():
    silent, always = "tdma:count=0", dlma.ALWAYS_SENDING
    informed = *map(dlma.AroundTdma, (7, 11, 30)), silent, dlma.AroundWindow(7, 0), always
    for (legacy, optimum), policy in zip(dlma.FURTHER_CASES.items(), informed, strict=True):
        late = play(networks(100, task=make_scenario("dlma-tdma", legacy=legacy)), policy)[200:]
        assert np.mean([slot.served.sum(axis=1) for slot in late]) == pytest.approx(optimum, abs=0.005)
    assert best_beside_a_window(7, 0) == pytest.approx(44 / 56)


@pytest.mark.parametrize("name", ["dlma-tdma", "dlma-tdma-aloha", "dlma-window"])
def test_the_counting_rule_finds_a_frame_or_a_window(name):
    assert dlma.deliveries(dlma.CountingRule(), name, 20).mean() > 0.97 * dlma.CASES[name].optimum


@pytest.mark.parametrize("name", dlma.CASES)
def test_the_stored_learners_come_near_the_optimum_of_their_dlma_case(name):
    assert len(dlma.seeds_of(name)) == 5
    assert dlma.deliveries(dlma.seeds_of(name)[-1], name, 10).mean() > 0.95 * dlma.CASES[name].optimum


def test_the_mix_leaves_out_every_protocol_that_its_learner_is_measured_on():
    mix = "+".join(read_recipe(ROOT / "baselines/recipes/dlma-mix.toml")[2]["legacy"]).split("+")
    measured = "+".join([*dlma.FURTHER_CASES, *(str(make_scenario(name).legacy) for name in dlma.CASES)])
    assert set(mix).isdisjoint(measured.split("+")) and "1*aloha:p=0.2" in measured.split("+")
    assert not re.search(r"frame=|window=(2|4),", "".join(mix))
    assert {int(frame) for frame in re.findall(r"frame=(\d+)", measured)}.isdisjoint(drawn_schedule.FRAMES)


def test_a_drawn_schedule_repeats_with_one_of_its_frames():
    sent = channels_tried("drawn_schedule:DrawnSchedule", 200, users=1, channels=1, slots=72)[:, 0] == 0
    repeats = [(sent[:, frame:] == sent[:, :-frame]).all(axis=1) for frame in drawn_schedule.FRAMES]
    assert np.any(repeats, axis=0).all() and sent.mean() == pytest.approx(0.5, abs=0.07)
    assert len(np.unique(sent, axis=0)) > 120


def test_relay_hands_a_channel_over_with_one_collision_after_each_rest():
    rule = "relay:rest=5,debt=1,credit=0,closing=8,first_p=0,first_wait=4,opening=0"
    tried = channels_tried(rule, 40, users=2, channels=1, slots=30) == 0
    # Take an episode in which one user wakes in slot 1, and the other in slot 3.
    first, second = next(users for users in tried if users.argmax(axis=1).tolist() == [1, 3])
    # The first delivers twice, and rests for 5 + 2 slots from slot 4. The second delivers in slots 4 to 10.
    # Its rest of 5 + 7 slots from slot 12 would end in the last 8 slots, so it does not come back.
    assert np.flatnonzero(first).tolist() == [1, 2, 3, *range(11, 30)]
    assert np.flatnonzero(second).tolist() == list(range(3, 12))


def test_relay_comes_back_on_another_channel():
    tried = channels_tried("relay", 40, users=4, channels=2).reshape(-1, 128)
    visits = [[channel for channel, _ in itertools.groupby(row) if channel >= 0] for row in tried]
    changes = np.concatenate([np.diff(channels) for channels in visits])
    assert len(changes) > 100 and changes.all()


def test_tdma_sends_in_its_slots_of_each_frame_even_across_the_frames_end():
    tried = channels_tried("tdma:frame=4,count=2,offset=3,channel=1", users=1, slots=9)
    assert tried.tolist() == [[[1, -1, -1, 1, 1, -1, -1, 1, 1]]]


def test_tdma_draws_its_offset_and_its_channel_for_each_radio_and_episode():
    tried = channels_tried("tdma:frame=3", 600, users=2, slots=6)
    assert np.array_equal(tried[..., :3], tried[..., 3:]) and ((tried >= 0).sum(axis=2) == 2).all()
    seats = 2 * tried.argmax(axis=2) + tried.max(axis=2)
    assert stats.chisquare(np.bincount(6 * seats[:, 0] + seats[:, 1], minlength=36)).pvalue > 0.001


@pytest.mark.parametrize(("is_jammed", "window"), [(False, 3), (True, 12)])
def test_window_aloha_waits_uniformly_and_doubles_its_window_up_to_its_stages(is_jammed, window):
    jammer = np.full((200, 2), is_jammed)
    tried = channels_tried("window-aloha:window=3,stages=2", 100, users=1, slots=200, outside=jammer)
    waits = np.concatenate([np.diff(np.flatnonzero(own >= 0))[2:12] - 1 for own in tried[:, 0]])
    assert waits.max() == window - 1 and stats.chisquare(np.bincount(waits)).pvalue > 0.001


@pytest.mark.parametrize(("is_jammed", "probability"), [(False, 0.9), (True, 0.1)])
def test_adaptive_aloha_moves_to_its_highest_or_its_lowest_probability(is_jammed, probability):
    policy = "adaptive-aloha:p=0.5,increase=2,decrease=0.5,lowest=0.1,highest=0.9"
    tried = channels_tried(policy, 100, users=1, outside=np.full((128, 2), is_jammed))
    assert (tried[..., 64:] >= 0).mean() == pytest.approx(probability, abs=0.015)


@pytest.mark.parametrize(("seats", "channels"), [(2, 1), (3, 1), (8, 2), (9, 3), (10, 2), (12, 4)])
def test_in_the_roll_call_every_two_seats_meet_once_and_alone(seats, channels):
    tournament, met = _Tournament(seats, channels), []
    for slot in range(tournament.slots):
        opponent, channel = tournament.meetings(np.arange(seats), slot)
        for used in set(channel) - {-1}:
            first, second = np.flatnonzero(channel == used)
            assert (opponent[first], opponent[second]) == (second, first)
            met.append((first, second))
    assert sorted(met) == list(itertools.combinations(range(seats), 2))


def test_roll_call_settles_into_turns_that_fill_both_channels():
    slots = play(networks(200, seed=5, task="ack-8"), "roll-call")
    late_deliveries = np.mean([slot.served.sum(axis=1) for slot in slots[96:]], axis=0)
    assert np.median(late_deliveries) == 2
    assert evaluate("roll-call", "ack-8", 200, seed=5).score > 0.8
