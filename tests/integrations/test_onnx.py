"""The export of trained policies, and ONNX files as policies."""

import json

import numpy as np
import onnx
import pytest
from helpers import ROOT, csv_rows
from onnx import TensorProto, helper, numpy_helper

from eeca_gym import InputError, evaluate, load_policy, make_scenario, parallel_env, split_observation
from eeca_gym.integrations.onnx.export import export
from eeca_gym.integrations.onnx.graph import Graph, join
from eeca_gym.policies.learned import Learned, ShippedIdPPO, ShippedPPO, ShippedTimerPPO, learned_in
from eeca_gym.policies.specs import population
from eeca_gym.simulation.network import Networks
from eeca_gym.tasks import TASKS

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
STORED = ROOT / "tests/formats"
SHIPPED = [
    (policy.name, task, {"user_ids": policy is ShippedIdPPO})
    for policy in (ShippedPPO, ShippedTimerPPO, ShippedIdPPO)
    for task in TASKS
    if policy.runs(task)
]
OF_EACH_TRAINER = [
    ("v1/dqn.npz", "ee-16", {"channels": 1}),
    ("v3/trainers/dqn", "ee-16", {}),
    ("v3/trainers/a2c", "traffic-16", {}),
    ("v4/ppo.npz", "power-12", {}),
    ("v4/lean-mappo.npz", "power-12", {}),
    ("v5/power.npz", "power-12", {"channels": 1, "leave_probability": 0.2}),
    ("v5/timers.npz", "traffic-16", {"user_ids": True}),
    ("v6/fallbacks.npz", "power-12", {}),
    ("v6/timers.npz", "power-12", {}),
    ("v6/history.npz", "harvest-16", {}),
]


def exported(policy, scenario, folder):
    export(learned_in(population(policy, scenario).groups[0].policy), scenario, folder / "policy.onnx")
    return folder / "policy.onnx"


def share_of_equal_actions(original, copy, scenario):
    """Let the original play, and compare what both policies do with the same observations and draws."""
    players = [population(policy, scenario) for policy in (original, copy)]
    networks, agreements = Networks(scenario, 0, np.arange(4)), []
    while not networks.finished:
        decisions = [each.act(networks) for each in players]
        timers = [decision.as_timers(scenario.channels).backoff for decision in decisions]
        agree = np.isclose(*timers, rtol=0, atol=1e-4).all(axis=2)
        agree &= decisions[0].defer_any == decisions[1].defer_any
        if decisions[0].further or decisions[1].further:
            agree &= np.isclose(*(decision.further["power_w"] for decision in decisions), rtol=1e-3, atol=0)
        agreements.append(agree)
        networks.step(decisions[0])
    return np.mean(agreements)


@pytest.mark.parametrize(
    ("policy", "task", "settings"), SHIPPED + [(STORED / name, *rest) for name, *rest in OF_EACH_TRAINER]
)
def test_an_exported_policy_acts_as_the_original(policy, task, settings, tmp_path):
    scenario = make_scenario(task, slots=20, **settings)
    # Rounding in float32 may tip a near tie between two channels the other way.
    assert share_of_equal_actions(policy, exported(policy, scenario, tmp_path), scenario) > 0.998


def test_a_policy_that_takes_its_likeliest_action_and_one_without_carrier_sensing(tmp_path):
    scenario = make_scenario("spatial-12", slots=10, carrier_sense=False)
    policy = ShippedPPO("spatial-12").learned
    policy = Learned(policy._weights, "", policy._layout, policy._design._replace(temperature=0))
    assert share_of_equal_actions(policy, exported(policy, scenario, tmp_path), scenario) > 0.998


@pytest.mark.lengthy
def test_the_command_writes_a_file_that_works_wherever_a_policy_does(tmp_path, cli):
    file, task = tmp_path / "policy.onnx", ("--task", "spatial-12", "--slots", 8)
    assert "next_memory" in cli("export", "ppo", *task, "--out", file).out
    original, copy = (evaluate(policy, "spatial-12", 50, slots=8) for policy in ("ppo", file))
    assert copy.score == pytest.approx(original.score, abs=1e-3) and copy.local
    cli("benchmark", file, f"6*{file}+dcf", *task, "--episodes", 50, "--workers", 2, "--out", tmp_path / "b")
    scores = [float(row["score"]) for row in csv_rows(tmp_path / "b/episodes.csv")[:50]]
    assert np.mean(scores) == pytest.approx(copy.score)

    env = parallel_env("spatial-12", actions="box")
    observations, _ = env.reset(seed=0)
    actions = load_policy(file, env.scenario).predict(observations)
    assert all(env.action_space(agent).contains(action) for agent, action in actions.items())

    metadata = {entry.key: json.loads(entry.value) for entry in onnx.load(file).metadata_props}
    for name, values in split_observation(observations["user_3"], env.scenario).items():
        assert observations["user_3"][slice(*metadata["observation"][name])].tolist() == [*values.ravel()]
    assert "-1 to stay silent" in metadata["outputs"]["channel"]

    for words, message in [
        (["ppo", "--out", file], "already exists"),
        (["ppo", "--out", tmp_path / "a.npz"], "End the name with .onnx"),
        (["dcf", "--out", tmp_path / "a.onnx"], "not one network that eeca-gym has trained"),
    ]:
        assert message in cli("export", *words, code=2).err


def save(path, nodes, inputs, outputs, constants=()):
    """Write a model by hand, as another framework would. `inputs` and `outputs` map names to shapes."""
    inputs, outputs = (
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in side.items()]
        for side in (inputs, outputs)
    )
    graph = helper.make_graph(nodes, "foreign", inputs, outputs, constants)
    path.write_bytes(
        helper.make_model(
            graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8
        ).SerializeToString()
    )
    return path


WEIGHT = np.random.default_rng(0).normal(size=(11 * 3 + 5, 3 + 3)).astype(np.float32)
SMALL = {"users": 4, "channels": 3, "slots": 6}


def linear_model(path, batch="batch", weight=WEIGHT):
    nodes = [helper.make_node("MatMul", ["x", "w"], ["h"]), helper.make_node("Tanh", ["h"], ["y"])]
    shapes = {"x": [batch, len(weight)]}, {"y": [batch, weight.shape[1]]}
    return save(path, nodes, *shapes, [numpy_helper.from_array(weight, "w")])


@pytest.mark.parametrize("batch", ["batch", None, 1])
def test_a_foreign_network_scores_as_the_same_function_does(tmp_path, batch):
    result = evaluate(linear_model(tmp_path / "a.onnx", batch), SMALL, 20)
    assert result.score == pytest.approx(evaluate(lambda rows: np.tanh(rows @ WEIGHT), SMALL, 20).score)


def test_a_foreign_memory_starts_each_episode_at_zero(tmp_path):
    graph = Graph()
    graph.input("obs", 38, "")
    count = graph.input("count", 1, "")
    graph.output("action", join([count.modulo(4), 0 * count, 0 * count]), "", int, 3)
    graph.output("next_count", count + 1, "", width=1)
    (tmp_path / "a.onnx").write_bytes(graph.model({}).SerializeToString())
    scenario = make_scenario(SMALL)
    players = population(tmp_path / "a.onnx", scenario)
    for episodes in (2, 3):
        slots = players.rollout(Networks(scenario, 0, np.arange(episodes)))
        assert [slot.channel[-1, 0] for slot in slots] == [0, 1, 2, -1, 0, 1]


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore")
def test_a_recurrent_network_from_torch_can_be_ranked(tmp_path):
    import torch

    class Network(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.cell = torch.nn.GRUCell(38, 6)

        def forward(self, observation, state):
            state = self.cell(observation, state)
            return 0.5 * state, state

    torch.manual_seed(0)
    network, names = Network(), {"input_names": ["obs", "h"], "output_names": ["action", "next_h"]}
    example = torch.zeros(2, 38), torch.zeros(2, 6)
    any_batch = {name: {0: "radios"} for name in ("obs", "h")}
    torch.onnx.export(network, example, tmp_path / "a.onnx", dynamic_axes=any_batch, dynamo=False, **names)
    scenario = make_scenario(SMALL)
    players, networks = population(tmp_path / "a.onnx", scenario), Networks(scenario, 0, np.arange(2))
    state = torch.zeros(8, 6)
    while not networks.finished:
        action, state = network(torch.tensor(networks.observe().reshape(8, -1)), state)
        decision = players.act(networks)
        assert decision.backoff.ravel() == pytest.approx((action[:, 4].detach().numpy() + 1) / 2, abs=1e-5)
        networks.step(decision)


@pytest.mark.parametrize(
    ("policy", "task", "changes", "message"),
    [
        ("ppo", {}, {"channels": 4}, "exported for channels=16, but this scenario has channels=4"),
        ("ppo", {}, {"traffic": "packets"}, "They differ in queue, urgency"),
        ("ppo-ids", {"task": "traffic-16", "user_ids": True}, {"users": 5}, "exported for users=16"),
    ],
)
def test_an_exported_file_is_refused_on_a_task_that_it_does_not_fit(policy, task, changes, message, tmp_path):
    scenario = make_scenario(**task)
    with pytest.raises(InputError, match=message):
        evaluate(exported(policy, scenario, tmp_path), scenario, 1, **changes)


def test_a_foreign_file_that_does_not_fit_is_refused(tmp_path):
    file = tmp_path / "a.onnx"
    add = [helper.make_node("Add", ["x", "z"], ["y"])]
    for write, message in [
        (lambda: linear_model(file, weight=WEIGHT[1:]), "observations of 37 numbers, but .* observes 38"),
        (lambda: linear_model(file, weight=WEIGHT[:, :4]), "If these are logits"),
        (lambda: linear_model(file, weight=np.nan * WEIGHT), "is no action for this task"),
        (lambda: linear_model(file, batch=64), "an axis of any length"),
        (lambda: save(file, add, {"x": [None, 38], "z": [None, 38]}, {"y": None}), "an output named next_x"),
        (lambda: save(file, [helper.make_node("Mine", ["x"], ["y"])], {"x": [1, 38]}, {"y": None}), "Mine"),
        (lambda: file.write_bytes(linear_model(file).read_bytes()[:500]), "damaged or is not an ONNX model"),
        (lambda: file.write_bytes(b""), "damaged or is not an ONNX model"),
        (file.unlink, "does not exist"),
    ]:
        write()
        with pytest.raises(InputError, match=message):
            evaluate(file, SMALL, 1)


@pytest.mark.parametrize("place", ["weights", "constant", "branch"])
def test_a_file_that_points_to_another_is_refused(tmp_path, place):
    (tmp_path / "weights.bin").write_bytes(WEIGHT.tobytes())
    weight = TensorProto(name="w", dims=WEIGHT.shape, data_type=TensorProto.FLOAT, data_location="EXTERNAL")
    weight.external_data.add(key="location", value="weights.bin")
    constant = helper.make_node("Constant", [], ["w"], value=weight)
    branch = helper.make_graph([constant], "branch", [], [helper.make_empty_tensor_value_info("w")])
    nodes = {
        "weights": [],
        "constant": [constant],
        "branch": [helper.make_node("If", ["x"], ["w"], then_branch=branch, else_branch=branch)],
    }[place] + [helper.make_node("MatMul", ["x", "w"], ["y"])]
    file = save(tmp_path / "a.onnx", nodes, {"x": [None, 38]}, {"y": None}, [weight] * (place == "weights"))
    with pytest.raises(InputError, match=r"points to other files.*external_data=False"):
        evaluate(file, SMALL, 1)


def test_a_file_of_a_later_format_is_refused(tmp_path):
    model = onnx.load(STORED / "onnx-1/policy.onnx")
    model.metadata_props[0].value = "2"
    onnx.save(model, tmp_path / "a.onnx")
    with pytest.raises(InputError, match=r"has format 2.*Upgrade"):
        evaluate(tmp_path / "a.onnx", "power-12", 1)
