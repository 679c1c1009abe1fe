"""Moving the floors of a building apart, so that a map shows them next to each other."""

import math
from typing import Any

import numpy as np
from matplotlib.patches import Rectangle

from eeca_gym.rendering.frame import FloorPlan

_MARGIN = 0.06  # A floor's outline lies this share of its longer side beyond its radios.
_GAP = 0.14  # Two outlines are this share of the longer side apart, which leaves room for a label.


def has_several_floors(plan: FloorPlan) -> bool:
    """Return whether the radios of a plan stand on more than one floor."""
    return plan.floors is not None and bool(np.ptp(plan.floors))


def with_floors_apart(axes: Any, plan: FloorPlan) -> FloorPlan:
    """Draw an outline for each floor that has a radio, and return the plan with the radios moved there.

    The floors fill a grid from the bottom left, so higher floors are higher up.
    """
    assert plan.floors is not None
    radios = np.stack([plan.transmitters, plan.receivers])
    side_m = max(np.ptp(radios.real), np.ptp(radios.imag), 1.0)
    margin_m, gap_m = _MARGIN * side_m, _GAP * side_m
    corner = complex(radios.real.min() - margin_m, radios.imag.min() - margin_m)
    width_m, depth_m = np.ptp(radios.real) + 2 * margin_m, np.ptp(radios.imag) + 2 * margin_m
    floors = np.unique(plan.floors)

    def longer_side_m(columns: int) -> float:
        return max(columns * (width_m + gap_m), math.ceil(len(floors) / columns) * (depth_m + gap_m))

    columns = min(range(1, len(floors) + 1), key=longer_side_m)
    for index, floor in enumerate(floors):
        row, column = divmod(index, columns)
        left, bottom = column * (width_m + gap_m), row * (depth_m + gap_m)
        radios[plan.floors == floor] += complex(left, bottom) - corner
        axes.add_patch(
            Rectangle((left, bottom), width_m, depth_m, facecolor="0.97", edgecolor="0.7", zorder=0)
        )
        axes.text(left, bottom + depth_m, f"floor {floor}", size="small", va="bottom")
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    axes.set_xlabel(f"each outline is {width_m:.0f} m by {depth_m:.0f} m (dotted: in range)")
    return plan._replace(transmitters=radios[0], receivers=radios[1])
