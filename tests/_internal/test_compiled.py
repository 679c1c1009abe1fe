"""The kernel cache."""

import gc
import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from types import ModuleType, SimpleNamespace

import gymnasium
import numba
import pytest
from helpers import ROOT
from numba.extending import is_jitted

import eeca_gym
from eeca_gym._internal import short_rows
from eeca_gym._internal.compiled import kernel

PROGRAM = """
import numpy as np
from eeca_gym.solvers.protocols import new_ideal_network, play
air = new_ideal_network(2, 1, np.zeros(1, np.uint64))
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


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.slow
def test_a_kernel_follows_edits_to_the_kernels_that_it_calls_and_to_nothing_else(package):
    assert run(PROGRAM, package) == "[0, -1] 0"
    edit(package / "scenario.py", "\nMATRICES = ", "\nUNUSED = 1\nMATRICES = ")
    edit(package / "simulation/mac/tones.py", "\n@kernel\n", "\n# A remark.\n@kernel\n")
    assert run(PROGRAM, package) == "[0, -1] 1"
    edit(
        package / "simulation/mac/tones.py",
        "ready_time[user] = start_time",
        "ready_time[user] = 1 - start_time",
    )
    assert run(PROGRAM, package) == "[-1, 0] 0"
    assert len(list(package.rglob("*protocols.play.*"))) == 1


def toy_kernel(folder, monkeypatch, scale=2, inner="x", fields="a b", callee="kernel"):
    """As a new process would build it. It returns SCALE * inner(pair.a), and whether it was cached."""
    source = f"""
from collections import namedtuple
from eeca_gym._internal.compiled import kernel, subroutine
SCALE, Pair = {scale}, namedtuple("Pair", "{fields}")
@{callee}
def inner(x):
    return {inner}
@kernel
def outer(pair):
    return SCALE * inner(pair.a)
"""
    (folder / "toy.py").write_text(source)
    monkeypatch.setitem(sys.modules, "eeca_gym.toy", module := ModuleType("eeca_gym.toy"))
    exec(compile(source, folder / "toy.py", "exec"), vars(module))
    return module.outer(module.Pair(3, 5)), bool(module.outer.stats.cache_hits)


@pytest.mark.parametrize(
    ("change", "value"), [({"scale": 7}, 21), ({"inner": "x + 1"}, 8), ({"fields": "b a"}, 10)]
)
@pytest.mark.parametrize("callee", ["kernel", "subroutine"])
def test_a_kernel_follows_its_constants_callees_and_field_names(change, value, callee, tmp_path, monkeypatch):
    assert toy_kernel(tmp_path, monkeypatch, callee=callee) == (6, False)
    assert toy_kernel(tmp_path, monkeypatch, callee=callee) == (6, True)
    assert toy_kernel(tmp_path, monkeypatch, callee=callee, **change) == (value, False)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:1000] + bytes(512) + b[1512:]]
)
def test_a_damaged_cache_is_compiled_again(damage, tmp_path, monkeypatch):
    toy_kernel(tmp_path, monkeypatch)
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(damage(file.read_bytes()))
    assert [toy_kernel(tmp_path, monkeypatch) for _ in range(2)] == [(6, False), (6, True)]


@pytest.mark.lengthy
def test_kernels_run_with_nowhere_to_cache_them(package):
    (package / "_internal/__pycache__").touch()  # a file in the way stops root too, as permissions would not
    program = (
        "import numpy; from eeca_gym._internal.arrays import sum_over_users as total; "
        "print(total(numpy.ones((1, 3))), total.stats.cache_path)"
    )
    assert run(program, package, HOME="/dev/null", XDG_CACHE_HOME="/dev/null") == "[3.] None"


@pytest.mark.parametrize("error", [ModuleNotFoundError, AttributeError])
def test_a_cache_that_names_a_type_which_has_moved_is_compiled_again(error, tmp_path, monkeypatch):
    def moved(stored):
        raise error

    toy_kernel(tmp_path, monkeypatch)
    monkeypatch.setattr("eeca_gym._internal.kernel_cache.pickle", SimpleNamespace(loads=moved))
    assert toy_kernel(tmp_path, monkeypatch) == (6, False)


@pytest.mark.parametrize("task", ["realistic-16", "drift-16", "spatial-12", "traffic-16"])
def test_a_first_look_at_another_size_compiles_nothing(task, monkeypatch):
    monkeypatch.setattr(short_rows, "_work_by_length", Counter())

    def signatures_after(networks, **sizes):
        env = gymnasium.make_vec("eeca_gym/Network-v0", networks, task=task, reward="marginal", **sizes)
        env.reset(seed=0)
        env.step(env.action_space.sample())
        modules = [module for name, module in sys.modules.items() if name.startswith("eeca_gym.")]
        kernels = {each for module in modules for each in vars(module).values() if is_jitted(each)}
        return sum(len(each.signatures) for each in kernels)

    assert signatures_after(2) == signatures_after(200, users=13, channels=7) > 0


@kernel
def doubled(length):
    return 2 * length


@pytest.mark.parametrize(
    ("length", "batch_size", "uses", "is_constant"),
    [(7, 10_000, 100, False), (7, 10_000, 101, True), (7, 2047, 1000, False), (65, 10_000, 1000, False)],
)
def test_only_much_work_on_short_rows_compiles_their_length_in(
    length, batch_size, uses, is_constant, monkeypatch
):
    monkeypatch.setattr(short_rows, "_work_by_length", Counter())
    *_, given = (short_rows.compiled_in(length, batch_size) for _ in range(uses))
    assert given == length and doubled(given) == 2 * length
    assert (numba.typeof(given) == numba.types.literal(length)) == is_constant
    assert (numba.typeof(given),) in doubled.signatures


def test_compiling_leaves_the_garbage_collector_as_it_was(tmp_path, monkeypatch):
    gc.disable()
    toy_kernel(tmp_path, monkeypatch)
    was_enabled = gc.isenabled()
    gc.enable()
    toy_kernel(tmp_path, monkeypatch)
    assert (was_enabled, gc.isenabled()) == (False, True)


@pytest.mark.lengthy
def test_without_compiling_it_gives_the_same_numbers_and_no_warning():
    cases = [
        ("timer-auction", "ee-16"),
        ("greedy", "realistic-16"),
        ("dcf", "traffic-16"),
        ("dcf", "spatial-12"),
    ]
    cases += [("dinkelbach", "cells-20")]
    small = {"episodes": 1, "users": 2, "channels": 2, "slots": 2}
    script = f"import eeca_gym; print([eeca_gym.evaluate(*case, **{small}).score for case in {cases}])"
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "EECA_GYM_CACHE": ""}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    run = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout) == pytest.approx(
        [eeca_gym.evaluate(*case, **small).score for case in cases]
    )
