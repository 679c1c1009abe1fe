"""Each fast path against a plain way to the same numbers."""

import copy

import numpy as np
import pytest
import reference
from helpers import OPEN_MODELS, networks, open_settings, random_step, random_timers
from scipy import special
from scipy.optimize import linear_sum_assignment

from eeca_gym import make_scenario
from eeca_gym._internal.randomness import episode_keys
from eeca_gym.oracles.hindsight import cheapest_matching
from eeca_gym.radio.drift import DriftingTaps
from eeca_gym.radio.episode_gains import EpisodeGains
from eeca_gym.radio.fading import tap_powers
from eeca_gym.radio.special import cos_sin_of_turns, scaled_exp1
from eeca_gym.simulation import rewards as replays
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import rewards

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")


def test_the_circle_is_numpys():
    turns = np.r_[np.linspace(-3, 3, 601), np.random.default_rng(0).uniform(-1, 1, 1000)]
    found = np.array([complex(*cos_sin_of_turns(each)) for each in turns])
    assert np.abs(found - np.exp(2j * np.pi * turns)).max() < 4e-15


def test_the_exponential_integral_is_scipys():
    x = np.exp(np.r_[np.random.default_rng(0).uniform(-80, 6.5, 5000), -64, 6])
    np.testing.assert_allclose(scaled_exp1(x), np.exp(x) * special.exp1(x), rtol=2e-11)
    assert scaled_exp1(np.array([1e9])) == pytest.approx(1 / (1e9 + 1), rel=1e-12)


@pytest.mark.parametrize(("count", "users", "taps"), [(1, 1, 1), (5, 7, 9)])
def test_turning_phasors_follow_clarkes_formula(count, users, taps):
    scenario, keys = make_scenario(users=users, drift=True, speed_kmh=90), episode_keys(3, np.arange(count))
    drifting = DriftingTaps(scenario, keys, taps)
    for slot in range(70):
        found = np.tensordot([1, 1j], drifting.next_slot(), 1)
        np.testing.assert_allclose(found, reference.drifting_taps(scenario, keys, taps, slot), atol=1e-12)


def test_a_drifting_delay_line_is_the_transform_of_its_taps():
    net, (delays_s, powers) = networks(2, task="drift-16"), tap_powers("etu")
    for _ in range(20):
        net.world.advance()
    taps = reference.drifting_taps(net.scenario, net.world.keys, len(powers), 20) * np.sqrt(powers)
    response = taps @ np.exp(-2j * np.pi * np.outer(delays_s, np.arange(16) * net.scenario.bandwidth_hz))
    np.testing.assert_allclose(
        net.world.links.gain / net.world.links.mean_gain[..., None], abs(response) ** 2
    )


@pytest.mark.parametrize("task", ["realistic-16", "drift-16", "unknown-16", "spatial-12", "traffic-16"])
def test_a_large_batch_with_unrolled_loops_plays_exactly_as_a_small_one(task, monkeypatch):
    monkeypatch.setattr("eeca_gym._internal.short_rows._WORK_BEFORE_COMPILING", 0)
    scenario, rng = make_scenario(task, reward="difference"), np.random.default_rng(0)
    large, small = Networks(scenario, 0, np.arange(350)), Networks(scenario, 0, np.arange(348, 350))
    for _ in range(10):
        action, slot = random_step(large, rng)
        alone = small.step(Decision(*(part[-2:] for part in action)))
        assert np.array_equal(large.observe()[-2:], small.observe())
        assert np.array_equal(rewards(slot)[-2:], rewards(alone))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("models", [{}, {"users": 70, "slots": 2}, *OPEN_MODELS], ids=str)
def test_replays_equal_playing_the_slot_again_without_each_user(models, seed, monkeypatch):
    monkeypatch.setattr(replays, "_MOST_REPLAYED_USERS", 20)
    net, rng = networks(3, seed, **open_settings(seed, models)), np.random.default_rng(seed)
    while not net.finished:
        before = copy.deepcopy(net)
        if net.world.slot % 2:
            slot = net.step(action := random_timers(net, rng))
        else:
            parts, slot = random_step(net, rng)
            action = Decision(*parts)
        displaced, marginal = slot.earned - replays.difference_rewards(slot), replays.marginal_utility(slot)
        for user in range(min(net.scenario.users, 8)):
            silent = np.broadcast_to(np.arange(net.scenario.users) == user, slot.absent.shape)
            instead = copy.deepcopy(before).step(action.silenced(silent))
            gained, sent = instead.earned - slot.earned, np.isin(slot.outcome[:, user], (1, 3))
            rivals = instead.channel == slot.channel[:, user, None]
            assert displaced[:, user] == pytest.approx(sent * (gained * rivals).sum(axis=1))
            assert marginal[:, user] == pytest.approx(-gained.sum(axis=1))


@pytest.mark.parametrize("seed", range(30))
def test_the_sparse_matching_costs_what_scipys_does(seed):
    rng = np.random.default_rng(seed)
    count, spare = rng.integers(1, 60), rng.integers(0, 9)
    costs = rng.normal(size=(count, count + spare)).round(seed % 3 * 4)
    linked = (rng.random(costs.shape) < 0.2) | np.eye(*costs.shape, dtype=bool)[:, ::-1]
    found = cheapest_matching(*np.nonzero(linked), costs[linked])
    costs[~linked] = np.inf
    assert len(set(found)) == count
    assert costs[np.arange(count), found].sum() == pytest.approx(costs[linear_sum_assignment(costs)].sum())


@pytest.mark.parametrize("users", [1, 6])
def test_stored_gains_come_back_exactly_whichever_transmitters_are_alike(users):
    rng = np.random.default_rng(0)
    distinct = rng.random((20, 3, users, users, 2))
    gains = np.array([network[:, :, np.sort(rng.integers(users, size=users))] for network in distinct])
    gains[::2, -1, -1, -1, -1] += 1  # This one number sets a transmitter apart from the one before it.
    stored = EpisodeGains(20, 3, users, 2)
    for network in gains:
        stored.add_network(network)
    for slot in range(3):
        assert np.array_equal(stored.in_slot(slot), gains[:, slot].swapaxes(1, 2).reshape(-1, users, 2))
