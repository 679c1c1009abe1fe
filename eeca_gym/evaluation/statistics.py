"""Means and 95% intervals."""

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.scenario import Scenario


def mean(values: Array) -> float:
    """Over the episodes that had something to measure; 0 if none had."""
    measured = values[~np.isnan(values)]
    return float(measured.mean()) if len(measured) else 0.0


def interval(values: Array, scenario: Scenario | None = None, low: float = 0, high: float = 1) -> list[float]:
    """Student's 95% interval of the mean, within [low, high]. One value says nothing about the spread.

    Episodes that replay the same measured snapshot are not independent, so they count as one.
    """
    from scipy.special import stdtrit

    centre = float(values.mean())
    snapshots = len(scenario.gains) if scenario is not None and scenario.gains is not None else 1
    if 1 < snapshots < len(values):
        snapshot = np.arange(len(values)) % snapshots
        values = np.bincount(snapshot, values) / np.bincount(snapshot)
    if len(values) < 2:
        return [float(low), float(high)]
    margin = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    return [float(max(centre - margin, low)), float(min(centre + margin, high))]
