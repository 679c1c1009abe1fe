"""`SlotView`, which shows a played slot to a custom reward function or to an add-on."""

from functools import cached_property
from typing import Any

from eeca_gym._internal import randomness
from eeca_gym._internal.arrays import read_only
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.simulation.mac.tones import WON, sent_tone


class SlotView:
    """The results of the slot that has just been played, in a batch of networks.

    A reward function receives it, and so do the hooks `lose`, `update` and `measure` of an add-on. In `lose`,
    it describes the slot as it would be if that add-on took nothing away.

    Arrays are read-only, and have shape (networks, users) unless another shape is given.

    Attributes:
        utility: The utility that each user earned in this slot.
        total_utility: The utility that each user has earned in the episode, up to and including this slot.
        link_utility: The true worth of each channel to each user without interference, from 0 to 1. The shape
            is (networks, users, channels).
        channel: The channel that each user tried, or -1 if it was silent.
        backoff: The backoff that each user chose, from 0 to 1.
        outcome: How the slot ended for each user. It is 0 if the user was silent, 1 if it won its channel,
            2 if it deferred to another signal, and 3 if it collided.
        won: Whether each user won its channel, so that its `outcome` is 1.
        present: Whether each user was in the network.
        slot: The slot's number, from 0.
        shape: The tuple (networks, users), which is the shape of an array with a value for each user.
        scenario: The settings.
    """

    def __init__(
        self,
        played: Any,
        total_utility: Array,
        networks: slice = slice(None),
        stream: randomness.Stream | None = None,
    ) -> None:
        # `played` is a `Slot`, and `networks` selects the part of its batch to show. An add-on's hook draws
        # random numbers from its own `stream`. A reward function has none, and uses the stream for rewards.
        self._played, self._networks, self._stream = played, networks, stream
        self._keys = played.moment.keys[networks]
        self._draws_made = 0
        self.scenario = played.scenario
        self.slot = played.moment.slot
        self.channel = self._select(played.channel)
        self.backoff = self._select(played.backoff)
        self.outcome = self._select(played.outcome)
        self.won = self._select(played.outcome == WON)
        self.present = self._select(~played.absent)
        self.shape = self.channel.shape
        self.utility = self._select(played.earned)
        self.total_utility = self._select(total_utility)
        self.link_utility = self._select(played.links.utility)

    def _select(self, array: Array) -> Array:
        """Return the networks that this view shows, read-only, from an array that covers the whole batch."""
        return read_only(array[self._networks])

    def _radio_quantity(self, name: str) -> Array:
        """Return an attribute of the played slot that exists only with a radio model."""
        if not self.scenario.has_radio:
            raise InputError(
                "slot.bits, slot.joules and slot.power_w need a radio model, but this scenario gives utility "
                "in place of one. Read slot.utility, or give gains instead of utility."
            )
        return self._select(getattr(self._played, name))

    @cached_property
    def sent(self) -> Array:
        """Whether each user took its channel and did not defer, with shape (networks, users).

        Such a user either won or collided.
        """
        return self._select(sent_tone(self._played.outcome))

    @cached_property
    def delivered(self) -> Array:
        """Whether each user's data arrived, with shape (networks, users).

        A user can win its channel and still deliver nothing, if its link needs more than the maximum power.
        """
        return self._select(self._played.served)

    @cached_property
    def bits(self) -> Array:
        """The number of bits that each user delivered, with shape (networks, users).

        Reading it raises `InputError` if the scenario gives `utility` in place of a radio model.
        """
        return self._radio_quantity("bits")

    @cached_property
    def joules(self) -> Array:
        """The energy that each user spent, in joules, with shape (networks, users).

        It includes the circuit, the sensing and the sending. It needs a radio model, like `bits`.
        """
        return self._radio_quantity("energy_j")

    @cached_property
    def power_w(self) -> Array:
        """The transmit power of each user, in watts, with shape (networks, users).

        It is 0 for a user that sent no data. It needs a radio model, like `bits`.
        """
        return self._radio_quantity("transmit_power_w")

    @cached_property
    def queue(self) -> Array:
        """The number of packets in each user's queue as the slot began, with shape (networks, users)."""
        return self._select(self._played.offer.packets.sum(axis=2))

    @cached_property
    def delay(self) -> Array:
        """The number of slots that each user's delivered packet had waited, with shape (networks, users).

        It is -1 for a user that delivered no packet. If a user delivered several, the oldest one counts.
        """
        return self._select(self._played.delay)

    @cached_property
    def nodes(self) -> Array:
        """The numbers of the nodes at each user's transmitter and receiver, with shape (networks, users, 2).

        Links that have the same number at an end share that device. The numbers come from the setting
        `link_nodes`. Without it, radios that start an episode at the very same position get the same number.
        """
        return self._select(self._played.moment.topology.nodes)

    def random(self, *shape: int) -> Array:
        """Draw new uniform random numbers on (0, 1).

        The numbers are the same in every run with the same seed, whatever the policy does and however the
        episodes are split into batches.

        Args:
            *shape: The shape of the draws for one network. By default there is one draw for each user.

        Returns:
            The draws, with shape (networks, *shape), or (networks, users) by default.

        Raises:
            InputError: If the shape is given as a tuple, and not as separate numbers.
        """
        self._draws_made += 1
        if self._stream is None and not shape:
            # Seeded results depend on how a reward's default draws are numbered, so that must not change. The
            # calls of a slot take consecutive blocks of one sequence, and this call takes the last block.
            users = self.shape[1]
            blocks = randomness.uniform(self._keys, randomness.REWARD, self.slot, self._draws_made, users)
            return blocks[:, -1]
        stream = self._stream or randomness.Stream(randomness.REWARD, 1)
        return stream.uniform(self._keys, self.slot, self._draws_made - 1, shape or self.shape[1:])
