"""From the outputs of lean-mappo's network to distributions over actions, and their gradients."""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.nn.features import Design
from eeca_gym.nn.mappo import Pass
from eeca_gym.radio.rates import level_share
from eeca_gym.simulation.actions import Action, AnyAction, Timers, WithPower
from eeca_gym.simulation.addons.user_ids import round_robin
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View

CHOICE_GAIN, LEVEL_GAIN = 2.0, 4.0  # so that choices can become sharp within a run
CENTRE_GAIN, TIMER_GAIN = 0.5, 0.25
LOG_STD_RANGE = (-6.5, 1.0)
LEAST_LOGIT = -30  # lower ones would give denormal numbers, which are slow
_FALLBACK_OFFSET, _FALLBACK_BONUS = 0.25, 0.1  # most start out running; their share of the entropy bonus
_SHARPNESS = 20  # of the softplus that keeps fallbacks in order, and after the first choice
_FORBIDDEN = np.float32(1e4)


class Levels:
    """The levels of the backoff, as (levels, rows).

    A peak that can slide lets them be learned as an order. Each level also has a logit of its own, without
    which radios could not set one aside, say for a channel's holder.
    """

    def __init__(self, centre: Array, log_std: Array, own_logits: Array) -> None:
        places = (np.arange(len(own_logits), dtype=np.float32)[:, None] + 0.5) / (len(own_logits) - 1)
        self.log_std = log_std.clip(*LOG_STD_RANGE)
        self.distance = (places - centre) * np.exp(-self.log_std)
        self.depth = np.sqrt(1 + self.distance**2)
        self.logits = LEVEL_GAIN * own_logits - self.depth


class Logistic:
    """Independent logistic distributions, as (values, rows)."""

    def __init__(self, centre: Array, log_std: Array) -> None:
        self.centre, self.log_std = centre, log_std.clip(*LOG_STD_RANGE)

    def draw(self, draws: Array, temperature: float = 1.0) -> Array:
        draws = draws.clip(1e-6, 1 - 1e-6)
        return self.centre + temperature * np.exp(self.log_std) * np.log(draws / (1 - draws))


class OneChannel:
    """A channel or silence, then a level of the backoff, and then any power or fallbacks.

    A power is on a dB scale up to 1. A fallback is how much later another channel's timer ends.
    """

    def __init__(self, network: Pass, able: Array, fallbacks: bool = False) -> None:
        self.network, self.able, self.fallbacks, outputs = network, able, fallbacks, network.by_channel()
        self.logits = CHOICE_GAIN * np.concatenate([outputs[:, 0] - _FORBIDDEN * ~able, network.by_user()])
        self._centres, self._log_stds = 0.5 + CENTRE_GAIN * outputs[:, 1::2], outputs[:, 2::2] - 1
        self.centre = self._centres[:, 0]

    def _on(self, choice: Array) -> tuple[Array, Array, Array]:
        channel, rows = np.minimum(choice, len(self.centre) - 1), np.arange(len(choice))
        centres, log_stds = (each[channel, :, rows].T for each in (self._centres, self._log_stds))
        return centres, log_stds, self.network.on_channel(channel)

    def given(self, choice: Array) -> tuple[Levels, Logistic]:
        """The backoff and the rest. Silence is the last choice, and has no use for them."""
        centres, log_stds, own_logits = self._on(choice)
        levels = Levels(centres[0], log_stds[0], own_logits)
        if self.fallbacks:
            return levels, Logistic(self._centres[:, 1] - _FALLBACK_OFFSET, self._log_stds[:, 1] - 1)
        return levels, Logistic(centres[1:], log_stds[1:] - 1)

    def draw(self, draws: Array, temperature: float = 1.0) -> Array:
        """The choices, the levels and the rest, from a row of uniform draws for each."""
        choice = _drawn(self.logits, draws[0], temperature)
        levels, rest = self.given_drawn = self.given(choice)
        drawn = choice, _drawn(levels.logits, draws[1], temperature), rest.draw(draws[2:], temperature)
        return np.vstack(drawn, dtype=np.float32)


class _PowerInLevels(OneChannel):
    """Weights of format 4 draw their power as they do their backoff. They only act, and no longer train."""

    def __init__(self, network: Pass, able: Array, count: int) -> None:
        super().__init__(network, able)
        self._count = count

    def draw(self, draws: Array, temperature: float = 1.0) -> Array:
        centres, log_stds, own_logits = self._on(choice := _drawn(self.logits, draws[0], temperature))
        parts = map(Levels, centres, log_stds, np.split(own_logits, [-self._count]))
        backoff, power = (
            _drawn(each.logits, row, temperature) for each, row in zip(parts, draws[1:], strict=True)
        )
        return np.stack([choice, backoff, power / (self._count - 1)])


class EveryChannel(Logistic):
    """A timer on each channel. One that passes 1 is off."""

    def __init__(self, network: Pass, able: Array) -> None:
        self.network, self.able, outputs = network, able, network.by_channel()
        super().__init__(0.5 + TIMER_GAIN * outputs[:, 0], outputs[:, 1] - 2)

    def draw(self, draws: Array, temperature: float = 1.0) -> Array:
        return np.where(self.able, super().draw(draws, temperature), np.float32(2))


def head_of(design: Design, network: Pass, able: Array) -> OneChannel | EveryChannel:
    if not design.levels:
        return EveryChannel(network, able)
    if len(network.weights["on_channel"]) > design.levels + 1:
        return _PowerInLevels(network, able, design.power_levels)
    return OneChannel(network, able, design.fallbacks)


def as_action(drawn: Array, design: Design, view: View, within: float | Array) -> AnyAction:
    """`within` places a backoff within its level."""
    patient = np.zeros(drawn.shape[1], bool)  # it defers on its own channel only
    if not design.levels:
        timers = np.ascontiguousarray(drawn.T, float)
        return Timers(np.where(timers > 1, IDLE, np.maximum(timers, 0)), patient)
    (choice, level), rest = drawn[:2].astype(int), drawn[2:].T.astype(float)
    channel, backoff = (
        np.where(choice == view.channels, -1, choice),
        np.minimum((level + within) / design.levels, 1),
    )
    if design.has_ids:  # the last level stands for its turn
        turns = round_robin(view.user_id, view.slot, view.users, view.channels)
        backoff = np.where(level == design.levels, turns[np.arange(view.rows), channel], backoff)
    if design.fallbacks:
        first, later = backoff[:, None], np.logaddexp(0, _SHARPNESS * rest) / _SHARPNESS
        running = (first + rest <= 1) & (channel >= 0)[:, None]
        timers = np.where(running, np.minimum(first + later, 1), IDLE)
        return Timers(np.where(channel[:, None] == np.arange(view.channels), first, timers), patient)
    action, count = Action(channel, backoff, patient), design.power_levels
    return at_power_level(action, view, rest[:, 0].clip(0, 1), count) if count else action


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


class _Censored:
    """Of a draw above `limit`, only that fact counts: its value changed nothing, and would add noise."""

    def __init__(self, of: Logistic, drawn: Array, limit: Array | float) -> None:
        self._log_std, self._seen, self._precision = of.log_std, drawn <= limit, np.exp(-of.log_std)
        self._z = ((np.minimum(drawn, limit) - of.centre) * self._precision).clip(-30, 30)
        above = -np.log1p(np.exp(self._z))
        self.log_probability = (above + self._seen * (self._z + above - of.log_std)).sum(axis=0)

    def _gradient(self, gain: float, pull: Array, bonus: Array) -> Array:
        """As (values, 2, rows), for the outputs that set each centre and each deviation."""
        below = 1 / (1 + np.exp(-self._z))
        slope = self._seen * (1 - below) - below
        std = -pull * (slope * self._z + self._seen) - bonus
        return np.stack([-gain * pull * slope * self._precision, _within_range(self._log_std, std)], axis=1)


class ChoiceLikelihood(_Censored):
    def __init__(
        self,
        head: OneChannel,
        drawn: Array,
        limit: Array | float = 1.0,
        given: tuple[Levels, Logistic] | None = None,
    ) -> None:
        choice, level = drawn[:2].astype(int)
        self._head, self._sending = head, choice < len(head.centre)
        self._levels, rest = given or head.given(choice)
        super().__init__(rest, drawn[2:], limit)
        self.choices, self._backoffs = _Options(head.logits, choice), _Options(self._levels.logits, level)
        if_sending = self._backoffs.log_probability + self.log_probability
        self.log_probability = self.choices.log_probability + self._sending * if_sending

    def gradients(self, pull: Array, bonus: Array, level_bonus: Array) -> tuple[Array, ...]:
        head, levels, if_sending = (
            self._head,
            self._levels,
            (self._sending * pull, self._sending * level_bonus),
        )
        choices, own_logits = (
            CHOICE_GAIN * self.choices.gradient(pull, bonus),
            self._backoffs.gradient(*if_sending),
        )
        sliding = own_logits * levels.distance / levels.depth
        centre = CENTRE_GAIN * sliding.sum(axis=0) * np.exp(-levels.log_std)
        std = _within_range(levels.log_std, (sliding * levels.distance).sum(axis=0))
        rest = self._gradient(
            CENTRE_GAIN, if_sending[0], if_sending[1] * (_FALLBACK_BONUS if head.fallbacks else 1)
        )
        by_channel = np.zeros((len(head.centre), 3 + 2 * bool(len(rest)), len(pull)), np.float32)
        on_choice = np.vstack([centre, std, *(() if head.fallbacks else rest)]).T
        by_channel[head.network.channel, 1 : 1 + on_choice.shape[1], np.arange(len(pull))] = on_choice
        by_channel[:, 0] = choices[:-1]
        if head.fallbacks:
            by_channel[:, 3:] = rest
        return by_channel, choices[-1:], LEVEL_GAIN * own_logits


class TimerLikelihood(_Censored):
    """The limit is when the user sent."""

    def gradients(self, pull: Array, bonus: Array, backoff_bonus: Array) -> tuple[Array, ...]:
        """A timer is both a choice and a backoff, so it gets both bonuses."""
        return (self._gradient(TIMER_GAIN, pull, (bonus + backoff_bonus) / len(self._z)),)


def likelihood_of(
    head: OneChannel | EveryChannel, drawn: Array, limit: Array | float
) -> ChoiceLikelihood | TimerLikelihood:
    return (
        ChoiceLikelihood(head, drawn, limit)
        if isinstance(head, OneChannel)
        else TimerLikelihood(head, drawn, limit)
    )
