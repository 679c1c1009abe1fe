"""The layers and the absence of import circles are checked by import-linter, from pyproject.toml."""

import ast
import inspect
import re

import numpy as np
import pytest
from helpers import ROOT

import eeca_gym
from eeca_gym import Scenario
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.model import model_of

PACKAGE = ROOT / "eeca_gym"
SWITCHES = {
    "knowledge": ["sampled"],
    "medium": ["spatial"],
    "traffic": ["packets"],
    "power": ["chosen"],
    "objective": ["gee", "goodput", "rate"],
    "user_ids": [True],
    "carrier_sense": [False],
    "feedback": ["channel", "ack"],
}
# Other objects have attributes with the names of switches. Any owner that is not listed counts as a scenario.
NOT_A_SCENARIO = re.compile(
    r"(np|\b_?model|model_of\(.*\)|networks|links|known|before|offer|view|queues|inputs|result|traffic|_known\(.*\))$"
)


def is_a_question(method):
    signature = inspect.signature(method)
    return signature.return_annotation is bool and signature.parameters.keys() <= {"self", "scenario"}


def flags():
    """Find every attribute that tells models apart by its truth or by a tag, whatever it is called."""
    changes = [{}] + [{name: value} for name, values in SWITCHES.items() for value in values]
    changes += [{"power": "chosen", "objective": objective} for objective in ("gee", "rate")]
    seen = {}
    for scenario in (Scenario(**each) for each in changes):
        model = model_of(scenario)
        for place, owner in enumerate([scenario, model, *model.components]):
            for name in (name for name in dir(owner) if not name.startswith("_")):
                value = getattr(owner, name)
                if inspect.isroutine(value) and callable(value) and is_a_question(value):
                    seen[place, name] = {False, True}
                elif isinstance(value, bool | int | float | str | frozenset | None):
                    seen.setdefault((place, name), set()).add(value)
                elif isinstance(value, set):
                    seen.setdefault((place, name), set()).add(frozenset(value))
    return {
        name
        for (_, name), values in seen.items()
        if len(values) > 1 and (not all(values) or any(isinstance(each, str | frozenset) for each in values))
    } - {"changing"}  # a View tells policies this fact about the world, which many models share


def component_classes(base=Component):
    return {name for each in base.__subclasses__() for name in (each.__name__, *component_classes(each))}


def asks_which_model_runs(source, known_flags):
    classes, nodes = component_classes(), list(ast.walk(ast.parse(source)))
    only_printed = [node.value for node in nodes if isinstance(node, ast.FormattedValue)]
    for node in (node for node in nodes if node not in only_printed):
        if isinstance(node, ast.Attribute) and node.attr in known_flags and isinstance(node.ctx, ast.Load):
            owner, shared_name = ast.unparse(node.value), node.attr in (*SWITCHES, "packets")
            if not (shared_name and (owner == "self" or NOT_A_SCENARIO.search(owner))):
                return True
        tests_a_class = isinstance(node, ast.Compare | ast.MatchClass) or (
            isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        )
        if tests_a_class and classes & set(re.findall(r"\w+", ast.unparse(node))):
            return True
    return False


def test_only_the_picker_and_a_few_declarations_ask_which_model_runs():
    known_flags = flags()
    asking = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if asks_which_model_runs(path.read_text(), known_flags)
    }
    assert asking == {
        "simulation/model.py",  # picks the components
        "scenario.py",  # has released properties such as `spatial`
        "refusals.py",  # refuses settings that have no meaning together
        "oracles/choice.py",  # compares the model with what each oracle declares
        "policies/declaration.py",  # compares the model with what each policy declares
        "learning/config.py",  # chooses the defaults of training
    }


@pytest.mark.parametrize("value", [True, 1, "wide", {"wide"}])
def test_a_flag_under_a_new_name_is_found(monkeypatch, value):
    spatial, shared = (model_of(Scenario(medium=medium)).topology for medium in ("spatial", "shared"))
    monkeypatch.setattr(shared, "is_wide", type(value)(), raising=False)
    monkeypatch.setattr(spatial, "is_wide", value, raising=False)
    assert asks_which_model_runs("wide = anything.is_wide", flags())


@pytest.mark.parametrize(
    "source",
    [
        "settings.traffic == 'packets'",
        "renamed.is_wide",
        "isinstance(model.link, ChosenPower)",
        "model.csi is SampledCSI",
        "Trait.PACKETS in model.traits",
    ],
)
def test_other_ways_to_ask_are_found(monkeypatch, source):
    monkeypatch.setattr(Scenario, "is_wide", property(lambda self: self.medium != "shared"), raising=False)
    assert asks_which_model_runs(source, flags())


def test_the_link_knows_nothing_of_the_objective():
    for path in (PACKAGE / "simulation/link").glob("*.py"):
        assert "objective" not in {name for _, name in attributes(path)}, path
    links = model_of(Scenario()).link.for_users(np.ones((1, 16)))(np.ones((1, 16, 16)))
    assert links.utility is None and links.power.shape == (1, 16, 16)


def attributes(path):
    """Each that the file reads or writes, with what it is an attribute of."""
    found = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Attribute))
    return [(ast.unparse(node.value), node.attr) for node in found]


def test_integrations_reach_no_private_state_of_ours():
    of_others = {"_asdict", "_replace", "_get_model_state_spec_inner"}
    for path in (PACKAGE / "integrations").rglob("*.py"):
        reached = {name for owner, name in attributes(path) if re.match("_[a-z]", name) and owner != "self"}
        assert reached <= of_others | ({"_predict"} if path.name == "plain.py" else set()), path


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
