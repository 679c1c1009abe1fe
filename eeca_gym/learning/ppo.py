"""Implement lean-ppo, which is proximal policy optimisation (PPO) in NumPy.

All users share one network, which `nn/ppo.py` defines. Its actor and its critic both see only the user's own
observation. An action has two parts. The *choice* is a channel's number, or the number of channels for
silence. The *backoff* is drawn from a Gaussian on the scale of the `box` action space, from -1 to 1.

Each round plays `n_steps` slots in a batch of simulated networks. It then makes `n_epochs` passes over those
samples in shuffled batches. Each batch gives one step of Adam on the mean of this loss:

    ratio = the action's probability now / its probability when it was drawn
    clipped_ratio = clip(ratio, 1 - clip_range, 1 + clip_range)
    loss = (
        -min(ratio * advantage, clipped_ratio * advantage)
        + vf_coef * (value - value_target) ** 2
        - ent_coef * entropy
    )

The hyperparameters have Stable-Baselines3's names, and come from the recipe's `sb3` table. In an array's
shape, `radios` counts the users of all the simulated networks together.
"""

import json
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.arrays import row_slices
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

# No logit counts as more than 30 below the largest. Lower ones would give denormal numbers, which are slow.
_LEAST_LOGIT = -30
_MAX_LOG_RATIO = 20  # This limit keeps the ratio of two probabilities from overflowing.


class Samples(NamedTuple):
    """The experience that PPO learns from. The first axis of each array has an entry for each agent-step.

    Attributes:
        observation: The radio's flat observation.
        choice: The channel that it drew, or the number of channels for silence.
        backoff: The backoff that it drew, before this was clipped to the range from -1 to 1.
        log_probability: The action's log-probability when it was drawn. The Gaussian's constant term is left
            out, because it cancels in PPO's ratio.
        advantage: How much better the action turned out than the critic expected.
        value_target: The return that the critic should learn to predict.
    """

    observation: Array
    choice: Array
    backoff: Array
    log_probability: Array
    advantage: Array
    value_target: Array


def _as_decision(choice: Array, backoff: Array, channels: int) -> Decision:
    """Convert choices and backoffs to the simulator's form, with -1 for silence and backoffs from 0 to 1."""
    require_finite(backoff)
    channel = np.where(choice == channels, -1, choice)
    unit_backoff = np.clip((backoff.astype(float) + 1) / 2, 0, 1)
    defer_any = np.zeros(len(choice), bool)
    return Decision(channel, unit_backoff, defer_any)


def _softmax(logits: Array) -> tuple[Array, Array]:
    """Return the probabilities and the log-probabilities, for logits of shape (choices, radios)."""
    shifted = logits - logits.max(axis=0)
    weights = np.exp(np.maximum(shifted, _LEAST_LOGIT))
    total = weights.sum(axis=0)
    return weights / total, shifted - np.log(total)


def draw(
    network: Network, observations: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """Draw an action for each radio, from observations of shape (radios, observation size).

    Returns:
        The choices, the backoffs, the actions' log-probabilities and the critic's values. Each has the shape
        (radios,).
    """
    probabilities, log_probabilities = _softmax(network.logits(observations))
    radios = len(observations)
    silence = len(probabilities) - 1
    # The choice is the number of cumulative probabilities that lie below a uniform random number.
    choice = (probabilities[:-1].cumsum(axis=0) < rng.random(radios, np.float32)).sum(axis=0)
    mean, log_std = network.backoff(choice)
    noise = rng.standard_normal(radios, np.float32)
    backoff = mean + np.exp(log_std) * noise
    # A silent radio does not use its backoff, so the backoff is no part of its probability.
    sending = choice < silence
    log_probability = log_probabilities[choice, np.arange(radios)] - sending * (noise**2 / 2 + log_std)
    return choice, backoff, log_probability, network.value()


def add_gradients(
    network: Network, samples: Samples, settings: dict[str, Any], sample_weight: float
) -> dict[str, float]:
    """Add the gradients of PPO's loss on these samples to the network's gradients.

    The module's docstring states the loss.

    Args:
        network: The network that is being trained.
        samples: The samples, with their advantages already standardised.
        settings: The hyperparameters, of which this reads `clip_range`, `ent_coef` and `vf_coef`.
        sample_weight: The factor on each sample's loss. To get the mean over a batch, pass 1 / its size.

    Returns:
        Three figures for the logs, each summed over the samples.
    """
    probabilities, log_probabilities = _softmax(network.logits(samples.observation))
    mean, log_std = network.backoff(samples.choice)
    value_error = network.value() - samples.value_target

    chosen = samples.choice, np.arange(len(mean))
    sending = samples.choice < len(probabilities) - 1
    inverse_std = np.exp(-log_std)
    noise = (samples.backoff - mean) * inverse_std
    log_probability = log_probabilities[chosen] - sending * (noise**2 / 2 + log_std)
    log_ratio = log_probability - samples.log_probability
    ratio = np.exp(np.minimum(log_ratio, _MAX_LOG_RATIO))

    # This is the gradient with respect to the action's log-probability. It is 0 where the clipping applies.
    clip_range = settings["clip_range"]
    unclipped = np.where(samples.advantage > 0, ratio < 1 + clip_range, ratio > 1 - clip_range)
    log_probability_gradient = -sample_weight * samples.advantage * ratio * unclipped

    # The log-probability has the slope 1 - p in the chosen logit, and -p in each other logit.
    logit_gradient = -probabilities * log_probability_gradient
    logit_gradient[chosen] += log_probability_gradient
    # Its slope is noise / std in the Gaussian's mean, and noise**2 - 1 in the log standard deviation.
    mean_gradient = sending * log_probability_gradient * noise * inverse_std
    log_std_gradient = sending * log_probability_gradient * (noise**2 - 1)

    entropy_weight = sample_weight * settings["ent_coef"]
    if entropy_weight:
        # The entropy has the slope -p * (log(p) + entropy) in each logit, and 1 in log_std.
        negative_entropy = (probabilities * log_probabilities).sum(axis=0)
        logit_gradient += entropy_weight * probabilities * (log_probabilities - negative_entropy)
        log_std_gradient -= sending * np.float32(entropy_weight)

    value_gradient = 2 * sample_weight * settings["vf_coef"] * value_error
    network.backward(logit_gradient, mean_gradient, log_std_gradient, value_gradient)
    return {
        "train/approx_kl": float((ratio - 1 - log_ratio).sum()),
        "train/clip_fraction": float((abs(ratio - 1) > clip_range).sum()),
        "train/value_loss": float(value_error @ value_error),
    }


class MostLikely(Policy):
    """The policy for validation, which takes the network's likeliest action.

    Apart from rounding, it acts as `Learned` would with the same weights. It is several times as fast.
    """

    def __init__(self, network: Network) -> None:
        self._network = network

    def act(self, view: View) -> Action:
        choice = np.empty(view.rows, np.int64)
        backoff = np.empty(view.rows)
        for part in row_slices(view.rows, view.channels):
            choice[part] = self._network.logits(view.observation[part]).argmax(axis=0)
            backoff[part], _ = self._network.backoff(choice[part])
        decision = _as_decision(choice, backoff, view.channels)
        return Action(decision.channel, decision.backoff)


class LeanPPO(Learner):
    """The learner of lean-ppo.

    The end of an episode is treated as final, so no value is bootstrapped beyond it. That is right because
    the score counts nothing after the last slot, and the users observe how much of the episode has passed.

    A rollout may stop in the middle of the episodes. So a checkpoint also stores the actions that have been
    played in them, and a resumed run replays those actions to reach exactly the same state.
    """

    logged = ("rollout/ep_rew_mean", "train/approx_kl", "train/clip_fraction", "train/value_loss")

    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int) -> None:
        super().__init__(scenario, recipe, seed)
        self._settings = recipe.sb3
        if self._settings["batch_size"] < 2:
            raise InputError("batch_size must be at least 2, since each batch's advantages are standardised.")
        self._batch = Batch(self.scenario, self.networks, None, "train", "terminate")
        self.rollout_steps = self._settings["n_steps"] * self._batch.size * scenario.newcomers
        # These are rough estimates in bytes, which catch a mistyped size before the memory runs out.
        buffer_bytes = self.rollout_steps * 8 * observation_size(scenario)
        require_memory(buffer_bytes, f"A buffer of {self.rollout_steps} observations")
        require_memory(recipe.width**2 * 64, f"A network of width {recipe.width}")
        self._network = Network(recipe.width, layout_of(scenario), np.random.default_rng(seed))
        self._adam = Adam(self._network.parameters, self._settings["max_grad_norm"])
        self._start_new_episodes()

    def _start_new_episodes(self) -> None:
        """Set the random draws and the next episodes from the seed and the number of steps so far."""
        self._rng = np.random.default_rng([self.seed, self.steps, 1])
        # Fewer episodes than steps have been played, so the episodes from this number on are all new.
        self._first_episode = self.steps
        # Each entry holds the choices and the backoffs of one slot of the episodes that are in progress.
        self._played: list[Array] = []

    def policy(self) -> MostLikely:
        return MostLikely(self._network)

    def arrays(self) -> dict[str, dict[str, Array]]:
        return {"policy": self._network.parameters.values, "optimizer": self._adam.state}

    def state(self) -> dict[str, Array]:
        # A checkpoint holds only arrays, so the generator's state is stored as the bytes of its JSON.
        rng_state = np.frombuffer(json.dumps(self._rng.bit_generator.state).encode(), np.uint8)
        running = {
            "draws": rng_state,
            "episode": np.array(self._first_episode),
            "played": np.array(self._played),
        }
        return super().state() | in_sections(running=running)

    def restore(self, state: dict[str, Array], steps: int) -> None:
        super().restore(state, steps)
        self._start_new_episodes()
        running = section(state, "running")
        if running:  # The oldest checkpoints lack this section, and continue with new episodes.
            self._rng.bit_generator.state = json.loads(running["draws"].tobytes())
            self._first_episode = int(running["episode"])
            self._played = list(running["played"])

    def learn(self, watch: Watcher, logs: Path, quiet: bool) -> None:
        self._observations = self._batch.reset(self.seed, self._first_episode)
        # A resumed run first replays the slots that its episodes had already played.
        for choice, backoff in self._played:
            decision = _as_decision(choice.astype(int), backoff, self.scenario.channels)
            self._observations, _, _ = self._batch.step(decision)
        super().learn(watch, logs, quiet)

    def improve(self, sums: Counter[str]) -> None:
        samples = self._collect_rollout(sums)
        self._update(samples, sums)

    def _draw_in_parts(self, observations: Array) -> list[Array]:
        """Return the four results of `draw`, computed in parts that fit in the processor's cache."""
        results = [
            draw(self._network, observations[part], self._rng)
            for part in row_slices(len(observations), self.scenario.channels)
        ]
        return [np.concatenate(pieces) for pieces in zip(*results, strict=True)]

    def _collect_rollout(self, sums: Counter[str]) -> Samples:
        """Play `n_steps` slots in every network, and return them as samples with their advantages."""
        batch, scenario, settings = self._batch, self.scenario, self._settings
        radios = batch.size * scenario.newcomers
        records = []
        for _ in range(settings["n_steps"]):
            observation = self._observations.reshape(radios, -1)
            choice, backoff, log_probability, value = self._draw_in_parts(observation)
            self._observations, reward, _ = batch.step(_as_decision(choice, backoff, scenario.channels))
            self._played.append(np.array([choice, backoff]))
            ended = batch.networks.finished
            if ended:
                self._first_episode += batch.size
                self._played = []
                self._observations = batch.reset(None, self._first_episode)
            records.append((observation, choice, backoff, log_probability, value, reward.ravel(), ended))

        # `ends` has the shape (slots,), and the other arrays begin with the axes (slots, radios).
        observations, choices, backoffs, log_probabilities, values, rewards, ends = map(
            np.array, zip(*records, strict=True)
        )
        if ended:
            next_values = values[-1]  # `gae` ignores the values after the end, so any will do.
        else:
            *_, next_values = self._draw_in_parts(self._observations.reshape(radios, -1))
        all_values = np.vstack([values, next_values])
        advantages = gae(
            rewards.astype(np.float32), all_values, ends, settings["gamma"], settings["gae_lambda"]
        )
        self.steps += rewards.size
        # The log divides this by the agent-steps, which gives one user's mean reward for a whole episode.
        sums.update({"rollout/ep_rew_mean": float(rewards.sum()) * scenario.slots})
        columns = observations, choices, backoffs, log_probabilities, advantages, advantages + values
        return Samples(*(column.reshape(rewards.size, *column.shape[2:]) for column in columns))

    def _update(self, samples: Samples, sums: Counter[str]) -> None:
        """Make `n_epochs` passes over the samples, with one step of Adam for each shuffled batch."""
        settings = self._settings
        remaining = max(1 - self.steps / self.recipe.steps, 0)
        learning_rate = settings["learning_rate"] * self.recipe.learning_rate_share(remaining)
        sample_count = len(samples.choice)
        batch_count = max(sample_count // settings["batch_size"], 1)
        for _ in range(settings["n_epochs"]):
            for batch in np.array_split(self._rng.permutation(sample_count), batch_count):
                advantages = standardised(samples.advantage[batch])
                # The batch's gradient is added up over parts that fit in the processor's cache.
                for part in row_slices(len(batch), self.scenario.channels):
                    part_samples = Samples(*(column[batch[part]] for column in samples))
                    part_samples = part_samples._replace(advantage=advantages[part])
                    figures = add_gradients(self._network, part_samples, settings, 1 / len(batch))
                    sums.update({name: value / settings["n_epochs"] for name, value in figures.items()})
                self._adam.step(learning_rate)
