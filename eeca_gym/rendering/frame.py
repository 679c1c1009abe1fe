"""The data that is needed to render one network after one slot."""

from dataclasses import dataclass
from typing import NamedTuple

from eeca_gym._internal.compiled import Array

RENDER_FPS = 4  # A window or a GIF shows this many slots in a second.


class FloorPlan(NamedTuple):
    """The places of the links, in a scenario that has positions.

    Attributes:
        transmitters: Each transmitter's position in metres, as the complex number x + iy. Shape (users,).
        receivers: Each receiver's position, in the same form.
        hears: Whether at least one of two transmitters hears the other. Shape (users, users).
        power_w: The power in watts with which each user sent. Shape (users,).
    """

    transmitters: Array
    receivers: Array
    hears: Array
    power_w: Array


class Queues(NamedTuple):
    """The users' waiting packets, in a scenario with packet traffic. Ages are counted in slots.

    Attributes:
        packets: Whether a packet of each age was waiting when the slot began. Shape (users, ages).
        delay: The age of the packet that each user delivered, or -1 if it delivered none. Shape (users,).
        awake: Whether each user was awake in the slot. Shape (users,).
        deadline: The number of slots in which each user's packets can be sent. Shape (users,).
    """

    packets: Array
    delay: Array
    awake: Array
    deadline: Array


class Powers(NamedTuple):
    """The transmit powers and their rates, in a scenario where the radios choose their power.

    Attributes:
        power_w: The power in watts with which each user sent. Shape (users,).
        rate: The rate that each user delivered, in bit/s/Hz. Shape (users,).
        lowest_w: The lowest power level in any user's action space, in watts.
        highest_w: The largest maximum power of any user, in watts.
    """

    power_w: Array
    rate: Array
    lowest_w: float
    highest_w: float


@dataclass(frozen=True)
class Frame:
    """One network after one slot, or before its first slot.

    Attributes:
        slots: The number of slots in the whole episode.
        utility: What each channel is worth to each user, from 0 to 1. Shape (users, channels).
        outside: Whether a primary user holds each channel. Shape (channels,).
        absent: Whether each user has left the network for now. Shape (users,).
        channel: The channel that each user tried, or -1 if it was silent. Shape (users,).
        tone_time: Each user's backoff from 0 to 1, rounded down to any mini-slot. Shape (users,).
        outcome: SILENT, WON, DEFERRED or COLLIDED for each user. Shape (users,).
        efficiency: For each slot recorded so far, the utility earned divided by the oracle's. With packet
            traffic, it is divided by what the oracle earns in an average slot.
        floor_plan: The places of the links, or None if the scenario has no positions.
        queues: The waiting packets, or None if the scenario has no packet traffic.
        powers: The transmit powers, or None if the radios do not choose their power.
    """

    slots: int
    utility: Array
    outside: Array
    absent: Array
    channel: Array
    tone_time: Array
    outcome: Array
    efficiency: tuple[float, ...]
    floor_plan: FloorPlan | None = None
    queues: Queues | None = None
    powers: Powers | None = None

    @property
    def has_side_panel(self) -> bool:
        """Whether the picture needs a panel on its right for the queues or the powers."""
        return bool(self.queues or self.powers)
