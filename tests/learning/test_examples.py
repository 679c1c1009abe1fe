"""The scripts of baselines/ that need no other framework than torch."""

import ast
import importlib
import json
import runpy
import sys
from contextlib import nullcontext

import gymnasium
import numpy as np
import pytest
import torch
from helpers import ROOT, csv_rows, run_example

import eeca_gym
from eeca_gym.policies.catalogue import best_rule

IPPO = ROOT / "baselines/ippo.py"


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "baselines/frameworks")
    return importlib.import_module


@pytest.fixture
def refusal(example, monkeypatch, capsys):
    def run(script, *words):
        monkeypatch.setattr(sys, "argv", [script, *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            runpy.run_path(ROOT / "baselines" / script, run_name="__main__")
        assert stop.value.code
        return f"{stop.value.code}{capsys.readouterr().err}"

    return run


@pytest.mark.slow
def test_ippo_beats_random_on_an_open_task(tmp_path):
    words = (
        "--steps",
        200_000,
        "--episodes",
        50,
        "--score-seed",
        1,
        "--against",
        "optimum",
        "--out",
        "agent.pt",
    )
    printed = run_example("ippo.py", "--task", "spatial-12", *words, cwd=tmp_path)
    assert printed["optimum"] == 1 > printed["learned"] > 2 * printed["random"]

    script, task = runpy.run_path(IPPO), eeca_gym.TASKS["spatial-12"]
    agent = script["Agent"](features=19, levels=16, width=32)
    agent.load_state_dict(torch.load(tmp_path / "agent.pt"))
    again = eeca_gym.evaluate(script["Radio"](agent, task), task, episodes=50, seed=1, batch_size=7)
    assert again.score == pytest.approx(printed["learned"], abs=0.002)


@pytest.mark.slow
def test_ippo_learns_to_choose_a_power(tmp_path):
    words = "--task", "power-12", "--steps", 80_000, "--episodes", 10, "--onnx", "agent.onnx"
    printed = run_example("ippo.py", *words, cwd=tmp_path)
    assert printed["learned"] > 5 * printed["random"]
    exported = eeca_gym.evaluate(tmp_path / "agent.onnx", "power-12", 10)
    assert exported.score == pytest.approx(printed["learned"], abs=0.01)


@pytest.mark.slow
def test_ippo_learns_without_carrier_sensing_beside_a_legacy_radio(tmp_path):
    (tmp_path / "blind.toml").write_text('task = "ack-8"\nslots = 16\nmin_users = 8\nlegacy = "1*tdma"\n')
    printed = run_example(
        "ippo.py", "--task", "blind.toml", "--steps", 40_000, "--episodes", 50, cwd=tmp_path
    )
    assert printed["learned"] > 2 * printed["random"]


@pytest.mark.slow
def test_recurrent_ippo_learns_what_needs_a_memory_and_is_ranked_through_onnx(tmp_path, cli):
    # The legacy radio sends in every third slot. Only an agent that remembers can avoid it, and still use
    # the other two slots. After a slot without the legacy radio, the next is taken half of the time.
    (task := tmp_path / "third.toml").write_text(
        'task = "dlma-tdma"\nslots = 24\nlegacy = "1*tdma:frame=3"\n'
    )
    words = "--task", task, "--steps", 60_000, "--networks", 32, "--minibatch", 96, "--episodes", 50
    printed = run_example("ippo.py", *words, "--recurrent", "--onnx", "agent.onnx", cwd=tmp_path)
    assert printed["learned"] > 0.9  # Always sending gets 2/3.

    words = "--task", task, "--episodes", 50, "--workers", 1, "--out", tmp_path / "ranked"
    cli("benchmark", tmp_path / "agent.onnx", *words)
    (result,) = json.loads((tmp_path / "ranked/results.json").read_text())["tasks"][0]["results"]
    assert result["local"] and result["score"] == pytest.approx(printed["learned"], abs=0.002)


def test_ippo_draws_by_the_chances():
    chances, evenly = torch.tensor([0.2, 0, 0.5, 0.3]), (torch.arange(1000) + 0.5) / 1000
    drawn = runpy.run_path(IPPO)["draw"](torch.distributions.Categorical(chances.expand(1000, 4)), evenly)
    assert drawn.bincount().tolist() == [200, 0, 500, 300]


def test_ippo_uses_only_the_public_interface():
    used = set()
    for node in ast.walk(ast.parse(IPPO.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("eeca_gym"):
            used |= {(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_") or node.attr == "__init__"
            used |= {("eeca_gym", node.attr)} if getattr(node.value, "id", "") == "eeca_gym" else set()
    assert used and all(name in importlib.import_module(module).__all__ for module, name in used)


@pytest.mark.parametrize(
    ("script", "words", "message"),
    [
        ("ippo.py", "--task spatial12", "Did you mean 'spatial-12'"),
        ("ippo.py", "--against gredy", "Did you mean 'greedy'"),
        ("ippo.py", "--steps 0", "--steps must be above 0"),
        ("ippo.py", "--seed -1", "--seed must be"),
        ("ippo.py", f"--out {IPPO}", "must name a new file"),
        ("ippo.py", "--onnx agent.pt", "ends in .onnx"),
        ("frameworks/sb3_user.py", "--task spatial12", "Did you mean 'spatial-12'"),
        ("frameworks/sb3_user.py", "--episodes 0", "at least 1"),
        ("frameworks/epymarl_score.py", f"{IPPO}", "is no agent.th"),
    ],
)
def test_bad_flags_are_refused_before_training(refusal, script, words, message):
    assert message in refusal(script, *words.split(" ", 1))


def test_the_examples_compare_with_the_leaderboards_best_protocol():
    rows = []
    for file in (ROOT / "baselines/results").glob("*-paired.csv"):
        rows += csv_rows(file)
    others = "ppo", "timer", "stable-matching", "seeds/", "optimum", "hungarian", "central"
    others += "wmmse", "fp", "dinkelbach", "proportional-fair"
    for task in eeca_gym.TASKS:
        best = best_rule(task)
        leads = [
            float(row["difference"])
            for row in rows
            if (row["task"], row["policy"]) == (task, best) and not any(w in row["against"] for w in others)
        ]
        rivals = {"power-12": 6, "cells-20": 6, "queues-12": 4}
        enough = len(leads) == rivals[task] if task in rivals else len(leads) > 5
        assert enough and min(leads) > 0, task


@pytest.mark.parametrize(
    ("recurrent", "last_action", "agent_id"), [(True, False, True), (True, True, True), (False, False, False)]
)
def test_an_epymarl_agent_is_scored_as_its_controller_plays_it(example, recurrent, last_action, agent_id):
    torch.manual_seed(0)
    task = eeca_gym.make_scenario("spatial-12", users=5, slots=8)
    layers = {
        "fc1": torch.nn.Linear(45 + 24 * last_action + 5 * agent_id, 16),
        "fc2": torch.nn.Linear(16, 24),
    }
    net = torch.nn.ModuleDict(layers | {"rnn": (torch.nn.GRUCell if recurrent else torch.nn.Linear)(16, 16)})
    for weights in net.requires_grad_(False).parameters():
        weights.normal_()

    env, earned = gymnasium.make("eeca_gym/EPyMARL-v0", task=task, backoff_levels=2, split="test"), 0
    for episode in range(3):
        seen, _ = env.reset(seed=0, options={"episode": episode})
        hidden, last = torch.zeros(5, 16), torch.zeros(5, 24)
        for _ in range(8):
            inputs = [torch.tensor(np.array(seen))] + [last] * last_action + [torch.eye(5)] * agent_id
            first = net.fc1(torch.hstack(inputs)).relu()
            hidden = net.rnn(first, hidden) if recurrent else net.rnn(first).relu()
            actions = net.fc2(hidden).argmax(1)
            seen, rewards, *_ = env.step(actions.tolist())
            last, earned = torch.eye(24)[actions], earned + np.array(rewards) / 24

    with pytest.warns(eeca_gym.ScenarioWarning, match="knows its index") if agent_id else nullcontext():
        agent = example("epymarl_score").Agent(net.state_dict(), task)
    result = eeca_gym.evaluate(agent, agent.scenario, episodes=3, batch_size=2)
    assert earned.any() and result.user_utility == pytest.approx(earned)
    with pytest.raises(eeca_gym.InputError, match="does not fit ee-16"):
        type(agent)(net.state_dict(), eeca_gym.TASKS["ee-16"])
    net.fc2.bias[0] = torch.nan
    with pytest.raises(eeca_gym.InputError, match="NaN"):
        type(agent)(net.state_dict(), task)


def test_an_epymarl_agent_without_carrier_sensing_is_scored_beside_legacy_radios(example):
    task = eeca_gym.make_scenario("ack-8", legacy="2*tdma", slots=4)
    sizes = {"fc1": (28, 8), "rnn": (8, 8), "fc2": (8, 3)}
    net = torch.nn.ModuleDict({name: torch.nn.Linear(*size) for name, size in sizes.items()})
    agent = example("epymarl_score").Agent(net.state_dict(), task)
    assert eeca_gym.evaluate(agent, agent.scenario, 2).groups[0]["users"] == list(range(6))


def test_an_epymarl_agents_power_levels_are_not_taken_for_backoff_levels(example):
    sizes = {"fc1": (49, 8), "rnn": (8, 8), "fc2": (8, 4 * 3 * 2 * 15)}
    net = torch.nn.ModuleDict({name: torch.nn.Linear(*size) for name, size in sizes.items()})
    agent = example("epymarl_score").Agent(net.state_dict(), eeca_gym.TASKS["power-12"])
    assert agent.scenario.backoff_levels == 2
