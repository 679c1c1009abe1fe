"""Tuning a rule's settings with Optuna's CMA-ES, on episodes that no evaluation seed reaches.

Each generation meets another block of them, so that the luck of one block is not what gets tuned.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.randomness import TRAINING_EPISODES, TUNING_EPISODES
from eeca_gym.evaluation.episodes import played_slots
from eeca_gym.policies.base import Tunable
from eeca_gym.policies.catalogue import POLICIES, tuned
from eeca_gym.policies.rules import Rule
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks

USER_SLOTS = 60_000  # in a block: 117 episodes of ee-16
BLOCKS = 8
GENERATIONS_PER_SETTING = 5

Settings = dict[str, Any]
Ranges = dict[str, tuple[float, float]]
_BY_FREQUENCY = (0, 1)  # the range of `restart`, so that "never" lies next to "rarely"


def search_space(protocol: str, scenario: Scenario) -> Ranges:
    """The settings of one of ours that can matter in this scenario."""
    if not issubclass(POLICIES.get(protocol, object), Tunable):
        return {}
    fixed = {"good", "scaling", *POLICIES[protocol]().unused(scenario)}
    if protocol == "fast-matching":
        fixed.add("epsilon")  # of a fallback that almost no episode reaches
    if protocol == "stable-matching" and not scenario.minislots:
        return {}  # there it is the sorted greedy matching by definition
    if not scenario.model.csi.exact:
        fixed.add("floor")  # a radio that holds back on a guess never learns, which leaves no slope to climb
    if not scenario.sensing_errors:
        fixed.add("memory")
    free = (spec for spec in fields(POLICIES[protocol]) if spec.name not in fixed)
    return {spec.name: _BY_FREQUENCY if spec.name == "restart" else spec.metadata["search"] for spec in free}


def _warm_starts(name: str, task: str) -> list[Settings]:
    """Settings that did well on the tasks."""
    starts = [entries[name] for entries in tuned().values() if name in entries]
    for parent, settings in tuned().get(task, {}).items():
        if name in POLICIES and POLICIES[parent] is POLICIES[name].__base__:
            starts.append(settings | {"fallback": 0})  # with which timers act as their parent does
    return starts


class Tuning:
    """One rule in one scenario. Settings outside the space keep the rule's values."""

    def __init__(
        self, rule: Rule, space: Ranges, scenario: Scenario, seed: int = 0, user_slots: int = 0
    ) -> None:
        self._user_slots = user_slots or USER_SLOTS
        self._rule, self._space, self._scenario, self._seed = rule, space, scenario, seed
        self._by_frequency = space.get("restart") is _BY_FREQUENCY
        defaults = rule.defaults
        self._integers = {
            name
            for name, ends in space.items()
            if not any(isinstance(number, float) for number in (defaults[name], *ends))
        }
        self._defaults = self._clipped(defaults)

    def run(self, trials: int | None = None, quiet: bool = True) -> dict[str, Any]:
        """The best settings, their score, and the rule's own."""
        self._oracles = [self._oracle(block) for block in range(BLOCKS)]
        starts = {}, self._rule.settings, *_warm_starts(self._rule.name, self._scenario.name)
        start = max((self._defaults | self._clipped(each) for each in starts), key=self._score)
        best = self._polish(max(self._search(start, trials, quiet), start, key=self._score))
        return {
            "settings": self._rule.settings | best,
            "score": self._score(best),
            "score_before": self._score({}),
        }

    def _networks(self, block: int) -> Networks:
        scenario = self._scenario
        size = max(self._user_slots // (scenario.users * scenario.slots), 1)
        # The training district is the larger.
        first = TRAINING_EPISODES if scenario.holdout else TUNING_EPISODES
        return Networks(scenario, self._seed, first + block * size + np.arange(size))

    def _oracle(self, block: int) -> Array:
        slots = played_slots(population("optimum", self._scenario), self._networks(block))
        return np.sum([best.sum(axis=1) for _, best in slots], axis=0)

    def _score(self, settings: Settings, blocks: Iterable[int] = range(BLOCKS)) -> float:
        """As `evaluate` would give it, but without the other metrics."""
        players, scores = population(self._rule.build(**settings), self._scenario), []
        for block in blocks:
            networks = self._networks(block)
            earned = np.sum(
                [networks.oracle.counted(slot).sum(axis=1) for slot in players.rollout(networks)], axis=0
            )
            scores.append(networks.oracle.score(earned, self._oracles[block]).mean())
        return float(np.mean(scores))

    def _clipped(self, settings: Settings) -> Settings:
        """Those of the space, each brought into its range."""
        ranges = self._space | ({"restart": (0, math.inf)} if self._by_frequency else {})
        return {
            n: min(max(settings[n] or 0, low), high) for n, (low, high) in ranges.items() if n in settings
        }

    def _settings(self, point: Settings) -> Settings:
        """From a point of the unit cube."""
        values = {}
        for name, (low, high) in self._space.items():
            digits = None if name in self._integers else max(3, 2 - math.floor(math.log10(high - low)))
            values[name] = round(low + point[name] * (high - low), digits)
        if self._by_frequency:
            period = 2 / max(point["restart"], 1e-3) ** 2
            values["restart"] = round(period * (period < self._scenario.slots))
        return self._clipped(values)

    def _search(self, first: Settings, trials: int | None, quiet: bool) -> Settings:
        import optuna

        space, size = self._space, 8 + len(self._space) // 2
        start = {name: (first[name] - low) / (high - low) for name, (low, high) in space.items()}
        if self._by_frequency:
            start["restart"] = min(math.sqrt(2 / first["restart"]), 1) if first["restart"] else 0
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            sampler = optuna.samplers.CmaEsSampler(
                x0=start, sigma0=0.2, popsize=size, seed=self._seed, n_startup_trials=0
            )
        study = optuna.create_study(direction="maximize", sampler=sampler)
        trials = trials or 1 + size * GENERATIONS_PER_SETTING * (len(space) + 1)
        with progress_bar("tuning", trials, quiet, unit="trial") as bar:
            for count in range(trials):
                trial = study.ask(dict.fromkeys(space, optuna.distributions.FloatDistribution(0, 1)))
                block = math.ceil(count / size) % BLOCKS  # the first trial only shows Optuna the space
                study.tell(trial, self._score(self._settings(trial.params), [block]))
                bar.update()

        last = study.trials[-size:]
        centre = {name: float(np.mean([trial.params[name] for trial in last])) for name in space}
        finalists = centre, study.best_params, max(last, key=lambda trial: trial.value or 0).params
        return max(map(self._settings, finalists), key=self._score)

    def _polish(self, best: Settings) -> Settings:
        """CMA-ES keeps away from the edges, so this tries each setting at its default and at its lowest."""
        lowest, highest_score = self._settings(dict.fromkeys(self._space, 0.0)), self._score(best)
        for name in self._space:
            for value in sorted({self._defaults[name], lowest[name]} - {best[name]}):
                if (score := self._score(best | {name: value})) > highest_score:
                    best, highest_score = best | {name: value}, score
        return best
