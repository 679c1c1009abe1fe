"""Watching a run: the progress bar, evaluation beside the baselines, checkpoints and the learning curve."""

import time
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from tqdm import tqdm

from eeca_gym.evaluation.result import measure
from eeca_gym.files.archive import write_archive
from eeca_gym.files.output import write_csv
from eeca_gym.files.plots import colour, new_figure, save_figure
from eeca_gym.learning.checkpoint import Progress, save_checkpoint
from eeca_gym.learning.model import weights_of
from eeca_gym.learning.recipe import Recipe
from eeca_gym.policies.learned import WEIGHTS_FILE, WEIGHTS_FORMAT, Learned
from eeca_gym.policies.registry import population
from eeca_gym.randomness import TUNING_EPISODES
from eeca_gym.scenario import Scenario

_BASELINES = ("sensing-auction", "auction", "greedy", "fast-matching")


class Monitor(BaseCallback):
    def __init__(
        self, folder: Path, scenario: Scenario, recipe: Recipe, progress: Progress, quiet: bool
    ) -> None:
        super().__init__()
        self._folder, self._scenario, self._recipe, self._quiet = folder, scenario, recipe, quiet
        self._progress = progress
        self._started = time.monotonic() - (progress.curve[-1]["seconds"] if progress.curve else 0)
        self._baselines = {name: self._validate(name).score for name in _BASELINES}

    def _validate(self, policy: Any) -> Any:
        """On the tuning episodes, so that choosing a checkpoint never touches the evaluation episodes."""
        players = population(policy, self._scenario)
        return measure(players, self._scenario, self._recipe.evaluation_episodes, 0, TUNING_EPISODES)

    def _on_training_start(self) -> None:
        recipe, done = self._recipe, self.model.num_timesteps
        self._bar = tqdm(
            desc=recipe.algorithm,
            total=recipe.steps,
            initial=done,
            unit="step",
            unit_scale=True,
            disable=self._quiet,
        )

    def _on_rollout_start(self) -> None:
        curve, period = self._progress.curve, self._recipe.steps / self._recipe.evaluations
        if not curve or self.model.num_timesteps // period > curve[-1]["steps"] // period:
            self._evaluate()

    def _on_step(self) -> bool:
        self._bar.update(min(self.model.num_timesteps, self._recipe.steps) - self._bar.n)
        return True

    def _on_training_end(self) -> None:
        if self.model.num_timesteps > self._progress.curve[-1]["steps"]:
            self._evaluate()
        self._bar.close()
        self._write_outputs()
        self._plot()

    def _evaluate(self) -> None:
        progress, steps, weights = self._progress, self.model.num_timesteps, weights_of(self.model)
        result = self._validate(Learned(weights))
        if all(result.score > row["score"] for row in progress.curve):
            progress.best_weights = weights
        scores = {"score": result.score, "final_score": result.final_score} | self._baselines
        progress.curve.append(
            {"steps": steps, "seconds": round(time.monotonic() - self._started, 1)} | scores
        )
        save_checkpoint(self._folder, self.model, progress)
        self._write_outputs()
        for name, score in scores.items():
            self.logger.record(f"eval/{name}", score)
        self.logger.dump(steps)
        rival = max(self._baselines, key=self._baselines.__getitem__)
        self._bar.set_postfix_str(f"score {result.score:.3f}, {rival} {self._baselines[rival]:.3f}")

    def _write_outputs(self) -> None:
        best = max(self._progress.curve, key=lambda row: row["score"])
        header = {
            "algorithm": self._recipe.algorithm,
            "imitated": self._recipe.imitate,
            "steps": best["steps"],
        }
        write_archive(self._folder / WEIGHTS_FILE, WEIGHTS_FORMAT, header, self._progress.best_weights)
        write_csv(self._folder / "curve.csv", self._progress.curve)

    def _plot(self) -> None:
        figure, (axes,) = new_figure()
        steps, scores = ([row[key] for row in self._progress.curve] for key in ("steps", "score"))
        axes.plot(steps, scores, "o-", color=colour("ppo"), label=self._recipe.algorithm)
        for name, score in self._baselines.items():
            axes.axhline(score, color=colour(name), linestyle="--", label=name)
        axes.set(xlabel="agent-steps", ylabel="score on the tuning episodes", title=self._scenario.name)
        axes.legend()
        save_figure(figure, self._folder / "curve.png")
