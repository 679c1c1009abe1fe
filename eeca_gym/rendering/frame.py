"""What rendering remembers of one network."""

from dataclasses import dataclass

from eeca_gym.compiled import Array

RENDER_FPS = 4


@dataclass(frozen=True)
class Frame:
    """One network after one slot. Arrays are per user unless noted."""

    slots: int
    utility: Array  # (users, channels)
    outside: Array  # per channel
    absent: Array
    channel: Array
    start: Array
    outcome: Array
    efficiency: tuple[float, ...]  # of every slot so far
