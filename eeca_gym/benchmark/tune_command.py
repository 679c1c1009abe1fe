"""The command `eeca-gym tune`, which finds a rule's best settings and writes them to a JSON file.

A *rule* is a policy with numeric settings and no trained weights: one of eeca-gym's protocols, or the user's
own class or function. It is tuned separately at each *point*, which is one combination of the values given
with --vary. This file checks the input, runs a job for each point and writes the file. `tuning.py` holds the
search itself.
"""

import hashlib
import json
import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.workers import RunOptions
from eeca_gym.benchmark.points import Point, errors_name_the_point
from eeca_gym.benchmark.sweep import run_resumable_jobs
from eeca_gym.benchmark.tuning import LogRange, Ranges, Tuning, search_space
from eeca_gym.errors import InputError, check_names, real_number, require_extra, whole_number
from eeca_gym.evaluation.checks import check_scenario, warn_if_only_for_learners
from eeca_gym.evaluation.leakage import warn_unless_held_out
from eeca_gym.policies.learned import learned_in
from eeca_gym.policies.population import Population
from eeca_gym.policies.rules import TUNED_FORMAT, Rule
from eeca_gym.policies.specs import given_settings, population
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import prepare_new_file, write_json
from eeca_gym.version import __version__


def _checked_range(name: str, words: list[Any]) -> tuple[float, float]:
    """Turn the values of one --range, which are [low, high] or [low, high, "log"], into a range."""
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


def _rule_and_space(players: Population, ranges: Ranges, scenario: Scenario) -> tuple[Rule, Ranges]:
    """Check that a policy can be tuned, and return its rule and the range of each setting to search.

    Args:
        players: The policy, loaded for the scenario.
        ranges: The ranges that the user gave. They replace or add to a built-in protocol's own ranges.
        scenario: The scenario in which the rule will be tuned.
    """
    policy, group = players.label, players.groups[0]
    if group.label != policy or learned_in(group.policy):
        raise InputError(
            f"{policy} is a mix or a trained policy, but tune searches the settings of a single rule. Give "
            "one rule, or use eeca-gym train to improve a trained policy."
        )
    rule = group.rule or Rule(policy, {})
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


def tune(
    policy: str,
    ranges: dict[str, list[Any]],
    points: dict[str, Point],
    trials: int | None,
    seed: int,
    run: RunOptions,
) -> dict[str, dict[str, Any]]:
    """Tune a rule at each point, and write the JSON file that can then be named as a policy.

    Args:
        policy: The rule, as a protocol's name, "module:object" or a file from an earlier tuning.
        ranges: The values of each --range, by the setting's name.
        points: The scenarios to tune for, by their labels.
        trials: The number of candidate settings that the search tries, or None for the default.
        seed: The seed of the search and of its episodes.
        run: Where the jobs run. Here `run.out` is the file to write, and not a folder.

    Returns:
        Each point's entry in the file, by the point's label. An entry has the keys `settings`, `score`,
        `score_before` and `scenario`.
    """
    require_extra("tune", "optuna", "cmaes")
    if run.out.suffix.lower() != ".json":
        raise InputError(f"The command tune writes a JSON file. End {run.out} with .json.")
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    trials = None if trials is None else whole_number("trials", trials, 1)
    checked_ranges = {name: _checked_range(name, words) for name, words in ranges.items()}
    # A single point shows the progress of its search. Several points show how many of them are finished.
    several_points = len(points) > 1

    tunings, jobs_by_point = {}, {}
    for label, (_, changes, scenario) in points.items():
        with errors_name_the_point(label):
            players = population(policy, scenario)
            rule, space = _rule_and_space(players, checked_ranges, scenario)
            warn_if_only_for_learners(changes, [players], "none")
            check_scenario(scenario)
            warn_unless_held_out(scenario)
        tunings[label] = Tuning(rule, space, scenario, seed)
        # A job is named by a hash of everything that its result depends on. A resumed run therefore never
        # mistakes the stored result of one point for that of another.
        identity = repr((__version__, rule.name, rule.settings, space, scenario.as_dict(), seed, trials))
        identity += "".join(str(code.checksum()) for code in scenario.own_code)
        job_name = hashlib.sha256(identity.encode()).hexdigest()[:16]
        job = partial(_tune_one_point, tunings[label], trials, run.quiet or several_points)
        jobs_by_point[label] = {job_name: job}

    def can_reuse(label: str, stored: dict[str, dict[str, Array]]) -> bool:
        return all(tunings[label].gives_same_scores(_result_in(part)) for part in stored.values())

    prepare_new_file(run.out)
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
            header = {"format": TUNED_FORMAT, "version": __version__, "policy": rule.name, "seed": seed}
            write_json(run.out, header | {"points": [*entries.values()]})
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
