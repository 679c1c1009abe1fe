import ast
import graphlib
import re

import pytest
from helpers import ROOT

import eeca_gym

PACKAGE = ROOT / "eeca_gym"
LAYERS = [
    *("__main__", "__init__", "cli", "paper", "benchmark", "integrations", "learning", "envs", "rendering"),
    *("evaluation", "solvers", "policies", "nn", "model", "oracles", "simulation", "radio", "readers"),
    *("storage", "theory", "tasks", "cells", "scenario", "_internal", "errors", "version"),
]
# A scenario's components take a scenario. The others are released paths to integrations.
POINTING_UP = {"scenario.py", "learning/__init__.py", "learning/vec_env.py", "learning/benchmarl.py"}
SWITCHES = {"knowledge", "medium", "traffic", "power", "sampled", "spatial", "packets"}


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

    files = (
        file for file in package.rglob("*.py") if file.relative_to(package).as_posix() not in POINTING_UP
    )
    uses = {file: [home(name) for name in imported(file) if name[0] == package.name] for file in files}
    graphlib.TopologicalSorter(uses).prepare()


def modules():
    return {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}


def test_imports_point_down_and_only_integrations_know_other_frameworks():
    for name, path in modules().items():
        layer = name.split("/")[0].removesuffix(".py")
        for top, *inner in imported(path):
            if top == "eeca_gym" and name not in POINTING_UP:
                assert LAYERS.index(inner[0]) >= LAYERS.index(layer), (name, inner)
            foreign = top in ("torch", "stable_baselines3", "benchmarl", "torchrl", "tensordict")
            assert layer == "integrations" or not foreign, (name, top)


def attributes(path):
    """Each that the file reads or writes, with what it is an attribute of."""
    found = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Attribute))
    return [(ast.unparse(node.value), node.attr) for node in found]


def test_one_function_alone_reads_the_switches():
    """Several parts of the simulation have `traffic` or `packets`, but only a scenario is called so."""
    readers = {
        (name, attribute)
        for name, path in modules().items()
        for owner, attribute in attributes(path)
        if attribute in SWITCHES
        and (
            attribute not in ("traffic", "packets", "power")
            or re.search(r"(scenario|task|^s|^old|^new|trained)$", owner)
            or (name, owner) == ("scenario.py", "self")
        )
    }
    assert readers == {("model.py", switch) for switch in ("knowledge", "medium", "traffic", "power")}


def test_integrations_reach_no_private_state_of_ours():
    of_others = {"_asdict", "_replace", "_get_model_state_spec_inner"}
    for path in (PACKAGE / "integrations").rglob("*.py"):
        reached = {name for owner, name in attributes(path) if re.match("_[a-z]", name) and owner != "self"}
        assert reached <= of_others | ({"_predict"} if path.name == "plain.py" else set()), path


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


def test_a_clone_works_on_windows_where_links_become_text_files(pytestconfig):
    folders = (folder for folder in ROOT.iterdir() if folder.is_dir() and not folder.name.startswith("."))
    assert not [path for folder in folders for path in (folder, *folder.rglob("*")) if path.is_symlink()]
    assert pytestconfig.getini("empty_parameter_set_mark") == "fail_at_collect"
