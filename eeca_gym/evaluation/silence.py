"""Noticing baselines that settings tuned on another network keep from sending."""

from collections.abc import Iterable
from typing import Any

from eeca_gym.errors import warn
from eeca_gym.evaluation.episodes import chunks, played_slots
from eeca_gym.policies.learned import learned_in
from eeca_gym.policies.population import Group, Population, changed_settings
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks

_THRESHOLDS = ("floor", "ceiling", "price_db", "p")  # the settings that can keep a protocol silent
_TRIAL_EPISODES = 8
# Both are shares of the oracle's. On its own task, every tuned protocol sends over 0.4 times as often.
_POOR_UTILITY, _RARE_SENDING = 0.4, 0.25


def warn_if_silent(
    scored: Iterable[tuple[Population, Any]], scenario: Scenario, seed: int, first: int = 0
) -> None:
    """Give one warning that names each baseline that almost never sends, and what holds it back.

    Args:
        scored: Each population with its result.
        scenario: The scenario that they were scored on.
        seed: The seed of their episodes. The first few of a poor policy's are played again.
        first: The number of the first of those episodes.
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
    causes = ", ".join(f"{label} ({_cause(group)})" for label, group in silent.items())
    warn(
        "These baselines almost never send here, probably because they were tuned or trained on another "
        f"network: {causes}. Their scores are no fair comparison. Fit a protocol to this network with "
        "eeca-gym tune, or turn its floor off as in dcf:floor=0. Train a learner here with eeca-gym train."
    )


def _may_be_held_back(group: Group, scenario: Scenario) -> bool:
    fitted_to = group.rule and group.rule.tuned_on
    return bool(fitted_to and _cause(group) and changed_settings(fitted_to, scenario))


def _cause(group: Group) -> str:
    if learned_in(group.policy):
        return "its weights"
    return ", ".join(f"{name}={group.settings[name]}" for name in _THRESHOLDS if group.settings.get(name))


def _sends_rarely(players: Population, group: Group, scenario: Scenario, seed: int, first: int) -> bool:
    networks = Networks(scenario, seed, next(chunks(scenario, _TRIAL_EPISODES, first)))
    tried = scheduled = 0
    for slot, best in played_slots(players, networks):
        # A radio that an add-on has silenced was not held back by its own settings.
        wanted = slot.channel >= 0 if slot.wanted_to_send is None else slot.wanted_to_send
        tried += wanted[:, group.users].sum()
        scheduled += (best[:, group.users] > 0).sum()
    return bool(tried < _RARE_SENDING * scheduled)
