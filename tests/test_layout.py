import ast

import pytest
from helpers import ROOT

import eeca_gym

PACKAGE = ROOT / "eeca_gym"
LAYERS = [
    *("__main__", "__init__", "cli", "benchmark", "learning", "envs", "evaluation", "solvers", "policies"),
    *("simulation", "radio", "readers", "storage", "theory", "tasks", "idle_settings", "delay_profiles"),
    *("scenario", "randomness", "memory", "compiled"),
    *("progress", "errors", "version"),
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_imports_point_down_and_only_learning_uses_torch():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imported(path):
            assert name[0] != "eeca_gym" or LAYERS.index(name[1]) >= LAYERS.index(layer), (path, name)
            assert name[0] not in ("torch", "stable_baselines3") or layer == "learning", (path, name)


@pytest.mark.parametrize("name", eeca_gym.__all__)
def test_every_public_name_loads(name):
    assert getattr(eeca_gym, name) is not None
