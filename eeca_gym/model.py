"""Which components a scenario picks. `model_of` alone reads its switches, so a new model enters here."""

from typing import NamedTuple

from eeca_gym.oracles.assignment import ExpectedOptimum, Oracle
from eeca_gym.oracles.hindsight import Hindsight, InterferenceFreeBound
from eeca_gym.oracles.spatial import MOST_USERS_SOLVED, BestSenders, SearchedSenders
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channel import Channel, ClarkeFading, OwnFading, Snapshots, StaticFading
from eeca_gym.simulation.csi import ExactCSI, SampledCSI
from eeca_gym.simulation.link import GivenUtility, TargetRate, TargetSINR
from eeca_gym.simulation.mac.contention import CarrierSense, LocalCarrierSense
from eeca_gym.simulation.topology import Plane, Topology
from eeca_gym.simulation.traffic import Packets, Saturated


class Model(NamedTuple):
    topology: type[Topology]
    channel: type[Channel]
    csi: type[ExactCSI]
    mac: type[CarrierSense]
    link: type[TargetRate]
    traffic: type[Saturated]
    oracle: type[Oracle]

    @property
    def names(self) -> set[str]:
        return {component.name for component in self}

    @property
    def is_random(self) -> bool:
        return any(component.is_random for component in self)


def model_of(scenario: Scenario) -> Model:
    sampled, spatial = scenario.knowledge == "sampled", scenario.medium == "spatial"
    packets = scenario.traffic == "packets"
    generated = OwnFading if callable(scenario.fading) else ClarkeFading if scenario.drift else StaticFading
    oracle: type[Oracle] = ExpectedOptimum if sampled else Oracle
    if packets:
        oracle = InterferenceFreeBound if spatial else Hindsight
    elif spatial:
        oracle = BestSenders if scenario.users <= MOST_USERS_SOLVED else SearchedSenders
    return Model(
        topology=Plane if spatial else Topology,
        channel=generated if scenario.gains is None and scenario.has_radio else Snapshots,
        csi=SampledCSI if sampled else ExactCSI,
        mac=LocalCarrierSense if spatial else CarrierSense,
        link=GivenUtility if not scenario.has_radio else TargetSINR if spatial else TargetRate,
        traffic=Packets if packets else Saturated,
        oracle=oracle,
    )
