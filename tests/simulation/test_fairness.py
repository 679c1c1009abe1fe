"""The objective `rate`, the users' weights and alpha-fairness, in cases that were worked out on paper."""

import math

import numpy as np
import pytest

import eeca_gym
from eeca_gym import Action, AddOn, InputError, Policy, evaluate, make_scenario, trace

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
# There is one channel, on which no link is in outage and each delivery is worth 1.
ONE_CHANNEL = {"objective": "rate", "channels": 1, "fading": "none", "user_ids": True}
TWO_USERS = {"utility": [[1.0], [0.5]], "user_ids": True, "slots": 3}


class Script(Policy):
    """In each slot, the user that the script names starts first. The script repeats when it ends.

    With `others_try`, the other users try the channel too, and defer.
    """

    def __init__(self, *senders, others_try=False):
        self.senders, self.others_try = senders, others_try

    def act(self, view):
        is_named = view.user_id == self.senders[view.slot % len(self.senders)]
        return Action(np.where(is_named | self.others_try, 0, -1), np.where(is_named, 0, 0.5))


def by_user(rows, column):
    """Return a column of the trace of one episode, with a row for each user."""
    return rows[column].reshape(-1, rows["user"].max() + 1).T


def fair_value(totals, alpha, weights=None):
    one_more = 1 + np.array(totals, float)
    if alpha == 1:
        return math.exp(np.average(np.log(one_more), weights=weights)) - 1
    return np.average(one_more ** (1 - alpha), weights=weights) ** (1 / (1 - alpha)) - 1


@pytest.mark.parametrize("traffic", [{}, {"traffic": "packets", "arrival_probability": 1}])
def test_under_the_objective_rate_a_delivery_is_worth_its_share_of_the_largest_rate(traffic):
    rows = trace(Script(0, 1, 2), ONE_CHANNEL | traffic, 1, users=3, slots=3, target_rate=[2, 8, 4])
    assert by_user(rows, "utility") == pytest.approx(np.diag([0.25, 1, 0.5]))


def test_weights_multiply_the_utility_in_the_score_the_rewards_and_the_oracle():
    weighted = TWO_USERS | {"user_weights": [1, 4]}  # The links are now worth 0.25 and 0.5.
    rows = trace(Script(0, others_try=True), weighted, 1, reward="marginal")
    assert by_user(rows, "utility")[:, 0] == pytest.approx([0.25, 0])
    assert by_user(rows, "yardstick_utility")[:, 0] == pytest.approx([0, 0.5])
    assert by_user(rows, "reward")[:, 0] == pytest.approx([0.25 - 0.5, 0])
    assert [evaluate(Script(user), weighted, 1).score for user in (0, 1)] == pytest.approx([0.5, 1])
    env = eeca_gym.parallel_env(weighted)
    observations, _ = env.reset(seed=0)
    assert eeca_gym.split_observation(observations["user_0"], env.scenario)["utility"] == [0.25]


@pytest.mark.parametrize("alpha", [0, 1])
def test_only_the_ratios_of_the_weights_matter(alpha):
    def score(weights):
        return evaluate(
            "random", users=3, channels=2, episodes=4, fairness_alpha=alpha, user_weights=weights
        ).score

    assert score([5, 5, 5]) == pytest.approx(score(None))
    assert score([1, 2, 3]) == pytest.approx(score([100, 200, 300]))


@pytest.mark.parametrize("alpha", [0.5, 1, 2, 100])
@pytest.mark.parametrize("users", [2, 8])
def test_a_round_robin_of_equal_users_scores_one(users, alpha):
    result = evaluate(Script(*range(users)), ONE_CHANNEL, 1, users=users, slots=32, fairness_alpha=alpha)
    assert result.score == pytest.approx(1, abs=2e-4)  # The oracle's bound is this close to the optimum.


@pytest.mark.parametrize(("alpha", "highest_score"), [(1, 0.06), (2, 0.01), (100, 1e-4)])
def test_a_monopoly_scores_near_zero(alpha, highest_score):
    score = evaluate(Script(0), ONE_CHANNEL, 1, users=8, slots=128, fairness_alpha=alpha).score
    assert score == pytest.approx(fair_value([128, *[0] * 7], alpha) / 16, rel=2e-4) and score < highest_score


def test_a_monopoly_scores_one_without_fairness():
    assert evaluate(Script(0), ONE_CHANNEL, 1, users=8).score == 1


def test_the_weights_of_a_fair_mean_set_the_best_shares():
    # At an alpha of 1, the best 1 + x is proportional to the weight. So 14 slots are split into 11 and 3.
    weighted = ONE_CHANNEL | {"users": 2, "slots": 14, "fairness_alpha": 1, "user_weights": [3, 1]}
    assert evaluate(Script(*[0] * 11, 1, 1, 1), weighted, 1).score == pytest.approx(1, abs=2e-4)
    even_score = 7 / fair_value([11, 3], 1, [3, 1])
    assert evaluate(Script(0, 1), weighted, 1).score == pytest.approx(even_score, rel=2e-4)
    assert by_user(trace(Script(0, 1), weighted, 1), "utility").sum(axis=1).tolist() == [7, 7]


@pytest.mark.parametrize(
    ("alpha", "own_gains"),
    [(1, [math.log(2), math.log(1.5), math.log(3 / 2)]), (2, [1 - 1 / 2, 1 - 1 / 1.5, 1 / 2 - 1 / 3])],
)
@pytest.mark.parametrize("weights", [None, [1, 3]])
def test_the_rewards_in_a_case_on_paper(alpha, own_gains, weights):
    def paid(reward):
        settings = {"fairness_alpha": alpha, "user_weights": weights, "reward": reward}
        return by_user(trace(Script(0, 1, 0, others_try=True), TWO_USERS | settings, 1), "reward")

    is_winner = np.array([[1, 0, 1], [0, 1, 0]])
    values = np.array([fair_value(totals, alpha, weights) for totals in ([1, 0], [1, 0.5], [2, 0.5])])
    had_the_other_won = [fair_value(totals, alpha, weights) for totals in ([0, 0.5], [2, 0], [1, 1])]
    assert paid("individual") == pytest.approx(is_winner * own_gains)
    assert paid("team") == pytest.approx(np.tile(np.diff(values, prepend=0), (2, 1)))
    for reward in "difference", "marginal":
        assert paid(reward) == pytest.approx(is_winner * (values - had_the_other_won))


def test_a_radio_observes_its_utility_so_far_divided_by_the_slots():
    env = eeca_gym.parallel_env(TWO_USERS, fairness_alpha=1, slots=4)
    env.reset(seed=0)
    for expected in 0.125, 0.25, 0.375:
        observations, *_ = env.step({"user_0": [1, 0, 0], "user_1": [0, 0, 0]})
        seen = [
            eeca_gym.split_observation(own, env.scenario)["total_utility"] for own in observations.values()
        ]
        assert seen == [0, expected]


def test_a_negative_total_counts_as_zero():
    # User 1 only listens, which costs it energy in every slot.
    listener = ONE_CHANNEL | {"objective": "ee", "traffic": "packets", "arrival_probability": [1, 0]}
    listener |= {"users": 2, "fairness_alpha": 1, "max_distance_m": 60, "reward": "team"}
    rows = trace(Script(0, others_try=True), listener, 1)
    totals = by_user(rows, "utility").sum(axis=1)
    assert totals[1] < -1
    assert by_user(rows, "reward")[0].sum() == pytest.approx(fair_value([totals[0], 0], 1))


class LastUserNeverComes(AddOn):
    def disturb(self, slot):
        slot.remove_users(np.array([[False, False, True]]))


def test_a_user_that_is_never_present_is_left_out():
    settings = ONE_CHANNEL | {"users": 3, "slots": 8, "fairness_alpha": 2, "addons": [LastUserNeverComes]}
    assert evaluate(Script(0, 1), settings, 1).score == pytest.approx(1, abs=2e-4)
    assert by_user(trace(Script(0, 1), settings, 1, reward="team"), "reward")[0].sum() == pytest.approx(4)


@pytest.mark.parametrize(
    "settings",
    [
        *({"user_weights": weights} for weights in ([1, 0], [1, -2], [1, math.nan], [1, math.inf])),
        *({"user_weights": weights} for weights in ([1], [1, 2, 3], [], 2, ["a", "b"], [[1, 2]])),
        *({"fairness_alpha": alpha} for alpha in (-1, math.nan, math.inf, "fair", [1, 2])),
    ],
    ids=str,
)
def test_bad_weights_and_alphas_are_refused_by_name(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        make_scenario(users=2, **settings)


@pytest.mark.parametrize("alpha", [0.5, 1, 3])
def test_an_episode_in_which_nothing_can_be_earned_scores_one_whatever_the_weights(alpha):
    for weights in np.random.default_rng(0).uniform(0.2, 5, (20, 3)).tolist():
        settings = {"users": 3, "slots": 1, "channels": 1, "outside": [[True]], "user_weights": weights}
        assert evaluate("random", episodes=1, fairness_alpha=alpha, **settings).score == 1
