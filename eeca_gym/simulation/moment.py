"""The data that passes from one component to the next in a slot."""

from typing import Any, NamedTuple

from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision


class Links(NamedTuple):
    """Every user's link on every channel in one slot, as it would be without interference."""

    utility: Any = None  # (networks, users, channels); the objective fills this in
    # The rest are arrays where there is a radio.
    gain: Any = None  # (networks, users, channels)
    power: Any = None  # (networks, users, channels): the watts that meet the user's target
    mean_gain: Any = None  # (networks, users)
    rate: Any = None  # (networks, users): the user's target in bit/s/Hz
    expected: Any = None  # under block fading: the mean utility over the slot's fade
    observed_snr: Any = None  # with chosen power, so that fixed gains are scaled only once
    cross_gain: Any = None  # with channel reuse: (networks, transmitters, receivers, channels)
    hears: Any = None  # and (networks, senders, listeners): whether a tone carries
    positions: Any = None  # and if they are known, (networks, users, 4 or 6)

    @property
    def foreseeable(self) -> Array:
        """The utility that is expected by someone who knows everything except the slot's block fade."""
        return self.utility if self.expected is None else self.expected


class Moment(NamedTuple):
    """The world in one slot. The slot can be replayed from this after the world has moved on."""

    scenario: Scenario
    keys: Array
    slot: int
    links: Links
    absent: Array  # (networks, users)
    outside: Array  # (networks, channels): whether a primary user holds the channel
    # Where these are false, nobody is absent and no channel is held, which saves some work.
    has_absences: bool
    has_primary_users: bool


class Offer(NamedTuple):
    """What the users bring to one slot, once traffic and add-ons have had their say."""

    decision: Decision  # users that cannot send are silent in it
    awake: Array  # (networks, users): who spends circuit power
    packets: Array  # (networks, users, ages): whether a packet of each age is waiting
    listening: Any = None  # (networks, users): who senses the medium; None if everyone does
    max_power_w: Any = None  # (networks, users), if an add-on has lowered it
