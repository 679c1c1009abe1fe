import re
import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.integration


@pytest.mark.parametrize("script", ["rllib_ppo", "torchrl_mappo", "sb3_user", "zoo"])
def test_the_example_beats_random(script, loopback, tmp_path):
    command = [sys.executable, ROOT / f"baselines/frameworks/{script}.py"]
    run = subprocess.run(command, env=loopback, cwd=tmp_path, capture_output=True, text=True, timeout=500)
    assert run.returncode == 0, run.stderr[-3000:]
    learned, random = map(float, re.findall(r"^(?:learned|random): (\S+)$", run.stdout, re.MULTILINE))
    print(script, learned, random)
    assert learned > 1.2 * random
