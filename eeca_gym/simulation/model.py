"""Picking the components and add-ons that a scenario's settings ask for. A new model enters here."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from eeca_gym._internal import randomness
from eeca_gym._internal.arrays import largest
from eeca_gym._internal.settings import unless, warn_unused
from eeca_gym.errors import InputError
from eeca_gym.scenario import OF_A_NETWORK, Scenario
from eeca_gym.simulation import channel as channels
from eeca_gym.simulation.addons.disturbances import Churn, PrimaryUsers
from eeca_gym.simulation.addons.running import AddOnKind, built_in, from_user
from eeca_gym.simulation.addons.user_ids import UserIds
from eeca_gym.simulation.csi import ExactCSI, SampledCSI
from eeca_gym.simulation.layout import Layout
from eeca_gym.simulation.link.chosen_power import ChosenPower
from eeca_gym.simulation.link.rate_curves import OwnRateCurve, Shannon
from eeca_gym.simulation.link.target_rate import Goodput, Link, NoRadio, TargetRate
from eeca_gym.simulation.link.transmission import Interference, Transmission, WithoutRadio
from eeca_gym.simulation.mac.contention import CarrierSense, LocalCarrierSense
from eeca_gym.simulation.objective.at_chosen_power import LinkEfficiency, NetworkEfficiency, Rate
from eeca_gym.simulation.objective.at_target_rate import (
    Deliveries,
    Efficiency,
    GivenUtility,
    PowerSaving,
    PricedPackets,
)
from eeca_gym.simulation.objective.own import OwnAtChosenPower, OwnAtTargetRate
from eeca_gym.simulation.receiver import InterferenceReceiver, RateReceiver, Receiver
from eeca_gym.simulation.splits import districts
from eeca_gym.simulation.topology import GivenPositions, OwnPositions, Plane, Topology
from eeca_gym.simulation.traffic import Packets, Saturated
from eeca_gym.simulation.traits import Trait

# Changing one of these settings changes what an observation, an action or the state consists of.
SETTINGS_OF_THE_LAYOUT = ("medium", "knowledge", "power", "traffic", "user_ids")
_FOR_A_NETWORKS_FUNCTION = (  # which may read them, even where we do not
    *("area_m", "min_distance_m", "max_distance_m"),
    *("carrier_hz", "path_loss_exponent", "shadowing_db", "speed_kmh"),
)


@dataclass(frozen=True)
class Model:
    """One of each component, and any number of add-ons.

    The link and the objective keep no state, so they are objects. The other components are classes, of which
    each batch of episodes gets its own instances.
    """

    scenario: Scenario
    topology: type[Topology]
    channel: type[channels.Channel]
    csi: type[ExactCSI]
    mac: type[CarrierSense]
    link: Any
    receiver: type[Receiver]
    objective: Any
    traffic: type[Saturated]
    addons: tuple[AddOnKind, ...]
    traits: frozenset[Trait]

    @cached_property
    def components(self) -> tuple[Any, ...]:
        """The components, in the order of their features in an observation and their parts in an action."""
        before_the_link = self.topology, self.channel, self.csi, self.mac
        return *before_the_link, self.link, self.receiver, self.traffic, self.objective

    @cached_property
    def layout(self) -> Layout:
        """The names of an observation's features."""
        rows, own = Layout()
        for part in (*self.components, *self.addons):
            rows, own = rows + part.rows, own + part.own
        return Layout(rows, own)

    @cached_property
    def action_parts(self) -> dict[str, int]:
        """The parts of an action, each with its number of values in a discrete space."""
        return {name: n for each in self.components for name, n in each.action_parts(self.scenario).items()}

    @cached_property
    def network_bytes(self) -> int:
        """An upper estimate of the memory that one network takes."""
        scenario = self.scenario
        per_user = sum(each.bytes_per_user(scenario) for each in self.components)
        of_cross_paths = self.topology.cross_paths_per_user(scenario) * self.channel.bytes_per_user(scenario)
        return scenario.users * (per_user + of_cross_paths)

    @property
    def in_the_state(self) -> tuple[Any, ...]:
        """The components in the order in which they add to the global state."""
        return self.csi, *(each for each in self.components if each is not self.csi)

    def sources_of_chance(self) -> list[str]:
        """Name what may differ between two episodes on the same snapshot."""
        drawn = [source for each in self.components for source in each.sources_of_chance(self.scenario)]
        return drawn + [addon.name for addon in self.addons if addon.is_users or "disturb" in addon.hooks]

    def warn(self, task: Scenario) -> None:
        """Warn about settings that differ from the task's, and that have no effect or a doubtful one."""
        scenario = self.scenario
        defaults = {spec.name: spec.default for spec in fields(scenario)}
        warn_unused(self._unused(), vars(scenario), defaults | vars(task))
        self.topology.warn(scenario, task)
        self.channel.warn_about_drawn_gains(scenario, task, self.topology)
        for component in self.components[1:]:
            component.warn(scenario, task)

    def _unused(self) -> dict[str, str]:
        """Return the settings that have no effect, each with the last reason that a component gives."""
        scenario, unused = self.scenario, dict[str, str]()
        for component in self.objective, *(each for each in self.components if each is not self.objective):
            unused |= component.unused(scenario)
        unused |= unless(scenario.leave_probability, "leave_probability is above 0", "join_probability")
        primary = scenario.outside_start_probability
        unused |= unless(primary, "outside_start_probability is above 0", "outside_stop_probability")
        own_network = scenario.plugins.keys() & OF_A_NETWORK
        if any("scenario" in scenario.plugins[name].parameters for name in own_network):
            return {name: reason for name, reason in unused.items() if name not in _FOR_A_NETWORKS_FUNCTION}
        return unused


def model_of(scenario: Scenario) -> Model:
    """Return the scenario's model. It is built on the first call, and then kept with the scenario."""
    if (model := scenario.derived.get("model")) is None:
        model = scenario.derived["model"] = _new_model(scenario)
    return model


def _new_model(scenario: Scenario) -> Model:
    spatial, chosen = scenario.spatial, scenario.power == "chosen"
    if scenario.has_link_pool:
        districts(scenario)  # refuses a holdout that leaves too few links
    link = _link(scenario)
    model = Model(
        scenario,
        topology=_plane(scenario) if spatial else Topology,
        channel=_channel(scenario),
        csi=SampledCSI if scenario.sampled else ExactCSI,
        mac=LocalCarrierSense if spatial else CarrierSense,
        link=link,
        receiver=RateReceiver if chosen else InterferenceReceiver if spatial else Receiver,
        objective=_objective(scenario, link),
        traffic=Packets if scenario.packets else Saturated,
        addons=tuple(_addons(scenario)),
        traits=frozenset(),
    )
    if scenario.addons:
        _require_distinct_names(model)
    return replace(model, traits=_traits(model))


def _plane(scenario: Scenario) -> type[Plane]:
    if scenario.positions is None and scenario.cross_gains is None:
        return Plane
    return OwnPositions if callable(scenario.positions) else GivenPositions


def _channel(scenario: Scenario) -> type[channels.Channel]:
    if scenario.cross_gains is not None:
        return channels.OwnCrossGains if callable(scenario.cross_gains) else channels.CrossGains
    if scenario.gains is not None or not scenario.has_radio:
        return channels.Snapshots
    if callable(scenario.fading):
        return channels.OwnFading
    if scenario.fading == "none":
        return channels.NoFading
    return channels.ClarkeFading if scenario.drift else channels.StaticFading


def _link(scenario: Scenario) -> Link:
    if not scenario.has_radio:
        return NoRadio(WithoutRadio)
    curve = Shannon(scenario) if scenario.rate_function is None else OwnRateCurve(scenario)
    medium = Interference if scenario.spatial else Transmission
    if scenario.power == "chosen":
        if curve.peak_rate <= 0:
            raise InputError(f"{scenario.rate_function} gives no rate up to max_sinr_db. Raise max_sinr_db.")
        return ChosenPower(scenario, curve, medium)
    if isinstance(curve, OwnRateCurve) and largest(scenario.target_rate) > curve.highest_rate:
        raise InputError(
            f"{scenario.rate_function} never gives more than {curve.highest_rate:g} bit/s/Hz, so it cannot "
            f"meet target_rate={largest(scenario.target_rate):g}. Lower target_rate, or set power=chosen."
        )
    return (Goodput if scenario.objective == "goodput" else TargetRate)(scenario, curve, medium)


def _objective(scenario: Scenario, link: Any) -> Any:
    name = "own" if callable(scenario.objective) else scenario.objective
    if not scenario.has_radio:
        return GivenUtility(scenario, link)
    if scenario.power == "chosen":
        choices = {"ee": LinkEfficiency, "gee": NetworkEfficiency, "rate": Rate, "own": OwnAtChosenPower}
        return choices[name](scenario, link, name != "own" and scenario.rate_function is None)
    default = PricedPackets if scenario.packets else Efficiency
    return {"gee": PowerSaving, "rate": Deliveries, "own": OwnAtTargetRate}.get(name, default)(scenario, link)


def _addons(scenario: Scenario) -> Iterator[AddOnKind]:
    if scenario.leave_probability:
        yield built_in(Churn, randomness.PRESENCE)
    if scenario.outside_start_probability:
        yield built_in(PrimaryUsers, randomness.OUTSIDE)
    if scenario.user_ids:
        yield built_in(UserIds)
    yield from (from_user(code, scenario) for code in scenario.addons)


def _require_distinct_names(model: Model) -> None:
    """Refuse add-ons whose class names or feature names clash.

    eeca-gym's feature names are taken in every scenario, since policies recognise a model by them.
    """
    ours = Layout(), SampledCSI, RateReceiver, Packets, built_in(UserIds)
    taken = {name for part in ours for name in part.rows + part.own}
    own_addons = [addon for addon in model.addons if addon.is_users]
    for addon in own_addons:
        for name in addon.rows + addon.own:
            if name in taken:
                raise InputError(
                    f"The add-on {addon.name} has a feature {name}, but that name is in use. Rename it."
                )
            taken.add(name)
    class_names = Counter(type(addon.build()).__name__ for addon in own_addons)
    for name in (name for name, count in class_names.items() if count > 1):
        raise InputError(
            f"Two add-ons are named {name}, so they would make the same random draws. List each once, or "
            "give the second a class with a name of its own."
        )


def _traits(model: Model) -> frozenset[Trait]:
    scenario, addons = model.scenario, model.addons
    chosen, own_objective = scenario.power == "chosen", callable(scenario.objective)
    shared_energy = chosen and scenario.objective == "gee"
    sleeps = scenario.packets or any(each.sleeps for each in addons)
    loses = any("lose" in each.hooks for each in addons)
    applies = {
        Trait.RADIO: scenario.has_radio,
        Trait.CARRIER_SENSING: True,
        Trait.TIMERS: True,
        Trait.USER_IDS: scenario.user_ids,
        Trait.COLLISIONS: scenario.spatial or scenario.minislots or scenario.miss_probability or loses,
        Trait.SAMPLED_GAINS: scenario.sampled,
        Trait.CHANNEL_REUSE: scenario.spatial,
        Trait.PACKETS: scenario.packets,
        Trait.TARGET_RATE: not chosen,
        Trait.CHOSEN_POWER: chosen,
        Trait.BUILT_IN_OBJECTIVE: not own_objective,
        Trait.SHARED_ENERGY: shared_energy,
        Trait.OWN_OBJECTIVE: own_objective,
        Trait.SEARCHED_POWER: chosen and (own_objective or scenario.rate_function is not None),
        Trait.COSTLY_SILENCE: own_objective and not sleeps and model.objective.utility_of_silence() < 0,
        Trait.RESTRICTIONS: any(each.restricts for each in addons),
        Trait.SAVED_ENERGY: shared_energy and any(each.sleeps or each.reacts for each in addons),
    }
    return frozenset(trait for trait in Trait if applies[trait])
