"""The physical metrics alone, with `oracle=False` or --no-oracle."""

import json
import math
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import csv_rows

from eeca_gym import TASKS, Action, AddOn, InputError, evaluate, sweep, tune
from eeca_gym.evaluation.totals import Totals
from eeca_gym.oracles.choice import ORACLES

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
HERE = {"workers": 1, "quiet": True}
ABOUT_THE_ORACLE = {"score", "score_ci", "final_score", "final_score_ci", "efficiency", "yardstick_utility"}


@pytest.fixture
def forbid_oracles(monkeypatch):
    def solve(self):
        raise AssertionError("An oracle was solved.")

    def forbid():
        for oracle in ORACLES:
            monkeypatch.setattr(oracle, "plan", solve)
            monkeypatch.setattr(oracle, "solve_episodes", solve)

    return forbid


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("eeca_gym.benchmark.parameter_sweep.plot_sweep", lambda *arguments: None)


@pytest.mark.parametrize("task", [*TASKS, "dlma-tdma"])
def test_every_other_figure_is_the_same_and_no_oracle_is_solved(task, forbid_oracles):
    scored = evaluate("aloha", task, 3, slots=6)
    forbid_oracles()
    result = evaluate("aloha", task, 3, slots=6, oracle=False)
    assert result.as_dict() == {
        name: v for name, v in scored.as_dict().items() if name not in ABOUT_THE_ORACLE
    }
    assert scored.has_score and not result.has_score and math.isnan(result.score)
    assert result.per_episode.keys() == scored.per_episode.keys() - ABOUT_THE_ORACLE


@pytest.mark.parametrize(
    ("policies", "task"),
    [
        (["dcf", "seeds/ppo"], "spatial-12"),
        (["greedy"], {"utility": [[0.9, 0.8], [0.7, 0.0]]}),  # Nothing is random here.
    ],
)
def test_a_sweep_has_the_same_means_and_intervals(policies, task, forbid_oracles):
    scored = sweep(policies, task, {"slots": [3, 5]}, 6, **HERE)
    forbid_oracles()
    columns = sweep(policies, task, {"slots": [3, 5]}, 6, oracle=False, **HERE)
    assert [*columns] == [name for name in scored if "score" not in name]
    for name, values in columns.items():
        np.testing.assert_array_equal(values, scored[name])


@pytest.mark.lengthy
def test_the_commands_show_no_score(cli, tmp_path, forbid_oracles):
    forbid_oracles()
    words = "evaluate", "dcf", "--task", "spatial-12", "--episodes", 2, "--no-oracle"
    header, _, table, *notes = cli(*words).out.split("\n", 3)
    assert "bit/s" in table and "score" not in header + table and "no score without the oracle" in notes[0]
    (result,) = json.loads(cli(*words, "--json").out)["results"]
    assert result["throughput_bps"] > 0 and not ABOUT_THE_ORACLE & result.keys()

    words = "sweep", "dcf", "--vary", "users=2", "--episodes", 2, "--workers", 1, "--out", tmp_path
    assert "score" not in cli(*words, "--no-oracle").out
    assert "score" not in csv_rows(tmp_path / "sweep.csv")[0] and (tmp_path / "throughput_bps.png").exists()
    assert not list(tmp_path.glob("*score*"))


def test_what_needs_a_score_is_refused(cli, tmp_path):
    refusal = cli("evaluate", "dcf", "--no-oracle", "--plot", tmp_path / "a.png", code=2).err
    assert "--plot draws the scores" in refusal
    with pytest.raises(InputError, match="The metric score needs the oracle"):
        sweep("dcf", vary={"users": [2]}, out=tmp_path, metrics="fairness,score", oracle=False)
    with pytest.raises(InputError, match="oracle must be the boolean True or False"):
        evaluate("dcf", oracle="no")
    assert "Only evaluate and sweep" in cli("benchmark", "--no-oracle", "--out", tmp_path, code=2).err
    assert "the flag --no-oracle" in cli("evaluate", "dcf", "--set", "oracle=false", code=2).err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("first", [True, False])
def test_a_folder_resumes_only_with_the_same_choice(first, tmp_path, no_plots):
    def run(**options):
        return sweep("dcf", vary={"users": [2]}, episodes=3, out=tmp_path, **HERE, **options)

    np.testing.assert_equal(run(oracle=first), run(oracle=first, resume=True))
    with pytest.raises(InputError, match=f"To continue that run, {'leave out' if first else 'add'} the flag"):
        run(oracle=not first, resume=True)


def test_a_folder_from_before_the_choice_counts_as_scored(tmp_path, no_plots):
    def run(**options):
        return sweep("dcf", vary={"users": [2]}, episodes=3, out=tmp_path, resume=True, **HERE, **options)

    scored, settings = run(), json.loads((tmp_path / "settings.json").read_text())
    del settings["oracle"]
    (tmp_path / "settings.json").write_text(json.dumps(settings))
    np.testing.assert_equal(run(), scored)
    with pytest.raises(InputError, match="holds a different run"):
        run(oracle=False)


def test_tuning_for_another_metric_solves_the_oracle_only_for_the_reported_scores(monkeypatch):
    def spy(self, slot, oracle_utility, add=Totals.add):
        scored_slots.append(oracle_utility is not None)
        add(self, slot, oracle_utility)

    scored_slots = []
    monkeypatch.setattr("eeca_gym.benchmark.tuning.USER_SLOTS", 200)
    monkeypatch.setattr(Totals, "add", spy)
    tune("aloha", metric="share_served", trials=2, users=32, channels=2, slots=2, quiet=True)
    assert sum(scored_slots) == 2 < len(scored_slots)  # One episode shows which metrics the scenario has.


def test_a_changed_policy_is_noticed_without_a_score(tmp_path, no_plots):
    class Fixed:
        channel = 0

        def act(self, view):
            return Action(np.full(view.rows, Fixed.channel), view.random())

    def run(**options):
        settings = {"episodes": 4, "out": tmp_path, "oracle": False, "utility": [[0.9, 0.0], [0.7, 0.0]]}
        return sweep(Fixed(), vary={"slots": [4]}, **settings, **HERE, **options)

    np.testing.assert_equal(run(), run(resume=True))
    Fixed.channel = 1
    with pytest.raises(InputError, match="now gives other results"):
        run(resume=True)


@dataclass
class Mute(AddOn):
    oracle: bool = True

    def restrict(self, slot):
        slot.silence(not self.oracle)


def test_an_addon_keeps_a_setting_named_oracle():
    assert evaluate("greedy", episodes=2, addons=[Mute]).score > 0.5
    assert evaluate("greedy", episodes=2, addons=[Mute], oracle=False).score == 0
    assert sweep("greedy", vary={"users": [2]}, episodes=2, addons=[Mute], oracle=False, **HERE)["score"] == [
        0
    ]
