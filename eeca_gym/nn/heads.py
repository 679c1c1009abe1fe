"""From the outputs of lean-mappo's network to distributions over actions, and their gradients."""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.nn.mappo import Pass
from eeca_gym.simulation.actions import Action, Timers
from eeca_gym.simulation.mac.tones import IDLE

CHOICE_GAIN, LEVEL_GAIN = 2.0, 4.0  # so that choices can become sharp within a run
CENTRE_GAIN, TIMER_GAIN = 0.5, 0.25
LOG_STD_RANGE = (-6.5, 1.0)
LEAST_LOGIT = -30  # lower ones would give denormal numbers, which are slow
_FORBIDDEN = np.float32(1e4)


class OneChannel:
    """A channel or silence, and then a backoff level.

    A peak that can slide lets levels be learned as an order of priority. Each level also has a logit of its
    own, without which radios could not set one aside, say for a channel's holder.
    """

    def __init__(self, network: Pass, able: Array) -> None:
        self.network, self.able, outputs = network, able, network.by_channel()
        self.logits = CHOICE_GAIN * np.concatenate([outputs[:, 0] - _FORBIDDEN * ~able, network.by_user()])
        self.centre, self._log_std = 0.5 + CENTRE_GAIN * outputs[:, 1], outputs[:, 2] - 1

    def level_logits(self, choice: Array) -> Array:
        """Given each radio's choice. Silence is the last choice, and has no use for them."""
        channel, rows = np.minimum(choice, len(self.centre) - 1), np.arange(len(choice))
        own_logits = self.network.on_channel(channel)
        places = (np.arange(len(own_logits), dtype=np.float32)[:, None] + 0.5) / (len(own_logits) - 1)
        self.log_std = self._log_std[channel, rows].clip(*LOG_STD_RANGE)
        self.distance = (places - self.centre[channel, rows]) * np.exp(-self.log_std)
        self.depth = np.sqrt(1 + self.distance**2)
        return LEVEL_GAIN * own_logits - self.depth

    def draw(self, draws: Array, temperature: float = 1.0) -> Array:
        """The choices and the levels, from two rows of uniform draws."""
        choice = _drawn(self.logits, draws[0], temperature)
        self.drawn_levels = self.level_logits(choice)
        return np.stack([choice, _drawn(self.drawn_levels, draws[1], temperature)])


class EveryChannel:
    """A timer on each channel, each from a logistic distribution. One that passes 1 is off."""

    def __init__(self, network: Pass, able: Array) -> None:
        self.network, self.able, outputs = network, able, network.by_channel()
        self.centre = 0.5 + TIMER_GAIN * outputs[:, 0]
        self.log_std = (outputs[:, 1] - 2).clip(*LOG_STD_RANGE)

    def draw(self, draws: Array, temperature: float = 1.0) -> Array:
        draws = draws.clip(1e-6, 1 - 1e-6)
        timers = self.centre + temperature * np.exp(self.log_std) * np.log(draws / (1 - draws))
        return np.where(self.able, timers, np.float32(2))


def as_action(drawn: Array, levels: int, channels: int, within: float | Array) -> Action | Timers:
    """`within` places a backoff within its level."""
    patient = np.zeros(drawn.shape[1], bool)  # it defers on its own channel only
    if not levels:
        timers = np.ascontiguousarray(drawn.T, float)
        return Timers(np.where(timers > 1, IDLE, np.maximum(timers, 0)), patient)
    choice, level = drawn
    return Action(np.where(choice == channels, -1, choice), np.minimum((level + within) / levels, 1), patient)


def _drawn(logits: Array, draws: Array, temperature: float) -> Array:
    if not temperature:
        return logits.argmax(axis=0)
    return _by_weight(np.exp(np.maximum((logits - logits.max(axis=0)) / temperature, LEAST_LOGIT)), draws)


@kernel
def _by_weight(weights: Array, draws: Array) -> Array:
    """Overwrites the weights. NumPy's sums would round differently for a batch of one."""
    drawn = np.zeros(len(draws), np.int64)
    for option in range(1, len(weights)):
        for n in range(len(draws)):
            weights[option, n] += weights[option - 1, n]
    for option in range(len(weights) - 1):
        for n in range(len(draws)):
            drawn[n] += weights[option, n] < draws[n] * weights[len(weights) - 1, n]
    return drawn


class _Options:
    """A categorical distribution for each radio, and the option that each drew."""

    def __init__(self, logits: Array, drawn: Array) -> None:
        self._drawn = drawn, np.arange(len(drawn))
        self._logs = np.maximum(logits - logits.max(0), LEAST_LOGIT)
        self.probabilities = np.exp(self._logs)
        total = self.probabilities.sum(axis=0)
        self.probabilities /= total
        self._logs -= np.log(total)
        self.log_probability = self._logs[self._drawn]

    def gradient(self, pull: Array, bonus: Array) -> Array:
        """Of `pull` times the log-probability, less `bonus` times the entropy."""
        gradient = self.probabilities * (
            bonus * (self._logs - (self.probabilities * self._logs).sum(axis=0)) - pull
        )
        gradient[self._drawn] += pull
        return gradient


def _within_range(log_std: Array, gradient: Array) -> Array:
    """At an end of its range, a deviation may only be pulled back."""
    low, high = LOG_STD_RANGE
    return gradient * np.where(gradient > 0, log_std > low, log_std < high)


class ChoiceLikelihood:
    def __init__(self, head: OneChannel, drawn: Array, level_logits: Array | None = None) -> None:
        choice, level = drawn
        self._head, self._sending = head, choice < len(head.centre)
        self.choices = _Options(head.logits, choice)
        self._levels = _Options(head.level_logits(choice) if level_logits is None else level_logits, level)
        self.log_probability = self.choices.log_probability + self._sending * self._levels.log_probability

    def gradients(self, pull: Array, bonus: Array, backoff_bonus: Array) -> tuple[Array, ...]:
        head, sending = self._head, self._sending
        choices = CHOICE_GAIN * self.choices.gradient(pull, bonus)
        levels = self._levels.gradient(sending * pull, sending * backoff_bonus)
        sliding = levels * head.distance / head.depth
        by_channel = np.zeros((len(head.centre), 3, len(pull)), np.float32)
        by_channel[:, 0], channel, rows = choices[:-1], head.network.channel, np.arange(len(pull))
        by_channel[channel, 1, rows] = CENTRE_GAIN * sliding.sum(axis=0) * np.exp(-head.log_std)
        by_channel[channel, 2, rows] = _within_range(head.log_std, (sliding * head.distance).sum(axis=0))
        return by_channel, choices[-1:], LEVEL_GAIN * levels


class TimerLikelihood:
    """Of a timer that was still running when its user sent, only that fact counts.

    Its exact value changed nothing, and would add noise to the gradient.
    """

    def __init__(self, head: EveryChannel, drawn: Array, sent_at: Array) -> None:
        self._head, self._ended, self._precision = head, drawn <= sent_at, np.exp(-head.log_std)
        self._z = ((np.minimum(drawn, sent_at) - head.centre) * self._precision).clip(-30, 30)
        not_yet = -np.log1p(np.exp(self._z))
        self.log_probability = (not_yet + self._ended * (self._z + not_yet - head.log_std)).sum(axis=0)

    def gradients(self, pull: Array, bonus: Array, backoff_bonus: Array) -> tuple[Array, ...]:
        """A timer is both a choice and a backoff, so it gets both bonuses."""
        below = 1 / (1 + np.exp(-self._z))
        slope = self._ended * (1 - below) - below
        std = -pull * (slope * self._z + self._ended) - (bonus + backoff_bonus) / len(slope)
        centre = -TIMER_GAIN * pull * slope * self._precision
        return (np.stack([centre, _within_range(self._head.log_std, std)], axis=1),)
