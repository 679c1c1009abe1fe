"""Which answer a scenario gives to each of the step's five questions. A new model enters here."""

from functools import partial
from typing import Any, NamedTuple

from eeca_gym.oracles.assignment import Oracle
from eeca_gym.oracles.hindsight import Hindsight, InterferenceFreeBound
from eeca_gym.oracles.spatial import MOST_USERS_SOLVED, BestSenders, SearchedSenders
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channel import (
    DriftingFading,
    FixedFading,
    GivenUtilities,
    MakeChannels,
    MeasuredGains,
    OwnFading,
)
from eeca_gym.simulation.csi import ExactCSI
from eeca_gym.simulation.mac.contention import Contention
from eeca_gym.simulation.packets import Packets
from eeca_gym.simulation.sampling import BlockFading, ExpectedOptimum, SampledCSI
from eeca_gym.simulation.spatial import SpatialContention, SpreadOut
from eeca_gym.simulation.traffic import Traffic


class Model(NamedTuple):
    channels: MakeChannels
    knowledge: type[ExactCSI] = ExactCSI
    traffic: type[Traffic] = Traffic
    medium: type[Contention] = Contention
    yardstick: type[Oracle] = Oracle


def model_of(scenario: Scenario) -> Model:
    channels = _channels(scenario)
    if scenario.spatial:
        channels = partial(SpreadOut, fading=channels)
    if scenario.sampled:
        channels = partial(BlockFading, means=channels)
    return Model(
        channels,
        knowledge=SampledCSI if scenario.sampled else ExactCSI,
        traffic=Packets if scenario.packets else Traffic,
        medium=SpatialContention if scenario.spatial else Contention,
        yardstick=_yardstick(scenario),
    )


def yardstick_kind(scenario: Scenario) -> str:
    return _yardstick(scenario).kind


def _yardstick(scenario: Scenario) -> type[Oracle]:
    if scenario.packets:
        return InterferenceFreeBound if scenario.spatial else Hindsight
    if scenario.spatial:
        return BestSenders if scenario.users <= MOST_USERS_SOLVED else SearchedSenders
    return ExpectedOptimum if scenario.sampled else Oracle


def _channels(scenario: Scenario) -> Any:
    if not scenario.has_radio:
        return GivenUtilities
    if scenario.gains is not None:
        return MeasuredGains
    if "fading" in scenario.plugins:
        return OwnFading
    return DriftingFading if scenario.drift else FixedFading
