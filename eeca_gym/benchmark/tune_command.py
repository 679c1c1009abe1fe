"""The command `eeca-gym tune`, which finds a rule's best settings and writes them to a JSON file.

A *rule* is a policy with numeric settings and no trained weights: one of eeca-gym's protocols, or the user's
own class or function. It is tuned separately at each *point*, which is one combination of the values given
with --vary. This file checks the input, runs a job for each point and writes the file. `tuning.py` holds the
search itself, and `tune_function.py` offers it as the function `eeca_gym.tune`.
"""

import hashlib
import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.plugins import name_of
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym._internal.settings import flag
from eeca_gym._internal.workers import RunOptions
from eeca_gym.benchmark.points import Point, errors_name_the_point
from eeca_gym.benchmark.sweep import run_resumable_jobs
from eeca_gym.benchmark.tuning import LogRange, Ranges, Tuning, search_space
from eeca_gym.errors import InputError, check_names, real_number, require_extra, whole_number
from eeca_gym.evaluation.checks import check_scenario, warn_if_only_for_learners
from eeca_gym.evaluation.episodes import chunks, play
from eeca_gym.evaluation.leakage import warn_unless_held_out
from eeca_gym.evaluation.metrics import metrics_of
from eeca_gym.policies.learned import learned_in
from eeca_gym.policies.onnx_file import OnnxPolicy
from eeca_gym.policies.population import Population
from eeca_gym.policies.rules import TUNED_FORMAT, Rule
from eeca_gym.policies.specs import given_settings, population
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import prepare_new_file, write_json
from eeca_gym.version import __version__


def _checked_range(name: str, words: Any) -> tuple[float, float]:
    """Turn the values of one --range, which are [low, high] or [low, high, "log"], into a range."""
    words = list(words) if isinstance(words, list | tuple) and words else [words]
    on_a_log_scale = str(words[-1]).lower() == "log"
    ends = words[:-1] if on_a_log_scale else words
    if len(ends) != 2 or real_number(name, ends[0], -math.inf) >= real_number(name, ends[1], -math.inf):
        raise InputError(
            f"{','.join(map(str, words)):.60} is not a range for {name}. Give its lowest and then a higher "
            f"value, as in --range {name}=0,1. For a log scale, write --range {name}=1e-6,1,log."
        )
    if on_a_log_scale and ends[0] <= 0:
        raise InputError(
            f"A log scale cannot reach {ends[0]}. Start above 0, as in --range {name}=1e-6,1,log."
        )
    return LogRange(*ends) if on_a_log_scale else (ends[0], ends[1])


class Search(NamedTuple):
    """The checked options of a search. `eeca_gym.tune` describes them."""

    ranges: Ranges
    metric: str
    minimize: bool | None
    trials: int | None
    seed: int

    @classmethod
    def checked(
        cls, ranges: Mapping[str, Any], metric: Any, minimize: Any, trials: Any, seed: Any
    ) -> "Search":
        """Check the options as the user gave them, and that the libraries for the search are installed."""
        require_extra("tune", "optuna", "cmaes")
        return cls(
            {name: _checked_range(name, words) for name, words in ranges.items()},
            str(metric).lower(),
            None if minimize is None else flag("minimize", minimize),
            None if trials is None else whole_number("trials", trials, 1),
            whole_number("seed", seed, 0, 2**32 - 1),
        )


def tuning_at(point: Point, policy: Any, search: Search) -> Tuning:
    """Check that a policy can be tuned at a point as the user asks, and return that search."""
    scenario = point.scenario
    players = population(policy, scenario)
    rule, space = _rule_and_space(policy, players, search.ranges, scenario)
    warn_if_only_for_learners(point.changes, [players], "own" if search.metric == "reward" else "none")
    check_scenario(scenario)
    warn_unless_held_out(scenario)
    measures = metrics_of(scenario)
    check_names("metric", [search.metric], measures)
    if search.metric != "score":
        measured = play(players, scenario, search.seed, chunks(scenario, 1, TUNING_EPISODES)).metrics
        if search.metric not in measured:
            raise InputError(
                f"This scenario does not have the metric {search.metric}. Choose from: {', '.join(measured)}."
            )
    minimize = measures[search.metric].lower_is_better if search.minimize is None else search.minimize
    if minimize is None:
        raise InputError(
            f"{search.metric} is your own metric, so say whether lower or higher values are better. Add "
            "--minimize or --maximize (minimize=True or False in Python)."
        )
    return Tuning(rule, space, scenario, search.seed, metric=search.metric, minimize=minimize)


def prepare_tuned_file(path: Path) -> None:
    """Refuse a path to which the result of a search cannot be written."""
    if path.suffix.lower() != ".json":
        raise InputError(f"Tuned settings are stored in a JSON file. End {path} with .json.")
    prepare_new_file(path)


def write_tuned_file(path: Path, rule: Rule, search: Search, entries: list[dict[str, Any]]) -> None:
    """Write the file that can be named as a policy. It has an entry for each point."""
    header = {"format": TUNED_FORMAT, "version": __version__, "policy": rule.name, "seed": search.seed}
    write_json(path, header | {"points": entries})


def _rule_and_space(
    given: Any, players: Population, ranges: Ranges, scenario: Scenario
) -> tuple[Rule, Ranges]:
    """Check that a policy can be tuned, and return its rule and the range of each setting to search.

    Args:
        given: The policy as the user gave it.
        players: The policy, loaded for the scenario.
        ranges: The ranges that the user gave. They replace or add to a built-in protocol's own ranges.
        scenario: The scenario in which the rule will be tuned.
    """
    policy, group = players.label, players.groups[0]
    if group.label != policy or learned_in(group.policy) or isinstance(group.policy, OnnxPolicy):
        raise InputError(
            f"{policy} is a mix or a trained policy, but tune searches the settings of a single rule. Give "
            "one rule, or use eeca-gym train to improve a trained policy."
        )
    if isinstance(given, str | os.PathLike | Rule):
        rule = group.rule or Rule(policy, {})
    elif isinstance(given, type | FunctionType):
        rule = Rule(name_of(given), {}, code=given)
    else:
        raise InputError(
            f"tune builds {policy} anew with each candidate's settings, so it cannot use an object. Give the "
            "class or the function itself."
        )
    # Settings that are written after a protocol's name, as in "dcf:window=16", stay fixed.
    fixed = {} if Path(policy).is_file() or not group.rule else given_settings(policy)
    for name in ranges:
        if name in fixed:
            raise InputError(
                f"The setting {name} has both a value and a range. To tune it, leave its value out of "
                f"{policy}. To keep it fixed, leave out its --range."
            )
    check_names(f"setting of {rule.name}:", ranges, rule.defaults)
    for name, default in rule.defaults.items():
        if name in ranges and not isinstance(default, int | float | None):
            raise InputError(
                f"The setting {name} of {rule.name} is not a number, so it cannot be tuned. Leave out its "
                "--range."
            )
    own_ranges = {name: ends for name, ends in search_space(rule.name, scenario).items() if name not in fixed}
    space = own_ranges | ranges
    if not space:
        raise InputError(
            f"{policy} has nothing to tune in this scenario. If it is your own rule, give its class or "
            "function keyword arguments with defaults. Then give a range for each one that you want to tune, "
            "as in --range floor=0.1,0.9."
        )
    rule.warn_if_unused(ranges, scenario)

    # Playing a slot at both ends of the user's ranges reveals an invalid range before the search begins.
    lowest = {name: low for name, (low, _) in ranges.items()}
    highest = {name: high for name, (_, high) in ranges.items()}
    for extreme_settings in (lowest, highest):
        population(rule.build(**extreme_settings), scenario).dry_run(scenario)
    return rule, space


def tune_points(
    policy: str, search: Search, points: dict[str, Point], run: RunOptions
) -> dict[str, dict[str, Any]]:
    """Tune a rule at each point, and write the JSON file that can then be named as a policy.

    Args:
        policy: The rule, as a protocol's name, "module:object" or a file from an earlier tuning.
        search: The options of the search.
        points: The scenarios to tune for, by their labels.
        run: Where the jobs run. Here `run.out` is the file to write, and not a folder.

    Returns:
        Each point's entry in the file, by the point's label. An entry is the result of `Tuning.run`, with the
        further key `scenario`.
    """
    seed, trials = search.seed, search.trials
    # A single point shows the progress of its search. Several points show how many of them are finished.
    several_points = len(points) > 1

    tunings, jobs_by_point = {}, {}
    for label, point in points.items():
        with errors_name_the_point(label):
            tunings[label] = tuning_at(point, policy, search)
        rule, space, scenario = tunings[label].rule, tunings[label].space, point.scenario
        # A job is named by a hash of everything that its result depends on. A resumed run therefore never
        # mistakes the stored result of one point for that of another.
        identity = repr((__version__, rule.name, rule.settings, space, scenario.as_dict(), seed, trials))
        if search.metric != "score" or search.minimize:
            identity += repr((search.metric, search.minimize))
        identity += "".join(str(code.checksum()) for code in scenario.own_code)
        job_name = hashlib.sha256(identity.encode()).hexdigest()[:16]
        job = partial(_tune_one_point, tunings[label], trials, run.quiet or several_points)
        jobs_by_point[label] = {job_name: job}

    def can_reuse(label: str, stored: dict[str, dict[str, Array]]) -> bool:
        return all(tunings[label].gives_same_scores(_result_in(part)) for part in stored.values())

    prepare_tuned_file(run.out)
    with _folder_for_parts(run.out, several_points) as folder:
        workers = 1 if run.workers is None and run.ray is None and not several_points else run.workers
        quiet = run.quiet or not several_points
        options = RunOptions(folder, resume=True, quiet=quiet, workers=workers, ray=run.ray)
        with run_resumable_jobs(
            jobs_by_point, {"command": "tune"}, run.out.name, options, can_reuse
        ) as parts:
            entries = {
                label: _result_in(part) | {"scenario": points[label].scenario.as_dict()}
                for label, (part,) in parts.items()
            }
            write_tuned_file(run.out, rule, search, [*entries.values()])
    return entries


def _tune_one_point(tuning: Tuning, trials: int | None, quiet: bool) -> dict[str, Array]:
    """Run a search. A job must return arrays, so the result is encoded as an array of JSON bytes."""
    return {"json": np.frombuffer(json.dumps(tuning.run(trials, quiet)).encode(), np.uint8)}


def _result_in(part: dict[str, Array]) -> dict[str, Any]:
    """Decode the result of `_tune_one_point`."""
    return json.loads(part["json"].tobytes())


@contextmanager
def _folder_for_parts(out: Path, several_points: bool) -> Iterator[Path]:
    """Yield a folder for the results of finished points, and delete it when all are done.

    With several points, the folder lies beside the output file and survives an interruption.
    """
    if several_points:
        folder = out.with_name(f"{out.name}.parts")
        yield folder
        shutil.rmtree(folder)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch)
