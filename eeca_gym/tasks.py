"""The named tasks. Each is a `Scenario` that differs from the defaults by the settings listed here."""

from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from eeca_gym import cells
from eeca_gym.scenario import Scenario

_SPATIAL = {
    "medium": "spatial",
    "users": 12,
    "channels": 3,
    "slots": 64,
    "minislots": 16,
    "max_distance_m": 150,
    "target_rate": 4,
    "circuit_power_w": 1e-3,
    "max_power_w": 0.1,
}
with np.load(Path(__file__).with_name("data") / "munich.npz") as _traced:
    # The file holds the ray-traced positions, cross_gains and hears. Each becomes a single snapshot.
    _MUNICH = {name: values[None] for name, values in _traced.items()} | {
        "holdout": 0.25,
        "carrier_hz": 2.45e9,
        "bandwidth_hz": 2e6,
        "noise_figure_db": 10,
        "circuit_power_w": 1e-4,
        "max_power_w": 0.01,
    }
_POWER = _SPATIAL | {"power": "chosen", "area_m": 300}
_FAST_FADING = {"channels": 4, "minislots": 16, "drift": True, "speed_kmh": 30}
_CELLS = {
    "power": "chosen",
    "objective": "rate",
    "users": 20,
    "channels": 4,
    "slots": 64,
    "backoff_levels": 1,  # without carrier sensing, the backoff has no effect
    "positions": cells.positions,
    "cross_gains": cells.cross_gains,
    "hears": "none",
    "area_m": 800,
    "min_distance_m": 35,
    "path_loss_exponent": 3.76,
    "shadowing_db": 10,
    "drift": True,
    "speed_kmh": 5.4,  # a Doppler shift of 10 Hz at the default carrier
    "slot_s": 0.02,
    "bandwidth_hz": 1e6,
    "max_power_w": 10**0.8,  # 38 dBm
}
# Each task has a description and its settings. On an open task, which is marked by the start of its
# description, the best protocols fall well short of the oracle.
_TASKS: dict[str, tuple[str, dict[str, Any]]] = {
    "ee-16": ("The paper's problem: each user wants a channel of its own, for the most bits per joule", {}),
    "gee-16": ("ee-16 with another goal, the least total transmit power", {"objective": "gee"}),
    "goodput-16": (
        "ee-16 with another goal, the most bits that arrive per joule when some are lost",
        {"objective": "goodput", "circuit_power_w": 1e-3},
    ),
    "ee-64": ("ee-16 with four times as many users and channels", {"users": 64, "channels": 64}),
    "epa-32": (
        "The paper's pedestrian (EPA) fading, in which neighbouring channels are alike",
        {"users": 32, "channels": 32, "fading": "epa", "shadowing_db": 4},
    ),
    "crowded-32": ("ee-16 with twice as many users as channels", {"users": 32}),
    "drift-16": (
        "ee-16 with urban (ETU) fading at 30 km/h, so that the gains change within 7 slots",
        {"fading": "etu", "drift": True, "speed_kmh": 30, "slots": 64},
    ),
    "realistic-16": (
        "ee-16 with collisions, sensing errors and costs, users that leave, and primary users",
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
        "Open: a radio must learn its gains, and measures a channel only by winning it",
        {"knowledge": "sampled", "slots": 128, "minislots": 16},
    ),
    "spatial-12": (
        "Open: links share channels, interfere with each other, and hear only their neighbours",
        _SPATIAL,
    ),
    "spatial-48": (
        "Open: spatial-12 with four times as many users in four times the area",
        _SPATIAL | {"users": 48, "area_m": 1400},
    ),
    "traffic-16": (
        "Open: packets have deadlines, channels drift, and a sleeping radio hears nothing",
        _FAST_FADING | {"traffic": "packets", "slots": 64},
    ),
    "munich-12": (
        "Open: spatial-12 on ray-traced streets, scored in a district that training never meets",
        _SPATIAL | _MUNICH,
    ),
    "power-12": (
        "Open: radios choose their power, and what is efficient for one harms the others",
        _POWER,
    ),
    "cells-20": ("Open: links choose channels and powers for the highest total rate in five cells", _CELLS),
    "harvest-16": (
        "Open: radios live on harvested energy, and must choose when a channel is worth it",
        _FAST_FADING
        | {
            "objective": "rate",
            "slots": 128,
            "battery_j": 2e-4,
            "initial_charge": 0.5,
            "harvest_w": 4e-3,
            "harvest_probability": 0.1,
        },
    ),
    "queues-12": (
        "Open: more power sends more packets at once, but costs energy and disturbs the others",
        _POWER
        | {
            "traffic": "packets",
            "drift": True,
            "speed_kmh": 30,
            "target_rate": 2,
            "arrival_probability": 0.6,
            "deadline_slots": 4,
            "packet_price_j": 3e-6,
        },
    ),
    "ack-8": (
        "Open: an unknown number of radios must learn to take turns, from acknowledgements alone",
        {
            "users": 8,
            "min_users": 3,
            "channels": 2,
            "slots": 128,
            "carrier_sense": False,
            "feedback": "ack",
            "objective": "rate",
            "fairness_alpha": 1,
            "fading": "none",
        },
    ),
}
TASKS = MappingProxyType({name: Scenario(name=name, **settings) for name, (_, settings) in _TASKS.items()})
"""A read-only mapping from each task's name, such as "ee-16", to its `Scenario`."""
DESCRIPTIONS = {name: description for name, (description, _) in _TASKS.items()}
OPEN_TASKS = [name for name, description in DESCRIPTIONS.items() if description.startswith("Open:")]
# These scenario files ship with eeca-gym, and can be named like tasks. Each begins with a line that describes
# it. Unlike the tasks, they are not in the default benchmark, and have no tuned settings of their own.
SCENARIO_FILES = {file.stem: file for file in sorted(Path(__file__).with_name("scenarios").glob("*.toml"))}
