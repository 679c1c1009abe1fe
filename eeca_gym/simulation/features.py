"""What the open models add to an observation, under the names that `layout_of` lists."""

from eeca_gym.compiled import Array
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.knowledge import Knowledge


def further_features(scenario: Scenario, knowledge: Knowledge) -> dict[str, Array]:
    features = {}
    if scenario.sampled:
        features["samples"] = knowledge.samples / (knowledge.samples + 1)
    return features
