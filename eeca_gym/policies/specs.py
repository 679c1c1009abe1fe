"""From what a user names or passes to the policies that run."""

import os
import pkgutil
import re
import sys
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.plugins import OBJECT_NAME, import_object
from eeca_gym.errors import InputError, unknown, warn
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.policies.catalogue import POLICIES, SHIPPED_SEEDS, require_suitable
from eeca_gym.policies.learned import Learned, learned_in
from eeca_gym.policies.population import FunctionPolicy, Group, Masks, ObservationPolicy, Population
from eeca_gym.policies.rules import Rule, named_rule, read_rule
from eeca_gym.readers.settings import parse_assignments
from eeca_gym.scenario import Scenario

_MODEL_ADAPTER = "eeca_gym.integrations.sb3.adapt:adapt"  # for whatever has `predict`


def population(
    spec: Any, scenario: Scenario, users: Array | None = None, masks: Masks | None = None
) -> Population:
    """`spec` is one policy for all the users, a list with one for each, or a mix like "4*ppo+auction"."""
    users = np.arange(scenario.users) if users is None else users
    label = spec if _is_mix(spec) else None
    if not (label or isinstance(spec, list | tuple)):
        group = _group(spec, scenario, users, masks)
        return Population(group.label, [group] if len(users) else [])
    entries = one_for_each(spec, len(users))
    members: dict[Any, list[int]] = {}
    for index, entry in enumerate(entries):
        members.setdefault(entry if isinstance(entry, str | os.PathLike) else id(entry), []).append(index)
    groups = [_group(entries[indices[0]], scenario, users[indices], masks) for indices in members.values()]
    if len(groups) > 1 and isinstance(groups[0].policy, ObservationPolicy):
        groups[0].policy.among(Population("others", groups[1:]))
    return Population(label or "+".join(f"{len(group.users)}*{group.label}" for group in groups), groups)


def population_among(policy: Any, others: Any, scenario: Scenario, masks: Masks | None) -> Population:
    """With `others`, only user 0 runs `policy`."""
    if others is not None:
        policy = [policy, *one_for_each(others, scenario.users - 1)]
    players = population(policy, scenario, masks=masks)
    if masks is not None and not (callable(masks) and any(g.settings.get("masked") for g in players.groups)):
        raise InputError("masks is a function of observations, for a model whose predict takes action_masks.")
    return players


def is_ours(players: Population) -> bool:
    """Whether all users run our own policies, which their settings and checksums describe in full."""
    return all(type(group.policy) in (*POLICIES.values(), Learned) for group in players.groups)


def self_contained(spec: Any, players: Population, scenario: Scenario) -> list[Any]:
    """Return a policy for each user, with what was read from any file in place of the file's name.

    Another process may have another working folder or another disk, and a file may change during a run.
    """
    entries = one_for_each(spec, scenario.users)
    for group in players.groups:
        if loaded := group.policy if isinstance(group.policy, Learned) else group.rule:
            for user in group.users:
                entries[user] = loaded
    return entries


def _is_mix(spec: Any) -> bool:
    return isinstance(spec, str) and bool(re.match(r"\d+\*", spec))


def one_for_each(spec: Any, users: int) -> list[Any]:
    if _is_mix(spec):
        spec = _expand_mix(spec, users)
    elif not isinstance(spec, list | tuple):
        return [spec] * users
    if len(spec) != users:
        raise InputError(f"Got {len(spec)} policies for {users} users. Give one for each user.")
    return list(spec)


def _expand_mix(mix: str, users: int) -> list[str]:
    specs: list[str] = []
    terms = [term.strip() for term in re.split(r"(?<!\de)\+", mix)]
    for place, term in enumerate(terms, 1):
        counted = re.fullmatch(r"(\d+)\*(.+)", term)
        if not counted and place < len(terms):
            raise InputError(f"In {mix}, only the last term can fill the rest. Write {term} as COUNT*{term}.")
        count, spec = (int(counted[1]), counted[2]) if counted else (users - len(specs), term)
        if len(specs) + count > users:
            raise InputError(f"{mix} asks for more than the {users} users there are. Lower the counts.")
        specs += [spec] * count
    return specs


def _group(spec: Any, scenario: Scenario, users: Array, masks: Masks | None) -> Group:
    policy: Any
    if isinstance(spec, os.PathLike):
        label, policy = spec_text(spec), _from_path(Path(spec), scenario)
    elif isinstance(spec, str):
        label, policy = spec, _from_text(spec, scenario)
    else:
        label = str(getattr(spec, "name", None) or getattr(spec, "__name__", type(spec).__name__))
        policy = spec
    if isinstance(policy, Rule):
        group = _group(policy.build(), scenario, users, masks)
        return replace(group, label=label, settings=group.settings or policy.settings, rule=policy)
    if isinstance(policy, type):
        try:
            policy = policy()
        except TypeError as error:
            raise InputError(f"Cannot build {label} without arguments ({error}). Give an instance.") from None
    if learned := learned_in(policy):
        learned.require_features(scenario)
    require_suitable(policy, scenario)
    settings = asdict(policy) if type(policy) in (*POLICIES.values(), Learned) else {}
    if hasattr(policy, "act") or isinstance(policy, CentralPolicy | ObservationPolicy):
        return Group(label, policy, users, settings)
    if hasattr(policy, "predict"):
        policy, settings = pkgutil.resolve_name(_MODEL_ADAPTER)(policy, scenario, users, masks)
        return Group(label, policy, users, settings)
    if getattr(policy, "__name__", "") == "predict" and hasattr(getattr(policy, "__self__", None), "get_env"):
        raise InputError("Pass the model itself, not its predict, so that it is scored as it was trained.")
    if not callable(policy):
        raise InputError(
            f"{spec!r} is not a policy. Give a name, an object with act(view), a model with "
            "predict(observations), or a function of observations."
        )
    return Group(label, FunctionPolicy(policy), users)


def _protocol_name(text: str) -> str:
    return text.partition(":")[0].lower().replace("_", "-")


def spec_text(spec: str | os.PathLike[str]) -> str:
    """A path stays one, even if it is named like a protocol."""
    text = os.fspath(spec)
    return os.path.join(os.curdir, text) if text is not spec and _protocol_name(text) in POLICIES else text


def names_a_folder(text: str) -> bool:
    return os.path.isdir(text) and _protocol_name(text) not in POLICIES


def _is_module(name: str) -> bool:
    return Path(f"{name}.py").exists() or (name not in sys.stdlib_module_names and bool(find_spec(name)))


def given_settings(text: str) -> dict[str, Any]:
    """Those after a protocol's name."""
    tail = text.partition(":")[2]
    return parse_assignments(tail.split(",")) if tail else {}


def _from_text(text: str, scenario: Scenario) -> Any:
    head, _, tail = text.partition(":")
    name = _protocol_name(text)
    if name in POLICIES and (not tail or "=" in tail or not _is_module(head)):
        if os.path.isdir(text):
            folder = os.path.join(os.curdir, text)
            warn(f"{text} is eeca-gym's own policy, but also a folder here. For the folder, write {folder}.")
        return named_rule(name, given_settings(text), scenario)
    if os.path.exists(text) or text.lower().endswith((".zip", ".json")) or os.sep in text:
        return _from_path(Path(text), scenario)
    if OBJECT_NAME.fullmatch(text):
        return import_object(text)
    raise unknown("policy", head, POLICIES)


def _from_path(path: Path, scenario: Scenario) -> Learned | Rule:
    if path.suffix.lower() == ".json" and not path.is_dir():
        return read_rule(path, scenario)
    if path.suffix.lower() == ".zip" and not path.is_dir():
        raise InputError(
            f"Loading {path} would unpickle it, which can run any code. If you trust it, add --trust-zip "
            "to eeca-gym evaluate or trace, or load it yourself in Python and pass the model."
        )
    if not path.exists() and path.as_posix() in SHIPPED_SEEDS:
        raise InputError(
            f"{path} is several runs. Give one, as in {path.name}:seed=0, or use benchmark or sweep."
        )
    if not path.exists():
        raise InputError(f"The training folder {path} does not exist. Check the path.")
    return Learned.load(path)
