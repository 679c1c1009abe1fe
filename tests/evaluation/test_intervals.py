"""Coverage by simulation. baselines/intervals.py measures it more finely."""

import csv
import json

import numpy as np
import pytest
from helpers import csv_rows, networks
from scipy import stats
from scipy.signal import lfilter

from eeca_gym import Action, Policy, ScenarioWarning, evaluate, make_scenario
from eeca_gym.benchmark.seeds import paired_difference
from eeca_gym.evaluation.statistics import difference_interval, has_interval, score_interval
from eeca_gym.oracles import assignment
from eeca_gym.oracles.choice import oracle_for


def trace(snapshots, correlation=0.0, seed=0):
    noise = np.random.default_rng(seed).normal(size=(snapshots + 100, 4, 4, 2))
    amplitudes = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=0)[100:]
    return {"gains": (amplitudes**2).mean(axis=3) * 1e-11, "units": "linear"}


def covered(intervals, truth):
    assert np.mean(list(map(has_interval, intervals))) > 0.9
    return np.mean([low <= truth <= high for low, high in filter(has_interval, intervals)])


def test_the_interval_is_students():
    result = evaluate("greedy", episodes=25)
    expected = stats.ttest_1samp(result.per_episode["score"], 0).confidence_interval()
    assert result.score_ci == pytest.approx(list(expected))


def test_no_interval_cannot_be_taken_for_one(cli, tmp_path):
    result = evaluate("greedy", episodes=1)
    assert np.isnan([result.score_ci, result.final_score_ci]).all()
    assert result["score_ci"] == result["final_score_ci"] == [None, None]
    words = "greedy --seeds-of one auction --task ee-16 --episodes 1 --workers 1 --out"
    assert "(no interval)" in cli("benchmark", *words.split(), tmp_path).out
    report = json.loads((tmp_path / "results.json").read_text())
    assert {tuple(result["score_ci"]) for result in report["tasks"][0]["results"]} == {(None, None)}
    over_seeds = report["comparisons"][0]["iqm"] + report["comparisons"][0]["probability_of_improvement"]
    assert {(each["low"], each["high"]) for each in over_seeds} == {(None, None)}
    assert {(row["low"], row["high"]) for row in csv_rows(tmp_path / "paired.csv")} == {("", "")}


class RarelySilent(Policy):
    def act(self, view):
        return Action(np.where(view.random() < 1e-9, -1, view.utility.argmax(axis=1)), 0)


def test_one_snapshot_is_the_whole_truth_unless_something_is_random():
    matrix = {"gains": [[-100, -110, -120], [-120, -105, -112]], "units": "db"}
    result = evaluate("greedy", matrix, 5)
    assert result.score_ci == [result.score] * 2 and result.final_score_ci == [1, 1]
    lead = paired_difference(evaluate("hungarian", matrix, 5), result, make_scenario(matrix))
    assert lead["low"] == lead["high"] == pytest.approx(1 - result.score)
    for uncertain in (
        evaluate(RarelySilent(), matrix, 5),
        evaluate("greedy", matrix, 5, miss_probability=1e-9),
    ):
        assert uncertain.final_score == 1 > 0.9 > uncertain.final_score_ci[0]


def test_replaying_independent_snapshots_gives_students_interval_over_them():
    once, often = (evaluate("random", episodes=count, **trace(12)) for count in (12, 120))
    for result in (once, often):
        snapshots = result.per_episode["score"].reshape(-1, 12).mean(axis=0)
        assert result.score_ci == pytest.approx(list(stats.ttest_1samp(snapshots, 0).confidence_interval()))


@pytest.mark.parametrize("episodes", [5, 20, 200])
def test_coverage_on_generated_channels(episodes):
    """The auction ends near 1 but for rare failures, so Student's interval holds that half the time."""
    scenario = make_scenario("gee-16")
    first, second = (evaluate(policy, scenario, 1500).per_episode for policy in ("auction", "greedy"))
    picks = np.random.default_rng(0).integers(1500, size=(500, episodes))
    scores = [score_interval(first["score"][pick], scenario) for pick in picks]
    finals = [score_interval(first["final_score"][pick], scenario, final=True) for pick in picks]
    pairs = [difference_interval(first["score"][pick], second["score"][pick], scenario) for pick in picks]
    assert 0.92 < covered(scores, first["score"].mean()) < 0.98
    assert covered(finals, first["final_score"].mean()) > 0.92
    assert 0.92 < covered(pairs, (first["score"] - second["score"]).mean()) < 0.98


@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize("correlation", [0, 0.9])
@pytest.mark.slow
def test_coverage_on_traces(correlation, drift):
    """Stretches of one long trace stand for the traces that a user might have measured."""
    settings, stretch = trace(45_000, correlation) | {"drift": drift, "slots": 8}, 150
    first, second = (
        evaluate(policy, episodes=45_000, **settings).per_episode["score"] for policy in ("random", "greedy")
    )
    scores, pairs = [], []
    for part in np.arange(45_000).reshape(-1, stretch):
        scenario = make_scenario(**settings | {"gains": settings["gains"][part]})
        scores.append(score_interval(np.tile(first[part], 3), scenario))
        pairs.append(difference_interval(first[part], second[part], scenario))
    assert 0.91 < covered(scores, first.mean()) < 0.985
    assert 0.91 < covered(pairs, (first - second).mean()) < 0.985


def test_slow_change_in_the_scores_alone_widens_the_interval():
    scenario, rng = make_scenario(**trace(2000)), np.random.default_rng(0)
    slow = lfilter([0.3], [1, -0.95], rng.normal(size=(200, 2000)))
    scores = 0.5 + 0.02 * (slow + rng.normal(size=slow.shape))
    assert 0.9 < covered([score_interval(row, scenario) for row in scores], 0.5) < 0.99


@pytest.mark.lengthy
def test_too_short_a_trace_gets_no_interval(cli, tmp_path):
    with pytest.warns(ScenarioWarning, match="too little data.*a longer trace, or fewer slots"):
        assert not has_interval(evaluate("greedy", episodes=100, drift=True, **trace(40)).score_ci)
    np.save(tmp_path / "gains.npy", trace(40)["gains"])
    words = [
        "greedy",
        "random",
        "--gains",
        tmp_path / "gains.npy",
        "--units",
        "linear",
        "--set",
        "drift=true",
    ]
    printed = cli("evaluate", *words, "--episodes", 50)
    assert printed.out.count("(no interval)") == 4
    table = cli("benchmark", *words, "--task", "ee-16", "--workers", 1, "--out", tmp_path / "b").out
    assert table.count("no interval") == 4 and "±" not in table
    pair = next(csv.DictReader((tmp_path / "b/paired.csv").read_text().splitlines()))
    assert (pair["low"], pair["high"]) == ("", "")


def test_only_the_optimum_itself_is_certain_to_score_one():
    assert evaluate("hungarian", episodes=3).score_ci == [1, 1]
    lucky = evaluate("auction", users=2, channels=8, episodes=3)
    assert lucky.final_score == 1 and lucky.final_score_ci[0] < 0.9


def test_a_score_above_the_optimum_raises(monkeypatch):
    score = oracle_for(networks()).score
    assert score(np.array([1 + 1e-15, 0]), np.array([1.0, 0])).tolist() == [1, 1]
    for earned, best in ((1.0001, 1), (0.1, 0), (np.nan, 1)):
        with pytest.raises(RuntimeError, match="more utility than the oracle"):
            score(np.array([earned]), np.array([best]))
    monkeypatch.setattr(assignment, "best_assignment", lambda utility: np.indices(utility.shape[:2])[1])
    with pytest.raises(RuntimeError, match="more utility than the oracle"):
        evaluate("greedy", episodes=2)


@pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
def test_the_grenoble_trace_has_an_interval_only_without_drift(data):
    settings = {"gains": data / "grenoble_16pairs_rssi_dbm.npy", "units": "db", "circuit_power_w": 1e-6}
    fixed, drifting = (evaluate("greedy", episodes=38, drift=drift, **settings) for drift in (False, True))
    assert 0.9 < fixed.score_ci[0] < fixed.score < fixed.score_ci[1] < 1
    assert not has_interval(drifting.score_ci) and drifting.score < fixed.score


def test_a_few_equal_scores_are_not_certain():
    low, high = score_interval(np.full(3, 0.5), make_scenario())
    assert low < 0.45 and high > 0.55
