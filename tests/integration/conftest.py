import os

import pytest


@pytest.fixture
def loopback(tmp_path):
    """Environment variables that keep Ray on this machine."""
    # Without this file, Ray asks the cloud metadata addresses where it runs, even with usage statistics off.
    (tmp_path / "ray_bootstrap_config.yaml").write_text("{}")
    ray = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    return os.environ | ray | {"HOME": str(tmp_path)}


@pytest.fixture
def short_run(tmp_path):
    """An example's flags for a network so small that it is learned in seconds."""
    (tmp_path / "small.toml").write_text("users = 4\nchannels = 4\nslots = 16\n")
    return "--task", "small.toml", "--episodes", 200, "--score-seed", 1
