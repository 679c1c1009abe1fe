"""What the compiled solvers share: the medium for one network, and counting slots."""

from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array, kernel
from eeca_gym.simulation.mac.tones import IDLE, WON, contend


class Air(NamedTuple):
    """One ideal network. Write `channel` and `backoff`, call `play`, and read `held` and `onset`."""

    keys: Array
    channel: Array
    backoff: Array
    held: Array  # each user's channel, or -1
    onset: Array
    defer_any: Array
    outside: Array
    outcome: Array


def new_air(users: int, channels: int, keys: Array) -> Air:
    return Air(
        keys,
        channel=np.full((1, users), -1),
        backoff=np.ones((1, users)),
        held=np.full(users, -1),
        onset=np.full((1, channels), IDLE),
        defer_any=np.zeros((1, users), bool),
        outside=np.zeros((1, channels), bool),
        outcome=np.zeros((1, users), np.int8),
    )


@kernel
def play(air: Air, slot: int) -> None:
    contend(
        air.channel, air.backoff, air.defer_any, air.outside, False, air.keys, slot, air.outcome, air.onset
    )
    for user in range(len(air.held)):
        air.held[user] = air.channel[0, user] if air.outcome[0, user] == WON else -1


@kernel
def settled(air: Air) -> bool:
    """Whether the coming slot would only repeat the assignment."""
    for user in range(len(air.held)):  # noqa: SIM110
        if air.channel[0, user] != air.held[user]:
            return False
    return True


@kernel
def busy_channels(air: Air) -> int:
    count = 0
    for channel in air.held:
        count += channel >= 0
    return count


@kernel
def best_two(utility: Array, price: Array) -> tuple[int, float, float]:
    wanted, best, second = 0, -np.inf, -np.inf
    for channel in range(len(price)):
        profit = utility[channel] - price[channel]
        if profit > best:
            wanted, best, second = channel, profit, best
        elif profit > second:
            second = profit
    return wanted, best, second


@kernel
def bid_backoff(bid: float, ceiling: float) -> float:
    return 1 - min(max(bid / ceiling, 0.0), 1.0)
