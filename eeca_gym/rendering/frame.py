"""The data that is needed to render one network after one slot."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from eeca_gym._internal.compiled import Array

RENDER_FPS = 4  # A window or a GIF shows this many slots in a second.
# A timeline wraps into strips of this many slots, and shows at most this many strips.
STRIP_SLOTS, TIMELINE_STRIPS = 32, 4


class FloorPlan(NamedTuple):
    """The places of the links, in a scenario that has positions.

    Attributes:
        transmitters: Each transmitter's position in metres, as the complex number x + iy. Shape (users,).
        receivers: Each receiver's position, in the same form.
        hears: Whether at least one of two transmitters hears the other. Shape (users, users).
        power_w: The power in watts with which each user sent. Shape (users,).
        floor_m: The height of a floor in metres, or None if it is not known.
        floors: The floor of each transmitter and of each receiver, where the ground floor is 0. Shape
            (2, users). It is None unless the radios have heights, and the height of a floor is known.
    """

    transmitters: Array
    receivers: Array
    hears: Array
    power_w: Array
    floor_m: float | None = None
    floors: Array | None = None


class Queues(NamedTuple):
    """The users' waiting packets, in a scenario with packet traffic. Ages are counted in slots.

    Attributes:
        packets: Whether a packet of each age was waiting when the slot began. Shape (users, ages).
        delivered: Whether each of those packets was delivered in the slot. Shape (users, ages).
        discarded: Whether each of those packets was thrown away before its deadline, because a newer one was
            delivered. Shape (users, ages).
        deadline: The number of slots in which each user's packets can be sent. Shape (users,).
    """

    packets: Array
    delivered: Array
    discarded: Array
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


class Batteries(NamedTuple):
    """The energy of each user when the slot began, as shares of its battery's capacity.

    Attributes:
        charge: The stored energy, including this slot's harvest. Shape (users,).
        harvest: The energy that arrived in this slot, including any that did not fit. Shape (users,).
    """

    charge: Array
    harvest: Array


class Senders(NamedTuple):
    """The users that sent in one slot, as an entry of a timeline.

    Attributes:
        slot: The slot's number, from 0.
        channel: The channel on which each user sent, or -1 if it was silent or deferred. Shape (users,).
        delivered: Whether each user's data arrived. Shape (users,).
        outside: Whether a primary user held each channel. Shape (channels,).
    """

    slot: int
    channel: Array
    delivered: Array
    outside: Array


class Comparison(Enum):
    """The meaning of a slot's score.

    Attributes:
        SAME_SLOT: The slot's utility is divided by what the oracle earns in the same slot.
        AVERAGE_SLOT: The slot's utility is divided by what the oracle earns in an average slot.
        AGE_BOUND: The bound on the episode's cost is divided by the cost of the slot's ages.
    """

    SAME_SLOT = auto()
    AVERAGE_SLOT = auto()
    AGE_BOUND = auto()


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
        awake: Whether each user was awake in the slot. Shape (users,).
        served: Whether each user's data was delivered in the slot. Shape (users,).
        efficiency: The score of each slot recorded so far.
        comparison: What those scores mean.
        floor_plan: The places of the links, or None if the scenario has no positions.
        queues: The waiting packets, or None if the scenario has no packet traffic.
        powers: The transmit powers, or None if the radios do not choose their power.
        batteries: The charge and the harvest, or None if the radios have no batteries.
        ages: Each user's age of information when the slot began, in slots. Shape (users,). It is None unless
            the objective is `age`.
        total_utility: Each user's utility so far, including this slot's. Shape (users,). It is None unless
            the episode is worth a fair mean of these totals.
        timeline: The senders of the latest slots, with the oldest slot first. It is None unless the scenario
            has legacy radios or limits what radios hear, so that they must learn to take turns.
        legacy_users: The users that are legacy radios.
    """

    slots: int
    utility: Array
    outside: Array
    absent: Array
    channel: Array
    tone_time: Array
    outcome: Array
    awake: Array
    served: Array
    efficiency: tuple[float, ...]
    comparison: Comparison
    floor_plan: FloorPlan | None = None
    queues: Queues | None = None
    powers: Powers | None = None
    batteries: Batteries | None = None
    ages: Array | None = None
    total_utility: Array | None = None
    timeline: tuple[Senders, ...] | None = None
    legacy_users: range = range(0)

    @property
    def details(self) -> list[str]:
        """The names of the attributes that this frame has for its side panels, from left to right."""
        names = "batteries", "queues", "powers", "ages", "total_utility"
        return [name for name in names if getattr(self, name) is not None]

    @property
    def has_brief_labels(self) -> bool:
        """Whether the frame has no details, or only queues or powers, and so keeps its released labels."""
        return self.details in ([], ["queues"], ["powers"]) and self.timeline is None


def describe_legacy(frame: Frame) -> str:
    """Return a sentence that names the frame's legacy radios, after a space, or "" if it has none."""
    users = frame.legacy_users
    if len(users) > 1:
        return f" Users {users[0]} to {users[-1]} are legacy radios."
    return f" User {users[0]} is a legacy radio." if users else ""
