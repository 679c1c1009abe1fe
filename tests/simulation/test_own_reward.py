import copy
import itertools
from functools import partial

import numpy as np
import pytest
from helpers import networks, step, with_utility
from reference import DEFERRED, SILENT, WON

from eeca_gym import InputError, evaluate
from eeca_gym.simulation.rewards import reward_function

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")


def test_what_a_reward_is_shown_worked_by_hand():
    shown, matrix = [], [[0.5, 0.1], [0.8, 0.3], [0.9, 0.2]]
    net = with_utility(matrix, reward=lambda slot: shown.append(slot) or slot.total_utility)
    reward = reward_function(net.world)
    reward(step(net, [0, 1, -1], 0.5))
    twin, twins_reward = copy.deepcopy((net, reward))
    for each, function in ((twin, twins_reward), (net, reward)):
        assert function(step(each, [0, 0, -1], [0.1, 0.2, 0.3])).tolist() == [[1, 0.3, 0]]
    expected = {
        **{"channel": [0, 0, -1], "backoff": [0.1, 0.2, 0.3], "outcome": [WON, DEFERRED, SILENT]},
        **{"won": [1, 0, 0], "present": [1, 1, 1], "utility": [0.5, 0, 0], "link_utility": matrix},
    }
    assert {name: getattr(shown[-1], name)[0].tolist() for name in expected} == expected
    assert shown[-1].slot == 1 and shown[0].total_utility.tolist() == [[0.5, 0.3, 0]]


def test_evaluate_reports_its_mean_and_keeps_the_score():
    plain = evaluate("greedy", "realistic-16", 1)
    bits, joules, utility = (
        evaluate("greedy", "realistic-16", 1, reward=lambda slot, name=name: getattr(slot, name))
        for name in ("bits", "joules", "utility")
    )
    assert bits.reward / joules.reward == pytest.approx(plain.gee_bit_per_j)
    assert utility["reward"] == pytest.approx(np.mean(plain.user_utility))
    assert bits.score == plain.score and "reward" not in plain.as_dict()


def test_its_draws_are_fresh_uniform_and_the_same_for_every_policy_and_batch():
    def product(slot):
        return slot.random() * slot.random()

    first, second = (
        evaluate(policy, episodes=60, batch_size=size, reward=product).per_episode["reward"]
        for policy, size in (("greedy", 7), ("random", 60))
    )
    assert first.tolist() == second.tolist() and first.mean() == pytest.approx(1 / 4, abs=0.005)
    assert first.std() == pytest.approx((7 / 144 / 16 / 32) ** 0.5, rel=0.3)  # of 16 x 32 independent draws


def test_a_trainer_may_edit_the_rewards_that_it_gets():
    net = networks(reward=lambda slot: slot.utility)
    slot = step(net, 0, 0.5)
    reward_function(net.world)(slot)[:] = 0
    assert slot.earned.any()


def returns(value, slot):
    return value(slot)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda slot: slot.utility.min(), r"returned shape \(\). Return shape \(3, 3\)"),
        (lambda slot: slot.utility.sum(axis=1), r"returned shape \(3,\).*keepdims"),
        (lambda slot: slot.utility[:1], r"returned shape \(1, 3\)"),
        (lambda slot: {"user_0": 1}, "Return an array of numbers"),
        (lambda slot: np.where(slot.slot == 2, np.nan, slot.utility), "returned nan"),
        (lambda slot: np.where(slot.won, 0, -np.inf), "returned -inf"),
        (lambda slot: slot.present * -1e39, r"returned -1e\+39"),
        (lambda slot: slot.utility * 1j, "Return real numbers"),
        (lambda slot: slot.utility.__imul__(2), "read-only"),
        (lambda slot: slot.bits, "need a radio"),
        (lambda slot: slot.utility - slot.utility.mean(), "called again for it alone"),
        (lambda slot: slot.utility.T, r"returned shape \(3, 1\)"),
        (lambda slot, rng=np.random.default_rng(0): rng.random(slot.won.shape), "slot.random"),  # noqa: B008
        (lambda slot, calls=itertools.count(): slot.present * next(calls), "keeps state between calls"),  # noqa: B008
    ],
)
def test_a_bad_result_is_refused_by_name(value, message):
    utility = np.random.default_rng(0).random((9, 3, 4))
    with pytest.raises(InputError, match=f"The reward <test_own_reward:returns.*{message}"):
        evaluate("greedy", reward=partial(returns, value), utility=utility, episodes=3)


def test_the_table_shows_it_and_render_says_that_it_does_not(cli, tmp_path):
    words = "greedy", "--reward", "own_code:thrift", "--slots", 1
    table = cli("evaluate", *words, "--episodes", 3).out
    assert f"{evaluate('greedy', reward='own_code:thrift', slots=1, episodes=3).reward:.4g}" in table
    assert "reward has no effect" in cli("render", *words, "--out", tmp_path / "a.gif", code=2).err


class RunningTotal:
    """Proportional fairness, written the tempting way."""

    total = None

    def __call__(self, slot):
        self.total = slot.utility + (1 if slot.slot == 0 else self.total)
        return slot.utility / self.total


class RemembersItsBatch:
    def __call__(self, slot):
        self.weights = getattr(self, "weights", np.ones(slot.utility.shape))
        return self.weights * slot.utility


@pytest.mark.parametrize("reward", [RunningTotal, RemembersItsBatch])
def test_a_reward_that_keeps_state_is_told_so(reward):
    with pytest.raises(InputError, match=r"keeps state between calls.*slot\.total_utility"):
        evaluate("greedy", reward=reward(), episodes=3, slots=4)
