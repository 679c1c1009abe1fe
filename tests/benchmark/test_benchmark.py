import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, WITH_IDS, csv_rows
from scipy import stats

from eeca_gym import TASKS, InputError, evaluate
from eeca_gym.benchmark.lineup import lineup
from eeca_gym.benchmark.tables import latex_table, markdown_table
from eeca_gym.benchmark.views import with_margin
from eeca_gym.learning.command import read_recipe
from eeca_gym.learning.config import Recipe
from eeca_gym.policies.base import Tunable
from eeca_gym.policies.catalogue import POLICIES, baselines_for
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.specs import population
from eeca_gym.readers.scenarios import make_scenario
from eeca_gym.storage.output import write_csv
from eeca_gym.tasks import OPEN_TASKS


@pytest.mark.lengthy
def test_the_benchmark_agrees_with_evaluate_and_scipy(cli, tmp_path):
    policies = ["greedy", "own_code:FirstChannel"]
    command = [
        "benchmark",
        *policies,
        "--task",
        "gee-16",
        "--episodes",
        300,
        "--workers",
        1,
        "--out",
        tmp_path,
    ]
    assert "| greedy | **0.9" in cli(*command).out
    scores = [
        [float(r["score"]) for r in csv_rows(tmp_path / "episodes.csv") if r["policy"] == p] for p in policies
    ]
    assert scores[0] == evaluate("greedy", "gee-16", 300).per_episode["score"].tolist()
    pair = csv_rows(tmp_path / "paired.csv")[0]
    assert [float(pair["low"]), float(pair["high"])] == pytest.approx(
        stats.ttest_rel(*scores).confidence_interval()
    )
    assert json.loads((tmp_path / "results.json").read_text())["tasks"][0]["scenario"]["objective"] == "gee"
    assert all((tmp_path / name).stat().st_size for name in ("table.tex", "scores.png", "efficiency.png"))

    assert "Add --resume" in cli(*command, code=2).err
    assert "different run" in cli(*command, "--resume", "--seed", 1, code=2).err
    (tmp_path / "parts/0-0-0.npz").write_bytes(b"cut")
    assert "0-0-0.npz is damaged" in cli(*command, "--resume", code=2).err


def test_the_table_labels_imitation(cli, tmp_path):
    printed = cli(
        "benchmark", "ppo", "--task", "ee-16", "--episodes", 2, "--workers", 1, "--out", tmp_path
    ).out
    assert "On ee-16, ppo began by imitating sensing-auction." in printed


def test_names_stay_text(tmp_path):
    name = "=a|b_$%&\\x<i>\n"
    assert markdown_table([["policy"], [name]]).splitlines()[2] == r"| =a\|b\_\$%\&\\x\<i\> |"
    assert r"=a\textbar{}b\_\$\%\&\textbackslash{}x\textless{}i\textgreater{} \\" in latex_table(
        [["p"], [name]]
    )
    write_csv(tmp_path / "a.csv", [{"policy": "=1+1,x", "difference": -0.5}])
    assert csv_rows(tmp_path / "a.csv") == [{"policy": "'=1+1,x", "difference": "-0.5"}]


@pytest.mark.parametrize("task", TASKS)
def test_every_protocol_is_tuned_on_every_task_that_it_is_benchmarked_on(task):
    tuned = json.loads((ROOT / "eeca_gym/policies/tuned.json").read_text())[task]
    with_ids = make_scenario(task, user_ids=True)
    assert tuned.keys() == {name for name in baselines_for(with_ids) if issubclass(POLICIES[name], Tunable)}
    for name, settings in tuned.items():
        assert settings.items() <= population(name, with_ids).groups[0].settings.items()


@pytest.mark.parametrize(
    ("name", "task"), [seeds.parts[-2:] for seeds in sorted(ROOT.glob("eeca_gym/policies/weights/ppo*/*"))]
)
@pytest.mark.slow
def test_every_shipped_policy_has_its_recipe(name, task):
    recipe, base, changes = read_recipe(ROOT / f"baselines/recipes/{task}{name[3:]}.toml")
    expected = {"ppo": {}, "ppo-timers": {"actions": "timers"}, "ppo-ids": {"user_ids": True}}[name]
    assert (base, changes) == (TASKS[task], expected)
    scenario = make_scenario(task, user_ids=name in WITH_IDS)
    assert population(name, scenario).groups[0].settings["imitated"] == Recipe(**recipe).imitate
    rivals = {"harvest-16": "energy-index", "queues-12": "batch-index", "ack-8": "adaptive-aloha"}
    rival = rivals.get(task, "best-response" if base.power == "chosen" else "fast-matching")
    assert evaluate(name, scenario, 20).score > evaluate(rival, scenario, 20).score


def test_damaged_weights_do_not_drop_a_baseline_in_silence(tmp_path, monkeypatch):
    (tmp_path / "ppo/ee-16/seed-0").mkdir(parents=True)
    (tmp_path / "ppo/ee-16/seed-0/weights.npz").write_bytes(b"PK")
    monkeypatch.setattr("eeca_gym.policies.learned._WEIGHTS", tmp_path)
    assert "ppo" not in baselines_for(TASKS["gee-16"])
    with pytest.raises(InputError, match="Restore it"):
        baselines_for(TASKS["ee-16"])


def test_every_command_uses_its_seed(cli, tmp_path):
    common = ["greedy", "--task", "ee-16", "--episodes", 3, "--seed", 5]
    cli("benchmark", *common, "--workers", 1, "--out", tmp_path / "b")
    benchmarked = json.loads((tmp_path / "b/results.json").read_text())["tasks"][0]
    reports = benchmarked, json.loads(cli("evaluate", *common, "--json").out)
    assert [report["results"][0]["score"] for report in reports] == [
        evaluate("greedy", episodes=3, seed=5).score
    ] * 2
    assert evaluate("greedy", episodes=3, seed=5).score != evaluate("greedy", episodes=3).score


def test_a_table_shows_an_intervals_longer_side():
    assert with_margin(0.99, [0.96, 1.0], "± ") == "0.9900 ± 0.0300"


@pytest.mark.slow
def test_workers_find_own_functions_in_the_current_folder(tmp_path):
    shutil.copy(ROOT / "tests/own_code.py", tmp_path / "mine.py")

    def run(*words):
        command = Path(sys.executable).with_name("eeca-gym"), "benchmark", "greedy", "random", *words
        flags = "--task", "ee-16", "--slots", "3", "--episodes", "260", "--workers", "2"
        return subprocess.run([*command, *flags], cwd=tmp_path, capture_output=True, text=True)

    printed = run("--fading", "mine:rician", "--reward", "mine:thrift", "--out", "a").stdout
    own = evaluate("random", episodes=260, slots=3, fading="own_code:rician", reward="own_code:thrift")
    assert f"| random | {own.reward:.4g} |" in printed
    assert "On ee-16, the channels are faded by mine:rician." in printed
    for name in ("score", "reward"):
        found = [float(row[name]) for row in csv_rows(tmp_path / "a/episodes.csv")]
        assert found[260:] == own.per_episode[name].tolist()
    scenario = json.loads((tmp_path / "a/results.json").read_text())["tasks"][0]["scenario"]
    assert (scenario["fading"], scenario["reward"]) == ("mine:rician", "mine:thrift")

    failed = run("--reward", "mine:rician", "--out", "b", "--quiet")
    assert failed.returncode == 2 and failed.stderr.count("\n") == 1
    assert failed.stderr.startswith("error: The reward mine:rician raised TypeError")


def test_a_benchmark_is_not_continued_after_its_fading_was_edited(cli, tmp_path, monkeypatch):
    command = "benchmark", "greedy", "--task", "ee-16", "--episodes", 2, "--workers", 1, "--out", tmp_path
    cli(*command, "--fading", "own_code:rician")
    monkeypatch.setattr("own_code.rician.__defaults__", (9,))
    assert "mean fading in a trial" in cli(*command, "--fading", "own_code:rician", "--resume", code=2).err


@pytest.mark.lengthy
def test_each_task_gets_its_own_baselines_and_the_radios_are_ranked_apart(cli, tmp_path):
    tasks = "--task", "drift-16", "--task", "spatial-48", "--task", "traffic-16"
    printed = cli("benchmark", *tasks, "--slots", 8, "--episodes", 2, "--workers", 1, "--out", tmp_path).out
    assert "On spatial-48, the oracle is the best schedule that a search found" in printed
    for table, task in zip(printed.split("\n\n")[1:4], ("drift-16", "spatial-48", "traffic-16"), strict=True):
        rows = [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]
        names = baselines_for(TASKS[task])
        assert sorted(row[0] for row in rows) == sorted(
            [*names, "dcf:floor=0", "aloha:floor=0", *(f"seeds/{n}" for n in names if "ppo" in n)]
        )
        ranked = [row for row in rows if not row[0].startswith("ppo")]  # one seed of a mean is not ranked
        radios = [row[2] for row in ranked]
        leaders = [ranked[radios.index(radio)] for radio in ("one-channel", "timers")]
        assert [row for row in rows if "**" in row[1]] == leaders
    last = csv_rows(tmp_path / "episodes.csv")[-1]
    assert float(last["delivery_ratio"]) > 0 and float(last["yardstick_utility"]) > 0


@pytest.mark.parametrize(
    ("words", "left_out"),
    [
        ("greedy --objective goodput", {"traffic-16", "power-12", "cells-20", "queues-12", "ack-8"}),
        ("1*ppo+greedy --set knowledge=exact", {"unknown-16", "ack-8"}),
        ("own_code:first_channel", {"power-12", "cells-20", "queues-12"}),
    ],
)
@pytest.mark.lengthy
def test_default_tasks_that_cannot_run_as_asked_are_named_and_left_out(cli, tmp_path, words, left_out):
    command = "benchmark", *words.split(), "--slots", 2, "--episodes", 2, "--workers", 1
    printed = cli(*command, "--out", tmp_path / "all").err
    assert {row["task"] for row in csv_rows(tmp_path / "all/episodes.csv")} == TASKS.keys() - left_out
    assert all(f"Leaving out {task}" in printed for task in left_out)
    cli(*command, "--task", min(left_out), "--out", tmp_path / "named", code=2)


def test_a_default_benchmark_of_an_earlier_release_keeps_its_tasks_and_policies(tmp_path):
    policies, tasks = ["hungarian", "ppo", "random"], [{"task": "ee-16"}, {"task": "drift-16"}]
    saved = {"format": 1, "version": "0.1.0", "command": "benchmark", "policies": policies, "tasks": tasks}
    (tmp_path / "settings.json").write_text(json.dumps(saved))
    algorithms = lineup([], [], True, [], {}, tmp_path).algorithms
    assert {task: [each.label for each in found] for task, found in algorithms.items()} == {
        "ee-16": policies,
        "drift-16": policies,
    }


@pytest.mark.parametrize(
    "seeds", sorted(ROOT.glob("eeca_gym/policies/weights/ppo*/*")), ids=lambda path: path.name
)
def test_the_shipped_seed_is_the_released_one_or_the_best_on_validation(seeds):
    name, task = seeds.parent.name, seeds.name
    runs = [Learned.load(run) for run in sorted(seeds.iterdir())]
    assert len({run.checksum for run in runs}) == (5 if task in OPEN_TASKS else 3)
    cpu_minutes = [run.training.get("cpu_seconds", 0) / 60 for run in runs]
    if task == "harvest-16":
        # These seeds did the same work on a machine whose speed varied twofold, so the fastest one counts.
        assert len({run.training["steps"] for run in runs}) == 1 and min(cpu_minutes) < 30
    else:
        assert max(cpu_minutes) < 15
    released = name == "ppo" and task not in OPEN_TASKS
    chosen = runs[0] if released else max(runs, key=lambda run: run.training["validation_score"])
    assert POLICIES[name](task).checksum == chosen.checksum
