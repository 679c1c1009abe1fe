import doctest
import runpy

import griffe
import pytest
from helpers import ROOT

import eeca_gym
import eeca_gym.learning

PUBLIC = {name: getattr(eeca_gym, name) for name in eeca_gym.__all__ if callable(getattr(eeca_gym, name))}
PUBLIC |= {"theory": eeca_gym.theory, "train": eeca_gym.learning.train}
MAIN_NAMES = [
    *("parallel_env", "env", "split_observation", "evaluate", "trace", "sweep", "load_policy", "solve"),
    *("make_scenario", "draw_network", "Policy", "AddOn", "check_addon", "train", "theory"),
]


def examples_of(name):
    """They start with no names defined, as they would for a user who copies them."""
    return [test for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}) if test.examples]


@pytest.mark.parametrize("name", MAIN_NAMES)
def test_the_main_functions_have_an_example(name):
    assert examples_of(name)


@pytest.mark.lengthy
@pytest.mark.parametrize("name", [name for name in PUBLIC if name in MAIN_NAMES or examples_of(name)])
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False)
    assert [runner.run(test).failed for test in examples_of(name)] == [0] * len(examples_of(name))


INCOMPLETE = '''
def area(width: float, height: float) -> float:
    """Return an area.

    Args:
        width: In metres.
        depth: In metres.
    """


class Box:
    """A box."""

    size: float

    def open(self) -> None:
        pass
'''


def test_the_linter_finds_what_a_public_docstring_leaves_out():
    faults = runpy.run_path(ROOT / "docs/check_docstrings.py")["faults"]
    with griffe.temporary_visited_module(INCOMPLETE, docstring_parser="google") as module:
        found = [fault.split(": ")[1] for name in ("area", "Box") for fault in faults(module[name])]
    assert found == [
        "area does not describe the argument `height` under Args",
        "area describes `depth`, which is not an argument",
        "area has no Returns section",
        "area has no Raises section",
        "Box does not describe `size` under Args or Attributes",
        "open has no docstring",
    ]
