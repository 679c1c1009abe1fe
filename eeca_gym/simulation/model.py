"""`Model`, the set of components and add-ons that a scenario's settings ask for.

A `Scenario` is plain data. `model_of` reads it, and picks one component for each of these questions:

- The topology: where are the radios, and who hears whom?
- The channel: what is the gain of each path from a transmitter to a receiver?
- The CSI (channel state information): what does a radio know of its own gains?
- The traffic: what does a user have to send?
- The MAC (medium access control): who sends, and what could each radio hear?
- The feedback: how much of that does a radio learn?
- The link: what power does a sender spend, and what rate does it get?
- The receiver: what does a radio measure of its own link?
- The objective: what is a slot worth to each user?
- The welfare: how are the users weighed against each other in the value of an episode?

It also lists the add-ons, and works out the model's traits, which tell oracles and policies whether they can
be used. The rest of the simulation calls the components without asking which ones they are. So a new
component or built-in add-on is connected to the simulation in this file. `network.py` explains how the
components work together in a slot.

In the names below, "own" marks code that a researcher has given as a setting, in place of a built-in model.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.arrays import largest
from eeca_gym._internal.settings import unless, warn_unused
from eeca_gym.errors import InputError, warn
from eeca_gym.scenario import OF_A_NETWORK, Scenario
from eeca_gym.simulation import channel as channels
from eeca_gym.simulation.addons.battery import (
    HARVEST_STREAM,
    Battery,
    unused_battery_settings,
    warn_about_battery,
)
from eeca_gym.simulation.addons.disturbances import Churn, PrimaryUsers, RandomUserCount, TracedPrimaryUsers
from eeca_gym.simulation.addons.nodes import HalfDuplex, NodePower, warn_about_node_power
from eeca_gym.simulation.addons.running import AddOnKind, built_in, from_user
from eeca_gym.simulation.addons.user_ids import UserIds
from eeca_gym.simulation.addons.user_weights import UserWeights
from eeca_gym.simulation.csi import ExactCSI, SampledCSI
from eeca_gym.simulation.feedback import AckFeedback, ChannelFeedback, FullFeedback
from eeca_gym.simulation.layout import Layout
from eeca_gym.simulation.link.chosen_power import ChosenPower
from eeca_gym.simulation.link.rate_curves import OwnRateCurve, Shannon
from eeca_gym.simulation.link.target_rate import Goodput, Link, NoRadio, TargetRate
from eeca_gym.simulation.link.transmission import Interference, Transmission, WithoutRadio
from eeca_gym.simulation.link.whole_packets import WholePackets
from eeca_gym.simulation.mac.blind import BlindAccess, HiddenBlindAccess, LocalBlindAccess
from eeca_gym.simulation.mac.contention import (
    CarrierSense,
    HiddenCarrierSense,
    LocalCarrierSense,
    MediumAccess,
)
from eeca_gym.simulation.objective.at_chosen_power import LinkEfficiency, NetworkEfficiency, Rate
from eeca_gym.simulation.objective.at_target_rate import (
    DeliveredUpdates,
    Deliveries,
    Efficiency,
    GivenUpdates,
    GivenUtility,
    PowerSaving,
    PricedPackets,
)
from eeca_gym.simulation.objective.in_packets import (
    CountedPackets,
    CountedUpdates,
    NetworkEfficiencyInPackets,
    OwnInPackets,
    PricedBatches,
)
from eeca_gym.simulation.objective.own import OwnAtChosenPower, OwnAtTargetRate
from eeca_gym.simulation.receiver import InterferenceReceiver, RateReceiver, Receiver
from eeca_gym.simulation.splits import districts
from eeca_gym.simulation.topology import GivenPositions, OwnPositions, Plane, Topology
from eeca_gym.simulation.traffic import Packets, Saturated, Updates
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.welfare import AgeOfInformation, AlphaFairness, TotalUtility, relative_weights

# Changing one of these settings changes what an observation, an action or the state consists of.
SETTINGS_OF_THE_LAYOUT = ("medium", "knowledge", "power", "traffic", "user_ids", "carrier_sense")
# A custom function for positions, cross gains or path loss may read these settings from the scenario. They
# can then have an effect even though no component uses them.
_SETTINGS_FOR_NETWORK_FUNCTIONS = (
    "area_m",
    "min_distance_m",
    "max_distance_m",
    "carrier_hz",
    "path_loss_exponent",
    "shadowing_db",
    "speed_kmh",
)
_BATCH_BYTES = 24e6  # A batch of this size is small enough to stay in the processor's cache.


@dataclass(frozen=True)
class Model:
    """One component of each kind, any number of add-ons, and the traits that follow from them.

    The link and the objective keep no state, so the model holds them as objects. It holds the other
    components as classes, because each batch of episodes needs objects of its own for their state.
    """

    scenario: Scenario
    topology: type[Topology]
    channel: type[channels.Channel]
    csi: type[ExactCSI]
    mac: type[MediumAccess]
    feedback: type[FullFeedback]
    link: Any
    receiver: type[Receiver]
    objective: Any
    traffic: type[Saturated]
    welfare: type[TotalUtility]
    addons: tuple[AddOnKind, ...]
    traits: frozenset[Trait]

    @cached_property
    def components(self) -> tuple[Any, ...]:
        """The components, in the order of their features in an observation and their parts in an action."""
        return (
            self.topology,
            self.channel,
            self.csi,
            self.mac,
            self.feedback,
            self.link,
            self.receiver,
            self.traffic,
            self.objective,
            self.welfare,
        )

    @cached_property
    def layout(self) -> Layout:
        """The names of an observation's features: the basic ones, then those of components and add-ons."""
        channel_features, user_features = Layout()
        for source in (*self.components, *self.addons):
            channel_features += source.rows
            user_features += source.own
        return Layout(channel_features, user_features)

    @cached_property
    def action_parts(self) -> dict[str, int]:
        """The names of the parts of an action, each with its number of values in a discrete space."""
        sizes: dict[str, int] = {}
        for component in self.components:
            sizes |= component.action_parts(self.scenario)
        return sizes

    @cached_property
    def network_bytes(self) -> int:
        """An upper estimate of the memory that one network takes, in bytes."""
        scenario = self.scenario
        bytes_per_user = sum(component.bytes_per_user(scenario) for component in self.components)
        # The channel needs as much memory for a path to another user's receiver as for a user's own path.
        cross_path_bytes = self.topology.cross_paths_per_user(scenario) * self.channel.bytes_per_user(
            scenario
        )
        return scenario.users * (bytes_per_user + cross_path_bytes)

    @property
    def default_batch_size(self) -> int:
        """How many networks are simulated at once, unless the caller chooses a number."""
        return max(int(_BATCH_BYTES // self.network_bytes), 1)

    @property
    def components_in_state_order(self) -> tuple[Any, ...]:
        """The components in the order of their parts in the global state, where the CSI comes first."""
        others = [component for component in self.components if component is not self.csi]
        return self.csi, *others

    def sources_of_chance(self) -> list[str]:
        """Name the random things that may differ between two episodes on the same snapshot of the gains."""
        sources = []
        for component in self.components:
            sources += component.sources_of_chance(self.scenario)
        # An add-on may draw random numbers if it has a stream. Every custom add-on has one.
        has_stream = (
            addon for addon in self.addons if any(stream.number for stream in addon.streams.values())
        )
        if len(self.scenario.legacy_mixes) > 1:
            sources.append("the mix of legacy radios")
        return sources + [addon.name for addon in has_stream]

    def describe_access(self) -> str:
        """Return words for the settings of the access that differ from their defaults, or "" if none does."""
        scenario = self.scenario
        parts = (
            "" if scenario.carrier_sense else "no carrier sensing",
            "" if scenario.feedback == "all" else f"feedback {scenario.feedback}",
            "" if scenario.outside is None else "a trace of busy channels",
            f"legacy {' or '.join(scenario.legacy_mixes)}" if scenario.legacy else "",
        )
        return ", ".join(filter(None, parts))

    def warn(self, task: Scenario) -> None:
        """Warn about changed settings that have no effect, or that have a doubtful one.

        Args:
            task: The scenario from which this model's scenario was derived. A setting counts as changed if
                its value differs from the task's.
        """
        scenario = self.scenario
        defaults = {field.name: field.default for field in fields(scenario)}
        warn_unused(self._unused_settings(), vars(scenario), defaults | vars(task))
        self.topology.warn(scenario, task)
        self.channel.warn_about_drawn_gains(scenario, task, self.topology)
        for component in self.components[1:]:  # The first is the topology, which has already warned.
            component.warn(scenario, task)
        warn_about_battery(self)
        warn_about_node_power(self, task)
        legacy_users = scenario.users - scenario.newcomers
        if scenario.min_users == legacy_users:
            warn(
                f"min_users={scenario.min_users} counts the {legacy_users} legacy radios, so in some "
                "episodes no other radio is present. Raise min_users, or set it to none."
            )

    def _unused_settings(self) -> dict[str, str]:
        """Return the settings that have no effect, each with the reason."""
        scenario = self.scenario
        unused: dict[str, str] = {}
        # If several components give a reason for a setting, the last one stands. So the objective goes first.
        others = [component for component in self.components if component is not self.objective]
        for component in (self.objective, *others):
            unused |= component.unused(scenario)
        unused |= unless(scenario.leave_probability, "leave_probability is above 0", "join_probability")
        if scenario.feedback == "ack" and not scenario.carrier_sense:
            of_hearing = "miss_probability", "false_alarm_probability", "sensing_range_m", "hears", "cca_dbm"
            unused |= dict.fromkeys(
                of_hearing, "with feedback=ack and no carrier sensing, since no radio listens"
            )
        unused |= unless(scenario.has_two_way_nodes, "a named node both sends and receives", "half_duplex")
        unused |= unless(scenario.starts_at_random_times, "your data has several snapshots", "snapshot_s")
        unused |= unless(scenario.min_users, "min_users is set", "keep_user_0")
        unused |= unless(
            largest(scenario.outside_start_probability),
            "outside_start_probability is above 0",
            "outside_stop_probability",
        )
        unused |= unused_battery_settings(scenario)
        network_functions = scenario.plugins.keys() & OF_A_NETWORK
        if any("scenario" in scenario.plugins[name].parameters for name in network_functions):
            for name in _SETTINGS_FOR_NETWORK_FUNCTIONS:
                unused.pop(name, None)
        return unused


def model_of(scenario: Scenario) -> Model:
    """Return the scenario's model. It is built on the first call, and then kept with the scenario."""
    model = scenario.derived.get("model")
    if model is None:
        model = scenario.derived["model"] = _build_model(scenario)
    return model


def _build_model(scenario: Scenario) -> Model:
    if scenario.has_link_pool:
        districts(scenario)  # This call refuses a holdout that leaves too few links for an episode.
    link = _pick_link(scenario)
    model = Model(
        scenario,
        topology=_pick_topology(scenario),
        channel=_pick_channel(scenario),
        csi=SampledCSI if scenario.sampled else ExactCSI,
        mac=_pick_mac(scenario),
        feedback={"all": FullFeedback, "channel": ChannelFeedback, "ack": AckFeedback}[scenario.feedback],
        link=link,
        receiver=_pick_receiver(scenario),
        objective=_weighted(scenario, _pick_objective(scenario, link)),
        traffic=_pick_traffic(scenario),
        welfare=_pick_welfare(scenario),
        addons=tuple(_addons(scenario, link)),
        traits=frozenset(),  # The traits depend on the components, so they are filled in below.
    )
    if scenario.addons:
        _require_distinct_names(model)
    return replace(model, traits=_traits_of(model))


def _pick_topology(scenario: Scenario) -> type[Topology]:
    if not scenario.spatial:
        return Topology
    if scenario.positions is None and scenario.cross_gains is None:
        return Plane
    return OwnPositions if callable(scenario.positions) else GivenPositions


def _pick_channel(scenario: Scenario) -> type[channels.Channel]:
    if scenario.cross_gains is not None:
        return channels.OwnCrossGains if callable(scenario.cross_gains) else channels.CrossGains
    if scenario.gains is not None or not scenario.has_radio:
        return channels.Snapshots
    if callable(scenario.fading):
        return channels.OwnFading
    if scenario.fading == "none":
        return channels.NoFading
    return channels.ClarkeFading if scenario.drift else channels.StaticFading


def _all_are_hidden(scenario: Scenario) -> bool:
    """Return whether the radios share one collision domain, and none of them hears another."""
    return not scenario.spatial and scenario.hears == "none"


def _pick_mac(scenario: Scenario) -> type[MediumAccess]:
    if scenario.spatial:
        return LocalCarrierSense if scenario.carrier_sense else LocalBlindAccess
    if _all_are_hidden(scenario):
        return HiddenCarrierSense if scenario.carrier_sense else HiddenBlindAccess
    return CarrierSense if scenario.carrier_sense else BlindAccess


def _pick_link(scenario: Scenario) -> Link:
    """Build the link, and refuse a rate function that cannot give the rates that the scenario needs."""
    if not scenario.has_radio:
        return NoRadio(WithoutRadio)
    curve = Shannon(scenario) if scenario.rate_function is None else OwnRateCurve(scenario)
    transmission_class = Interference if scenario.spatial else Transmission
    if scenario.power == "chosen":
        if curve.peak_rate <= 0:
            raise InputError(
                f"The rate_function {scenario.rate_function} gives a rate of 0 at every SINR up to "
                f"max_sinr_db={scenario.max_sinr_db:g}, so no link could deliver data. Raise max_sinr_db."
            )
        if not (scenario.packets or scenario.objective == "age"):
            return ChosenPower(scenario, curve, transmission_class)
        return _link_for_packets(scenario, curve, transmission_class)
    if isinstance(curve, OwnRateCurve) and largest(scenario.target_rate) > curve.highest_rate:
        raise InputError(
            f"{scenario.rate_function} never gives more than {curve.highest_rate:g} bit/s/Hz, so it cannot "
            f"meet target_rate={largest(scenario.target_rate):g}. Lower target_rate, or set power=chosen."
        )
    link_class = Goodput if scenario.objective == "goodput" else TargetRate
    return link_class(scenario, curve, transmission_class)


def _link_for_packets(scenario: Scenario, curve: Shannon, transmission_class: type[Transmission]) -> Link:
    """Build the link for packets at a chosen power, and refuse a packet that no power can carry."""
    most_packets = 1 if scenario.objective == "age" else largest(scenario.deadline_slots)
    link = WholePackets(scenario, curve, transmission_class, most_packets)
    if np.isinf(link.power_for_packets(1, np.ones((scenario.users, 1)))).any():
        raise InputError(
            f"A packet needs target_rate={largest(scenario.target_rate):g}, but max_sinr_db="
            f"{scenario.max_sinr_db:g} allows only {curve.peak_rate:.4g} bit/s/Hz. Lower target_rate, or "
            "raise max_sinr_db."
        )
    return link


def _pick_receiver(scenario: Scenario) -> type[Receiver]:
    if scenario.power == "chosen":
        return RateReceiver
    return InterferenceReceiver if scenario.spatial else Receiver


def _pick_objective(scenario: Scenario, link: Any) -> Any:
    if not scenario.has_radio:
        return (GivenUpdates if scenario.objective == "age" else GivenUtility)(scenario, link)
    name = "own" if callable(scenario.objective) else scenario.objective
    if isinstance(link, WholePackets):
        in_packets = {
            "ee": PricedBatches,
            "gee": NetworkEfficiencyInPackets,
            "rate": CountedPackets,
            "age": CountedUpdates,
            "own": OwnInPackets,
        }
        return in_packets[name](scenario, link, False)
    if scenario.power == "chosen":
        at_chosen_power = {
            "ee": LinkEfficiency,
            "gee": NetworkEfficiency,
            "rate": Rate,
            "own": OwnAtChosenPower,
        }
        # The best power has a formula only for a built-in objective with Shannon's rates.
        closed_form = name != "own" and scenario.rate_function is None
        return at_chosen_power[name](scenario, link, closed_form)
    at_target_rate = {"gee": PowerSaving, "rate": Deliveries, "age": DeliveredUpdates, "own": OwnAtTargetRate}
    efficiency_class = PricedPackets if scenario.packets else Efficiency  # This serves "ee" and "goodput".
    return at_target_rate.get(name, efficiency_class)(scenario, link)


def _weighted(scenario: Scenario, objective: Any) -> Any:
    """Put any `user_weights` on the objective's utilities, unless the welfare takes a mean with them."""
    if scenario.user_weights and _pick_welfare(scenario) is TotalUtility:
        return objective.with_weights(relative_weights(scenario))
    return objective


def _pick_traffic(scenario: Scenario) -> type[Saturated]:
    if not scenario.packets:
        return Saturated
    return Updates if scenario.objective == "age" else Packets


def _pick_welfare(scenario: Scenario) -> type[TotalUtility]:
    if scenario.objective == "age":
        return AgeOfInformation
    return AlphaFairness if scenario.fairness_alpha else TotalUtility


def _addons(scenario: Scenario, link: Link) -> Iterator[AddOnKind]:
    """Yield the built-in add-ons that the settings turn on, and then those in the setting `addons`."""
    if scenario.leave_probability:
        yield built_in(Churn, randomness.PRESENCE)
    if scenario.min_users is not None:
        yield built_in(RandomUserCount, randomness.named_stream("min_users"))
    if largest(scenario.outside_start_probability):
        yield built_in(PrimaryUsers, randomness.OUTSIDE)
    if scenario.outside is not None:
        yield built_in(TracedPrimaryUsers, randomness.named_stream("trace of primary users"))
    if scenario.battery_j is not None:
        yield built_in(Battery, HARVEST_STREAM, link)
    if scenario.node_power_w is not None:
        yield built_in(NodePower, 0, link)
    if scenario.half_duplex and scenario.has_two_way_nodes:
        yield built_in(HalfDuplex)
    if scenario.user_weights and _pick_welfare(scenario) is not TotalUtility:
        yield built_in(UserWeights)
    if scenario.user_ids:
        yield built_in(UserIds)
    for code in scenario.addons:
        yield from_user(code, scenario)


def _require_distinct_names(model: Model) -> None:
    """Refuse custom add-ons whose feature names or class names clash.

    Policies recognise some models by the names of their features, so those names are reserved even in a
    scenario that lacks them. The names of the other built-in features are taken only where they are in use.
    """
    taken: set[str] = set()
    reserved: list[Any] = [Layout(), SampledCSI, RateReceiver, Packets, built_in(UserIds)]
    reserved += [model.feedback, model.welfare]
    for source in reserved + [addon for addon in model.addons if not addon.is_custom]:
        taken.update(source.rows + source.own)
    custom_addons = [addon for addon in model.addons if addon.is_custom]
    for addon in custom_addons:
        for name in addon.rows + addon.own:
            if name in taken:
                raise InputError(
                    f"The add-on {addon.name} has a feature {name}, but that name is in use by eeca-gym or "
                    "by another feature of your add-ons. Rename the feature."
                )
            taken.add(name)
    class_names = Counter(type(addon.build()).__name__ for addon in custom_addons)
    for name, count in class_names.items():
        if count > 1:
            raise InputError(
                f"Two add-ons are named {name}, so they would make the same random draws. List each once, or "
                "give the second a class with a name of its own."
            )


def _traits_of(model: Model) -> frozenset[Trait]:
    """Return the traits that the model has. `Trait` says what each one means."""
    scenario, addons = model.scenario, model.addons
    chosen_power = scenario.power == "chosen"
    own_objective = callable(scenario.objective)
    shared_energy = chosen_power and scenario.objective == "gee"
    silent_radios_sleep = scenario.packets or any(addon.sleeps for addon in addons)
    addon_loses_data = any("lose" in addon.hooks for addon in addons)
    can_collide = scenario.spatial or scenario.minislots or scenario.miss_probability or addon_loses_data
    senses_tones = scenario.carrier_sense and not _all_are_hidden(scenario)
    hears_every_channel = scenario.feedback == "all" or (
        scenario.feedback == "channel" and scenario.channels == 1
    )
    blind_in_one_domain = not (scenario.carrier_sense or scenario.spatial)
    costly_silence = own_objective and not silent_radios_sleep and model.objective.utility_of_silence() < 0
    takes_a_mean = model.welfare is not TotalUtility
    applies = {
        Trait.RADIO: scenario.has_radio,
        Trait.CARRIER_SENSING: senses_tones,
        Trait.FULL_FEEDBACK: hears_every_channel,
        Trait.TIMERS: scenario.carrier_sense,
        Trait.USER_IDS: scenario.user_ids,
        Trait.COLLISIONS: can_collide or not senses_tones,
        Trait.SAMPLED_GAINS: scenario.sampled,
        Trait.CHANNEL_REUSE: scenario.spatial,
        Trait.PACKETS: scenario.packets,
        Trait.TARGET_RATE: not chosen_power,
        Trait.CHOSEN_POWER: chosen_power,
        Trait.BATTERY: scenario.battery_j is not None,
        Trait.AGE: model.welfare is AgeOfInformation,
        Trait.FAIRNESS: model.welfare is AlphaFairness,
        Trait.BUILT_IN_OBJECTIVE: not own_objective,
        Trait.SHARED_ENERGY: shared_energy,
        Trait.OWN_OBJECTIVE: own_objective,
        Trait.SEARCHED_POWER: chosen_power and (own_objective or scenario.rate_function is not None),
        Trait.COSTLY_SILENCE: costly_silence,
        Trait.RESTRICTIONS: any(addon.restricts for addon in addons if addon.is_custom),
        Trait.SHARED_NODES: scenario.node_power_w is not None
        or (scenario.half_duplex and scenario.has_two_way_nodes),
        Trait.LEGACY: scenario.legacy is not None,
        Trait.FADES_CLEAR_A_CHANNEL: scenario.sampled and blind_in_one_domain and not chosen_power,
        Trait.STEERED_MEAN: takes_a_mean and any(addon.reacts for addon in addons),
        Trait.SAVED_ENERGY: shared_energy and (silent_radios_sleep or any(addon.reacts for addon in addons)),
    }
    return frozenset(trait for trait in Trait if applies[trait])
