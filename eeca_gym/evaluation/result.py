"""`evaluate` and what it returns."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from eeca_gym.errors import whole_number
from eeca_gym.evaluation.episodes import Episodes, chunks, play
from eeca_gym.evaluation.relevance import warn_if_irrelevant
from eeca_gym.evaluation.statistics import interval, mean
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

    def as_dict(self) -> dict[str, Any]:
        """Everything but the per-episode values, ready for JSON."""
        return {spec.name: getattr(self, spec.name) for spec in fields(self) if spec.name != "per_episode"}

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
        score_ci=interval(played.metrics["score"], scenario),
        final_score_ci=interval(played.metrics["final_score"], scenario),
        groups=groups,
        user_utility=(played.user_utility / count).tolist(),
        efficiency=(played.efficiency / count).tolist(),
        per_episode=played.metrics,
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
    return measure(players, scenario, episodes, whole_number("seed", seed), batch_size=batch_size)
