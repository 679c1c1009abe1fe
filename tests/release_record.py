"""Describes the eeca_gym that Python imports, through its public interface only.

To record a release, run this with that release's checkout first on the path:

    PYTHONPATH=CHECKOUT python tests/release_record.py > tests/release/VERSION.json

A record leaves out the seeded numbers that the record of an earlier release holds already.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import itertools
import json
import re
import tempfile
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pettingzoo
from pettingzoo.utils.conversions import aec_to_parallel_wrapper

import eeca_gym
from eeca_gym.cli import main

MODULES = ("eeca_gym", "eeca_gym.theory", "eeca_gym.learning", "eeca_gym.cli")
KINDS = ("multidiscrete", "discrete", "box", "timers")
REWARDS = ("individual", "team", "difference", "gee", "marginal")
METHODS = ("auction", "sensing-auction", "fast-matching", "parallel-matching", "greedy", "hungarian")
ALGORITHMS = ("lean-ppo", "lean-mappo", "ppo", "a2c", "dqn")
FACES = {
    "parallel": lambda **settings: eeca_gym.parallel_env(**settings),
    "network": lambda **settings: gymnasium.make("eeca_gym/Network-v0", **settings).unwrapped,
    "user": lambda **settings: gymnasium.make("eeca_gym/User-v0", **settings).unwrapped,
    "vector": lambda **settings: gymnasium.make_vec("eeca_gym/Network-v0", 2, **settings),
    "aec": lambda **settings: aec_to_parallel_wrapper(eeca_gym.env(**settings)),
    "shared": lambda **settings: eeca_gym.learning.SharedPolicyVecEnv(networks=2, **settings),
    "epymarl": lambda **settings: gymnasium.make("eeca_gym/EPyMARL-v0", **settings).unwrapped,
}


def raw(seed, *shape):
    """On (0, 1), from raw bits, which stay the same in every NumPy."""
    return (np.random.PCG64(seed).random_raw(shape) % 2**20 + 0.5) / 2**20


def own_fading(rng, shape):
    return -np.log(raw(rng.bit_generator.random_raw(), *shape))


def own_reward(slot):
    return slot.utility - 100 * slot.joules + slot.random()


def own_path_loss(transmitters, receivers):
    return 40 + 30 * np.log10(np.maximum(np.linalg.norm(transmitters - receivers, axis=-1), 1))


# What no task has: the user's own data and code, and the models together.
_SMALL = {"users": 5, "channels": 3, "slots": 8}
VARIANTS = {
    "gains": {
        "gains": 1e-11 * raw(1, 40, 5, 3),
        "units": "linear",
        "holdout": 0.5,
        "slots": 8,
        "drift": True,
    },
    "utility": {"utility": raw(2, 5, 3), "slots": 8},
    "own code": _SMALL | {"fading": own_fading, "reward": own_reward, "drift": True},
    "theorem-1": _SMALL | {"users": 3, "channels": 4, "rate_rule": "theorem-1", "fading": "eva"},
    "all models": _SMALL
    | {"task": "realistic-16", "knowledge": "sampled", "medium": "spatial", "traffic": "packets"}
    | {"drift": True, "burst_slots": 2, "max_distance_m": 150, "area_m": 400, "target_rate": 4},
    "floor plan": {"task": "spatial-12", "slots": 8, "positions": [19, 19, 5] * 2 * raw(3, 5, 6)}
    | {"path_loss": "tgax-residential", "shadowing_db": 5, "carrier_hz": 5e9, "sensing_range_m": 8},
    "moving links": {"task": "spatial-12", "slots": 8, "positions": 200 * raw(4, 40, 5, 4), "drift": True}
    | {"path_loss": own_path_loss, "fading": "none", "max_power_w": (0.1, 0.2, 0.05, 0.1, 0.3)},
    "cross gains": {"task": "spatial-12", "slots": 8, "users": 4, "holdout": 0.4, "units": "linear"}
    | {"cross_gains": 1e-12 * raw(5, 10, 10, 2) * (1 + 99 * np.eye(10))[..., None]}
    | {"axes": "receivers,transmitters,channels", "hears": raw(6, 10, 10) < 0.5},
    "unlike radios with ids": _SMALL
    | {"task": "traffic-16", "slots": 16, "user_ids": True, "deadline_slots": (1, 2, 3, 4, 4)}
    | {"arrival_probability": (0.1, 0.3, 0.5, 0.7, 0.9), "circuit_power_w": (0.01, 0.02, 0.01, 0.03, 0.01)},
    "shared power": _SMALL | {"task": "realistic-16", "power": "chosen", "objective": "gee"},
    "sampled power": _SMALL | {"task": "power-12", "knowledge": "sampled", "amplifier_efficiency": 0.4},
}
# For chosen power, the policy whose whole result and trace are recorded.
TRACED_WITH_POWER = "priced-response"
# What a policy's own play decides, whatever the oracle finds.
PHYSICAL = ("throughput_bps", "ee_bit_per_j", "gee_bit_per_j", "power_w", "share_served", "fairness")


def scenario(task):
    return eeca_gym.make_scenario(**VARIANTS[task]) if task in VARIANTS else task


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(list(map(str, words)))
    return out.getvalue()


def policies():
    groups = printed("list").split("\n\n")[2:-1]  # between the tasks and the hints
    return re.findall(r"^  (\S+) ", "\n".join(groups), re.MULTILINE)


def arguments(function):
    """Each as "name kind default", in order."""
    parameters = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name} {'required' if p.default is p.empty else p.default}" for p in parameters]


def signatures():
    found = {f"face {name}": arguments(type(make())) for name, make in FACES.items() if name != "aec"}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            plain = not callable(value) or (isinstance(value, type) and issubclass(value, Exception))
            found[f"{module.__name__}.{name}"] = [] if plain or name.endswith("View") else arguments(value)
    return found


def lengths():
    """Programs unpack these."""
    action = eeca_gym.Action(0, 0)
    return {
        type(each).__name__: len(each) for each in (action, eeca_gym.Timers(0), eeca_gym.WithPower(action, 0))
    }


def paths():
    """What stored specs and pickled environments import, as module:name."""
    specs = [spec for name, spec in gymnasium.registry.items() if name.startswith("eeca_gym/")]
    entries = [entry for spec in specs for entry in (spec.entry_point, spec.vector_entry_point) if entry]
    public = [eeca_gym.parallel_env, eeca_gym.env]
    public += [type(make()) for name, make in FACES.items() if name != "aec"]
    return sorted({*entries, *(f"{each.__module__}:{each.__name__}" for each in public)})


def public_names(value):
    return [name for name in dir(value) if not name.startswith("_")]


def names():
    """Everything whose order does not matter."""

    class Spy(eeca_gym.Policy):
        def act(self, view):
            found["view"] = public_names(view)
            return eeca_gym.Action(0, 0)

    def reward(slot):
        found["slot view"] = public_names(slot)
        return slot.utility

    found = {"policies": policies()}
    found["keys with an own reward"] = eeca_gym.evaluate(Spy(), episodes=1, slots=1, reward=reward).as_dict()
    found["ids"] = [name for name in gymnasium.registry if name.startswith("eeca_gym/")]
    for kind in ("aec", "parallel"):
        registry = getattr(pettingzoo, f"{kind}_registry")
        found[f"{kind} ids"] = [name for name in registry if name.startswith("eeca_gym/")]
    for command in re.findall(r"^    (\w+)\s", printed("--help"), re.MULTILINE):
        found[f"flags of {command}"] = set(re.findall(r"^  (--[\w-]+)", printed(command, "--help"), re.M))
    for policy in policies():
        table = printed("list", policy).partition("  SETTING ")[2]
        if settings := re.findall(r"\n  (\w+) ", table):
            found[f"settings of {policy}"] = settings
    for face in ("network", "user", "vector", "epymarl"):
        found[f"info of {face}"] = FACES[face]().reset()[1]
    found["info of parallel"] = FACES["parallel"]().reset()[1]["user_0"]
    found["loaded policy"] = {"name", "reset", "predict"} & {*public_names(eeca_gym.load_policy("greedy"))}
    found["drawn network"] = eeca_gym.draw_network(users=2)
    found["result attributes"] = public_names(eeca_gym.evaluate("greedy", _SMALL, 2))
    found["scenario settings"] = eeca_gym.Scenario().as_dict()
    found["sweep columns"] = eeca_gym.sweep(
        "greedy", _SMALL, {"traffic": ["packets"]}, 2, workers=1, quiet=True
    )
    report = json.loads(printed("evaluate", "greedy", "--episodes", 2, "--json"))
    result = report["results"][0]
    found |= {"evaluate keys": report, "result keys": result, "group keys": result["groups"][0]}
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "matrix.npy"), np.eye(2))
        found["solve keys"] = json.loads(printed("solve", file, "--json"))
    return {name: sorted(values) for name, values in found.items()}


def keys_within(value, path=""):
    if isinstance(value, list):
        return set().union(*(keys_within(each, path) for each in value))
    items = value.items() if isinstance(value, dict) else ()
    return {path}.union(*(keys_within(each, f"{path}/{key}") for key, each in items)) - {""}


def written():
    """The files that the commands write, with their JSON keys and CSV columns, and training's defaults."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        brief = {"agents": 4, "width": 2, "evaluations": 1, "evaluation_episodes": 2, "quiet": True}
        eeca_gym.learning.train(_SMALL, "seeds", steps=40, seeds=2, workers=1, **brief)
        for algorithm in ALGORITHMS:
            eeca_gym.learning.train(_SMALL, algorithm, algorithm=algorithm, steps=160, **brief)
            recipe = json.loads(Path(algorithm, "settings.json").read_text())["recipe"]
            flat = recipe.pop("sb3") | recipe.pop("mappo") | recipe
            found[f"recipe of {algorithm}"] = [f"{name}={value}" for name, value in flat.items()]
        size = [f"--{name}={value}" for name, value in _SMALL.items()]
        words = ["--task=ee-16", *size, "--episodes=2", "--workers=1", "--quiet"]
        printed("benchmark", "seeds", "greedy", *words, "--out=benchmark")
        printed("sweep", "greedy", *words, "--vary=minislots=4,8", "--out=sweep")
        printed(
            "tune", "aloha", "--users=8", "--channels=3", "--trials=1", "--quiet", "--out=tune/aloha.json"
        )
        for file in sorted([*Path().glob("*/*"), *Path().glob("*/logs/*.csv")]):
            if file.suffix == ".json":
                found[file.as_posix()] = sorted(keys_within(json.loads(file.read_text())))
            elif file.suffix == ".csv":
                found[file.as_posix()] = sorted(file.read_text().partition("\n")[0].split(","))
            elif not file.name.startswith("."):
                found[file.as_posix()] = []
    return found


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


def first_observation(env, face, seed):
    if face == "shared":  # it starts its later episodes by itself
        env.seed(seed or 8)
        return env.reset()
    first = env.reset(seed=seed)[0]
    return list(first.values()) if face in ("parallel", "aec") else first


def fixed_step(env, face, rng):
    """As Gymnasium returns it."""
    if face in ("parallel", "aec"):
        step = env.step({agent: fixed_action(env.action_space(agent), rng) for agent in env.agents})
        return [*(list(part.values()) for part in step[:4]), step[4]["user_1"]]
    if face == "shared":
        *step, infos = env.step([fixed_action(env.action_space, rng) for _ in range(env.num_envs)])
        return [*step, infos[1].get("TimeLimit.truncated", False), infos[1]]
    if face == "epymarl":
        return env.step([fixed_action(space, rng) for space in env.action_space])
    return env.step(fixed_action(env.action_space, rng))


def rollout(task, face, actions, reward):
    """Fingerprints of the observations, rewards, endings and infos of two episodes, and of state()."""
    reward = own_reward if reward == "own" else reward
    env, rng = FACES[face](task=scenario(task), actions=actions, reward=reward), np.random.PCG64(0)
    observations, rewards, endings, infos, states = [], [], [], [], [0]
    for seed in (7, None):
        observations.append(first_observation(env, face, seed))
        for _ in range(env.unwrapped.scenario.slots):
            step = fixed_step(env, face, rng)
            if face in ("parallel", "aec"):
                states.append(env.state())
            observations.append(step[0])
            rewards.append(step[1])
            endings += step[2:4]
            infos += [step[4].get(key, 0) for key in ("utility", "outcome", "served", "others_utility")]
    return [fingerprint(part) for part in (observations, rewards, endings, infos, states)]


def rollouts(task, turn):
    """Each action space meets each reward. The faces take turns, so that over six tasks each meets all."""
    faces = itertools.islice(itertools.cycle(list(FACES)[:-1]), turn, None)
    rewards = [reward for reward in REWARDS if reward != "gee" or task != "utility"]
    cases = [(next(faces), *case) for case in itertools.product(KINDS, rewards)]
    cases += [("epymarl", "discrete", rewards[turn % len(rewards)])]
    cases += [("vector", "box", "own")] * (task != "utility")
    return {" ".join(case): rollout(task, *case) for case in cases}


def spaces(task):
    """Fingerprints of the bounds of a user's observation, of state(), and of each kind of action."""

    def bounds(space):
        if isinstance(space, gymnasium.spaces.Box):
            return fingerprint(np.clip([space.low, space.high], -1e3, 1e3))
        return fingerprint([space.n if isinstance(space, gymnasium.spaces.Discrete) else space.nvec])

    envs = [eeca_gym.parallel_env(scenario(task), actions=kind) for kind in KINDS]
    seen = envs[0].observation_space("user_0"), envs[0].state_space
    return [bounds(space) for space in (*seen, *(env.action_space("user_0") for env in envs))]


def scores(task, policy):
    result = eeca_gym.evaluate(policy, scenario(task), episodes=6, seed=3)
    # Up to 0.2.0, an episode in which one of these was undefined counted with this value.
    undefined = {"fairness": 1, "slots_to_converge": 0}
    means = [np.nan_to_num(result.per_episode[name], nan=value).mean() for name, value in undefined.items()]
    return [result.score, result.final_score, result.gee_bit_per_j, *means]


def earnings(task, policy):
    """In place of `scores` where the oracle is a search, which a later release may improve."""
    result = eeca_gym.evaluate(policy, scenario(task), episodes=6, seed=3)
    return {"utility": sum(result.user_utility), "oracle": result.yardstick_utility} | {
        name: getattr(result, name) for name in PHYSICAL
    }


def is_searched(task):
    return eeca_gym.evaluate("random", scenario(task), episodes=1).yardstick == "search"


def of_each_policy(measure, task, known=()):
    found = {}
    for policy in policies():
        with contextlib.suppress(eeca_gym.InputError):  # it cannot run there
            if policy not in known:
                found[policy] = measure(task, policy)
    return found


def depends_on_the_oracle(key):
    return "score" in key.replace("scored_utility", "") or "yardstick" in key or key == "result efficiency"


def outputs(task):
    """Every number of one policy's result, and a fingerprint of each column of its trace."""
    chooses_power = eeca_gym.make_scenario(scenario(task)).power == "chosen"
    policy = TRACED_WITH_POWER if chooses_power else "soft-auction"
    played = {"policy": policy, "task": scenario(task), "episodes": 6, "seed": 3}
    result, trace = eeca_gym.evaluate(**played), eeca_gym.trace(**played)
    found = {f"result {key}": value for key, value in result.as_dict().items() if key != "groups"}
    found |= {f"episodes {key}": np.nan_to_num(values) for key, values in result.per_episode.items()}
    found |= {f"trace {key}": values[0] if key == "policy" else values for key, values in trace.items()}
    found |= {key: None for key, value in found.items() if key.endswith("_ci") and None in value}
    return {key: fingerprint([value]) if np.ndim(value) else value for key, value in found.items()}


def recorded_outputs(task):
    searched = is_searched(task)
    return {key: each for key, each in outputs(task).items() if not (searched and depends_on_the_oracle(key))}


def solution(method, minimize):
    matrix = (np.random.PCG64(0).random_raw((9, 8)) % 1000).astype(int)
    solved = eeca_gym.solve(matrix, method, minimize=minimize, seed=1)
    return [solved.total, solved.slots, *solved.assignment.tolist()]


def recorded_earlier(part):
    """By task, what the records of earlier releases hold of this part."""
    found = {}
    for path in Path(__file__).with_name("release").glob("*.json"):
        if path.stem != eeca_gym.__version__:
            for task, entries in json.loads(path.read_text()).get(part, {}).items():
                found.setdefault(task, []).extend(entries)
    return found


def record():
    defaults, tasks = dataclasses.asdict(eeca_gym.Scenario()), [*eeca_gym.TASKS, *VARIANTS]
    new_tasks = [task for task in tasks if task not in recorded_earlier("spaces")]
    searched = [task for task in tasks if is_searched(task)]
    scored, earned = recorded_earlier("scores"), recorded_earlier("earnings")
    return {
        "signatures": signatures(),
        "lengths": lengths(),
        "paths": paths(),
        "names": names(),
        "written": written(),
        "tasks": {
            name: {key: value for key, value in task.as_dict().items() if value != defaults[key]}
            for name, task in eeca_gym.TASKS.items()
            if name in new_tasks
        },
        "spaces": {task: spaces(task) for task in new_tasks},
        "rollouts": {task: rollouts(task, turn) for turn, task in enumerate(new_tasks)},
        "scores": {
            task: of_each_policy(scores, task, scored.get(task, ())) for task in tasks if task not in searched
        },
        "earnings": {task: of_each_policy(earnings, task, earned.get(task, ())) for task in searched},
        "outputs": {task: recorded_outputs(task) for task in new_tasks},
        "solutions": {method: [solution(method, False), solution(method, True)] for method in METHODS},
    }


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        text = json.dumps(record(), indent=1, allow_nan=False)
    print(re.sub(r"\[[^\[\]{}]*\]", lambda innermost: " ".join(innermost[0].split()), text))
