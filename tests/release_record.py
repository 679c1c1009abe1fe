"""Describes the eeca_gym that Python imports, through its public interface only.

To record a release, run this with that release's checkout first on the path:

    PYTHONPATH=CHECKOUT python tests/release_record.py > tests/release/VERSION.json
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import gymnasium
import numpy as np

import eeca_gym
from eeca_gym.cli import main

MODULES = ("eeca_gym", "eeca_gym.theory", "eeca_gym.learning", "eeca_gym.cli")
KINDS = ("multidiscrete", "discrete", "box")
REWARDS = ("individual", "team", "difference", "gee")
METHODS = ("auction", "sensing-auction", "fast-matching", "parallel-matching", "greedy", "hungarian")
FACES = {
    "parallel": lambda **settings: eeca_gym.parallel_env(**settings),
    "network": lambda **settings: gymnasium.make("eeca_gym/Network-v0", **settings).unwrapped,
    "user": lambda **settings: gymnasium.make("eeca_gym/User-v0", **settings).unwrapped,
    "vector": lambda **settings: gymnasium.make_vec("eeca_gym/Network-v0", 2, **settings),
}


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(list(map(str, words)))
    return out.getvalue()


def arguments(function):
    """Each as "name kind default", in order."""
    parameters = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name} {'required' if p.default is p.empty else p.default}" for p in parameters]


def signatures():
    found = {f"face {name}": arguments(type(make())) for name, make in FACES.items()}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            plain = not callable(value) or (isinstance(value, type) and issubclass(value, Exception))
            found[f"{module.__name__}.{name}"] = [] if plain or name.endswith("View") else arguments(value)
    return found


def names():
    """Everything whose order does not matter."""

    class Spy(eeca_gym.Policy):
        def act(self, view):
            found["view"] = [name for name in dir(view) if not name.startswith("_")]
            return eeca_gym.Action(0, 0)

    found = {}
    eeca_gym.evaluate(Spy(), episodes=1, slots=1)
    found["ids"] = [name for name in gymnasium.registry if name.startswith("eeca_gym/")]
    for command in re.findall(r"^    (\w+)\s", printed("--help"), re.MULTILINE):
        found[f"flags of {command}"] = set(re.findall(r"^  (--[\w-]+)", printed(command, "--help"), re.M))
    for policy, settings in re.findall(r"^(\S+) .*\n +settings: (.*)", printed("list"), re.MULTILINE):
        found[f"settings of {policy}"] = settings.split(", ")
    report = json.loads(printed("evaluate", "greedy", "--episodes", 2, "--json"))
    result = report["results"][0]
    found |= {"evaluate keys": report, "result keys": result, "group keys": result["groups"][0]}
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "matrix.npy"), np.eye(2))
        found["solve keys"] = json.loads(printed("solve", file, "--json"))
    return {name: sorted(values) for name, values in found.items()}


def fingerprint(values):
    """A weighted mean, which changes if any entry changes or moves."""
    flat = np.concatenate([np.ravel(value) for value in values]).astype(float)
    return float(flat @ np.cos(np.arange(len(flat)) ** 1.5) / np.sqrt(len(flat)))


def fixed_action(space, rng):
    """From raw bits, which unlike sample() stay the same in every NumPy and Gymnasium."""
    draws = (rng.random_raw(int(np.prod(space.shape))) % 2**20).astype(int).reshape(space.shape)
    if isinstance(space, gymnasium.spaces.Box):  # a batch of MultiDiscrete spaces is a Box of integers
        return (draws / 2**19 - 1).astype(np.float32) if space.dtype.kind == "f" else draws % (space.high + 1)
    return draws % (space.n if isinstance(space, gymnasium.spaces.Discrete) else space.nvec)


def rollout(task, face, actions, reward):
    """Fingerprints of the observations, rewards, endings and infos of two episodes, and of state()."""
    env, rng = FACES[face](task=task, actions=actions, reward=reward), np.random.PCG64(0)
    observations, rewards, endings, infos, states = [], [], [], [], [0]
    for seed in (7, None):
        first = env.reset(seed=seed)[0]
        observations.append(list(first.values()) if face == "parallel" else first)
        for _ in range(env.scenario.slots):
            if face == "parallel":
                step = env.step({agent: fixed_action(env.action_space(agent), rng) for agent in env.agents})
                step = [*(list(part.values()) for part in step[:4]), step[4]["user_1"]]
                states.append(env.state())
            else:
                step = env.step(fixed_action(env.action_space, rng))
            observations.append(step[0])
            rewards.append(step[1])
            endings += step[2:4]
            infos += [step[4].get(key, 0) for key in ("utility", "outcome", "served", "others_utility")]
    return [fingerprint(part) for part in (observations, rewards, endings, infos, states)]


def rollouts(task):
    """Each face meets each reward and each action space."""
    cases = [(face, KINDS[(f + r) % 3], REWARDS[r]) for f, face in enumerate(FACES) for r in range(4)]
    return {" ".join(case): rollout(task, *case) for case in cases}


def scores(task, policy):
    result = eeca_gym.evaluate(policy, task, episodes=6, seed=3)
    return [result.score, result.final_score, result.gee_bit_per_j, result.fairness, result.slots_to_converge]


def solution(method, minimize):
    matrix = (np.random.PCG64(0).random_raw((9, 8)) % 1000).astype(int)
    solved = eeca_gym.solve(matrix, method, minimize=minimize, seed=1)
    return [solved.total, solved.slots, *solved.assignment.tolist()]


def record():
    tasks = eeca_gym.TASKS
    policies = re.findall(r"^(\S+) ", printed("list").partition("POLICY")[2], re.MULTILINE)
    defaults = dataclasses.asdict(eeca_gym.Scenario())
    return {
        "signatures": signatures(),
        "names": names(),
        "tasks": {
            name: {key: value for key, value in task.as_dict().items() if value != defaults[key]}
            for name, task in tasks.items()
        },
        "rollouts": {task: rollouts(task) for task in tasks},
        "scores": {task: {policy: scores(task, policy) for policy in policies} for task in tasks},
        "solutions": {method: [solution(method, False), solution(method, True)] for method in METHODS},
    }


if __name__ == "__main__":
    text = json.dumps(record(), indent=1)
    print(re.sub(r"\[[^\[\]{}]*\]", lambda innermost: " ".join(innermost[0].split()), text))
