import csv
import json
import runpy

import pytest
from helpers import ROOT
from scipy import stats

from eeca_gym import TASKS, evaluate
from eeca_gym.benchmark.tables import latex_table, markdown_table, with_margin
from eeca_gym.learning.recipe import Recipe, read_recipe
from eeca_gym.paper.figures import Panel, _draw_panel
from eeca_gym.paper.trials import run_trials
from eeca_gym.policies.registry import population
from eeca_gym.simulation.network import Networks
from eeca_gym.storage.output import write_csv
from eeca_gym.storage.plots import new_figure


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_benchmark_agrees_with_evaluate_and_scipy(cli, tmp_path):
    policies = ["greedy", "test_evaluate:FirstChannel"]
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
        [float(r["score"]) for r in rows(tmp_path / "episodes.csv") if r["policy"] == p] for p in policies
    ]
    assert scores[0] == evaluate("greedy", "gee-16", 300).per_episode["score"].tolist()
    pair = rows(tmp_path / "paired.csv")[0]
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
    assert rows(tmp_path / "a.csv") == [{"policy": "'=1+1,x", "difference": "-0.5"}]


def test_the_papers_figures_agree_with_an_independent_implementation(cli, tmp_path):
    cli("paper", "--trials", 600, "--max-users", 10, "--workers", 1, "--out", tmp_path)
    assert len(list(tmp_path.glob("figure*.png"))) == len(list(tmp_path.glob("figure*.csv"))) == 4
    table = {(row["sweep"], row["method"]): row for row in rows(tmp_path / "summary.csv")}
    for sweep, method, quantity, expected, tolerance in [
        ("rayleigh", "fast-matching", "gee_ratio", 0.812, 0.02),
        ("rayleigh", "greedy", "gee_ratio", 0.672, 0.03),
        ("rayleigh-ee", "fast-matching", "utility_ratio", 0.929, 0.01),
        ("rayleigh-ee", "greedy", "utility_ratio", 0.964, 0.01),
        ("rayleigh", "fast-matching", "slots", 11.0, 0.3),
        ("epa", "fast-matching", "fallback_share", 0.07, 0.03),
    ]:
        assert float(table[sweep, method][quantity]) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("task", TASKS)
def test_every_task_has_tuned_settings_a_recipe_and_weights(task):
    tuned = json.loads((ROOT / "eeca_gym/policies/tuned.json").read_text())[task]
    assert population("auction", TASKS[task]).groups[0].settings["epsilon"] == tuned["auction"]["epsilon"]
    recipe, base, changes = read_recipe(ROOT / f"baselines/recipes/{task}.toml")
    assert (base, changes) == (TASKS[task], {})
    assert population("ppo", base).groups[0].settings["imitated"] == Recipe(**recipe).imitate
    assert evaluate("ppo", task, 20).score > evaluate("fast-matching", task, 20).score


def test_every_command_uses_its_seed(cli, tmp_path):
    common = ["greedy", "--task", "ee-16", "--episodes", 3, "--seed", 5]
    cli("benchmark", *common, "--workers", 1, "--out", tmp_path / "b")
    benchmarked = json.loads((tmp_path / "b/results.json").read_text())["tasks"][0]
    reports = benchmarked, json.loads(cli("evaluate", *common, "--json").out)
    assert [report["results"][0]["score"] for report in reports] == [
        evaluate("greedy", episodes=3, seed=5).score
    ] * 2
    assert evaluate("greedy", episodes=3, seed=5).score != evaluate("greedy", episodes=3).score


def test_the_papers_trials_follow_the_seed_and_get_scipys_standard_error(cli, tmp_path):
    cli("paper", "--trials", 30, "--max-users", 10, "--workers", 1, "--seed", 4, "--out", tmp_path)
    row = next(r for r in rows(tmp_path / "summary.csv") if (r["sweep"], r["method"]) == ("epa", "auction"))
    slots, others = (run_trials("epa", 10, seed, 0, 30)["slots"][:, 1] for seed in (4, 0))
    assert float(row["slots"]) == pytest.approx(slots.mean(), rel=1e-5) and slots.mean() != others.mean()
    assert float(row["slots_se"]) == pytest.approx(stats.sem(slots), rel=0.05)


def test_the_papers_bars_are_students_and_absent_where_fallbacks_are_rare():
    point = {"method": "fast-matching", "slots": 100, "slots_se": 2, "trials": 30}
    points = [point | {"users": 10, "fallback_share": 0.1}, point | {"users": 20, "fallback_share": 0.9}]
    _, (axes,) = new_figure()
    _draw_panel(axes, Panel("epa", "slots"), points)
    rare, common = axes.containers[0].lines[2][0].get_segments()
    assert not len(rare) and common[:, 1] == pytest.approx(stats.t.interval(0.95, 29, 100, 2))


def test_tuning_keeps_off_the_evaluation_episodes(monkeypatch):
    met, begin = [], Networks.__init__
    monkeypatch.setattr(Networks, "__init__", lambda *given: met.append(given[3].min()) or begin(*given))
    assert runpy.run_path(ROOT / "baselines/tune.py")["tune"]("ee-16", "fast-matching").keys() == {"m"}
    assert min(met) == 2**41


def test_a_table_shows_an_intervals_longer_side():
    assert with_margin(0.99, [0.96, 1.0], "± ") == "0.9900 ± 0.0300"
