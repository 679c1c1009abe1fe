"""Turning what a user gives as a policy into a `Population` that can run.

In this file, a spec (specification) is anything that a user may give as a policy:

- a name from the catalogue, with optional settings, such as "auction:epsilon=0.1";
- the path of a training folder, of an ONNX file, or of a JSON file from `eeca-gym tune`;
- "module:object", which names the user's own code;
- an object with `act(view)`, a model with `predict(observations)`, a function of observations, or a class;
- a list with one of those for each user;
- a mix such as "4*ppo+auction", in which a last term without a count takes all the remaining users.
"""

import os
import pkgutil
import sys
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.mixes import is_mix, mix_terms
from eeca_gym._internal.plugins import OBJECT_NAME, import_object
from eeca_gym.errors import InputError, unknown, warn
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.policies.catalogue import POLICIES, SHIPPED_SEEDS, require_suitable
from eeca_gym.policies.copying import private_copy
from eeca_gym.policies.learned import Learned, learned_in
from eeca_gym.policies.onnx_file import OnnxPolicy
from eeca_gym.policies.population import DrawnMix, FunctionPolicy, Group, Masks, ObservationPolicy, Population
from eeca_gym.policies.rules import Rule, named_rule, plain_rule, read_rule
from eeca_gym.readers.settings import parse_assignments
from eeca_gym.scenario import Scenario

# This function adapts any model that has `predict`. It is named as text and imported on first use, because
# the integrations import this package.
_MODEL_ADAPTER = "eeca_gym.integrations.sb3.adapt:adapt"


def population(
    spec: Any, scenario: Scenario, users: Array | None = None, masks: Masks | None = None
) -> Population:
    """Build the policies that a spec describes.

    Args:
        spec: One policy for all the users, a list with one for each user, or a mix such as "4*ppo+auction".
        scenario: The scenario in which the policies will run.
        users: The indices of the users that need a policy. By default, all but the legacy radios do.
        masks: A function that gives the allowed actions, for a model whose `predict` takes `action_masks`.

    Returns:
        A population with one group for each distinct policy, and with the scenario's legacy radios.
    """
    users = np.arange(scenario.newcomers) if users is None else users
    legacy = legacy_groups(scenario)
    mix_label = spec if is_mix(spec) else None
    if not (mix_label or isinstance(spec, list | tuple)):
        group = _build_group(spec, scenario, users, masks)
        return Population(group.label, [group] if len(users) else [], legacy)

    specs = spec_for_each_user(spec, len(users))
    # Users form one group if they are given equal texts or paths, or the very same object.
    indices_by_spec: dict[Any, list[int]] = {}
    for index, user_spec in enumerate(specs):
        key = user_spec if isinstance(user_spec, str | os.PathLike) else id(user_spec)
        indices_by_spec.setdefault(key, []).append(index)
    groups = [
        _build_group(specs[indices[0]], scenario, users[indices], masks)
        for indices in indices_by_spec.values()
    ]
    if len(groups) > 1 and isinstance(groups[0].policy, ObservationPolicy):
        groups[0].policy.set_others(Population("others", groups[1:], legacy))
    label = mix_label or "+".join(f"{len(group.users)}*{group.label}" for group in groups)
    return Population(label, groups, legacy)


def legacy_population(scenario: Scenario) -> Population:
    """Build a population in which only the scenario's legacy radios act, if it has any."""
    return Population("legacy", [], legacy_groups(scenario))


def legacy_groups(scenario: Scenario) -> list[Group]:
    """Build a group for each term of the setting `legacy`, or a single group if it lists several mixes."""
    mixes = [Population(mix, _groups_of_legacy_mix(mix, scenario)) for mix in scenario.legacy_mixes]
    if len(mixes) <= 1:
        return [group for mix in mixes for group in mix.groups]
    settings = {mix.label: {group.label: group.settings for group in mix.groups} for mix in mixes}
    users = np.arange(scenario.newcomers, scenario.users)
    return [Group(" or ".join(scenario.legacy_mixes), DrawnMix(mixes), users, settings)]


def _groups_of_legacy_mix(mix: str, scenario: Scenario) -> list[Group]:
    groups, first_user = [], scenario.newcomers
    for count, text in mix_terms(mix):
        users = first_user + np.arange(count or 0)
        first_user += len(users)
        try:
            group = _build_group(_from_text(text, scenario, is_legacy=True), scenario, users, None)
        except InputError as error:
            raise InputError(f"In legacy, {text:.60} cannot run. {error}") from error.__cause__
        if Population(text, [group]).is_central:
            raise InputError(
                f"{text} is a central controller, but a legacy radio knows only what it observes itself. "
                "Name a distributed policy in legacy, such as aloha or tdma."
            )
        # A module's object may serve many environments, and each needs a memory of its own.
        groups.append(replace(group, label=text, policy=private_copy(group.policy)))
    return groups


def with_user_0_present(scenario: Scenario) -> Scenario:
    """Return the scenario in which `min_users` never leaves out user 0, whose policy is being studied."""
    return scenario if scenario.min_users is None else replace(scenario, keep_user_0=True)


def population_with_others(policy: Any, others: Any, scenario: Scenario, masks: Masks | None) -> Population:
    """Build the policies for the arguments `policy`, `others` and `masks` of `evaluate` and `trace`.

    If `others` is None, `policy` is the spec for all users. Otherwise user 0 runs `policy`, and `others` is
    the spec for the remaining users.
    """
    if others is not None:
        policy = [policy, *spec_for_each_user(others, scenario.newcomers - 1)]
    players = population(policy, scenario, masks=masks)
    if masks is not None:
        masks_are_used = any(group.settings.get("masked") for group in players.groups)
        if not (callable(masks) and masks_are_used):
            raise InputError(
                "masks must be a function of observations, and works only with a model whose predict takes "
                "action_masks. Give such a function and such a model, or leave out masks."
            )
    return players


def are_built_in(players: Population) -> bool:
    """Return whether every user runs a named policy, or a network that eeca-gym has trained.

    Such a policy is described in full by its settings and by the checksum of any weights.
    """
    return all(type(group.policy) in (*POLICIES.values(), Learned) for group in players.groups)


def self_contained(spec: Any, players: Population, scenario: Scenario) -> list[Any]:
    """Return a spec for each user that can be sent to another process, because it names no file.

    The weights or the rule that were read from a file take the place of its name. Another process may have
    another working folder or another disk, and a file may change during a run.

    Args:
        spec: The spec as the user gave it.
        players: The population that was built from that spec.
        scenario: The scenario that the population was built for.
    """
    specs = spec_for_each_user(spec, scenario.newcomers)
    for group in players.groups:
        loaded = group.policy if isinstance(group.policy, Learned | OnnxPolicy) else group.rule
        if loaded:
            for user in group.users:
                specs[user] = loaded
    return specs


def spec_for_each_user(spec: Any, users: int) -> list[Any]:
    """Expand a single policy, a list or a mix into a list with a spec for each of so many users."""
    if is_mix(spec):
        spec = _expand_mix(spec, users)
    elif not isinstance(spec, list | tuple):
        return [spec] * users
    if len(spec) != users:
        raise InputError(f"Got {len(spec)} policies for {users} users. Give one for each user.")
    return list(spec)


def _expand_mix(mix: str, users: int) -> list[str]:
    """Turn a mix such as "2*ppo+auction" into a list such as ["ppo", "ppo", "auction", "auction"]."""
    specs: list[str] = []
    terms = mix_terms(mix)
    for term_number, (count, spec) in enumerate(terms, 1):
        if count is None and term_number < len(terms):
            raise InputError(
                f"In the mix {mix}, {spec} has no count, but only the last term can take the remaining "
                f"users. Write {spec} as COUNT*{spec}."
            )
        if count is None:
            count = users - len(specs)
        if len(specs) + count > users:
            raise InputError(
                f"{mix} asks for more than the {users} users there are, apart from any legacy radios. "
                "Lower the counts."
            )
        specs += [spec] * count
    return specs


def _build_group(spec: Any, scenario: Scenario, users: Array, masks: Masks | None) -> Group:
    """Return a group in which the given users run the single policy that the spec describes."""
    # A path or a text first becomes the object that it stands for.
    policy: Any
    if isinstance(spec, os.PathLike):
        label, policy = spec_text(spec), _from_path(Path(spec), scenario)
    elif isinstance(spec, str):
        label, policy = spec, _from_text(spec, scenario)
    else:
        label = str(getattr(spec, "name", None) or getattr(spec, "__name__", type(spec).__name__))
        policy = spec

    # A rule or a class must still be built.
    if isinstance(policy, Rule):
        group = _build_group(policy.build(), scenario, users, masks)
        return replace(group, label=label, settings=group.settings or policy.settings, rule=policy)
    if isinstance(policy, type):
        try:
            policy = policy()
        except TypeError as error:
            raise InputError(f"Cannot build {label} without arguments ({error}). Give an instance.") from None

    if learned := learned_in(policy):
        learned.require_features(scenario)
    if isinstance(policy, OnnxPolicy):
        policy.require_features(scenario)
    require_suitable(policy, scenario)

    # A policy is used as it is, while a model or a function needs an adapter.
    settings = asdict(policy) if type(policy) in (*POLICIES.values(), Learned, OnnxPolicy) else {}
    if hasattr(policy, "act") or isinstance(policy, CentralPolicy | ObservationPolicy):
        return Group(label, policy, users, settings)
    if hasattr(policy, "predict"):
        policy, settings = pkgutil.resolve_name(_MODEL_ADAPTER)(policy, scenario, users, masks)
        return Group(label, policy, users, settings)
    if _is_predict_of_sb3_model(policy):
        raise InputError(
            "The policy is the method predict of a model. Pass the model itself, so that it can be scored as "
            "it was trained."
        )
    if not callable(policy):
        raise InputError(
            f"{spec!r} is not a policy. Give a name, an object with act(view), a model with "
            "predict(observations), or a function of observations."
        )
    return Group(label, FunctionPolicy(policy), users)


def _is_predict_of_sb3_model(policy: Any) -> bool:
    is_named_predict = getattr(policy, "__name__", "") == "predict"
    return is_named_predict and hasattr(getattr(policy, "__self__", None), "get_env")


def _protocol_name(text: str) -> str:
    """Return the part of the text before any colon, spelled as the names in the catalogue are."""
    return text.partition(":")[0].lower().replace("_", "-")


def spec_text(spec: str | os.PathLike[str]) -> str:
    """Return a text or a path as a text with the same meaning.

    A path that is named like a protocol gets "./" in front, so that the text is still read as a path.
    """
    text = os.fspath(spec)
    is_path = text is not spec
    return os.path.join(os.curdir, text) if is_path and _protocol_name(text) in POLICIES else text


def split_label(text: str) -> tuple[str, str]:
    """Return the label and the policy in a text such as "Ours=runs/first".

    A text without a label is returned as both. Its equals sign may belong to a setting, as in "aloha:p=0.1",
    or to a path, as in "runs/rate=0.1".
    """
    label, equals_sign, policy = text.partition("=")
    is_in_a_path = os.path.exists(text) or os.path.isdir(os.path.dirname(label))
    if not equals_sign or ":" in label or is_mix(text) or is_in_a_path:
        return text, text
    if not (label.strip() and policy.strip()):
        raise InputError(f"{text!r:.60} lacks a label or a policy. Write it as in Ours=runs/first.")
    return label.strip(), policy.strip()


def names_a_folder(text: str) -> bool:
    """Return whether the text stands for a folder. A policy's name takes priority over a folder's."""
    return os.path.isdir(text) and _protocol_name(text) not in POLICIES


def _is_users_module(name: str) -> bool:
    """Return whether this names a module in the current folder, or one outside the standard library."""
    return Path(f"{name}.py").exists() or (name not in sys.stdlib_module_names and bool(find_spec(name)))


def given_settings(text: str) -> dict[str, Any]:
    """Return any settings after the colon in a text such as "auction:epsilon=0.1"."""
    after_colon = text.partition(":")[2]
    return parse_assignments(after_colon.split(",")) if after_colon else {}


def _from_text(text: str, scenario: Scenario, is_legacy: bool = False) -> Any:
    """Return the rule, trained network or imported object that a text stands for."""
    before_colon, _, after_colon = text.partition(":")
    name = _protocol_name(text)
    # The user's module may be named like a protocol. "auction:Mine" then means an object in that module.
    if name in POLICIES and (not after_colon or "=" in after_colon or not _is_users_module(before_colon)):
        if os.path.isdir(text):
            folder = os.path.join(os.curdir, text)
            warn(
                f"{text} is eeca-gym's own policy, but also a folder here. The policy is used. For the "
                f"folder, write {folder}."
            )
        return (plain_rule if is_legacy else named_rule)(name, given_settings(text), scenario)
    if os.path.exists(text) or text.lower().endswith((".zip", ".json", ".onnx")) or os.sep in text:
        return _from_path(Path(text), scenario)
    if OBJECT_NAME.fullmatch(text):
        return import_object(text)
    raise unknown("policy", before_colon, POLICIES)


def _from_path(path: Path, scenario: Scenario) -> Learned | OnnxPolicy | Rule:
    """Return the rule in a file of tuned settings, or the trained network in a folder or a file."""
    if path.suffix.lower() == ".json" and not path.is_dir():
        return read_rule(path, scenario)
    if path.suffix.lower() == ".onnx" and not path.is_dir():
        return OnnxPolicy(path)
    if path.suffix.lower() == ".zip" and not path.is_dir():
        raise InputError(
            f"Loading {path} would unpickle it, which can run any code. If you trust it, add --trust-zip "
            "to eeca-gym evaluate or trace, or load it yourself in Python and pass the model."
        )
    if not path.exists() and path.as_posix() in SHIPPED_SEEDS:
        raise InputError(
            f"{path} is several runs, one for each training seed, but a single policy is needed here. Give "
            f"one, as in {path.name}:seed=0, or use benchmark or sweep."
        )
    if not path.exists():
        raise InputError(f"The training folder {path} does not exist. Check the path.")
    return Learned.load(path)
