"""How likely what was drawn is, and the gradients of PPO's loss in the network's outputs."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.policies.neural.heads import (
    CENTRE_GAIN,
    CHOICE_GAIN,
    LEAST_LOGIT,
    LEVEL_GAIN,
    LOG_SPREAD_RANGE,
    TIMER_GAIN,
    EveryChannel,
    OneChannel,
)


class _Options:
    """A categorical distribution for each radio, and the option that each drew."""

    def __init__(self, logits: Array, drawn: Array) -> None:
        self._drawn, self._logs = (
            (drawn, np.arange(len(drawn))),
            np.maximum(logits - logits.max(0), LEAST_LOGIT),
        )
        self.chances = np.exp(self._logs)
        total = self.chances.sum(axis=0)
        self.chances /= total
        self._logs -= np.log(total)
        self.log_probability = self._logs[self._drawn]

    def gradient(self, pull: Array, bonus: Array) -> Array:
        """Of `pull` times the log-probability, less `bonus` times the entropy."""
        gradient = self.chances * (bonus * (self._logs - (self.chances * self._logs).sum(axis=0)) - pull)
        gradient[self._drawn] += pull
        return gradient


def _within_range(log_spread: Array, gradient: Array) -> Array:
    """At an end of its range, a spread may only be pulled back."""
    low, high = LOG_SPREAD_RANGE
    return gradient * np.where(gradient > 0, log_spread > low, log_spread < high)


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
        by_channel[channel, 1, rows] = CENTRE_GAIN * sliding.sum(axis=0) * np.exp(-head.log_spread)
        by_channel[channel, 2, rows] = _within_range(head.log_spread, (sliding * head.distance).sum(axis=0))
        return by_channel, choices[-1:], LEVEL_GAIN * levels


class TimerLikelihood:
    """Of a timer that was still running when its user sent, only that fact counts.

    Its exact value changed nothing, and would add noise to the gradient.
    """

    def __init__(self, head: EveryChannel, drawn: Array, sent_at: Array) -> None:
        self._head, self._ended, self._precision = head, drawn <= sent_at, np.exp(-head.log_spread)
        self._z = ((np.minimum(drawn, sent_at) - head.centre) * self._precision).clip(-30, 30)
        not_yet = -np.log1p(np.exp(self._z))
        self.log_probability = (not_yet + self._ended * (self._z + not_yet - head.log_spread)).sum(axis=0)

    def gradients(self, pull: Array, bonus: Array, backoff_bonus: Array) -> tuple[Array, ...]:
        """A timer is both a choice and a backoff, so it gets both bonuses."""
        below = 1 / (1 + np.exp(-self._z))
        slope = self._ended * (1 - below) - below
        spread = -pull * (slope * self._z + self._ended) - (bonus + backoff_bonus) / len(slope)
        centre = -TIMER_GAIN * pull * slope * self._precision
        return (np.stack([centre, _within_range(self._head.log_spread, spread)], axis=1),)
