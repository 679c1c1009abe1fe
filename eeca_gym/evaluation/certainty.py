"""Telling whether further episodes could give another score."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.policies.population import Population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks


class _ExtremeDraws(Networks):
    """One episode twice. Policies draw almost 0 in the first network, and almost 1 in the second."""

    def policy_draws(self, number: int, shape: tuple[int, ...]) -> Array:
        return np.stack([np.full((self.scenario.users, *shape), draw) for draw in (2.0**-53, 1 - 2.0**-53)])


def nothing_is_random(players: Population, scenario: Scenario, scores: Array) -> bool:
    """Equal scores alone do not show that, since a random policy may fail rarely."""
    churn = scenario.leave_probability or scenario.outside_start_probability
    chance = churn or scenario.sensing_errors or scenario.sampled or scenario.packets
    if scenario.snapshots != 1 or chance or len(scores) == 1 or np.ptp(scores) > 1e-12:
        return False
    networks = _ExtremeDraws(scenario, 0, np.zeros(2, int))
    slots = (networks.step(players.act(networks)) for _ in range(scenario.slots))
    return all(np.array_equal(*slot.channel) and np.array_equal(*slot.backoff) for slot in slots)
