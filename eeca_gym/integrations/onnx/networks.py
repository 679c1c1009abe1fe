"""The networks of the package `nn`, written as ONNX graphs. That package explains each of the steps.

Every tensor here has three axes, (radios, channels, width). A tensor that belongs to a radio as a whole has
length 1 on the second axis.
"""

from collections.abc import Mapping

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.integrations.onnx.graph import Graph, Tensor, join, where
from eeca_gym.nn import features as inputs_of_mappo
from eeca_gym.nn import heads, recurrent
from eeca_gym.nn.features import Design
from eeca_gym.nn.mappo import LEAK
from eeca_gym.nn.ppo import GAP_GAIN
from eeca_gym.radio.rates import LEVEL_DB
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.addons.user_ids import GOLDEN_SECTION, round_robin
from eeca_gym.simulation.layout import Layout
from eeca_gym.simulation.observations import layout_of

_MEANINGS = {
    "observation": "What each radio observes. The metadata under the key observation names its parts.",
    "memory": "What each radio remembers. Give zeros in an episode's first slot, and then next_memory.",
    "noise": "New uniform random numbers between 0 and 1, from which the action is drawn.",
    "noise_backoff": "A new uniform random number from 0 to 1, which places the backoff within its level.",
    "channel": "The channel to try, counting from 0, or -1 to stay silent.",
    "backoff": "How long to wait before claiming the channel, as a share of the contention from 0 to 1.",
    "defer_any": "Whether to defer also to an earlier tone on any other channel.",
    "timers": "The backoff on each channel, from 0 to 1. A channel with a value above 1 is not tried.",
    "power_share": "The transmit power, as a share of the radio's maximum power.",
    "next_memory": "The input memory of the next slot.",
}
_NO_TIMER = 2


class _Network:
    """The steps that both kinds of network share: reading the observation, and writing the action."""

    def __init__(self, graph: Graph, weights: Mapping[str, Array], scenario: Scenario) -> None:
        self._graph, self._weights, self._scenario = graph, weights, scenario
        self._channels = channels = scenario.channels
        self._channel_numbers = np.arange(channels).reshape(1, -1, 1)
        self._offered = offered = layout_of(scenario)
        observation = self._input("observation", offered.size(channels))
        row_count = len(offered.rows)
        rows = observation.part(0, row_count * channels).reshape(-1, row_count, channels)
        self._rows, self._own = rows.with_last_axes_swapped(), observation.part(row_count * channels)

    def _input(self, name: str, width: int) -> Tensor:
        return self._graph.input(name, width, _MEANINGS[name]).reshape(-1, 1, width)

    def _output(self, name: str, tensor: Tensor, kind: type = float, width: int = 0) -> None:
        self._graph.output(name, tensor, _MEANINGS[name], kind, width)

    def _features(self, *names: str) -> Tensor:
        """Return some observed features, which must be all of the channels or all of the user."""
        if names[0] in self._offered.rows:
            return self._rows.take([self._offered.rows.index(name) for name in names])
        return self._own.take([self._offered.own.index(name) for name in names])

    def _is_chosen(self, choice: Tensor) -> Tensor:
        """Mark each radio's chosen channel. Silence counts as the last channel."""
        return choice.at_most(self._channels - 1).equals(self._channel_numbers)

    def _on_choice(self, values: Tensor, choice: Tensor) -> Tensor:
        return where(self._is_chosen(choice), values, 0).sum(1)

    def _output_channel_and_backoff(self, choice: Tensor, backoff: Tensor) -> None:
        self._output("channel", where(choice.equals(self._channels), -1, choice), int)
        self._output("backoff", backoff)

    def _output_power(self, level: Tensor, levels: int) -> None:
        below_maximum_db = (1 - level.clip(0, 1)) * (LEVEL_DB * (levels - 1))
        self._output("power_share", (below_maximum_db * (-np.log(10) / 10)).apply("Exp"))


class PpoNetwork(_Network):
    """The network of `nn/ppo.py`, which has no memory and takes its most likely action."""

    def _linear(self, name: str, inputs: Tensor) -> Tensor:
        outputs = inputs @ self._weights[f"{name}.weight"].T
        return outputs + self._weights[f"{name}.bias"] if f"{name}.bias" in self._weights else outputs

    def write(self, observes: Layout, q_levels: int, power_levels: int) -> None:
        """Add the network to the graph. `q_levels` is the number of backoff levels of a DQN, or else 0."""
        utility = self._features("utility")
        gross_and_net = join([utility, utility - self._features("bid")])
        inputs = join([self._features(*observes.rows), GAP_GAIN * (gross_and_net - gross_and_net.max(1))])
        user_inputs = self._features(*observes.own)
        hidden, pooled = inputs, user_inputs
        for layer in ("trunk.first", "trunk.second"):
            hidden = (self._linear(layer, hidden) + self._linear(f"{layer}_context", pooled)).apply("Relu")
            pooled = join([hidden.mean(1), hidden.max(1), user_inputs])
        by_choice = join(
            [self._linear("levels" if q_levels else "choice", hidden), self._linear("silence", pooled)], 1
        )
        if q_levels:
            self._write_best_q(by_choice, q_levels)
            return

        choice = by_choice.argmax(1)
        best_of_others = where(self._is_chosen(choice), 0, hidden).max(1)
        summary = join([self._on_choice(join([inputs, hidden]), choice), best_of_others, pooled])
        head = self._linear("backoff.2", self._linear("backoff.0", summary).apply("Relu")).apply("Relu")
        outputs = ((self._linear("backoff.4", head) + self._linear("shortcut", summary) + 1) / 2).clip(0, 1)
        self._output_channel_and_backoff(choice, outputs.take([0]))
        if power_levels:
            self._output_power(outputs.take([2]), power_levels)

    def _write_best_q(self, q_values: Tensor, levels: int) -> None:
        per_choice = 2 * (levels + 1)  # Each level has a value with and without defer_any.
        best = q_values.reshape(-1, 1, (self._channels + 1) * per_choice).argmax(2)
        within_choice = best.modulo(per_choice)
        level = (within_choice / 2).apply("Floor")
        backoff = ((level + self._input("noise_backoff", 1)) / levels).at_most(1)
        self._output_channel_and_backoff(((best - within_choice) / per_choice).apply("Round"), backoff)
        self._output("defer_any", best.modulo(2), bool)


class MappoNetwork(_Network):
    """The network of `nn/mappo.py`, with its inputs, its recurrent layer and its heads.

    The memory holds the slot's number, the running averages and the history of the channels, those of the
    user, and the recurrent state, in this order.
    """

    def __init__(
        self, graph: Graph, weights: Mapping[str, Array], scenario: Scenario, design: Design
    ) -> None:
        super().__init__(graph, weights, scenario)
        self._design = design
        self._recurrent_units = len(weights.get("recurrent.rows", ()))
        per_channel = design.remembered(design.observes.rows) + self._recurrent_units
        self._memory_size = 1 + per_channel * self._channels + design.remembered(design.observes.own)
        self._memory = self._input("memory", self._memory_size)
        self._memory_read = 0
        self._next_memory: list[Tensor] = []
        self._noise = self._input("noise", design.draws(self._channels))
        self._slot = self._recall(1, 1)
        self._next_memory.append(self._slot + 1)

    def write(self) -> None:
        """Add the network to the graph."""
        design = self._design
        inputs, user_inputs = self._inputs()
        hidden, context = inputs, join([inputs.mean(1), inputs.max(1), user_inputs])
        layer = 0
        while f"channel.{layer}" in self._weights:
            total = self._linear(f"channel.{layer}", hidden) + self._linear(f"context.{layer}", context)
            hidden = total.apply("LeakyRelu", alpha=float(LEAK))
            context = join([hidden.mean(1), hidden.max(1), user_inputs])
            layer += 1
        by_channel = self._linear("by_channel", hidden) + self._linear("by_channel_shortcut", inputs)
        can_send = self._features("present") > 0
        if "queue" in self._offered.own:
            can_send = can_send & (self._features("queue") > 0)

        if design.levels:
            summary = self._linear("summary", context).apply("Relu")
            silence = self._linear("by_user", summary) + self._linear("by_user_shortcut", context)
            penalty = where(can_send, 0, heads.UNABLE_PENALTY)
            logits = heads.CHOICE_GAIN * join([by_channel.take([0]) - penalty, silence], 1)
            choice = self._draw_category(logits.with_last_axes_swapped(), self._noise.take([0]))
            chosen = join([self._on_choice(join([hidden, inputs]), choice), user_inputs])
            self._write_one_channel(by_channel, choice, self._linear("on_channel", chosen))
        else:
            self._write_every_channel(by_channel, can_send)
        self._output("next_memory", join(self._next_memory), width=self._memory_size)

    def _linear(self, name: str, inputs: Tensor) -> Tensor:
        return inputs @ self._weights[name].T

    def _recall(self, channels: int, width: int) -> Tensor:
        """Return the next part of the memory, with the shape (radios, channels, width)."""
        start = self._memory_read
        self._memory_read += channels * width
        return self._memory.part(start, self._memory_read).reshape(-1, channels, width)

    def _scaled(self, *names: str) -> Tensor:
        """Return some observed features, with the logarithms that the design asks for."""
        features = self._features(*names)
        is_logarithmic = [name in self._design.logarithms for name in names]
        if not any(is_logarithmic):
            return features
        logarithms = (features.at_least(0) + inputs_of_mappo.LOGARITHM_MARGIN).apply("Log")
        return where(self._graph.constant(is_logarithmic, bool), logarithms, features)

    def _with_memory(self, names: tuple[str, ...], channels: int) -> list[Tensor]:
        """Return some features, their running averages and their earlier values, and update the last two."""
        parts = [self._scaled(*names)]
        averaged = [(name, rate) for name, rate in self._design.memory if name in names]
        if averaged:
            latest = self._scaled(*(name for name, _ in averaged))
            averages = where(self._slot.equals(0), latest, self._recall(channels, len(averaged)))
            rates = (1 / (self._slot + 1)).at_least([rate for _, rate in averaged])
            updated = averages + rates * (latest - averages)
            self._next_memory.append(updated.reshape(-1, 1, channels * len(averaged)))
            parts.append(averages)
        for name, slots in self._design.history:
            if name in names:
                earlier = self._recall(channels, slots)
                shifted = join([self._scaled(name), earlier]).part(0, slots)
                self._next_memory.append(shifted.reshape(-1, 1, channels * slots))
                parts.append(earlier)
        return parts

    def _inputs(self) -> tuple[Tensor, Tensor]:
        """Return the standardised inputs of the channels, with any recurrent state, and those of the user."""
        observes, channels = self._design.observes, self._channels
        parts = [*self._with_memory(observes.rows, channels), *self._derived_inputs()]
        clock = inputs_of_mappo.CLOCK_HALVING_SLOTS / (inputs_of_mappo.CLOCK_HALVING_SLOTS + self._slot)
        user_parts = self._with_memory(observes.own, 1)
        if self._design.countdown:
            exponent = inputs_of_mappo.COUNTDOWN_STEEPNESS * (self._features("elapsed") - 1)
            user_parts.append(exponent.apply("Exp"))
        user_parts += [clock, 0 * self._slot + 1]
        inputs, user_inputs = (
            (join(unscaled) - self._weights[name][0]) * self._weights[name][1]
            for unscaled, name in ((parts, "standard.rows"), (user_parts, "standard.own"))
        )
        if not self._recurrent_units:
            return inputs, user_inputs
        state = self._recall(channels, self._recurrent_units)
        inputs = join([inputs, recurrent.STATE_GAIN * state])
        total = self._linear("recurrent.rows", inputs) + self._linear("recurrent.own", user_inputs)
        state = state + np.resize(recurrent.RATES, self._recurrent_units) * (total.apply("Tanh") - state)
        self._next_memory.append(state.reshape(-1, 1, channels * self._recurrent_units))
        return inputs, user_inputs

    def _derived_inputs(self) -> list[Tensor]:
        observed = self._design.observes.rows
        utility = self._features("utility")
        usable = self._features("interfered_utility") if "interfered_utility" in observed else utility
        margin = inputs_of_mappo.ODDS_MARGIN
        derived = [
            self._lead_over_other_channels(usable),
            self._lead_over_other_channels(usable - self._features("bid"))
            if "bid" in observed
            else 0 * utility,
            ((utility + margin) / (1 + margin - utility)).apply("Log"),
        ]
        if self._design.neighbours:
            one_lower = np.roll(np.arange(self._channels), 1).tolist()
            for name in ("busy", "won"):
                derived.append(self._features(name).take(one_lower, 1) if name in observed else 0 * utility)
            derived.append(where(self._features("samples").equals(0), derived[-1], 0))
        if self._design.has_ids:
            derived.append(self._turns())
        return derived

    def _lead_over_other_channels(self, values: Tensor) -> Tensor:
        is_best = values.argmax(1).equals(self._channel_numbers)
        second_best = where(is_best, -1, values).max(1).at_least(-1)
        return 2 * (values - where(is_best, second_best, values.max(1)))

    def _turns(self) -> Tensor:
        """Return each radio's place on each channel, as `round_robin` does."""
        users = self._scenario.users
        first_places = round_robin(np.zeros(1), 0, users, self._channels).reshape(1, -1, 1) * users
        user_id = (self._features("user_id") * users).apply("Round")
        shift = (self._slot * (GOLDEN_SECTION * users)).apply("Floor")
        return (user_id + shift + first_places).modulo(users) / users

    def _draw_category(self, logits: Tensor, uniform: Tensor) -> Tensor:
        """Draw an index into the last axis of the logits."""
        temperature = self._design.temperature
        if not temperature:
            return logits.argmax(2)
        weights = ((logits - logits.max(2)) / temperature).at_least(heads.LEAST_LOGIT).apply("Exp")
        totals = weights.cumsum(2)
        return (totals.part(0, -1) < uniform * totals.part(-1)).to(float).sum(2)

    def _draw_level(self, outputs: Tensor, free_logits: Tensor, options: int, uniform: Tensor) -> Tensor:
        """Draw from `Levels`, given the two outputs that set the centre and the width of its peak."""
        centre, log_scale = 0.5 + heads.CENTRE_GAIN * outputs.take([0]), outputs.take([1]) - 1
        midpoints = (np.arange(options) + 0.5) / (options - 1)
        distance = (midpoints - centre) * (-1 * log_scale.clip(*heads.LOG_SCALE_RANGE)).apply("Exp")
        penalty = (1 + distance * distance).apply("Sqrt")
        return self._draw_category(heads.LEVEL_GAIN * free_logits - penalty, uniform)

    def _draw_logistic(self, outputs: Tensor, gain: float, uniforms: Tensor) -> Tensor:
        """Draw from `Logistic`, given the two outputs that set its centre and its scale."""
        scale = (outputs.take([1]) - 2).clip(*heads.LOG_SCALE_RANGE).apply("Exp")
        uniforms = uniforms.clip(heads.LEAST_UNIFORM, 1 - heads.LEAST_UNIFORM)
        log_odds = (uniforms / (1 - uniforms)).apply("Log")
        return 0.5 + gain * outputs.take([0]) + self._design.temperature * scale * log_odds

    def _noise_of_channels(self, start: int) -> Tensor:
        return self._noise.part(start, start + self._channels).with_last_axes_swapped()

    def _write_one_channel(self, by_channel: Tensor, choice: Tensor, free_logits: Tensor) -> None:
        design, options = self._design, self._design.levels + 1
        on_choice = self._on_choice(by_channel, choice)
        level = self._draw_level(
            on_choice.part(1, 3), free_logits.part(0, options), options, self._noise.take([1])
        )
        levels_are_minislots = self._scenario.minislots == design.levels
        within_level = 0.5 if levels_are_minislots else self._input("noise_backoff", 1)
        backoff = ((level + within_level) / design.levels).at_most(1)
        if design.has_ids:
            backoff = where(level.equals(design.levels), self._on_choice(self._turns(), choice), backoff)

        if design.fallbacks:
            drawn = self._draw_logistic(by_channel.part(3, 5), heads.CENTRE_GAIN, self._noise_of_channels(2))
            fallbacks = drawn - heads.FALLBACK_OFFSET
            delays = (heads.SOFTPLUS_SHARPNESS * fallbacks).apply("Softplus") / heads.SOFTPLUS_SHARPNESS
            is_running = (backoff + fallbacks <= 1) & (choice < self._channels)
            later_timers = where(is_running, (backoff + delays).at_most(1), _NO_TIMER)
            timers = where(choice.equals(self._channel_numbers), backoff, later_timers)
            self._output("timers", timers, width=self._channels)
        else:
            self._output_channel_and_backoff(choice, backoff)

        if not design.power_levels:
            return
        outputs, uniform = on_choice.part(-2), self._noise.part(-1)
        if len(self._weights["on_channel"]) > options:  # Weights of format 4 draw the power in levels.
            power_level = self._draw_level(outputs, free_logits.part(options), design.power_levels, uniform)
            self._output_power(power_level / (design.power_levels - 1), design.power_levels)
        else:
            self._output_power(self._draw_logistic(outputs, heads.CENTRE_GAIN, uniform), design.power_levels)

    def _write_every_channel(self, by_channel: Tensor, can_send: Tensor) -> None:
        drawn = self._draw_logistic(by_channel.part(0, 2), heads.TIMER_GAIN, self._noise_of_channels(0))
        timers = where(can_send, drawn, _NO_TIMER)
        self._output("timers", where(timers > 1, _NO_TIMER, timers.at_least(0)), width=self._channels)
        if self._design.power_levels:
            outputs = self._on_choice(by_channel.part(2), (-1 * timers).argmax(1))
            power_level = self._draw_logistic(outputs, heads.TIMER_GAIN, self._noise.part(-1))
            self._output_power(power_level, self._design.power_levels)
