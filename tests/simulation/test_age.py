"""The age of information, checked against closed forms and cases that were worked out on paper."""

import warnings

import numpy as np
import pytest

import eeca_gym
from eeca_gym import Action, AddOn, InputError, Policy, ScenarioWarning, WithPower, evaluate, trace

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
# There is one channel, on which no link is in outage and all senders collide.
ONE_CHANNEL = {"objective": "age", "channels": 1, "minislots": 1, "fading": "none", "user_ids": True}
# The noise is 1 W and the gain is 1, so a power of P watts gives the rate log2(1 + P).
UNIT_LINK = {"gains": [[1.0]], "units": "linear", "noise_dbm_hz": 30, "bandwidth_hz": 1, "max_power_w": 100}


class TakeTurns(Policy):
    def act(self, view):
        return Action(np.where(view.slot % view.users == view.user_id, 0, -1), 0.0)


class Script(Policy):
    """In each slot, the user that the script names sends. The number -1 names nobody."""

    def __init__(self, *senders):
        self.senders = senders

    def act(self, view):
        return Action(np.where(view.user_id == self.senders[view.slot], 0, -1), 0.0)


class SendWhenStale(Policy):
    def __init__(self, probability, threshold):
        self.probability, self.threshold = probability, threshold

    def act(self, view):
        sends = (view.age >= self.threshold) & (view.random() < self.probability)
        return Action(np.where(sends, 0, -1), 0.0)


def by_user(rows, column):
    """Return a column of the trace of one episode, with a row for each user."""
    return rows[column].reshape(-1, rows["user"].max() + 1).T


@pytest.mark.parametrize("users", [1, 2, 5, 16])
def test_a_round_robin_has_a_mean_age_of_half_a_round_and_scores_one(users):
    slots = 20 * users
    settled_ages = by_user(trace(TakeTurns(), ONE_CHANNEL, 1, users=users, slots=slots), "age")[:, users:]
    assert settled_ages.mean(axis=1) == pytest.approx([(users + 1) / 2] * users)
    assert evaluate(TakeTurns(), ONE_CHANNEL, 1, users=users, slots=slots).score == pytest.approx(1)


@pytest.mark.lengthy
def test_aloha_has_the_mean_age_of_its_closed_form():
    success = 1 / 16 * (15 / 16) ** 15
    assert 1 / success == pytest.approx(42.13, abs=0.005)
    # The expected age in slot t, counted from 1, rises towards 1 / success as follows.
    expected_ages = (1 - (1 - success) ** np.arange(1, 1001)) / success
    result = evaluate("aloha:p=0.0625", ONE_CHANNEL, 100, users=16, slots=1000)
    assert result.mean_age_slots == pytest.approx(expected_ages.mean(), rel=0.015)


@pytest.mark.lengthy
def test_threshold_aloha_has_the_simulated_mean_age():
    rows = trace("threshold-aloha", ONE_CHANNEL, 16, users=16, slots=2000)
    assert rows["age"][rows["slot"] >= 500].mean() == pytest.approx(25.4, rel=0.02)
    senders = rows["channel"] == 0
    assert rows["age"][senders].min() == 32
    assert senders[rows["age"] >= 32].mean() == pytest.approx(0.18, abs=0.005)


@pytest.mark.parametrize(("users", "channels"), [(3, 1), (7, 2), (6, 3), (2, 4)])
def test_serving_the_oldest_first_reaches_the_bound_for_equal_users(users, channels):
    sizes = {"users": users, "channels": channels, "slots": 43}
    assert evaluate("oldest-first", ONE_CHANNEL | sizes, 2).score == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("users", "channels"), [(3, 1), (7, 2), (6, 3), (2, 4)])
def test_with_fairness_serving_the_oldest_first_nearly_reaches_the_bound(users, channels):
    # A power mean also pays for the small differences between the users of a finite episode.
    sizes = {"users": users, "channels": channels, "slots": 43}
    assert evaluate("oldest-first", ONE_CHANNEL | sizes, 2, fairness_alpha=2).score == pytest.approx(
        1, abs=1e-3
    )


# Under this script user 0 has the ages 1, 1, 2, 3, 1, and user 1 has the ages 1, 2, 3, 1, 2.
TWO_USERS, SCRIPT = ONE_CHANNEL | {"users": 2, "slots": 5}, Script(0, -1, 1, 0, 1)


def test_the_ages_and_their_metrics_in_a_case_on_paper():
    assert by_user(trace(SCRIPT, TWO_USERS, 1), "age").tolist() == [[1, 1, 2, 3, 1], [1, 2, 3, 1, 2]]
    for objective in "age", "ee", "rate", "gee", "goodput":
        result = evaluate(SCRIPT, TWO_USERS, 1, objective=objective)
        assert result.mean_age_slots == pytest.approx((1.6 + 1.8) / 2)
        assert result.peak_age_slots == pytest.approx((1 + 3 + 3 + 2) / 4)


@pytest.mark.parametrize(
    ("settings", "cost", "cost_of_silence"),
    [
        ({}, (1.6 + 1.8) / 2, 3),
        ({"user_weights": [3, 1]}, (3 * 1.6 + 1.8) / 4, 3),
        ({"fairness_alpha": 1}, ((1.6**2 + 1.8**2) / 2) ** 0.5, 3),
        ({"fairness_alpha": 2, "user_weights": [1, 4]}, ((1.6**3 + 4 * 1.8**3) / 5) ** (1 / 3), 3),
    ],
)
def test_the_score_is_inversely_proportional_to_the_cost(settings, cost, cost_of_silence):
    score = evaluate(SCRIPT, TWO_USERS | settings, 1).score
    score_of_silence = evaluate(Script(*[-1] * 5), TWO_USERS | settings, 1).score
    assert score * cost == pytest.approx(score_of_silence * cost_of_silence)


def test_the_rewards_in_a_case_on_paper():
    next_ages = np.array([[1, 2, 3, 1, 2], [2, 3, 1, 2, 1]])
    weighted = TWO_USERS | {"user_weights": [4, 1]}
    paid = {
        name: by_user(trace(SCRIPT, weighted, 1, reward=name), "reward")
        for name in ("individual", "team", "difference", "marginal")
    }
    assert paid["individual"] == pytest.approx(-next_ages * [[1], [0.25]] / 5)
    assert paid["team"][0] == pytest.approx(-np.array([0.8, 0.2]) @ next_ages / 5)
    # A delivery lowers the next age by the present age.
    saved = np.array([[1, 0, 0, 3, 0], [0, 0, 3, 0, 2]]) * [[0.8], [0.2]] / 5
    assert paid["difference"] == pytest.approx(saved) and paid["marginal"] == pytest.approx(saved)


def test_a_radio_observes_its_age():
    env = eeca_gym.parallel_env(TWO_USERS)
    observations, _ = env.reset(seed=0)
    seen = []
    while env.agents:
        seen.append(float(eeca_gym.split_observation(observations["user_0"], env.scenario)["age"]))
        observations, *_ = env.step(dict.fromkeys(env.agents, (1, 0, 0)))
    assert seen == pytest.approx([age / (age + 2) for age in range(1, 6)])


class AwayAtFirst(AddOn):
    """User 1 is absent in the first three slots, and user 2 never comes."""

    def disturb(self, slot):
        slot.remove_users(np.array([[False, slot.slot < 3, True]]))


def test_an_age_grows_during_an_absence_but_is_sampled_only_while_the_user_is_present():
    result = evaluate(Script(0, 0, 0, 1, 1), TWO_USERS, 1, users=3, addons=[AwayAtFirst])
    assert result.mean_age_slots == pytest.approx((np.mean([1, 1, 1, 1, 2]) + np.mean([4, 1])) / 2)


def test_only_under_this_objective_does_a_user_send_its_newest_packet_and_discard_the_rest():
    queue = ONE_CHANNEL | {"users": 1, "slots": 6, "traffic": "packets", "arrival_probability": 1}
    script = Script(-1, -1, -1, 0, -1, 0)
    newest_first = trace(script, queue, 1)
    assert newest_first["queue"].tolist() == [1, 2, 3, 4, 1, 2]
    assert newest_first["delay"].tolist() == [-1, -1, -1, 0, -1, 0]
    assert newest_first["age"].tolist() == [1, 2, 3, 4, 1, 2]
    assert trace(script, queue, 1, objective="rate")["delay"].tolist() == [-1, -1, -1, 3, -1, 4]
    # The oldest packet has waited for 3 slots, so the age after its delivery is 4.
    mean_age = evaluate(script, queue, 1, objective="rate").mean_age_slots
    assert mean_age == pytest.approx(np.mean([1, 2, 3, 4, 4, 5]))


class Powers(Policy):
    def act(self, view):
        return WithPower(Action(0, 0.0), [2.9, 0, 3, 100, 1][view.slot])


def test_a_delivery_at_a_chosen_power_needs_the_target_rate():
    link = UNIT_LINK | {"power": "chosen", "target_rate": 2, "slots": 5}
    rows = trace(Powers(), link, 1, objective="age")
    assert rows["utility"].tolist() == [0, 0, 1, 1, 0] and rows["age"].tolist() == [1, 2, 3, 1, 1]
    result = evaluate(Powers(), link, 1, objective="rate")
    assert (result.mean_age_slots, result.peak_age_slots) == pytest.approx((1.6, 2))


def test_an_episode_that_is_short_against_the_mean_age_gives_a_warning():
    with pytest.warns(ScenarioWarning, match="mean age of 8.5 slots.*Set slots to 85"):
        eeca_gym.make_scenario(ONE_CHANNEL, users=16, slots=32)
    with pytest.warns(ScenarioWarning, match="SendWhenStale has a mean age"):
        evaluate(SendWhenStale(0.5, 20), ONE_CHANNEL, 2, users=2, slots=40)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*mean age")
        evaluate(TakeTurns(), ONE_CHANNEL, 2, users=2, slots=40)
        evaluate("aloha:p=0.01", ONE_CHANNEL, 2, users=16, slots=8, objective="ee")


def test_a_policy_cannot_read_its_age_under_another_objective():
    with pytest.raises(InputError, match="Set objective=age"):
        evaluate(SendWhenStale(0.5, 2), TWO_USERS, 1, objective="ee")
