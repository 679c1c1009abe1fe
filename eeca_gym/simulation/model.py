"""Which answer a scenario gives to each of the step's five questions. A new model enters here."""

from functools import partial
from typing import Any, NamedTuple

from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channels import (
    DriftingFading,
    FixedFading,
    GivenUtilities,
    MakeChannels,
    MeasuredGains,
    OwnFading,
)
from eeca_gym.simulation.knowledge import Knowledge
from eeca_gym.simulation.medium import Contention
from eeca_gym.simulation.sampling import Estimates, ExpectedOptimum, Flickering
from eeca_gym.simulation.traffic import Traffic
from eeca_gym.simulation.yardstick import Yardstick


class Model(NamedTuple):
    channels: MakeChannels
    knowledge: type[Knowledge] = Knowledge
    traffic: type[Traffic] = Traffic
    medium: type[Contention] = Contention
    yardstick: type[Yardstick] = Yardstick


def model_of(scenario: Scenario) -> Model:
    if scenario.sampled:
        return Model(partial(Flickering, means=_channels(scenario)), Estimates, yardstick=ExpectedOptimum)
    return Model(_channels(scenario))


def _channels(scenario: Scenario) -> Any:
    if not scenario.has_radio:
        return GivenUtilities
    if scenario.gains is not None:
        return MeasuredGains
    if "fading" in scenario.plugins:
        return OwnFading
    return DriftingFading if scenario.drift else FixedFading
