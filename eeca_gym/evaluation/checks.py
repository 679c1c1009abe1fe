"""Checks before a run, and warnings that its score may not mean what the user takes it to."""

from collections.abc import Mapping
from typing import Any, Literal

from eeca_gym._internal.plugins import is_plugin
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym._internal.settings import warn_unused
from eeca_gym.errors import warn
from eeca_gym.evaluation.episodes import chunks
from eeca_gym.evaluation.metrics import metrics_of
from eeca_gym.evaluation.statistics import has_interval
from eeca_gym.oracles.base import UNPLAYABLE
from eeca_gym.oracles.choice import oracle_for, yardstick_of
from eeca_gym.policies.population import ObservationPolicy, Population
from eeca_gym.policies.protocols.central import Optimum
from eeca_gym.radio.own_models import warn_unless_mean_is_one
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ACTION_SETTINGS
from eeca_gym.simulation.network import Networks

_IRRELEVANT_SCORE = 0.98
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
    yardstick = yardstick_of(scenario)
    named = any(type(group.policy) is Optimum for each in everyone for group in each.groups)
    if named and yardstick.kind in UNPLAYABLE:
        warn(
            f"The oracle here is only {'a bound' if yardstick.kind == 'bound' else 'an estimate'}, which "
            f"ignores {yardstick.ignores}. The policy named optimum plays its schedule, which is no "
            "optimum, and which ordinary protocols may beat. Do not report it as one."
        )


def _sample(scenario: Scenario) -> Networks:
    return Networks(scenario, 0, next(chunks(scenario, 64, TUNING_EPISODES)))


def blind_score(scenario: Scenario) -> float:
    """The expected score of a random collision-free assignment."""
    return oracle_for(_sample(scenario)).blind_score()


def warn_if_irrelevant(scenario: Scenario) -> None:
    """Warn if nothing can be earned in the scenario, or if the choice of channel hardly matters."""
    warn_unless_mean_is_one(scenario)
    metrics_of(scenario)  # refuses an add-on's metric whose name is taken, before any folder is claimed
    networks = _sample(scenario)
    links, objective = networks.world.links, networks.model.objective
    if not links.utility.any():
        warn(objective.why_nothing_is_earned(links))
    elif reason := networks.traffic.why_nothing_is_sent(scenario):
        warn(reason)
    elif (
        scenario.channels > 1
        and (score := oracle_for(networks).blind_score()) > _IRRELEVANT_SCORE
        and (reason := objective.why_channels_are_alike(links))
    ):
        warn(
            "The choice of channel is almost irrelevant here: a random collision-free assignment scores "
            f"{score:.4f}. {reason}"
        )
