"""Finding the settings with which a named policy runs.

A `Rule` is the name of a policy together with its settings, from which the policy can be built. It comes
either from a text such as "auction:epsilon=0.1", or from a file that `eeca-gym tune` wrote.
"""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from eeca_gym._internal.plugins import OBJECT_NAME, import_object
from eeca_gym._internal.settings import warn_unused
from eeca_gym.errors import InputError, check_names, real_number, unknown, warn
from eeca_gym.policies.base import Tunable
from eeca_gym.policies.catalogue import POLICIES, tuned, tuning_task
from eeca_gym.policies.learned import ShippedPPO
from eeca_gym.readers.text import require_file
from eeca_gym.scenario import Scenario
from eeca_gym.storage.formats import read_json
from eeca_gym.tasks import TASKS

TUNED_FORMAT = 1  # This is the version of the file format that `eeca-gym tune` writes.


@dataclass(frozen=True)
class Rule:
    """A policy's name and settings, from which the policy can be built.

    Attributes:
        name: The name of a policy in the catalogue, or "module:object" for the user's own class or function.
        settings: The keyword arguments to build the policy with.
        tuned_on: The settings of the scenario on which the policy was tuned or trained, if there is one.
        code: The user's class or function, if it was given as an object. It need not be importable.
    """

    name: str
    settings: dict[str, Any]
    tuned_on: Mapping[str, Any] | None = field(default=None, repr=False)
    code: Any = field(default=None, repr=False)

    @property
    def source(self) -> Any:
        """The class or function that the name refers to."""
        return self.code or POLICIES.get(self.name) or import_object(self.name)

    @property
    def defaults(self) -> dict[str, Any]:
        """The default of every setting that the policy takes. A setting without a default maps to None."""
        parameters = inspect.signature(self.source).parameters.values() if callable(self.source) else ()
        return {
            parameter.name: None if parameter.default is parameter.empty else parameter.default
            for parameter in parameters
        }

    def build(self, **changes: Any) -> Any:
        """Return a new policy with the rule's settings, of which `changes` may replace some.

        A class gives an instance, and a function gives the same function with the settings filled in.
        """
        source = self.source
        settings = self.settings | changes
        check_names(f"setting of {self.name}:", settings, self.defaults)
        if not isinstance(source, type):
            return partial(source, **settings)
        try:
            return source(**settings)
        except TypeError as error:
            raise InputError(
                f"Cannot build {self.name} ({error}). Give a default to each of its other settings."
            ) from None

    def warn_if_unused(self, given: Mapping[str, Any], scenario: Scenario) -> None:
        """Warn about the settings that the user has given, but that have no effect in this scenario."""
        policy = self.build()
        if isinstance(policy, Tunable):
            reasons = {name: f"on {self.name} {reason}" for name, reason in policy.unused(scenario).items()}
            warn_unused(reasons, given, self.defaults)


def named_rule(name: str, given: dict[str, Any], scenario: Scenario) -> Rule:
    """Return the rule for a policy in the catalogue.

    Args:
        name: The policy's name.
        given: The settings that the user gave after the name.
        scenario: The scenario to run on. Its `name` says which task's tuned values fill in the remaining
            settings of a protocol, and which task's weights a trained policy uses.
    """
    if issubclass(POLICIES[name], ShippedPPO):
        settings = {"task": scenario.name} | given
        # An unknown task gives None here, and is refused when the policy is built.
        trained_on = TASKS.get(str(settings["task"]))
        return Rule(name, settings, trained_on.as_dict() if trained_on else None)
    if issubclass(POLICIES[name], Tunable) and scenario.name not in tuned():
        warn(
            f"No task is named {scenario.name!r}, so protocols are untuned. To use tuned settings, set the "
            "scenario's name to that of the most similar task."
        )
    task = tuning_task(name, scenario.name)
    tuned_settings = tuned()[task][name] if task else {}
    replaces_all_tuned_settings = given and given.keys() >= tuned_settings.keys()
    tuned_on = TASKS[task].as_dict() if task and not replaces_all_tuned_settings else None
    rule = Rule(name, tuned_settings | given, tuned_on)
    rule.warn_if_unused(given, scenario)
    return rule


def plain_rule(name: str, given: dict[str, Any], scenario: Scenario) -> Rule:
    """Return the rule of a legacy radio. It has no tuned settings, and no `floor` on its utility.

    The arguments are those of `named_rule`.
    """
    if issubclass(POLICIES[name], ShippedPPO):
        return named_rule(name, given, scenario)
    without_floor = {"floor": 0.0} if "floor" in Rule(name, {}).defaults else {}
    rule = Rule(name, without_floor | given)
    rule.warn_if_unused(given, scenario)
    return rule


def _flattened(settings: dict[str, Any]) -> dict[str, Any]:
    """Return a scenario's settings with the entries of `own_settings` moved up beside the others."""
    flat = {**settings}
    own_settings = flat.pop("own_settings", {})
    return {**flat, **own_settings}


def read_rule(path: Path, scenario: Scenario) -> Rule:
    """Return the rule that a file from `eeca-gym tune` holds for this scenario.

    The file has one or more points. A point is a scenario together with the settings that were tuned on it.
    If the points differ in some scenario settings, such as `users`, this function picks the point that agrees
    with the given scenario in those settings. It does not compare any others.
    """
    fix = "Give a file that eeca-gym tune wrote."
    require_file(path)
    stored = read_json(path, TUNED_FORMAT, fix)
    wanted = _flattened(scenario.as_dict())
    try:
        rules = [
            Rule(stored["policy"], {**point["settings"]}, {**point["scenario"]}) for point in stored["points"]
        ]
        points = [_flattened(point["scenario"]) for point in stored["points"]]
        varied = [
            name for name, value in points[0].items() if any(point.get(name) != value for point in points)
        ]
        is_known = stored["policy"] in POLICIES or OBJECT_NAME.fullmatch(stored["policy"])
    except (LookupError, TypeError):
        raise InputError(f"{path} holds no tuned policy. {fix}") from None
    if not is_known:
        raise unknown(f"policy in {path}:", stored["policy"], POLICIES)
    for rule, point in zip(rules, points, strict=True):
        if all(point.get(name) == wanted.get(name) for name in varied):
            if rule.name not in POLICIES:
                # A file can name any importable function. Only numbers may reach that function, because text
                # could be a command for it to run.
                for name, value in rule.settings.items():
                    real_number(f"{name} in {path}", value, -math.inf)
            return rule
    point_texts = [", ".join(f"{name}={point.get(name)}" for name in varied) for point in points]
    raise InputError(
        f"{path} is tuned only at {'; '.join(point_texts):.200}. Run it with one of those values, or tune it "
        "on this scenario too."
    )
