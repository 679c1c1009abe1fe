"""`evaluate` and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import whole_number
from eeca_gym.evaluation.checks import (
    warn_if_irrelevant,
    warn_if_no_interval,
    warn_if_no_optimum,
    warn_if_no_power,
    warn_if_only_for_learners,
)
from eeca_gym.evaluation.episodes import Episodes, chunks, play
from eeca_gym.evaluation.leakage import warn_if_trained_on
from eeca_gym.evaluation.locality import is_local
from eeca_gym.evaluation.metrics import METRICS
from eeca_gym.evaluation.silence import warn_if_silent
from eeca_gym.evaluation.statistics import has_interval, mean, score_interval
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population_among
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import layout_of

_SCORES = ("score", "final_score")


@dataclass(frozen=True)
class Result:
    """What `evaluate` measured, as means over episodes. A field that is undefined is None.

    Attributes:
        score: The utility earned, over what the task's oracle earns.
        score_ci: Its 95% interval, as [low, high]. With too little data both are NaN.
        throughput_bps: What a whole network delivers.
        per_episode: Each metric as an array with a value for each episode, for paired comparisons.
        efficiency: The utility over the oracle's, for each slot.
        local: Whether each radio acts on its own knowledge alone; None where that could not be checked.
        user_utility: The mean utility of each user.
        metrics: The mean of every metric that was measured, by its name. The metrics of your add-ons are
            here, and are attributes of the result too.
    """

    policy: str
    score: float
    score_ci: list[float]
    final_score: float
    final_score_ci: list[float]
    ee_bit_per_j: float | None
    gee_bit_per_j: float | None
    power_w: float | None
    share_served: float | None
    final_ee_bit_per_j: float | None
    final_gee_bit_per_j: float | None
    final_power_w: float | None
    final_share_served: float | None
    fairness: float | None
    collision_share: float | None
    slots_to_converge: float | None
    converged_share: float | None
    fallback_share: float
    groups: list[dict[str, Any]] = field(repr=False)
    user_utility: list[float] = field(repr=False)
    efficiency: list[float] = field(repr=False)
    per_episode: dict[str, np.ndarray] = field(repr=False, compare=False)
    is_optimum: bool = field(default=False, repr=False)  # the policy is the oracle itself
    reward: float | None = None  # the user's own
    yardstick: str = "exact"  # the kind of oracle
    yardstick_utility: float | None = None
    radio: str = "one-channel"
    delivery_ratio: float | None = None
    mean_delay_slots: float | None = None
    p95_delay_slots: float | None = None
    joules_per_packet: float | None = None
    throughput_bps: float | None = None
    default_power_share: float | None = None
    user_ids: bool = False
    local: bool | None = None
    # The fields above are those that were released. A metric that is declared later needs no field.
    metrics: dict[str, float | None] = field(default_factory=dict, repr=False, compare=False)

    def __getattr__(self, name: str) -> Any:
        metrics = vars(self).get("metrics", {})  # a result that an earlier release pickled has none
        if name != "metrics" and name not in metrics:
            raise AttributeError(f"This result has no field or metric named {name!r}.")
        return metrics if name == "metrics" else metrics[name]

    @property
    def category(self) -> str:
        """Policies are ranked only against those of the same."""
        if self.radio == "central":
            return self.radio
        return self.radio + " with ids" * self.user_ids + ", not local" * (self.local is False)

    def as_dict(self) -> dict[str, Any]:
        """The summary, ready for JSON, without the fields that are None, apart from `local`."""
        names = (
            spec.name for spec in fields(self) if spec.name not in ("per_episode", "is_optimum", "metrics")
        )
        found = {
            name: getattr(self, name) for name in (*names, *self.metrics) if getattr(self, name) is not None
        }
        return (
            found
            | {"local": self.local}
            | {f"{name}_ci": [None, None] for name in _SCORES if not has_interval(found[f"{name}_ci"])}
        )

    def __getitem__(self, name: str) -> Any:
        return self.as_dict()[name]


def summarise(players: Population, scenario: Scenario, played: Episodes) -> Result:
    count = len(played.metrics["score"])
    metrics = {name: mean(values) for name, values in played.metrics.items() if values.ndim == 1}
    means: dict[str, Any] = {
        spec.name: metrics.get(spec.name) for spec in fields(Result) if spec.name in METRICS
    }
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
    exact, timers = players.is_optimum(scenario), played.timer_slots > 0
    steady = not exact and nothing_is_random(players, scenario, played.metrics["score"])
    for name in _SCORES:
        interval = score_interval(played.metrics[name], scenario, final=name != "score", exact=exact)
        means[f"{name}_ci"] = [means[name]] * 2 if steady else interval
    return Result(
        policy=players.label,
        groups=groups,
        user_utility=(played.user_utility / count).tolist(),
        efficiency=(played.efficiency / count).tolist(),
        per_episode=played.metrics,
        is_optimum=exact,
        yardstick=yardstick_of(scenario).kind,
        radio="central" if players.is_central else "timers" if timers else "one-channel",
        user_ids="user_id" in layout_of(scenario).own,
        metrics=metrics,
        **means,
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
    batches = chunks(scenario, episodes, first, batch_size)
    return summarise(players, scenario, play(players, scenario, seed, batches))


def scored(
    everyone: list[Population], scenario: Scenario, episodes: int, seed: int, batch_size: int | None = None
) -> list[Result]:
    """On the test episodes, with the warnings that a reader of the scores needs."""
    warn_if_irrelevant(scenario)
    warn_if_no_optimum(everyone, scenario)
    warn_if_trained_on(seed, scenario, everyone)
    results = [measure(players, scenario, episodes, seed, batch_size=batch_size) for players in everyone]
    # After all scoring, so that the replays take no draws from a policy's own generator before it.
    results = [replace(r, local=is_local(p, scenario)) for r, p in zip(results, everyone, strict=True)]
    warn_if_no_interval(results, scenario)
    warn_if_no_power(results)
    warn_if_silent(zip(everyone, results, strict=True), scenario, seed)
    return results


def evaluate(
    policy: Any,
    task: Task = "ee-16",
    episodes: int = 1000,
    seed: int = 0,
    *,
    others: Any = None,
    batch_size: int | None = None,
    masks: Callable[[np.ndarray], Any] | None = None,
    **overrides: Any,
) -> Result:
    """Score a policy on episodes 0 to `episodes` - 1 of a seed.

    Args:
        policy: A name, a training folder, "module:object", a `Policy`, a model with `predict`, a function
            of observations, or a list with one of these for each user.
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        episodes: How many to play.
        seed: It fixes their channels and all else that is random, alike for every policy.
        others: If given, only user 0 runs `policy`, and the other users run this.
        batch_size: How many episodes to play at once. It does not change the result.
        masks: Gives a maskable model its action masks, from a batch of observations.
        **overrides: Scenario settings that change the task, such as `users=8`.
    """
    scenario, seed = make_scenario(task, **overrides), whole_number("seed", seed)
    players = population_among(policy, others, scenario, masks)
    warn_if_only_for_learners(overrides, [players])
    return scored([players], scenario, episodes, seed, batch_size)[0]


class _ExtremeDraws(Networks):
    """One episode twice. Policies draw almost 0 in the first network, and almost 1 in the second."""

    def policy_draws(self, number: int, shape: tuple[int, ...]) -> Array:
        return np.stack([np.full((self.scenario.users, *shape), draw) for draw in (2.0**-53, 1 - 2.0**-53)])


def nothing_is_random(players: Population, scenario: Scenario, scores: Array) -> bool:
    """Equal scores alone do not show that, since a random policy may fail rarely."""
    chance = model_of(scenario).sources_of_chance()
    if scenario.snapshots != 1 or chance or len(scores) == 1 or np.ptp(scores) > 1e-12:
        return False
    slots = players.rollout(_ExtremeDraws(scenario, 0, np.zeros(2, int)))
    return all(np.array_equal(*part) for slot in slots for part in (slot.channel, slot.backoff, slot.earned))
