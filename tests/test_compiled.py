"""The kernel cache, on a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

PROGRAM = """
import numpy as np
from eeca_gym.solvers.slots import new_air, play
air = new_air(2, 1, np.zeros(1, np.uint64))
air.channel[:], air.backoff[:] = 0, [0.2, 0.7]
play(air, 0)
print(air.held.tolist(), sum(play.stats.cache_hits.values()))
"""


@pytest.fixture
def package(tmp_path):
    return shutil.copytree(
        ROOT / "eeca_gym", tmp_path / "eeca_gym", ignore=shutil.ignore_patterns("__pycache__")
    )


def run(program, package, **variables):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    words = [sys.executable, "-c", program]
    return subprocess.check_output(words, cwd=package.parent, env=inherited | variables, text=True).strip()


def test_a_kernel_follows_edits_to_the_kernels_that_it_calls(package):
    assert run(PROGRAM, package) == "[0, -1] 0"
    assert run(PROGRAM, package) == "[0, -1] 1"
    medium = package / "simulation/first_tone.py"
    medium.write_text(medium.read_text().replace("ready[n] = start[b, n]", "ready[n] = 1 - start[b, n]"))
    assert run(PROGRAM, package) == "[-1, 0] 0"


def test_kernels_run_with_nowhere_to_cache_them(package):
    (package / "__pycache__").touch()  # a file in the way stops root too, as permissions would not
    program = "from eeca_gym.compiled import as_float; print(as_float(True), as_float.stats.cache_path)"
    assert run(program, package, HOME="/dev/null", XDG_CACHE_HOME="/dev/null") == "1.0 None"
