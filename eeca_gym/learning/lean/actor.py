"""The network as a distribution over actions: drawing from it, and PPO's loss."""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, parts
from eeca_gym.learning.lean.network import Network
from eeca_gym.learning.learner import require_finite
from eeca_gym.policies.base import Policy
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.view import View


class Samples(NamedTuple):
    observation: Array
    choice: Array  # a channel, or K for silence
    backoff: Array  # on the box action's scale, before clipping
    log_probability: Array  # without the Gaussian's constant, which cancels
    advantage: Array
    target: Array  # for the value


def as_action(choice: Array, backoff: Array, channels: int) -> Action:
    require_finite(backoff)
    share = np.clip((backoff.astype(float) + 1) / 2, 0, 1)
    return Action(np.where(choice == channels, -1, choice), share, np.zeros(len(choice), bool))


def _softmax(logits: Array) -> tuple[Array, Array]:
    """The probabilities and their logs. Below the floor they would be denormal numbers, which are slow."""
    logs = logits - logits.max(axis=0)
    chances = np.exp(np.maximum(logs, -30))
    total = chances.sum(axis=0)
    return chances / total, logs - np.log(total)


def draw(
    network: Network, observations: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """Choices, backoffs, their log-probabilities, and the values."""
    chances, logs = _softmax(network.logits(observations))
    rows, silence = len(observations), len(chances) - 1
    choice = (chances[:-1].cumsum(axis=0) < rng.random(rows, np.float32)).sum(axis=0)
    (mean, log_spread), noise = network.backoff(choice), rng.standard_normal(rows, np.float32)
    log_probability = logs[choice, np.arange(rows)] - (choice < silence) * (noise**2 / 2 + log_spread)
    return choice, mean + np.exp(log_spread) * noise, log_probability, network.value()


def add_gradients(
    network: Network, samples: Samples, settings: dict[str, Any], weight: float
) -> dict[str, float]:
    """Of PPO's clipped loss, summed over these samples and times `weight`. Returns sums for the logs."""
    chances, logs = _softmax(network.logits(samples.observation))
    (mean, log_spread), error = network.backoff(samples.choice), network.value() - samples.target
    taken, sending = (samples.choice, np.arange(len(mean))), samples.choice < len(chances) - 1
    precision = np.exp(-log_spread)
    noise = (samples.backoff - mean) * precision
    change = logs[taken] - sending * (noise**2 / 2 + log_spread) - samples.log_probability
    ratio, limit = np.exp(np.minimum(change, 20)), settings["clip_range"]
    free = np.where(samples.advantage > 0, ratio < 1 + limit, ratio > 1 - limit)
    pull = -weight * samples.advantage * ratio * free  # the loss's slope in the log-probability

    logits = -chances * pull
    logits[taken] += pull
    spread = sending * pull * (noise**2 - 1)
    if bonus := weight * settings["ent_coef"]:
        logits += bonus * chances * (logs - (chances * logs).sum(axis=0))
        spread -= sending * np.float32(bonus)
    network.backward(
        logits, sending * pull * noise * precision, spread, 2 * weight * settings["vf_coef"] * error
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
        return as_action(choice, backoff, view.channels)
