"""The Hungarian optimum."""

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.simulation.slot import on_channel


def best_assignment(utility: Array) -> Array:
    """Each user's channel, or -1, for a batch of matrices."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and training never needs it

    assignment = np.full(utility.shape[:2], -1)
    for matrix, channel in zip(utility, assignment, strict=True):
        users, channels = linear_sum_assignment(matrix, maximize=True)
        channel[users] = channels
    return np.where(assigned_utility(utility, assignment) > 0, assignment, -1)


def assigned_utility(utility: Array, assignment: Array) -> Array:
    return on_channel(utility, assignment, assignment >= 0)
