import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from eeca_gym.cli import main

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
if "EECA_TEST_CACHE" not in os.environ:  # one for the whole run, and never the user's
    _cache = tempfile.TemporaryDirectory()
    os.environ["EECA_GYM_CACHE"] = os.environ["EECA_TEST_CACHE"] = _cache.name
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=150)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run one case of each test that is not lengthy")


@pytest.hookimpl(trylast=True)  # after -m has chosen
def pytest_collection_modifyitems(config, items):
    if not config.getoption("quick"):
        return
    first_cases = {}
    for item in items:
        if not item.get_closest_marker("lengthy"):
            first_cases.setdefault(item.nodeid.partition("[")[0], item)
    kept = set(first_cases.values())
    whole_suite = config.args == config.getini("testpaths") and not config.getoption("keyword")
    untested = {item.path.parent.name for item in items} - {item.path.parent.name for item in kept}
    if whole_suite and untested:
        raise pytest.UsageError(
            f"--quick would test nothing in {', '.join(untested)}. Add a quick test there."
        )
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = first_cases.values()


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
