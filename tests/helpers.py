import csv
import inspect
import itertools
import re
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

from eeca_gym import InputError, make_scenario
from eeca_gym.policies.catalogue import DECLARATIONS
from eeca_gym.policies.specs import population
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.traits import Trait
from eeca_gym.simulation.view import View
from eeca_gym.storage.formats import read_archive

ROOT = Path(__file__).parent.parent
PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("baselines/**/*.md")),
    *sorted(ROOT.glob("docs/**/*.md")),
]
PROTOCOLS = ["auction", "fast-matching", "greedy", "parallel-matching", "sensing-auction"]
_SWITCHES = {"knowledge": "sampled", "medium": "spatial", "traffic": "packets"}
OPEN_MODELS = [dict(on) for count in (1, 2, 3) for on in itertools.combinations(_SWITCHES.items(), count)]


def csv_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def networks(count=1, seed=0, task="ee-16", **settings):
    return Networks(make_scenario(task, **settings), seed, np.arange(count))


def with_utility(matrix, seed=0, **settings):
    """One network whose utilities are exactly `matrix`."""
    return networks(seed=seed, utility=matrix, **settings)


def step(net, channel, backoff, defer_any=False):
    shape = net.world.absent.shape
    parts = zip((channel, backoff, defer_any), (int, float, bool), strict=True)
    return net.step(Decision(*(np.full(shape, part, kind) for part, kind in parts)))


def play(net, policy):
    return list(population(policy, net.scenario).rollout(net))


def random_step(net, rng):
    """Backoffs include 0, 1 and exact ties."""
    shape = net.world.absent.shape
    backoff = np.where(rng.random(shape) < 0.5, rng.random(shape), rng.choice([0, 0.3, 1, 1], shape))
    action = rng.integers(-1, net.scenario.channels, shape), backoff, rng.random(shape) < 0.3
    return action, step(net, *action)


def known_to_user_0(net):
    """Return everything that a policy can read about user 0, by name."""
    view = View(net, np.array([0]))
    known = {"feature": view.feature("trend"), "random": view.random()}
    for name in (name for name in dir(view) if name[0] != "_"):
        with suppress(InputError):  # The view refuses what the scenario lacks, such as ages.
            known[name] = getattr(view, name)
    sends_batches = view.chooses_power and net.scenario.packets
    known["power_for_packets_w"] = sends_batches and view.power_for_packets_w(2, view.noise_rise)
    known["best_power_w"] = view.chooses_power and view.best_power_w(view.noise_rise)
    known["utility_under"] = net.scenario.has_radio and view.utility_under(view.noise_rise)
    return {name: value for name, value in known.items() if not inspect.ismethod(value)}


def random_settings(seed):
    rng = np.random.default_rng(seed)
    options = {
        "objective": ["ee", "goodput", "gee"],
        "reward": ["individual", "team", "difference", "gee"],
        "fading": ["rayleigh", "epa", "eva", "etu"],
        "drift": [False, False, True],
        "shadowing_db": [0, 8],
        "max_power_w": [1, 0.05],
        "minislots": [0, 0, 1, 4],
        "contention_fraction": [0, 0.2],
        "sensing_power_w": [0, 0.002],
        "miss_probability": [0, 0, 0.2],
        "false_alarm_probability": [0, 0, 0.1],
        "leave_probability": [0, 0, 0.1],
        "outside_start_probability": [0, 0, 0.1],
    }
    sizes = {"users": int(rng.integers(1, 8)), "channels": int(rng.integers(1, 7)), "slots": 8}
    return sizes | {name: values[rng.integers(len(values))] for name, values in options.items()}


def open_settings(seed, models):
    radio = {"max_distance_m": 200, "target_rate": 4, "area_m": 400} if "medium" in models else {}
    return random_settings(seed) | models | radio | ({"objective": "ee"} if "traffic" in models else {})


def random_matrix(seed):
    """Square, wide or tall; continuous, tied or sparse. The largest entry is 1."""
    rng = np.random.default_rng(seed)
    users = rng.integers(1, 8)
    matrix = rng.random((users, users if seed % 2 else rng.integers(1, 8)))
    if seed % 3 == 1:
        matrix = np.ceil(matrix * 4) / 4
    if seed % 5 < 2:
        matrix *= rng.random(matrix.shape) < 0.5
    matrix[0, 0] = 1
    return matrix


def random_timers(net, rng):
    """Some are off, and the rest include 0, 1 and exact ties."""
    shape = net.world.links.utility.shape
    backoff = np.where(
        rng.random(shape) < 0.4, rng.random(shape), rng.choice([0, 0.3, 1, np.inf, np.inf], shape)
    )
    return Decision(None, backoff, rng.random(shape[:2]) < 0.2)


def running(timers, absent):
    """One network's timers as the plain reference takes them."""
    return [
        {k: time for k, time in enumerate(row) if time <= 1 and not away}
        for row, away in zip(timers, absent, strict=True)
    ]


def checkpoint(folder):
    return read_archive(folder / "checkpoint.npz", 1, "")[1]


@contextmanager
def cut_after(checkpoints, monkeypatch):
    """Interrupts training once it has saved so many."""
    from eeca_gym.learning import monitor

    def save_and_stop(folder, learner, progress):
        save(folder, learner, progress)
        if len(progress.curve) == checkpoints:
            raise KeyboardInterrupt

    save = monitor.save_checkpoint
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(monitor, "save_checkpoint", save_and_stop)
        yield


def played_episodes(monkeypatch, slots):
    """A list that grows by each episode of this length that is simulated from now on."""
    begin, met = Networks.__init__, []

    def spy(self, scenario, seed, episodes):
        met.extend(episodes if scenario.slots == slots else ())
        begin(self, scenario, seed, episodes)

    monkeypatch.setattr(Networks, "__init__", spy)
    return met


def run_example(script, *words, cwd, env=None):
    """Runs a script of baselines/, and returns the figures that it printed, by name."""
    command = [sys.executable, ROOT / "baselines" / script, *map(str, words)]
    run = subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True, timeout=500)
    assert run.returncode == 0, run.stderr[-3000:]
    print(run.stdout[-400:])
    return {name: float(value) for name, value in re.findall(r"^(.+): ([\d.]+)$", run.stdout, re.MULTILINE)}


WITH_IDS = {"round-robin", "ppo-ids"}  # the policies that need user ids
POWER_RULES = {
    name: each.policy
    for name, each in DECLARATIONS.items()
    if Trait.CHOSEN_POWER in each.requires and Trait.PACKETS not in each.requires
}
_SETTINGS_FOR_TRAIT = {
    Trait.USER_IDS: {"user_ids": True},
    Trait.CHOSEN_POWER: {"power": "chosen", "objective": "ee"},
    Trait.PACKETS: {"traffic": "packets"},
    Trait.TARGET_RATE: {"power": "target"},
    Trait.BATTERY: {"battery_j": 2e-4, "harvest_w": 0.01, "harvest_probability": 0.3},
    Trait.AGE: {"objective": "age"},
}


def settings_needed_by(policy):
    """Return the settings that give a scenario what the named policy requires."""
    needed = (_SETTINGS_FOR_TRAIT.get(trait, {}) for trait in DECLARATIONS[policy].requires)
    return {name: value for settings in needed for name, value in settings.items()}
