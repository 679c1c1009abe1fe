"""A user's add-on, objective and rate function in each command, from a file in the current folder."""

import json
import sys

import pytest
from helpers import ROOT, csv_rows

from eeca_gym import InputError, evaluate
from eeca_gym.learning import train

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
SOURCE = (ROOT / "tests/own_models.py").read_text()
SMALL = "--users", 3, "--channels", 2, "--slots", 6
BRIEF = {"steps": 40, "agents": 6, "width": 2, "evaluations": 1, "evaluation_episodes": 2, "quiet": True}


@pytest.fixture
def write_study(tmp_path, monkeypatch):
    def write(source=SOURCE):
        (tmp_path / "study.py").write_text(source)
        sys.modules.pop("study", None)

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write()
    yield write
    sys.modules.pop("study", None)


def test_evaluate_records_the_code_and_reports_its_metric(cli, write_study):
    own = "--addon", "study:Quota", "--addon", "study:Sleep", "--objective", "study:profit"
    own += "--rate-function", "study:mcs", "--set", "quota=1", "--set", "rates=[1,2,3,8]"
    report = json.loads(cli("evaluate", "hungarian", *own, *SMALL, "--episodes", 2, "--json").out)
    assert report["scenario"]["own_settings"] == {
        **{"quota": 1, "price": 20, "thresholds_db": [2, 9, 15, 25], "rates": [1, 2, 3, 8]}
    }
    assert report["results"][0]["sends"] == 2
    assert evaluate("hungarian", report["scenario"], 2).as_dict() == report["results"][0]
    printed = cli("evaluate", "hungarian", *own, *SMALL, "--episodes", 2).out
    assert "add-on study:Quota" in printed and "quota=1" in printed and " sends " in printed


@pytest.mark.lengthy
def test_a_sweep_on_workers_varies_its_setting_and_does_not_resume_after_an_edit(
    cli, write_study, tmp_path, monkeypatch
):
    plotted = []
    monkeypatch.setattr("eeca_gym.benchmark.sweep_plots._plot", lambda path, *_: plotted.append(path.name))
    words = "sweep", "hungarian", "--addon", "study:Quota", "--vary", "quota=1,2", *SMALL
    words += "--episodes", 2, "--out", "out", "--workers", 2, "--resume"
    assert "sends (slots)" in cli(*words).out and "sends" in plotted
    assert [(row["quota"], row["sends"]) for row in csv_rows(tmp_path / "out/sweep.csv")] == [
        ("1", "2.0"),
        ("2", "4.0"),
    ]
    write_study(SOURCE.replace("times in an episode.", "times.").replace("+= slot.sent", "+= slot.sent  # a"))
    cli(*words)
    write_study(SOURCE.replace("self.used >= self.quota", "(self.used >= self.quota) | (slot.slot > 100)"))
    assert "checksum of study:Quota" in cli(*words, code=2).err


@pytest.mark.parametrize("algorithm", ["lean-ppo", "lean-mappo"])
def test_a_training_observes_it_and_resumes_only_with_the_same_code(write_study, tmp_path, algorithm):
    small = {"users": 3, "channels": 2, "slots": 8}
    folder = train(small, "run", addons="study:Quota", quota=3, algorithm=algorithm, **BRIEF)
    assert json.loads((folder / "settings.json").read_text())["recipe"]["training_slots"] == 0
    assert evaluate(folder, small, 2, addons="study:Quota").sends <= 6
    with pytest.raises(InputError, match="trained to observe left"):
        evaluate(folder, small, 2)
    with pytest.raises(InputError, match="add --addon study:Quota to the command"):
        train(out=folder, resume=True, quiet=True)
    train(out=folder, resume=True, addons="study:Quota", steps=100, quiet=True)
    assert csv_rows(folder / "curve.csv")[-1]["steps"] == "144"
    with pytest.raises(InputError, match="its quota: 3; now: 4"):
        train(out=folder, resume=True, addons="study:Quota", quota=4, quiet=True)
    write_study(SOURCE.replace("self.used += slot.sent", "self.used += slot.won"))
    with pytest.raises(InputError, match="add-ons has changed"):
        train(out=folder, resume=True, addons="study:Quota", quiet=True)


@pytest.mark.lengthy
def test_a_rule_is_tuned_at_each_value_of_its_setting(cli, write_study, tmp_path, monkeypatch):
    monkeypatch.setattr("eeca_gym.benchmark.tuning.USER_SLOTS", 40)
    own = "--addon", "study:Quota", *SMALL
    cli("tune", "aloha", *own, "--vary", "quota=1,3", "--trials", 1, "--workers", 1, "--out", "t.json")
    points = json.loads((tmp_path / "t.json").read_text())["points"]
    report = json.loads(cli("evaluate", "t.json", *own, "--set", "quota=3", "--episodes", 2, "--json").out)
    assert report["results"][0]["groups"][0]["settings"].items() >= points[1]["settings"].items()
    assert "is tuned only at quota=1; quota=3." in cli("evaluate", "t.json", *own, code=2).err


def test_the_flag_adds_to_the_add_ons_of_a_scenario_file(cli, write_study, tmp_path):
    (tmp_path / "s.toml").write_text('addons = ["study:Quota"]\nquota = 5')
    words = "evaluate", "random", "--task", "s.toml", "--addon", "study:Sleep", "--addon", "study:Quota"
    scenario = json.loads(cli(*words, *SMALL, "--episodes", 1, "--json").out)["scenario"]
    assert (scenario["addons"], scenario["own_settings"]) == (["study:Quota", "study:Sleep"], {"quota": 5})
