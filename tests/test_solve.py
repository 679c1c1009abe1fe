import json

import numpy as np
import pytest
from helpers import PROTOCOLS, random_matrix
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from eeca_gym import InputError, solve


@pytest.mark.parametrize("seed", range(60))
def test_graph_matching_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    users = rng.integers(1, 25)
    graph = rng.random((users, users if seed % 2 else rng.integers(1, 25))) < rng.uniform(0.05, 0.4)
    largest = (sparse.csgraph.maximum_bipartite_matching(sparse.csr_array(graph)) >= 0).sum()
    solution = solve(graph, "matching")
    held = solution.assignment[solution.assignment >= 0]
    assert solution.total == len(set(held)) == len(held) == largest
    assert solution.converged == (largest == min(graph.shape))
    assert solution.converged or "No perfect matching" in solution.message
    assert solution.slots == solution.claims.sum()  # the lemma T = sum of h


@pytest.mark.parametrize("method", ["auction", "sensing-auction", "sensing-auction:scaling=4"])
def test_the_guarantee_holds_at_a_fine_epsilon_in_any_units(method):
    for seed in range(200):
        matrix = random_matrix(seed) * 1e7
        best = matrix[linear_sum_assignment(matrix, maximize=True)].sum()
        assert solve(matrix, method, epsilon=1e3, seed=seed).total >= best - len(matrix) * 1e3


@pytest.mark.parametrize("shape", [(6, 6), (4, 7), (7, 4)])
@pytest.mark.parametrize("minimize", [False, True])
def test_costs_and_negative_entries_give_scipys_optimum(shape, minimize):
    matrix = np.random.default_rng(1).integers(-20, 20, shape)
    best = matrix[linear_sum_assignment(matrix, maximize=not minimize)].sum()
    assert solve(matrix, minimize=minimize).total == best


@pytest.mark.parametrize("method", ["auction", "sensing-auction"])
def test_the_published_optimum_of_assign100(cli, data, method):
    assert (
        json.loads(cli("solve", data / "assign100.txt", method, "--minimize", "--json").out)["total"] == 305
    )


@pytest.mark.parametrize("method", [*PROTOCOLS, "matching", "random"])
def test_the_slot_limit_ends_a_run(method):
    solution = solve(np.ones((30, 30)), method, max_slots=2)
    assert (solution.slots, solution.converged) == (2, False)


@pytest.mark.parametrize("method", [*PROTOCOLS, "hungarian"])
def test_trivial_matrices(method):
    assert solve([[3.0]], method).assignment.tolist() == [0]
    nothing = solve(np.zeros((3, 3)), method)
    assert (nothing.assignment.tolist(), nothing.converged) == ([-1] * 3, True)


@pytest.mark.parametrize(
    ("matrix", "method", "settings", "message"),
    [
        ([[1, np.nan]], "auction", {}, "user 0, channel 1.*NaN"),
        ([[1, np.inf]], "auction", {}, "infinite"),
        ([1, 2], "auction", {}, "users by channels"),
        ([[1, 2], [3]], "auction", {}, "differ in length"),
        ([[2]], "matching", {}, "neither 0 nor 1"),
        ([[1]], "auctoin", {}, "Did you mean 'auction'"),
        ([[1]], "auction", {"epsilon": 0}, "epsilon must be"),
        ([[1]], "auction", {"epsilom": 1}, "Did you mean 'epsilon'"),
    ],
)
def test_bad_input(matrix, method, settings, message):
    with pytest.raises(InputError, match=message):
        solve(matrix, method, **settings)
