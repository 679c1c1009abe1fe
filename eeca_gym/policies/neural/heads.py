"""From the network's outputs to a distribution over actions, for each kind of radio."""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.policies.neural.network import Pass
from eeca_gym.simulation.actions import Action, Timers
from eeca_gym.simulation.tones import IDLE

CHOICE_GAIN, LEVEL_GAIN = 2.0, 4.0  # so that choices can become sharp within a run
CENTRE_GAIN, TIMER_GAIN = 0.5, 0.25
LOG_SPREAD_RANGE = (-6.5, 1.0)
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
        self.centre, self._log_spread = 0.5 + CENTRE_GAIN * outputs[:, 1], outputs[:, 2] - 1

    def level_logits(self, choice: Array) -> Array:
        """Given each radio's choice. Silence is the last choice, and has no use for them."""
        channel, rows = np.minimum(choice, len(self.centre) - 1), np.arange(len(choice))
        own_logits = self.network.on_channel(channel)
        places = (np.arange(len(own_logits), dtype=np.float32)[:, None] + 0.5) / (len(own_logits) - 1)
        self.log_spread = self._log_spread[channel, rows].clip(*LOG_SPREAD_RANGE)
        self.distance = (places - self.centre[channel, rows]) * np.exp(-self.log_spread)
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
        self.log_spread = (outputs[:, 1] - 2).clip(*LOG_SPREAD_RANGE)

    def draw(self, draws: Array, temperature: float = 1.0) -> Array:
        draws = draws.clip(1e-6, 1 - 1e-6)
        timers = self.centre + temperature * np.exp(self.log_spread) * np.log(draws / (1 - draws))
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
