"""The link on which each radio chooses its power, and gets the rate that its SINR allows.

The SINR is the signal-to-interference-plus-noise ratio. It is capped at `max_sinr_db`, and the rate at that
cap is called the peak rate.
"""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.radio import power, rates
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.link.rate_curves import Shannon
from eeca_gym.simulation.link.target_rate import TargetRate
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.mac.race import Access
from eeca_gym.simulation.mac.tones import COLLIDED, WON, sent_tone
from eeca_gym.simulation.moment import Links, Moment, Offer
from eeca_gym.simulation.receiver import observed_snr

_PACKET_ROUNDING = 1e-9  # A rate that misses a whole number of packets by only this much still carries them.
NO_PACKETS_AT_CHOSEN_POWER = (
    "The policy chooses how many packets to send, which needs a queue and a choice of power. Set "
    "traffic=packets and power=chosen."
)


class ChosenPower(TargetRate):
    """The link component for `power="chosen"`.

    It reuses `TargetRate` by taking the peak rate as every user's target. So `Links.power` is the power at
    which a link without interference reaches the cap on the SINR.

    Args:
        scenario: The settings.
        curve: How the rate depends on the SINR.
        medium_class: The kind of `Transmission` that this medium has at a target rate. Receivers measure the
            same things at a chosen power, so its methods for that are reused.
    """

    def __init__(self, scenario: Scenario, curve: Shannon, medium_class: type[Transmission]) -> None:
        super().__init__(scenario, curve, partial(ChosenPowerTransmission, self))
        self.medium_class = medium_class

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        target_settings = "goodput_fraction", "rate_rule", "rate_rule_m"
        unused = dict.fromkeys(target_settings, "with power=chosen, where the rate follows from the SINR")
        unused["target_rate"] = "with power=chosen, except on what the age metrics count as a delivery"
        if scenario.rate_function:
            unused["snr_gap_db"] = "on your own rate_function"
        return unused

    @classmethod
    def action_parts(cls, scenario: Scenario) -> dict[str, int]:
        return {"power": scenario.power_levels}

    @classmethod
    def records(cls, slot: Any) -> dict[str, Array]:
        return super().records(slot) | {"rate": slot.rate}

    @classmethod
    def tallies(cls, slot: Any, records: dict[str, Array]) -> dict[str, Array]:
        return super().tallies(slot, records) | {"stated_no_power": slot.transmission.stated_no_power}

    @cached_property
    def highest_rates(self) -> float:
        return self.curve.peak_rate

    def targets(self, mean_gain: Array) -> tuple[Array, Array]:
        max_sinr = 10 ** (self.scenario.max_sinr_db / 10)
        return np.full(mean_gain.shape, self.curve.peak_rate), np.full(mean_gain.shape, max_sinr)

    def rate_at(self, power_w: Any, needed_w: Array) -> Array:
        """Return the rate in bit/s/Hz at `power_w`, of links that reach the cap on the SINR at `needed_w`."""
        return self.curve.rate_at_share(np.minimum(power_w / needed_w, 1))

    def drawn_w(self, transmit_power_w: Any) -> Any:
        return transmit_power_w / self.scenario.amplifier_efficiency

    def asked_power_w(self, decision: Decision, needed_w: Array) -> Array:
        return _stated_power_w(self.scenario, decision)

    def least_power_w(self, needed_w: Array) -> Array:
        return np.zeros(needed_w.shape)

    def in_outage(self, moment: Moment, offer: Offer) -> Array:
        return np.zeros(moment.absent.shape, bool)  # A radio sends with the power that it chose.

    def as_acknowledged(self, real: Transmission, access: Access, known_links: Links) -> Transmission:
        moment = self._moment_as_acknowledged(real, access, known_links)
        without_interference = moment._replace(links=moment.links._replace(cross_gain=None))
        return self.transmit(without_interference, real.offer, access)

    def packets_at(self, rate: Array, user: Any = ...) -> Array:
        """Return how many whole packets fit into a slot at each rate. One packet needs `target_rate`."""
        return np.floor(rate / of_users(self.scenario.target_rate, user) + _PACKET_ROUNDING)

    def carried_rate(self, rate: Array, queue: Array, user: Any = ...) -> Array:
        """Return the part of each rate that the user can fill with data. Saturated users fill all of it.

        Args:
            rate: The rates that the SINRs allow, in bit/s/Hz.
            queue: The number of packets that each user has waiting. It broadcasts with `rate`.
            user: The index of each entry's user, as in `radio/power.py`.
        """
        return rate

    def power_for_packets(self, count: int, needed_w: Array, user: Any = power.EVERY_USER) -> Array:
        """Return the least watts at which each link carries so many packets, or inf if no power does.

        The links reach the cap on the SINR at `needed_w`. The maximum power is not taken into account.
        """
        raise InputError(NO_PACKETS_AT_CHOSEN_POWER)

    def rates_together(
        self, links: Links, channel: Array, power_w: Array, gets_through: Array, network: Array | None = None
    ) -> Array:
        """Return each user's rate in bit/s/Hz when all users send at once, with shape (rows, users).

        Args:
            links: The links of a batch of networks.
            channel: Each user's channel, with shape (rows, users).
            power_w: Each user's transmit power in watts, with shape (rows, users).
            gets_through: Whether each user's data can arrive, with shape (rows, users). Any other user has a
                rate of 0, but its power still interferes.
            network: The network of each row. By default the rows are the networks in order.
        """
        if network is None:
            network = np.arange(len(channel))
        noise_w = power.noise_power_w(self.scenario)
        share_of_cap = rates.sinr_shares(
            network, channel, power_w, gets_through, links.power, links.cross_gain, noise_w
        )
        return self.curve.rate_at_share(share_of_cap)

    def _links(self, mean_gain: Array, rate: Array, sinr: Array, gain: Array) -> Links:
        links = super()._links(mean_gain, rate, sinr, gain)
        return links._replace(observed_snr=observed_snr(self.scenario, gain))


class ChosenPowerTransmission(Transmission):
    """The transmissions of one slot, at the powers that the radios chose.

    A decision can state a power in two ways. A `Policy` gives watts in the part `power_w`. A learner gives a
    level from 0 to 1 in the part `power`. A radio that states neither sends at its maximum power.
    """

    rate: Any = None  # This hides the base class's property, so that `__init__` can set the rates.

    def __init__(self, link: ChosenPower, moment: Moment, offer: Offer, access: Access) -> None:
        super().__init__(moment, offer, access)
        self._link = link
        scenario = moment.scenario
        max_w = of_users(scenario.max_power_w)
        # A power that a user did not state is NaN, for which np.fmin takes its other argument.
        self._chosen_w = _stated_power_w(scenario, offer.decision)
        limit_w = max_w if offer.max_power_w is None else offer.max_power_w
        power_w = np.fmin(self._chosen_w, limit_w, out=np.empty(moment.absent.shape))
        self.power_w = self.per_row(power_w) * sent_tone(self.outcome)

        if moment.has_primary_users:  # No power is enough to get through against a primary user.
            jammed = np.take_along_axis(self.per_row(moment.outside), access.channel, axis=1)
            self.outcome = np.where(jammed & (self.outcome == WON), np.int8(COLLIDED), self.outcome)
        won = self.outcome == WON
        rate = link.rates_together(moment.links, access.channel, self.power_w, won, access.network)
        self.rate = link.carried_rate(rate, self.per_row(offer.queue))

    def replay(self, access: Access) -> Transmission:
        return ChosenPowerTransmission(self._link, self.moment, self.offer, access)

    def after_losing(self, lost: Array) -> Self:
        changed = super().after_losing(lost)
        changed.rate = self.rate * ~lost
        return changed

    @property
    def drawn_w(self) -> Array:
        return self._link.drawn_w(self.power_w)

    @property
    def delivered(self) -> Array:
        return self.rate > 0

    def packet_count(self, served: Array) -> Array:
        # A saturated user counts as having one packet, so it delivers one if its rate reaches the target.
        return np.minimum(self._link.packets_at(self.rate), self.offer.packets.shape[2]).astype(int)

    @property
    def stated_no_power(self) -> Array:
        """Whether each user sent without having stated a power. That is no mistake in a legacy radio."""
        scenario = self.moment.scenario
        is_newcomer = np.arange(scenario.users) < scenario.newcomers
        return np.isnan(self._chosen_w) & sent_tone(self.outcome) & is_newcomer

    def got_sample(self) -> Array:
        return self._link.medium_class.got_sample(self)

    def interference_w(self) -> Array:
        return self._link.medium_class.interference_w(self)


def _stated_power_w(scenario: Scenario, decision: Decision) -> Any:
    """Return the power that each user has stated, in watts or as a level. It is NaN for any other user."""
    stated = decision.further
    power_w = stated.get("power_w", np.nan)
    if "power" not in stated:
        return power_w
    level_w = of_users(scenario.max_power_w) * rates.level_share(stated["power"], scenario.power_levels)
    return np.fmax(power_w, level_w) if "power_w" in stated else level_w
