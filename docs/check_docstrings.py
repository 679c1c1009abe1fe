"""Check that every public function and class documents its arguments, its result and its errors.

`make lint` runs this check. Ruff checks the style of every docstring, but it cannot tell which names are
public, and it accepts a docstring that has no sections at all.
"""

import ast
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

ROOT = Path(__file__).resolve().parent.parent
PUBLIC_MODULES = ("eeca_gym", "eeca_gym.theory", "eeca_gym.learning", "eeca_gym.learning.benchmarl")
# These classes implement another library's interface, and that library documents their methods.
DOCUMENTED_ELSEWHERE = ("SharedPolicyVecEnv", "EecaTask", "ExperimentPolicy")
# The API reference gets the fields of these classes from the table of settings.
FIELDS_IN_A_TABLE = ("Scenario",)
# Users are handed these objects and never build one. These fields only connect them to the simulation.
INTERNAL_FIELDS = {
    "View": {"networks"},
    "SlotView": {"networks", "played", "stream"},
    "ComingSlot": {"hook", "inputs", "keys", "stream"},
}


def public_objects() -> Iterator[Any]:
    """Yield each function and class that a public module names in `__all__`. No module is imported."""
    package = griffe.load("eeca_gym", search_paths=[ROOT], docstring_parser="google")
    for path in PUBLIC_MODULES:
        module: Any = package.modules_collection[path]
        for name in module.exports:
            member = module[str(name)]
            member = member.final_target if member.is_alias else member
            if member.is_function or member.is_class:
                yield member


def _entries(owner: Any, *kinds: str) -> list[Any]:
    """Return the entries in a docstring's sections of these kinds."""
    sections = owner.docstring.parse(warnings=False)
    return [entry for section in sections if section.kind.value in kinds for entry in section.value]


def _names(owner: Any, *kinds: str) -> set[str]:
    return {entry.name.lstrip("*") for entry in _entries(owner, *kinds)}


def _arguments(function: Any) -> set[str]:
    return {each.name for each in function.parameters if each.name not in ("self", "cls")}


def _raises_by_itself(function: Any) -> bool:
    return any(isinstance(node, ast.Raise) for node in ast.walk(ast.parse(textwrap.dedent(function.source))))


def _function_faults(function: Any, checks_input: bool) -> Iterator[str]:
    arguments, documented = _arguments(function), _names(function, "parameters")
    yield from (f"does not describe the argument `{name}` under Args" for name in arguments - documented)
    yield from (f"describes `{name}`, which is not an argument" for name in documented - arguments)
    if str(function.returns) != "None" and not _entries(function, "returns", "yields"):
        yield "has no Returns section"
    if (checks_input or _raises_by_itself(function)) and not _entries(function, "raises"):
        yield "has no Raises section"


def _class_faults(cls: Any) -> Iterator[str]:
    if cls.name in FIELDS_IN_A_TABLE:
        return
    described = _names(cls, "parameters", "attributes")
    attributes = {name for name, each in cls.attributes.items() if not each.docstring}
    expected = set() if cls.name in DOCUMENTED_ELSEWHERE else attributes
    if "__init__" in cls.members:
        expected |= _arguments(cls["__init__"])
    for name in sorted(expected - described - INTERNAL_FIELDS.get(cls.name, set())):
        if not name.startswith("_"):
            yield f"does not describe `{name}` under Args or Attributes"


def faults(member: Any) -> Iterator[str]:
    """Yield a line for each thing that the docstrings of a public object and of its methods leave out."""
    place = f"{member.relative_filepath}:{member.lineno}: {member.name}"
    if member.docstring is None:
        yield f"{place} has no docstring"
    elif member.is_function:
        # The functions of the top-level package and `train` all check their input, often through helpers.
        checks_input = member.parent.is_module and member.parent.name != "theory"
        yield from (f"{place} {fault}" for fault in _function_faults(member, checks_input))
    else:
        yield from (f"{place} {fault}" for fault in _class_faults(member))
        if member.name not in DOCUMENTED_ELSEWHERE:
            for name, method in member.functions.items():
                if not name.startswith("_"):
                    yield from faults(method)


if __name__ == "__main__":
    sys.exit("\n".join(fault for member in public_objects() for fault in faults(member)) or None)
