import json
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
import zipfile

import pytest
from helpers import ROOT, WITH_IDS, csv_rows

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
    assert {"eeca_gym/py.typed", "eeca_gym/data/munich.LICENSE.txt"} <= set(names)
    assert "eeca_gym/policies/weights/ppo-ids/traffic-16/seed-4/weights.npz" in names
    assert "eeca_gym/scenarios/dlma-tdma.toml" in names
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"eeca_gym"}

    run(*pip, "install", "--no-compile", wheel)
    assert "'train' extra" in run(command, "train", "--algorithm", "ppo", "--out", "run", code=2).stderr
    assert "'ray' extra" in run(command, "paper", "--out", "run", "--ray", "127.0.0.1:1", code=2).stderr
    assert "'tune' extra" in run(command, "tune", "aloha", "--out", "a.json", code=2).stderr
    assert "'benchmarl' extra" in run(python, "-c", "import eeca_gym.learning.benchmarl", code=1).stderr
    assert "No module named 'torch'" in run(python, "-c", "import torch", code=1).stderr

    run(command, "benchmark", "--episodes", 2, "--slots", 8, "--workers", 1, "--out", "all")
    scored = {(row["policy"], row["task"]) for row in csv_rows(tmp_path / "all/episodes.csv")}
    baselines = {*POLICIES, "dcf:floor=0", "aloha:floor=0"} - WITH_IDS
    baselines -= {"threshold-aloha", "oldest-first"}  # No task has the objective age.
    assert {policy for policy, _ in scored if ":seed=" not in policy} == baselines
    shipped = [run.parts[-3:] for run in ROOT.glob("eeca_gym/policies/weights/*/*/seed-*")]
    assert {pair for pair in scored if pair[0].startswith("ppo")} == {
        (policy, task)
        for name, task, seed in shipped
        if name not in WITH_IDS
        for policy in (name, f"{name}:{seed.replace('-', '=')}")
    }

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


def test_every_documented_pip_command_runs_with_pythons_own_pip(tmp_path):
    """Without the dependencies, which the other tests and the Makefile install."""
    pages = [page.read_text() for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"))]
    pages += [
        "".join(cell["source"]) for cell in json.loads((ROOT / "docs/tutorial.ipynb").read_text())["cells"]
    ]
    found = re.findall(r"(?:^|`)(pip (?:install|wheel) [^`\n]+)", "\n".join(pages), re.MULTILINE)
    commands = list(dict.fromkeys(found))
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    named = ",".join(re.findall(r"\[(.*?)]", " ".join(commands))).split(",")
    assert len(commands) > 6 and set(named) <= set(extras)

    clone, index = tmp_path / "clone", tmp_path / "index"
    subprocess.run(["git", "clone", "-q", ROOT, clone], check=True)
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    (index / "torch").mkdir(parents=True)  # stands in for PyTorch's index
    (index / "torch/index.html").write_text('<a href="torch-99-py3-none-any.whl">torch</a>')
    with zipfile.ZipFile(index / "torch/torch-99-py3-none-any.whl", "w") as wheel:
        wheel.writestr("torch-99.dist-info/METADATA", "Metadata-Version: 2.1\nName: torch\nVersion: 99\n")
        wheel.writestr("torch-99.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr("torch-99.dist-info/RECORD", "")

    variables = os.environ | {"PIP_NO_DEPS": "1", "PATH": f"{tmp_path}/venv/bin:{os.environ['PATH']}"}
    # One build environment serves all the commands. The test above builds in an isolated one.
    build_requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
    subprocess.run([tmp_path / "venv/bin/pip", "install", "-q", *build_requirements], check=True)
    variables["PIP_NO_BUILD_ISOLATION"] = "0"  # pip reads 0 as "do not isolate"
    for command in commands:
        local = re.sub(r"https://\S+", index.as_uri(), command.replace("/path/to/clone", str(clone)))
        run = subprocess.run(local, shell=True, cwd=clone, env=variables, capture_output=True, text=True)
        assert run.returncode == 0, (command, run.stderr[-2000:])
    assert (tmp_path / "venv/bin/eeca-gym").exists()
