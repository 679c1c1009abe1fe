"""Tune the protocols on each task, and write the settings that bare policy names use.

    python baselines/tune.py [TASK...] [--protocol NAME]...

It tunes what tuned.json lacks and saves each result at once, so it resumes when run again. To tune an entry
afresh, delete it, unless it has been released: released protocols keep their scores.

The optimiser is Optuna's CMA-ES, on the tuning episodes, which no evaluation seed reaches. Each generation
meets another block of them, so that the luck of one block is not what gets tuned.
"""

import argparse
import json
import math
import time
import warnings
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np
import optuna
from joblib import delayed
from optuna.distributions import FloatDistribution

from eeca_gym import TASKS, Scenario
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TRAINING_EPISODES, TUNING_EPISODES
from eeca_gym._internal.workers import worker_pool
from eeca_gym.evaluation.episodes import played_slots
from eeca_gym.policies.base import Tunable
from eeca_gym.policies.catalogue import POLICIES, TUNED_FILE, baselines_for
from eeca_gym.policies.specs import population
from eeca_gym.simulation.network import Networks
from eeca_gym.storage.output import write_json

USER_SLOTS = 60_000  # in a block: 117 episodes of ee-16
BLOCKS = 8
GENERATIONS_PER_SETTING = 5

Settings = dict[str, float]


def search_space(protocol: str, scenario: Scenario) -> dict[str, tuple[float, float]]:
    """The protocol's settings that can matter in this scenario."""
    fixed = {"good", "scaling", *POLICIES[protocol]().unused(scenario)}
    if protocol == "fast-matching":
        fixed.add("epsilon")  # of a fallback that almost no episode reaches
    if protocol == "stable-matching" and not scenario.minislots:
        return {}  # there it is the sorted greedy matching by definition
    if not scenario.model.csi.exact:
        fixed.add("floor")  # a radio that holds back on a guess never learns, which leaves no slope to climb
    if not scenario.sensing_errors:
        fixed.add("memory")
    tuned = (spec for spec in fields(POLICIES[protocol]) if spec.name not in fixed)
    return {spec.name: (0, 1) if spec.name == "restart" else spec.metadata["search"] for spec in tuned}


def _block(scenario: Scenario, block: int) -> Networks:
    size = max(USER_SLOTS // (scenario.users * scenario.slots), 1)
    first = TRAINING_EPISODES if scenario.holdout else TUNING_EPISODES  # the training district is the larger
    return Networks(scenario, 0, first + block * size + np.arange(size))


def _best(scenario: Scenario, block: int) -> Array:
    slots = played_slots(population("optimum", scenario), _block(scenario, block))
    return np.sum([best.sum(axis=1) for _, best in slots], axis=0)


def _score(policy: Any, networks: Networks, best: Array) -> float:
    """As `evaluate` would give it, but without the other metrics."""
    players, earned = population(policy, networks.scenario), np.zeros(len(best))
    for slot in players.rollout(networks):
        earned += networks.oracle.counted(slot).sum(axis=1)
    return float(networks.oracle.score(earned, best).mean())


class Tuning:
    """One protocol on one task."""

    def __init__(self, task: str, protocol: str) -> None:
        self._scenario, self._policy = TASKS[task], POLICIES[protocol]
        self._space = search_space(protocol, self._scenario)
        self._oracles = [_best(self._scenario, block) for block in range(BLOCKS)]
        self.defaults = {name: getattr(self._policy, name) or 0 for name in self._space}

    def score(self, settings: Settings, blocks: Iterable[int] = range(BLOCKS)) -> float:
        policy, scenario = self._policy(**settings), self._scenario
        return float(np.mean([_score(policy, _block(scenario, b), self._oracles[b]) for b in blocks]))

    def _settings(self, point: Settings) -> Settings:
        """From a point of the unit cube."""
        whole = {spec.name for spec in fields(self._policy) if spec.type is not float}
        values = {name: low + point[name] * (high - low) for name, (low, high) in self._space.items()}
        if "restart" in values:  # searched by its frequency, so that "never" lies next to "rarely"
            period = 2 / max(point["restart"], 1e-3) ** 2
            values["restart"] = period * (period < self._scenario.slots)
        return {name: round(value) if name in whole else round(value, 3) for name, value in values.items()}

    def start(self, hints: Iterable[Settings]) -> Settings:
        """The best of the defaults and of settings that did well elsewhere."""
        usable = ({name: hint[name] for name in hint.keys() & self._space} for hint in hints)
        return max([self.defaults, *(self.defaults | hint for hint in usable)], key=self.score)

    def search(self, first: Settings) -> Settings:
        space, size = self._space, 8 + len(self._space) // 2
        start = {name: (first[name] - low) / (high - low) for name, (low, high) in space.items()}
        if "restart" in space:
            start["restart"] = math.sqrt(2 / first["restart"]) if first["restart"] else 0
        start = {name: min(max(place, 0), 1) for name, place in start.items()}
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            sampler = optuna.samplers.CmaEsSampler(
                x0=start, sigma0=0.2, popsize=size, seed=0, n_startup_trials=0
            )
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for count in range(1 + size * GENERATIONS_PER_SETTING * (len(space) + 1)):
            trial = study.ask(dict.fromkeys(space, FloatDistribution(0, 1)))
            block = math.ceil(count / size) % BLOCKS  # the first trial only shows Optuna the space
            study.tell(trial, self.score(self._settings(trial.params), [block]))

        last = study.trials[-size:]
        centre = {name: float(np.mean([trial.params[name] for trial in last])) for name in space}
        finalists = centre, study.best_params, max(last, key=lambda trial: trial.value or 0).params
        return max(map(self._settings, finalists), key=self.score)

    def polish(self, best: Settings) -> Settings:
        """CMA-ES keeps away from the edges, so this tries each setting at its default and at its lowest."""
        lowest, highest_score = self._settings(dict.fromkeys(self._space, 0.0)), self.score(best)
        for name in self._space:
            for value in sorted({self.defaults[name], lowest[name]} - {best[name]}):
                if (score := self.score(best | {name: value})) > highest_score:
                    best, highest_score = best | {name: value}, score
        return best


def tune(task: str, protocol: str, hints: Iterable[Settings] = ()) -> Settings:
    if not search_space(protocol, TASKS[task]):
        return {}
    began, tuning = time.monotonic(), Tuning(task, protocol)
    start = tuning.start(hints)
    best = tuning.polish(max(tuning.search(start), start, key=tuning.score))
    scores = f"{tuning.score(start):.4f} to {tuning.score(best):.4f}"
    print(f"{task:13} {protocol:18} {scores} in {time.monotonic() - began:.0f} s: {best}", flush=True)
    return best


def _entry(task: str, protocol: str, tuned: dict[str, Any]) -> tuple[str, dict[str, Settings]]:
    hints = [entries[protocol] for entries in tuned.values() if protocol in entries]
    for parent, settings in tuned.get(task, {}).items():
        if POLICIES[parent] is POLICIES[protocol].__base__:
            hints.append(settings | {"fallback": 0})  # with which timers act as their parent does
    return task, {protocol: tune(task, protocol, hints)}


def main() -> None:
    tunable = [name for name, policy in POLICIES.items() if issubclass(policy, Tunable)]
    parser = argparse.ArgumentParser(description="Tune the protocols that tuned.json lacks.")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="default: all")
    parser.add_argument("--protocol", action="append", choices=tunable, help="default: all")
    parser.add_argument("--again", action="store_true", help="tune on from the present settings")
    parser.add_argument("--workers", type=int, default=-1)
    args = parser.parse_args()
    if unknown := set(args.tasks) - set(TASKS):
        parser.error(f"unknown task {unknown.pop()}; choose from {', '.join(TASKS)}")
    if args.again and not args.protocol:
        parser.error("--again needs --protocol, since released protocols keep their settings")
    tuned = json.loads(TUNED_FILE.read_text())
    jobs = [
        (task, protocol)
        for task in args.tasks or TASKS
        for protocol in args.protocol or tunable
        if protocol in baselines_for(TASKS[task]) and (args.again or protocol not in tuned.get(task, {}))
    ]
    print(f"{len(jobs)} entries of {TUNED_FILE.name} to tune.", flush=True)
    pool = worker_pool(args.workers, batch_size=1, return_as="generator_unordered")
    for task, entry in pool(delayed(_entry)(*job, dict(tuned)) for job in jobs):
        tuned[task] = dict(sorted((tuned.get(task, {}) | entry).items()))
        write_json(TUNED_FILE, {name: tuned[name] for name in TASKS if name in tuned})


if __name__ == "__main__":
    main()
