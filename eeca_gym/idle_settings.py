"""Warnings about settings that a scenario accepts but that cannot do what they seem to."""

import numpy as np

from eeca_gym.delay_profiles import PROFILES, tap_powers
from eeca_gym.errors import warn
from eeca_gym.scenario import Scenario

_OF_GENERATED_CHANNELS = (
    *("min_distance_m", "max_distance_m", "carrier_hz", "path_loss_exponent", "shadowing_db"),
    *("fading", "speed_kmh"),
)
_OF_THE_RADIO = (
    *_OF_GENERATED_CHANNELS,
    *("objective", "bandwidth_hz", "noise_dbm_hz", "noise_figure_db", "circuit_power_w", "max_power_w"),
    *("target_rate", "goodput_fraction", "rate_rule", "rate_rule_m"),
    *("slot_s", "contention_fraction", "sensing_power_w"),
)
_DEADLINES_PER_EPISODE = 4
_OF_PACKETS = ("arrival_probability", "burst_slots", "deadline_slots", "packet_price_j")


def _idle(s: Scenario) -> dict[str, str]:
    """Why each of these settings has no effect in this scenario."""
    conditions = {
        "speed_kmh": (s.drift, "unless drift is true"),
        "goodput_fraction": (s.objective == "goodput", "unless objective is goodput"),
        "rate_rule_m": (s.rate_rule == "theorem-1", "unless rate_rule is theorem-1"),
        "join_probability": (s.leave_probability > 0, "unless leave_probability is above 0"),
        "outside_stop_probability": (
            s.outside_start_probability > 0,
            "unless outside_start_probability is above 0",
        ),
        **dict.fromkeys(("area_m", "sensing_range_m"), (s.spatial, "unless medium is spatial")),
        **dict.fromkeys(_OF_PACKETS, (s.packets, "unless traffic is packets")),
        "backoff_levels": (s.actions not in ("box", "timers"), f"on {s.actions} actions"),
    }
    idle = {name: reason for name, (used, reason) in conditions.items() if not used}
    if "fading" in s.plugins:
        idle.pop("speed_kmh", None)  # a model that reads the scenario may use it in any way
        if "scenario" not in s.plugins["fading"].parameters:
            idle["speed_kmh"] = "on your own fading, unless that takes scenario"
    if s.gains is not None:
        idle |= dict.fromkeys(_OF_GENERATED_CHANNELS, "on measured gains, which replace geometry and fading")
    if not s.has_radio:
        idle |= dict.fromkeys(_OF_THE_RADIO, "on given utilities, which replace the radio")
    return idle


def warn_if_idle(scenario: Scenario, task: Scenario) -> None:
    """About what the user changed from the task."""
    idle = _idle(scenario)
    for name, reason in idle.items():
        if getattr(scenario, name) != getattr(task, name):
            warn(f"{name} has no effect {reason}. Leave it out.")
    if scenario.packets and scenario.slots < (enough := _DEADLINES_PER_EPISODE * scenario.deadline_slots):
        warn(
            f"Episodes of {scenario.slots} slots are too short for deadline_slots={scenario.deadline_slots}. "
            "Queues start empty and the last packets count as lost, so delays and the delivery ratio come "
            f"out too low. Set slots to {enough} or more."
        )
    if scenario.snapshots:
        return
    if scenario.fading in PROFILES:
        _warn_if_channels_repeat(scenario)
    elif task.drift and scenario.drift and scenario.speed_kmh == task.speed_kmh and "speed_kmh" in idle:
        warn(
            f"The speed of {task.name} has no effect on {scenario.fading}, which alone decides how one slot "
            "follows another. To use the speed, give the function a scenario parameter."
        )


def _warn_if_channels_repeat(scenario: Scenario) -> None:
    delays_s, powers = tap_powers(str(scenario.fading))
    distances = np.arange(1, scenario.channels)
    turns = np.outer(distances * scenario.bandwidth_hz, delays_s)
    # Neighbours are alike by nature. Channels repeat where even the shortest echo has come full circle.
    repeats = (np.abs(np.exp(2j * np.pi * turns) @ powers) > 0.99) & (turns[:, 1] > 0.5)
    if repeats.any():
        warn(
            f"Channel k repeats as channel k + {distances[repeats][0]}: the delays of {scenario.fading} lie "
            "on a 10 ns grid, so its response repeats every 100 MHz. Keep channels x bandwidth_hz below "
            "that, or use rayleigh fading."
        )
