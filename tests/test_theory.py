import itertools
import math

import numpy as np
import pytest
from helpers import networks
from scipy import sparse

from eeca_gym import solve, theory
from eeca_gym.radio.power import noise_power_w


def world(count, users, **settings):
    return networks(count, users=users, channels=users, **settings).world


def test_good_channel_counts():
    assert [theory.good_channel_count(n) for n in (1, 2, 10, 16, 1000)] == [1, 2, 6, 7, 18]
    assert theory.good_channel_count(100, channels=4) == 4


@pytest.mark.parametrize("objective", ["ee", "goodput"])
def test_theorem_1_targets_leave_m_ln_n_usable_channels(objective):
    # The power is low enough for the limit, not the cap, to set every target.
    settings = {"rate_rule": "theorem-1", "max_power_w": 1e-6, "goodput_fraction": 1 - 1e-9}
    usable = (world(200, 40, objective=objective, **settings).links.utility > 0).sum(axis=2)
    assert usable.mean() == pytest.approx(2.5 * math.log(40), rel=0.01)


def test_the_limits_worked_by_hand():
    share = 2.5 * math.log(50) / 50
    assert theory.goodput_limit(2.0, 50) == pytest.approx(1 - share**2)
    assert theory.rate_limit(2.0, 50) == pytest.approx(math.log2(1 - 2 * math.log(share)))


def test_the_quantile_threshold_keeps_m_ln_n_channels():
    w = world(200, 40)
    good = w.links.gain >= w.links.mean_gain[..., None] * theory.gain_threshold(40)
    assert good.sum(axis=2).mean() == pytest.approx(2.5 * math.log(40), rel=0.01)


@pytest.mark.parametrize("m", [1.1, 1.3, 1.6])
def test_the_erdos_renyi_probability(m):
    users, rng = 300, np.random.default_rng(0)
    p = m * math.log(users) / users
    graphs = (sparse.csr_array(rng.random((users, users)) < p) for _ in range(500))
    perfect = [(sparse.csgraph.maximum_bipartite_matching(graph) >= 0).all() for graph in graphs]
    assert np.mean(perfect) == pytest.approx(theory.perfect_matching_probability(users, p), abs=0.06)


@pytest.mark.parametrize("users", [1, 2, 3])
def test_the_worst_case_bound_is_reached_over_all_small_graphs(users):
    graphs = (np.reshape(bits, (users, users)) for bits in itertools.product([0, 1], repeat=users**2))
    worst = max(s.slots for s in (solve(graph, "matching") for graph in graphs) if s.converged)
    assert worst == theory.worst_case_iterations(users)


@pytest.mark.parametrize("users", [20, 100, 400])
def test_the_iteration_bounds_on_random_graphs(users):
    p, rng = 2.5 * math.log(users) / users, np.random.default_rng(0)
    solutions = [solve(rng.random((users, users)) < p, "matching") for _ in range(40)]
    worst = max(solution.slots for solution in solutions if solution.converged)
    assert worst <= theory.typical_iteration_bound(users, p) < theory.worst_case_iterations(users)


@pytest.mark.parametrize(("objective", "circuit"), [("gee", None), ("ee", 0.01)])
def test_ranked_utilities_and_the_optimality_bounds(objective, circuit):
    ratios, bounds = [], []
    for users, count in ((20, 300), (200, 10)):
        w = world(count, users, objective=objective, min_distance_m=400, max_distance_m=400)
        power = 255 * noise_power_w(w.scenario) / w.links.mean_gain[0, 0]
        ranked = -np.sort(-w.links.utility, axis=2).mean(axis=(0, 1))
        for rank in (1, 8, users - 2):
            expected = theory.expected_ranked_utility(power, users, rank, circuit)
            assert ranked[rank - 1] == pytest.approx(expected, abs=0.01)
        matched, best = (
            sum(solve(u, method).total for u in w.links.utility) for method in ("fast-matching", "hungarian")
        )
        ratios.append(matched / best)
        bounds.append(
            theory.ee_ratio_bound(power, circuit, users) if circuit else theory.gee_ratio_bound(power, users)
        )
    assert bounds[0] < bounds[1] < ratios[1] <= 1
    assert bounds[0] < ratios[0] < ratios[1]
