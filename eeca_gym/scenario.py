"""The class `Scenario`, which holds every setting of a simulation and checks them when it is built.

A scenario is plain data, and knows nothing of the simulation. `simulation/model.py` picks the model's
components from it, and `readers/scenarios.py` builds one from a task's name, files and changed settings.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.matrices import (
    AXES,
    NODE_AXES,
    TRACE_AXES,
    checked_harvest,
    checked_matrix,
    checked_node_positions,
    checked_outside,
    require_one_network,
)
from eeca_gym._internal.mixes import checked_legacy, users_in
from eeca_gym._internal.own_settings import Configurable, OwnSettings, checked_values, split_code_and_values
from eeca_gym._internal.plugins import Plugin, is_plugin
from eeca_gym._internal.settings import check_fields, choice, is_none, per_channel, per_user, setting
from eeca_gym.errors import InputError, real_number
from eeca_gym.refusals import reasons_to_refuse

# These settings take an array that describes the network.
MATRICES = tuple(AXES)
# These are all the settings that take an array. A trace has a row for each slot.
ARRAYS = (*MATRICES, *NODE_AXES, *TRACE_AXES)
# These settings take a function that, like an add-on, may have settings of its own.
CONFIGURABLE = ("objective", "rate_function")
# These settings take a function of the user's, which is kept as a `Plugin`.
PLUGGABLE = ("fading", "reward", "positions", "cross_gains", "path_loss", *TRACE_AXES, *CONFIGURABLE)
# These settings describe the user's own network, so any of them turns on the spatial medium.
OF_A_NETWORK = ("positions", "cross_gains", "path_loss")
# These options say how to read the user's files. They are not fields of a scenario.
READING = ("units", "array", "axes", "columns", "missing", "repeats", "links")
# A user's add-on may have declared one of these names before eeca-gym used it. The add-on then keeps the
# name.
YIELDING_SETTINGS = (
    *("user_weights", "fairness_alpha"),
    *("battery_j", "initial_charge", "harvest_w", "harvest_probability", "harvest"),
    *("carrier_sense", "feedback", "min_users", "keep_user_0", "legacy", "outside"),
    *("link_nodes", "link_present", "node_positions", "half_duplex", "node_power_w", "cca_dbm", "snapshot_s"),
)
# These settings take one value for all channels, or a list with a value for each.
_PER_CHANNEL = ("outside_start_probability", "outside_stop_probability")
BOTH_MATRICES = "gains and utility both give the channels. Leave one out, or set it to None."


def _choice_or_plugin(name: str, value: Any, *allowed: str) -> str | Plugin:
    """Check a setting that is either one of the allowed names or a function of the user's."""
    if not is_plugin(value):
        return choice(name, value, *allowed, "module:object")
    return value if isinstance(value, Plugin) and value.setting == name else Plugin(name, value)


def _function_or_none(name: str, value: Any) -> Any:
    if is_none(value):
        return None
    if not isinstance(value, Plugin):
        raise InputError(f"{name} must be a function, or its name as module:object, not {value!r:.60}.")
    return value


def _weights_or_none(name: str, value: Any, *allowed: float) -> tuple[float, ...] | None:
    if is_none(value):
        return None
    weights = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(weights, list | tuple):
        raise InputError(
            f"{name} must be a list with a weight for each user, as in [2, 1], not {value!r:.60}."
        )
    return tuple(real_number(name, weight, *allowed) for weight in weights)


def own_code_in(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Find the user's add-ons, objective and rate function among some settings.

    Returns:
        Two dicts. The first has the settings that hold such code, in the form that a scenario keeps. The
        second has the values of the code's own settings, for code that was given as an instance.
    """
    code_settings: dict[str, Any] = {}
    instance_values: dict[str, Any] = {}

    def code_of(kind: str, source: Any) -> Configurable:
        code, values = split_code_and_values(kind, source)
        instance_values.update(values)
        return code

    if "addons" in settings:
        addons = tuple(code_of("add-on", source) for source in listed_addons(settings["addons"]))
        code_settings["addons"] = addons
        names = [addon.name for addon in addons if addon.importable]
        for name in names:
            if names.count(name) > 1:
                raise InputError(
                    f"The add-on {name} is listed twice. List it once, and let that one add-on model both "
                    "effects."
                )
    for name in CONFIGURABLE:
        if is_plugin(settings.get(name)):
            code_settings[name] = code_of(name, settings[name])
    return code_settings, instance_values


def listed_addons(addons: Any) -> list[Any]:
    """Return the value of the setting `addons` as a list.

    The value may be None, one add-on, a list of add-ons, or their names in one text with commas between.
    """
    if addons is None:
        return []
    if isinstance(addons, str):
        if addons.lower() in ("", "none"):
            return []
        return [name.strip() for name in addons.strip("[]").split(",")]
    return list(addons) if isinstance(addons, list | tuple) else [addons]


def _is_array(name: str, value: Any) -> bool:
    """Return whether a setting in `ARRAYS` holds an array, and not None, a function or a name."""
    is_name = name == "hears" and isinstance(value, str)
    return not (value is None or is_name or isinstance(value, Plugin))


def _user_input(meaning: str, *allowed: str) -> Any:
    """Declare a setting that is None unless the user gives an array, a function or an allowed name."""

    def check(name: str, value: Any, *allowed: str) -> Any:
        if name in PLUGGABLE and is_plugin(value):
            return _choice_or_plugin(name, value)
        if name in TRACE_AXES and is_none(value):
            return None
        is_name = allowed and value is not None and (isinstance(value, str) or name not in MATRICES)
        return choice(name, value, *allowed) if is_name else value

    return field(default=None, repr=False, metadata={"meaning": meaning, "allowed": allowed, "check": check})


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """Every setting of a simulation, frozen and checked.

    Build a scenario with `make_scenario`, which starts from a task and can read files. Each setting is an
    attribute, as in `scenario.users`. The command `eeca-gym list --settings` prints every setting with its
    default and its meaning. Units are SI unless the setting's name says otherwise.

    Raises:
        InputError: If a value is out of its range, or if the settings have no meaning together.
    """

    # The size of the problem, and what the users want.
    name: str = setting("ee-16", "The task whose tuned settings and trained weights the named policies use.")
    users: int = setting(16, "The number N of users. A user is a transmitter and its receiver.", 1, 1e9)
    channels: int = setting(16, "The number K of channels.", 1, 1e9)
    slots: int = setting(32, "The number T of slots, or steps, in an episode.", 1, 1e7)
    objective: str | Callable[..., Any] = setting(
        "ee",
        "What a user's utility measures, and so what the score counts.",
        "ee",
        "goodput",
        "gee",
        "rate",
        "age",
        check=_choice_or_plugin,
    )
    user_weights: tuple[float, ...] | None = setting(
        None,
        "A list with a positive weight for each user, which says how much that user counts in the score.",
        1e-9,
        1e9,
        check=_weights_or_none,
    )
    fairness_alpha: float = setting(
        0.0,
        "How strongly the score favours equal shares. 0 adds up the users' utilities, 1 is proportional "
        "fairness, and large values count only the worst user.",
        0,
        100,
    )
    reward: str | Callable[..., Any] = setting(
        "individual",
        "The reward that learners get. It does not change the score.",
        "individual",
        "team",
        "difference",
        "marginal",
        "gee",
        check=_choice_or_plugin,
    )
    actions: str = setting(
        "multidiscrete", "The kind of action space.", "multidiscrete", "discrete", "box", "timers"
    )
    backoff_levels: int = setting(
        16, "The number of backoff levels below 1 in the discrete action spaces.", 1, 65536
    )

    # The radios and their links.
    min_distance_m: float = setting(50.0, "The shortest distance from a transmitter to its receiver.", 1, 1e6)
    max_distance_m: float = setting(500.0, "The longest distance from a transmitter to its receiver.", 1, 1e6)
    carrier_hz: float = setting(2e9, "The carrier frequency.", 1e3, 1e13)
    path_loss_exponent: float = setting(
        3.0, "Beyond 1 m, the gain falls with the distance raised to this power.", 0, 10
    )
    shadowing_db: float = setting(
        0.0, "The standard deviation of the log-normal shadowing, which is drawn once for each link.", 0, 50
    )
    bandwidth_hz: float = setting(
        200e3, "The width of a channel, which is also the spacing between channels.", 1, 1e12
    )
    noise_dbm_hz: float = setting(-174.0, "The power density of the thermal noise.", -300, 100)
    noise_figure_db: float = setting(0.0, "The noise that a receiver adds to the thermal noise.", 0, 200)
    circuit_power_w: float | tuple[float, ...] = per_user(
        0.01, "The power that a radio spends in every slot in which it is awake.", 1e-18, 1e6
    )
    max_power_w: float | tuple[float, ...] = per_user(
        1.0, "The highest transmit power. A link that needs more is in outage.", 1e-18, 1e6
    )
    target_rate: float | tuple[float, ...] = per_user(
        8.0,
        "The rate R at which a link sends, in bit/s/Hz. With chosen power, one packet needs it.",
        1e-6,
        64,
    )
    goodput_fraction: float = setting(
        0.9, "The share of the sent bits that must arrive under the goodput objective.", 1e-6, 1 - 1e-12
    )
    rate_rule: str = setting(
        "fixed",
        "Whether each user keeps its target, or lowers it to the limit in the paper's Theorem 1.",
        "fixed",
        "theorem-1",
    )
    rate_rule_m: float = setting(2.5, "The constant m in the limit of Theorem 1.", 1e-6, 1e6)

    # The channel gains.
    fading: str | Callable[..., Any] = setting(
        "rayleigh",
        "The model of small-scale fading.",
        "rayleigh",
        "epa",
        "eva",
        "etu",
        "none",
        check=_choice_or_plugin,
    )
    drift: bool = setting(False, "Whether the gains change during an episode.")
    speed_kmh: float = setting(3.0, "The speed that sets how fast the gains change under drift.", 0, 1e5)
    slot_s: float = setting(1e-3, "The length of a slot.", 1e-9, 1e4)
    gains: np.ndarray | None = _user_input(
        "Your measured gains, as (snapshots, users, channels). They replace the path loss and the fading."
    )
    utility: np.ndarray | None = _user_input(
        "Your utilities from 0 to 1, as (snapshots, users, channels). They replace the whole radio model."
    )
    snapshot_s: float | None = setting(
        None,
        "The time between two of your snapshots. If this is set, each episode starts at a random time, and "
        "positions are interpolated. A table of moving nodes sets it.",
        1e-9,
        1e9,
    )
    holdout: float = setting(
        0.0, "The share of your snapshots or links that is kept for evaluation, and not trained on.", 0, 1
    )

    # The impairments, which are all off by default.
    minislots: int = setting(
        0,
        "The number of mini-slots that backoffs are rounded to. Users that start in the same one collide. "
        "0 gives the ideal medium, which has no such collisions.",
        0,
        1e6,
    )
    contention_fraction: float = setting(
        0.0, "The share of a slot that contention takes, and that carries no data.", 0, 0.99
    )
    sensing_power_w: float = setting(
        0.0, "The power that a radio spends on carrier sensing in every slot in which it is awake.", 0, 1e6
    )
    miss_probability: float = setting(
        0.0, "The probability that a user hears a busy channel as idle, for each channel and slot.", 0, 1
    )
    false_alarm_probability: float = setting(
        0.0, "The probability that a user hears a tone that nobody sent, for each channel and slot.", 0, 1
    )
    leave_probability: float = setting(0.0, "The probability that a present user leaves in a slot.", 0, 1)
    join_probability: float = setting(0.1, "The probability that an absent user returns in a slot.", 1e-9, 1)
    outside_start_probability: float | tuple[float, ...] = per_channel(
        0.0, "The probability that a primary user, from outside the network, takes a channel in a slot.", 0, 1
    )
    outside_stop_probability: float | tuple[float, ...] = per_channel(
        0.1, "The probability that a primary user gives its channel back in a slot.", 1e-9, 1
    )
    outside: Any = _user_input(
        "Your trace of the channels that primary users or jammers hold, as (slots, channels)."
    )

    # How the radios reach the medium, and with whom they share it.
    carrier_sense: bool = setting(
        True, "Whether a radio listens before it sends. If not, it sends at once, as in slotted ALOHA."
    )
    feedback: str = setting(
        "all",
        "Whether a radio hears all channels, hears one channel, or learns only whether its data arrived.",
        "all",
        "channel",
        "ack",
    )
    min_users: int | None = setting(
        None,
        "If this is set, each episode has a random number of radios from this up to users. The radios are "
        "not told the number.",
        1,
        1e9,
    )
    keep_user_0: bool = setting(
        False,
        "Whether min_users never leaves user 0 out. User-v0 turns this on, and so does the argument others.",
    )
    legacy: str | tuple[str, ...] | None = setting(
        None,
        "The fixed policies of the last users, as a mix such as 1*tdma+2*aloha:p=0.1. From a list of mixes, "
        "each episode draws one.",
        check=checked_legacy,
    )

    # What a radio knows.
    knowledge: str = setting(
        "exact",
        "Whether a radio knows its gains, or must estimate them from the slots that it wins.",
        "exact",
        "sampled",
    )
    user_ids: bool = setting(False, "Whether each radio knows its own index.")

    # Where the radios are.
    medium: str = setting(
        "shared",
        "Whether all users hear each other, or are spread over an area and can reuse a channel.",
        "shared",
        "spatial",
    )
    area_m: float = setting(700.0, "The side of the square that holds the transmitters.", 0, 1e7)
    sensing_range_m: float = setting(250.0, "The distance within which a transmitter hears another.", 0, 1e8)
    cca_dbm: float | None = setting(
        None,
        "The threshold of clear channel assessment, in place of sensing_range_m. A transmitter hears another "
        "whose maximum power reaches it at this level.",
        -300,
        100,
    )
    positions: Any = _user_input("The positions of your nodes, or of each link's two ends, in metres.")
    cross_gains: Any = _user_input(
        "The gain from every transmitter to every receiver, including path loss and fading."
    )
    path_loss: Any = _user_input(
        "A model of path loss, in place of path_loss_exponent.",
        "tgax-residential",
        "tgax-enterprise",
        "itu-1411",
    )
    hears: Any = _user_input(
        "Who hears whom, as (listeners, senders), in place of sensing_range_m. One collision domain takes "
        "only all or none.",
        "all",
        "none",
    )

    # Nodes, which are devices that may serve several links.
    link_nodes: Any = _user_input(
        "The numbers of the nodes at each link's transmitter and receiver, as (links, 2). A table of nodes "
        "sets it."
    )
    link_present: Any = _user_input(
        "Whether each link is in the network, as (snapshots, links). A table of moving nodes sets it."
    )
    node_positions: Any = _user_input(
        "Where each node is, as (snapshots, nodes, 2 or 3), with NaN while it is absent. A table of moving "
        "nodes sets it if their nearest partners change."
    )
    half_duplex: bool = setting(True, "Whether a named node receives nothing in a slot in which it sends.")
    node_power_w: float | None = setting(
        None, "The highest total power of the links that share a transmitter.", 1e-18, 1e6
    )

    # Chosen power.
    power: str = setting(
        "target",
        "Whether a radio uses just the power that its target rate needs, or chooses its power.",
        "target",
        "chosen",
    )
    power_levels: int = setting(
        15,
        "The number of powers that a learner chooses from. They are 3 dB apart, up to the maximum.",
        2,
        100,
    )
    max_sinr_db: float = setting(30.0, "With chosen power, an SINR above this adds no rate.", -50, 200)
    snr_gap_db: float = setting(
        0.0, "With chosen power, the rate is log2(1 + SINR / gap), where gap is this as a ratio.", -50, 50
    )
    amplifier_efficiency: float = setting(
        1.0, "With chosen power, the transmit power divided by the power that the amplifier draws.", 1e-6, 1
    )

    # Traffic.
    traffic: str = setting(
        "saturated",
        "Whether a user always has data, or gets packets that have deadlines.",
        "saturated",
        "packets",
    )
    arrival_probability: float | tuple[float, ...] = per_user(
        0.25, "The probability that a user gets a packet in a slot.", 0, 1
    )
    burst_slots: float = setting(
        0.0, "The mean number of slots in a run of arrivals. 0 makes the arrivals independent.", 0, 1e9
    )
    deadline_slots: int | tuple[int, ...] = per_user(
        8, "The number of slots in which a packet can be sent, counting the slot of its arrival.", 1, 10_000
    )
    packet_price_j: float = setting(0.25e-3, "The energy that a delivered packet is worth.", 1e-18, 1e6)

    # Batteries.
    battery_j: float | tuple[float, ...] | None = per_user(
        None, "The capacity of a radio's battery. Without this setting, energy never runs out.", 1e-18, 1e12
    )
    initial_charge: float | tuple[float, ...] = per_user(
        1.0, "The share of the battery that is full at the start of an episode.", 0, 1
    )
    harvest_w: float | tuple[float, ...] = per_user(0.0, "The mean power that a radio harvests.", 0, 1e12)
    harvest_probability: float | tuple[float, ...] = per_user(
        1.0,
        "The probability that harvested energy arrives in a slot. It arrives in equal lumps, whose mean is "
        "harvest_w.",
        1e-9,
        1,
    )
    harvest: Any = _user_input(
        "Your trace of harvested watts, as (slots, users), in place of harvest_w and harvest_probability."
    )

    # The user's own models.
    rate_function: Any = setting(
        None,
        "Your function from the SINR to the rate in bit/s/Hz, in place of Shannon's formula.",
        check=_function_or_none,
    )
    addons: Any = setting((), "Your add-ons, as a list of module:object.")
    own_settings: Any = setting(
        None, "The values of the settings that your own code declares. Set each one by its own name."
    )

    def __init_subclass__(cls) -> None:
        if "model" in vars(cls):
            raise InputError(
                "A subclass of Scenario cannot pick its own model. Write an eeca_gym.AddOn instead."
            )

    def __post_init__(self) -> None:
        self._check_own_code()
        check_fields(self)
        for name, entries in self.per_user_lists.items():
            if len(entries) != self.users:
                raise InputError(
                    f"{name} has {len(entries)} values for {self.users} users. "
                    "Give one number, or one for each user of an episode."
                )
        for name in _PER_CHANNEL:
            entries = getattr(self, name)
            if isinstance(entries, tuple) and len(entries) != self.channels:
                raise InputError(
                    f"{name} has {len(entries)} values for {self.channels} channels. "
                    "Give one number, or one for each channel."
                )
        if self.gains is not None and self.utility is not None:
            raise InputError(BOTH_MATRICES)
        if any(getattr(self, name) is not None for name in OF_A_NETWORK):
            object.__setattr__(self, "medium", "spatial")
        for name, values in self.matrices.items():
            object.__setattr__(self, name, checked_matrix(name, values, self.users, self.channels))
        if self.node_positions is not None:
            object.__setattr__(
                self, "node_positions", checked_node_positions(self.node_positions, self.matrices)
            )
        if _is_array("harvest", self.harvest):
            object.__setattr__(self, "harvest", checked_harvest(self.harvest, self.slots, self.users))
        if _is_array("outside", self.outside):
            object.__setattr__(self, "outside", checked_outside(self.outside, self.slots, self.channels))
        drawn_by_a_function = bool(self.plugins.keys() & {"positions", "cross_gains"})
        network_is_drawn = drawn_by_a_function or not self.matrices.keys() & {"positions", "cross_gains"}
        require_one_network(self.matrices, self.users, network_is_drawn)
        if reason := next(reasons_to_refuse(self), None):
            raise InputError(reason)

    def _check_own_code(self) -> None:
        """Wrap the user's add-ons and functions, and check the values of their own settings."""
        code_settings, instance_values = own_code_in(vars(self))
        vars(self).update(code_settings)
        if not isinstance(self.own_settings, Mapping | None):
            raise InputError(
                f"own_settings must be a table of names and values, not {self.own_settings!r:.60}."
            )
        reserved_names = {*(spec.name for spec in fields(self)), *READING} - {*YIELDING_SETTINGS}
        values = {**(self.own_settings or {}), **instance_values}
        vars(self)["own_settings"] = checked_values(self.own_code, values, reserved_names)

    @cached_property
    def derived(self) -> dict[str, Any]:
        """A place where other parts of eeca-gym keep what they have worked out from these settings."""
        return {}

    @property
    def own_code(self) -> list[Configurable]:
        """The user's add-ons, objective and rate function, which may all have settings of their own."""
        functions = (getattr(self, name) for name in CONFIGURABLE)
        return [*self.addons, *(function for function in functions if isinstance(function, Configurable))]

    @property
    def per_user_lists(self) -> dict[str, tuple[Any, ...]]:
        """The settings that were given as a list with a value for each user, by name."""
        other_lists = "addons", "legacy", *_PER_CHANNEL
        values = ((spec.name, getattr(self, spec.name)) for spec in fields(self))
        return {name: value for name, value in values if isinstance(value, tuple) and name not in other_lists}

    @property
    def legacy_mixes(self) -> tuple[str, ...]:
        """The mixes of policies in the setting `legacy`. There are none without legacy radios."""
        return (self.legacy,) if isinstance(self.legacy, str) else self.legacy or ()

    @cached_property
    def newcomers(self) -> int:
        """The number of users that are not legacy radios. They are the first users, and are the agents."""
        return self.users - sum(map(users_in, self.legacy_mixes[:1]))

    @property
    def has_radio(self) -> bool:
        """Whether the scenario has gains, powers, bits and joules. With given utilities it has none."""
        return self.utility is None

    @property
    def matrices(self) -> dict[str, np.ndarray]:
        """The user's arrays, if any, under their settings' names. The first axis of each is the snapshots."""
        return {name: values for name, values in self.arrays.items() if name in MATRICES}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The `matrices`, and also any of the user's traces with a row for each slot."""
        given = ((name, getattr(self, name)) for name in ARRAYS)
        return {name: value for name, value in given if _is_array(name, value)}

    @cached_property
    def labels(self) -> dict[str, Any]:
        """The names that the user's tables gave their links and snapshots, for each setting.

        The labels are not a setting. `make_scenario` fills them in, so that a table that is given later can
        still be matched to the earlier ones by label.
        """
        return {}

    @property
    def plugins(self) -> dict[str, Plugin]:
        """The user's own functions, if any, under their settings' names."""
        return {name: value for name in PLUGGABLE if isinstance(value := getattr(self, name), Plugin)}

    @property
    def own_channels(self) -> str:
        """A description of the data or functions that replace the built-in channels, or an empty text."""
        if not self.has_radio:
            return "given utilities"
        if self.gains is not None:
            return "measured gains"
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
        """A description of the user's add-ons and rate function, and of the settings of the user's code."""
        parts = [f"add-on {addon}" for addon in self.addons]
        if self.rate_function is not None:
            parts.append(f"rates of {self.rate_function}")
        parts += [f"{name}={value!s:.40}" for name, value in self.own_settings.items()]
        return ", ".join(parts)

    @cached_property
    def link_count(self) -> int:
        """The number of links that an episode can take its users from. The user's data may have many."""
        return max((values.shape[1] for values in self.matrices.values()), default=self.users)

    @property
    def has_link_pool(self) -> bool:
        """Whether the links outnumber the users, so that each episode plays a group of nearby links."""
        return self.link_count > self.users

    @cached_property
    def snapshots(self) -> int:
        """The number of the user's snapshots that evaluation cycles through, or 0 if there are none."""
        count = max(map(len, self.matrices.values()), default=0)
        if self.holdout and not self.has_link_pool:  # a pool holds out links instead
            return max(round(self.holdout * count), 1)
        return count

    @cached_property
    def first_held_out(self) -> int:
        """The index of the first snapshot that is kept for evaluation, or 0 if every split plays them all."""
        return max(map(len, self.matrices.values()), default=0) - self.snapshots

    def snapshots_of(self, split: str) -> range:
        """Return the indices of the snapshots that a split plays.

        Args:
            split: "train", "validation" or "test".

        Returns:
            The indices, which are those of all snapshots unless `holdout` keeps some for "test".
        """
        if split == "test" or not self.first_held_out:
            return range(self.first_held_out, self.first_held_out + self.snapshots)
        return range(self.first_held_out)

    @cached_property
    def starts_at_random_times(self) -> bool:
        """Whether episodes start at random times of the user's data, and not at its snapshots in turn."""
        return self.snapshot_s is not None and self.first_held_out + self.snapshots > 1

    @cached_property
    def has_two_way_nodes(self) -> bool:
        """Whether some named node sends on one link and receives on another."""
        return self.link_nodes is not None and bool(np.isin(*self.link_nodes.T).any())

    @property
    def sampled(self) -> bool:
        """Whether the radios must estimate their gains from samples."""
        return self.knowledge == "sampled"

    @property
    def spatial(self) -> bool:
        """Whether the links are spread over an area, and can reuse a channel."""
        return self.medium == "spatial"

    @property
    def packets(self) -> bool:
        """Whether the users send packets that have deadlines."""
        return self.traffic == "packets"

    @property
    def is_assignment(self) -> bool:
        """Whether the optimum of every slot is a one-to-one assignment of users to channels."""
        spans_slots = self.battery_j is not None or self.fairness_alpha > 0 or self.objective == "age"
        return not (self.spatial or self.packets or self.power == "chosen" or spans_slots)

    @cached_property
    def sensing_errors(self) -> bool:
        """Whether a radio can miss a tone, or hear one that nobody sent."""
        return self.miss_probability > 0 or self.false_alarm_probability > 0

    @cached_property
    def changing(self) -> bool:
        """Whether the best assignment, as far as the radios know it, can change during an episode."""
        primary_users = bool(np.any(self.outside_start_probability)) or self.outside is not None
        return self.drift or self.leave_probability > 0 or primary_users or self.sampled or self.packets

    def as_dict(self) -> dict[str, Any]:
        """Return every setting in a form that JSON can store.

        Returns:
            A dict from each setting's name to its value. An array appears as its shape and its SHA-256
            checksum, and a function or an add-on as its name.
        """
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        values |= {name: list(value) for name, value in values.items() if isinstance(value, tuple)}
        for name, array in self.arrays.items():
            values[name] = {"shape": list(array.shape), "sha256": self._checksums[name]}
        values |= {
            "addons": [addon.name for addon in self.addons],
            "own_settings": self.own_settings.as_json(),
        }
        return values | {name: plugin.name for name, plugin in self.plugins.items()}

    @cached_property
    def _checksums(self) -> dict[str, str]:
        return {name: hashlib.sha256(array.data).hexdigest() for name, array in self.arrays.items()}

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the settings. The cached values refer to classes that a later release may move."""
        return {spec.name: getattr(self, spec.name) for spec in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickled scenario. A setting that was added since it was pickled takes its default."""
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
