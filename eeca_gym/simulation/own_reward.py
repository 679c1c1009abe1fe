"""Calling the user's own reward, and checking what it returns."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.slot_view import SlotView
from eeca_gym.simulation.world import World

_LARGEST = float(np.finfo(np.float32).max)  # trainers hold rewards in float32
_KEEP_NO_STATE = (
    "A reward must depend on its slot alone. Use slot.total_utility for sums over the episode, and "
    "slot.random() for random numbers."
)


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
        view = SlotView(slot, self._total_utility, networks)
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
