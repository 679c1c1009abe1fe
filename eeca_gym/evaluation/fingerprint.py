"""Figures that a run records about the user's own code, so that it is not resumed after that has changed."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym.evaluation.episodes import play
from eeca_gym.policies.specs import population
from eeca_gym.scenario import OF_A_NETWORK, Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import reward_function
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World

_MOST_TRIAL_SLOTS = 64


def fingerprint(scenario: Scenario) -> dict[str, str]:
    """Return figures that the user's functions give in two tuning episodes.

    A bad one thus fails before a folder is claimed, and a run is not resumed after an edit has changed one.
    """
    episodes, means = TUNING_EPISODES + np.arange(2), {}
    own_network = scenario.plugins.keys() & OF_A_NETWORK
    own_fading = "fading" in scenario.plugins and not _has_given_gains(scenario)
    if own_network or own_fading:
        world = World(model_of(scenario), 0, episodes)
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
    if scenario.own_code:
        means["figure of your code"] = _trial_of_own_code(scenario, episodes)
    # A trial may never reach the lines that were edited, so the source counts too where it can be read.
    checksums = {
        f"checksum of {each.name}": checksum for each in scenario.own_code if (checksum := each.checksum())
    }
    # Rounded, since machines differ in the last digits, and those are all that a mean of 0 has.
    figures = {f"mean {name} in a trial": f"{round(mean, 12) + 0:.6g}" for name, mean in means.items()}
    return checksums | figures


def _has_given_gains(scenario: Scenario) -> bool:
    return any(each is not None for each in (scenario.gains, scenario.utility, scenario.cross_gains))


def _trial_slots(networks: Networks) -> Iterator[Slot]:
    return islice(population("random", networks.scenario).rollout(networks), _MOST_TRIAL_SLOTS)


def _weighted_trial(scenario: Scenario, episodes: Array) -> float:
    """Return a figure that, unlike a mean, also changes when values trade places between links or slots."""
    networks, values = Networks(scenario, 0, episodes), list[float]()
    rewards = reward_function(networks.world) if "reward" in scenario.plugins else None
    for slot in _trial_slots(networks):
        gains = slot.links.gain if slot.links.cross_gain is None else slot.links.cross_gain
        log_gains = None if gains is None else np.log(np.maximum(gains, 1e-30))
        parts = log_gains, slot.links.positions, rewards and rewards(slot)
        values += [_weighted_mean(part, len(values)) for part in parts if part is not None]
    return float(np.sum(values))


def _weighted_mean(values: Array, phase: int) -> float:
    flat = values.ravel()  # the weights follow no pattern
    return float(flat @ np.cos(phase + np.arange(len(flat)) ** 1.5) / np.sqrt(len(flat)))


def _trial_of_own_code(scenario: Scenario, episodes: Array) -> float:
    """Return a figure of the utilities and outcomes, and of the add-ons' features and metrics."""
    networks, values = Networks(scenario, 0, episodes), list[float]()
    for slot in _trial_slots(networks):
        seen = networks.layout.named(networks.observe())
        own_features = (seen[name] for addon in networks.model.addons for name in addon.rows + addon.own)
        parts = slot.earned, slot.links.utility, slot.outcome, *own_features, *slot.measured.values()
        values += [_weighted_mean(part, len(values)) for part in parts]
    return float(np.sum(values))
