"""The function `eeca_gym.tune`, which finds a rule's best settings for one scenario."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eeca_gym._internal.plugins import name_of
from eeca_gym.benchmark.points import points_of
from eeca_gym.benchmark.tune_command import Search, prepare_tuned_file, tuning_at, write_tuned_file
from eeca_gym.errors import InputError
from eeca_gym.readers.scenarios import Task


@dataclass(frozen=True)
class Tuned:
    """The result of `tune`.

    The two values come from the episodes that the search played, so they flatter the new settings. For a fair
    figure, pass `policy` to `evaluate`.

    Attributes:
        policy: The rule with its best settings. Every function that takes a policy accepts it.
        settings: The best settings, by name.
        metric: The name of the metric that the search aimed at.
        value: The mean of that metric with the best settings.
        value_before: The mean of that metric with the settings that the rule had before.
    """

    policy: Any
    settings: dict[str, Any]
    metric: str
    value: float
    value_before: float


def tune(
    policy: Any,
    task: Task = "ee-16",
    metric: str = "score",
    *,
    ranges: Mapping[str, Sequence[Any]] | None = None,
    minimize: bool | None = None,
    trials: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    quiet: bool = False,
    **overrides: Any,
) -> Tuned:
    """Search for the settings with which a rule does best on a metric.

    A rule is a policy with numeric settings and no trained weights. The search never plays the episodes that
    `evaluate` scores. It needs the `tune` extra.

    Args:
        policy: A protocol's name, a file from an earlier tuning, "module:object", or your own class or
            function. The settings of your own rule are its keyword arguments that have defaults.
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        metric: The name of any metric that `evaluate` reports, such as "mean_delay_slots".
        ranges: The range in which to search each setting, as `(low, high)` or `(low, high, "log")`. These
            replace a protocol's own ranges. Your own rule needs a range for each setting that is to be tuned.
        minimize: Whether lower values of the metric are better. eeca-gym knows that for its own metrics, but
            you must say it for the metric of your add-on.
        trials: The number of candidate settings to try. The default grows with the number of settings.
        seed: The seed of the search and of its episodes.
        out: A new JSON file for the result. Every command accepts that file as a policy.
        quiet: Whether to hide the progress bar.
        **overrides: Scenario settings that change the task, such as `users=8`.

    Returns:
        A `Tuned`, which holds the best settings and the rule with those settings.

    Raises:
        InputError: If the policy has nothing to tune, if a range or a setting is not valid, if the scenario
            does not have the metric, or if `out` exists already.
        MissingExtraError: If the `tune` extra is not installed.

    Examples:
        In slotted ALOHA, four radios on one channel deliver most if each sends in a quarter of the slots.

        >>> import eeca_gym
        >>> network = eeca_gym.make_scenario(utility=[[1]] * 4, carrier_sense=False)
        >>> tuned = eeca_gym.tune("aloha", network, "share_served", trials=16, quiet=True)
        >>> abs(tuned.settings["p"] - 0.25) < 0.03
        True
    """
    if not isinstance(ranges, Mapping | None):
        raise InputError(f'ranges must be a dict such as {{"floor": (0, 1)}}, not {ranges!r:.60}.')
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f'out must be a file, as in out="tuned.json", not {out!r:.60}.')
    search = Search.checked(ranges or {}, metric, minimize, trials, seed)
    (point,) = points_of(task, {}, overrides).values()
    tuning = tuning_at(point, policy, search)
    if out is not None:
        if tuning.rule.code is not None and tuning.rule.name.startswith(("<", "__main__:")):
            raise InputError(
                f"A file names a rule by its module, but {name_of(policy)} cannot be imported from one. Move "
                "it to a module, or leave out the argument out."
            )
        prepare_tuned_file(Path(out))
    entry = tuning.run(search.trials, quiet)
    if out is not None:
        write_tuned_file(Path(out), tuning.rule, search, [entry | {"scenario": point.scenario.as_dict()}])
    rule = replace(tuning.rule, settings=entry["settings"], tuned_on=point.scenario.as_dict())
    return Tuned(rule, entry["settings"], search.metric, entry["value"], entry["value_before"])
