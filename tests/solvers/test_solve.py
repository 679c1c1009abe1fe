import json
import math

import numpy as np
import pytest
from helpers import PROTOCOLS, random_matrix
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from eeca_gym import InputError, ScenarioWarning, solve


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


@pytest.mark.filterwarnings("ignore:scaling has no effect")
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
        ([[1, -np.inf]], "auction", {"minimize": True}, "infinite"),
        ([[1, np.inf], [2, np.inf]], "auction", {"minimize": True}, "only 1 users can be placed, not 2"),
        ([[1]], "auction", {"array": "G"}, "this is no file"),
        ([[1]], "auction", {"epsilon": 1e-20}, "at least 1e-14"),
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


GUARANTEED = ["hungarian", "auction", "sensing-auction", "sensing-auction:scaling=3"]
SHAPES = array_shapes(min_dims=2, max_dims=2, max_side=6)
unscaled = pytest.mark.filterwarnings("ignore:scaling has no effect")


def scipys_total(matrix, minimize):
    return math.fsum(matrix[linear_sum_assignment(matrix, maximize=not minimize)])


@unscaled
@pytest.mark.parametrize("method", GUARANTEED)
@pytest.mark.parametrize("penalty", [999_999, 1e18, 1e300, np.inf])
@pytest.mark.parametrize("minimize", [True, False])
def test_forbidden_pairs_leave_whole_costs_exact(method, penalty, minimize):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        costs = rng.integers(1, 100, (12, 12) if seed % 2 else rng.integers(8, 14, 2)).astype(float)
        costs[(rng.random(costs.shape) < 0.4) & ~np.eye(*costs.shape, dtype=bool)] = penalty
        matrix = costs if minimize else -costs
        solution = solve(matrix, method, minimize=minimize)
        assert (solution.total, solution.gap) == (scipys_total(matrix, minimize), 0)
        assert "exact optimum" in solution.message


@unscaled
@pytest.mark.parametrize("method", GUARANTEED)
@given(
    entries=arrays(
        float, SHAPES, elements=st.integers(-3, 30) | st.floats(0, 1, width=16), fill=st.nothing()
    ),
    scale=st.sampled_from([1e-200, 1e-9, 1, 7, 1e6, 1e12, 1e200]),
    offset=st.sampled_from([0, 0, 1e9]),
    penalty=st.sampled_from([1e6, 1e18, np.inf]),
    epsilon=st.sampled_from([None, None, 0.05, 3]),
    minimize=st.booleans(),
    data=st.data(),
)
def test_the_stated_gap_holds_at_any_scale(method, entries, scale, offset, penalty, epsilon, minimize, data):
    banned = data.draw(arrays(bool, entries.shape))
    matrix = np.where(banned, penalty if minimize else -penalty, entries + offset) * scale
    settings = {"epsilon": epsilon * scale} if epsilon and method != "hungarian" else {}
    try:
        best = scipys_total(matrix, minimize)
    except ValueError:
        with pytest.raises(InputError, match="forbidden pairs"):
            solve(matrix, method, minimize=minimize)
        return
    try:
        solution = solve(matrix, method, minimize=minimize, max_slots=20_000, **settings)
    except InputError as error:
        assert "epsilon must be at least" in str(error)
        return
    held = solution.assignment[solution.assignment >= 0]
    assert len(set(held)) == len(held) and np.isfinite(solution.total)
    if solution.converged:
        assert abs(solution.total - best) <= solution.gap + 1e-15 * abs(best)
        assert solution.gap == 0 or (method != "hungarian" and "guaranteed to be within" in solution.message)
    else:
        assert solution.gap is None and "limit" in solution.message


@given(arrays(float, SHAPES, elements=st.integers(0, 9), fill=st.nothing()), st.sampled_from([1, 1e12]))
def test_every_protocol_ends_on_a_matching_and_greedy_earns_half(entries, scale):
    matrix = entries * scale
    best = scipys_total(matrix, False)
    totals = {}
    for method in PROTOCOLS:
        solution = solve(matrix, method)
        users = np.flatnonzero(solution.assignment >= 0)
        assert solution.converged and len(set(solution.assignment[users])) == len(users)
        totals[method] = solution.total
        assert solution.total == matrix[users, solution.assignment[users]].sum() <= best
    assert totals["auction"] == totals["sensing-auction"] == best and totals["greedy"] >= best / 2


def test_the_gap_is_n_epsilon_and_greedy_promises_none():
    matrix = [[0.9, 0.8], [0.7, 0.1]]
    solution = solve(matrix, epsilon=0.05)
    assert solution.gap == pytest.approx(0.1) and "within 0.1 of the optimum" in solution.message
    greedy = solve(matrix, "greedy")
    assert (greedy.total, greedy.gap) == (1, None) and "does not promise" in greedy.message


def test_a_protocol_that_strands_a_user_says_so():
    solution = solve([[1, 2], [3, np.inf]], "greedy", minimize=True)
    assert not solution.converged and "1 of 2 users" in solution.message


def test_the_command_takes_inf_and_either_goal(cli, tmp_path):
    (tmp_path / "costs.csv").write_text("3,1\n6,inf\n")
    report = json.loads(cli("solve", tmp_path / "costs.csv", "--minimize", "--json").out)
    assert (report["total"], report["gap"]) == (7, 0)
    (tmp_path / "gains.csv").write_text("9,4\n3,1\n")
    assert "Total utility: 10" in cli("solve", tmp_path / "gains.csv", "--maximize").out


def test_settings_that_solve_cannot_use_are_named():
    with pytest.warns(ScenarioWarning, match="scaling has no effect"):
        solve(np.ones((2, 3)), "sensing-auction:scaling=2")
    with pytest.warns(ScenarioWarning, match="epsilon is given twice"):
        solve(np.ones((2, 2)), "auction:epsilon=1", epsilon=0.1)
