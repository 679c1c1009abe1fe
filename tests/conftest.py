import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from eeca_gym.cli import main

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")
if "EECA_TEST_CACHE" not in os.environ:  # one for the whole run, and never the user's
    _cache = tempfile.TemporaryDirectory()
    os.environ["EECA_GYM_CACHE"] = os.environ["EECA_TEST_CACHE"] = _cache.name
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=150)
settings.load_profile("seeded")


@pytest.fixture
def data():
    folder = os.environ.get("EECA_TEST_DATA")
    if not folder:
        pytest.skip("EECA_TEST_DATA does not name the folder of public data sets")
    return Path(folder)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command, checks its exit code, and returns what it printed."""
    monkeypatch.setattr(
        "eeca_gym._internal.progress._SILENT_SECONDS", 1000
    )  # or compiling would bring up a bar

    def run(*words, code=0):
        actual = main([str(word) for word in words])
        printed = capsys.readouterr()
        assert actual == code, printed.err
        return printed

    return run
