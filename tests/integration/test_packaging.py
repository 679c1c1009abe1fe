import json
import os
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from helpers import ROOT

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
    for source in ("wheel", "git"):
        if source == "git":
            run(*pip, "install", "--force-reinstall", "--no-deps", f"git+{(tmp_path / 'clone').as_uri()}")
        report = json.loads(run(command, "evaluate", "ppo", "auction", "--episodes", 50, "--json").stdout)
        assert report["results"][0]["score"] > report["results"][1]["score"]
        run(command, "train", "--steps", 1, "--users", 2, "--out", source)
        assert (tmp_path / source / "weights.npz").exists()
    # Borrowing this environment's packages saves installing torch again; its eeca_gym is not among them.
    words = "train", "--algorithm", "ppo", "--steps", 1, "--users", 2, "--out", "with-torch"
    run(command, *words, PYTHONPATH=sysconfig.get_path("purelib"))
    assert (tmp_path / "with-torch/weights.npz").exists()
