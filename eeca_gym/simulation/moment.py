"""The records that pass from one component to the next while a slot is played.

`Moment` is the state of the world in the slot, and holds the `Links`. `Offer` is what the users do in the
slot. Together they are all that `Slot` needs to play it.
"""

from typing import Any, NamedTuple

from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision


class Links(NamedTuple):
    """Every user's link on every channel in one slot, as it would be without interference.

    A field is None where the model has no use for it. If the scenario gives the utilities directly, there is
    no radio model, and only `utility` is set.

    Attributes:
        utility: The worth of each link, from 0 to 1, with shape (networks, users, channels). The objective
            fills it in.
        gain: The linear power gain from each user's transmitter to its own receiver, with shape
            (networks, users, channels).
        power: The transmit power in watts that meets the user's target rate, with shape
            (networks, users, channels).
        mean_gain: Each user's gain before fading, with shape (networks, users).
        rate: Each user's target rate in bit/s/Hz, with shape (networks, users).
        expected: The mean of `utility` over the slot's random fade. It is set only under block fading, which
            draws a new fade in every slot.
        observed_snr: The feature `snr` of the observation. It is set only with chosen power, and is kept here
            so that gains which do not change are converted only once.
        cross_gain: The gain from every transmitter to every receiver, with shape
            (networks, transmitters, receivers, channels). It is set only on the spatial medium.
        hears: Whether each sender's tone reaches each listener, with shape (networks, senders, listeners). It
            is set only on the spatial medium.
        positions: The coordinates in metres of each user's transmitter and then of its receiver, with shape
            (networks, users, 4 or 6). They are set only on the spatial medium, and only if they are known.
    """

    utility: Any = None
    gain: Any = None
    power: Any = None
    mean_gain: Any = None
    rate: Any = None
    expected: Any = None
    observed_snr: Any = None
    cross_gain: Any = None
    hears: Any = None
    positions: Any = None

    @property
    def foreseeable(self) -> Array:
        """The utility that is expected by someone who knows everything except the slot's block fade."""
        return self.utility if self.expected is None else self.expected


class Moment(NamedTuple):
    """The world in one slot. The slot can be replayed from this record after the world has moved on.

    Attributes:
        scenario: The settings.
        keys: The key from which each network's random numbers are drawn, with shape (networks,).
        slot: The slot's number, from 0.
        links: The true links.
        absent: Whether each user is out of the network, with shape (networks, users).
        outside: Whether a primary user, which is a transmitter outside the network, holds each channel. The
            shape is (networks, channels).
        has_absences: If false, nobody is absent, so code may skip reading `absent`.
        has_primary_users: If false, no channel is held, so code may skip reading `outside`.
        topology: The batch's topology. Only what stays the same throughout an episode may be read from it.
    """

    scenario: Scenario
    keys: Array
    slot: int
    links: Links
    absent: Array
    outside: Array
    has_absences: bool
    has_primary_users: bool
    topology: Any


class Offer(NamedTuple):
    """The users' decision for one slot, after the add-ons and the traffic have restricted it.

    Attributes:
        decision: The decision, in which the users that cannot send are silent.
        awake: Whether each user is switched on and spends circuit power, with shape (networks, users).
        packets: Whether each user has a waiting packet of each age, with shape (networks, users, ages).
        queue: The number of those packets, with shape (networks, users).
        listening: Whether each user senses the channels, with shape (networks, users). None means that all
            users do.
        max_power_w: Each user's maximum transmit power in watts, with shape (networks, users). None means
            that no add-on has limited the power.
    """

    decision: Decision
    awake: Array
    packets: Array
    queue: Array
    listening: Any = None
    max_power_w: Any = None
