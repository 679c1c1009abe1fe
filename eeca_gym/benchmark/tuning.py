"""Tuning a rule's settings with Optuna's CMA-ES, on episodes that no evaluation seed reaches.

Each generation meets another block of them, so that the luck of one block is not what gets tuned.
"""

import math
import warnings
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.randomness import TRAINING_EPISODES, TUNING_EPISODES
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.policies.base import Tunable
from eeca_gym.policies.catalogue import POLICIES, tuned
from eeca_gym.policies.rules import Rule
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import layout_of

USER_SLOTS = 60_000  # in a block: 117 episodes of ee-16
BLOCKS = 8
GENERATIONS_PER_SETTING = 5
_SMALL_SHARES = [10 ** (-exponent / 2) for exponent in range(4, 19)]  # of a range's top: 0.01 down to 1e-9
_REFINING_FACTORS = [10 ** (sign / parts) for parts in (4, 8, 16) for sign in (1, -1)]
_DIGITS = (3, 4, 6)  # significant ones, tried in turn for a result that is easy to read

Settings = dict[str, Any]
Ranges = dict[str, tuple[float, float]]
_BY_FREQUENCY = (0, 1)  # the range of `restart`, so that "never" lies next to "rarely"


class LogRange(NamedTuple):
    """A range in which every factor of ten gets an equal share of the search."""

    low: float
    high: float


def search_space(protocol: str, scenario: Scenario) -> Ranges:
    """The settings of one of ours that can matter in this scenario."""
    if not issubclass(POLICIES.get(protocol, object), Tunable):
        return {}
    fixed = {"good", "scaling", *POLICIES[protocol]().unused(scenario)}
    if protocol == "fast-matching":
        fixed.add("epsilon")  # of a fallback that almost no episode reaches
    if protocol == "stable-matching" and not scenario.minislots:
        return {}  # there it is the sorted greedy matching by definition
    if "samples" in layout_of(scenario).rows:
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
        self._generation = 8 + len(space) // 2  # trials
        self._may_be_small = [
            name
            for name, (low, high) in space.items()
            if name not in self._integers and high > 0 and low < high * _SMALL_SHARES[0]
        ]
        self._known_scores: dict[str, float] = {}

    def run(self, trials: int | None = None, quiet: bool = True) -> dict[str, Any]:
        """Return the best settings, their score, and the score of the rule as it was given."""
        trials = trials or 1 + self._generation * GENERATIONS_PER_SETTING * (len(self._space) + 1)
        given = {}, self._rule.settings, *_warm_starts(self._rule.name, self._scenario.name)
        starts = [self._defaults | self._clipped(each) for each in given]
        # Most steps play all the blocks: the oracle, the starts, the finalists, and what follows them.
        whole_scores = 1 + len(starts) + 4 + 2 * len(self._space) + len(_DIGITS) + 1
        blocks = BLOCKS * whole_scores + trials + (1 + len(_SMALL_SHARES)) * len(self._may_be_small)
        with progress_bar("tuning", blocks, quiet, unit="block") as self._bar:
            self._solve_oracles()
            start = max(starts, key=self._score)
            best = self._rounded(self._polish(self._best_of(*self._search(start, trials), start)))
            score, score_before = self._known_scores[_key(best)], self._score({})
        return {"settings": self._rule.settings | best, "score": score, "score_before": score_before}

    def repeats(self, result: dict[str, Any]) -> bool:
        """Whether the rule and the scenario still give the scores that `run` once returned."""
        with progress_bar("checking", 0, quiet=True) as self._bar:
            self._solve_oracles()
            now = self._score(result["settings"]), self._score({})
        return bool(np.allclose(now, [result["score"], result["score_before"]], rtol=1e-9, atol=0))

    def _networks(self, block: int) -> Networks:
        scenario = self._scenario
        size = max(self._user_slots // (scenario.users * scenario.slots), 1)
        # The training district is the larger.
        first = TRAINING_EPISODES if scenario.holdout else TUNING_EPISODES
        return Networks(scenario, self._seed, first + block * size + np.arange(size))

    def _solve_oracles(self) -> None:
        self._oracles = []
        for block in range(BLOCKS):
            networks, planned = self._networks(block), []
            while not networks.finished:
                planned.append(oracle_for(networks).plan().utility)
                networks.world.advance()
            self._oracles.append(networks.model.objective.episode_value(np.sum(planned, axis=0)))
            self._bar.update()

    def _score(self, settings: Settings) -> float:
        """Return the mean score on all blocks, as `evaluate` would give it."""
        if (key := _key(settings)) in self._known_scores:
            self._bar.update(BLOCKS)
        else:
            self._known_scores[key] = float(
                np.mean([self._score_on(block, settings) for block in range(BLOCKS)])
            )
        return self._known_scores[key]

    def _score_on(self, block: int, settings: Settings) -> float:
        players, networks = population(self._rule.build(**settings), self._scenario), self._networks(block)
        oracle = oracle_for(networks)
        totals = np.sum([oracle.counted(slot) for slot in players.rollout(networks)], axis=0)
        self._bar.update()
        return float(
            oracle.score(networks.model.objective.episode_value(totals), self._oracles[block]).mean()
        )

    def _best_of(self, *candidates: Settings) -> Settings:
        return max(candidates, key=self._score)

    def _improved(self, best: Settings, name: str, value: Any) -> Settings:
        """Return the best settings, with this one value changed if that scores more."""
        changed = best | self._clipped({name: value})
        return changed if self._score(changed) > self._known_scores[_key(best)] else best

    def _clipped(self, settings: Settings) -> Settings:
        """Those of the space, each brought into its range."""
        ranges = self._space | ({"restart": (0, math.inf)} if self._by_frequency else {})
        return {
            n: min(max(settings[n] or 0, low), high) for n, (low, high) in ranges.items() if n in settings
        }

    def _settings(self, point: Settings) -> Settings:
        """From a point of the unit cube."""
        values = {}
        for name, ends in self._space.items():
            low, high = ends
            if isinstance(ends, LogRange):
                value = low * (high / low) ** point[name]
            else:
                value = low + point[name] * (high - low)
            values[name] = round(value) if name in self._integers else float(value)
        if self._by_frequency:
            period = 2 / max(point["restart"], 1e-3) ** 2
            values["restart"] = round(period * (period < self._scenario.slots))
        return self._clipped(values)

    def _point(self, settings: Settings) -> Settings:
        """Return the point of the unit cube that stands for these settings."""
        point = {}
        for name, ends in self._space.items():
            low, high, value = map(math.log if isinstance(ends, LogRange) else float, (*ends, settings[name]))
            point[name] = (value - low) / (high - low)
        if self._by_frequency:
            point["restart"] = min(math.sqrt(2 / settings["restart"]), 1) if settings["restart"] else 0
        return point

    def _search(self, first: Settings, trials: int) -> list[Settings]:
        """Run CMA-ES from these settings, and return its three finalists."""
        import optuna

        space, size = self._space, self._generation
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            sampler = optuna.samplers.CmaEsSampler(
                x0=self._point(first), sigma0=0.2, popsize=size, seed=self._seed, n_startup_trials=0
            )
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for count in range(trials):
            trial = study.ask(dict.fromkeys(space, optuna.distributions.FloatDistribution(0, 1)))
            block = math.ceil(count / size) % BLOCKS  # the first trial only shows Optuna the space
            study.tell(trial, self._score_on(block, self._settings(trial.params)))

        last = study.trials[-size:]
        centre = {name: float(np.mean([trial.params[name] for trial in last])) for name in space}
        finalists = centre, study.best_params, max(last, key=lambda trial: trial.value or 0).params
        return list(map(self._settings, finalists))

    def _polish(self, best: Settings) -> Settings:
        """CMA-ES keeps away from the edges, so try each setting at its default, its lowest, and near 0."""
        lowest = self._settings(dict.fromkeys(self._space, 0.0))
        for name in self._space:
            for value in sorted([self._defaults[name], lowest[name]]):
                best = self._improved(best, name, value)
        for name in self._may_be_small:
            best = self._with_a_small_value(best, name)
        return best

    def _with_a_small_value(self, best: Settings, name: str) -> Settings:
        """Try values far below the top of the range, which a search on a linear scale steps over."""
        smaller = [best | self._clipped({name: self._space[name][1] * share}) for share in _SMALL_SHARES]
        promising = max(best, *smaller, key=lambda settings: self._score_on(0, settings))
        if promising is best:
            return best
        self._bar.total += BLOCKS
        if self._improved(best, name, promising[name]) is best:
            return best
        self._bar.total += BLOCKS * len(_REFINING_FACTORS)
        for factor in _REFINING_FACTORS:
            promising = self._improved(promising, name, promising[name] * factor)
        return promising

    def _rounded(self, best: Settings) -> Settings:
        """Return the settings with as few digits as cost no score."""
        shorter = [
            self._clipped(
                {n: float(f"{v:.{digits}g}") if isinstance(v, float) else v for n, v in best.items()}
            )
            for digits in _DIGITS
        ]
        scores, least = list(map(self._score, shorter)), self._known_scores[_key(best)]
        return next((each for each, score in zip(shorter, scores, strict=True) if score >= least), best)


def _key(settings: Settings) -> str:
    return repr(sorted(settings.items()))
