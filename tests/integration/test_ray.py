import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import ROOT, checkpoint

from eeca_gym.learning.monitor import saved_steps

pytestmark = pytest.mark.integration
HEAD = """
import ray, sys
print(ray.init(address="local", num_cpus=2, include_dashboard=False).address_info["gcs_address"], flush=True)
sys.stdin.read()
ray.shutdown()
"""
COMMANDS = [
    "benchmark greedy ppo --task realistic-16 --slots 6 --episodes 260",
    "benchmark greedy --task ee-16 --fading own_code:rician --reward own_code:thrift --episodes 260",
    "benchmark dcf --task munich-12 --slots 6 --episodes 260",
    "benchmark dcf --positions own_code:scattered --path-loss itu-1411 --users 5 --slots 6 --episodes 260",
    "sweep dcf --vary users=3 --slots 4 --episodes 260",
    "paper --trials 30 --max-users 20",
]


@pytest.fixture
def on_ray(loopback):
    """Starts a cluster, and gives a function that starts a command on it."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HEAD], env=loopback, **pipes) as head:
        address = head.stdout.readline().strip()
        assert address.startswith("127.0.0.1:")
        yield lambda *words: subprocess.Popen(
            [sys.executable, "-m", "eeca_gym", *words, "--ray", address], env=loopback, cwd=ROOT / "tests"
        )


def test_ray_gives_the_same_files_as_a_local_run(on_ray, cli, tmp_path):
    for index, command in enumerate(COMMANDS):
        local, remote = tmp_path / f"local{index}", tmp_path / f"ray{index}"
        cli(*command.split(), "--workers", 1, "--out", local)
        assert on_ray(*command.split(), "--out", remote).wait(300) == 0
        tables = list(local.glob("*.csv"))
        assert tables and all(file.read_bytes() == (remote / file.name).read_bytes() for file in tables)


def test_seeds_that_are_killed_on_ray_resume_to_the_weights_of_a_local_run(on_ray, cli, tmp_path):
    words, local, remote = ["train", "--seeds", "2", "--steps", "150000"], tmp_path / "a", tmp_path / "b"
    process = on_ray(*words, "--out", remote)
    while not saved_steps(remote / "seed-0"):
        assert process.poll() is None
        time.sleep(0.02)
    process.kill()
    process.wait()
    assert saved_steps(remote / "seed-0") < 150_000
    assert on_ray("train", "--resume", "--out", remote).wait(300) == 0

    cli(*words, "--workers", 1, "--out", local)
    for run in ("seed-0", "seed-1"):
        np.testing.assert_equal(checkpoint(remote / run), checkpoint(local / run))
        assert (remote / run / "curve.png").exists() and (remote / run / "logs/progress.csv").exists()
