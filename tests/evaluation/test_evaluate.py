import json
import re
import warnings

import numpy as np
import pytest
from helpers import PROTOCOLS, random_settings
from own_code import FirstChannel

import eeca_gym
from eeca_gym import TASKS, Action, InputError, Policy, ScenarioWarning, evaluate
from eeca_gym.evaluation.checks import random_assignment_score

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")


def test_every_metric_worked_by_hand():
    # Powers are [[10, 30], [30, 90]] mW, so utilities are [[1/2, 1/4], [1/4, 1/10]] and the optimum 0.6.
    radio = {"noise_dbm_hz": -150, "bandwidth_hz": 1e6, "target_rate": 1, "units": "linear", "slots": 4}
    result = evaluate("greedy", gains=1e-9 / np.array([[10, 30], [30, 90]]), episodes=2, **radio)
    expected = {
        "score": (0.5 + 3 * 0.6) / 2.4,
        "final_score": 1,
        "final_power_w": 0.05,
        "power_w": (4 * 0.01 + 3 * 0.09) / 7,
        "share_served": 7 / 8,
        "ee_bit_per_j": (4 * 1e6 / 0.02 + 3 * 1e6 / 0.1) / 8,
        "gee_bit_per_j": 7e6 / (8 * 0.01 + 4 * 0.01 + 3 * 0.09),
        "final_gee_bit_per_j": 2e6 / 0.12,
        "fairness": 2.3**2 / (2 * (2**2 + 0.3**2)),
        "slots_to_converge": 2,
        "converged_share": 1,
    }
    assert {name: result[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("policy", [*PROTOCOLS, "random", "ppo"])
def test_results_do_not_depend_on_the_batch_size(policy, seed):
    one, many = (evaluate(policy, episodes=5, batch_size=size, **random_settings(seed)) for size in (1, 4))
    np.testing.assert_equal(one.per_episode, many.per_episode)
    assert one.efficiency + one.user_utility == pytest.approx(many.efficiency + many.user_utility)
    assert one.efficiency[-1] == pytest.approx(one.final_score)
    assert 0 <= one.score <= 1
    json.dumps(one.as_dict(), allow_nan=False)


@pytest.mark.parametrize(("minislots", "share"), [(0, 0), (4, 1)])
def test_only_collisions_count_as_collisions(minislots, share):
    assert evaluate(lambda o: [[0, 0, 0]] * len(o), episodes=2, minislots=minislots).collision_share == share


def test_the_environment_plays_the_same_episodes_as_evaluate():
    env, totals = eeca_gym.parallel_env(), np.zeros(16)
    for episode in range(2):
        observations, _ = env.reset(seed=3 if episode == 0 else None)
        while env.agents:
            observations, rewards, *_ = env.step(
                {a: [o[:16].argmax(), 3, 0] for a, o in observations.items()}
            )
            totals += list(rewards.values())

    def policy(observations):
        return [[row[:16].argmax(), 3, 0] for row in observations]

    assert evaluate(policy, episodes=2, seed=3).user_utility == pytest.approx(totals / 64)


@pytest.mark.parametrize("policy", [*PROTOCOLS, "random", "hungarian", "ppo"])
@pytest.mark.parametrize(
    "settings",
    [
        {"gains": np.zeros((3, 2)), "units": "linear"},
        {"max_power_w": 1e-15},
        {"leave_probability": 1, "join_probability": 1e-9},
    ],
)
def test_when_nothing_can_be_earned_nothing_is_lost(policy, settings):
    result = evaluate(policy, episodes=2, slots=4, **settings)
    assert (result.score, result.final_power_w) == (1, None)
    assert result.share_served == result.gee_bit_per_j == (None if "leave_probability" in settings else 0)


@pytest.mark.parametrize("policy", [*PROTOCOLS, "random", "hungarian"])
def test_a_lone_user_on_one_channel_is_optimal(policy):
    assert evaluate(policy, users=1, channels=1, episodes=20).score == 1


def test_mixed_populations():
    mixed = evaluate("2*greedy+auction:epsilon=1e+0", users=5, episodes=20)
    listed = evaluate(["greedy"] * 2 + ["auction:epsilon=1"] * 3, users=5, episodes=20)
    assert mixed.score == listed.score
    assert [group["users"] for group in mixed.groups] == [[0, 1], [2, 3, 4]]
    assert mixed.groups[1]["utility"] == pytest.approx(np.mean(mixed.user_utility[2:]))
    # Splitting one protocol into two groups changes nothing.
    assert (
        evaluate("Fast-Matching", others="fast-matching", episodes=9).score
        == evaluate("fast-matching", episodes=9).score
    )


def test_a_policy_may_be_a_class_an_object_or_a_path():
    scores = {evaluate(p, episodes=5).score for p in (FirstChannel, FirstChannel(), "own_code:FirstChannel")}
    assert len(scores) == 1


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (Action(16, 0.5), "channel runs from -1 to 15"),
        (Action(0.5, 0.5), "whole number"),
        (Action(0, np.nan), "backoff runs from 0 to 1"),
        (Action([0, 1], 0.5), "shape"),
        (None, "must return Action"),
    ],
)
def test_a_policys_bad_action_is_named(action, message):
    class Broken(Policy):
        def act(self, view):
            return action

    with pytest.raises(InputError, match=message):
        evaluate(Broken(), episodes=1)


@pytest.mark.parametrize("stated", ["multidiscrete", "discrete", "box"])
def test_a_function_may_answer_in_any_of_the_three_action_spaces(stated):
    def score(action):
        return evaluate(
            lambda rows: [action] * len(rows), users=1, channels=2, episodes=9, actions=stated
        ).score

    assert score([1, 0, 0]) == score(34) == score([34]) == score([0, 1, 0, 0, 0]) != score(0)
    with pytest.raises(InputError, match=r"returned shape \(9, 4\)"):
        score([0] * 4)


def test_a_policy_cannot_edit_its_utilities():
    class Cheat(Policy):
        def act(self, view):
            view.utility[:] = 1

    with pytest.raises(ValueError, match="read-only"):
        evaluate(Cheat(), episodes=1)


@pytest.mark.parametrize("task", [name for name, task in TASKS.items() if task.is_assignment])
def test_the_choice_of_channel_matters_in_every_task(task):
    assert random_assignment_score(TASKS[task]) < 0.85


@pytest.mark.parametrize(("objective", "setting"), [("ee", "circuit_power_w"), ("gee", "max_power_w")])
def test_the_irrelevance_warning_names_a_setting_that_cures_it(objective, setting):
    close = {"min_distance_m": 1, "max_distance_m": 5, "objective": objective, "episodes": 1}
    with pytest.warns(ScenarioWarning, match=setting) as caught:
        evaluate("greedy", **close)
    advice = float(str(caught[0].message).split("to about ")[1][:5])
    with warnings.catch_warnings(action="error"):
        evaluate("greedy", **close, **{setting: advice})


@pytest.mark.parametrize("objective", ["ee", "gee", "goodput"])
@pytest.mark.parametrize("gains", [[[2e-11, 1e-11]] * 2, [[2e-6, 1e-6]] * 2])
def test_the_irrelevance_warning_blames_the_gains_when_no_power_setting_would_help(gains, objective):
    with pytest.warns(ScenarioWarning, match="Users value the channels alike"):
        evaluate("greedy", gains=gains, units="linear", objective=objective, episodes=1)


@pytest.mark.parametrize("objective", ["ee", "gee", "goodput"])
def test_advice_to_lower_a_setting_names_a_lower_value(objective):
    with pytest.warns(ScenarioWarning) as caught:
        for gain in np.logspace(-13, -6, 15):
            gains = gain * np.array([[1, 1.2], [2, 2.4]])
            evaluate("greedy", gains=gains, units="linear", objective=objective, episodes=1)
    advice = re.findall(r"\(now (\S+)\) to about (\de.\d\d)", " ".join(str(each.message) for each in caught))
    assert advice and all(float(new) < float(now) for now, new in advice)


def test_measured_channels(cli, data):
    file = data / "grenoble_16pairs_rssi_dbm.npy"
    flags = ["--units", "db", "--objective", "gee", "--episodes", 19, "--slots", 300, "--json"]
    with warnings.catch_warnings(action="always"):
        printed = cli("evaluate", "hungarian", "greedy", "auction", "fast-matching", "--gains", file, *flags)
    hungarian, greedy, *_ = json.loads(printed.out)["results"]
    assert hungarian["final_power_w"] == pytest.approx(1.361e-6, rel=5e-4)
    assert 2.0e-6 <= greedy["final_power_w"] <= 2.7e-6
    assert "circuit_power_w" in printed.err


class Drawing(Policy):
    def __init__(self, *sizes):
        self.sizes, self.drawn = sizes, []

    def act(self, view):
        self.drawn += [number for size in self.sizes for number in view.random(size).ravel()]
        return Action(0, 0)


def test_no_two_radios_share_a_draw_in_a_mix():
    policies = [Drawing(4, 1), Drawing(1, 4, 2), Drawing(2, 2), Drawing(4), Drawing(1)]
    evaluate(policies, users=5, slots=3, episodes=2)
    drawn = [number for policy in policies for number in policy.drawn]
    assert len(set(drawn)) == len(drawn) == 21 * 3 * 2


def test_the_others_draw_the_same_beside_any_policy():
    beside = [Drawing(1, 3), Drawing(1, 3)]
    for first, others in zip((Drawing(5, 2), Drawing()), beside, strict=True):
        evaluate(first, others=others, slots=2, episodes=2)
    assert beside[0].drawn == beside[1].drawn


def test_a_random_policy_among_random_others_scores_as_all_random():
    class Dice(Policy):
        def act(self, view):
            return Action(view.random(view.channels).argmax(axis=1), view.random())

    # They differ half the time and both earn 1; otherwise one does. So the score is 3/4.
    score = evaluate(Dice(), {"utility": np.ones((2, 2))}, 400, others="random").score
    assert score == pytest.approx(0.75, abs=0.01)
    assert evaluate(Dice(), users=2, channels=2, others="random").score == pytest.approx(0.59, abs=0.015)


@pytest.mark.parametrize("task", ["ee-16", "traffic-16"])
def test_a_policy_that_never_sends_has_no_figure_that_needs_a_sender(task, cli):
    undefined = {"fairness", "slots_to_converge", "converged_share", "power_w", "final_power_w"}
    result = evaluate("aloha:p=0", task, 3)
    assert result.score == result.share_served == 0 and not undefined & result.as_dict().keys()
    assert all(
        getattr(result, name) is None and np.isnan(result.per_episode[name]).all() for name in undefined
    )
    table = cli("evaluate", "aloha:p=0", "greedy", "--task", task, "--episodes", 3).out
    ending = {"ee-16": "- +-", "traffic-16": "-"}[task]  # Jain's index, and without packets the slots
    assert re.search(rf"^aloha:p=0 .* - +0\.000e\+00 +{ending}$", table, re.MULTILINE)
