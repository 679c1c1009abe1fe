"""From the outputs of lean-mappo's network to distributions over actions, and their gradients."""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.nn.features import Design
from eeca_gym.nn.mappo import Pass
from eeca_gym.radio.rates import level_share
from eeca_gym.simulation.actions import Action, AnyAction, Timers, WithPower
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View

CHOICE_GAIN, LEVEL_GAIN = 2.0, 4.0  # so that choices can become sharp within a run
CENTRE_GAIN, TIMER_GAIN = 0.5, 0.25
LOG_STD_RANGE = (-6.5, 1.0)
LEAST_LOGIT = -30  # lower ones would give denormal numbers, which are slow
_FORBIDDEN = np.float32(1e4)


class Levels:
    """Ordered levels, of the backoff or of the power, as (levels, rows).

    A peak that can slide lets them be learned as an order. Each level also has a logit of its own, without
    which radios could not set one aside, say for a channel's holder.
    """

    def __init__(self, centre: Array, log_std: Array, own_logits: Array) -> None:
        places = (np.arange(len(own_logits), dtype=np.float32)[:, None] + 0.5) / (len(own_logits) - 1)
        self.log_std = log_std.clip(*LOG_STD_RANGE)
        self.distance = (places - centre) * np.exp(-self.log_std)
        self.depth = np.sqrt(1 + self.distance**2)
        self.logits = LEVEL_GAIN * own_logits - self.depth


class OneChannel:
    """A channel or silence, and then a level of the backoff, and one of the power if that has any."""

    def __init__(self, network: Pass, able: Array, power_levels: int = 0) -> None:
        self.network, self.able, outputs = network, able, network.by_channel()
        self.logits = CHOICE_GAIN * np.concatenate([outputs[:, 0] - _FORBIDDEN * ~able, network.by_user()])
        self._centres, self._log_stds = 0.5 + CENTRE_GAIN * outputs[:, 1::2], outputs[:, 2::2] - 1
        self.centre, self._power_levels = self._centres[:, 0], power_levels

    def levels(self, choice: Array) -> list[Levels]:
        """Given each radio's choice. Silence is the last choice, and has no use for them."""
        channel, rows = np.minimum(choice, len(self.centre) - 1), np.arange(len(choice))
        own = self.network.on_channel(channel)
        parts = np.split(own, [-self._power_levels]) if self._power_levels else [own]
        return [
            Levels(self._centres[channel, part, rows], self._log_stds[channel, part, rows], logits)
            for part, logits in enumerate(parts)
        ]

    def draw(self, draws: Array, temperature: float = 1.0) -> Array:
        """The choices and the levels, from a row of uniform draws for each."""
        choice = _drawn(self.logits, draws[0], temperature)
        self.drawn_levels = self.levels(choice)
        levels = zip(self.drawn_levels, draws[1:], strict=True)
        return np.stack([choice, *(_drawn(each.logits, row, temperature) for each, row in levels)])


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


def head_of(design: Design, network: Pass, able: Array) -> OneChannel | EveryChannel:
    return OneChannel(network, able, design.power_levels) if design.levels else EveryChannel(network, able)


def as_action(drawn: Array, design: Design, view: View, within: float | Array) -> AnyAction:
    """`within` places a backoff within its level."""
    patient = np.zeros(drawn.shape[1], bool)  # it defers on its own channel only
    if not design.levels:
        timers = np.ascontiguousarray(drawn.T, float)
        return Timers(np.where(timers > 1, IDLE, np.maximum(timers, 0)), patient)
    channel = np.where(drawn[0] == view.channels, -1, drawn[0])
    action = Action(channel, np.minimum((drawn[1] + within) / design.levels, 1), patient)
    count = design.power_levels
    return at_power_level(action, view, drawn[2] / (count - 1), count) if count else action


def at_power_level(action: Action, view: View, level: Array, levels: int) -> WithPower:
    return WithPower(action, view.max_power_w * level_share(level, levels))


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
    def __init__(self, head: OneChannel, drawn: Array, levels: list[Levels] | None = None) -> None:
        self._head, self._sending = head, drawn[0] < len(head.centre)
        self.choices, by_part = _Options(head.logits, drawn[0]), levels or head.levels(drawn[0])
        self._parts = [
            (each, _Options(each.logits, row)) for each, row in zip(by_part, drawn[1:], strict=True)
        ]
        of_levels = sum(options.log_probability for _, options in self._parts)
        self.log_probability = self.choices.log_probability + self._sending * of_levels

    def gradients(self, pull: Array, bonus: Array, level_bonus: Array) -> tuple[Array, ...]:
        head, sending, own_logits = self._head, self._sending, []
        choices = CHOICE_GAIN * self.choices.gradient(pull, bonus)
        by_channel = np.zeros((len(head.centre), 1 + 2 * len(self._parts), len(pull)), np.float32)
        by_channel[:, 0], channel, rows = choices[:-1], head.network.channel, np.arange(len(pull))
        for part, (levels, options) in enumerate(self._parts):
            own_logits.append(options.gradient(sending * pull, sending * level_bonus))
            sliding = own_logits[-1] * levels.distance / levels.depth
            centre = CENTRE_GAIN * sliding.sum(axis=0) * np.exp(-levels.log_std)
            std = _within_range(levels.log_std, (sliding * levels.distance).sum(axis=0))
            by_channel[channel, 1 + 2 * part, rows], by_channel[channel, 2 + 2 * part, rows] = centre, std
        return by_channel, choices[-1:], LEVEL_GAIN * np.concatenate(own_logits)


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
