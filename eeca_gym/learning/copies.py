"""Advantages from copies of one episode, in place of a learned critic."""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor


class CopiesBuffer(RolloutBuffer):
    """Credits each user with how much more its network went on to gain than the other copies did.

    A user's critic cannot see its rivals' gains, so their luck swamps the team reward. Copies share the
    gains, and differ only by the actions drawn. Counting each slot's change in reward, not the reward,
    also cancels whatever gap opened between the copies before the action.
    """

    def __init__(self, *args: Any, copies: int, users: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._grouped = self.buffer_size, -1, copies, users

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        continuing = 1 - self.episode_starts
        gain = self.rewards - continuing * np.roll(self.rewards, 1, axis=0)
        for step in reversed(range(self.buffer_size - 1)):
            gain[step] += self.gamma * continuing[step + 1] * gain[step + 1]
        grouped = gain.reshape(self._grouped)
        self.advantages = (grouped - grouped.mean(axis=2, keepdims=True)).reshape(gain.shape)
        self.returns = gain
