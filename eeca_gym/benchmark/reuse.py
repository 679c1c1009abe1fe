"""Checking that stored results still match the user's own code, before a resumed run reuses them.

A run's settings describe eeca-gym's own policies completely. The user's code is known only by its name, and
it may have been edited since the run began. So some of the stored episodes are played again and compared.

A *part* holds the metrics of one job's episodes, as an array for each metric.
"""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, warn
from eeca_gym.evaluation.episodes import episode_count
from eeca_gym.oracles.base import BEATABLE
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import are_built_in
from eeca_gym.readers.scenarios import named_task
from eeca_gym.scenario import Scenario

Part = Mapping[str, Array]
_EPISODES_REPLAYED_PER_PART = 25
_COMPARED_METRICS = ("throughput_bps", "gee_bit_per_j", "collision_share", "reward")
_COMPARED_WITHOUT_A_SCORE = ("share_served", "fairness")
# This share of a part's episodes may differ, because rounding on another machine can break a tie differently.
_TOLERATED_SHARE = 0.02


def runs_own_code(players: Population, scenario: Scenario) -> bool:
    """Return whether the policy, an add-on or any of the scenario's functions is the user's own code."""
    task_functions = named_task(vars(scenario)).plugins  # Some of eeca-gym's tasks have functions too.
    own_functions = any(plugin != task_functions.get(name) for name, plugin in scenario.plugins.items())
    return own_functions or bool(scenario.addons) or not are_built_in(players)


def can_reuse_parts(
    parts: Mapping[int, Part],
    play: Callable[[int, int], Part],
    scenario: Scenario,
    description: str,
    folder: Path,
) -> bool:
    """Play some episodes of each stored part again, and return whether the parts can be reused.

    Args:
        parts: The stored parts of one policy on one task, by the number of their first episode.
        play: Plays that policy now. It takes the number of the first episode, and the number of episodes.
        scenario: The task's scenario.
        description: The names of the policy and the task, for messages.
        folder: The folder in which the parts are stored.

    Returns:
        True if the results are unchanged. False, with a warning, if the policy gives other results each time
        that it plays the same episodes, so that nothing can be checked.

    Raises:
        InputError: If the policy or the scenario now behaves differently.
    """
    # If the oracle is a search, a later release may find a better optimum. That changes the scores although
    # the policy is the same, so the scores are not compared.
    oracle_is_a_search = yardstick_of(scenario).kind in BEATABLE
    metrics: tuple[str, ...] = _COMPARED_METRICS
    if any("score" not in stored for stored in parts.values()):
        metrics += _COMPARED_WITHOUT_A_SCORE
    elif not oracle_is_a_search:
        metrics += ("score",)
    for first, stored in parts.items():
        count = episode_count(stored)
        sample = play(first, min(count, _EPISODES_REPLAYED_PER_PART))
        if not _share_that_differs(stored, sample, metrics):
            continue
        # A policy with its own random generator repeats only if the batch has the same size. So the whole
        # part is played before any conclusion is drawn.
        whole_part = play(first, count)
        if _share_that_differs(stored, whole_part, metrics) <= _TOLERATED_SHARE:
            continue
        if _share_that_differs(whole_part, play(first, count), metrics):
            warn(
                f"{description} gives other results each time that it plays the same episodes. So its stored "
                "results cannot be checked, and it is scored again. To make it repeatable, draw its random "
                "numbers from view.random."
            )
            return False
        raise InputError(
            f"{folder} holds a different run: {description} now gives other results on the stored episodes, "
            "so the policy or one of your functions has changed. Choose another --out (out= in Python)."
        )
    return True


def _share_that_differs(stored: Part, played: Part, metrics: tuple[str, ...]) -> float:
    """Return the share of the played episodes in which any of these metrics differs from its stored value."""
    count = episode_count(played)
    same = np.ones(count, bool)
    for name in metrics:
        if name in stored and name in played:
            # Releases differ in whether they store an undefined figure as 0 or as NaN.
            before, now = np.nan_to_num(stored[name][:count]), np.nan_to_num(played[name])
            same &= np.isclose(before, now, rtol=1e-5, atol=1e-12)
    return float(1 - same.mean())
