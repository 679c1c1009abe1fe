"""Whether a run's stored parts still hold for the user's own code, which no name or setting describes."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, warn
from eeca_gym.oracles.base import BEATABLE
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import is_ours
from eeca_gym.readers.scenarios import named_task
from eeca_gym.scenario import Scenario

Part = Mapping[str, Array]
_EPISODES_REPLAYED = 25  # of each part
_MEASURED = ("throughput_bps", "gee_bit_per_j", "collision_share", "reward")
_ROUNDING_SHARE = (
    0.02  # of a whole part's episodes may differ, since another machine may break a tie otherwise
)


def runs_own_code(players: Population, scenario: Scenario) -> bool:
    shipped = named_task(vars(scenario)).plugins
    own_functions = any(plugin != shipped.get(name) for name, plugin in scenario.plugins.items())
    return own_functions or bool(scenario.addons) or not is_ours(players)


def still_hold(
    parts: Mapping[int, Part], play: Callable[[int, int], Part], scenario: Scenario, what: str, folder: Path
) -> bool:
    """Play some episodes of each stored part again, and return whether the parts can be reused.

    Args:
        parts: The stored parts of one policy on one task, by the number of their first episode.
        play: Plays that policy now, from a first episode and a count.
        scenario: The task's scenario.
        what: The names of the policy and the task, for messages.
        folder: Where the parts are stored.

    Raises:
        InputError: If the policy or the scenario now behaves otherwise.
    """
    # A later release's search may find a better optimum, which changes scores and nothing else.
    names = _MEASURED if yardstick_of(scenario).kind in BEATABLE else ("score", *_MEASURED)
    for first, stored in parts.items():
        count = len(stored["score"])
        if not _share_that_differs(stored, play(first, min(count, _EPISODES_REPLAYED)), names):
            continue
        # A policy with a generator of its own repeats only in batches of the same size.
        whole = play(first, count)
        if _share_that_differs(stored, whole, names) <= _ROUNDING_SHARE:
            continue
        if _share_that_differs(whole, play(first, count), names):
            warn(
                f"{what} does not repeat its episodes, so its stored results cannot be checked, and it is "
                "scored again. To make it repeat, draw from view.random."
            )
            return False
        raise InputError(
            f"{folder} holds a different run: {what} now gives other results on the stored episodes, so the "
            "policy or one of your functions has changed. Choose another --out (out= in Python)."
        )
    return True


def _share_that_differs(stored: Part, played: Part, names: tuple[str, ...]) -> float:
    """Return the share of the played episodes in which any of these metrics is not as stored."""
    same = np.ones(count := len(played["score"]), bool)
    for name in (name for name in names if name in stored and name in played):
        # Releases differ in whether they store an undefined figure as 0 or as NaN.
        before, now = np.nan_to_num(stored[name][:count]), np.nan_to_num(played[name])
        same &= np.isclose(before, now, rtol=1e-5, atol=1e-12)
    return float(1 - same.mean())
