import copy
import functools
import itertools
import warnings

import numpy as np
import pytest
from helpers import networks, random_settings, random_step, step
from reference import COLLIDED, DEFERRED, SILENT, WON

from eeca_gym import (
    Action,
    InputError,
    Policy,
    ScenarioWarning,
    evaluate,
    make_scenario,
    split_observation,
    trace,
)
from eeca_gym.oracles.hindsight import best_schedule
from eeca_gym.radio.power import noise_power_w
from eeca_gym.simulation.rewards import rewards
from eeca_gym.simulation.view import View

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")


def needing(watts, count=1, **settings):
    """Users of one channel, on which they need these powers."""
    gains = 255 * noise_power_w(make_scenario()) / np.array(watts)[:, None]
    return networks(count, gains=gains, units="linear", traffic="packets", minislots=4, **settings)


def test_utility_worked_by_hand():
    # A slot awake costs 0.01 mJ, or 0.04 packets, and each 0.1 W costs 0.4 packets.
    net = needing([0.1, 0.5, 0.05, 2], arrival_probability=1, reward="marginal")
    slot = step(net, [0, 0, -1, 0], [0.1, 0.6, 0, 0.9])
    assert slot.earned[0] == pytest.approx([0.56, -0.04, 0, -0.04])
    assert rewards(slot)[0] == pytest.approx([0.56 - (1 - 2), -0.04, 0, -0.04])
    assert slot.energy_j[0] == pytest.approx([0.11e-3, 0.01e-3, 0, 0.01e-3])
    collision = step(net, [0, 0, -1, -1], 0)
    assert collision.outcome[0].tolist() == [COLLIDED, COLLIDED, SILENT, SILENT]
    assert collision.earned[0] == pytest.approx([-0.44, -2.04, 0, 0])
    costly, outage = step(net, [-1, 0, -1, -1], 0), step(net, [-1, -1, -1, 0], 0)
    assert (costly.earned.sum(), costly.served.sum(), costly.bits.sum()) == pytest.approx((-1.04, 1, 1600))
    assert (outage.earned.sum(), outage.served.sum()) == pytest.approx((-0.04, 0))


def test_a_sleeper_hears_nothing_and_keeps_its_average():
    net = needing([0.1] * 3, arrival_probability=1)
    assert step(net, [0, 0, -1], [0.25, 0.6, 0]).outcome[0].tolist() == [WON, DEFERRED, SILENT]
    assert View(net).onset[:, 0].tolist() == [0.25, 0.25, np.inf]
    step(net, [0, -1, -1], 0.25)
    seen = split_observation(net.observe()[0], net.scenario)
    assert seen["average_bid"][1:, 0].tolist() == [0.75 / 4, 0] and seen["slept"].tolist() == [0, 1, 1]
    assert (seen["queue"] * 8).tolist() == (seen["urgency"] * 8).tolist() == [1, 3, 3]
    assert (seen["next_urgency"] * 8).tolist() == [0, 2, 2]


def test_a_user_with_an_empty_queue_listens_at_a_price_and_sends_no_tone():
    net = needing([0.1] * 2, 50)
    waiting = View(net).queue.reshape(50, 2).tolist().index([0, 1])
    slot = step(net, 0, [0, 0.5])
    assert slot.earned[waiting] == pytest.approx([-0.04, 0.56]) and slot.heard[waiting, 0, 0] == 0.5


@pytest.mark.parametrize("seed", range(15))
def test_queues_match_plain_lists(seed):
    settings = {"traffic": "packets", "objective": "ee", "deadline_slots": 1 + seed % 4, "slots": 20}
    net, rng = (
        networks(1, seed, **random_settings(seed) | settings, arrival_probability=0.6),
        np.random.default_rng(seed),
    )
    queues = [[] for _ in range(net.scenario.users)]
    while not net.finished:
        now = net.world.slot
        for n, queue in enumerate(queues):
            queue[:] = [born for born in queue if now - born < net.scenario.deadline_slots]
            queue += [now] * int(net.world.arrived[0, n])
            assert sorted(now - np.flatnonzero(View(net).packets[n])) == queue
        assert not (net.world.arrived & net.world.absent).any()
        slot = random_step(net, rng)[1]
        assert slot.delay[0].tolist() == [
            now - q.pop(0) if slot.served[0, n] else -1 for n, q in enumerate(queues)
        ]


@pytest.mark.lengthy
def test_the_mean_delay_is_that_of_a_geo_geo_1_queue():
    class Sometimes(Policy):
        def act(self, view):
            return Action(np.where(view.random() < 0.5, 0, -1), 0)

    settings = {"gains": [[1e-9]], "units": "linear", "traffic": "packets", "deadline_slots": 60}
    rows = trace(Sometimes(), episodes=200, slots=1000, **settings)
    assert rows["delay"][rows["delay"] >= 0].mean() == pytest.approx((1 - 0.5) / (0.5 - 0.25), rel=0.04)


@pytest.mark.parametrize(("burst_slots", "stays_on"), [(0, 0.25), (5, 0.8)])
def test_arrivals_have_their_rate_and_bursts_their_length(burst_slots, stays_on):
    world = networks(1500, traffic="packets", channels=1, burst_slots=burst_slots).world
    first = world.arrived
    world.advance()
    measured = first.mean(), world.arrived.mean(), world.arrived[first].mean()
    assert measured == pytest.approx((0.25, 0.25, stays_on), abs=0.015)


def by_brute_force(utility, arrived, deadline, reuse):
    slots, users, channels = utility.shape

    @functools.cache
    def best(slot, queues):
        if slot == slots:
            return 0
        queues = [
            [b for b in q if slot - b < own] + [slot] * int(a)
            for q, a, own in zip(queues, arrived[slot], np.full(users, deadline), strict=True)
        ]
        totals = []
        for choice in itertools.product(*(range(-1, channels if queue else 0) for queue in queues)):
            sending = {n: k for n, k in enumerate(choice) if k >= 0}
            if reuse or len(set(sending.values())) == len(sending):
                left = tuple(tuple(queue[n in sending :]) for n, queue in enumerate(queues))
                totals.append(sum(utility[slot, n, k] for n, k in sending.items()) + best(slot + 1, left))
        return max(totals)

    return best(0, ((),) * users)


@pytest.mark.parametrize("seed", range(40))
def test_the_schedule_in_hindsight_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 7), rng.integers(1, 4), rng.integers(1, 3)
    utility = np.maximum(rng.uniform(-0.3, 1, shape), 0).round(1 if seed % 2 else 15)
    problem = (
        utility,
        rng.random(shape[:2]) < rng.random(),
        rng.integers(1, 5, shape[1] if seed % 3 else None),
        seed % 4 == 0,
    )
    schedule = best_schedule(*problem)
    earned = np.take_along_axis(utility, schedule[..., None], 2)[schedule >= 0].sum()
    assert earned == pytest.approx(by_brute_force(*problem))


@pytest.mark.parametrize("medium", ["shared", "spatial"])
@pytest.mark.parametrize("seed", range(6))
def test_marginal_is_the_networks_utility_less_that_with_the_user_asleep(seed, medium):
    settings = {"traffic": "packets", "objective": "ee", "reward": "marginal", "arrival_probability": 0.7}
    net = networks(4, seed, **random_settings(seed) | settings, medium=medium)
    before, users = copy.deepcopy(net), net.scenario.users
    (channel, *rest), slot = random_step(net, np.random.default_rng(seed))
    for n in range(users):
        asleep = step(copy.deepcopy(before), np.where(np.arange(users) == n, -1, channel), *rest)
        assert rewards(slot)[:, n] == pytest.approx((slot.earned - asleep.earned).sum(axis=1))


def test_a_sampled_packets_expected_utility_is_its_mean():
    net = needing([0.03], 20_000, knowledge="sampled", arrival_probability=1, slots=1)
    expected = net.model.objective.expected_link_utility(np.array([8.0]), np.array([[0.03]])).item()
    assert step(net, 0, 0).earned.mean() == pytest.approx(expected, abs=0.015)


@pytest.mark.lengthy
def test_the_oracle_and_random_stay_near_their_known_values():
    assert trace("random", "traffic-16", 200)["yardstick_utility"].mean() * 16 == pytest.approx(
        3.20, abs=0.06
    )
    assert evaluate("random", "traffic-16", 200).score == pytest.approx(0.20, abs=0.04)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"utility": [[1]]}, "needs a radio"),
        ({"objective": "goodput"}, "packet_price_j"),
        ({"burst_slots": 0.5}, "Raise burst_slots"),
        ({"burst_slots": 3, "arrival_probability": 0.8}, "Raise burst_slots"),
        ({"burst_slots": 3, "arrival_probability": 1}, "set it to 0"),
        ({"deadline_slots": 0}, "from 1 to"),
    ],
)
def test_senseless_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make_scenario("traffic-16", **settings)


def test_a_schedule_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="with deadlines of 10000"):
        evaluate("random", "traffic-16", 1, slots=10_000, deadline_slots=10_000)


def test_an_episode_that_is_short_beside_the_deadline_warns():
    with pytest.warns(ScenarioWarning, match="too short.*Set slots to 256 or more"):
        make_scenario("traffic-16", deadline_slots=64)
    with warnings.catch_warnings(action="error"):
        make_scenario("traffic-16", deadline_slots=64, slots=256)


@pytest.mark.parametrize(("probability", "burst"), [(0.8, 4), (0.9, 9), (0.95, 19), (0.6, 1.5), (0.5, 1)])
def test_a_burst_length_on_its_limit_is_accepted_and_gives_the_stated_load(probability, burst):
    settings = {"task": "traffic-16", "arrival_probability": probability, "drift": False}
    arrived = trace("random", episodes=4, burst_slots=burst, **settings)["arrived"]
    assert arrived.mean() == pytest.approx(probability, abs=0.02)
    with pytest.raises(InputError, match="Raise burst_slots"):
        make_scenario(burst_slots=burst - 1e-3, **settings)
