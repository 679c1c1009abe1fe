"""`eeca-gym tune`: from a rule, its ranges and some points to a file that names the tuned rule."""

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
from eeca_gym.benchmark.points import Point, at
from eeca_gym.benchmark.sweep import sweep
from eeca_gym.benchmark.tuning import LogRange, Ranges, Tuning, search_space
from eeca_gym.errors import InputError, check_names, real_number, require_extra, whole_number
from eeca_gym.evaluation.checks import warn_if_irrelevant, warn_if_only_for_learners
from eeca_gym.evaluation.leakage import warn_unless_held_out
from eeca_gym.policies.learned import learned_in
from eeca_gym.policies.population import Population
from eeca_gym.policies.rules import TUNED_FORMAT, Rule
from eeca_gym.policies.specs import given_settings, population
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import prepare_new_file, write_json
from eeca_gym.version import __version__


def _checked_range(name: str, words: list[Any]) -> tuple[float, float]:
    on_a_log_scale = str(words[-1]).lower() == "log"
    ends = words[:-1] if on_a_log_scale else words
    if len(ends) != 2 or real_number(name, ends[0], -math.inf) >= real_number(name, ends[1], -math.inf):
        raise InputError(
            f"Give {name} its lowest and then a higher value, as in --range {name}=0,1, or for a log scale "
            f"--range {name}=1e-6,1,log."
        )
    if on_a_log_scale and ends[0] <= 0:
        raise InputError(
            f"A log scale cannot reach {ends[0]}. Start above 0, as in --range {name}=1e-6,1,log."
        )
    return LogRange(*ends) if on_a_log_scale else (ends[0], ends[1])


def _rule_and_space(players: Population, ranges: Ranges, scenario: Scenario) -> tuple[Rule, Ranges]:
    policy, group = players.label, players.groups[0]
    if group.label != policy or learned_in(group.policy):
        raise InputError(f"{policy} is a mix or a trained policy. Give one rule, or use eeca-gym train.")
    rule = group.rule or Rule(policy, {})
    held = {} if Path(policy).is_file() or not group.rule else given_settings(policy)
    for name in held.keys() & ranges.keys():
        raise InputError(f"{name} has both a value and a range. Leave one out.")
    check_names(f"setting of {rule.name}:", ranges, rule.defaults)
    for name, default in rule.defaults.items():
        if name in ranges and not isinstance(default, int | float | None):
            raise InputError(f"{name} is not a number in {rule.name}, so it has no range. Leave it out.")
    ours = {name: ends for name, ends in search_space(rule.name, scenario).items() if name not in held}
    if not (space := ours | ranges):
        raise InputError(
            f"{policy} has nothing to tune here. For your own rule, give its class or function keywords "
            "with defaults, and each a range, as in --range floor=0.1,0.9."
        )
    rule.warn_if_unused(ranges, scenario)
    for end in (0, 1):
        extreme = rule.build(**{name: ends[end] for name, ends in ranges.items()})
        population(extreme, scenario).dry_run(scenario)
    return rule, space


def tune(
    policy: str,
    ranges: dict[str, list[Any]],
    points: dict[str, Point],
    trials: int | None,
    seed: int,
    run: RunOptions,
) -> dict[str, dict[str, Any]]:
    """Writes the file, and returns what it holds for each point."""
    require_extra("tune", "optuna", "cmaes")
    if run.out.suffix.lower() != ".json":
        raise InputError(f"tune writes JSON. End {run.out} with .json.")
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    trials = None if trials is None else whole_number("trials", trials, 1)
    checked, tunings, jobs = {name: _checked_range(name, ends) for name, ends in ranges.items()}, {}, {}
    several = len(points) > 1
    for label, (_, changes, scenario) in points.items():
        with at(label):
            players = population(policy, scenario)
            rule, space = _rule_and_space(players, checked, scenario)
            warn_if_only_for_learners(changes, [players], "none")
            warn_if_irrelevant(scenario)
            warn_unless_held_out(scenario)
        tunings[label] = Tuning(rule, space, scenario, seed)
        # A finished point is stored under all that it depends on, so no other point can be taken for it.
        identity = repr((__version__, rule.name, rule.settings, space, scenario.as_dict(), seed, trials))
        identity += "".join(str(each.checksum()) for each in scenario.own_code)
        name = hashlib.sha256(identity.encode()).hexdigest()[:16]
        jobs[label] = {name: partial(_job, tunings[label], trials, run.quiet or several)}

    def can_reuse(label: str, stored: dict[str, dict[str, Array]]) -> bool:
        return all(tunings[label].repeats(_result(part)) for part in stored.values())

    prepare_new_file(run.out)
    with _kept_until_done(run.out, several) as folder:
        workers = 1 if run.workers is None and run.ray is None and not several else run.workers
        options = RunOptions(folder, True, run.quiet or not several, workers, run.ray)
        with sweep(jobs, {"command": "tune"}, run.out.name, options, can_reuse) as parts:
            found = {
                label: _result(part) | {"scenario": points[label].scenario.as_dict()}
                for label, (part,) in parts.items()
            }
            header = {"format": TUNED_FORMAT, "version": __version__, "policy": rule.name, "seed": seed}
            write_json(run.out, header | {"points": [*found.values()]})
    return found


def _job(tuning: Tuning, trials: int | None, quiet: bool) -> dict[str, Array]:
    return {"json": np.frombuffer(json.dumps(tuning.run(trials, quiet)).encode(), np.uint8)}


def _result(part: dict[str, Array]) -> dict[str, Any]:
    return json.loads(part["json"].tobytes())


@contextmanager
def _kept_until_done(out: Path, several: bool) -> Iterator[Path]:
    """Give a folder for the finished points, which outlasts an interruption if there are several."""
    if several:
        yield (folder := out.with_name(f"{out.name}.parts"))
        shutil.rmtree(folder)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch)
