"""What happens on the links in one slot, once medium access has said who sends at its target rate."""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from eeca_gym._internal.arrays import on_channel
from eeca_gym._internal.compiled import Array, Fields
from eeca_gym.radio import power
from eeca_gym.radio.interference import add_interference, needed_powers
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.mac.race import Access
from eeca_gym.simulation.mac.tones import COLLIDED, WON, sent_tone
from eeca_gym.simulation.moment import Links, Moment, Offer

_NOTHING_PLAYED = np.empty((0, 0), int), np.empty((0, 0))


class Transmission:
    """The result of one contention in one collision domain, where a winner has its channel to itself.

    Arrays have a row for each row of `access`, and a column for each user.
    """

    needed_w: Any = None  # the power that meets each target under interference; None without interference

    def __init__(self, moment: Moment, offer: Offer, access: Access) -> None:
        self.moment, self.offer, self.access, self.outcome = moment, offer, access, access.outcome
        # Whether an add-on may have stopped a delivery that the link alone would have carried.
        self.curtailed = offer.max_power_w is not None

    def replay(self, access: Access) -> "Transmission":
        """Return what would have happened if the contention had ended otherwise."""
        return type(self)(self.moment, self.offer, access)

    def after_losing(self, lost: Array) -> Self:
        """Return the same transmission, in which the marked users send as before and do not get through."""
        changed = copy.copy(self)
        changed.outcome = np.where(lost & self.delivered, np.int8(COLLIDED), self.outcome)
        changed.curtailed = True
        return changed

    def in_rows(self, by_network: Array) -> Array:
        """Select the entry of each row's network from an array that has one for each network."""
        return by_network if self.access.network is None else by_network[self.access.network]

    @property
    def max_power_w(self) -> Any:
        lowered_w = self.offer.max_power_w
        return self.moment.scenario.max_power_w if lowered_w is None else self.in_rows(lowered_w)

    @cached_property
    def power_w(self) -> Array:
        """The transmit power, which colliding users spend too. A user in outage sends a tone, but no data."""
        access = self.access
        needed_w = on_channel(
            self.moment.links.power, access.channel, sent_tone(self.outcome), access.network
        )
        needed_w[needed_w > self.max_power_w] = 0
        return needed_w

    @property
    def drawn_w(self) -> Array:
        """The power that the amplifier draws."""
        return self.power_w

    @property
    def rate(self) -> Array:
        """The rate in bit/s/Hz that each user has if it gets through."""
        return self.in_rows(self.moment.links.rate)

    @property
    def delivered(self) -> Array:
        """Whether each user's data arrived."""
        return (self.outcome == WON) & (self.power_w > 0)

    def measured(self) -> Array:
        """Return which users have learned this slot's gain on their channel."""
        return self.outcome == WON

    def interference_w(self) -> Array:
        """Return the interference at each receiver on each channel. Here collisions take its place."""
        return np.zeros(self.moment.links.utility.shape)


class WithoutRadio(Transmission):
    """One slot's transmissions where the user gives the utilities. Every winner gets through."""

    @property
    def delivered(self) -> Array:
        return self.outcome == WON


class Interference(Transmission):
    """Senders on a channel raise each other's power. One that cannot meet its target spends the maximum."""

    def __init__(
        self, moment: Moment, offer: Offer, access: Access, played: Fields = _NOTHING_PLAYED
    ) -> None:
        self.moment, self.offer, self.access = moment, offer, access
        self.curtailed, links = offer.max_power_w is not None, moment.links
        if moment.has_primary_users:  # no power is enough against a primary user
            links = links._replace(power=np.where(moment.outside[:, None], np.inf, links.power))
        self._channel = access.channel | -(access.outcome != WON).view(np.int8)  # -1 has every bit set
        self.needed_w = needed_together(
            moment.scenario, links, self._channel, access.network, played, offer.max_power_w
        )

    def replay(self, access: Access) -> Transmission:
        return type(self)(self.moment, self.offer, access, (self._channel, self.needed_w))

    @cached_property
    def outcome(self) -> Array:  # type: ignore[override]
        failed = (self._channel >= 0) & ~(self.needed_w <= self.max_power_w)
        return np.where(failed, np.int8(COLLIDED), self.access.outcome)

    @cached_property
    def power_w(self) -> Array:
        return (self._channel >= 0) * np.minimum(self.needed_w, self.max_power_w)

    def measured(self) -> Array:
        return sent_tone(self.outcome)

    def interference_w(self) -> Array:
        outside = self.moment.outside
        found = np.zeros(self.moment.links.utility.shape)
        add_interference(self.access.channel, self.power_w, self.moment.links.cross_gain, found)
        return np.where(outside[:, None], np.inf, found) if outside.any() else found


def needed_together(
    scenario: Scenario,
    links: Links,
    channel: Array,
    network: Array | None = None,
    played: Fields = _NOTHING_PLAYED,
    max_power_w: Array | None = None,
) -> Array:
    """Return the watts that each user needs when all users whose channel is not -1 send.

    Args:
        scenario: The settings.
        links: The links of a batch of networks.
        channel: Each user's channel, as (rows, users).
        network: The network of each row. By default the rows are the networks in order.
        played: The channels and the result of an earlier call, which save work where they are the same.
        max_power_w: The limits as (networks, users), if they are below the scenario's.
    """
    network, needed_w = np.arange(len(channel)) if network is None else network, np.empty(channel.shape)
    limit_w, share = power.common_limit(scenario)
    share = share[None] if max_power_w is None else max_power_w / limit_w
    terms = links.power, links.cross_gain, power.noise_power_w(scenario), limit_w, share
    needed_powers(network, channel, terms, played, needed_w)
    return needed_w
