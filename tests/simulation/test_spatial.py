import itertools

import numpy as np
import pytest
import reference
from helpers import networks, random_settings, random_timers, running, step
from reference import COLLIDED, DEFERRED, SILENT, WON
from scipy import stats

from eeca_gym import InputError, evaluate, make_scenario, split_observation
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.oracles.sender_search import search_sender_sets
from eeca_gym.oracles.spatial import earned_together, reuse_problems
from eeca_gym.radio.power import noise_power_w
from eeca_gym.simulation.rewards import rewards
from eeca_gym.simulation.view import View

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
SNR, MAX_W, CIRCUIT_W = 15, 0.1, 1e-3


def placed(transmitters, receivers, count=1, **settings):
    """Networks on one channel without fading, with transmitters and receivers at these points x + iy."""
    positions = np.array([transmitters, receivers], complex).T.copy().view(float)
    return networks(count, task="spatial-12", positions=positions, channels=1, fading="none", **settings)


def gain(distance_m):
    return (299_792_458 / 2e9 / 4 / np.pi) ** 2 / distance_m**3


def test_two_links_in_closed_form():
    net = placed([0, 500], [100, 420], reward="difference")
    noise = noise_power_w(net.scenario)
    alone = SNR * noise / gain(np.array([100, 80]))
    coupling = SNR * gain(np.array([400, 420])) / gain(np.array([100, 80]))
    expected = (alone + coupling * alone[::-1]) / (1 - coupling.prod())
    slot, view = step(net, 0, [0.1, 0.6]), View(net)
    utility, undisturbed = (CIRCUIT_W / (power + CIRCUIT_W) for power in (expected, alone))
    assert slot.transmit_power_w[0] == pytest.approx(expected) and view.power_w == pytest.approx(expected)
    assert slot.earned[0] == pytest.approx(utility)
    assert view.noise_rise[:, 0] == pytest.approx(1 + expected[::-1] * gain(np.array([400, 420])) / noise)
    assert view.onset[:, 0].tolist() == [1 / 16, 9 / 16]  # each hears itself alone
    assert split_observation(view.observation, net.scenario)["interfered_utility"][:, 0] == pytest.approx(
        utility
    )
    assert rewards(slot)[0] == pytest.approx(utility - (undisturbed - utility)[::-1])


def test_a_hidden_terminal_ruins_a_link_that_a_neighbour_would_have_spared():
    hidden = step(placed([0, 260], [150, 400]), 0, [0.1, 0.6])
    assert hidden.outcome[0].tolist() == [COLLIDED, WON] and hidden.earned[0, 0] == 0
    assert hidden.transmit_power_w[0, 0] == MAX_W and hidden.earned[0, 1] < 0.05
    assert step(placed([0, 240], [150, 380]), 0, [0.1, 0.6]).outcome[0].tolist() == [WON, DEFERRED]


def test_three_links_in_a_line_send_in_two_one_and_two_thirds_of_slots():
    net = placed([0, 200, 400], [10j, 200 + 10j, 400 + 10j], 6000, minislots=0)
    slot = step(net, 0, np.random.default_rng(0).random((6000, 3)))
    assert (slot.outcome == WON).mean(axis=0) == pytest.approx([2 / 3, 1 / 3, 2 / 3], abs=0.02)


def test_places_and_fades_have_their_distributions():
    links = networks(200, task="spatial-12").world.links
    transmitters, receivers = links.positions.view(complex).transpose(2, 0, 1)
    offsets = (receivers - transmitters).ravel()
    fades = links.cross_gain / gain(np.abs(transmitters[:, :, None] - receivers[:, None]))[..., None]
    shares = (
        *(transmitters.real / 700, transmitters.imag / 700, np.exp(-fades)),
        *((np.abs(offsets) ** 2 - 50**2) / (150**2 - 50**2), np.angle(offsets) / 2 / np.pi + 0.5),
    )
    assert min(stats.kstest(share.ravel(), "uniform").pvalue for share in shares) > 0.005
    assert np.abs(np.corrcoef(fades[:, :4, :4].reshape(200, -1).T) - np.eye(48)).max() < 0.35


def small(seed, **settings):
    fixed = {"objective": ["ee", "gee", "goodput"][seed % 3], "area_m": 500}
    return networks(2, seed, "spatial-12", **random_settings(seed) | fixed | settings)


@pytest.mark.parametrize("seed", range(30))
def test_the_step_matches_the_plain_reference(seed):
    net, rng = small(seed), np.random.default_rng(seed)
    world, s = net.world, net.scenario
    while not net.finished:
        action, outside, number = random_timers(net, rng), world.outside, world.slot
        slot = net.step(action)
        for b, key in enumerate(world.keys):
            timers = running(action.backoff[b], slot.absent[b]), action.defer_any[b]
            hears = np.abs(np.subtract.outer(*[slot.links.positions.view(complex)[b, :, 0]] * 2)) <= 250
            taken, heard = reference.contention(s, key, number, outside[b], *timers, hears)
            needed = reference.needed_powers(s, slot.links.cross_gain[b], taken, outside[b])
            assert (slot.heard[b] == heard).all()
            for n in range(s.users):
                waited = DEFERRED if timers[0][n] else SILENT
                assert slot.outcome[b, n] == (
                    (WON, COLLIDED)[needed[n] > s.max_power_w] if n in taken else waited
                )
                assert slot.transmit_power_w[b, n] == pytest.approx(min(needed.get(n, 0), s.max_power_w))


@pytest.mark.parametrize("seed", range(24))
def test_the_exact_oracle_equals_brute_force_over_all_choices_feasible_or_not(seed):
    users, channels = [(5, 2), (4, 3), (6, 1), (1, 2)][seed % 4]
    net = small(seed, users=users, channels=channels)
    world, best = net.world, np.zeros(2)
    for choice in itertools.product(range(-1, channels), repeat=users):
        allowed = ~world.unavailable[:, range(users), choice]
        best = np.maximum(best, earned_together(net.world, np.where(allowed, choice, -1)).sum(1))
    assert oracle_for(net).plan().utility.sum(axis=1) == pytest.approx(best)


@pytest.mark.parametrize("settings", [{}, {"objective": "gee"}, {"leave_probability": 0.05, "channels": 2}])
def test_the_search_comes_close_to_the_exact_oracle(settings):
    net = networks(30, task="spatial-12", **settings)
    found = np.array([search_sender_sets(problem, 1200) for problem in reuse_problems(net.world)])
    share = earned_together(net.world, found).sum(1) / oracle_for(net).plan().utility.sum(1)
    assert share.max() <= 1 + 1e-12 and share.mean() > 0.998


def test_the_oracle_and_random_stay_near_their_known_values():
    assert oracle_for(networks(400, task="spatial-12")).plan().utility.sum(1).mean() == pytest.approx(
        8.86, abs=0.2
    )
    assert evaluate("random", "spatial-12", 400).score == pytest.approx(0.34, abs=0.02)


@pytest.mark.parametrize("given", [{"gains": [[1e-9]], "units": "linear"}, {"utility": [[1]]}])
def test_a_matrix_cannot_describe_interference(given):
    with pytest.raises(InputError, match="every transmitter to every receiver"):
        make_scenario("spatial-12", **given)
