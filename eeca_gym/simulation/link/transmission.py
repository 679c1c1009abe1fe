"""The transmissions of one slot at a target rate: the power that each sender spends, and whose data arrives.

Medium access has already said who sends, in an `Access`. That has one row for each network, or one row for
each replay of the slot with a user silent. The arrays here have the same rows, so their shape is
(rows, users) unless another shape is given.
"""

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

_NO_EARLIER_RESULT = np.empty((0, 0), int), np.empty((0, 0))  # Empty arrays tell the kernel to reuse nothing.


class Transmission:
    """The transmissions of one slot in one collision domain, where a winner has its channel to itself.

    This is also the base class of the transmissions on other links.

    Attributes:
        moment: The world in this slot.
        offer: The users' decision, after the add-ons and the traffic have restricted it.
        access: The result of the contention.
        outcome: Each user's outcome. It is that of the contention, except that a winner may have become
            `COLLIDED` because its data was lost.
        needed_w: The power in watts that meets each user's target under the interference. It is None if
            there is no interference.
        curtailed: Whether an add-on may have stopped a delivery that the link alone would have carried.
    """

    needed_w: Any = None

    def __init__(self, moment: Moment, offer: Offer, access: Access) -> None:
        self.moment, self.offer, self.access = moment, offer, access
        self.outcome = access.outcome
        self.curtailed = offer.max_power_w is not None

    def replay(self, access: Access) -> "Transmission":
        """Return the transmissions that would have followed from another result of the contention."""
        return type(self)(self.moment, self.offer, access)

    def after_losing(self, lost: Array) -> Self:
        """Return a copy in which the users marked in `lost` send as before, but deliver nothing."""
        changed = copy.copy(self)
        changed.outcome = np.where(lost & self.delivered, np.int8(COLLIDED), self.outcome)
        changed.curtailed = True
        return changed

    def per_row(self, by_network: Array) -> Array:
        """Turn an array with shape (networks, ...) into one with shape (rows, ...), by each row's network."""
        return by_network if self.access.network is None else by_network[self.access.network]

    @cached_property
    def awake(self) -> Array:
        """Whether each user is switched on."""
        return self.per_row(self.offer.awake)

    def packet_count(self, served: Array) -> Array:
        """Return how many whole packets each user delivered, given whether any of its data arrived."""
        return served

    @property
    def max_power_w(self) -> Any:
        """The users' power limits in watts, which an add-on may have lowered. They broadcast over rows."""
        lowered_w = self.offer.max_power_w
        return self.moment.scenario.max_power_w if lowered_w is None else self.per_row(lowered_w)

    @cached_property
    def power_w(self) -> Array:
        """The power with which each user sends its data, in watts.

        A user that collides spends this power too. A user that needs more than its limit is in outage. It
        claims the channel but sends no data, so its power is 0.
        """
        access = self.access
        power_w = on_channel(self.moment.links.power, access.channel, sent_tone(self.outcome), access.network)
        power_w[power_w > self.max_power_w] = 0
        return power_w

    @property
    def drawn_w(self) -> Array:
        """The power that each user's amplifier draws, in watts."""
        return self.power_w

    @property
    def rate(self) -> Array:
        """The rate in bit/s/Hz that each user has if its data arrives."""
        return self.per_row(self.moment.links.rate)

    @property
    def delivered(self) -> Array:
        """Whether each user's data arrived."""
        return (self.outcome == WON) & (self.power_w > 0)

    def got_sample(self) -> Array:
        """Return whether each user has learned this slot's gain on its channel."""
        return self.outcome == WON

    def interference_w(self) -> Array:
        """Return the interference at each receiver in watts, with shape (networks, users, channels).

        It is 0 in one collision domain, where senders on the same channel collide instead of interfering.
        """
        return np.zeros(self.moment.links.utility.shape)


class WithoutRadio(Transmission):
    """The transmissions of one slot in a scenario that gives utilities directly. Every winner delivers."""

    @property
    def delivered(self) -> Array:
        return self.outcome == WON


class Interference(Transmission):
    """The transmissions of one slot on the spatial medium, where senders on one channel interfere.

    Each sender raises the power that the others need. A sender that cannot meet its target sends at its
    maximum power, delivers nothing, and counts as having collided.

    Args:
        moment: The world in this slot.
        offer: The users' decision, after the add-ons and the traffic have restricted it.
        access: The result of the contention.
        earlier_result: The channels and the needed powers of the real slot, which speed up a replay.
    """

    def __init__(
        self, moment: Moment, offer: Offer, access: Access, earlier_result: Fields = _NO_EARLIER_RESULT
    ) -> None:
        # The base class's `__init__` is not called, because `outcome` is worked out only if it is needed.
        self.moment, self.offer, self.access = moment, offer, access
        self.curtailed = offer.max_power_w is not None
        links = moment.links
        if moment.has_primary_users:  # No power is enough to get through against a primary user.
            links = links._replace(power=np.where(moment.outside[:, None], np.inf, links.power))
        # This is a fast form of np.where(outcome == WON, channel, -1). It works because -1 has every bit set.
        self._sending_channel = access.channel | -(access.outcome != WON).view(np.int8)
        self.needed_w = needed_powers_under_interference(
            moment.scenario, links, self._sending_channel, access.network, earlier_result, offer.max_power_w
        )

    def replay(self, access: Access) -> Transmission:
        return type(self)(self.moment, self.offer, access, (self._sending_channel, self.needed_w))

    @cached_property
    def outcome(self) -> Array:  # type: ignore[override]
        meets_target = self.needed_w <= self.max_power_w
        failed = (self._sending_channel >= 0) & ~meets_target
        return np.where(failed, np.int8(COLLIDED), self.access.outcome)

    @cached_property
    def power_w(self) -> Array:
        """The power with which each user sends, in watts. A sender that fails spends its maximum."""
        return (self._sending_channel >= 0) * np.minimum(self.needed_w, self.max_power_w)

    def got_sample(self) -> Array:
        return sent_tone(self.outcome)

    def interference_w(self) -> Array:
        """Return the interference at each receiver in watts, with shape (networks, users, channels).

        It is inf on a channel that a primary user holds.
        """
        outside = self.moment.outside
        total_w = np.zeros(self.moment.links.utility.shape)
        add_interference(self.access.channel, self.power_w, self.moment.links.cross_gain, total_w)
        return np.where(outside[:, None], np.inf, total_w) if outside.any() else total_w


def needed_powers_under_interference(
    scenario: Scenario,
    links: Links,
    channel: Array,
    network: Array | None = None,
    earlier_result: Fields = _NO_EARLIER_RESULT,
    max_power_w: Array | None = None,
) -> Array:
    """Return the power that each sender needs to meet its target while the other senders interfere.

    Args:
        scenario: The settings.
        links: The links of a batch of networks.
        channel: Each user's channel, or -1 if it does not send, with shape (rows, users).
        network: The network of each row. By default the rows are the networks in order.
        earlier_result: The `channel` and the result of an earlier call with one row for each network. A
            channel that has the same senders as in that call is not solved again.
        max_power_w: The users' power limits in watts, with shape (networks, users). Give them only if they
            may be below the scenario's.

    Returns:
        The watts, with shape (rows, users). A sender that cannot meet its target has a value above its limit,
        and a user that does not send has inf.
    """
    if network is None:
        network = np.arange(len(channel))
    # The kernel takes one limit for all users, and each user's own limit as a share of it.
    common_limit_w, scenario_shares = power.common_limit(scenario)
    limit_shares = scenario_shares[None] if max_power_w is None else max_power_w / common_limit_w
    link_terms = links.power, links.cross_gain, power.noise_power_w(scenario), common_limit_w, limit_shares
    needed_w = np.empty(channel.shape)
    needed_powers(network, channel, link_terms, earlier_result, needed_w)
    return needed_w
