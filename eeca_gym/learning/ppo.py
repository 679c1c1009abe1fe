"""lean-ppo: PPO in NumPy, on each user's own observations."""

import json
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.arrays import parts
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym.envs.batch import Batch
from eeca_gym.errors import InputError
from eeca_gym.learning.config import Recipe
from eeca_gym.learning.learner import Learner, Watcher, gae, require_finite, standardised
from eeca_gym.nn.optimizers import Adam
from eeca_gym.nn.ppo import Network
from eeca_gym.policies.base import Policy
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, Decision
from eeca_gym.simulation.observations import layout_of, observation_size
from eeca_gym.simulation.view import View
from eeca_gym.storage.formats import in_sections, section


class Samples(NamedTuple):
    observation: Array
    choice: Array  # a channel, or K for silence
    backoff: Array  # on the box action's scale, before clipping
    log_probability: Array  # without the Gaussian's constant, which cancels
    advantage: Array
    target: Array  # for the value


def _decision(choice: Array, backoff: Array, channels: int) -> Decision:
    require_finite(backoff)
    share = np.clip((backoff.astype(float) + 1) / 2, 0, 1)
    return Decision(np.where(choice == channels, -1, choice), share, np.zeros(len(choice), bool))


def _softmax(logits: Array) -> tuple[Array, Array]:
    """The probabilities and their logs. Below the floor they would be denormal numbers, which are slow."""
    logs = logits - logits.max(axis=0)
    probabilities = np.exp(np.maximum(logs, -30))
    total = probabilities.sum(axis=0)
    return probabilities / total, logs - np.log(total)


def draw(
    network: Network, observations: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """Choices, backoffs, their log-probabilities, and the values."""
    probabilities, logs = _softmax(network.logits(observations))
    rows, silence = len(observations), len(probabilities) - 1
    choice = (probabilities[:-1].cumsum(axis=0) < rng.random(rows, np.float32)).sum(axis=0)
    (mean, log_std), noise = network.backoff(choice), rng.standard_normal(rows, np.float32)
    log_probability = logs[choice, np.arange(rows)] - (choice < silence) * (noise**2 / 2 + log_std)
    return choice, mean + np.exp(log_std) * noise, log_probability, network.value()


def add_gradients(
    network: Network, samples: Samples, settings: dict[str, Any], weight: float
) -> dict[str, float]:
    """Of PPO's clipped loss, summed over these samples and times `weight`. Returns sums for the logs."""
    probabilities, logs = _softmax(network.logits(samples.observation))
    (mean, log_std), error = network.backoff(samples.choice), network.value() - samples.target
    taken, sending = (samples.choice, np.arange(len(mean))), samples.choice < len(probabilities) - 1
    precision = np.exp(-log_std)
    noise = (samples.backoff - mean) * precision
    change = logs[taken] - sending * (noise**2 / 2 + log_std) - samples.log_probability
    ratio, limit = np.exp(np.minimum(change, 20)), settings["clip_range"]
    free = np.where(samples.advantage > 0, ratio < 1 + limit, ratio > 1 - limit)
    pull = -weight * samples.advantage * ratio * free  # the loss's slope in the log-probability

    logits = -probabilities * pull
    logits[taken] += pull
    std = sending * pull * (noise**2 - 1)
    if bonus := weight * settings["ent_coef"]:
        logits += bonus * probabilities * (logs - (probabilities * logs).sum(axis=0))
        std -= sending * np.float32(bonus)
    network.backward(
        logits, sending * pull * noise * precision, std, 2 * weight * settings["vf_coef"] * error
    )
    return {
        "train/approx_kl": float((ratio - 1 - change).sum()),
        "train/clip_fraction": float((abs(ratio - 1) > limit).sum()),
        "train/value_loss": float(error @ error),
    }


class MostLikely(Policy):
    """Acts as `Learned` does but for rounding, and several times as fast."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def act(self, view: View) -> Action:
        choice, backoff = np.empty(view.rows, np.int64), np.empty(view.rows)
        for part in parts(view.rows, view.channels):
            choice[part] = self._network.logits(view.observation[part]).argmax(axis=0)
            backoff[part] = self._network.backoff(choice[part])[0]
        decision = _decision(choice, backoff, view.channels)
        return Action(decision.channel, decision.backoff)


class LeanPPO(Learner):
    """The score ends at the horizon and users observe the clock, so there is no value to bootstrap there."""

    logged = ("rollout/ep_rew_mean", "train/approx_kl", "train/clip_fraction", "train/value_loss")

    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int) -> None:
        super().__init__(scenario, recipe, seed)
        self._settings = recipe.sb3
        if self._settings["batch_size"] < 2:
            raise InputError("batch_size must be at least 2, since each batch's advantages are standardised.")
        self._batch = Batch(self.scenario, self.networks, None, "train", "terminate")
        self.rollout_steps = stored = self._settings["n_steps"] * self._batch.size * scenario.users
        require_memory(stored * 8 * observation_size(scenario), f"A buffer of {stored} observations")
        require_memory(recipe.width**2 * 64, f"A network of width {recipe.width}")
        self._network = Network(recipe.width, layout_of(scenario), np.random.default_rng(seed))
        self._adam = Adam(self._network.parameters, self._settings["max_grad_norm"])
        self._start_anew()

    def _start_anew(self) -> None:
        """An episode takes more than one step, so this meets none of the earlier episodes."""
        self._rng, self._first_episode = np.random.default_rng([self.seed, self.steps, 1]), self.steps
        self._played: list[Array] = []  # the choices and backoffs so far in the running episodes

    def policy(self) -> MostLikely:
        return MostLikely(self._network)

    def arrays(self) -> dict[str, dict[str, Array]]:
        return {"policy": self._network.parameters.values, "optimizer": self._adam.state}

    def state(self) -> dict[str, Array]:
        draws = np.frombuffer(json.dumps(self._rng.bit_generator.state).encode(), np.uint8)
        running = {"draws": draws, "episode": np.array(self._first_episode), "played": np.array(self._played)}
        return super().state() | in_sections(running=running)

    def restore(self, state: dict[str, Array], steps: int) -> None:
        super().restore(state, steps)
        self._start_anew()
        if running := section(state, "running"):  # the first checkpoints had none
            self._rng.bit_generator.state = json.loads(running["draws"].tobytes())
            self._first_episode, self._played = int(running["episode"]), list(running["played"])

    def learn(self, watch: Watcher, logs: Path, quiet: bool) -> None:
        self._observations = self._batch.reset(self.seed, self._first_episode)
        for choice, backoff in self._played:
            decision = _decision(choice.astype(int), backoff, self.scenario.channels)
            self._observations = self._batch.step(decision)[0]
        super().learn(watch, logs, quiet)

    def improve(self, sums: Counter[str]) -> None:
        self._update(self._rollout(sums), sums)

    def _drawn(self, observations: Array) -> list[Array]:
        rows = parts(len(observations), self.scenario.channels)
        drawn = (draw(self._network, observations[part], self._rng) for part in rows)
        return [np.concatenate(column) for column in zip(*drawn, strict=True)]

    def _rollout(self, sums: Counter[str]) -> Samples:
        slots, batch, scenario = [], self._batch, self.scenario
        for _ in range(self._settings["n_steps"]):
            observations = self._observations.reshape(batch.size * scenario.users, -1)
            choice, backoff, log_probability, value = self._drawn(observations)
            self._observations, reward, _ = batch.step(_decision(choice, backoff, scenario.channels))
            self._played.append(np.array([choice, backoff]))
            if ended := batch.networks.finished:
                self._first_episode, self._played = self._first_episode + batch.size, []
                self._observations = batch.reset(None, self._first_episode)
            slots.append((observations, choice, backoff, log_probability, value, reward.ravel(), ended))
        *played, values, rewards, ends = map(np.array, zip(*slots, strict=True))
        last = values[-1] if ended else self._drawn(self._observations.reshape(observations.shape))[3]
        discounts = self._settings["gamma"], self._settings["gae_lambda"]
        advantages = gae(rewards.astype(np.float32), np.vstack([values, last]), ends, *discounts)
        self.steps += rewards.size
        sums.update({"rollout/ep_rew_mean": float(rewards.sum()) * scenario.slots})
        columns = *played, advantages, advantages + values
        return Samples(*(part.reshape(rewards.size, *part.shape[2:]) for part in columns))

    def _update(self, samples: Samples, sums: Counter[str]) -> None:
        settings, recipe, count = self._settings, self.recipe, len(samples.choice)
        rate = settings["learning_rate"] * recipe.rate_share(max(1 - self.steps / recipe.steps, 0))
        for _ in range(settings["n_epochs"]):
            for rows in np.array_split(self._rng.permutation(count), max(count // settings["batch_size"], 1)):
                advantages = standardised(samples.advantage[rows])
                for part in parts(len(rows), self.scenario.channels):
                    some = Samples(*(column[rows[part]] for column in samples))
                    some = some._replace(advantage=advantages[part])
                    figures = add_gradients(self._network, some, settings, 1 / len(rows))
                    sums.update({name: value / settings["n_epochs"] for name, value in figures.items()})
                self._adam.step(rate)
