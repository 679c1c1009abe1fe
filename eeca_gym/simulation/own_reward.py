"""The user's own reward: what it is shown of a slot, and the checks on what it returns."""

from functools import cached_property

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.simulation.mac.tones import WON
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World

_LARGEST = float(np.finfo(np.float32).max)  # trainers hold rewards in float32
_KEEP_NO_STATE = (
    "A reward must depend on its slot alone. Use slot.total_utility for sums over the episode, and "
    "slot.random() for random numbers."
)


class SlotView:
    """The slot just played, for a reward. Arrays are read-only, and (networks, users) unless noted.

    Attributes:
        utility: What each user earned in this slot.
        total_utility: The same over the episode, up to and including this slot.
        link_utility: What each channel was worth to each user, as (networks, users, channels).
        channel: The channel that it tried, or -1.
        backoff: The backoff that it chose.
        outcome: 0 silent, 1 won, 2 deferred or 3 collided.
        won: Whether `outcome` is 1.
        present: Whether it was in the network.
        slot: The slot's number, from 0.
        scenario: The settings.
    """

    def __init__(self, world: World, played: Slot, total_utility: Array, networks: slice) -> None:
        self._keys, self._played, self._networks = world.keys[networks], played, networks
        self._draws = 0
        self.scenario, self.slot = world.scenario, world.slot - 1
        self.channel, self.backoff = self._rows(played.channel), self._rows(played.backoff)
        self.outcome, self.won = self._rows(played.outcome), self._rows(played.outcome == WON)
        self.present = self._rows(~played.absent)
        self.utility, self.total_utility = self._rows(played.earned), self._rows(total_utility)
        self.link_utility = self._rows(played.links.utility)

    def _rows(self, array: Array) -> Array:
        rows = array[self._networks]
        rows.flags.writeable = False
        return rows

    def _of_the_radio(self, name: str) -> Array:
        if not self.scenario.has_radio:
            raise InputError("bits and joules need a radio, which utility replaces.")
        return self._rows(getattr(self._played, name))

    @cached_property
    def bits(self) -> Array:
        """What each user delivered."""
        return self._of_the_radio("bits")

    @cached_property
    def joules(self) -> Array:
        """What each user spent."""
        return self._of_the_radio("energy_j")

    @cached_property
    def power_w(self) -> Array:
        """What each user sent with."""
        return self._of_the_radio("transmit_power_w")

    @cached_property
    def queue(self) -> Array:
        """The packets that were waiting when the slot began."""
        return self._rows(self._played.offer.packets.sum(axis=2))

    @cached_property
    def delay(self) -> Array:
        """The slots that a delivered packet had waited, and -1 for users that delivered none."""
        return self._rows(self._played.delay)

    def random(self) -> Array:
        """Fresh draws on (0, 1). They repeat with the seed, for any policy and in any batch."""
        self._draws += 1
        draws = randomness.uniform(self._keys, randomness.REWARD, self.slot, self._draws, self.scenario.users)
        return draws[:, -1]


class OwnReward:
    """For one batch of episodes. Call it once after each slot."""

    def __init__(self, world: World) -> None:
        self._world, self._function = world, world.scenario.plugins["reward"]
        self._total_utility = np.zeros(world.absent.shape)

    def __call__(self, slot: Slot) -> Array:
        self._total_utility = self._total_utility + slot.earned
        rewards = self._rewards(slot, slice(None))
        if self._world.slot in (1, slot.scenario.slots):
            self._require_repeatable(slot, rewards)
        return rewards

    def _rewards(self, slot: Slot, networks: slice) -> Array:
        view = SlotView(self._world, slot, self._total_utility, networks)
        shape, values = slot.earned[networks].shape, self._function.result("reward(slot)", view)
        if values.shape not in (shape, (shape[0], 1)):
            raise self._function.refusal(
                f"returned shape {values.shape}. Return shape {shape}, which is (networks, users). For one "
                "reward that a network's users share, reduce with axis=1 and keepdims=True."
            )
        if np.iscomplexobj(values) or np.abs(values).max() > np.float64(_LARGEST):
            worst = values.flat[np.abs(values).argmax()]
            raise self._function.refusal(f"returned {worst:g}. Return real numbers that fit in float32.")
        return np.full(shape, values, float)

    def _require_repeatable(self, slot: Slot, rewards: Array) -> None:
        """State, or a mean over the whole batch, would make results depend on the batch size."""
        tolerance = 1e-12 + 1e-4 * np.abs(rewards).max()  # float32 will do
        if np.abs(self._rewards(slot, slice(None)) - rewards).max() > tolerance:
            raise self._function.refusal(
                "keeps state between calls, or draws its own random numbers: it gave other rewards when "
                f"called again on the same slot. {_KEEP_NO_STATE}"
            )
        try:
            alone = self._rewards(slot, slice(-1, None))
        except InputError as error:
            raise self._function.refusal(
                "works on a batch, and then fails on one of its networks, so it probably keeps state between "
                f"calls. {_KEEP_NO_STATE} The failure was: {error}"
            ) from error.__cause__
        if np.abs(alone - rewards[-1]).max() > tolerance:
            raise self._function.refusal(
                "gave a network other rewards when called again for it alone. Reduce over the users only "
                "(axis=1), and keep no state."
            )
