"""Trying the user's own functions before a long run."""

import numpy as np

from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym.evaluation.episodes import play
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks


def fingerprint(scenario: Scenario) -> dict[str, str]:
    """What they give in two tuning episodes.

    A bad one thus fails before a folder is claimed, and a run is not resumed after an edit has changed one.
    """
    episodes, means = TUNING_EPISODES + np.arange(2), {}
    if "fading" in scenario.plugins and not scenario.snapshots:
        world = Networks(scenario, 0, episodes).world
        first = world.links
        world.advance()
        means["fading"] = np.mean([first.gain, world.links.gain] / first.mean_gain[..., None])
    if "reward" in scenario.plugins:
        means["reward"] = play(population("random", scenario), scenario, 0, episodes).metrics["reward"].mean()
    # Rounded, since machines differ in the last digits, and those are all that a mean of 0 has.
    return {f"mean {name} in a trial": f"{round(mean, 12) + 0:.6g}" for name, mean in means.items()}
