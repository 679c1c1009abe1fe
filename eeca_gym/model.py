"""Which answer a scenario gives to each of the step's five questions. A new model enters here."""

from functools import partial
from typing import Any, NamedTuple

from eeca_gym.oracles.assignment import Yardstick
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
from eeca_gym.simulation.csi import Knowledge
from eeca_gym.simulation.mac.contention import Contention
from eeca_gym.simulation.packets import Packets
from eeca_gym.simulation.sampling import Estimates, ExpectedOptimum, Flickering
from eeca_gym.simulation.spatial import SpatialContention, SpreadOut
from eeca_gym.simulation.traffic import Traffic


class Model(NamedTuple):
    channels: MakeChannels
    knowledge: type[Knowledge] = Knowledge
    traffic: type[Traffic] = Traffic
    medium: type[Contention] = Contention
    yardstick: type[Yardstick] = Yardstick


def model_of(scenario: Scenario) -> Model:
    channels = _channels(scenario)
    if scenario.spatial:
        channels = partial(SpreadOut, fading=channels)
    if scenario.sampled:
        channels = partial(Flickering, means=channels)
    return Model(
        channels,
        knowledge=Estimates if scenario.sampled else Knowledge,
        traffic=Packets if scenario.packets else Traffic,
        medium=SpatialContention if scenario.spatial else Contention,
        yardstick=_yardstick(scenario),
    )


def yardstick_kind(scenario: Scenario) -> str:
    return _yardstick(scenario).kind


def _yardstick(scenario: Scenario) -> type[Yardstick]:
    if scenario.packets:
        return InterferenceFreeBound if scenario.spatial else Hindsight
    if scenario.spatial:
        return BestSenders if scenario.users <= MOST_USERS_SOLVED else SearchedSenders
    return ExpectedOptimum if scenario.sampled else Yardstick


def _channels(scenario: Scenario) -> Any:
    if not scenario.has_radio:
        return GivenUtilities
    if scenario.gains is not None:
        return MeasuredGains
    if "fading" in scenario.plugins:
        return OwnFading
    return DriftingFading if scenario.drift else FixedFading
