"""Turn a radio's observations into the inputs of lean-mappo's network.

An observation has features for each channel (`Layout.rows`) and features about the user (`Layout.own`).
The network takes two float32 arrays that are split in the same way.

`channel_inputs` has the shape (channels, inputs, radios). Its inputs are, in this order:

1. The observed features of the channel. Those in `Design.logarithms` are replaced by their logarithms.
2. The running averages that `Design.memory` lists for those features.
3. The earlier values that `Design.history` lists for those features, each feature's newest first.
4. Three derived inputs: the channel's lead in utility over the best other channel, the same lead after the
   bids that were heard are subtracted, and the log-odds of the utility.
5. With `Design.neighbours`, three inputs about the channel whose number is one lower: whether it was busy,
   whether the radio won it, and whether the radio won it while this channel is still untried.
6. With user ids, the radio's round-robin turn on the channel.

`user_inputs` has the shape (inputs, radios). Its inputs are, in this order:

1. The observed features of the user, with their running averages and earlier values, as above.
2. With `Design.countdown`, an input that rises quickly during the last slots of an episode.
3. A clock that falls quickly during the first slots of an episode.
4. The constant 1. The weights on this input serve as the network's biases.
"""

from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.simulation.addons.user_ids import round_robin
from eeca_gym.simulation.layout import Layout

# The clock input falls from 1 to 1/2 in this many slots. The observation `elapsed` changes too slowly to tell
# the first slots apart.
CLOCK_HALVING_SLOTS = 4
COUNTDOWN_STEEPNESS = 8  # The countdown rises from 1 / e to 1 in the last eighth of an episode.
LOGARITHM_MARGIN = 1e-3  # This keeps the logarithm finite when a feature is 0.
ODDS_MARGIN = 0.02  # This keeps the log-odds finite when a utility is 0 or 1.
_DERIVED_INPUTS = 3
_NEIGHBOUR_INPUTS = 3
_CLOCK_AND_CONSTANT_INPUTS = 2


class Design(NamedTuple):
    """The description of a lean-mappo policy, which is all that is needed to run it apart from its weights.

    The names of the fields are stored in `weights.npz`, so they must not change.

    Attributes:
        observes: The observed features that the policy reads.
        memory: The running averages that the policy keeps, each as (the feature's name, a rate). In each
            slot, an average moves that share of the way towards the feature's latest value.
        neighbours: Whether each channel also sees what happened on the channel whose number is one lower.
        levels: The number of equal intervals into which the backoff is divided. 0 means that the policy
            draws a continuous timer for every channel instead.
        temperature: How random the actions are. 1 draws them as in training, and 0 takes the likeliest.
        power_levels: The scenario's number of power levels, or 0 if the policy does not choose its power.
        fallbacks: Whether the policy, after choosing a channel and a backoff level, also runs later timers
            on the other channels.
        history: The earlier values that the policy keeps, each as (the feature's name, a number of slots).
        logarithms: The observed features that the policy reads on a logarithmic scale.
        countdown: Whether the policy has an input that announces the end of the episode.
    """

    observes: Layout
    memory: tuple[tuple[str, float], ...]
    neighbours: bool
    levels: int
    temperature: float
    power_levels: int = 0
    fallbacks: bool = False
    history: tuple[tuple[str, int], ...] = ()
    logarithms: tuple[str, ...] = ()
    countdown: bool = False

    @property
    def has_ids(self) -> bool:
        """Whether the policy observes its user id."""
        return "user_id" in self.observes.own

    @property
    def has_timers(self) -> bool:
        """Whether the policy runs timers on several channels, instead of trying only one channel."""
        return self.fallbacks or not self.levels

    def draws(self, channels: int) -> int:
        """Return how many uniform random numbers one radio needs to draw one action."""
        count = 2 if self.levels else 0  # With levels, the radio draws a channel and a backoff level.
        if self.has_timers:
            count += channels  # Each channel has a timer or a fallback.
        if self.power_levels:
            count += 1
        return count

    def header(self) -> dict[str, Any]:
        """Return the design as the entries `observes` and `design` of a weights file's header."""
        design = self._asdict()
        observes = design.pop("observes")
        return {"observes": observes._asdict(), "design": design}

    @classmethod
    def from_header(cls, observes: Layout, design: dict[str, Any]) -> "Design":
        """Rebuild a design from the entries that `header` wrote."""
        stored = cls(observes, **design)
        return stored._replace(  # JSON has turned the tuples into lists.
            memory=tuple((name, rate) for name, rate in stored.memory),
            history=tuple((name, slots) for name, slots in stored.history),
            logarithms=tuple(stored.logarithms),
        )

    @property
    def sizes(self) -> tuple[int, int]:
        """The number of inputs for each channel, and the number of inputs about the user."""
        per_channel = len(self.observes.rows) + self.remembered(self.observes.rows) + _DERIVED_INPUTS
        if self.neighbours:
            per_channel += _NEIGHBOUR_INPUTS
        if self.has_ids:
            per_channel += 1
        per_user = len(self.observes.own) + self.remembered(self.observes.own) + self.countdown
        return per_channel, per_user + _CLOCK_AND_CONSTANT_INPUTS

    def remembered(self, names: tuple[str, ...]) -> int:
        """Return how many running averages and earlier values the policy keeps of these features."""
        averages = sum(name in names for name, _ in self.memory)
        return averages + sum(slots for name, slots in self.history if name in names)


class Features:
    """The maker of the network's inputs for one batch of radios, through one episode.

    It remembers earlier slots, so each episode needs a new one.

    Args:
        design: The policy's design, which says what inputs it takes.
        offered: The layout of the scenario's observations. It may have more features than the policy reads.
        users: The number of users in one network.
        channels: The number of channels.
    """

    def __init__(self, design: Design, offered: Layout, users: int, channels: int) -> None:
        self._design = design
        self._users = users
        self._channels = channels
        self._slot = 0

        # These are the columns of a flat observation at which the policy's features begin.
        observes = design.observes
        self._channel_columns = np.array([offered.rows.index(name) * channels for name in observes.rows])
        first_user_column = len(offered.rows) * channels
        user_places = np.array([offered.own.index(name) for name in observes.own], int)
        self._user_columns = first_user_column + user_places
        if design.countdown:
            self._elapsed_column = first_user_column + offered.own.index("elapsed")

        self._channel_memory = _Memory(observes.rows, design)
        self._user_memory = _Memory(observes.own, design)

    def read(self, observations: Array) -> tuple[Array, Array]:
        """Return the network's inputs for the next slot, and remember its observations.

        Call this exactly once in each slot.

        Args:
            observations: The flat observations, of shape (radios, observation size).

        Returns:
            `channel_inputs` of shape (channels, inputs, radios) and `user_inputs` of shape (inputs, radios).
            The module's docstring lists their contents. They are not standardised yet.
        """
        per_channel, per_user = self._design.sizes
        radios = len(observations)

        channel_inputs = np.empty((self._channels, per_channel, radios), np.float32)
        _copy_features(observations, self._channel_columns, channel_inputs)
        self._write_derived_inputs(channel_inputs)

        # The leading axis of length 1 lets the same kernels serve both arrays.
        user_inputs = np.empty((1, per_user, radios), np.float32)
        _copy_features(observations, self._user_columns, user_inputs)
        if self._design.countdown:
            user_inputs[0, -3] = np.exp(COUNTDOWN_STEEPNESS * (observations[:, self._elapsed_column] - 1))
        user_inputs[0, -2] = CLOCK_HALVING_SLOTS / (CLOCK_HALVING_SLOTS + self._slot)
        user_inputs[0, -1] = 1

        if self._design.has_ids:
            # The observation holds the id divided by the number of users.
            user_id = np.rint(user_inputs[0, self._design.observes.own.index("user_id")] * self._users)
            channel_inputs[:, -1] = round_robin(user_id, self._slot, self._users, self._channels).T

        # This comes last, because the inputs above are made from the features without their logarithms.
        self._channel_memory.write_and_update(channel_inputs, self._slot)
        self._user_memory.write_and_update(user_inputs, self._slot)
        self._slot += 1
        return channel_inputs, user_inputs[0]

    def _write_derived_inputs(self, channel_inputs: Array) -> None:
        """Fill in the derived and the neighbour inputs, which a small network would be slow to learn."""
        # Each value of `observed` has the shape (channels, radios).
        observed = dict(zip(self._design.observes.rows, channel_inputs.swapaxes(0, 1), strict=False))
        derived = channel_inputs[:, self._channel_memory.end :]
        utility = observed["utility"]
        usable_utility = observed.get("interfered_utility", utility)
        derived[:, 0] = _lead_over_other_channels(np.ascontiguousarray(usable_utility))
        if "bid" in observed:
            derived[:, 1] = _lead_over_other_channels(usable_utility - observed["bid"])
        else:
            derived[:, 1] = 0
        derived[:, 2] = np.log((utility + ODDS_MARGIN) / (1 + ODDS_MARGIN - utility))
        if self._design.neighbours:
            for place, name in ((3, "busy"), (4, "won")):
                derived[:, place] = np.roll(observed[name], 1, axis=0) if name in observed else 0
            # This marks the channel after the one that the radio won, if the radio has not tried it yet.
            derived[:, 5] = derived[:, 4] * (observed["samples"] == 0)


class _Memory:
    """The running averages and the earlier values of some inputs, by which a policy recalls earlier slots.

    Args:
        names: The names of the observed features with which the array of inputs begins.
        design: The policy's design. Its entries for features that are not in `names` are skipped.

    Attributes:
        end: The index of the first input after the observed features and all that is remembered of them.
    """

    def __init__(self, names: tuple[str, ...], design: Design) -> None:
        self._logarithmic = [names.index(name) for name in design.logarithms if name in names]
        self._sources = np.array([names.index(name) for name, _ in design.memory if name in names], int)
        self._rates = np.array([rate for name, rate in design.memory if name in names], np.float32)
        self._start = len(names)
        self.end = len(names) + design.remembered(names)

        # Each earlier value is the last slot's value of another input: of the feature itself for the newest,
        # and otherwise of the input before it.
        self._history_start = self._start + len(self._rates)
        self._history_sources: list[int] = []
        for name, slots in design.history:
            if name in names:
                newest = self._history_start + len(self._history_sources)
                self._history_sources += [names.index(name), *range(newest, newest + slots - 1)]

    def write_and_update(self, inputs: Array, slot: int) -> None:
        """Take any logarithms in `inputs`, write the memory of earlier slots there, and add this slot."""
        for feature in self._logarithmic:
            inputs[:, feature] = np.log(np.maximum(inputs[:, feature], 0) + LOGARITHM_MARGIN)
        if slot == 0:
            self._averages = np.ascontiguousarray(inputs[:, self._sources])
            self._history: Array = np.zeros((), np.float32)
        # A rate of 1 / (slot + 1) gives the plain mean. It is used early in an episode, where a slow average
        # would otherwise be dominated by the first slot.
        rates = np.maximum(self._rates, np.float32(1 / (slot + 1)))
        _write_and_update_averages(inputs, self._sources, rates, self._start, self._averages)
        if self._history_sources:
            inputs[:, self._history_start : self.end] = self._history
            self._history = inputs[:, self._history_sources]


@kernel
def _copy_features(observations: Array, first_columns: Array, out: Array) -> None:
    """Set `out[k, feature, n] = observations[n, first_columns[feature] + k]` for channel k and radio n."""
    tile = 16  # The observations of this many radios stay in the processor's cache together.
    radios = len(observations)
    for first in range(0, radios, tile):
        for feature in range(len(first_columns)):
            for k in range(len(out)):
                # An unsigned index saves Numba from checking for a negative one.
                column = np.uint64(first_columns[feature] + k)
                for n in range(first, min(first + tile, radios)):
                    out[k, feature, np.uint64(n)] = observations[np.uint64(n), column]


@kernel
def _write_and_update_averages(
    inputs: Array, sources: Array, rates: Array, start: int, averages: Array
) -> None:
    """Copy average m into input `start + m`, and then move the average towards input `sources[m]`."""
    for k in range(len(inputs)):
        for m in range(len(sources)):
            latest = inputs[k, sources[m]]
            average = averages[k, m]
            destination = inputs[k, start + m]
            rate = rates[m]
            for n in range(len(latest)):
                destination[n] = average[n]
            for n in range(len(latest)):
                average[n] += rate * (latest[n] - average[n])


@kernel
def _lead_over_other_channels(values: Array) -> Array:
    """Return twice the difference between each channel's value and the best value of the other channels.

    Both arrays have the shape (channels, radios). Doubling brings the lead to the scale of the other inputs.
    """
    best = np.full(values.shape[1], np.float32(-1))
    second_best = best.copy()
    lead = np.empty_like(values)
    for k in range(len(values)):
        for n in range(len(best)):
            second_best[n], best[n] = (
                max(second_best[n], min(best[n], values[k, n])),
                max(best[n], values[k, n]),
            )
    for k in range(len(values)):
        for n in range(len(best)):
            value, top, runner_up = values[k, n], best[n], second_best[n]
            lead[k, n] = np.float32(2) * (value - (runner_up if value == top else top))
    return lead
