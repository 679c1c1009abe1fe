"""The named tasks."""

from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from eeca_gym import cells
from eeca_gym.scenario import Scenario

_SPATIAL = {
    **{"medium": "spatial", "users": 12, "channels": 3, "slots": 64, "minislots": 16},
    **{"max_distance_m": 150, "target_rate": 4, "circuit_power_w": 1e-3, "max_power_w": 0.1},
}
with np.load(Path(__file__).with_name("data") / "munich.npz") as _traced:
    _MUNICH = {name: values[None] for name, values in _traced.items()} | {
        **{"holdout": 0.25, "carrier_hz": 2.45e9, "bandwidth_hz": 2e6, "noise_figure_db": 10},
        **{"circuit_power_w": 1e-4, "max_power_w": 0.01},
    }
_CELLS = {
    **{"power": "chosen", "objective": "rate", "users": 20, "channels": 4, "slots": 64, "backoff_levels": 1},
    **{"positions": cells.positions, "cross_gains": cells.cross_gains, "hears": "none"},
    **{"area_m": 800, "min_distance_m": 35, "path_loss_exponent": 3.76, "shadowing_db": 10},
    **{"drift": True, "speed_kmh": 5.4, "slot_s": 0.02, "bandwidth_hz": 1e6, "max_power_w": 10**0.8},
}
_TASKS: dict[str, tuple[str, dict[str, Any]]] = {
    "ee-16": ("Mean energy efficiency on Rayleigh channels and the ideal medium", {}),
    "gee-16": ("Least total power for the target rates", {"objective": "gee"}),
    "goodput-16": (
        "Goodput per joule, with a 1 mW circuit to suit its lower transmit powers",
        {"objective": "goodput", "circuit_power_w": 1e-3},
    ),
    "ee-64": ("ee-16 with four times the users and channels", {"users": 64, "channels": 64}),
    "epa-32": (
        "The paper's EPA channels with 4 dB shadowing: neighbouring channels are alike",
        {"users": 32, "channels": 32, "fading": "epa", "shadowing_db": 4},
    ),
    "crowded-32": ("Twice as many users as channels", {"users": 32}),
    "drift-16": (
        "ETU channels at 30 km/h, which decorrelate in 7 slots",
        {"fading": "etu", "drift": True, "speed_kmh": 30, "slots": 64},
    ),
    "realistic-16": (
        "Collisions, sensing errors and costs, churn and primary users together",
        {
            "slots": 64,
            "minislots": 16,
            "contention_fraction": 0.15,
            "sensing_power_w": 1e-3,
            "miss_probability": 0.05,
            "false_alarm_probability": 0.02,
            "leave_probability": 0.02,
            "outside_start_probability": 0.01,
        },
    ),
    "unknown-16": (
        "Open: gains must be learned, and only a won slot gives a sample",
        {"knowledge": "sampled", "slots": 128, "minislots": 16},
    ),
    "spatial-12": ("Open: links reuse channels, interfere, and hear only their neighbours", _SPATIAL),
    "spatial-48": (
        "Open: spatial-12 with four times the users and the area",
        _SPATIAL | {"users": 48, "area_m": 1400},
    ),
    "traffic-16": (
        "Open: packets have deadlines, channels drift, and a sleeping radio hears nothing",
        {"traffic": "packets", "channels": 4, "slots": 64, "minislots": 16, "drift": True, "speed_kmh": 30},
    ),
    "munich-12": (
        "Open: spatial-12 on ray-traced streets, scored on a district held out",
        _SPATIAL | _MUNICH,
    ),
    "power-12": (
        "Open: radios choose their power, and what is efficient for one harms the others",
        _SPATIAL | {"power": "chosen", "area_m": 300},
    ),
    "cells-20": ("Open: channels and powers for the most rate, in Nasir and Guo's five cells", _CELLS),
}
TASKS = MappingProxyType({name: Scenario(name=name, **settings) for name, (_, settings) in _TASKS.items()})
"""Each task's `Scenario`, by its name."""
DESCRIPTIONS = {name: description for name, (description, _) in _TASKS.items()}
OPEN_TASKS = [name for name, description in DESCRIPTIONS.items() if description.startswith("Open:")]
