import subprocess
import sys

import pytest
from helpers import ROOT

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
    "paper --trials 30 --max-users 20",
]


def test_ray_gives_the_same_files_as_a_local_run(loopback, cli, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HEAD], env=loopback, **pipes) as head:
        address = head.stdout.readline().strip()
        assert address.startswith("127.0.0.1:")
        for index, command in enumerate(COMMANDS):
            local, remote = tmp_path / f"local{index}", tmp_path / f"ray{index}"
            cli(*command.split(), "--workers", 1, "--out", local)
            words = [sys.executable, "-m", "eeca_gym", *command.split(), "--ray", address, "--out", remote]
            subprocess.run(words, env=loopback, cwd=ROOT / "tests", check=True, timeout=300)
            tables = list(local.glob("*.csv"))
            assert tables and all(file.read_bytes() == (remote / file.name).read_bytes() for file in tables)
