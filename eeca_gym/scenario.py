"""Everything that defines a simulation, as one frozen and validated dataclass."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.plugins import Plugin, is_plugin
from eeca_gym._internal.settings import check_fields, choice, per_user, setting
from eeca_gym.errors import InputError

if TYPE_CHECKING:
    from eeca_gym.model import Model

MATRICES = ("gains", "utility")  # settings that hold (snapshots, users, channels)
PLUGGABLE = ("fading", "reward")  # settings that also take the user's own function
BOTH_MATRICES = "gains and utility both give the channels. Leave one out, or set it to None."


def _choice_or_plugin(name: str, value: Any, *allowed: str) -> str | Plugin:
    if not is_plugin(value):
        return choice(name, value, *allowed, "module:object")
    return value if isinstance(value, Plugin) and value.setting == name else Plugin(name, value)


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """Every setting of a simulation, frozen and checked. Build one with `make_scenario`.

    `eeca-gym list --settings` describes each field. Units are SI unless the name says otherwise.
    """

    name: str = setting("ee-16", "the task whose tuned settings and weights bare policy names use")
    users: int = setting(16, "radio pairs, N", 1, 1e9)
    channels: int = setting(16, "channels, K", 1, 1e9)
    slots: int = setting(32, "slots in an episode", 1, 1e7)
    objective: str = setting("ee", "the utility matrix", "ee", "goodput", "gee")
    reward: str | Callable[..., Any] = setting(
        "individual",
        "what learners get",
        "individual",
        "team",
        "difference",
        "marginal",
        "gee",
        check=_choice_or_plugin,
    )
    actions: str = setting("multidiscrete", "the action space", "multidiscrete", "discrete", "box", "timers")
    backoff_levels: int = setting(16, "early backoff levels in the discrete action spaces", 1, 65536)

    min_distance_m: float = setting(50.0, "shortest link", 1, 1e6)
    max_distance_m: float = setting(500.0, "longest link", 1, 1e6)
    carrier_hz: float = setting(2e9, "carrier frequency", 1e3, 1e13)
    path_loss_exponent: float = setting(3.0, "path loss beyond 1 m", 0, 10)
    shadowing_db: float = setting(0.0, "log-normal spread, one draw per link", 0, 50)
    bandwidth_hz: float = setting(200e3, "channel width and spacing", 1, 1e12)
    noise_dbm_hz: float = setting(-174.0, "noise density", -300, 100)
    noise_figure_db: float = setting(0.0, "receiver noise figure", 0, 200)
    circuit_power_w: float | tuple[float, ...] = per_user(0.01, "spent in every slot", 1e-18, 1e6)
    max_power_w: float | tuple[float, ...] = per_user(1.0, "a link that needs more is in outage", 1e-18, 1e6)
    target_rate: float | tuple[float, ...] = per_user(8.0, "bit/s/Hz", 1e-6, 64)
    goodput_fraction: float = setting(0.9, "T/R under the goodput objective", 1e-6, 1 - 1e-12)
    rate_rule: str = setting("fixed", "theorem-1 lowers each target to its limit", "fixed", "theorem-1")
    rate_rule_m: float = setting(2.5, "the m of that limit", 1e-6, 1e6)

    fading: str | Callable[..., Any] = setting(
        "rayleigh", "small-scale fading", "rayleigh", "epa", "eva", "etu", check=_choice_or_plugin
    )
    drift: bool = setting(False, "whether channels change during an episode")
    speed_kmh: float = setting(3.0, "sets the Doppler shift under drift", 0, 1e5)
    slot_s: float = setting(1e-3, "slot length", 1e-9, 1e4)
    gains: np.ndarray | None = field(
        default=None, repr=False, metadata={"meaning": "measured gains, replacing geometry and fading"}
    )
    utility: np.ndarray | None = field(
        default=None, repr=False, metadata={"meaning": "utilities in [0, 1], replacing the whole radio"}
    )
    holdout: float = setting(0.0, "share of their snapshots, at the end, that only evaluation meets", 0, 1)

    minislots: int = setting(0, "backoff mini-slots, in which ties collide; 0 is the ideal medium", 0, 1e6)
    contention_fraction: float = setting(0.0, "share of a slot that carries no data", 0, 0.99)
    sensing_power_w: float = setting(0.0, "spent on sensing in every slot", 0, 1e6)
    miss_probability: float = setting(0.0, "a busy channel seems idle; per user, channel and slot", 0, 1)
    false_alarm_probability: float = setting(0.0, "a tone is imagined; per user, channel and slot", 0, 1)
    leave_probability: float = setting(0.0, "a present user leaves; per slot", 0, 1)
    join_probability: float = setting(0.1, "an absent user returns; per slot", 1e-9, 1)
    outside_start_probability: float = setting(0.0, "a primary user takes a channel; per slot", 0, 1)
    outside_stop_probability: float = setting(0.1, "it gives the channel back; per slot", 1e-9, 1)

    knowledge: str = setting("exact", "sampled gains are learned by winning a channel", "exact", "sampled")

    medium: str = setting("shared", "one collision domain, or links spread over an area", "shared", "spatial")
    area_m: float = setting(700.0, "side of the square that holds the transmitters", 0, 1e7)
    sensing_range_m: float = setting(250.0, "how far a tone is heard", 0, 1e8)

    traffic: str = setting("saturated", "data always, or packets with deadlines", "saturated", "packets")
    arrival_probability: float | tuple[float, ...] = per_user(0.25, "of a packet in a slot", 0, 1)
    burst_slots: float = setting(0.0, "mean length of a run of arrivals; 0 is independent arrivals", 0, 1e9)
    deadline_slots: int | tuple[int, ...] = per_user(8, "in which a packet can be sent", 1, 10_000)
    packet_price_j: float = setting(0.25e-3, "the energy that a delivered packet is worth", 1e-18, 1e6)

    def __post_init__(self) -> None:
        check_fields(self)
        for name, values in vars(self).items():
            if isinstance(values, tuple) and len(values) != self.users:
                raise InputError(
                    f"{name} has {len(values)} values for {self.users} users. "
                    "Give one number, or one for each user of an episode."
                )
        if self.gains is not None and self.utility is not None:
            raise InputError(BOTH_MATRICES)
        require_memory(self.network_bytes, f"A network of {self.users} users and {self.channels} channels")
        for name, values in self.matrices.items():
            object.__setattr__(self, name, _checked_matrices(name, values, self.users, self.channels))
        for component in self.model:
            component.check(self)

    @property
    def model(self) -> "Model":
        """The components that these settings pick."""
        from eeca_gym.model import model_of  # the components take a Scenario, so they come later

        return model_of(self)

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
        return "sampled" in self.model.names

    @property
    def spatial(self) -> bool:
        return "spatial" in self.model.names

    @property
    def packets(self) -> bool:
        return "packets" in self.model.names

    @property
    def is_assignment(self) -> bool:
        """Whether the best that any slot allows is to give each channel to one user."""
        return self.model.oracle.is_assignment

    @property
    def sensing_errors(self) -> bool:
        return self.miss_probability > 0 or self.false_alarm_probability > 0

    @property
    def changing(self) -> bool:
        """Whether the best assignment, as far as the radios know it, can change during an episode."""
        churn = self.leave_probability > 0 or self.outside_start_probability > 0
        return self.drift or churn or self.model.is_random

    @property
    def network_bytes(self) -> int:
        """An upper estimate of the memory that one network takes."""
        return self.users * sum(component.bytes_per_user(self) for component in self.model)

    def as_dict(self) -> dict[str, Any]:
        """The settings as JSON values. Matrices appear as their shape and checksum, and functions by name."""
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        values |= {name: list(each) for name, each in values.items() if isinstance(each, tuple)}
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
