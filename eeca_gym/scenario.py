"""Everything that defines a simulation, as one frozen and validated dataclass."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.plugins import Plugin, is_plugin
from eeca_gym.errors import InputError, real_number, unknown, whole_number

SINUSOIDS = 16  # per fading tap, when channels drift
MATRICES = ("gains", "utility")  # settings that hold (snapshots, users, channels)
PLUGGABLE = ("fading", "reward")  # settings that also take the user's own function
BOTH_MATRICES = "gains and utility both give the channels. Leave one out, or set it to None."
_BYTES_PER_LINK = 320  # state, observation and a protocol's working arrays
_BYTES_PER_CROSS_LINK = 48


def _setting(default: Any, meaning: str, *allowed: Any) -> Any:
    """A field with its one-line meaning, and its choices or its lowest and highest value."""
    return field(default=default, metadata={"meaning": meaning, "allowed": allowed})


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """Every setting of a simulation, frozen and checked. Build one with `make_scenario`.

    `eeca-gym list --settings` describes each field. Units are SI unless the name says otherwise.
    """

    name: str = _setting("ee-16", "the task whose tuned settings and weights bare policy names use")
    users: int = _setting(16, "radio pairs, N", 1, 1e9)
    channels: int = _setting(16, "channels, K", 1, 1e9)
    slots: int = _setting(32, "slots in an episode", 1, 1e7)
    objective: str = _setting("ee", "the utility matrix", "ee", "goodput", "gee")
    reward: str | Callable[..., Any] = _setting(
        "individual", "what learners get", "individual", "team", "difference", "marginal", "gee"
    )
    actions: str = _setting("multidiscrete", "the action space", "multidiscrete", "discrete", "box", "timers")
    backoff_levels: int = _setting(16, "early backoff levels in the discrete action spaces", 1, 65536)

    min_distance_m: float = _setting(50.0, "shortest link", 1, 1e6)
    max_distance_m: float = _setting(500.0, "longest link", 1, 1e6)
    carrier_hz: float = _setting(2e9, "carrier frequency", 1e3, 1e13)
    path_loss_exponent: float = _setting(3.0, "path loss beyond 1 m", 0, 10)
    shadowing_db: float = _setting(0.0, "log-normal spread, one draw per link", 0, 50)
    bandwidth_hz: float = _setting(200e3, "channel width and spacing", 1, 1e12)
    noise_dbm_hz: float = _setting(-174.0, "noise density", -300, 100)
    noise_figure_db: float = _setting(0.0, "receiver noise figure", 0, 200)
    circuit_power_w: float = _setting(0.01, "spent in every slot", 1e-18, 1e6)
    max_power_w: float = _setting(1.0, "a link that needs more is in outage", 1e-18, 1e6)
    target_rate: float | tuple[float, ...] = _setting(8.0, "bit/s/Hz, for all or for each user", 1e-6, 64)
    goodput_fraction: float = _setting(0.9, "T/R under the goodput objective", 1e-6, 1 - 1e-12)
    rate_rule: str = _setting("fixed", "theorem-1 lowers each target to its limit", "fixed", "theorem-1")
    rate_rule_m: float = _setting(2.5, "the m of that limit", 1e-6, 1e6)

    fading: str | Callable[..., Any] = _setting(
        "rayleigh", "small-scale fading", "rayleigh", "epa", "eva", "etu"
    )
    drift: bool = _setting(False, "whether channels change during an episode")
    speed_kmh: float = _setting(3.0, "sets the Doppler shift under drift", 0, 1e5)
    slot_s: float = _setting(1e-3, "slot length", 1e-9, 1e4)
    gains: np.ndarray | None = field(
        default=None, repr=False, metadata={"meaning": "measured gains, replacing geometry and fading"}
    )
    utility: np.ndarray | None = field(
        default=None, repr=False, metadata={"meaning": "utilities in [0, 1], replacing the whole radio"}
    )
    holdout: float = _setting(0.0, "share of their snapshots, at the end, that only evaluation meets", 0, 1)

    minislots: int = _setting(0, "backoff mini-slots, in which ties collide; 0 is the ideal medium", 0, 1e6)
    contention_fraction: float = _setting(0.0, "share of a slot that carries no data", 0, 0.99)
    sensing_power_w: float = _setting(0.0, "spent on sensing in every slot", 0, 1e6)
    miss_probability: float = _setting(0.0, "a busy channel seems idle; per user, channel and slot", 0, 1)
    false_alarm_probability: float = _setting(0.0, "a tone is imagined; per user, channel and slot", 0, 1)
    leave_probability: float = _setting(0.0, "a present user leaves; per slot", 0, 1)
    join_probability: float = _setting(0.1, "an absent user returns; per slot", 1e-9, 1)
    outside_start_probability: float = _setting(0.0, "an outside network takes a channel; per slot", 0, 1)
    outside_stop_probability: float = _setting(0.1, "it gives the channel back; per slot", 1e-9, 1)

    knowledge: str = _setting("exact", "sampled gains are learned by winning a channel", "exact", "sampled")

    medium: str = _setting(
        "shared", "one collision domain, or links spread over an area", "shared", "spatial"
    )
    area_m: float = _setting(700.0, "side of the square that holds the transmitters", 0, 1e7)
    sensing_range_m: float = _setting(250.0, "how far a tone is heard", 0, 1e8)

    traffic: str = _setting("saturated", "data always, or packets with deadlines", "saturated", "packets")
    arrival_probability: float = _setting(0.25, "a packet reaches a user; per slot", 0, 1)
    burst_slots: float = _setting(0.0, "mean length of a run of arrivals; 0 is independent arrivals", 0, 1e9)
    deadline_slots: int = _setting(8, "slots in which a packet can be sent, counting its first", 1, 10_000)
    packet_price_j: float = _setting(0.25e-3, "the energy that a delivered packet is worth", 1e-18, 1e6)

    def __post_init__(self) -> None:
        for spec in fields(self):
            if spec.name not in MATRICES:
                object.__setattr__(self, spec.name, _checked(spec, getattr(self, spec.name)))
        require_memory(self.network_bytes, f"A network of {self.users} users and {self.channels} channels")
        if self.gains is not None and self.utility is not None:
            raise InputError(BOTH_MATRICES)
        for name, values in self.matrices.items():
            object.__setattr__(self, name, _checked_matrices(name, values, self.users, self.channels))
        _require_sensible_combination(self)
        if self.holdout and not (self.matrices and self.first_held_out > 0):
            raise InputError(
                f"holdout={self.holdout:g} leaves no snapshot to train on. It splits given gains or "
                "utilities of several snapshots: give those, or lower it."
            )
        if self.min_distance_m > self.max_distance_m:
            raise InputError("min_distance_m is above max_distance_m. Swap them.")
        if isinstance(self.target_rate, tuple) and len(self.target_rate) != self.users:
            raise InputError(
                f"target_rate has {len(self.target_rate)} values for {self.users} users. "
                "Give one number, or one for each user."
            )
        if self.rate_rule != "fixed" and self.rate_rule_m * math.log(max(self.users, 2)) >= self.channels:
            raise InputError("Theorem 1 allows no rate when m ln N >= K. Lower rate_rule_m or add channels.")

    @property
    def has_radio(self) -> bool:
        """Whether there are gains, powers, bits and joules, and not utilities alone."""
        return self.utility is None

    @property
    def matrices(self) -> dict[str, np.ndarray]:
        """The user's gains or utilities, if any, under the setting's name."""
        return {name: getattr(self, name) for name in MATRICES if getattr(self, name) is not None}

    @property
    def plugins(self) -> dict[str, Plugin]:
        """The user's own functions, if any, under their settings' names."""
        return {name: value for name in PLUGGABLE if isinstance(value := getattr(self, name), Plugin)}

    @property
    def own_channels(self) -> str:
        """In words, what the user put in place of our channels, if anything."""
        if self.snapshots:
            return "measured gains" if self.has_radio else "given utilities"
        return f"faded by {self.fading}" if "fading" in self.plugins else ""

    @property
    def snapshots(self) -> int:
        """How many of them the evaluation episodes cycle through; 0 for generated channels."""
        count = sum(map(len, self.matrices.values()))
        return max(round(self.holdout * count), 1) if self.holdout else count

    @property
    def first_held_out(self) -> int:
        """Those before this snapshot are for training and validation; 0 if all are shared."""
        return sum(map(len, self.matrices.values())) - self.snapshots

    @property
    def sampled(self) -> bool:
        return self.knowledge == "sampled"

    @property
    def spatial(self) -> bool:
        return self.medium == "spatial"

    @property
    def packets(self) -> bool:
        return self.traffic == "packets"

    @property
    def is_assignment(self) -> bool:
        """Whether the best that any slot allows is to give each channel to one user."""
        return not (self.spatial or self.packets)

    @property
    def sensing_errors(self) -> bool:
        return self.miss_probability > 0 or self.false_alarm_probability > 0

    @property
    def changing(self) -> bool:
        """Whether the best assignment, as far as the radios know it, can change during an episode."""
        churn = self.leave_probability > 0 or self.outside_start_probability > 0
        return self.drift or churn or self.sampled or self.packets

    @property
    def network_bytes(self) -> int:
        """An upper estimate of the memory that one network takes."""
        taps = self.channels if self.fading == "rayleigh" else 9
        fading = 64 * SINUSOIDS * taps if self.drift and not self.matrices else 0
        if self.drift and "fading" in self.plugins:
            fading = 8 * (self.slots + 1) * self.channels
        crossing = self.users * (self.channels * _BYTES_PER_CROSS_LINK + fading + 32) * self.spatial
        schedule = (self.slots * (self.channels * 8 + 32) + 4 * self.deadline_slots) * self.packets
        return self.users * (self.channels * _BYTES_PER_LINK + fading + crossing + schedule + 512)

    def as_dict(self) -> dict[str, Any]:
        """The settings as JSON values. Matrices appear as their shape and checksum, and functions by name."""
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        if isinstance(self.target_rate, tuple):
            values["target_rate"] = list(self.target_rate)
        for name, array in self.matrices.items():
            values[name] = {"shape": list(array.shape), "sha256": hashlib.sha256(array.data).hexdigest()}
        return values | {name: plugin.name for name, plugin in self.plugins.items()}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scenario)
            and self.as_dict() == other.as_dict()
            and self.plugins == other.plugins
        )

    def __hash__(self) -> int:
        return hash(repr(self.as_dict()))


def _require_sensible_combination(s: Scenario) -> None:
    if s.reward == "gee" and not s.has_radio:
        raise InputError("The gee reward needs a radio, which utility replaces. Choose another reward.")
    if (s.sampled or s.packets) and not s.has_radio:
        model = "knowledge=sampled" if s.sampled else "traffic=packets"
        raise InputError(f"{model} needs a radio, which utility replaces. Give gains instead.")
    if s.spatial and (given := "".join(s.matrices)):
        raise InputError(
            f"medium=spatial needs the gain from every transmitter to every receiver, which {given} cannot "
            f"give. Leave out {given}, or use medium=shared."
        )
    if s.sampled and s.rate_rule != "fixed":
        raise InputError(
            "rate_rule=theorem-1 sets a radio's rate by its path gain, which under knowledge=sampled it does "
            "not know. Use rate_rule=fixed."
        )
    if s.packets and s.objective != "ee":
        raise InputError(
            f"traffic=packets has a utility of its own, so objective={s.objective} cannot apply. Leave "
            "objective out, and weigh energy with packet_price_j."
        )
    rate = s.arrival_probability
    if s.packets and s.burst_slots and (s.burst_slots < 1 or s.burst_slots * (1 - rate) < rate):
        raise InputError(
            f"burst_slots is {s.burst_slots:g}, but runs of arrivals must average at least 1 slot, and at "
            "least p / (1 - p) to reach an arrival_probability of p. Raise burst_slots, or set it to 0."
        )


def _checked(spec: Any, value: Any) -> Any:
    allowed = spec.metadata["allowed"]
    if spec.type is bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{spec.name} must be true or false, not {value!r}.")
        return bool(value)
    if spec.name in PLUGGABLE and is_plugin(value):
        known = isinstance(value, Plugin) and value.setting == spec.name
        return value if known else Plugin(spec.name, value)
    if spec.type is str or spec.name in PLUGGABLE:
        if not allowed:
            return str(value)
        if str(value).lower() not in allowed:
            raise unknown(spec.name, value, [*allowed, *["module:object"] * (spec.name in PLUGGABLE)])
        return str(value).lower()
    if spec.type is int:
        return whole_number(spec.name, value, *allowed)
    if spec.name == "target_rate" and isinstance(value, list | tuple | np.ndarray):
        return tuple(real_number(spec.name, rate, *allowed) for rate in value)
    return real_number(spec.name, value, *allowed)


def _checked_matrices(name: str, values: Any, users: int, channels: int) -> np.ndarray:
    real = isinstance(values, np.ndarray) and values.dtype.kind in "fiu"
    if not real or values.shape[1:] != (users, channels) or not len(values):
        units = ", units=..." * (name == "gains")
        raise InputError(
            f"{name} must be a real array of shape (snapshots, {users}, {channels}). "
            f"To take N and K from an array or a file, use make_scenario({name}=...{units})."
        )
    if name == "utility" and not (values.min() >= 0 and values.max() <= 1):
        raise InputError("utility must hold numbers from 0 to 1.")
    if not (np.isfinite(values).all() and values.min() >= 0):
        raise InputError("gains must be finite linear power gains, none below 0.")
    if values.flags.writeable or values.dtype != np.float64 or not values.flags.c_contiguous:
        values = np.array(values, np.float64, order="C")
        values.flags.writeable = False
    return values
