"""Access without carrier sensing, a random number of radios, and primary users for each channel."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from helpers import networks, step
from scipy import stats

import eeca_gym
from eeca_gym import InputError, Policy, ScenarioWarning, Timers, evaluate, make_scenario
from eeca_gym.simulation.mac.tones import COLLIDED, DEFERRED, SILENT, WON
from eeca_gym.simulation.view import View

FIXED_COUNT = {"task": "ack-8", "min_users": None}


def test_every_radio_sends_whatever_its_backoff_and_two_on_a_channel_both_fail():
    net = networks(users=4, channels=3, carrier_sense=False)
    slot = step(net, [0, 0, 1, -1], [0.1, 0.9, 0.5, 0], defer_any=True)
    assert slot.outcome.tolist() == [[COLLIDED, COLLIDED, WON, SILENT]]
    assert (slot.transmit_power_w[0, :3] > 0).all() and View(net).onset[3].tolist() == [0, 0, np.inf]


def test_a_radio_in_outage_sends_nothing_and_so_leaves_its_channel_to_another():
    net = networks(utility=[[0.0, 1.0], [0.5, 0.5]], carrier_sense=False)
    slot = step(net, [0, 0], 0)
    assert slot.outcome.tolist() == [[DEFERRED, WON]] and slot.earned.tolist() == [[0, 0.5]]


@pytest.mark.parametrize(("apart_m", "outcome"), [(5000, WON), (5, COLLIDED)])
def test_on_the_spatial_medium_the_sinr_decides(apart_m, outcome):
    positions = [[0, 0, 50, 0], [0, apart_m, 50, apart_m]]
    net = networks(positions=positions, channels=1, fading="none", carrier_sense=False)
    assert step(net, 0, [0, 1]).outcome.tolist() == [[outcome, outcome]]


def test_radios_that_hear_nobody_collide_in_one_collision_domain_but_still_hear_a_primary_user():
    net = networks(users=4, channels=3, slots=1, hears="none", outside=[[0, 0, 1]])
    assert step(net, [0, 0, 1, 2], [0.1, 0.9, 0.5, 0]).outcome.tolist() == [
        [COLLIDED, COLLIDED, WON, DEFERRED]
    ]
    assert View(net).onset[1].tolist() == [0.9, np.inf, -1]


@pytest.mark.parametrize(
    ("settings", "space", "sending"),
    [
        ({"actions": "discrete"}, spaces.Discrete(3), 1),
        ({}, spaces.MultiDiscrete([3]), [1]),
        ({"actions": "box"}, spaces.Box(-1, 1, (3,)), [0, 1, 0]),
        ({"power": "chosen", "power_levels": 4}, spaces.MultiDiscrete([3, 4]), [1, 3]),
        ({"power": "chosen", "power_levels": 4, "actions": "discrete"}, spaces.Discrete(12), 7),
    ],
)
def test_an_action_has_no_backoff(settings, space, sending):
    env = eeca_gym.parallel_env(**FIXED_COUNT, users=1, **settings)
    env.reset(seed=0)
    observations, *_ = env.step({"user_0": sending})
    assert env.action_space("user_0") == space
    assert eeca_gym.split_observation(observations["user_0"], env.scenario)["won"].tolist() == [0, 1]


@pytest.mark.parametrize("action", [[3], [-1], [0, 0, 0]])
def test_an_action_outside_the_space_is_refused(action):
    env = gymnasium.make("eeca_gym/User-v0", task="ack-8")
    env.reset(seed=0)
    with pytest.raises(InputError):
        env.step(np.array(action))


class WithTimers(Policy):
    def act(self, view):
        return Timers(view.random(view.channels))


@pytest.mark.parametrize(
    ("policy", "settings", "message"),
    [
        ("auction", {}, "auction cannot run here.*carrier sensing.*these policies: .*aloha.*roll-call"),
        ("dcf", {}, "dcf cannot run here.*these policies: .*window-aloha"),
        ("greedy", {"carrier_sense": True}, "hear every channel.*these policies: .*myopic"),
        ("greedy", {"carrier_sense": True, "feedback": "channel"}, "hear every channel"),
        ("greedy", {"carrier_sense": True, "feedback": "all", "hears": "none"}, "leave out hears=none"),
        (WithTimers(), {}, "Timers need carrier sensing"),
        ("random", {"actions": "timers"}, "actions=timers needs carrier sensing"),
        ("random", {"users": 2}, "min_users=3 is above users=2"),
        ("random", {"outside_start_probability": [0.1] * 3}, "3 values for 2 channels"),
        ("random", {"outside_start_probability": "0.1,0.5"}, r"in brackets, as in \[0.1,0.5\]"),
        ("tdma:channel=2", {}, "channels here run from 0 to 1"),
        ("tdma:frame=3,count=4", {}, "count can be at most 3"),
    ],
)
def test_what_cannot_work_is_refused_with_a_way_out(policy, settings, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, "ack-8", 1, **settings)


def test_every_policy_that_a_refusal_suggests_runs():
    with pytest.raises(InputError) as refusal:
        evaluate("auction", "ack-8", 1)
    suggested = str(refusal.value).rpartition("policies: ")[2].rstrip(".").split(", ")
    assert len(suggested) > 3 and all(0 <= evaluate(name, "ack-8", 2).score <= 1 for name in suggested)


@pytest.mark.parametrize("setting", [{"minislots": 4}, {"backoff_levels": 4}, {"miss_probability": 0.1}])
def test_a_setting_of_carrier_sensing_is_reported_as_unused(setting):
    with pytest.warns(ScenarioWarning, match=next(iter(setting))):
        make_scenario("ack-8", **setting)


def test_a_policy_whose_radios_all_act_alike_gives_a_warning():
    with pytest.warns(ScenarioWarning, match="collide, and never deliver.*samples its actions"):
        assert evaluate(lambda observations: np.zeros(len(observations), int), "ack-8", 2).score == 0


def test_a_trace_that_holds_every_channel_gives_a_warning():
    with pytest.warns(ScenarioWarning, match="The oracle earns nothing"):
        evaluate("aloha", "ack-8", 2, outside=np.ones((128, 2)))


def test_the_number_of_radios_is_uniform_and_so_is_who_they_are():
    net = networks(3000, task="ack-8")
    absent = net.world.absent.copy()
    counts = np.bincount((~absent).sum(axis=1))
    assert not counts[:3].any() and len(counts) == 9 and stats.chisquare(counts[3:]).pvalue > 0.001
    assert stats.chisquare(absent.sum(axis=0)).pvalue > 0.001
    for _ in range(3):
        assert not step(net, 0, 0).outcome[absent].any() and np.array_equal(net.world.absent, absent)


def test_the_legacy_radios_and_the_user_of_user_v0_are_always_present_and_count():
    env = gymnasium.make("eeca_gym/User-v0", task="ack-8", legacy="2*tdma").unwrapped
    present = ~networks(3000, task=env.scenario).world.absent
    assert (
        present[:, [0, 6, 7]].all() and stats.chisquare(np.bincount(present.sum(axis=1))[3:]).pvalue > 0.001
    )
    rows = eeca_gym.trace("tdma:frame=1", "ack-8", 20, others="tdma:count=0", slots=2)
    assert (rows["outcome"][rows["user"] == 0] == WON).all()


def test_a_radio_that_is_left_out_never_joins_under_churn():
    net = networks(50, task="ack-8", leave_probability=0.2, join_probability=0.9)
    left_out = networks(50, task="ack-8").world.absent
    assert left_out.any() and all(step(net, 0, 0).absent[left_out].all() for _ in range(20))


def busy_channels(count, slots, **settings):
    net = networks(count, users=1, channels=3, slots=slots, **settings)
    return np.stack([step(net, -1, 0).moment.outside for _ in range(slots)], axis=1)


def test_each_channel_has_its_own_chain_of_primary_users():
    start, stop = np.array([0, 0.1, 0.6]), np.array([0.5, 0.4, 0.2])
    busy = busy_channels(400, 50, outside_start_probability=start, outside_stop_probability=stop)
    assert busy.mean(axis=(0, 1)) == pytest.approx(start / (start + stop), abs=0.015)
    stopped = (busy[:, :-1] & ~busy[:, 1:]).sum(axis=(0, 1))[1:] / busy[:, :-1].sum(axis=(0, 1))[1:]
    assert stopped == pytest.approx(stop[1:], abs=0.02)


def test_equal_probabilities_for_each_channel_give_the_episodes_of_one_for_all():
    for_each = busy_channels(5, 9, outside_start_probability=[0.2] * 3)
    assert for_each.any() and np.array_equal(for_each, busy_channels(5, 9, outside_start_probability=0.2))


def test_a_trace_of_busy_channels_is_played_as_given_and_a_longer_one_from_a_random_row():
    sweeping = np.eye(3, dtype=bool)[np.arange(6) % 3]
    assert (busy_channels(4, 6, outside=sweeping) == sweeping).all()
    pieces = busy_channels(40, 2, outside=sweeping).argmax(axis=2)
    assert {tuple(piece) for piece in pieces} == {(0, 1), (1, 2), (2, 0)}


def test_a_function_draws_a_trace_for_each_episode_and_markov_primary_users_join_it():
    def jammer(rng, shape):
        return np.eye(shape[1], dtype=bool)[rng.integers(shape[1], size=shape[0])]

    jammed = busy_channels(3, 9, outside=jammer)
    assert (jammed.sum(axis=2) == 1).all() and not np.array_equal(jammed[0], jammed[1])
    chains = busy_channels(3, 9, outside_start_probability=0.1)
    assert np.array_equal(busy_channels(3, 9, outside=jammer, outside_start_probability=0.1), jammed | chains)
    with pytest.raises(InputError, match="Return true or false"):
        busy_channels(1, 2, outside=lambda rng, shape: np.full(shape, 0.5))


def test_the_oracle_avoids_a_jammer_and_a_radio_that_ignores_it_collides():
    settings = FIXED_COUNT | {"users": 1, "slots": 4, "fairness_alpha": 0, "outside": np.eye(2)[[0, 0, 0, 1]]}
    assert evaluate("optimum", episodes=1, **settings).user_utility == [1]
    assert evaluate("tdma:frame=1,channel=0", episodes=1, **settings).score == 0.25
