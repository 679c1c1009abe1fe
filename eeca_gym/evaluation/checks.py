"""Checks before a run, and warnings that its score may not mean what the user takes it to."""

from collections.abc import Mapping
from itertools import islice
from typing import Any, Literal

import numpy as np

from eeca_gym._internal.arrays import largest, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.plugins import is_plugin
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym._internal.settings import warn_unused
from eeca_gym.errors import warn
from eeca_gym.evaluation.episodes import chunks, play
from eeca_gym.evaluation.statistics import has_interval
from eeca_gym.oracles.assignment import UNPLAYABLE
from eeca_gym.policies.population import ObservationPolicy, Population
from eeca_gym.policies.protocols.central import Optimum
from eeca_gym.policies.specs import population
from eeca_gym.radio.own_models import warn_unless_mean_is_one
from eeca_gym.scenario import OF_A_NETWORK, Scenario
from eeca_gym.simulation.action_spaces import ACTION_SETTINGS
from eeca_gym.simulation.channel import OwnFading
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import reward_function
from eeca_gym.simulation.world import Links, World

_IRRELEVANT_SCORE = 0.98
_MOST_TRIAL_SLOTS = 64
ShownRewards = Literal["none", "own", "all"]  # which rewards a command's output has


def warn_if_only_for_learners(
    given: Mapping[str, Any], everyone: list[Population], shown_rewards: ShownRewards = "own"
) -> None:
    """With a learner among the policies, these settings describe it. A task may hold them in any case."""
    if any(isinstance(group.policy, ObservationPolicy) for players in everyone for group in players.groups):
        return
    spaces = "here: these policies choose any backoff or power, without an action space"
    shown = shown_rewards == "all" or (shown_rewards == "own" and is_plugin(given.get("reward")))
    reasons = {} if shown else {"reward": "here: the score counts utility, as objective defines it"}
    warn_unused(reasons | dict.fromkeys(ACTION_SETTINGS, spaces), given, vars(Scenario))


def warn_if_no_interval(results: list[Any], scenario: Scenario) -> None:
    episodes, snapshots = len(results[0].per_episode["score"]), scenario.snapshots
    if snapshots <= 1 or episodes == 1 or all(has_interval(result.score_ci) for result in results):
        return
    cause = "neighbouring snapshots may be alike"
    fix = "more episodes" if episodes < snapshots else "a longer trace"
    if scenario.drift:
        cause = f"under drift each episode spans {scenario.slots} snapshots, which the next one shares"
        fix += ", or fewer slots"
    warn(
        f"{episodes} episodes on {snapshots} snapshots are too little data for a 95% interval, "
        f"since {cause}. Use {fix}."
    )


def warn_if_no_power(results: list[Any]) -> None:
    for result in results:
        if result.default_power_share:
            warn(
                f"{result.policy} states no power, or not for all its radios, so those send at the maximum. "
                "To choose one, return WithPower(action, power_w)."
            )


def warn_if_no_optimum(everyone: list[Population], scenario: Scenario) -> None:
    """Warn if the user has named `optimum` where its schedule is not known to be the best."""
    kind = scenario.model.oracle_kind
    if kind in UNPLAYABLE and any(
        type(group.policy) is Optimum for each in everyone for group in each.groups
    ):
        reason = (
            "is only a bound, which ignores interference" if kind == "bound" else "was made for another model"
        )
        warn(
            f"The oracle here {reason}. The policy named optimum plays its schedule, which is no optimum, "
            "and which ordinary protocols may beat. Do not report it as one."
        )


def _sample(scenario: Scenario) -> Networks:
    return Networks(scenario, 0, next(chunks(scenario, 64, TUNING_EPISODES)))


def blind_score(scenario: Scenario) -> float:
    """The expected score of a random collision-free assignment."""
    return _blind_score(_sample(scenario))


def _blind_score(networks: Networks) -> float:
    world, oracle = networks.world, networks.oracle
    present, free = (~world.absent).sum(axis=1), (~world.outside).sum(axis=1)
    blind = ratio(world.available_utility().sum(axis=(1, 2)), np.maximum(present, free))
    return float(oracle.score(blind, oracle.plan().utility.sum(axis=1)).mean())


def _remedy(scenario: Scenario, links: Links) -> str:
    if not scenario.has_radio:
        return "The given utilities leave almost every assignment equally good."
    if np.allclose(links.gain, links.gain[..., :1], rtol=0.05, atol=0):
        return "Each user's channels are all alike: change gains or fading, or raise bandwidth_hz."
    alike = "Users value the channels alike, so no assignment is better: change gains or fading."
    if scenario.users > 1 and np.allclose(links.gain, links.gain[:, :1], rtol=0.05, atol=0):
        return alike
    usable = links.power[links.utility > 0]
    typical, high = (float(f"{power:.0e}") for power in np.quantile(usable, [0.5, 0.9]))
    sends = f"A typical link sends with about {typical:.0e} W."
    circuit_w, max_w = largest(scenario.circuit_power_w), largest(scenario.max_power_w)
    circuit = f"circuit_power_w (now {circuit_w:g}) to about {typical:.0e}"
    # Only a setting far above the links' powers can be what hides their differences.
    circuit_dominates = circuit_w > 2 * typical
    if scenario.objective != "gee" and circuit_dominates:
        return f"{sends} Lower {circuit}."
    if scenario.objective == "gee" and max_w > 2 * high:
        score = f"{sends} For the score, lower max_power_w (now {max_w:g}) to about {high:.0e}"
        return f"{score}; for EE and GEE in bit/J, lower {circuit}." if circuit_dominates else f"{score}."
    return alike


def _why_nothing_is_earned(scenario: Scenario, links: Links) -> str:
    if not scenario.has_radio:
        return "Every utility is 0, so nothing can be earned. Check the utilities."
    if not scenario.model.traffic.saturated and (links.power.min(axis=2) <= scenario.max_power_w).any():
        return "Every packet costs more energy than it is worth. Raise packet_price_j."
    return "Every link is in outage. Raise max_power_w, lower target_rate, or check the gains' units."


def warn_if_irrelevant(scenario: Scenario) -> None:
    warn_unless_mean_is_one(scenario)
    networks = _sample(scenario)
    links = networks.world.links
    if not links.utility.any():
        message = _why_nothing_is_earned(scenario, links)
    elif not networks.traffic.saturated and not largest(scenario.arrival_probability):
        message = "No packet ever arrives. Raise arrival_probability."
    elif (
        scenario.is_assignment
        and scenario.channels > 1
        and (score := _blind_score(networks)) > _IRRELEVANT_SCORE
    ):
        message = (
            "The choice of channel is almost irrelevant here: a random collision-free assignment scores "
            f"{score:.4f}. {_remedy(scenario, links)}"
        )
    else:
        return
    warn(message)


def fingerprint(scenario: Scenario) -> dict[str, str]:
    """Return figures that the user's functions give in two tuning episodes.

    A bad one thus fails before a folder is claimed, and a run is not resumed after an edit has changed one.
    """
    episodes, means = TUNING_EPISODES + np.arange(2), {}
    own_network, own_fading = scenario.plugins.keys() & OF_A_NETWORK, scenario.model.channel is OwnFading
    if own_network or own_fading:
        world = World(scenario, 0, episodes)
        first = world.links
        world.advance()
    if own_network:
        means["log gain"] = np.log(np.maximum([first.cross_gain, world.links.cross_gain], 1e-30)).mean()
    if "positions" in own_network:
        means["position"] = np.abs([first.positions, world.links.positions]).mean()
    if own_fading:
        means["fading"] = np.mean([first.gain, world.links.gain] / first.mean_gain[..., None])
    if "reward" in scenario.plugins:
        means["reward"] = (
            play(population("random", scenario), scenario, 0, [episodes]).metrics["reward"].mean()
        )
    if own_network or own_fading or "reward" in scenario.plugins:
        means["weighted figure"] = _weighted_trial(scenario, episodes)
    # Rounded, since machines differ in the last digits, and those are all that a mean of 0 has.
    return {f"mean {name} in a trial": f"{round(mean, 12) + 0:.6g}" for name, mean in means.items()}


def _weighted_trial(scenario: Scenario, episodes: Array) -> float:
    """Return a figure that, unlike a mean, also changes when values trade places between links or slots."""
    networks, values = Networks(scenario, 0, episodes), list[float]()
    rewards = reward_function(networks.world) if "reward" in scenario.plugins else None
    for slot in islice(population("random", scenario).rollout(networks), _MOST_TRIAL_SLOTS):
        gains = slot.links.gain if slot.links.cross_gain is None else slot.links.cross_gain
        log_gains = None if gains is None else np.log(np.maximum(gains, 1e-30))
        parts = log_gains, slot.links.positions, rewards and rewards(slot)
        values += [_weighted_mean(part, len(values)) for part in parts if part is not None]
    return float(np.sum(values))


def _weighted_mean(values: Array, phase: int) -> float:
    flat = values.ravel()  # the weights follow no pattern
    return float(flat @ np.cos(phase + np.arange(len(flat)) ** 1.5) / np.sqrt(len(flat)))
