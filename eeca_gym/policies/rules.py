"""A rule with its settings, from a name or from the file that `eeca-gym tune` writes."""

import inspect
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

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

TUNED_FORMAT = 1


class Rule(NamedTuple):
    name: str  # a policy's of ours, or module:object
    settings: dict[str, Any]
    tuned_on: Mapping[str, Any] | None = None  # the scenario in which its settings or weights were chosen

    @property
    def source(self) -> Any:
        return POLICIES.get(self.name) or import_object(self.name)

    @property
    def defaults(self) -> dict[str, Any]:
        """Of all its settings; None where it has none."""
        keywords = inspect.signature(self.source).parameters.values() if callable(self.source) else ()
        return {each.name: None if each.default is each.empty else each.default for each in keywords}

    def build(self, **changes: Any) -> Any:
        source, settings = self.source, self.settings | changes
        check_names(f"setting of {self.name}:", settings, self.defaults)
        if not isinstance(source, type):
            return partial(source, **settings)
        try:
            return source(**settings)
        except TypeError as error:
            raise InputError(
                f"Cannot build {self.name} ({error}). Give its other settings defaults."
            ) from None

    def warn_if_unused(self, given: Mapping[str, Any], scenario: Scenario) -> None:
        if isinstance(policy := self.build(), Tunable):
            reasons = {name: f"on {self.name} {reason}" for name, reason in policy.unused(scenario).items()}
            warn_unused(reasons, given, self.defaults)


def named_rule(name: str, given: dict[str, Any], scenario: Scenario) -> Rule:
    """What is not given is as tuned or trained for the scenario's task."""
    if issubclass(POLICIES[name], ShippedPPO):
        settings = {"task": scenario.name} | given
        trained_on = TASKS.get(str(settings["task"]))  # building it refuses an unknown one
        return Rule(name, settings, trained_on.as_dict() if trained_on else None)
    if issubclass(POLICIES[name], Tunable) and scenario.name not in tuned():
        warn(f"No task is named {scenario.name!r}, so protocols are untuned. Set name to the nearest task.")
    task = tuning_task(name, scenario.name)
    defaults = tuned()[task][name] if task else {}
    all_given = given and given.keys() >= defaults.keys()
    rule = Rule(name, defaults | given, TASKS[task].as_dict() if task and not all_given else None)
    rule.warn_if_unused(given, scenario)
    return rule


def _by_own_name(settings: dict[str, Any]) -> dict[str, Any]:
    """Return recorded settings with those of the user's own code among the rest."""
    flat = {**settings}
    own_settings = flat.pop("own_settings", {})
    return {**flat, **own_settings}


def read_rule(path: Path, scenario: Scenario) -> Rule:
    """Of several points, the one that agrees with the scenario in all that they differ in."""
    fix = "Give a file that eeca-gym tune wrote."
    require_file(path)
    stored, now = read_json(path, TUNED_FORMAT, fix), _by_own_name(scenario.as_dict())
    try:
        rules = [
            Rule(stored["policy"], {**each["settings"]}, {**each["scenario"]}) for each in stored["points"]
        ]
        points = [_by_own_name(each["scenario"]) for each in stored["points"]]
        varied = [
            name for name, value in points[0].items() if any(each.get(name) != value for each in points)
        ]
        known = stored["policy"] in POLICIES or OBJECT_NAME.fullmatch(stored["policy"])
    except (LookupError, TypeError):
        raise InputError(f"{path} holds no tuned policy. {fix}") from None
    if not known:
        raise unknown(f"policy in {path}:", stored["policy"], POLICIES)
    for rule, point in zip(rules, points, strict=True):
        if all(point.get(name) == now.get(name) for name in varied):
            for name, value in rule.settings.items() if rule.name not in POLICIES else ():
                real_number(f"{name} in {path}", value, -math.inf)  # a file must not pass text to any code
            return rule
    tuned_at = "; ".join(", ".join(f"{name}={each.get(name)}" for name in varied) for each in points)
    raise InputError(f"{path} is tuned only at {tuned_at:.200}. Use one of these, or tune here too.")
