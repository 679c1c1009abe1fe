"""Everything that defines a simulation, as one frozen and validated dataclass."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.matrices import AXES, checked_matrix, require_one_network
from eeca_gym._internal.own_settings import Configurable, OwnSettings, checked_values, take_apart
from eeca_gym._internal.plugins import Plugin, is_plugin
from eeca_gym._internal.settings import check_fields, choice, per_user, setting
from eeca_gym.errors import InputError
from eeca_gym.refusals import reasons_to_refuse

MATRICES = tuple(AXES)
CONFIGURABLE = ("objective", "rate_function")  # like an add-on, a function here may have settings of its own
# These settings also take the user's function.
PLUGGABLE = ("fading", "reward", "positions", "cross_gains", "path_loss", *CONFIGURABLE)
OF_A_NETWORK = ("positions", "cross_gains", "path_loss")  # any of these turns on the spatial medium
READING = ("units", "array", "axes", "columns", "missing", "repeats", "links")  # how to read the user's files
BOTH_MATRICES = "gains and utility both give the channels. Leave one out, or set it to None."


def _choice_or_plugin(name: str, value: Any, *allowed: str) -> str | Plugin:
    if not is_plugin(value):
        return choice(name, value, *allowed, "module:object")
    return value if isinstance(value, Plugin) and value.setting == name else Plugin(name, value)


def _function_or_none(name: str, value: Any) -> Any:
    if value is None or (isinstance(value, str) and value.lower() == "none"):
        return None
    if not isinstance(value, Plugin):
        raise InputError(f"{name} must be a function, or its name as module:object, not {value!r:.60}.")
    return value


def own_code_in(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Find the user's add-ons, objective and rate function among some settings.

    Returns:
        Those settings, in the form that a scenario keeps. And the values of the own settings of any code
        that came as an instance.
    """
    found: dict[str, Any] = {}
    values: dict[str, Any] = {}

    def code_of(kind: str, source: Any) -> Configurable:
        code, its_values = take_apart(kind, source)
        values.update(its_values)
        return code

    if "addons" in settings:
        found["addons"] = tuple(code_of("add-on", each) for each in listed_addons(settings["addons"]))
        names = [each.name for each in found["addons"] if each.importable]
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f"The add-on {name} is listed twice. List it once, and let it model both parts.")
    for name in CONFIGURABLE:
        if is_plugin(settings.get(name)):
            found[name] = code_of(name, settings[name])
    return found, values


def listed_addons(addons: Any) -> list[Any]:
    """Return the value of the setting `addons` as a list. It may be one add-on, or names with commas."""
    if isinstance(addons, str):
        return (
            [] if addons.lower() in ("", "none") else [name.strip() for name in addons.strip("[]").split(",")]
        )
    return [] if addons is None else list(addons) if isinstance(addons, list | tuple) else [addons]


def _is_named(name: str, value: Any) -> bool:
    return isinstance(value, Plugin) or (name == "hears" and isinstance(value, str))


def _own(meaning: str, *allowed: str) -> Any:
    """What the user may put in place of ours: an array, a function, or one of these names."""

    def check(name: str, value: Any, *allowed: str) -> Any:
        if name in PLUGGABLE and is_plugin(value):
            return _choice_or_plugin(name, value)
        is_name = allowed and value is not None and (isinstance(value, str) or name not in MATRICES)
        return choice(name, value, *allowed) if is_name else value

    return field(default=None, repr=False, metadata={"meaning": meaning, "allowed": allowed, "check": check})


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """Every setting of a simulation, frozen and checked. Build one with `make_scenario`.

    `eeca-gym list --settings` describes each field. Units are SI unless the name says otherwise.
    """

    name: str = setting("ee-16", "the task whose tuned settings and weights bare policy names use")
    users: int = setting(16, "radio pairs, N", 1, 1e9)
    channels: int = setting(16, "channels, K", 1, 1e9)
    slots: int = setting(32, "slots in an episode", 1, 1e7)
    objective: str | Callable[..., Any] = setting(
        "ee", "what utility measures", "ee", "goodput", "gee", "rate", check=_choice_or_plugin
    )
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
        "rayleigh", "small-scale fading", "rayleigh", "epa", "eva", "etu", "none", check=_choice_or_plugin
    )
    drift: bool = setting(False, "whether channels change during an episode")
    speed_kmh: float = setting(3.0, "sets the Doppler shift under drift", 0, 1e5)
    slot_s: float = setting(1e-3, "slot length", 1e-9, 1e4)
    gains: np.ndarray | None = _own("measured gains, replacing geometry and fading")
    utility: np.ndarray | None = _own("utilities in [0, 1], replacing the whole radio")
    holdout: float = setting(0.0, "share of your snapshots or links that only evaluation meets", 0, 1)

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
    user_ids: bool = setting(False, "whether each radio knows its own index")

    medium: str = setting("shared", "one collision domain, or links spread over an area", "shared", "spatial")
    area_m: float = setting(700.0, "side of the square that holds the transmitters", 0, 1e7)
    sensing_range_m: float = setting(250.0, "how far a tone is heard", 0, 1e8)
    positions: Any = _own("of each link's transmitter and receiver, in metres")
    cross_gains: Any = _own("the final gain from every transmitter to every receiver")
    path_loss: Any = _own("in place of the exponent", "tgax-residential", "tgax-enterprise", "itu-1411")
    hears: Any = _own("(listeners, senders), in place of the range", "all", "none")

    power: str = setting(
        "target", "just what meets the target rate, or the radio's choice", "target", "chosen"
    )
    power_levels: int = setting(15, "of a learner's power, 3 dB apart, up to the maximum", 2, 100)
    max_sinr_db: float = setting(30.0, "more SINR than this adds no rate", -50, 200)
    snr_gap_db: float = setting(0.0, "the rate is log2(1 + SINR / gap)", -50, 50)
    amplifier_efficiency: float = setting(1.0, "transmit power over what the amplifier draws", 1e-6, 1)

    traffic: str = setting("saturated", "data always, or packets with deadlines", "saturated", "packets")
    arrival_probability: float | tuple[float, ...] = per_user(0.25, "of a packet in a slot", 0, 1)
    burst_slots: float = setting(0.0, "mean length of a run of arrivals; 0 is independent arrivals", 0, 1e9)
    deadline_slots: int | tuple[int, ...] = per_user(
        8, "in which a packet can be sent, counting its first", 1, 10_000
    )
    packet_price_j: float = setting(0.25e-3, "the energy that a delivered packet is worth", 1e-18, 1e6)

    rate_function: Any = setting(
        None, "bit/s/Hz from the SINR, in place of Shannon's", check=_function_or_none
    )
    addons: Any = setting((), "add-ons of your own, as a list of module:object")
    own_settings: Any = setting(None, "the settings of your own code; give each by its own name instead")

    def __init_subclass__(cls) -> None:
        if "model" in vars(cls):
            raise InputError(
                "A subclass of Scenario cannot pick its own model. Write an eeca_gym.AddOn instead."
            )

    def __post_init__(self) -> None:
        self._take_own_code()
        check_fields(self)
        for name, entries in self.per_user_lists.items():
            if len(entries) != self.users:
                raise InputError(
                    f"{name} has {len(entries)} values for {self.users} users. "
                    "Give one number, or one for each user of an episode."
                )
        if self.gains is not None and self.utility is not None:
            raise InputError(BOTH_MATRICES)
        if any(getattr(self, name) is not None for name in OF_A_NETWORK):
            object.__setattr__(self, "medium", "spatial")
        for name, values in self.matrices.items():
            object.__setattr__(self, name, checked_matrix(name, values, self.users, self.channels))
        drawn = self.plugins.keys() & {"positions", "cross_gains"} or self.matrices.keys() == {"hears"}
        require_one_network(self.matrices, self.users, bool(drawn))
        for reason in reasons_to_refuse(self):
            raise InputError(reason)

    def _take_own_code(self) -> None:
        found, values = own_code_in(vars(self))
        vars(self).update(found)
        if not isinstance(self.own_settings, Mapping | None):
            raise InputError(
                f"own_settings must be a table of names and values, not {self.own_settings!r:.60}."
            )
        taken = (*(spec.name for spec in fields(self)), *READING)
        vars(self)["own_settings"] = checked_values(
            self.own_code, {**(self.own_settings or {}), **values}, taken
        )

    @cached_property
    def derived(self) -> dict[str, Any]:
        """A place where other parts of eeca-gym keep what they have worked out from these settings."""
        return {}

    @property
    def own_code(self) -> list[Configurable]:
        """The user's add-ons, objective and rate function, which may all have settings of their own."""
        functions = (getattr(self, name) for name in CONFIGURABLE)
        return [*self.addons, *(each for each in functions if isinstance(each, Configurable))]

    @property
    def per_user_lists(self) -> dict[str, tuple[Any, ...]]:
        """The settings that have a value for each user."""
        values = ((spec.name, getattr(self, spec.name)) for spec in fields(self) if spec.name != "addons")
        return {name: each for name, each in values if isinstance(each, tuple)}

    @property
    def has_radio(self) -> bool:
        """Whether there are gains, powers, bits and joules, and not utilities alone."""
        return self.utility is None

    @property
    def matrices(self) -> dict[str, np.ndarray]:
        """The user's arrays, if any, under their settings' names. Each begins with its snapshots."""
        given = ((name, getattr(self, name)) for name in MATRICES)
        return {name: each for name, each in given if not (each is None or _is_named(name, each))}

    @cached_property
    def labels(self) -> dict[str, Any]:
        """What the user's tables called their links and snapshots, by setting. It is not a setting itself.

        `make_scenario` fills it in, so that a table given later can still be joined to these by label.
        """
        return {}

    @property
    def plugins(self) -> dict[str, Plugin]:
        """The user's own functions, if any, under their settings' names."""
        return {name: value for name in PLUGGABLE if isinstance(value := getattr(self, name), Plugin)}

    @property
    def own_channels(self) -> str:
        """In words, what the user put in place of our channels, if anything."""
        if self.gains is not None or not self.has_radio:
            return "measured gains" if self.has_radio else "given utilities"
        given = f"{self.link_count} given links"
        if self.cross_gains is not None:
            return f"cross gains of {self.plugins.get('cross_gains', given)}"
        parts = {
            f"drawn at the positions of {self.plugins.get('positions', given)}": self.positions is not None,
            f"weakened by {self.path_loss}": self.path_loss is not None,
            f"faded by {self.fading}": "fading" in self.plugins,
        }
        return " and ".join(part for part, applies in parts.items() if applies)

    @property
    def own_models(self) -> str:
        """The user's add-ons and rate function, and the settings of all of the user's code, in words."""
        parts = [f"add-on {each}" for each in self.addons]
        parts += [f"rates of {self.rate_function}"] * (self.rate_function is not None)
        return ", ".join([*parts, *(f"{name}={value!s:.40}" for name, value in self.own_settings.items())])

    @cached_property
    def link_count(self) -> int:
        """How many links there are for an episode to take its users from."""
        return max((values.shape[1] for values in self.matrices.values()), default=self.users)

    @property
    def has_link_pool(self) -> bool:
        """Whether the links outnumber the users, so that an episode is a neighbourhood of them."""
        return self.link_count > self.users

    @cached_property
    def snapshots(self) -> int:
        """How many of them the evaluation episodes cycle through; 0 for generated channels."""
        count = max(map(len, self.matrices.values()), default=0)
        return max(round(self.holdout * count), 1) if self.holdout and not self.has_link_pool else count

    @cached_property
    def first_held_out(self) -> int:
        """Those before this snapshot are for training and validation; 0 if all are shared."""
        return max(map(len, self.matrices.values()), default=0) - self.snapshots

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
        """Whether the best that any slot allows is to give each channel to one user, at its target."""
        return not (self.spatial or self.packets or self.power == "chosen")

    @cached_property
    def sensing_errors(self) -> bool:
        return self.miss_probability > 0 or self.false_alarm_probability > 0

    @property
    def changing(self) -> bool:
        """Whether the best assignment, as far as the radios know it, can change during an episode."""
        churn = self.leave_probability > 0 or self.outside_start_probability > 0
        return self.drift or churn or self.sampled or self.packets

    def as_dict(self) -> dict[str, Any]:
        """The settings as JSON values. Matrices appear as their shape and checksum, and functions by name."""
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        values |= {name: list(each) for name, each in values.items() if isinstance(each, tuple)}
        for name, array in self.matrices.items():
            values[name] = {"shape": list(array.shape), "sha256": self._checksums[name]}
        values |= {"addons": [each.name for each in self.addons], "own_settings": self.own_settings.as_json()}
        return values | {name: plugin.name for name, plugin in self.plugins.items()}

    @cached_property
    def _checksums(self) -> dict[str, str]:
        return {name: hashlib.sha256(array.data).hexdigest() for name, array in self.matrices.items()}

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which names classes that may move."""
        return {spec.name: getattr(self, spec.name) for spec in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickled scenario. Settings that its release did not have take their defaults."""
        vars(self).update({"own_settings": OwnSettings()} | state)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scenario)
            and self.as_dict() == other.as_dict()
            and self.plugins == other.plugins
            and self.addons == other.addons
        )

    def __hash__(self) -> int:
        return hash(repr(self.as_dict()))
