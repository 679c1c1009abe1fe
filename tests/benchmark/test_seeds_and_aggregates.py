"""A folder of seeds as one algorithm."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, csv_rows
from scipy import stats

from eeca_gym import evaluate
from eeca_gym.benchmark.comparisons import interquartile_mean, probability_of_improvement
from eeca_gym.learning import train

SMALL = {"users": 4, "channels": 4, "slots": 8}
FLAGS = ["--users", 4, "--channels", 4, "--slots", 8, "--episodes", 30, "--workers", 1, "--out", "out"]
QUICK = {"steps": 1000, "agents": 64, "evaluations": 1, "evaluation_episodes": 5, "quiet": True}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    for task, seeds in (("ee-16", [1, 2, 10]), ("gee-16", 4)):
        train(task, folder / task, seeds=seeds, workers=1, **SMALL, **QUICK)
    return folder


@pytest.fixture(autouse=True)
def mine(trained, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(trained, "mine")


def report():
    return json.loads(Path("out/results.json").read_text())


def half_width(values):
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def test_a_row_is_the_mean_of_the_seeds_with_an_interval_over_seeds_and_episodes(cli):
    printed = cli("benchmark", "mine/ee-16", "random", "--task", "ee-16", *FLAGS).out
    runs = [f"mine/ee-16/seed-{seed}" for seed in (1, 2, 10)]
    scores = np.array([evaluate(run, "ee-16", 30, **SMALL).per_episode["score"] for run in runs])
    rival = evaluate("random", "ee-16", 30, **SMALL).per_episode["score"]

    row, over_seeds = report()["tasks"][0]["results"][0], half_width(scores.mean(axis=1))
    assert [seed["policy"] for seed in row["seeds"]] == runs and row["score"] == pytest.approx(scores.mean())
    assert row["score"] - row["score_ci"][0] == pytest.approx(
        np.hypot(over_seeds, half_width(scores.mean(0)))
    )
    pair = csv_rows(Path("out/paired.csv"))[0]
    reach = np.hypot(over_seeds, half_width(scores.mean(axis=0) - rival))
    assert float(pair["high"]) == pytest.approx(scores.mean() - rival.mean() + reach)
    assert f"| 3 | {scores.mean():.4f} ± {over_seeds:.4f} |" in printed
    assert row["training"][0]["steps"] >= 1000 and row["training"][0]["cpu_seconds"] >= 0
    assert {line["policy"] for line in csv_rows(Path("out/episodes.csv"))} == {*runs, "random"}


@pytest.mark.lengthy
def test_a_folder_of_tasks_runs_where_it_has_seeds_and_is_exported(cli):
    tasks = ["--task", "ee-16", "--task", "gee-16", "--task", "goodput-16"]
    assert (
        "Leaving out mine on goodput-16" in cli("benchmark", "mine", "greedy", "random", *tasks, *FLAGS).err
    )
    by_task = [task["results"] for task in report()["tasks"][:2]]
    seeds = [[seed["score"] for seed in results[0]["seeds"][:3]] for results in by_task]
    with np.load("out/rliable.npz") as arrays:
        assert arrays["mine"].T.tolist() == seeds
        assert arrays["best one-channel protocol"].tolist() == [[results[1]["score"] for results in by_task]]
    (comparison,) = report()["comparisons"]
    assert comparison["tasks"] == ["ee-16", "gee-16"]
    assert comparison["iqm"][0]["value"] == pytest.approx(np.sort(np.ravel(seeds))[1:-1].mean())

    exported = json.loads(Path("out/marl-eval.json").read_text())["eeca-gym"]
    assert {tuple(runs) for task in exported.values() for runs in task.values()} == {
        ("run_0", "run_1", "run_2")
    }
    run = exported["gee-16"]["mine"]["run_2"]
    assert len(run["step_1"]["score"]) == 30
    assert np.mean(run["absolute_metrics"]["score"]) == pytest.approx(seeds[1][2], abs=1e-6)


def test_a_seed_does_not_compete_with_its_own_mean_and_a_single_one_says_so(cli):
    printed = cli("benchmark", "mine", "mine/ee-16/seed-1", "greedy", "--task", "ee-16", *FLAGS).out
    assert "These policies have only one training seed: mine/ee-16/seed-1." in printed
    assert "| ee-16 | greedy | mine |" in printed


def test_any_policies_can_be_the_seeds_of_an_algorithm(cli):
    policies = [f"auction:epsilon={step}" for step in (0.1, 0.2, 0.3)]
    cli("benchmark", "--seeds-of", "bids", *policies, "--task", "ee-16", *FLAGS)
    (row,) = report()["tasks"][0]["results"]
    assert row["score"] == pytest.approx(np.mean([evaluate(p, "ee-16", 30, **SMALL).score for p in policies]))
    assert row["policy"] == "bids" and "epsilon" not in row["groups"][0]["settings"]


@pytest.mark.parametrize(
    ("copied", "words", "message"),
    [
        ("ee-16/seed-1", "mine", "has one policy twice"),
        ("gee-16/seed-0", "mine", "differ in more than their seed"),
        (None, "--seeds-of a greedy greedy", "has one policy twice"),
        (None, "--seeds-of a", "a name and then policies"),
        (None, "greedy --seeds-of greedy random auction", "listed twice"),
        (None, "--seeds-of a greedy stable-matching", "mixes one-channel and timers"),
    ],
)
def test_what_is_not_one_algorithm_is_refused(copied, words, message, cli):
    if copied:
        shutil.copytree(f"mine/{copied}", "mine/ee-16/extra")
    assert message in cli("benchmark", *words.split(), "--task", "ee-16", *FLAGS, code=2).err


@pytest.mark.parametrize("place", [0, 1])
def test_a_seed_may_lack_newer_settings_but_not_differ_in_a_table_of_them(place, cli):
    settings = json.loads((file := sorted(Path("mine/ee-16").glob("*/settings.json"))[place]).read_text())
    del settings["scenario"]["holdout"], settings["recipe"]["mappo"]
    file.write_text(json.dumps(settings))
    words = "benchmark", "mine", "--task", "ee-16", *FLAGS
    assert "mine" in cli(*words).out
    settings["recipe"]["sb3"] = {"gamma": 0.123}
    file.write_text(json.dumps(settings))
    assert "differ in more than their seed (sb3" in cli(*words, code=2).err


def test_nor_need_it_have_the_newer_settings_of_lean_mappo(cli):
    def give(**tables):
        for file, table in zip(
            sorted(Path("mine/ee-16").glob("*/settings.json")), tables.values(), strict=False
        ):
            settings = json.loads(file.read_text())
            settings["recipe"]["mappo"] = table
            file.write_text(json.dumps(settings))

    words = "benchmark", "mine", "--task", "ee-16", *FLAGS
    give(earlier={"depth": 2}, later={"depth": 3, "recurrent": 0})
    assert "(depth: 2 and 3)" in cli(*words, code=2).err
    give(earlier={"depth": 3})
    assert "mine" in cli(*words).out


def test_a_folder_with_none_of_the_tasks_is_refused(cli):
    assert "no folder for any" in cli("benchmark", "mine", "greedy", "--task", "ee-64", *FLAGS, code=2).err


def test_an_unfinished_seed_gets_a_warning(cli):
    for file in Path("mine/ee-16").glob("*/settings.json"):
        file.write_text(file.read_text().replace('"steps": 1000', '"steps": 9000'))
    assert "of 9000 steps" in cli("benchmark", "mine", "--task", "ee-16", *FLAGS).err


def test_aggregates_worked_out_by_hand():
    scores = np.array([[0.0, 4], [1, 5], [2, 6], [3, 70]])
    assert interquartile_mean(scores).value == 3.5  # of 2, 3, 4 and 5
    # On the first task one run ties with 1 and two beat it. On the second, all beat 0.
    assert probability_of_improvement(scores, np.array([[1.0, 0]])).value == (2.5 / 4 + 1) / 2
    # Resampling within each task cannot change runs that are alike, however much the tasks differ.
    assert interquartile_mean(np.tile([0.0, 1, 5, 9], (3, 1))) == (3, 3, 3)


def test_no_seed_is_left_out_in_silence(cli):
    two = "--seeds-of", "two", "greedy", "auction"
    printed = cli("benchmark", "mine", *two, "--task", "ee-16", "--task", "gee-16", *FLAGS)
    for text in (printed.err, printed.out):
        assert "every task needs equally many seeds: mine/gee-16/seed-3." in text
        assert "every algorithm needs equally many seeds: mine/ee-16/seed-10, mine/gee-16/seed-2." in text


@pytest.mark.lengthy
def test_the_baselines_have_the_mean_of_our_seeds_and_leave_the_users_exports_whole(cli):
    printed = cli("benchmark", "mine", "--baselines", "--task", "gee-16", *FLAGS)
    rows = {row["policy"]: row for row in report()["tasks"][0]["results"]}
    folders = sorted(ROOT.glob("eeca_gym/policies/weights/ppo/gee-16/*"))
    scores = [evaluate(folder, "gee-16", 30, **SMALL).score for folder in folders]
    assert [seed["score"] for seed in rows["seeds/ppo"]["seeds"]] == scores and len(set(scores)) == 3
    assert rows["seeds/ppo"]["score"] == pytest.approx(np.mean(scores)) and rows["ppo"]["score"] == scores[0]
    assert ("mine", "seeds/ppo") in {
        (row["policy"], row["against"]) for row in csv_rows(Path("out/paired.csv"))
    }

    exported = json.loads(Path("out/marl-eval.json").read_text())["eeca-gym"]["gee-16"]
    assert len(exported["mine"]) == 4 and "seeds/ppo" not in exported
    assert "equally many seeds: ppo:seed=0, ppo:seed=1, ppo:seed=2." in printed.out
    assert "equally many" not in printed.err and "| seeds/ppo | 3 | 0." in printed.out


@pytest.mark.parametrize(
    ("policy", "message"), [("seeds/ppo", "as in ppo:seed=0"), ("ppo:seed=3", "from 0 to 2")]
)
def test_evaluate_takes_one_of_our_seeds(policy, message, cli):
    assert message in cli("evaluate", policy, code=2).err


def test_a_function_among_the_later_seeds_uses_the_action_space(cli):
    words = "--seeds-of", "a", "greedy", "own_code:first_channel", "--set", "backoff_levels=8"
    assert "has no effect" not in cli("benchmark", *words, "--task", "ee-16", *FLAGS).err
