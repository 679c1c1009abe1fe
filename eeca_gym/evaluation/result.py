"""`evaluate` and what it returns."""

import warnings
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from eeca_gym.errors import ScenarioWarning, whole_number
from eeca_gym.evaluation.episodes import Episodes, chunks, play
from eeca_gym.evaluation.relevance import warn_if_irrelevant
from eeca_gym.evaluation.statistics import has_interval, mean, score_interval
from eeca_gym.policies.population import Population
from eeca_gym.policies.registry import population
from eeca_gym.scenario import Scenario
from eeca_gym.tasks import Task, make_scenario


@dataclass(frozen=True)
class Result:
    """Means over episodes. docs/evaluation.md defines each field."""

    policy: str
    score: float
    score_ci: list[float]
    final_score: float
    final_score_ci: list[float]
    ee_bit_per_j: float
    gee_bit_per_j: float
    power_w: float
    share_served: float
    final_ee_bit_per_j: float
    final_gee_bit_per_j: float
    final_power_w: float
    final_share_served: float
    fairness: float
    collision_share: float
    slots_to_converge: float
    converged_share: float
    fallback_share: float
    groups: list[dict[str, Any]] = field(repr=False)
    user_utility: list[float] = field(repr=False)
    efficiency: list[float] = field(repr=False)
    per_episode: dict[str, np.ndarray] = field(repr=False, compare=False)
    is_optimum: bool = field(default=False, repr=False)  # the policy is the yardstick itself

    def as_dict(self) -> dict[str, Any]:
        """The summary, ready for JSON."""
        names = (spec.name for spec in fields(self) if spec.name not in ("per_episode", "is_optimum"))
        return {name: getattr(self, name) for name in names}

    def __getitem__(self, name: str) -> Any:
        return self.as_dict()[name]


def summarise(players: Population, scenario: Scenario, played: Episodes) -> Result:
    count = len(played.metrics["score"])
    groups = [
        {
            "policy": group.label,
            "settings": group.settings,
            "users": group.users.tolist(),
            "utility": float(played.user_utility[group.users].mean() / count),
            "share_of_slots_served": float(played.user_served[group.users].mean() / count),
        }
        for group in players.groups
    ]
    return Result(
        policy=players.label,
        score_ci=score_interval(played.metrics["score"], scenario, exact=players.is_optimum),
        final_score_ci=score_interval(
            played.metrics["final_score"], scenario, final=True, exact=players.is_optimum
        ),
        groups=groups,
        user_utility=(played.user_utility / count).tolist(),
        efficiency=(played.efficiency / count).tolist(),
        per_episode=played.metrics,
        is_optimum=players.is_optimum,
        **{name: mean(values) for name, values in played.metrics.items()},
    )


def measure(
    players: Population,
    scenario: Scenario,
    episodes: int,
    seed: int,
    first: int = 0,
    batch_size: int | None = None,
) -> Result:
    """The result of `episodes` episodes of a seed, counted from `first`."""
    batches = chunks(scenario, whole_number("episodes", episodes, 1), first, batch_size)
    return summarise(players, scenario, Episodes.join(play(players, scenario, seed, b) for b in batches))


def warn_if_no_interval(results: list[Result], scenario: Scenario) -> None:
    episodes = len(results[0].per_episode["score"])
    if scenario.gains is None or episodes == 1 or all(has_interval(result.score_ci) for result in results):
        return
    snapshots = len(scenario.gains)
    cause = "neighbouring snapshots may be alike"
    fix = "more episodes" if episodes < snapshots else "a longer trace"
    if scenario.drift:
        cause = f"under drift each episode spans {scenario.slots} snapshots, which the next one shares"
        fix += ", or fewer slots"
    warnings.warn(
        f"{episodes} episodes on {snapshots} snapshots are too little data for a 95% interval, "
        f"since {cause}. Use {fix}.",
        ScenarioWarning,
        stacklevel=3,
    )


def evaluate(
    policy: Any,
    task: Task = "ee-16",
    episodes: int = 1000,
    seed: int = 0,
    *,
    others: Any = None,
    batch_size: int | None = None,
    **overrides: Any,
) -> Result:
    """Score a policy on episodes 0 to `episodes` - 1 of a seed.

    `policy` is a name, a training folder, "module:object", your own object, or a list with one of these
    for each user. With `others`, only user 0 runs `policy`. `overrides` change the task's settings.
    """
    scenario = make_scenario(task, **overrides)
    if others is not None:
        policy = [policy, *(others if isinstance(others, list | tuple) else [others] * (scenario.users - 1))]
    players = population(policy, scenario)
    if batch_size is not None:
        batch_size = whole_number("batch_size", batch_size, 1)
    warn_if_irrelevant(scenario)
    result = measure(players, scenario, episodes, whole_number("seed", seed), batch_size=batch_size)
    warn_if_no_interval([result], scenario)
    return result
