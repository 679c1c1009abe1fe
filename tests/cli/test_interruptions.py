"""Real signals to real processes."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

pytestmark = pytest.mark.slow

SWEEPS = {
    "benchmark": "benchmark greedy auction random --task ee-16 --task realistic-16 --episodes 600",
    "paper": "paper --trials 600 --max-users 20",
}


def interrupt(words, ready, how):
    """Start a command, and signal its whole process group as soon as `ready()` holds."""
    command = [sys.executable, "-m", "eeca_gym", *map(str, words)]
    # A background job ignores Ctrl-C, and its children would too. A handler is not handed down.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
    signal.signal(signal.SIGINT, before)
    try:
        deadline = time.monotonic() + 180
        while not ready():
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.005)
    finally:
        os.killpg(process.pid, how)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == (130 if how == signal.SIGINT else -how)
    assert "Traceback" not in errors
    assert how == signal.SIGKILL or "leaked" not in errors


@pytest.mark.parametrize("name", SWEEPS)
def test_an_interrupted_sweep_on_two_workers_equals_an_unbroken_one_on_one(name, cli, tmp_path):
    words, broken, whole = SWEEPS[name].split(), tmp_path / "broken", tmp_path / "whole"
    cli(*words, "--workers", 1, "--out", whole)

    def parts():
        return {part: part.stat().st_mtime_ns for part in broken.glob("parts/*.npz")}

    for how in (signal.SIGKILL, signal.SIGINT):
        before = len(parts())
        interrupt(
            [*words, "--workers", 2, "--quiet", "--out", broken], lambda n=before: len(parts()) > n, how
        )
    saved = parts()
    assert len(saved) < len(list(whole.glob("parts/*.npz")))
    cli(*words, "--workers", 1, "--out", broken)
    assert saved.items() <= parts().items()
    for file in whole.glob("*.*"):
        assert file.name == ".lock" or file.read_bytes() == (broken / file.name).read_bytes(), file.name


def test_ctrl_c_ends_a_tuning_on_two_workers_cleanly_and_keeps_its_finished_points(tmp_path):
    def parts():
        return set(tmp_path.glob("tuned.json.parts/parts/*.npz"))

    words = [
        "tune",
        "aloha:floor=0",
        "--trials",
        "9",
        "--vary",
        "users=40,42,44,46,48,50,52,54",
        "--workers",
        "2",
    ]
    # With three points done, both workers have drawn progress bars.
    interrupt([*words, "--out", tmp_path / "tuned.json"], lambda: len(parts()) >= 3, signal.SIGINT)
    assert len(parts()) >= 3 and not (tmp_path / "tuned.json").exists()


def test_workers_end_when_only_their_parent_is_killed(tmp_path):
    command = [sys.executable, "-m", "eeca_gym", "benchmark", "--workers", "2", "--out", tmp_path]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True)
    try:
        while not list(tmp_path.glob("parts/*.npz")):
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
        process.communicate(timeout=60)  # the pipe closes only when every worker has ended
        assert process.returncode == -signal.SIGKILL
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def test_interrupted_training_resumes_from_its_checkpoint(cli, tmp_path):
    recipe, folder = tmp_path / "recipe.toml", tmp_path / "run"
    recipe.write_text(
        "steps = 60000\nagents = 32\nevaluation_episodes = 5\n[scenario]\nusers = 4\nchannels = 4"
    )

    def curve():
        if not (folder / "checkpoint.npz").exists():
            return []
        with np.load(folder / "checkpoint.npz") as checkpoint:
            return json.loads(checkpoint["header"].tobytes())["curve"]

    interrupt(["train", "--recipe", recipe, "--out", folder], lambda: len(curve()) > 1, signal.SIGKILL)
    before = curve()
    interrupt(["train", "--resume", "--out", folder], lambda: len(curve()) > len(before), signal.SIGINT)
    before = curve()
    cli("train", "--resume", "--out", folder)
    assert curve()[: len(before)] == before and before[-1]["steps"] < 60_000 <= curve()[-1]["steps"]
    assert len(curve()) == 11


SLOW_QUEUE_THREAD = """
import time
from joblib.externals.loky.backend.queues import Queue
from eeca_gym._internal.workers import runner

def feed_and_linger(*arguments, feed=Queue._feed):
    feed(*arguments)
    time.sleep(0.5)
    print("ended", flush=True)

Queue._feed = staticmethod(feed_and_linger)
list(runner(2)({"a": int, "b": int}))
"""


def test_python_waits_for_the_thread_that_frees_the_workers_semaphores():
    assert subprocess.check_output([sys.executable, "-c", SLOW_QUEUE_THREAD], text=True) == "ended\n"
