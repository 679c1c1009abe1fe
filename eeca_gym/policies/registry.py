"""From what a user names or passes to the policies that run."""

import importlib
import json
import os
import re
import sys
from dataclasses import asdict, fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.errors import InputError, check_names, unknown
from eeca_gym.files.settings import parse_assignments
from eeca_gym.policies.adapters import ObservationPolicy
from eeca_gym.policies.auction import Auction
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.policies.fast_matching import FastMatching
from eeca_gym.policies.greedy import Greedy
from eeca_gym.policies.hungarian import Hungarian
from eeca_gym.policies.learned import Learned, ShippedPPO
from eeca_gym.policies.parallel_matching import ParallelMatching
from eeca_gym.policies.population import Group, Population
from eeca_gym.policies.random_access import RandomAccess
from eeca_gym.policies.sensing_auction import SensingAuction
from eeca_gym.scenario import Scenario

POLICIES: dict[str, Any] = {
    "hungarian": Hungarian,
    "ppo": ShippedPPO,
    "sensing-auction": SensingAuction,
    "parallel-matching": ParallelMatching,
    "auction": Auction,
    "greedy": Greedy,
    "fast-matching": FastMatching,
    "random": RandomAccess,
}
TUNED_FILE = Path(__file__).with_name("tuned.json")


@cache
def _tuned() -> dict[str, dict[str, dict[str, Any]]]:
    return json.loads(TUNED_FILE.read_text())


def population(spec: Any, scenario: Scenario, users: Array | None = None) -> Population:
    """`spec` is one policy for all the users, a list with one for each, or a mix like "4*ppo+auction"."""
    users = np.arange(scenario.users) if users is None else users
    label = None
    if isinstance(spec, str) and re.match(r"\d+\*", spec):
        label, spec = spec, _expand_mix(spec, len(users))
    elif not isinstance(spec, list | tuple):
        group = _group(spec, scenario, users)
        return Population(group.label, [group] if len(users) else [])
    if len(spec) != len(users):
        raise InputError(f"Got {len(spec)} policies for {len(users)} users. Give one for each user.")
    members: dict[Any, list[int]] = {}
    for index, entry in enumerate(spec):
        members.setdefault(entry if isinstance(entry, str) else id(entry), []).append(index)
    groups = [_group(spec[indices[0]], scenario, users[indices]) for indices in members.values()]
    return Population(label or "+".join(f"{len(group.users)}*{group.label}" for group in groups), groups)


def _expand_mix(mix: str, users: int) -> list[str]:
    specs: list[str] = []
    for term in re.split(r"(?<!\de)\+", mix):
        counted = re.fullmatch(r"(\d+)\*(.+)", term.strip())
        count, spec = (int(counted[1]), counted[2]) if counted else (users - len(specs), term.strip())
        if len(specs) + count > users:
            raise InputError(f"{mix} asks for more than the {users} users there are. Lower the counts.")
        specs += [spec] * count
    return specs


def _group(spec: Any, scenario: Scenario, users: Array) -> Group:
    if isinstance(spec, str | os.PathLike):
        label, policy = str(spec), _from_text(str(spec), scenario)
    else:
        label, policy = (
            str(getattr(spec, "name", None) or getattr(spec, "__name__", type(spec).__name__)),
            spec,
        )
    if isinstance(policy, type):
        try:
            policy = policy()
        except TypeError as error:
            raise InputError(f"Cannot build {label} without arguments ({error}). Give an instance.") from None
    if not (hasattr(policy, "act") or isinstance(policy, CentralPolicy)):
        if not (callable(policy) or hasattr(policy, "predict")):
            raise InputError(
                f"{spec!r} is not a policy. Give a name, an object with act(view), a model with "
                "predict(observations), or a function of observations."
            )
        policy = ObservationPolicy(policy)
    settings = asdict(policy) if type(policy) in (*POLICIES.values(), Learned) else {}
    return Group(label, policy, users, settings)


def _from_text(text: str, scenario: Scenario) -> Any:
    head, _, tail = text.partition(":")
    name = head.lower().replace("_", "-")
    if name in POLICIES and (not tail or "=" in tail or not Path(f"{head}.py").exists()):
        settings = parse_assignments(tail.split(",") if tail else [])
        check_names(
            f"setting of {name}:", settings, [spec.name for spec in fields(POLICIES[name]) if spec.init]
        )
        tuned = {"task": scenario.name} if name == "ppo" else _tuned().get(scenario.name, {}).get(name, {})
        return POLICIES[name](**tuned | settings)
    if text.lower().endswith(".zip"):
        raise InputError(
            f"Loading {text} would unpickle it, which can run any code. If you trust it, add --trust-zip "
            "to eeca-gym evaluate, or load it yourself in Python and pass the model."
        )
    if Path(text).exists():
        return Learned.load(Path(text))
    if re.fullmatch(r"[\w.]+", head) and re.fullmatch(r"[\w.]+", tail):
        return _import_object(head, tail)
    if os.sep in text:
        raise InputError(f"The training folder {text} does not exist. Check the path.")
    raise unknown("policy", head, POLICIES)


def _import_object(module: str, attribute: str) -> Any:
    if os.getcwd() not in sys.path:  # installed commands leave the current folder out
        sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module.removesuffix(".py"))
    except ImportError as error:
        raise InputError(f"Cannot import {module} ({error}). Run from its folder, or install it.") from None
    for name in attribute.split("."):
        if not hasattr(found, name):
            raise unknown(f"object in {module}:", name, [n for n in dir(found) if not n.startswith("_")])
        found = getattr(found, name)
    return found
