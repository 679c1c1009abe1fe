"""Turn the outputs of lean-mappo's network into actions, and give the gradients of their log-probabilities.

A *head* is the probability distribution over actions that the network's outputs describe. There are two:

- `OneChannel` draws a *choice*, which is a channel's number, or the number of channels for silence. Given
  the choice, it draws a level of the backoff. It may then draw *extras*, which are continuous values. The
  extras are one *fallback* for each channel, or one transmit power, or both. A fallback says how much later
  than the chosen channel's timer that channel's timer ends.
- `EveryChannel` draws an independent, continuous timer for every channel. It may then draw a transmit power.

An action has only one power, whichever channel the radio ends up on. Both heads read that power from the
outputs on the radio's first choice of channel. A power is drawn on a scale that is linear in dB, where 0 is
the lowest power level and 1 the maximum.

A head's `draw` returns an array called `drawn`, of shape (values, radios). For `OneChannel`, row 0 is the
choice, row 1 is the level, and any further rows are the extras. For `EveryChannel`, row k is the timer on
channel k. Any power is the last row. `as_action` converts `drawn` into an action of the simulator.

A *likelihood* pairs a head with the values that were drawn. It gives their log-probability, which PPO needs,
and the gradient of this loss with respect to the network's outputs:

    loss = weight * log_probability - entropy_weight * entropy

The caller gives `weight` and `entropy_weight` for each radio. PPO sets `weight` to the slope of its own loss
with respect to the log-probability.

Continuous values follow logistic distributions. Each has a `centre` and a `log_scale`, which is the log of
the scale parameter. The standard deviation is proportional to that scale.
"""

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.nn.features import Design
from eeca_gym.nn.mappo import Pass
from eeca_gym.radio.rates import level_share
from eeca_gym.simulation.actions import Action, AnyAction, Timers, WithPower
from eeca_gym.simulation.addons.user_ids import round_robin
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.view import View

# The logits of the choices and of the levels are multiplied by these, so that they become sharp within a run.
CHOICE_GAIN = 2.0
LEVEL_GAIN = 4.0
# A centre is 0.5 plus a gain times an output. The first gain is OneChannel's, and the second EveryChannel's.
CENTRE_GAIN = 0.5
TIMER_GAIN = 0.25
LOG_SCALE_RANGE = (-6.5, 1.0)
# No logit counts as more than 30 below the largest. Lower ones would give denormal numbers, which are slow.
LEAST_LOGIT = -30
LEAST_UNIFORM = 1e-6  # A uniform draw is kept this far from 0 and 1, so that its log-odds are finite.
# This is subtracted from the centres of the fallbacks, so that most of an untrained policy's timers run.
FALLBACK_OFFSET = 0.25
_FALLBACK_ENTROPY_SHARE = 0.1  # Each fallback gets this share of the backoff's entropy bonus.
# A softplus of this sharpness makes the fallbacks positive. Unlike clipping at 0, it keeps them in order.
SOFTPLUS_SHARPNESS = 20
# This is subtracted from the channels' logits of a radio that cannot send, so that it chooses silence.
UNABLE_PENALTY = np.float32(1e4)
_TIMER_OFF = np.float32(2)  # Any drawn timer above 1 does not run.


class Levels:
    """A categorical distribution over the levels of the backoff.

    With L levels there are L + 1 options. Level l < L is the interval from l / L to (l + 1) / L. Level L is a
    backoff of exactly 1, or with user ids the radio's round-robin turn.

    Each level's logit has two terms. The first is a peak around `centre`, which lets the policy learn
    "earlier" and "later" by sliding the peak. The second is a free logit for each level. Without it, radios
    could not reserve one level for a purpose, such as for the radio that holds the channel.

    Args:
        centre: The position of the peak on the backoff's scale from 0 to 1, of shape (radios,).
        log_scale: The log of the peak's width, of shape (radios,).
        free_logits: The network's output for each level, of shape (L + 1, radios).

    Attributes:
        distance: The signed distance of each level's midpoint from the centre, in widths of the peak.
        penalty: `sqrt(1 + distance**2)`, a smooth version of the absolute distance.
        logits: `LEVEL_GAIN * free_logits - penalty`, of shape (L + 1, radios).
    """

    def __init__(self, centre: Array, log_scale: Array, free_logits: Array) -> None:
        options = len(free_logits)
        midpoints = (np.arange(options, dtype=np.float32)[:, None] + 0.5) / (options - 1)
        self.log_scale = log_scale.clip(*LOG_SCALE_RANGE)
        self.distance = (midpoints - centre) * np.exp(-self.log_scale)
        self.penalty = np.sqrt(1 + self.distance**2)
        self.logits = LEVEL_GAIN * free_logits - self.penalty


class Logistic:
    """Independent logistic distributions, whose `centre` and `log_scale` have the shape (values, radios)."""

    def __init__(self, centre: Array, log_scale: Array) -> None:
        self.centre = centre
        self.log_scale = log_scale.clip(*LOG_SCALE_RANGE)

    def draw(self, uniforms: Array, temperature: float = 1.0) -> Array:
        """Turn uniform random numbers into draws. The temperature multiplies the scale."""
        uniforms = uniforms.clip(LEAST_UNIFORM, 1 - LEAST_UNIFORM)
        return self.centre + temperature * np.exp(self.log_scale) * np.log(uniforms / (1 - uniforms))


class OneChannel:
    """The head that draws a channel or silence, then a level of the backoff, and then any extras.

    It reads the network's outputs as follows:

    - `by_channel[:, 0]` is each channel's logit, and `by_user` is the logit of silence.
    - `by_channel[:, 1]` and `by_channel[:, 2]` set the centre and the log scale of the backoff's peak.
    - Each further pair in `by_channel` sets the centre and the log scale of one kind of extra. The pair for
      any fallbacks comes before the pair for any power.
    - `on_channel` is the free logits of the levels.

    Args:
        network: The actor's forward pass.
        can_send: Whether each radio is able to send, of shape (radios,). The others choose silence.
        fallbacks: Whether the extras begin with fallbacks. Any other extra is a power.

    Attributes:
        logits: The logits of the choices, of shape (channels + 1, radios), with silence last.
        centre: The centre of the backoff's peak on each channel, of shape (channels, radios).
        given_drawn_choice: The result of `given` for the choices of the latest `draw`.
    """

    def __init__(self, network: Pass, can_send: Array, fallbacks: bool = False) -> None:
        self.network = network
        self.fallbacks = fallbacks
        outputs = network.by_channel()
        channel_logits = outputs[:, 0] - UNABLE_PENALTY * ~can_send
        self.logits = CHOICE_GAIN * np.concatenate([channel_logits, network.by_user()])
        # Both have the shape (channels, 1 to 3, radios), for the backoff and then for each kind of extra.
        self._centres = 0.5 + CENTRE_GAIN * outputs[:, 1::2]
        self._log_scales = outputs[:, 2::2] - 1
        self.centre = self._centres[:, 0]

    def _outputs_on_choice(self, choice: Array) -> tuple[Array, Array, Array]:
        """Return the centres, the log scales and the levels' free logits on each radio's chosen channel."""
        channel = np.minimum(choice, len(self.centre) - 1)
        radio = np.arange(len(choice))
        centres = self._centres[channel, :, radio].T
        log_scales = self._log_scales[channel, :, radio].T
        return centres, log_scales, self.network.on_channel(channel)

    def given(self, choice: Array) -> tuple[Levels, Logistic]:
        """Return the distributions of the backoff's level and of the extras, given each radio's choice.

        A silent radio gets the distributions of the last channel, and does not use them. Without extras, the
        second distribution has no rows.
        """
        centres, log_scales, free_logits = self._outputs_on_choice(choice)
        levels = Levels(centres[0], log_scales[0], free_logits)
        if self.fallbacks:
            extra_centres = np.vstack([self._centres[:, 1] - FALLBACK_OFFSET, centres[2:]])
            extra_log_scales = np.vstack([self._log_scales[:, 1], log_scales[2:]])
            return levels, Logistic(extra_centres, extra_log_scales - 1)
        return levels, Logistic(centres[1:], log_scales[1:] - 1)

    def draw(self, uniforms: Array, temperature: float = 1.0) -> Array:
        """Draw the choices, the levels and the extras, as an array of shape (values, radios).

        Args:
            uniforms: A uniform random number for each value to draw, in the same shape.
            temperature: 1 draws from the distributions as they are, and 0 takes the likeliest values.
        """
        choice = _draw_category(self.logits, uniforms[0], temperature)
        levels, extras = self.given_drawn_choice = self.given(choice)
        level = _draw_category(levels.logits, uniforms[1], temperature)
        return np.vstack([choice, level, extras.draw(uniforms[2:], temperature)], dtype=np.float32)


class _PowerInLevels(OneChannel):
    """The head of stored weights of format 4, which draw their power in levels as they do their backoff.

    Such weights can act, but cannot be trained further.
    """

    def __init__(self, network: Pass, can_send: Array, power_levels: int) -> None:
        super().__init__(network, can_send)
        self._power_levels = power_levels

    def draw(self, uniforms: Array, temperature: float = 1.0) -> Array:
        choice = _draw_category(self.logits, uniforms[0], temperature)
        centres, log_scales, free_logits = self._outputs_on_choice(choice)
        backoffs = Levels(centres[0], log_scales[0], free_logits[: -self._power_levels])
        powers = Levels(centres[1], log_scales[1], free_logits[-self._power_levels :])
        backoff_level = _draw_category(backoffs.logits, uniforms[1], temperature)
        power_level = _draw_category(powers.logits, uniforms[2], temperature)
        return np.stack([choice, backoff_level, power_level / (self._power_levels - 1)])


class EveryChannel(Logistic):
    """The head that draws a timer for every channel. A timer that is drawn above 1 does not run.

    `by_channel[:, 0]` sets each timer's centre, and `by_channel[:, 1]` sets its log scale. If the network has
    two more outputs, they set the centre and the log scale of a power. The power is drawn after the timers,
    from the outputs on the channel whose timer ends first. The attributes `centre` and `log_scale` describe
    only the timers.

    Args:
        network: The actor's forward pass.
        can_send: Whether each radio is able to send, of shape (radios,). The others run no timer.
    """

    def __init__(self, network: Pass, can_send: Array) -> None:
        self._can_send = can_send
        outputs = network.by_channel()
        # Both have the shape (channels, 1 or 2, radios), for the timer and then for any power.
        self._centres = 0.5 + TIMER_GAIN * outputs[:, 0::2]
        self._log_scales = outputs[:, 1::2] - 2
        super().__init__(self._centres[:, 0], self._log_scales[:, 0])

    def power_given(self, first_choice: Array) -> Logistic:
        """Return the distribution of the power, given the channel of each radio's earliest timer.

        If the policy chooses no power, the distribution has no rows.
        """
        radio = np.arange(len(first_choice))
        return Logistic(self._centres[first_choice, 1:, radio].T, self._log_scales[first_choice, 1:, radio].T)

    def draw(self, uniforms: Array, temperature: float = 1.0) -> Array:
        channels = len(self.centre)
        timers = np.where(self._can_send, super().draw(uniforms[:channels], temperature), _TIMER_OFF)
        power = self.power_given(timers.argmin(axis=0)).draw(uniforms[channels:], temperature)
        return np.vstack([timers, power])


def head_of(design: Design, network: Pass, can_send: Array) -> OneChannel | EveryChannel:
    """Return the distribution over actions that a forward pass describes, for a policy of this design."""
    if not design.levels:
        return EveryChannel(network, can_send)
    has_logits_for_power_levels = len(network.weights["on_channel"]) > design.levels + 1
    if has_logits_for_power_levels:
        return _PowerInLevels(network, can_send, design.power_levels)
    return OneChannel(network, can_send, design.fallbacks)


def as_action(drawn: Array, design: Design, view: View, within_level: float | Array) -> AnyAction:
    """Convert the values that a head has drawn into an action of the simulator.

    Args:
        drawn: The result of the head's `draw`, of shape (values, radios).
        design: The policy's design, which says what the rows of `drawn` mean.
        view: What the radios know in this slot.
        within_level: Where each backoff lies within its level, from 0 to 1. It is one number for all
            radios, or an array of shape (radios,).
    """
    if not design.power_levels:
        return _medium_access(drawn, design, view, within_level)
    action = _medium_access(drawn[:-1], design, view, within_level)
    return at_power_level(action, view, drawn[-1].astype(float).clip(0, 1), design.power_levels)


def _medium_access(drawn: Array, design: Design, view: View, within_level: float | Array) -> Action | Timers:
    """Convert the drawn values, without any row for the power, into where and when each radio tries."""
    defer_any = np.zeros(drawn.shape[1], bool)  # A radio defers only to a tone on the channel that it tries.
    if not design.levels:
        timers = np.ascontiguousarray(drawn.T, float)
        return Timers(np.where(timers > 1, IDLE, np.maximum(timers, 0)), defer_any)

    choice, level = drawn[:2].astype(int)
    channel = np.where(choice == view.channels, -1, choice)  # The simulator writes silence as -1.
    backoff = np.minimum((level + within_level) / design.levels, 1)
    if design.has_ids:  # The last level stands for the radio's round-robin turn.
        turns = round_robin(view.user_id, view.slot, view.users, view.channels)
        backoff = np.where(level == design.levels, turns[np.arange(view.rows), channel], backoff)

    if design.fallbacks:
        first_timer = backoff[:, None]
        fallbacks = drawn[2:].T.astype(float)
        delays = np.logaddexp(0, SOFTPLUS_SHARPNESS * fallbacks) / SOFTPLUS_SHARPNESS
        running = (first_timer + fallbacks <= 1) & (channel >= 0)[:, None]
        later_timers = np.where(running, np.minimum(first_timer + delays, 1), IDLE)
        is_first_choice = channel[:, None] == np.arange(view.channels)
        return Timers(np.where(is_first_choice, first_timer, later_timers), defer_any)
    return Action(channel, backoff, defer_any)


def at_power_level(action: Action | Timers, view: View, level: Array, levels: int) -> WithPower:
    """Add a transmit power in watts to an action.

    Args:
        action: The channels and the backoffs, or the timers.
        view: What the radios know, which includes their maximum power.
        level: Each radio's power on a dB scale, where 0 is the lowest power level and 1 is the maximum.
        levels: The number of power levels, which sets how far the lowest lies below the maximum.
    """
    return WithPower(action, view.max_power_w * level_share(level, levels))


def _draw_category(logits: Array, uniforms: Array, temperature: float) -> Array:
    """Draw an option for each radio from `softmax(logits / temperature)`, of shape (options, radios)."""
    if not temperature:
        return logits.argmax(axis=0)
    weights = np.exp(np.maximum((logits - logits.max(axis=0)) / temperature, LEAST_LOGIT))
    return _draw_by_weight(weights, uniforms)


@kernel
def _draw_by_weight(weights: Array, uniforms: Array) -> Array:
    """Draw an option for each radio, with a probability that is proportional to the option's weight.

    The weights are overwritten with their cumulative sums. NumPy's own sums are not used, because they would
    round differently for a batch of one radio.
    """
    drawn = np.zeros(len(uniforms), np.int64)
    for option in range(1, len(weights)):
        for n in range(len(uniforms)):
            weights[option, n] += weights[option - 1, n]
    for option in range(len(weights) - 1):
        for n in range(len(uniforms)):
            drawn[n] += weights[option, n] < uniforms[n] * weights[len(weights) - 1, n]
    return drawn


class _CategoricalLikelihood:
    """The likelihood of the option that each radio drew from a categorical distribution.

    Args:
        logits: The logits, of shape (options, radios).
        drawn: The index of each radio's option, of shape (radios,).

    Attributes:
        probabilities: The softmax of the logits, of shape (options, radios).
        log_probability: The log-probability of each radio's option, of shape (radios,).
    """

    def __init__(self, logits: Array, drawn: Array) -> None:
        self._drawn_index = drawn, np.arange(len(drawn))
        self._log_probabilities = np.maximum(logits - logits.max(0), LEAST_LOGIT)
        self.probabilities = np.exp(self._log_probabilities)
        total = self.probabilities.sum(axis=0)
        self.probabilities /= total
        self._log_probabilities -= np.log(total)
        self.log_probability = self._log_probabilities[self._drawn_index]

    def gradient(self, weight: Array, entropy_weight: Array) -> Array:
        """Return the gradient of `weight * log_probability - entropy_weight * entropy` for the logits.

        For an option of probability p, the log-probability has the slope `1 - p` if the option was drawn,
        and `-p` if it was not. The entropy has the slope `-p * (log(p) + entropy)`.
        """
        negative_entropy = (self.probabilities * self._log_probabilities).sum(axis=0)
        gradient = self.probabilities * (
            entropy_weight * (self._log_probabilities - negative_entropy) - weight
        )
        gradient[self._drawn_index] += weight
        return gradient


def _kept_in_range(log_scale: Array, gradient: Array) -> Array:
    """Set the gradient to 0 wherever a descent would push `log_scale` further out of `LOG_SCALE_RANGE`."""
    low, high = LOG_SCALE_RANGE
    return gradient * np.where(gradient > 0, log_scale > low, log_scale < high)


class _CensoredLikelihood:
    """The likelihood of logistic draws whose exact values matter only up to a limit.

    For example, a timer that would have ended after the radio had already begun to send has no effect. Its
    exact value would only add noise to the gradient. So a draw above the limit is *censored*: it counts with
    the probability of exceeding the limit, and not with its density. With
    `z = (min(drawn, limit) - centre) / scale`, the log-probability of one draw is:

        log(1 - sigmoid(z))                                   if it is censored
        log(1 - sigmoid(z)) + log(sigmoid(z)) - log_scale     if it is not

    Args:
        distribution: The distributions, of shape (values, radios).
        drawn: The draws, in the same shape.
        limit: The limits, in any shape that broadcasts to the draws.

    Attributes:
        log_probability: The sum of the log-probabilities of each radio's draws, of shape (radios,).
    """

    def __init__(self, distribution: Logistic, drawn: Array, limit: Array | float) -> None:
        self._log_scale = distribution.log_scale
        self._inverse_scale = np.exp(-distribution.log_scale)
        self._uncensored = drawn <= limit
        # The clipping keeps exp(z) finite.
        self._z = ((np.minimum(drawn, limit) - distribution.centre) * self._inverse_scale).clip(-30, 30)
        log_above = -np.log1p(np.exp(self._z))  # This is log(1 - sigmoid(z)).
        log_below = self._z + log_above  # This is log(sigmoid(z)).
        self.log_probability = (log_above + self._uncensored * (log_below - self._log_scale)).sum(axis=0)

    def _logistic_gradient(self, centre_gain: float, weight: Array, entropy_weight: Array) -> Array:
        """Return the gradient of `weight * log_probability - entropy_weight * entropy` for the outputs.

        The entropy of a logistic distribution is its log scale plus a constant.

        Args:
            centre_gain: The factor by which the head multiplied an output to get a centre.
            weight: The weight of each radio's log-probability, of shape (radios,).
            entropy_weight: The weight of each entropy, of shape (radios,) or (values, radios).

        Returns:
            An array of shape (values, 2, radios). Its middle axis has the output that sets the centre, and
            then the output that sets the log scale.
        """
        sigmoid = 1 / (1 + np.exp(-self._z))
        # This is the slope of the log-probability in z. In turn, z has the slope -1 / scale in the centre,
        # and the slope -z in the log scale.
        z_slope = self._uncensored * (1 - sigmoid) - sigmoid
        centre_gradient = -centre_gain * weight * z_slope * self._inverse_scale
        log_scale_gradient = -weight * (z_slope * self._z + self._uncensored) - entropy_weight
        return np.stack([centre_gradient, _kept_in_range(self._log_scale, log_scale_gradient)], axis=1)


class ChoiceLikelihood(_CensoredLikelihood):
    """The likelihood of the actions that a `OneChannel` head drew.

    The level and the extras count only for a radio that chose a channel, because silence does not use them.

    Args:
        head: The distribution over actions.
        drawn: The values that were drawn, of shape (values, radios).
        limit: The limit above which an extra is censored. The default is the maximum power.
        given_choice: The result of `head.given` for the drawn choices, if the caller already has it.

    Attributes:
        log_probability: The log-probability of each radio's whole action, of shape (radios,).
        choices: The likelihood of the choices alone.
    """

    def __init__(
        self,
        head: OneChannel,
        drawn: Array,
        limit: Array | float = 1.0,
        given_choice: tuple[Levels, Logistic] | None = None,
    ) -> None:
        choice, level = drawn[:2].astype(int)
        self._head = head
        self._sending = choice < len(head.centre)
        self._levels, extras = given_choice or head.given(choice)
        super().__init__(extras, drawn[2:], limit)
        extras_log_probability = self.log_probability
        self.choices = _CategoricalLikelihood(head.logits, choice)
        self._backoffs = _CategoricalLikelihood(self._levels.logits, level)
        if_sending = self._backoffs.log_probability + extras_log_probability
        self.log_probability = self.choices.log_probability + self._sending * if_sending

    def gradients(
        self, weight: Array, choice_entropy_weight: Array, backoff_entropy_weight: Array
    ) -> tuple[Array, ...]:
        """Return the gradients of the loss with respect to the network's outputs.

        Args:
            weight: The weight of each radio's log-probability in the loss, of shape (radios,).
            choice_entropy_weight: The entropy bonus of the choice, of shape (radios,).
            backoff_entropy_weight: The entropy bonus of the level and of the extras, of shape (radios,).

        Returns:
            The gradients of `by_channel`, `by_user` and `on_channel`, in the shapes of those outputs.
        """
        head, levels = self._head, self._levels
        channels, radios = head.centre.shape
        choice_gradient = CHOICE_GAIN * self.choices.gradient(weight, choice_entropy_weight)

        sender_weight = self._sending * weight
        sender_entropy_weight = self._sending * backoff_entropy_weight
        level_logit_gradient = self._backoffs.gradient(sender_weight, sender_entropy_weight)
        # A level's logit has the slope -distance / penalty in its distance. In turn, the distance has the
        # slope -1 / scale in the centre, and the slope -distance in the log scale. The minus signs cancel.
        peak_gradient = level_logit_gradient * levels.distance / levels.penalty
        centre_gradient = CENTRE_GAIN * peak_gradient.sum(axis=0) * np.exp(-levels.log_scale)
        log_scale_gradient = _kept_in_range(levels.log_scale, (peak_gradient * levels.distance).sum(axis=0))

        fallback_count = channels if head.fallbacks else 0
        extras_entropy_weight = np.tile(sender_entropy_weight, (len(self._z), 1))
        extras_entropy_weight[:fallback_count] *= _FALLBACK_ENTROPY_SHARE
        extras_gradient = self._logistic_gradient(CENTRE_GAIN, sender_weight, extras_entropy_weight)

        by_channel = np.zeros((channels, len(head.network.weights["by_channel"]), radios), np.float32)
        by_channel[:, 0] = choice_gradient[:-1]
        # The backoff and any power were read from the chosen channel only, and fallbacks from every channel.
        chosen_channel, radio = head.network.chosen_channel, np.arange(radios)
        by_channel[chosen_channel, 1, radio] = centre_gradient
        by_channel[chosen_channel, 2, radio] = log_scale_gradient
        if head.fallbacks:
            by_channel[:, 3:5] = extras_gradient[:channels]
        if len(extras_gradient) > fallback_count:
            by_channel[chosen_channel, -2:, radio] = extras_gradient[-1].T
        return by_channel, choice_gradient[-1:], LEVEL_GAIN * level_logit_gradient


class TimerLikelihood(_CensoredLikelihood):
    """The likelihood of the timers, and of any power, that an `EveryChannel` head drew.

    Args:
        head: The distribution over actions.
        drawn: The values that were drawn, of shape (values, radios).
        limit: The limit above which a value is censored. For the timers it is the time at which the radio
            began to send, because its later timers had no effect.
    """

    def __init__(self, head: EveryChannel, drawn: Array, limit: Array | float) -> None:
        self._timers = drawn[: len(head.centre)]
        self._first_choice = self._timers.argmin(axis=0)
        power = head.power_given(self._first_choice)
        centres = np.vstack([head.centre, power.centre])
        log_scales = np.vstack([head.log_scale, power.log_scale])
        super().__init__(Logistic(centres, log_scales), drawn, limit)

    def gradients(
        self, weight: Array, choice_entropy_weight: Array, backoff_entropy_weight: Array
    ) -> tuple[Array, ...]:
        """Return the gradient of the loss with respect to `by_channel`, in a tuple of one.

        The arguments are those of `ChoiceLikelihood.gradients`. The timers decide both the channel and the
        backoff, so both entropy bonuses apply, to the mean of the entropies over the channels. A power
        gets the backoff's bonus, but only if the radio runs a timer.
        """
        channels, radios = self._timers.shape
        timer_entropy_weight = (choice_entropy_weight + backoff_entropy_weight) / channels
        if len(self._z) == channels:
            return (self._logistic_gradient(TIMER_GAIN, weight, timer_entropy_weight),)

        runs_a_timer = self._timers.min(axis=0) <= 1
        entropy_weight = np.stack([timer_entropy_weight] * channels + [runs_a_timer * backoff_entropy_weight])
        gradient = self._logistic_gradient(TIMER_GAIN, weight, entropy_weight)
        by_channel = np.zeros((channels, 4, radios), np.float32)
        by_channel[:, :2] = gradient[:channels]
        by_channel[self._first_choice, 2:, np.arange(radios)] = gradient[-1].T
        return (by_channel,)


def likelihood_of(
    head: OneChannel | EveryChannel, drawn: Array, limit: Array | float
) -> ChoiceLikelihood | TimerLikelihood:
    """Return the likelihood of `drawn` under the head, with continuous values above `limit` censored."""
    if isinstance(head, OneChannel):
        return ChoiceLikelihood(head, drawn, limit)
    return TimerLikelihood(head, drawn, limit)
