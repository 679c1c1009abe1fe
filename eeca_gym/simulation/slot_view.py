"""`SlotView`, which shows a played slot to a user's reward or add-on."""

from functools import cached_property
from typing import Any

from eeca_gym._internal import randomness
from eeca_gym._internal.arrays import read_only
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.simulation.mac.tones import WON, sent_tone


class SlotView:
    """The slot just played, as a reward gets it, and an add-on's `lose`, `update` and `measure`.

    Arrays are read-only, and (networks, users) unless noted. In `lose`, they describe the slot as it would be
    if that add-on took nothing away.

    Attributes:
        utility: What each user earned in this slot.
        total_utility: What each user has earned in the episode, up to and including this slot.
        link_utility: What each channel was worth to each user, as (networks, users, channels).
        channel: The channel that the user tried, or -1.
        backoff: The backoff that the user chose.
        outcome: 0 silent, 1 won, 2 deferred or 3 collided.
        won: Whether `outcome` is 1.
        present: Whether the user was in the network.
        slot: The slot's number, from 0.
        shape: (networks, users), the shape of an array with a value for each radio.
        scenario: The settings.
    """

    def __init__(
        self,
        played: Any,
        total_utility: Array,
        networks: slice = slice(None),
        stream: randomness.Stream | None = None,
    ) -> None:
        self._keys, self._played, self._networks = played.moment.keys[networks], played, networks
        self._stream, self._draws = stream, 0
        self.scenario, self.slot = played.scenario, played.moment.slot
        self.channel, self.backoff = self._rows(played.channel), self._rows(played.backoff)
        self.outcome, self.won = self._rows(played.outcome), self._rows(played.outcome == WON)
        self.present, self.shape = self._rows(~played.absent), self.channel.shape
        self.utility, self.total_utility = self._rows(played.earned), self._rows(total_utility)
        self.link_utility = self._rows(played.links.utility)

    def _rows(self, array: Array) -> Array:
        return read_only(array[self._networks])

    def _of_the_radio(self, name: str) -> Array:
        if not self.scenario.has_radio:
            raise InputError("bits and joules need a radio, which utility replaces.")
        return self._rows(getattr(self._played, name))

    @cached_property
    def sent(self) -> Array:
        """Whether each user took its channel and did not defer, so that it either won or collided."""
        return self._rows(sent_tone(self._played.outcome))

    @cached_property
    def delivered(self) -> Array:
        """Whether each user's data arrived. A user in outage can win its channel and deliver nothing."""
        return self._rows(self._played.served)

    @cached_property
    def bits(self) -> Array:
        """The bits that each user delivered."""
        return self._of_the_radio("bits")

    @cached_property
    def joules(self) -> Array:
        """The energy that each user spent, on its circuit, on sensing and on sending."""
        return self._of_the_radio("energy_j")

    @cached_property
    def power_w(self) -> Array:
        """The transmit power of each user, which is 0 if it sent no data."""
        return self._of_the_radio("transmit_power_w")

    @cached_property
    def queue(self) -> Array:
        """The number of packets that were waiting when the slot began."""
        return self._rows(self._played.offer.packets.sum(axis=2))

    @cached_property
    def delay(self) -> Array:
        """The slots that a delivered packet had waited, and -1 for users that delivered none."""
        return self._rows(self._played.delay)

    def random(self, *shape: int) -> Array:
        """Return fresh uniform draws on (0, 1). They repeat with the seed, for any policy and in any batch.

        Args:
            *shape: The shape of the draws for one network. By default there is one draw for each user.

        Returns:
            An array as (networks, *shape).
        """
        self._draws += 1
        if self._stream is None and not shape:  # a reward's draws, which are numbered as they were released
            draws = randomness.uniform(self._keys, randomness.REWARD, self.slot, self._draws, self.shape[1])
            return draws[:, -1]
        stream = self._stream or randomness.Stream(randomness.REWARD, 1)
        return stream.uniform(self._keys, self.slot, self._draws - 1, shape or self.shape[1:])
