"""Checks before and after a run, which warn when its score may not mean what the user expects."""

from collections.abc import Mapping
from typing import Any, Literal

from eeca_gym._internal.plugins import is_plugin
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym._internal.settings import warn_unused
from eeca_gym.errors import warn
from eeca_gym.evaluation.episodes import chunks, episode_count
from eeca_gym.evaluation.metrics import metrics_of
from eeca_gym.evaluation.statistics import has_interval, metric_interval, plays_snapshots_in_turn
from eeca_gym.oracles.base import UNPLAYABLE
from eeca_gym.oracles.choice import oracle_for, yardstick_of
from eeca_gym.policies.catalogue import POLICIES
from eeca_gym.policies.population import ObservationPolicy, Population
from eeca_gym.policies.protocols.central import Optimum
from eeca_gym.radio.own_models import warn_unless_mean_is_one
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ACTION_SETTINGS
from eeca_gym.simulation.network import Networks

_IRRELEVANT_SCORE = 0.98  # If a random assignment scores above this, the choice of channel hardly matters.
_SAMPLE_EPISODES = 64
# This says which rewards a command's output shows: none, only a reward of the user's own, or any reward.
ShownRewards = Literal["none", "own", "all"]


def warn_if_only_for_learners(
    given: Mapping[str, Any], everyone: list[Population], shown_rewards: ShownRewards = "own"
) -> None:
    """Warn if the user has set the reward or the action space, but none of the policies is a learner.

    Args:
        given: The settings that the user gave. A task's own settings never cause a warning.
        everyone: The policies that are about to be played.
        shown_rewards: Which rewards the command's output shows. A reward that is shown has an effect even
            without a learner.
    """
    if any(isinstance(group.policy, ObservationPolicy) for players in everyone for group in players.groups):
        return
    reward_is_shown = shown_rewards == "all" or (shown_rewards == "own" and is_plugin(given.get("reward")))
    # Each reason completes the sentence "<setting> has no effect ...".
    reasons = {}
    if not reward_is_shown:
        reasons["reward"] = "here, because the score counts utility, which the setting objective defines"
    for name in ACTION_SETTINGS:
        reasons[name] = "here, because these policies use no action space, and choose any backoff or power"
    warn_unused(reasons, given, vars(Scenario))


def warn_if_no_interval(results: list[Any], scenario: Scenario) -> None:
    """Warn if any `Result` lacks an interval because it rests on too few of the user's snapshots."""
    episodes = episode_count(results[0].per_episode)
    snapshots = scenario.snapshots
    all_have_intervals = all(has_interval(_main_interval(result, scenario)) for result in results)
    if all_have_intervals or episodes == 1 or not plays_snapshots_in_turn(scenario):
        return
    cause = "neighbouring snapshots may be alike"
    fix = "more episodes" if episodes < snapshots else "a longer trace"
    if scenario.drift:
        cause = f"under drift each episode spans {scenario.slots} snapshots, and overlaps the next episode"
        fix += ", or fewer slots"
    warn(
        f"{episodes} episodes on {snapshots} snapshots are too little data for a 95% interval, "
        f"since {cause}. Use {fix}."
    )


def _main_interval(result: Any, scenario: Scenario) -> list[float]:
    """Return the interval of a `Result`'s score, or if it has no score, of its share of users served."""
    if result.has_score:
        return result.score_ci
    return metric_interval(result.per_episode["share_served"], scenario)


def warn_if_no_power(results: list[Any]) -> None:
    """Warn about each `Result` whose policy could choose its transmit power, but sent without stating one."""
    for result in results:
        if result.default_power_share:
            warn(
                f"{result.policy} states no power for some or all of its radios, so those radios send at the "
                "maximum power. To choose a power, make the policy return WithPower(action, power_w)."
            )


def warn_if_nothing_is_delivered(results: list[Any], scenario: Scenario) -> None:
    """Warn if the oracle earns nothing, or if the radios of a `Result` do nothing but collide."""
    if results[0].yardstick_utility == 0 and scenario.outside is not None:
        warn(
            "The oracle earns nothing in these episodes, so every policy that loses nothing scores 1. Check "
            "that the trace in outside is 1 where a channel is busy, and 0 where it is free."
        )
        return
    for result in results:
        is_named = result.policy.partition(":")[0] in POLICIES
        newcomers = [group for group in result.groups if "legacy" not in group]
        never_served = not any(group["share_of_slots_served"] for group in newcomers)
        if never_served and (result.collision_share or 0) > 0.5 and not is_named and scenario.newcomers > 1:
            warn(
                f"The radios of {result.policy} collide, and never deliver. Radios that observe the same "
                "make the same choice if their policy takes its most likely action. Score a policy that "
                "samples its actions, such as lambda observations: model.predict(observations)[0]."
            )


def warn_if_no_optimum(everyone: list[Population], scenario: Scenario) -> None:
    """Warn if the user has named the policy `optimum` where its schedule is not known to be the best."""
    yardstick = yardstick_of(scenario)
    is_named = any(type(group.policy) is Optimum for players in everyone for group in players.groups)
    if is_named and yardstick.kind in UNPLAYABLE:
        kind = "a bound" if yardstick.kind == "bound" else "an estimate"
        has_schedule = bool(yardstick.oracle.played_by)
        plays = (
            "this oracle's schedule" if has_schedule else "each slot's best assignment in place of a schedule"
        )
        warn(
            f"The oracle here is only {kind}, which ignores {yardstick.ignores}. The policy named optimum "
            f"plays {plays}, which ordinary protocols may beat. Do not report its score as the optimum."
        )


def _sample_networks(scenario: Scenario) -> Networks:
    """Return one batch of validation episodes, as a sample of the scenario's networks."""
    return Networks(scenario, 0, next(chunks(scenario, _SAMPLE_EPISODES, TUNING_EPISODES)))


def random_assignment_score(scenario: Scenario) -> float:
    """Return the expected score of a random collision-free assignment, or NaN if it has no closed form."""
    return oracle_for(_sample_networks(scenario)).random_assignment_score()


def check_scenario(scenario: Scenario, oracle: bool = True) -> None:
    """Warn if nothing can be earned in the scenario, or if the choice of channel hardly matters.

    This is also where the user's fading and the names of the add-ons' metrics are checked before a run. If
    `oracle` is false, the check of the channels is left out, because it needs a score.
    """
    warn_unless_mean_is_one(scenario)
    # This call refuses an add-on's metric whose name is taken, before the run claims an output folder.
    metrics_of(scenario)
    networks = _sample_networks(scenario)
    links, objective = networks.world.links, networks.model.objective
    networks.welfare.warn_about_links(scenario, links.foreseeable)
    if not links.utility.any():
        warn(objective.why_nothing_is_earned(links))
    elif reason := networks.traffic.why_nothing_is_sent(scenario):
        warn(reason)
    elif oracle and scenario.channels > 1:
        score = oracle_for(networks).random_assignment_score()
        reason = objective.why_channels_are_alike(links) if score > _IRRELEVANT_SCORE else ""
        if reason:
            warn(
                "The choice of channel is almost irrelevant here: a random collision-free assignment scores "
                f"{score:.4f}. {reason}"
            )
