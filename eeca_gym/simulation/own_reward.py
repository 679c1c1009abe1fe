"""`OwnReward`, which calls a custom reward function and checks what it returns."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.slot_view import SlotView
from eeca_gym.simulation.world import World

_LARGEST_REWARD = float(np.finfo(np.float32).max)  # Trainers hold rewards in float32.
_KEEP_NO_STATE = (
    "A reward must depend on its slot alone. Use slot.total_utility for sums over the episode, and "
    "slot.random() for random numbers."
)


class OwnReward:
    """The function in the setting `reward`, wrapped for one batch of episodes.

    Call the object exactly once after each slot, because it adds up the users' utilities as it goes.
    """

    def __init__(self, world: World) -> None:
        self._world = world
        self._function = world.scenario.plugins["reward"]
        self._total_utility = np.zeros(world.absent.shape)

    def __call__(self, slot: Slot) -> Array:
        """Return the rewards for a played slot, with shape (networks, users)."""
        self._total_utility = self._total_utility + slot.earned
        rewards = self._checked_rewards(slot, slice(None))
        # This check calls the function twice more, so it runs only after the first slot and the last one.
        if self._world.slot in (1, slot.scenario.slots):
            self._require_repeatable(slot, rewards)
        return rewards

    def _checked_rewards(self, slot: Slot, networks: slice) -> Array:
        """Call the function on some networks, and return its rewards with shape (networks, users)."""
        view = SlotView(slot, self._total_utility, networks)
        values = self._function.result("reward(slot)", view)
        shape = slot.earned[networks].shape
        if values.shape not in (shape, (shape[0], 1)):
            raise self._function.refusal(
                f"returned shape {values.shape}. Return shape {shape}, which is (networks, users). For one "
                "reward that a network's users share, reduce with axis=1 and keepdims=True."
            )
        if np.iscomplexobj(values) or np.abs(values).max() > np.float64(_LARGEST_REWARD):
            worst = values.flat[np.abs(values).argmax()]
            raise self._function.refusal(f"returned {worst:g}. Return real numbers that fit in float32.")
        return np.full(shape, values, float)

    def _require_repeatable(self, slot: Slot, rewards: Array) -> None:
        """Refuse a function that keeps state, draws its own random numbers, or mixes the networks of a batch.

        Any of these would make results depend on the batch size. To find them, the function is called again
        on the same slot, first for the whole batch and then for its last network alone.
        """
        tolerance = 1e-12 + 1e-4 * np.abs(rewards).max()  # This allows for a function that works in float32.
        repeated = self._checked_rewards(slot, slice(None))
        if np.abs(repeated - rewards).max() > tolerance:
            raise self._function.refusal(
                "keeps state between calls, or draws its own random numbers: it gave other rewards when "
                f"called again on the same slot. {_KEEP_NO_STATE}"
            )
        try:
            last_network_alone = self._checked_rewards(slot, slice(-1, None))
        except InputError as error:
            raise self._function.refusal(
                "works on a batch, and then fails on one of its networks, so it probably keeps state between "
                f"calls. {_KEEP_NO_STATE} The failure was: {error}"
            ) from error.__cause__
        if np.abs(last_network_alone - rewards[-1]).max() > tolerance:
            raise self._function.refusal(
                "gave a network other rewards when called again for it alone, so its rewards depend on the "
                "rest of the batch. Take sums and means over the users only (axis=1), and keep no state."
            )
