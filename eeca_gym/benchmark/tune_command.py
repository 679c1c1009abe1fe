"""`eeca-gym tune`: from a rule, its ranges and some points to a file that names the tuned rule."""

import math
from functools import partial
from pathlib import Path
from typing import Any

from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.workers import RunOptions, runner
from eeca_gym.benchmark.points import Point, at
from eeca_gym.benchmark.tuning import Ranges, Tuning, search_space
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


def _checked_range(name: str, ends: list[Any]) -> tuple[float, float]:
    if len(ends) != 2 or real_number(name, ends[0], -math.inf) >= real_number(name, ends[1], -math.inf):
        raise InputError(f"Give {name} its lowest and then a higher value, as in --range {name}=0,1.")
    return ends[0], ends[1]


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
    checked, jobs = {name: _checked_range(name, ends) for name, ends in ranges.items()}, {}
    several = len(points) > 1
    execute = runner(1 if run.workers is None and not several else run.workers, run.ray)
    for label, (_, changes, scenario) in points.items():
        with at(label):
            players = population(policy, scenario)
            rule, space = _rule_and_space(players, checked, scenario)
            warn_if_only_for_learners(changes, [players], "none")
            warn_if_irrelevant(scenario)
            warn_unless_held_out(scenario)
        jobs[label] = partial(Tuning(rule, space, scenario, seed).run, trials, run.quiet or several)
    prepare_new_file(run.out)
    found = {}
    with progress_bar("tuning", len(jobs), run.quiet or not several, unit="point") as bar:
        for label, result in execute(jobs):
            found[label] = result | {"scenario": points[label].scenario.as_dict()}
            bar.update()
    found = {label: found[label] for label in points}
    header = {"format": TUNED_FORMAT, "version": __version__, "policy": rule.name, "seed": seed}
    write_json(run.out, header | {"points": [*found.values()]})
    return found
