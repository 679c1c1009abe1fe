"""The function `evaluate`, which scores a policy, and the class `Result`, which it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, whole_number
from eeca_gym.evaluation.checks import (
    check_scenario,
    warn_if_no_interval,
    warn_if_no_optimum,
    warn_if_no_power,
    warn_if_nothing_is_delivered,
    warn_if_only_for_learners,
)
from eeca_gym.evaluation.episodes import Episodes, chunks, episode_count, play
from eeca_gym.evaluation.leakage import warn_if_trained_on
from eeca_gym.evaluation.locality import is_local
from eeca_gym.evaluation.metrics import METRICS
from eeca_gym.evaluation.silence import warn_if_silent
from eeca_gym.evaluation.statistics import has_interval, mean, score_interval
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population_with_others, with_user_0_present
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import layout_of

_SCORES = ("score", "final_score")  # A result holds an interval for each of these metrics.
_FIELDS_ABOUT_SCORES = (*_SCORES, "score_ci", "final_score_ci", "efficiency")
_FIELDS_NOT_IN_JSON = ("per_episode", "is_optimum", "metrics", "_is_certain")


@dataclass(frozen=True)
class Result:
    """The measurements that `evaluate` made of one policy.

    Each metric is worked out for every episode, and then averaged over the episodes in which it is defined. A
    metric is None if it is defined in no episode, or if it does not apply to the scenario. Scores and
    utilities have no unit, and every share runs from 0 to 1.

    The metrics of your add-ons are attributes too. `result["score"]` reads an entry of `as_dict()`.

    With `oracle=False` there is no score. The two scores and their intervals are then NaN, `efficiency` is
    empty, `yardstick_utility` is None, and `per_episode` lacks those three metrics.

    Attributes:
        policy: The policy's name.
        score: The utility of a whole episode, divided by the utility that the oracle earns in it.
        score_ci: The 95% confidence interval of `score`, as [low, high]. Both ends are NaN if there is too
            little data.
        final_score: The score of the last slot alone.
        final_score_ci: The 95% confidence interval of `final_score`, as [low, high].
        ee_bit_per_j: The energy efficiency in bit/J. It is a user's bits in a slot divided by its joules,
            averaged over the slots and the users that are awake in them.
        gee_bit_per_j: The global energy efficiency in bit/J. It is all of the network's bits divided by all
            of its joules.
        power_w: The mean transmit power of the users that deliver data, in watts.
        share_served: The share of the present users that deliver data in a slot.
        final_ee_bit_per_j: The energy efficiency in the last slot, in bit/J.
        final_gee_bit_per_j: The global energy efficiency in the last slot, in bit/J.
        final_power_w: The mean transmit power of the users that deliver data in the last slot, in watts.
        final_share_served: The share of the present users that deliver data in the last slot.
        fairness: Jain's fairness index of the users' mean utilities. It is 1 if all of them are equal.
        collision_share: The share of the present users that collide in a slot.
        slots_to_converge: The last slot, counted from 1, in which the assignment of channels changed or a
            user deferred or collided.
        converged_share: The share of the episodes that converged before their last slot.
        fallback_share: The share of the episodes in which fast matching switched to the auction.
        groups: A dict for each group of users that run one policy. It has the keys `policy`, `settings`,
            `users`, `utility` (a user's mean in a slot) and `share_of_slots_served`. The groups of
            any legacy radios come last, and also have the key `legacy`.
        user_utility: Each user's mean utility in a slot, as a list with an entry for each user.
        efficiency: The score of each slot, as a list with an entry for each slot. It is not an energy
            efficiency.
        per_episode: Each metric by its name, as an array of the shape (episodes,), with NaN where it is not
            defined. Use these arrays to compare two policies on the same episodes.
        is_optimum: Whether the policy is the oracle itself, and so scores 1 in every episode.
        reward: The mean of your own reward function over all users and slots, if you gave one.
        yardstick: The kind of the oracle: "exact", "bound", "search" or "estimate".
        yardstick_utility: The utility that the oracle earns in an average slot, summed over the users.
        radio: The kind of radio that the policy needs. It is "central" if any user acted on more than one
            radio can know. Otherwise it is "timers" if any user ran a timer on each channel, or else
            "one-channel".
        delivery_ratio: With packets, the share of the packets that are delivered.
        mean_delay_slots: With packets, the mean time that a delivered packet has waited, in slots.
        p95_delay_slots: With packets, the time in slots that 95% of an episode's delivered packets wait at
            most.
        joules_per_packet: With packets, the network's energy divided by its delivered packets, in joules.
        throughput_bps: The data that the whole network delivers, in bit/s.
        default_power_share: With chosen power, the share of the present users that send in a slot without
            stating a power.
        user_ids: Whether each radio knew its own index.
        local: Whether the policy is distributed, so that each radio acts on its own knowledge alone. It is
            None if that could not be checked.
        metrics: The mean of every metric that was measured, by its name. This includes your add-ons' metrics.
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
    is_optimum: bool = field(default=False, repr=False)
    reward: float | None = None
    yardstick: str = "exact"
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
    # The fields above are part of the public interface. A new metric needs no field, because `__getattr__`
    # finds it in this dict.
    metrics: dict[str, float | None] = field(default_factory=dict, repr=False, compare=False)
    # This says that nothing is random, so that every episode has the same metrics.
    _is_certain: bool = field(default=False, repr=False, compare=False)

    def __getattr__(self, name: str) -> Any:
        """Return a metric that has no field of its own, such as an add-on's metric."""
        metrics = vars(self).get("metrics", {})  # A result that an earlier release pickled lacks this field.
        if name == "metrics":
            return metrics
        if name not in metrics and name not in METRICS:
            raise AttributeError(f"This result has no field or metric named {name!r}.")
        # A built-in metric is None where the scenario has nothing for it to measure.
        return metrics.get(name)

    @property
    def has_score(self) -> bool:
        """Whether the policy was compared with the oracle, which `oracle=False` prevents."""
        return "score" in self.per_episode

    @property
    def category(self) -> str:
        """The class of policies within which this one is ranked, such as "central" or "timers with ids"."""
        if self.radio == "central":
            return self.radio
        category = self.radio
        if self.user_ids:
            category += " with ids"
        if self.local is False:
            category += ", not local"
        return category

    def as_dict(self) -> dict[str, Any]:
        """Return the result as a dict that can be written as JSON.

        Returns:
            Every field and metric by its name, except `per_episode`, `is_optimum` and the dict `metrics`.
            Entries that are None are left out, but `local` is always there. An interval that could not be
            worked out is [None, None]. Without a score, the entries about scores are left out too.
        """
        field_names = [spec.name for spec in fields(self) if spec.name not in _FIELDS_NOT_IN_JSON]
        summary = {}
        for name in (*field_names, *self.metrics):
            value = getattr(self, name)
            if value is not None:
                summary[name] = value
        summary["local"] = self.local
        for name in _SCORES:
            if not has_interval(summary[f"{name}_ci"]):
                summary[f"{name}_ci"] = [None, None]  # JSON has no NaN.
        if not self.has_score:
            return {name: value for name, value in summary.items() if name not in _FIELDS_ABOUT_SCORES}
        return summary

    def __getitem__(self, name: str) -> Any:
        return self.as_dict()[name]


def summarise(players: Population, scenario: Scenario, played: Episodes) -> Result:
    """Average the measurements of some episodes into a `Result`, whose field `local` is left as None."""
    episodes = episode_count(played.metrics)
    metrics = {name: mean(values) for name, values in played.metrics.items() if values.ndim == 1}
    metric_fields: dict[str, Any] = {
        spec.name: metrics.get(spec.name) for spec in fields(Result) if spec.name in METRICS
    }
    groups = [
        {
            "policy": group.label,
            "settings": group.settings,
            "users": group.users.tolist(),
            "utility": float(played.user_utility[group.users].mean() / episodes),
            "share_of_slots_served": float(played.user_served[group.users].mean() / episodes),
        }
        for group in (*players.groups, *players.legacy)
    ]
    for summary in groups[len(players.groups) :]:
        summary["legacy"] = True
    is_optimum = players.is_optimum(scenario)
    is_scored = "score" in played.metrics
    main_metric = played.metrics["score" if is_scored else "share_served"]
    is_certain = not is_optimum and nothing_is_random(players, scenario, main_metric)
    for name in _SCORES:
        if not is_scored:
            metric_fields[name], interval = math.nan, [math.nan, math.nan]
        elif is_certain:
            interval = [metric_fields[name]] * 2
        else:
            interval = score_interval(played.metrics[name], scenario, final=name != "score", exact=is_optimum)
        metric_fields[f"{name}_ci"] = interval
    if players.is_central:
        radio = "central"
    elif played.timer_slots > 0:
        radio = "timers"
    else:
        radio = "one-channel"
    return Result(
        policy=players.label,
        groups=groups,
        user_utility=(played.user_utility / episodes).tolist(),
        efficiency=(played.efficiency / episodes).tolist(),
        per_episode=played.metrics,
        is_optimum=is_optimum,
        yardstick=yardstick_of(scenario).kind,
        radio=radio,
        user_ids="user_id" in layout_of(scenario).own,
        metrics=metrics,
        _is_certain=is_certain,
        **metric_fields,
    )


def measure(
    players: Population,
    scenario: Scenario,
    episodes: int,
    seed: int,
    first: int = 0,
    batch_size: int | None = None,
    oracle: bool = True,
) -> Result:
    """Play some episodes and return their result, without the checks and warnings of `score_policies`.

    Args:
        players: The policies that the users run.
        scenario: The scenario to play.
        episodes: How many episodes to play.
        seed: The seed of the episodes.
        first: The number of the first episode. The test episodes start at 0.
        batch_size: How many episodes to play at once, or None for the default.
        oracle: Whether to solve the oracle, without which there is no score.
    """
    batches = chunks(scenario, episodes, first, batch_size)
    return summarise(players, scenario, play(players, scenario, seed, batches, oracle=oracle))


def score_policies(
    everyone: list[Population],
    scenario: Scenario,
    episodes: int,
    seed: int,
    batch_size: int | None = None,
    oracle: bool = True,
) -> list[Result]:
    """Score several policies on the same test episodes, and warn of anything that makes a score misleading.

    The result has an entry for each of `everyone`, and says whether that policy is distributed. The other
    arguments are those of `measure`.
    """
    check_scenario(scenario, oracle)
    warn_if_no_optimum(everyone, scenario)
    warn_if_trained_on(seed, scenario, everyone)
    results = [
        measure(players, scenario, episodes, seed, batch_size=batch_size, oracle=oracle)
        for players in everyone
    ]
    # The check for distributed policies replays them, which may take draws from a policy's own generator. It
    # comes after all scoring, so that it cannot change a score.
    results = [
        replace(result, local=is_local(players, scenario))
        for result, players in zip(results, everyone, strict=True)
    ]
    warn_if_no_interval(results, scenario)
    warn_if_no_power(results)
    warn_if_nothing_is_delivered(results, scenario)
    for result in results:
        model_of(scenario).welfare.warn_about_result(scenario, result)
    if oracle:  # Only the oracle can tell whether more could have been sent.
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
    oracle: bool | None = None,
    **overrides: Any,
) -> Result:
    """Play a policy on the test episodes of a task, and return its score and its other metrics.

    The score is the utility that the radios earn, divided by what a central oracle earns in the same episode.
    A `ScenarioWarning` tells you if the score may be misleading, for example because the policy is not
    distributed.

    Args:
        policy: The policy that the users run. It may be a policy's name, a training folder, "module:object",
            a `Policy`, a model with a method `predict`, or a function of observations. It may also be a list
            with one of these for each user. Legacy radios keep their own policies.
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        episodes: How many episodes to play. They are the episodes 0 to `episodes` - 1 of the seed.
        seed: The seed that fixes the channels and everything else that is random. Every policy meets the same
            episodes under the same seed.
        others: A second policy. If it is given, only user 0 runs `policy`, and all other users run `others`.
        batch_size: How many episodes to play at once. It does not change the result.
        masks: A function from a batch of observations to their action masks, for a model that takes masks.
        oracle: Pass False to measure the physical metrics alone, such as the throughput. No oracle is solved,
            which saves most of the time on a large network, and the result has no score. None, the default,
            acts as True.
        **overrides: Scenario settings that change the task, such as `users=8`.

    Returns:
        A `Result` with the score, its 95% confidence interval, and the other metrics.

    Raises:
        InputError: If the policy, the task or a setting is not valid, or if the policy returns an action that
            is not valid.

    Examples:
        >>> import eeca_gym
        >>> result = eeca_gym.evaluate("auction", "ee-16", episodes=20)
        >>> round(result.score, 2)
        0.94
        >>> [round(end, 2) for end in result.score_ci]
        [0.92, 0.95]
        >>> result.per_episode["score"].shape
        (20,)
    """
    scenario = make_scenario(task, **overrides)
    seed = whole_number("seed", seed)
    if is_own_setting(oracle, scenario):
        scenario, oracle = make_scenario(scenario, oracle=oracle), None
    if others is not None:
        scenario = with_user_0_present(scenario)
    players = population_with_others(policy, others, scenario, masks)
    warn_if_only_for_learners(overrides, [players])
    return score_policies([players], scenario, episodes, seed, batch_size, solves_oracle(oracle))[0]


def is_own_setting(oracle: Any, scenario: Scenario) -> bool:
    """Return whether a caller's argument `oracle` is meant for a setting of that name in the user's code.

    Such code may be older than our argument, so it keeps the name.
    """
    return oracle is not None and "oracle" in (scenario.own_settings or ())


def solves_oracle(oracle: Any) -> bool:
    """Check a caller's argument `oracle`, and return whether to solve the oracle. That is the default."""
    if not isinstance(oracle, bool | np.bool_ | None):
        raise InputError(f"oracle must be the boolean True or False, not {oracle!r:.60}.")
    return oracle is None or bool(oracle)


class _ExtremeDraws(Networks):
    """A batch of two networks, in which a policy's random draws are almost 0 and almost 1 respectively."""

    def policy_draws(self, number: int, shape: tuple[int, ...]) -> Array:
        return np.stack([np.full((self.scenario.users, *shape), draw) for draw in (2.0**-53, 1 - 2.0**-53)])


def nothing_is_random(players: Population, scenario: Scenario, scores: Array) -> bool:
    """Return whether every episode must have the same score, so that the interval has no width.

    Equal `scores` alone do not show this, because a random policy may fail only rarely. So the scenario must
    have a single snapshot and no source of chance, and the policy must act the same with the lowest and with
    the highest random draws.
    """
    sources_of_chance = model_of(scenario).sources_of_chance()
    if scenario.snapshots != 1 or sources_of_chance or len(scores) == 1 or np.ptp(scores) > 1e-12:
        return False
    episode_0_twice = np.zeros(2, int)
    for slot in players.rollout(_ExtremeDraws(scenario, 0, episode_0_twice)):
        for with_low_draws, with_high_draws in (slot.channel, slot.backoff, slot.earned):
            if not np.array_equal(with_low_draws, with_high_draws):
                return False
    return True
