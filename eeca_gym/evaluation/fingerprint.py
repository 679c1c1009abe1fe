"""The fingerprint of the user's own code, which keeps a run from being resumed after that code has changed.

A scenario may name the user's functions and add-ons, and a name stays the same when its code is edited. A run
therefore also stores a few figures that the code produces in two trial episodes. If the figures differ when
the run is resumed, the code has changed. The names of the figures are stored in files, so they must not
change.
"""

import json
from collections.abc import Iterator
from itertools import islice

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES, episode_keys
from eeca_gym.evaluation.episodes import play
from eeca_gym.policies.specs import legacy_groups, population
from eeca_gym.radio.own_models import draw_own_trace
from eeca_gym.scenario import OF_A_NETWORK, Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import reward_function
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World

_MOST_TRIAL_SLOTS = 64
_LEAST_GAIN = 1e-30  # Smaller gains are raised to this, so that their logarithm is finite.


def fingerprint(scenario: Scenario) -> dict[str, str]:
    """Return figures and checksums that change when the user's code in a scenario changes.

    The figures come from two validation episodes. Faulty code thus fails here, before a run claims its output
    folder.

    Returns:
        Each figure or checksum as text, under a description of it. The dict is empty if the scenario has no
        code of the user's and no legacy radios.
    """
    episodes = TUNING_EPISODES + np.arange(2)
    network_functions = scenario.plugins.keys() & OF_A_NETWORK
    has_own_fading = "fading" in scenario.plugins and not _has_given_gains(scenario)
    has_own_reward = "reward" in scenario.plugins
    if network_functions or has_own_fading:
        world = World(model_of(scenario), 0, episodes)
        first_slot = world.links
        world.advance()
        second_slot = world.links

    means = {}
    if network_functions:
        cross_gains = [first_slot.cross_gain, second_slot.cross_gain]
        means["log gain"] = np.log(np.maximum(cross_gains, _LEAST_GAIN)).mean()
    if "positions" in network_functions:
        means["position"] = np.abs([first_slot.positions, second_slot.positions]).mean()
    if has_own_fading:
        means["fading"] = np.mean([first_slot.gain, second_slot.gain] / first_slot.mean_gain[..., None])
    if has_own_reward:
        played = play(population("random", scenario), scenario, 0, [episodes], oracle=False)
        means["reward"] = played.metrics["reward"].mean()
    if network_functions or has_own_fading or has_own_reward:
        means["weighted figure"] = _figure_of_gains_and_rewards(scenario, episodes)
    if "harvest" in scenario.plugins:
        means["harvest in microwatts"] = _figure_of_trace(scenario, "harvest", episodes) * 1e6
    if "outside" in scenario.plugins:
        means["busy channels"] = _figure_of_trace(scenario, "outside", episodes)
    legacy = legacy_groups(scenario)
    if legacy:
        means["figure of the legacy radios"] = _figure_of_legacy_radios(scenario, episodes)
    if scenario.own_code:
        means["figure of your code"] = _figure_of_own_code(scenario, episodes)

    # A trial may never reach the lines that were edited, so the source counts too where it can be read.
    checksums = {}
    for code in scenario.own_code:
        if checksum := code.checksum():
            checksums[f"checksum of {code.name}"] = checksum
    if legacy:  # The setting `legacy` names only the values that differ from the policies' defaults.
        checksums["settings of the legacy radios"] = json.dumps(
            [{group.label: group.settings} for group in legacy]
        )
    # Machines differ in the last digits, so a figure keeps only six. A mean that should be 0 consists of
    # nothing but such digits, so it is first rounded to 12 decimals. Adding 0 turns -0.0 into 0.0.
    figures = {f"mean {name} in a trial": f"{round(mean, 12) + 0:.6g}" for name, mean in means.items()}
    return checksums | figures


def _figure_of_trace(scenario: Scenario, setting: str, episodes: Array) -> float:
    return _weighted_sum(draw_own_trace(scenario, setting, episode_keys(0, episodes)), 0)


def _figure_of_legacy_radios(scenario: Scenario, episodes: Array) -> float:
    """Return one number that depends on the channels that the legacy radios try in a trial."""
    slots = _trial_slots(Networks(scenario, 0, episodes))
    return _weighted_sum(np.array([slot.channel[:, scenario.newcomers :] for slot in slots]), 0)


def _has_given_gains(scenario: Scenario) -> bool:
    return any(given is not None for given in (scenario.gains, scenario.utility, scenario.cross_gains))


def _trial_slots(networks: Networks) -> Iterator[Slot]:
    """Play the first slots of a batch with the random policy."""
    return islice(population("random", networks.scenario).rollout(networks), _MOST_TRIAL_SLOTS)


def _figure_of_gains_and_rewards(scenario: Scenario, episodes: Array) -> float:
    """Return one number that depends on a trial's gains, positions and any reward of the user's.

    Unlike a mean, the number also changes when values trade places between links or slots.
    """
    networks = Networks(scenario, 0, episodes)
    rewards = reward_function(networks.world) if "reward" in scenario.plugins else None
    terms: list[float] = []
    for slot in _trial_slots(networks):
        gains = slot.links.gain if slot.links.cross_gain is None else slot.links.cross_gain
        log_gains = None if gains is None else np.log(np.maximum(gains, _LEAST_GAIN))
        slot_rewards = rewards(slot) if rewards else None
        arrays = log_gains, slot.links.positions, slot_rewards
        terms += [_weighted_sum(array, len(terms)) for array in arrays if array is not None]
    return float(np.sum(terms))


def _weighted_sum(values: Array, phase: int) -> float:
    """Return a scaled sum of the values, with fixed weights that follow no pattern.

    Another `phase` gives other weights.
    """
    flat = values.ravel()
    weights = np.cos(phase + np.arange(len(flat)) ** 1.5)
    return float(flat @ weights / np.sqrt(len(flat)))


def _figure_of_own_code(scenario: Scenario, episodes: Array) -> float:
    """Return one number that depends on a trial's utilities, outcomes, and add-on features and metrics."""
    networks = Networks(scenario, 0, episodes)
    feature_names = [name for addon in networks.model.addons for name in addon.rows + addon.own]
    terms: list[float] = []
    for slot in _trial_slots(networks):
        observation = networks.layout.named(networks.observe())
        features = (observation[name] for name in feature_names)
        arrays = slot.earned, slot.links.utility, slot.outcome, *features, *slot.measured.values()
        terms += [_weighted_sum(array, len(terms)) for array in arrays]
    return float(np.sum(terms))
