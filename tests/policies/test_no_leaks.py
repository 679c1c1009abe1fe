"""Nothing that a radio could not know reaches its view, its observation or any protocol's action."""

import copy
from functools import partial

import numpy as np
import pytest
from helpers import (
    OPEN_MODELS,
    POWER_RULES,
    known_to_user_0,
    open_settings,
    random_step,
    settings_needed_by,
    step,
)

from eeca_gym import evaluate, make_scenario
from eeca_gym._internal import randomness
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.policies.catalogue import POLICIES
from eeca_gym.policies.specs import population
from eeca_gym.radio.drift import DriftingTaps
from eeca_gym.simulation.addons.battery import HARVEST_STREAM
from eeca_gym.simulation.network import Networks

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
DISTRIBUTED = [name for name, policy in POLICIES.items() if not issubclass(policy, CentralPolicy)]
_UNIFORM, _NEXT_TAPS = randomness.uniform, DriftingTaps.next_slot


def history(monkeypatch, task, act, altered=None, **settings):
    """What user 0 knows before each slot, and what everyone observes. `altered` changes some random draws."""

    def uniform(keys, stream, slot, *shape):
        draws = _UNIFORM(keys, stream, slot, *shape)
        if altered:
            altered(draws, stream, slot)
        return draws

    def next_taps(self):  # a slot of drift has no draws of its own
        taps = _NEXT_TAPS(self)
        if altered:
            altered(taps[0], randomness.FADING, 0)
        return taps

    monkeypatch.setattr(randomness, "uniform", uniform)
    monkeypatch.setattr(DriftingTaps, "next_slot", next_taps)
    net = Networks(make_scenario(task, slots=12, user_ids=True, **settings), 0, np.arange(3))
    known, rng, truth = [], np.random.default_rng(0), []
    while not net.finished:
        known.append(known_to_user_0(net))
        truth.append([net.world.links.gain, net.traffic.packets])
        act(net, rng)
    return known, truth


def same(first, second):
    try:
        np.testing.assert_equal(first, second)
    except AssertionError:
        return False
    return True


def only_user_0(net, rng):
    """It uses channel 0, and the others sleep."""
    step(net, np.where(np.arange(net.scenario.users) == 0, 0, -1), 0.5)


def flip(stream_altered, where, draws, stream, slot, first_slot=0):
    # An add-on's draws have the number of its hook in the high bits of `slot`.
    if stream == stream_altered and slot % 2**32 >= first_slot:
        draws[where] = 1 - draws[where]


@pytest.mark.parametrize(
    ("task", "stream", "where"),
    [
        ("unknown-16", randomness.FADING, np.s_[:, :, 1:]),  # the means of channels that it has not tried
        ("unknown-16", randomness.BLOCK_FADING, np.s_[:, :, 1:]),
        ("unknown-16", randomness.DISTANCE, np.s_[:, 1:]),
        ("power-12", randomness.POSITIONS, np.s_[:, :, 1:]),
        ("traffic-16", randomness.ARRIVALS, np.s_[:, 1:]),  # the others' queues
        ("traffic-16", randomness.FADING, np.s_[:, 1:]),
        ("spatial-12", randomness.POSITIONS, np.s_[:, :, 1:]),  # where silent users are
    ],
)
def test_what_it_has_not_met_does_not_reach_a_radio(monkeypatch, task, stream, where):
    known, truth = history(monkeypatch, task, only_user_0)
    also_known, other_truth = history(monkeypatch, task, only_user_0, partial(flip, stream, where))
    assert same(known, also_known) and not same(truth, other_truth)


@pytest.mark.parametrize("medium", ["shared", "spatial"])
def test_before_its_first_sample_a_radio_knows_neither_its_distance_nor_its_fades(monkeypatch, medium):
    def other_links(draws, stream, slot):
        if stream != randomness.GUESSES and stream < randomness.POLICY:
            draws[:] = 1 - draws

    runs = [
        history(monkeypatch, "unknown-16", only_user_0, each, medium=medium) for each in (None, other_links)
    ]
    (known, _), (also_known, _) = runs
    assert same(known[0], also_known[0]) and not same(known[1], also_known[1])


@pytest.mark.parametrize(
    ("task", "settings", "stream", "first_known"),
    [
        ("unknown-16", {}, randomness.BLOCK_FADING, 7),  # even the coming slot's fade is unknown
        (
            "unknown-16",
            {"medium": "spatial", "traffic": "packets", "arrival_probability": 1},
            randomness.BLOCK_FADING,
            7,
        ),
        ("traffic-16", {"arrival_probability": 0.5}, randomness.ARRIVALS, 6),
        ("queues-12", {"objective": "age"}, randomness.ARRIVALS, 6),
        ("harvest-16", {"harvest_probability": 0.5, "fairness_alpha": 1}, HARVEST_STREAM, 6),
    ],
)
def test_the_future_does_not_reach_a_radio(monkeypatch, task, settings, stream, first_known):
    def act(net, rng):
        (only_user_0 if net.world.slot == 6 else random_step)(net, rng)

    known, _ = history(monkeypatch, task, act, **settings)
    also_known, _ = history(monkeypatch, task, act, partial(flip, stream, np.s_[:], first_slot=6), **settings)
    assert same(known[:first_known], also_known[:first_known])
    assert not same(known[first_known], also_known[first_known])


def test_a_sleeper_learns_nothing_of_what_the_others_do(monkeypatch):
    def others_on(channel, net, rng):
        step(net, np.where(np.arange(12) == 0, -1, channel), 0.5)

    runs = [history(monkeypatch, "spatial-12", partial(others_on, k), traffic="packets") for k in (0, 1)]
    assert same(runs[0][0], runs[1][0])


@pytest.mark.parametrize("models", [{}, *OPEN_MODELS], ids=str)
@pytest.mark.parametrize("policy", DISTRIBUTED)
def test_a_protocol_acts_the_same_for_one_user_alone_as_for_all_at_once(policy, models):
    """So it mixes no rows. This also runs every protocol on every model, under impairments."""
    settings = open_settings(DISTRIBUTED.index(policy), models) | {
        "slots": 24,
        "users": 4,
    }
    settings |= settings_needed_by(policy)
    if policy == "ppo-ids":
        settings |= {"traffic": "packets", "objective": "ee"}
    net = Networks(make_scenario(**settings), 0, np.arange(3))
    policy += {"ppo-timers": ":task=drift-16", "ppo-ids": ":task=traffic-16"}.get(policy, "")
    together, apart = population(policy, net.scenario), population(policy, net.scenario, np.array([1]))
    while not net.finished:
        action = together.act(net)
        alone = apart.act(copy.copy(net))
        np.testing.assert_equal(action.of_users(1), alone.of_users(1))
        net.step(action)


@pytest.mark.parametrize(
    "policy", [name for name in DISTRIBUTED if "ppo" not in name and name not in POWER_RULES]
)
def test_every_protocol_sleeps_while_it_has_nothing_to_send(policy):
    settings = {
        "slots": 24,
        "arrival_probability": 0,
    } | settings_needed_by(policy)
    assert sum(evaluate(policy, "traffic-16", 2, **settings).user_utility) == 0
