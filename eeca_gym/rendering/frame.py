"""What rendering remembers of one network."""

from dataclasses import dataclass
from typing import NamedTuple

from eeca_gym._internal.compiled import Array

RENDER_FPS = 4


class FloorPlan(NamedTuple):
    transmitters: Array  # as x + iy in metres
    receivers: Array
    hears: Array  # (users, users)
    power_w: Array


class Queues(NamedTuple):
    packets: Array  # (users, ages), when the slot began
    delay: Array  # the age of the packet delivered, or -1
    awake: Array
    deadline: Array


class Powers(NamedTuple):
    power_w: Array
    rate: Array  # in bit/s/Hz
    lowest_w: float  # of the learners' levels
    highest_w: float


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
    floor_plan: FloorPlan | None = None  # where there are positions
    queues: Queues | None = None  # with packets
    powers: Powers | None = None  # where they are chosen

    @property
    def has_side_panel(self) -> bool:
        return bool(self.queues or self.powers)
