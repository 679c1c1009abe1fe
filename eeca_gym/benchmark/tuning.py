"""Searching for the settings with which a rule scores best in one scenario.

A *rule* is a policy with numeric settings and no trained weights. The *space* gives the range of each setting
to search. The search plays only episodes that no evaluation reaches, whatever its seed. They are divided into
eight *blocks* of equal size. The steps are:

1. Start from the best of the defaults, the present settings, and the settings tuned for each task.
2. Run CMA-ES, an evolution strategy from Optuna. It tries a *generation* of candidate settings, moves towards
   the best of them, and repeats. Each candidate is one *trial*. Each generation plays the next block in turn,
   so that the settings are not fitted to the luck of one block.
3. Score three finalists and the start on all the blocks, and keep the best.
4. Try some special values of each setting, which CMA-ES tends to miss.
5. Round the settings, if that costs no score.

The search aims at the score, or at any other metric. The code calls the quantity that it raises a score in
either case. If lower values of the metric are better, that quantity is the metric with its sign reversed.

CMA-ES works in a unit cube, which has a coordinate from 0 to 1 for each setting in the space.
"""

import math
import warnings
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.randomness import TRAINING_EPISODES, TUNING_EPISODES
from eeca_gym.evaluation.episodes import play
from eeca_gym.evaluation.metrics import metrics_of
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.policies.base import Tunable
from eeca_gym.policies.catalogue import POLICIES, tuned
from eeca_gym.policies.rules import Rule
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import layout_of

# The size of a block is its episodes times their users and slots. On ee-16, this gives 117 episodes.
USER_SLOTS = 60_000
BLOCKS = 8
GENERATIONS_PER_SETTING = 5
# Step 4 tries these shares of the top of a setting's range. They run from 0.01 down to 1e-9.
_SMALL_SHARES = [10 ** (-exponent / 2) for exponent in range(4, 19)]
# If a small value helps, it is multiplied by these factors, which go up and down in ever finer steps.
_REFINING_FACTORS = [10 ** (sign / parts) for parts in (4, 8, 16) for sign in (1, -1)]
_SIGNIFICANT_DIGITS = (3, 4, 6)  # Step 5 tries these in turn, for settings that are easy to read.

Settings = dict[str, Any]
Ranges = dict[str, tuple[float, float]]
# The setting `restart` is the number of slots after which a protocol starts afresh, where 0 means never. On a
# plain scale, "never" would lie next to "in every slot". This special range makes the search vary how often
# the protocol restarts instead, so that "never" lies next to "rarely". It is recognised by its identity.
_RESTART_FREQUENCY_RANGE = (0, 1)


class LogRange(NamedTuple):
    """A range in which every factor of ten gets an equal share of the search."""

    low: float
    high: float


def search_space(protocol: str, scenario: Scenario) -> Ranges:
    """Return the range of each of a built-in protocol's settings that is worth tuning in this scenario.

    The result is empty if the name is not that of a built-in protocol with settings.
    """
    if not issubclass(POLICIES.get(protocol, object), Tunable):
        return {}
    # `good` and `scaling` choose between variants of a protocol, and are never tuned.
    fixed = {"good", "scaling", *POLICIES[protocol]().unused(scenario)}
    if protocol == "fast-matching":
        fixed.add("epsilon")  # Only the fallback to the auction uses it, which almost no episode reaches.
    if protocol == "stable-matching" and not scenario.minislots:
        return {}  # Without mini-slots, this protocol is by definition the sorted greedy matching.
    if "samples" in layout_of(scenario).rows:
        # Here radios learn their gains by sending. A floor can keep a radio silent on a mere guess, and then
        # it never learns. All such floors score alike, so the search would have no direction to follow.
        fixed.add("floor")
    if not scenario.sensing_errors:
        fixed.add("memory")  # Remembering earlier slots only helps against errors in sensing.
    return {
        spec.name: _RESTART_FREQUENCY_RANGE if spec.name == "restart" else spec.metadata["search"]
        for spec in fields(POLICIES[protocol])
        if "search" in spec.metadata and spec.name not in fixed
    }


def _warm_starts(protocol: str, task: str) -> list[Settings]:
    """Return the settings that a built-in protocol was tuned to on each task, as starts for a search."""
    starts = [by_protocol[protocol] for by_protocol in tuned().values() if protocol in by_protocol]
    # A protocol with timers extends a one-channel protocol, and acts just like it if `fallback` is 0. So the
    # parent's settings for this task are a good start too.
    for parent, settings in tuned().get(task, {}).items():
        if protocol in POLICIES and POLICIES[parent] is POLICIES[protocol].__base__:
            starts.append(settings | {"fallback": 0})
    return starts


class Tuning:
    """A search for the best settings of one rule in one scenario.

    Args:
        rule: The rule to tune. Its settings outside the space keep their values.
        space: The lowest and the highest value of each setting to search.
        scenario: The scenario in which the rule is scored.
        seed: The seed of the search and of its episodes.
        user_slots: The size of a block, in episodes times users times slots. 0 stands for `USER_SLOTS`.
        metric: The name of the metric to aim at.
        minimize: Whether lower values of the metric are better.
    """

    def __init__(
        self,
        rule: Rule,
        space: Ranges,
        scenario: Scenario,
        seed: int = 0,
        user_slots: int = 0,
        metric: str = "score",
        minimize: bool = False,
    ) -> None:
        self._metric, self._sign = metric, -1 if minimize else 1
        self._user_slots = user_slots or USER_SLOTS
        self.rule = rule
        self.space = space
        self._scenario = scenario
        self._seed = seed
        self._restart_by_frequency = space.get("restart") is _RESTART_FREQUENCY_RANGE
        defaults = rule.defaults
        self._integer_settings = {
            name
            for name, ends in space.items()
            if not any(isinstance(number, float) for number in (defaults[name], *ends))
        }
        self._defaults = self._clip_to_space(defaults)
        self._trials_per_generation = 8 + len(space) // 2
        # The ranges of these settings include values far below their top, which step 4 tries.
        self._may_be_small = [
            name
            for name, (low, high) in space.items()
            if name not in self._integer_settings and high > 0 and low < high * _SMALL_SHARES[0]
        ]
        self._known_scores: dict[str, float] = {}  # These are scores on all blocks, by `_cache_key`.

    def run(self, trials: int | None = None, quiet: bool = True) -> dict[str, Any]:
        """Search for the best settings.

        Args:
            trials: The number of candidates that CMA-ES tries. By default, it grows with the space.
            quiet: Whether to hide the progress bar.

        Returns:
            A dict with the rule's best `settings`, and with their `score` and their `value` of the `metric`.
            It also has `score_before` and `value_before`, for the rule as it was given. All four are means
            over all the blocks, and a value is None if no episode had anything to measure.
        """
        generations = GENERATIONS_PER_SETTING * (len(self.space) + 1)
        trials = trials or 1 + self._trials_per_generation * generations
        known_settings = {}, self.rule.settings, *_warm_starts(self.rule.name, self._scenario.name)
        starts = [self._defaults | self._clip_to_space(settings) for settings in known_settings]
        blocks = self._blocks_to_play(len(starts), trials)
        with progress_bar("tuning", blocks, quiet, unit="block") as self._progress:
            self._solve_oracles()
            start = max(starts, key=self._score)
            finalists = self._run_cma_es(start, trials)
            best = max([*finalists, start], key=self._score)
            best = self._try_special_values(best)
            best = self._round(best)
            return {"settings": self.rule.settings | best, "metric": self._metric} | self._figures(best)

    def _figures(self, best: Settings) -> dict[str, float | None]:
        """Return the score and the value of the metric, with the best settings and with the given ones."""
        figures: dict[str, float | None] = {}
        for suffix, settings in (("", best), ("_before", {})):
            key = _cache_key(settings)
            value = self._sign * (
                self._known_scores[key] if key in self._known_scores else self._score(settings)
            )
            figures[f"value{suffix}"] = value if math.isfinite(value) else None
            figures[f"score{suffix}"] = value
            if self._metric != "score":
                self._progress.total += BLOCKS
                scores = [self._mean_on_block(block, settings, "score") for block in range(BLOCKS)]
                figures[f"score{suffix}"] = float(np.mean(scores))
        return figures

    def gives_same_scores(self, result: dict[str, Any]) -> bool:
        """Return whether the rule and the scenario still give the scores in an earlier result of `run`."""
        with progress_bar("checking", 0, quiet=True) as self._progress:
            self._solve_oracles()
            figures = self._figures(result["settings"])
        return all(
            math.isclose(figures[name] or 0, result[name] or 0) for name in figures.keys() & result.keys()
        )

    def _blocks_to_play(self, start_count: int, trials: int) -> int:
        """Return how many blocks `run` expects to play, for the progress bar."""
        passes_over_all_blocks = (
            1  # The oracle plays them.
            + start_count
            + 4  # Three finalists meet the start.
            + 2 * len(self.space)  # Each setting is tried at its default and at its lowest.
            + len(_SIGNIFICANT_DIGITS)
            + 1  # The rule is scored as it was given.
        )
        small_value_trials = (1 + len(_SMALL_SHARES)) * len(self._may_be_small)
        return BLOCKS * passes_over_all_blocks + trials + small_value_trials

    def _networks(self, block: int) -> Networks:
        """Return a new batch of networks with the episodes of one block."""
        return Networks(self._scenario, self._seed, self._episodes(block))

    def _episodes(self, block: int) -> np.ndarray:
        scenario = self._scenario
        episodes = max(self._user_slots // (scenario.users * scenario.slots), 1)
        # If some of the user's data are held out, tuning takes the training part of the rest. That part can
        # be larger than the validation part.
        first = TRAINING_EPISODES if scenario.holdout else TUNING_EPISODES
        return first + block * episodes + np.arange(episodes)

    def _solve_oracles(self) -> None:
        """Store what the oracle earns in each episode of each block. No setting of the rule changes that."""
        self._oracle_values = []
        for block in range(BLOCKS):
            self._oracle_values.append(oracle_for(self._networks(block)).solve_episodes().value)
            self._progress.update()

    def _score(self, settings: Settings) -> float:
        """Return the mean of `_score_on_block` over all the blocks, and remember it."""
        key = _cache_key(settings)
        if key in self._known_scores:
            self._progress.update(BLOCKS)
        else:
            block_scores = [self._score_on_block(block, settings) for block in range(BLOCKS)]
            self._known_scores[key] = float(np.mean(block_scores))
        return self._known_scores[key]

    def _score_on_block(self, block: int, settings: Settings) -> float:
        """Return the quantity that the search raises. It is lowest if there is nothing to measure."""
        mean = self._mean_on_block(block, settings, self._metric)
        return -math.inf if math.isnan(mean) else self._sign * mean

    def _mean_on_block(self, block: int, settings: Settings, metric: str) -> float:
        """Return a metric's mean over the episodes of a block, as `evaluate` would compute it, or NaN."""
        players = population(self.rule.build(**settings), self._scenario)
        if metric != "score":
            needs_oracle = metrics_of(self._scenario)[metric].needs_oracle
            played = play(players, self._scenario, self._seed, [self._episodes(block)], oracle=needs_oracle)
            values = played.metrics[metric]
            self._progress.update()
            return math.nan if np.isnan(values).all() else float(np.nanmean(values))
        networks = self._networks(block)
        oracle = oracle_for(networks)
        user_totals = np.sum([oracle.credited_utility(slot) for slot in players.rollout(networks)], axis=0)
        self._progress.update()
        episode_values = networks.welfare.episode_value(user_totals)
        return float(oracle.score(episode_values, self._oracle_values[block]).mean())

    def _try_value(self, best: Settings, name: str, value: Any) -> Settings:
        """Return the settings with one value changed if that scores more, and otherwise `best` itself."""
        changed = best | self._clip_to_space({name: value})
        return changed if self._score(changed) > self._known_scores[_cache_key(best)] else best

    def _clip_to_space(self, settings: Settings) -> Settings:
        """Return only the settings that are in the space, each moved into its range. None counts as 0."""
        ranges = dict(self.space)
        if self._restart_by_frequency:  # The setting itself is a number of slots, which has no upper limit.
            ranges["restart"] = (0, math.inf)
        return {
            name: min(max(settings[name] or 0, low), high)
            for name, (low, high) in ranges.items()
            if name in settings
        }

    def _from_unit_cube(self, coordinates: Settings) -> Settings:
        """Return the settings that a position in the unit cube stands for."""
        settings = {}
        for name, ends in self.space.items():
            low, high = ends
            if isinstance(ends, LogRange):
                value = low * (high / low) ** coordinates[name]
            else:
                value = low + coordinates[name] * (high - low)
            settings[name] = round(value) if name in self._integer_settings else float(value)
        if self._restart_by_frequency:
            # The coordinate 1 restarts every 2 slots. A period as long as the episode means never.
            period = 2 / max(coordinates["restart"], 1e-3) ** 2
            settings["restart"] = round(period) if period < self._scenario.slots else 0
        return self._clip_to_space(settings)

    def _to_unit_cube(self, settings: Settings) -> Settings:
        """Return the position in the unit cube that stands for these settings."""
        coordinates = {}
        for name, ends in self.space.items():
            to_scale = math.log if isinstance(ends, LogRange) else float
            low, high, value = map(to_scale, (*ends, settings[name]))
            coordinates[name] = (value - low) / (high - low)
        if self._restart_by_frequency:
            period = settings["restart"]
            coordinates["restart"] = min(math.sqrt(2 / period), 1) if period else 0
        return coordinates

    def _run_cma_es(self, start: Settings, trials: int) -> list[Settings]:
        """Run CMA-ES from these settings, and return three finalists.

        The finalists are the centre of the last generation, the best trial of all, and the best trial of the
        last generation.
        """
        import optuna

        generation_size = self._trials_per_generation
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            sampler = optuna.samplers.CmaEsSampler(
                x0=self._to_unit_cube(start),
                sigma0=0.2,
                popsize=generation_size,
                seed=self._seed,
                n_startup_trials=0,
            )
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for number in range(trials):
            trial = study.ask(dict.fromkeys(self.space, optuna.distributions.FloatDistribution(0, 1)))
            # Trial 0 only shows Optuna the space, so the first generation begins with trial 1.
            block = math.ceil(number / generation_size) % BLOCKS
            study.tell(trial, self._score_on_block(block, self._from_unit_cube(trial.params)))

        last_generation = study.trials[-generation_size:]
        centre = {
            name: float(np.mean([trial.params[name] for trial in last_generation])) for name in self.space
        }
        best_of_last_generation = max(last_generation, key=lambda trial: trial.value or 0)
        finalists = centre, study.best_params, best_of_last_generation.params
        return list(map(self._from_unit_cube, finalists))

    def _try_special_values(self, best: Settings) -> Settings:
        """Try each setting at its default, at its lowest and near 0, and keep every change that scores more.

        CMA-ES tends to keep away from the edges of the space, where the best value may lie.
        """
        lowest = self._from_unit_cube(dict.fromkeys(self.space, 0.0))
        highest = self._from_unit_cube(dict.fromkeys(self.space, 1.0))
        for name in self.space:
            for value in sorted([self._defaults[name], lowest[name]]):
                best = self._try_value(best, name, value)
            # The ranges were chosen to enclose the best score. Another metric may be best at their top.
            if self._metric != "score":
                self._progress.total += BLOCKS
                best = self._try_value(best, name, highest[name])
        for name in self._may_be_small:
            best = self._try_small_values(best, name)
        return best

    def _try_small_values(self, best: Settings, name: str) -> Settings:
        """Try values far below the top of a setting's range, which a search on a linear scale steps over."""
        _, high = self.space[name]
        candidates = [best | self._clip_to_space({name: high * share}) for share in _SMALL_SHARES]
        # One block is enough to pick a candidate, which must then also win on all the blocks.
        promising = max(best, *candidates, key=lambda settings: self._score_on_block(0, settings))
        if promising is best:
            return best
        self._progress.total += BLOCKS
        if self._try_value(best, name, promising[name]) is best:
            return best
        self._progress.total += BLOCKS * len(_REFINING_FACTORS)
        for factor in _REFINING_FACTORS:
            promising = self._try_value(promising, name, promising[name] * factor)
        return promising

    def _round(self, best: Settings) -> Settings:
        """Return the settings with the fewest significant digits that do not lower the score."""
        candidates = [self._clip_to_space(_with_digits(best, digits)) for digits in _SIGNIFICANT_DIGITS]
        scores = [self._score(candidate) for candidate in candidates]
        for candidate, score in zip(candidates, scores, strict=True):
            if score >= self._known_scores[_cache_key(best)]:
                return candidate
        return best


def _with_digits(settings: Settings, digits: int) -> Settings:
    """Round each float among the settings to this many significant digits."""
    return {
        name: float(f"{value:.{digits}g}") if isinstance(value, float) else value
        for name, value in settings.items()
    }


def _cache_key(settings: Settings) -> str:
    return repr(sorted(settings.items()))
