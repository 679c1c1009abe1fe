"""The warning about baselines that almost never send, because they were tuned on another network.

Most protocols stay silent on a channel whose utility is below a tuned threshold, and a trained policy may
have learned to do the same. On a network with weaker links, such a baseline may never send. Beating it would
then prove nothing.

A baseline is reported if it earns little, was tuned or trained under other settings, and tries to send far
less often than the oracle does.
"""

import re
from collections.abc import Iterable
from typing import Any

from eeca_gym.errors import warn
from eeca_gym.evaluation.episodes import chunks, played_slots
from eeca_gym.policies.learned import learned_in
from eeca_gym.policies.population import Group, Population, changed_settings
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks

_THRESHOLDS = ("floor", "ceiling", "price_db", "p")  # These settings can keep a protocol silent.
_TRIAL_EPISODES = 8
_POOR_UTILITY = 0.4  # A policy is poor if it earns less than this share of the oracle's utility.
# A policy sends rarely if it tries less than this share of the times that the oracle sends. On its own task,
# every tuned protocol has a share above 0.4.
_RARE_SENDING = 0.25


def warn_if_silent(
    scored: Iterable[tuple[Population, Any]], scenario: Scenario, seed: int, first: int = 0
) -> None:
    """Give one warning that names each baseline that almost never sends, and what holds it back.

    Args:
        scored: Each population of policies, together with its `Result`.
        scenario: The scenario that the policies were scored on.
        seed: The seed of the scored episodes. The first few of them are played again for a poor policy.
        first: The number of the first scored episode.
    """
    silent: dict[str, Group] = {}
    for players, result in scored:
        for group, summary in zip(players.groups, result.groups, strict=False):
            is_poor = summary["utility"] * scenario.users < _POOR_UTILITY * result.yardstick_utility
            if (
                is_poor
                and _may_be_held_back(group, scenario)
                and _sends_rarely(players, group, scenario, seed, first)
            ):
                silent[summary["policy"]] = group
    if not silent:
        return
    causes = ", ".join(f"{label} ({_possible_cause(group)})" for label, group in silent.items())
    warn(
        "These baselines almost never send here, probably because they were tuned or trained on another "
        f"network: {causes}. The brackets say what may keep each one silent. A comparison with their scores "
        "is not fair. Fit a protocol to this network with eeca-gym tune, or turn its floor off as in "
        "dcf:floor=0. Train a learner on this network with eeca-gym train."
    )


def _may_be_held_back(group: Group, scenario: Scenario) -> bool:
    """Return whether a group's policy has thresholds or weights that were fitted under other settings."""
    fitted_to = group.rule and group.rule.tuned_on
    return bool(fitted_to and _possible_cause(group) and changed_settings(fitted_to, scenario))


def _possible_cause(group: Group) -> str:
    """Return words for what could keep a group's policy silent, such as "floor=0.3", or "" if nothing can."""
    if learned_in(group.policy):
        return "its weights"
    stated = re.findall(r"[:,]\s*(\w+)=", group.label)  # A value that the user gave was not tuned elsewhere.
    tuned_thresholds = (name for name in _THRESHOLDS if group.settings.get(name) and name not in stated)
    return ", ".join(f"{name}={group.settings[name]}" for name in tuned_thresholds)


def _sends_rarely(players: Population, group: Group, scenario: Scenario, seed: int, first: int) -> bool:
    """Play a few episodes, and return whether a group's users try to send far less often than the oracle."""
    networks = Networks(scenario, seed, next(chunks(scenario, _TRIAL_EPISODES, first)))
    policy_attempts = oracle_transmissions = 0
    for slot, oracle_utility in played_slots(players, networks):
        # A radio that an add-on has silenced was not held back by its own settings, so its attempt counts.
        wanted_to_send = slot.channel >= 0 if slot.wanted_to_send is None else slot.wanted_to_send
        policy_attempts += wanted_to_send[:, group.users].sum()
        oracle_transmissions += (oracle_utility[:, group.users] > 0).sum()
    return bool(policy_attempts < _RARE_SENDING * oracle_transmissions)
