"""Which components a scenario picks. `model_of` alone reads its switches, so a new model enters here."""

from typing import NamedTuple

from eeca_gym.oracles.assignment import ExpectedOptimum, Oracle
from eeca_gym.oracles.hindsight import Hindsight, InterferenceFreeBound
from eeca_gym.oracles.powers import BestPowers, SearchedPowers
from eeca_gym.oracles.spatial import MOST_USERS_SOLVED, BestSenders, SearchedSenders
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channel import (
    Channel,
    ClarkeFading,
    CrossGains,
    NoFading,
    OwnCrossGains,
    OwnFading,
    Snapshots,
    StaticFading,
)
from eeca_gym.simulation.chosen_power import ChosenPower
from eeca_gym.simulation.csi import ExactCSI, SampledCSI
from eeca_gym.simulation.identity import Anonymous, UserIds
from eeca_gym.simulation.link import GivenUtility, TargetRate, TargetSINR
from eeca_gym.simulation.mac.contention import CarrierSense, LocalCarrierSense
from eeca_gym.simulation.topology import GivenPositions, OwnPositions, Plane, Topology
from eeca_gym.simulation.traffic import Packets, Saturated


class Model(NamedTuple):
    topology: type[Topology]
    channel: type[Channel]
    csi: type[ExactCSI]
    mac: type[CarrierSense]
    link: type[TargetRate]
    traffic: type[Saturated]
    identity: type[Anonymous]
    oracle: type[Oracle]

    @property
    def names(self) -> set[str]:
        return {component.name for component in self}

    @property
    def oracle_kind(self) -> str:
        """Return "exact", "bound" or "search", or "unverified" where the oracle was made for another model.

        What our oracles claim holds for our own components. A user's oracle can state its own `kind`.
        """
        foreign = [each for each in self if not each.__module__.startswith("eeca_gym.")]
        vouched_for = self.oracle in foreign and "kind" in vars(self.oracle)
        return self.oracle.kind if vouched_for or not foreign else "unverified"

    @property
    def is_random(self) -> bool:
        return any(component.is_random for component in self)


def model_of(scenario: Scenario) -> Model:
    sampled, spatial = scenario.knowledge == "sampled", scenario.medium == "spatial"
    packets, chosen = scenario.traffic == "packets", scenario.power == "chosen"
    link = GivenUtility if not scenario.has_radio else TargetSINR if spatial else TargetRate
    oracle: type[Oracle] = ExpectedOptimum if sampled else Oracle
    if chosen:
        link, oracle = ChosenPower, SearchedPowers if spatial else BestPowers
    elif packets:
        oracle = InterferenceFreeBound if spatial else Hindsight
    elif spatial:
        oracle = BestSenders if scenario.users <= MOST_USERS_SOLVED else SearchedSenders
    return Model(
        topology=_plane(scenario) if spatial else Topology,
        channel=_channel(scenario),
        csi=SampledCSI if sampled else ExactCSI,
        mac=LocalCarrierSense if spatial else CarrierSense,
        link=link,
        traffic=Packets if packets else Saturated,
        identity=UserIds if scenario.user_ids else Anonymous,
        oracle=oracle,
    )


def _plane(scenario: Scenario) -> type[Plane]:
    if scenario.positions is None and scenario.cross_gains is None:
        return Plane
    return OwnPositions if callable(scenario.positions) else GivenPositions


def _channel(scenario: Scenario) -> type[Channel]:
    if scenario.cross_gains is not None:
        return OwnCrossGains if callable(scenario.cross_gains) else CrossGains
    if scenario.gains is not None or not scenario.has_radio:
        return Snapshots
    if callable(scenario.fading):
        return OwnFading
    return NoFading if scenario.fading == "none" else ClarkeFading if scenario.drift else StaticFading
