import json
import os
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from helpers import ROOT, csv_rows

from eeca_gym.policies.catalogue import POLICIES

pytestmark = pytest.mark.integration


def test_installs_outside_the_checkout(tmp_path):
    def run(*words, code=0, **variables):
        done = subprocess.run(
            list(map(str, words)), cwd=tmp_path, capture_output=True, text=True, env=os.environ | variables
        )
        assert done.returncode == code, done.stderr[-3000:]
        return done

    run(sys.executable, "-m", "venv", "--without-pip", "venv")
    python, command = tmp_path / "venv/bin/python", tmp_path / "venv/bin/eeca-gym"
    pip = sys.executable, "-m", "pip", "--python", python
    run("git", "clone", ROOT, "clone")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "./clone")
    wheel = next(tmp_path.glob("*.whl"))
    names = zipfile.ZipFile(wheel).namelist()
    assert "eeca_gym/py.typed" in names
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"eeca_gym"}

    run(*pip, "install", "--no-compile", wheel)
    assert "'train' extra" in run(command, "train", "--algorithm", "ppo", "--out", "run", code=2).stderr
    assert "'ray' extra" in run(command, "paper", "--out", "run", "--ray", "127.0.0.1:1", code=2).stderr
    assert "'benchmarl' extra" in run(python, "-c", "import eeca_gym.learning.benchmarl", code=1).stderr
    assert "No module named 'torch'" in run(python, "-c", "import torch", code=1).stderr

    run(command, "benchmark", "--episodes", 2, "--slots", 8, "--workers", 1, "--out", "all")
    scored = {(row["policy"], row["task"]) for row in csv_rows(tmp_path / "all/episodes.csv")}
    assert {policy for policy, _ in scored} == set(POLICIES)
    shipped = {file.stem for file in ROOT.glob("eeca_gym/policies/weights/*.npz")}
    assert {task + policy[3:] for policy, task in scored if policy.startswith("ppo")} == shipped

    for source in ("wheel", "git"):
        if source == "git":
            run(*pip, "install", "--force-reinstall", "--no-deps", f"git+{(tmp_path / 'clone').as_uri()}")
        task = "--task", "spatial-12"
        run(command, "train", *task, "--algorithm", "lean-mappo", "--steps", 300_000, "--out", source)
        printed = run(command, "evaluate", "ppo", source, "random", *task, "--episodes", 20, "--json").stdout
        best, trained, random = (result["score"] for result in json.loads(printed)["results"])
        assert best > trained > 1.2 * random
    # Borrowing this environment's packages saves installing torch again; its eeca_gym is not among them.
    words = "train", "--algorithm", "ppo", "--steps", 1, "--users", 2, "--out", "with-torch"
    run(command, *words, PYTHONPATH=sysconfig.get_path("purelib"))
    assert (tmp_path / "with-torch/weights.npz").exists()
