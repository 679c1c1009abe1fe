import copy

import numpy as np
import pytest
from helpers import PROTOCOLS, networks, play, random_matrix, with_utility
from reference import greedy_matching
from scipy.optimize import linear_sum_assignment

from eeca_gym import TASKS, evaluate, solve
from eeca_gym.policies.specs import population


def optimum(matrix):
    return matrix[linear_sum_assignment(matrix, maximize=True)].sum()


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("protocol", ["auction:", "sensing-auction:", "sensing-auction:scaling=2,"])
def test_auctions_end_within_n_epsilon_of_scipy(protocol, seed):
    matrix, epsilon = random_matrix(seed), 0.02
    last = play(with_utility(matrix, seed, slots=400), f"{protocol}epsilon={epsilon}")[-1]
    assert (last.assignment == last.channel).all()
    assert last.earned.sum() >= optimum(matrix) - len(matrix) * epsilon - 1e-12


def test_the_auction_worked_by_hand():
    # Both want channel 0. They bid their regrets plus epsilon, 0.2 and 0.7, and the loser moves.
    first, second = play(with_utility([[0.9, 0.8], [0.7, 0.1]], slots=2), "auction:epsilon=0.1")
    assert first.backoff[0] == pytest.approx([1 - 0.2 / 1.1, 1 - 0.7 / 1.1])
    assert [first.assignment.tolist(), second.assignment.tolist()] == [[[-1, 0]], [[1, 0]]]


@pytest.mark.parametrize("seed", range(10))
def test_greedy_takes_the_largest_entry_again_and_again(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.random(rng.integers(1, 9, 2))
    assert play(with_utility(matrix), "greedy")[-1].assignment[0].tolist() == greedy_matching(matrix)


def test_fast_matching_has_one_claim_a_slot():
    for slot in play(networks(20), "fast-matching"):
        assert ((slot.onset < 1).sum(axis=1) <= 1).all()


@pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
def test_fast_matching_falls_back_when_good_channels_coincide():
    gains = [[4, 3, 2, 1]] * 4
    result = evaluate(
        "fast-matching:m=1", gains=np.array(gains) * 1e-11, units="linear", slots=400, episodes=3
    )
    assert (result.fallback_share, result.final_share_served) == (1, 1)


@pytest.mark.filterwarnings("ignore:scaling has no effect")
@pytest.mark.parametrize("seed", range(45))
@pytest.mark.parametrize(
    "spec",
    [
        "auction:epsilon=0.05",
        "sensing-auction:epsilon=0.02",
        "sensing-auction:epsilon=0.01,scaling=3",
        "fast-matching:m=1,epsilon=0.05",
        "parallel-matching:m=0.5,patience=2",
        "greedy",
    ],
)
def test_each_solver_equals_its_policy_in_the_medium(spec, seed):
    matrix = random_matrix(seed)
    solution = solve(matrix, spec, seed=seed)
    slots = play(with_utility(matrix, seed, slots=solution.slots + 8), spec)
    before = [np.full(len(matrix), -1), *(slot.assignment[0] for slot in slots)]
    unsettled = [time for time, slot in enumerate(slots, 1) if (slot.channel[0] != before[time - 1]).any()]
    assert solution.converged
    assert solution.slots == unsettled[-1]
    assert solution.assignment.tolist() == np.where(slots[-1].served, slots[-1].channel, -1)[0].tolist()


def test_the_random_solver_equals_its_policy():
    matrix = np.random.default_rng(0).random((6, 5))
    last = play(with_utility(matrix, slots=7), "random")[-1]
    assert solve(matrix, "random", max_slots=7).assignment.tolist() == last.assignment[0].tolist()


@pytest.mark.parametrize("task", ["ee-16", "realistic-16"])
@pytest.mark.parametrize("policy", [*PROTOCOLS, "fast-matching:good=quantile", "random", "ppo"])
def test_other_users_gains_do_not_leak(policy, task):
    """Two worlds differ in all gains but user 0's. Both media get the same actions, so it senses the same."""
    gains = np.random.default_rng(0).exponential(1e-11, (2, 4, 6))
    gains[1, 0] = gains[0, 0]
    real, altered = (networks(task=task, gains=matrix, units="linear") for matrix in gains)
    players = population(policy, real.scenario)
    twins = copy.deepcopy(players)
    others_differed = False
    while not real.finished:
        assert np.array_equal(real.observe()[0, 0], altered.observe()[0, 0])
        action, twin_action = players.act(real), twins.act(altered)
        np.testing.assert_equal(action.of_users(0), twin_action.of_users(0))
        others_differed |= not all(map(np.array_equal, action[:3], twin_action[:3]))
        real.step(action)
        altered.step(action)
    assert others_differed or policy == "random"


@pytest.mark.parametrize(
    ("policy", "score", "final_score"),
    [
        ("fast-matching:m=2.5", 0.728, 0.939),
        ("parallel-matching:m=2.5", 0.936, 0.950),
        ("auction:epsilon=0.1", 0.945, 0.983),
        ("greedy", 0.951, 0.962),
        ("sensing-auction:epsilon=0.06", 0.977, 0.993),
    ],
)
def test_scores_stay_near_their_known_values(policy, score, final_score):
    result = evaluate(policy)
    assert [result.score, result.final_score] == pytest.approx([score, final_score], abs=0.01)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    "impairment",
    [
        {"minislots": 4},
        {"miss_probability": 0.05},
        {"false_alarm_probability": 0.05},
        {"leave_probability": 0.02},
        {"outside_start_probability": 0.02},
        {"drift": True},
    ],
    ids=lambda impairment: next(iter(impairment)),
)
def test_protocols_stay_well_above_random_under_each_impairment(protocol, impairment):
    settings = {"users": 8, "channels": 8, "slots": 64, "episodes": 30, **impairment}
    assert evaluate(protocol, **settings).score > evaluate("random", **settings).score + 0.15


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
def test_identical_users_escape_their_collisions(protocol):
    result = evaluate(
        protocol, gains=[[2e-11, 1e-11]] * 2, units="linear", minislots=2, slots=100, episodes=50
    )
    assert result.final_share_served > 0.95


@pytest.mark.parametrize("task", [name for name, task in TASKS.items() if task.is_assignment])
def test_hungarian_scores_exactly_one(task):
    assert evaluate("hungarian", task, episodes=3).score == 1
