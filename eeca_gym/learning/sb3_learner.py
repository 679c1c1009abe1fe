"""Stable-Baselines3's algorithms, as the training loop runs them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import CSVOutputFormat, Logger, TensorBoardOutputFormat

from eeca_gym._internal.compiled import Array
from eeca_gym.learning.imitation import imitate, require_imitable
from eeca_gym.learning.learner import Watcher, log_table
from eeca_gym.learning.model import build_model, weights_of
from eeca_gym.learning.recipe import Recipe
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.specs import population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.observations import layout_of
from eeca_gym.storage.formats import section


class _Watching(BaseCallback):
    def __init__(self, watch: Watcher) -> None:
        super().__init__()
        self._watch = watch

    def _on_rollout_start(self) -> None:
        if figures := self._watch(self.model.num_timesteps):
            for name, value in figures.items():
                self.logger.record(name, value)
            self.logger.dump(self.model.num_timesteps)

    def _on_training_end(self) -> None:
        self._on_rollout_start()

    def _on_step(self) -> bool:
        return True


class SB3Learner:
    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int, *, resuming: bool, quiet: bool) -> None:
        self.model, self._recipe, self._seed, self._quiet = (
            build_model(scenario, recipe, seed),
            recipe,
            seed,
            quiet,
        )
        self.rollout_steps = self.model.n_envs * (recipe.sb3.get("n_steps") or recipe.sb3["train_freq"])
        self._teacher = population(recipe.imitate, scenario) if recipe.imitate and not resuming else None
        if self._teacher:
            require_imitable(self._teacher, scenario)

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def weights(self) -> dict[str, Array]:
        return weights_of(self.model)

    def header(self) -> dict[str, Any]:
        return {"observes": layout_of(self.model.env.scenario)._asdict()}

    def policy(self) -> Learned:
        return Learned(self.weights(), observes=layout_of(self.model.env.scenario))

    def state(self) -> dict[str, Array]:
        policy = self.model.policy
        arrays = {f"policy/{name}": tensor.numpy() for name, tensor in policy.state_dict().items()}
        for index, state in policy.optimizer.state_dict()["state"].items():
            arrays |= {f"optimizer/{index}/{name}": tensor.numpy() for name, tensor in state.items()}
        return arrays

    def restore(self, state: dict[str, Array], steps: int) -> None:
        policy = self.model.policy
        policy.load_state_dict(
            {name: torch.as_tensor(array) for name, array in section(state, "policy").items()}
        )
        optimizer = policy.optimizer.state_dict()
        for key, array in section(state, "optimizer").items():
            index, name = key.split("/")
            optimizer["state"].setdefault(int(index), {})[name] = torch.as_tensor(array)
        policy.optimizer.load_state_dict(optimizer)
        self.model.num_timesteps, self._teacher = steps, None

    @contextmanager
    def threads(self) -> Iterator[None]:
        callers = torch.get_num_threads()
        torch.set_num_threads(self._recipe.threads)
        try:
            yield
        finally:
            torch.set_num_threads(callers)

    def learn(self, watch: Watcher, logs: Path) -> None:
        model, recipe = self.model, self._recipe
        if self._teacher:
            imitate(model, self._teacher, model.env.scenario, recipe.imitation_steps, self._seed, self._quiet)
        # An episode takes more than one step, so a resumed run meets none of its earlier episodes.
        model.env.set_options({"episode": self.steps})
        outputs = [CSVOutputFormat(str(log_table(logs, self.steps))), TensorBoardOutputFormat(str(logs))]
        model.set_logger(Logger(str(logs), outputs))
        try:
            model.learn(max(recipe.steps - self.steps, 0), _Watching(watch), reset_num_timesteps=False)
        finally:
            model.logger.close()
