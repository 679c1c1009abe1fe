import dataclasses
import itertools
import json
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import savemat

from eeca_gym import Scenario, evaluate
from eeca_gym.cli import main
from eeca_gym.learning.config import ALGORITHMS


def test_json_lists_the_policies_in_order(cli):
    report = json.loads(
        cli("evaluate", "random", "--users", 5, "auction:epsilon=0.2", "--episodes", 9, "--json").out
    )
    assert [result["policy"] for result in report["results"]] == ["random", "auction:epsilon=0.2"]
    assert report["results"][1] == evaluate("auction:epsilon=0.2", users=5, episodes=9).as_dict()
    assert (report["scenario"]["users"], report["seed"]) == (5, 0)


def test_the_table_and_the_plot(cli, tmp_path):
    printed = cli(
        "evaluate", "hungarian", "2*greedy+auction", "--episodes", 5, "--plot", tmp_path / "a.png"
    ).out
    assert "1.0000 +-0.0000" in printed and "the 14 auction users" in printed
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_solve_says_when_there_is_no_perfect_matching(cli, tmp_path):
    (tmp_path / "graph.csv").write_text("1,0\n1,0\n")
    assert "No perfect matching" in cli("solve", tmp_path / "graph.csv", "matching", code=1).out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evalute greedy", "Did you mean 'evaluate'"),
        ("evaluate gredy", "Did you mean 'greedy'"),
        ("evaluate greedy --task ee16", "Did you mean 'ee-16'"),
        ("evaluate greedy --episode 3", "Did you mean '--episodes'"),
        ("evaluate greedy --set shadowing=4", "Did you mean 'shadowing_db'"),
        ("evaluate greedy --objective goodpt", "Did you mean 'goodput'"),
        ("evaluate auction:epsilom=1", "Did you mean 'epsilon'"),
        ("evaluate auction:epsilon=-1", "epsilon must be"),
        ("evaluate auction:0.1", "name=value"),
        ("evaluate greedy --users 0", "users must be"),
        ("evaluate greedy --seed -1", "seed must be"),
        ("evaluate greedy --episodes 0", "episodes must be"),
        ("evaluate greedy --set slot_s=nan", "slot_s must be"),
        ("evaluate greedy --set target_rate=[1,2]", "2 values for 16 users"),
        ("evaluate greedy --set gains=3 --units db", "shape"),
        ("evaluate greedy --users 100000 --channels 100000", "memory limit"),
        ("evaluate greedy --episodes 100000000000", "memory limit"),
        ("evaluate greedy --gains nowhere.npy --units db", "does not exist"),
        ("evaluate greedy --task nowhere.toml", "does not exist"),
        ("evaluate runs/nowhere", "does not exist"),
        ("evaluate .", "not a training folder"),
        ("evaluate nowhere:thing", "Cannot import nowhere"),
        ("evaluate math:pi", "not a policy"),
        ("evaluate 17*greedy", "more than the 16 users"),
        ("evaluate model.zip", "--trust-zip"),
        ("benchmark greedy greedy --out x", "listed twice"),
        ("benchmark greedy --out x --workers 0", "workers must be"),
        ("train", "--out"),
        ("list gredy", "Did you mean 'greedy'"),
        ("list auction:epsilon=1", "Did you mean 'auction'"),
        ("list --task ee16", "Did you mean 'ee-16'"),
        ("list ppo-timers --task ee-16", "No ppo-timers policy is shipped for ee-16"),
    ],
)
def test_bad_input_gets_one_clear_line(cli, command, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    error = cli(*shlex.split(command), code=2).err
    assert message in error and error.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_help_loads_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "eeca_gym", "--help"]
    printed = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "evaluate" in printed.stdout
    loaded = {line.split("|")[-1].strip() for line in printed.stderr.splitlines()}
    assert "gymnasium" in loaded and not loaded & {"torch", "matplotlib", "numba", "scipy"}


def shell(line, folder):
    line = line.replace("eeca-gym", f"{sys.executable} -m eeca_gym")
    return subprocess.run(["bash", "-o", "pipefail", "-c", line], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("command", ["list", "--help"])
def test_a_closed_pipe_is_quiet(command):
    reading, writing = os.pipe()
    os.close(reading)
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    words = [sys.executable, "-m", "eeca_gym", command]
    run = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE, env=variables)
    os.close(writing)
    assert (run.returncode, run.stderr) == (0, b"")


@pytest.mark.parametrize("line", ["cat a.csv | eeca-gym solve /dev/stdin", "eeca-gym solve - < a.npy"])
@pytest.mark.lengthy
def test_a_matrix_from_standard_input(line, tmp_path):
    (tmp_path / "a.csv").write_text("9,4\n7,1\n")
    np.save(tmp_path / "a.npy", [[9, 4], [7, 1]])
    assert "Total utility: 11" in shell(line, tmp_path).stdout


@pytest.mark.lengthy
def test_piped_gains_and_tasks_serve_a_whole_benchmark(tmp_path):
    savemat(tmp_path / "a.mat", {"G": [[-100, -110, -120], [-120, -105, -112]]})
    flags = "--gains <(cat a.mat) --units db --task ee-16 --task <(echo slots = 3) --episodes 2 --workers 1"
    run = shell(f"eeca-gym benchmark greedy {flags} --out b", tmp_path)
    assert run.returncode == 0, run.stderr
    scenarios = [task["scenario"] for task in json.loads((tmp_path / "b/results.json").read_text())["tasks"]]
    assert [(each["channels"], each["slots"]) for each in scenarios] == [(3, 32), (3, 3)]


@pytest.mark.lengthy
def test_progress_reaches_a_log_file_as_plain_lines(cli, tmp_path):
    log = cli("benchmark", "greedy", "--episodes", 2, "--workers", 1, "--out", tmp_path).err
    assert "\r" not in log and "17/17" in log and log.count("\n") < 12


def test_no_suggestion_is_the_opposite_of_what_was_typed(cli):
    assert "Did you mean '--maximize'" in cli("solve", "a.csv", "--maximise", code=2).err
    assert "Did you mean 'max_power_w'" not in cli("evaluate", "greedy", "--set", "min_power_w=1", code=2).err


@pytest.mark.parametrize(
    ("words", "label"),
    [
        ("evaluate greedy random --episodes 3", "scoring"),
        ("evaluate greedy --task spatial-48 --episodes 1", "one network's oracle"),
        ("trace greedy", "tracing"),
        ("render greedy --out OUT", "drawing"),
    ],
)
def test_a_long_wait_shows_the_time_left_unless_quiet(words, label, cli, monkeypatch, tmp_path):
    def shown(*flags):
        return cli(*words.replace("OUT", str(tmp_path / f"{len(flags)}.gif")).split(), *flags).err

    seconds = itertools.count()
    monkeypatch.setattr("tqdm.std.time", lambda: next(seconds))
    monkeypatch.setattr("eeca_gym._internal.progress._SILENT_SECONDS", 0.5)
    seed = 987_654  # whose oracle no other test has worked out
    assert re.search(rf"^{label}: +\d+% .*<\d\d:\d\d", shown("--slots=2", f"--seed={seed}"), re.MULTILINE)
    assert not shown("--slots=2", f"--seed={seed + 1}", "--quiet")


def test_the_help_lists_every_choice(capsys):
    with pytest.raises(SystemExit):
        main(["train", "--help"])
    helps = {
        text.split()[0]: set(re.findall(r"[\w-]+", text)) for text in capsys.readouterr().out.split("\n  --")
    }
    choices = {spec.name: spec.metadata["allowed"] for spec in dataclasses.fields(Scenario)}
    for name in ("objective", "reward", "fading", "path_loss", "hears"):
        assert set(choices[name]) <= helps[name.replace("_", "-")], name
    assert set(ALGORITHMS) <= helps["algorithm"]
