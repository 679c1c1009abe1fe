"""Writing a trained policy as an ONNX file, with metadata that says how to use it."""

import json
from pathlib import Path
from typing import Any

from eeca_gym.integrations.onnx.graph import Graph
from eeca_gym.integrations.onnx.networks import MappoNetwork, PpoNetwork
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.onnx_file import ONNX_FORMAT, observation_parts
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import atomic


def export(policy: Learned, scenario: Scenario, path: Path) -> dict[str, dict[str, str]]:
    """Write a policy for a scenario's observations, and return the meanings of its inputs and outputs."""
    graph = Graph()
    weights, observes, design, power_levels = policy.parts()
    # The graph has these settings built in, so it is right only for scenarios that share them.
    requires: dict[str, Any] = {"channels": scenario.channels}
    if design:
        MappoNetwork(graph, weights, scenario, design).write()
        if design.has_ids:
            requires["users"] = scenario.users
        if scenario.minislots == design.levels > 0:
            requires["minislots"] = scenario.minislots
    else:
        PpoNetwork(graph, weights, scenario).write(observes, policy.backoff_levels, power_levels)
    metadata = {
        "eeca_gym_format": ONNX_FORMAT,
        "task": scenario.name,
        "requires": requires,
        "observation": observation_parts(scenario),
        **graph.meanings(),
        "training_marks": policy.snapshots,
    }
    model = graph.model({key: json.dumps(value) for key, value in metadata.items()})
    with atomic(path) as file:
        file.write(model.SerializeToString())
    return graph.meanings()
