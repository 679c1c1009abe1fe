import ast
import graphlib

import pytest
from helpers import ROOT

import eeca_gym

PACKAGE = ROOT / "eeca_gym"
LAYERS = [
    *("__main__", "__init__", "cli", "paper", "benchmark", "integrations", "learning", "envs", "rendering"),
    *("evaluation", "solvers", "policies", "nn", "model", "oracles", "simulation", "radio", "readers"),
    "storage",
    *("theory", "tasks", "idle_settings", "delay_profiles", "scenario", "_internal", "errors", "version"),
]


def imported(path):
    """Also what functions import when they run."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import, which these checks cannot follow"
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def require_no_circle(package):
    def home(name):
        path = package.parent.joinpath(*name)
        files = (file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file())
        return next(files, None) or home(name[:-1])

    files = package.rglob("*.py")
    uses = {file: [home(name) for name in imported(file) if name[0] == package.name] for file in files}
    graphlib.TopologicalSorter(uses).prepare()


def test_imports_point_down_and_only_learning_uses_torch():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imported(path):
            assert name[0] != "eeca_gym" or LAYERS.index(name[1]) >= LAYERS.index(layer), (path, name)
            assert name[0] not in ("torch", "stable_baselines3") or layer == "learning", (path, name)


def test_there_is_no_circle_inside_a_folder_either(tmp_path):
    require_no_circle(PACKAGE)
    (tmp_path / "top/folder").mkdir(parents=True)
    (tmp_path / "top/folder/a.py").write_text("from top.folder import b")
    (tmp_path / "top/folder/b.py").write_text("def late():\n    from top.folder.a import thing")
    with pytest.raises(graphlib.CycleError):
        require_no_circle(tmp_path / "top")


def test_the_tests_mirror_the_package():
    tested = {file.parent.name for file in ROOT.glob("tests/*/test_*.py")}
    assert tested - {"integration"} == {file.parent.name for file in PACKAGE.glob("*/__init__.py")}


@pytest.mark.parametrize("name", eeca_gym.__all__)
def test_every_public_name_loads(name):
    assert getattr(eeca_gym, name) is not None
