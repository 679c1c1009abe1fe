import copy

import numpy as np
import pytest
import reference
from helpers import networks, random_settings, random_step, step, with_utility
from hypothesis import given
from hypothesis import strategies as st
from reference import COLLIDED, DEFERRED, SILENT, WON

from eeca_gym.oracles.choice import oracle_for
from eeca_gym.simulation.mac.tones import tone_times
from eeca_gym.simulation.observations import observation_space, state_space
from eeca_gym.simulation.rewards import rewards

MANY = 20_000


def test_the_earliest_tone_wins_each_channel():
    slot = step(networks(users=4, channels=3), [0, 0, 1, -1], [0.6, 0.2, 1.0, 0.0])
    assert slot.outcome[0].tolist() == [DEFERRED, WON, WON, SILENT]
    assert slot.onset[0].tolist() == [0.2, 1.0, np.inf]


def test_deferring_to_any_channel_heeds_early_tones_only():
    net = networks(users=3, channels=3)
    assert step(net, [0, 1, 2], [0.3, 0.5, 1], [1, 1, 0]).outcome[0].tolist() == [WON, DEFERRED, WON]
    assert step(net, [0, 1, 2], 1.0, True).outcome[0].tolist() == [WON, WON, WON]


def test_ideal_ties_are_fair_and_never_collide():
    outcome = step(networks(MANY, users=4, channels=1), 0, 0.5).outcome
    assert ((outcome == WON).sum(axis=1) == 1).all()
    assert (outcome == WON).mean(axis=0) == pytest.approx([0.25] * 4, abs=0.012)


def test_minislot_success_has_its_closed_form():
    users, minislots = 5, 8
    backoff = np.random.default_rng(0).random((MANY, users))
    slot = step(networks(MANY, users=users, channels=1, minislots=minislots), 0, backoff)
    expected = users / minislots * sum((later / minislots) ** (users - 1) for later in range(minislots))
    assert (slot.outcome == WON).any(axis=1).mean() == pytest.approx(expected, abs=0.012)


def test_a_missed_tone_causes_a_collision():
    outcome = step(networks(MANY, users=2, channels=1, miss_probability=0.3), 0, [0.1, 0.9]).outcome
    assert (outcome == COLLIDED).mean(axis=0) == pytest.approx([0.3, 0.3], abs=0.012)


def test_false_alarms_stop_a_user_in_proportion_to_its_wait():
    net = networks(MANY, users=1, channels=3, false_alarm_probability=0.4)
    assert (step(net, 0, 0.5).outcome == WON).mean() == pytest.approx(0.8, abs=0.012)
    assert (step(net, 0, 0.5, True).outcome == WON).mean() == pytest.approx(0.8**3, abs=0.012)


@pytest.mark.parametrize(
    ("state", "settings"),
    [
        ("absent", {"leave_probability": 0.1, "join_probability": 0.3}),
        ("outside", {"outside_start_probability": 0.1, "outside_stop_probability": 0.3}),
    ],
)
def test_churn_and_the_outside_network_are_steady_markov_chains(state, settings):
    net = networks(MANY, users=1, channels=1, **settings)
    before = getattr(net.world, state)
    slot = step(net, 0, 0.0)
    after = getattr(net.world, state)
    assert [before.mean(), after.mean()] == pytest.approx([0.25, 0.25], abs=0.012)
    assert [after[~before].mean(), after[before].mean()] == pytest.approx([0.1, 0.7], abs=0.02)
    assert ((slot.outcome == WON) == ~before).all()
    assert ((slot.energy_j == 0) == (before & (state == "absent"))).all()


def test_bits_and_joules_worked_by_hand():
    # Noise is 1e-12 W and the target SNR is 3, so these gains need 30 mW, 10 mW and 3 W.
    radio = {"noise_dbm_hz": -150, "bandwidth_hz": 1e6, "target_rate": 2, "units": "linear"}
    costs = {"contention_fraction": 0.2, "sensing_power_w": 0.002, "minislots": 4, "reward": "gee"}
    gains = np.repeat([[1e-10], [3e-10], [3e-10], [1e-12]], 3, axis=1)
    slot = step(networks(gains=gains, **radio, **costs), [0, 1, 1, 2], [0.9, 0.3, 0.4, 0.0])
    assert slot.outcome[0].tolist() == [WON, COLLIDED, COLLIDED, WON]
    assert slot.bits[0] == pytest.approx([1600, 0, 0, 0])
    assert slot.energy_j[0] == pytest.approx([36e-6, 20e-6, 20e-6, 12e-6])
    best_bit_per_j = 2e6 / 0.01
    assert slot.earned[0] == pytest.approx([1600 / 36e-6 / best_bit_per_j, 0, 0, 0])
    assert rewards(slot)[0] == pytest.approx([1600 / 88e-6 / best_bit_per_j] * 4)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"reward": "individual"}, [0.5, 0, 0, 0.3]),
        ({"reward": "team"}, [0.2] * 4),
        ({"reward": "difference"}, [0.5 - 0.8, 0, 0, 0.3]),
        ({"reward": "difference", "minislots": 4}, [-0.8, -0.5, 0, 0.3]),
        ({"reward": "marginal"}, [0.5 - 0.8, 0, 0, 0.3]),
    ],
)
def test_rewards_worked_by_hand(settings, expected):
    net = with_utility([[0.5, 0], [0.8, 0], [0.9, 0], [0, 0.3]], **settings)
    assert rewards(step(net, [0, 0, 0, 1], [0.1, 0.2, 0.7, 0.5]))[0] == pytest.approx(expected)


def test_only_marginal_charges_an_early_tone_for_those_who_defer_on_other_channels():
    def reward(name):
        net = with_utility(np.diag([0.2, 0.9, 0.6]), reward=name)
        return rewards(step(net, [0, 1, 2], [0.1, 1, 1], True))[0]

    assert reward("difference") == pytest.approx([0.2, 0, 0])
    assert reward("marginal") == pytest.approx([0.2 - 1.5, 0, 0])


@st.composite
def slots(draw):
    """A network with any impairments, and one action for each user. Ties in time are common."""
    users, channels = draw(st.integers(1, 6)), draw(st.integers(1, 4))
    chance = st.sampled_from([0, 0, 0.3])
    impairments = (
        "miss_probability",
        "false_alarm_probability",
        "leave_probability",
        "outside_start_probability",
    )
    settings = {name: draw(chance) for name in impairments} | {
        "minislots": draw(st.sampled_from([0, 0, 1, 4]))
    }
    net = networks(1, draw(st.integers(0, 99)), users=users, channels=channels, reward="marginal", **settings)
    parts = st.integers(-1, channels - 1), st.integers(0, 16).map(lambda n: n / 16), st.booleans()
    return net, [np.array(draw(st.lists(part, min_size=users, max_size=users))) for part in parts]


@given(slots())
def test_the_mediums_invariants(case):
    net, (channel, backoff, defer_any) = case
    s, absent, outside, best = (
        net.scenario,
        net.world.absent[0],
        net.world.outside[0],
        oracle_for(net).plan().utility.sum(),
    )
    slot = step(net, channel, backoff, defer_any)
    outcome, start = slot.outcome[0], tone_times(slot.backoff[0], slot.scenario.minislots)
    held = channel[outcome == WON]
    assert len(set(held)) == len(held) and not outside[held].any()
    assert ((outcome == SILENT) == (absent | (channel < 0))).all()
    assert (slot.earned[0][outcome != WON] == 0).all() and slot.earned.sum() <= best + 1e-12
    assert s.minislots or s.miss_probability or COLLIDED not in outcome
    if not s.sensing_errors:
        for user in np.flatnonzero((outcome != SILENT) & ~defer_any & ~outside[channel]):
            assert slot.onset[0, channel[user]] <= start[user]  # it sent, or gave way to a tone no later


@given(slots())
def test_marginal_is_the_networks_utility_less_that_without_the_user(case):
    net, (channel, backoff, defer_any) = case
    without = [
        step(copy.deepcopy(net), np.where(alone, -1, channel), backoff, defer_any).earned.sum()
        for alone in np.eye(len(channel), dtype=bool)
    ]
    slot = step(net, channel, backoff, defer_any)
    assert rewards(slot)[0] == pytest.approx(slot.earned.sum() - np.array(without))


@pytest.mark.parametrize("seed", range(60))
def test_the_step_matches_the_plain_reference(seed):
    net, rng = networks(3, seed, **random_settings(seed)), np.random.default_rng(seed)
    scenario, world = net.scenario, net.world
    history = {index: [] for index in np.ndindex(world.absent.shape)}
    while not net.finished:
        time, outside, absent, utility = world.slot, world.outside, world.absent, world.links.utility
        (channel, backoff, defer_any), slot = random_step(net, rng)
        channel = np.where(absent, -1, channel)
        observations = net.observe()
        for b, key in enumerate(world.keys):
            outcome, heard = reference.medium(
                scenario, key, time, outside[b], channel[b], backoff[b], defer_any[b]
            )
            assert slot.outcome[b].tolist() == outcome
            assert np.broadcast_to(slot.heard[b], utility[b].shape).tolist() == heard
            for n in range(scenario.users):
                history[b, n].append((channel[b, n], backoff[b, n], outcome[n], np.array(heard[n])))
                own = world.links.utility[b, n], utility[b, n], world.links.gain[b, n], not world.absent[b, n]
                expected = reference.observation(scenario, *own, history[b, n])
                np.testing.assert_allclose(observations[b, n], expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_invariants_hold_in_random_scenarios(seed):
    net, rng = networks(4, seed, **random_settings(seed)), np.random.default_rng(seed)
    s = net.scenario
    while not net.finished:
        best = oracle_for(net).plan().utility.sum(axis=1)
        _, slot = random_step(net, rng)
        assert (slot.earned.sum(axis=1) <= best + 1e-12).all()
        assert np.isfinite(rewards(slot)).all()
        for b, assignment in enumerate(slot.assignment):
            held = assignment[assignment >= 0]
            assert len(set(held)) == len(held)
            sent = [
                slot.links.power[b, n, k]
                for n, k in enumerate(slot.channel[b])
                if slot.outcome[b, n] in (WON, COLLIDED)
            ]
            watts = sum(p for p in sent if p <= s.max_power_w) * (1 - s.contention_fraction)
            watts += (~slot.absent[b]).sum() * (s.circuit_power_w + s.sensing_power_w)
            assert slot.energy_j[b].sum() == pytest.approx(watts * s.slot_s)
        assert all(row in observation_space(s) for row in net.observe().reshape(4 * s.users, -1))
        assert all(row in state_space(s) for row in net.state())
