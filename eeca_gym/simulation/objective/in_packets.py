"""The objectives for radios that choose their power and send whole packets.

A radio may send several packets in a slot, and it earns for all of them. The utility that it observes for a
channel is that of a single packet, sent with the least power that carries it. So that utility does not
depend on the queue. Arrays of links, and the argument `user`, are as in `Objective.link_utility`.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import largest, of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.radio.power import EVERY_USER, energy_j
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.objective.at_chosen_power import AtChosenPower, NetworkEfficiency
from eeca_gym.simulation.objective.base import Options, price_is_unused
from eeca_gym.simulation.objective.own import OwnAtChosenPower


class InPackets(AtChosenPower):
    """The base class of objectives on the link `WholePackets`."""

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        return self._sending(1, needed_w, user)[0]

    def best_power(self, needed_w: Array, user: Any = EVERY_USER) -> Array:
        """Return the least power that carries one packet, and that packet's rate.

        Both are 0 where the packet is out of reach, or is not worth sending.
        """
        utility, power_w = self._sending(1, needed_w, user)
        is_worth_sending = utility > 0
        return np.array([power_w, np.full(power_w.shape, self._packet_rate(user))]) * is_worth_sending

    def options(self, links: Links, limit_w: Any) -> Options:
        counts = self.link.packet_counts
        utility, power_w = np.stack([self._sending(count, links.power) for count in counts], axis=1)
        return Options(utility, power_w, counts)

    def highest_link_utility(self, links: Links) -> Array:
        return self.options(links, np.inf).utility.max(axis=0)

    def served(self, transmission: Transmission, earned: Array) -> Array:
        return transmission.delivered

    def _packet_rate(self, user: Any) -> Any:
        return of_users(self.scenario.target_rate, user)

    def _sending(self, count: int, needed_w: Array, user: Any = EVERY_USER) -> tuple[Array, Array]:
        """Return the utility of sending so many packets with the least power, and that power in watts.

        The utility is 0 if it would be negative, or if the maximum power is not enough.
        """
        max_w = of_users(self.scenario.max_power_w, user)
        wanted_w = self.link.power_for_packets(count, needed_w, user)
        power_w = np.minimum(wanted_w, max_w)
        rate = np.minimum(count * self._packet_rate(user), self.link.curve.peak_rate)
        return np.maximum(self.own_utility(rate, power_w, user), 0) * (wanted_w <= max_w), power_w


class PricedBatches(InPackets):
    """The default objective: each delivered packet earns 1, and `packet_price_j` joules cost 1."""

    lowest_utility = -np.inf

    def unweighted_utility(self, rate: Array, power_w: Any, user: Any) -> Array:
        scenario = self.scenario
        joules = energy_j(scenario, power_w / scenario.amplifier_efficiency, user)
        return rate / self._packet_rate(user) - joules / scenario.packet_price_j

    def slot_utility(self, rate: Array, power_w: Array, awake: Array) -> Array:
        return super().slot_utility(rate, power_w, awake) * awake

    def description(self) -> str:
        return "packets less their energy"

    def why_nothing_is_earned(self, links: Links) -> str:
        some_packet_is_in_reach = (
            self.link.power_for_packets(1, links.power) <= of_users(self.scenario.max_power_w, EVERY_USER)
        ).any()
        if some_packet_is_in_reach:
            return "A single packet always costs more energy than it is worth. Raise packet_price_j."
        return super().why_nothing_is_earned(links)


class CountedPackets(InPackets):
    """The objective `rate`: a packet is worth the user's target rate over the largest target rate."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return price_is_unused(scenario)

    def unweighted_utility(self, rate: Array, power_w: Any, user: Any) -> Array:
        return rate / largest(self.scenario.target_rate)


class CountedUpdates(CountedPackets):
    """The utility under the objective `age`, which is 1 for a delivery."""

    def unweighted_utility(self, rate: Array, power_w: Any, user: Any) -> Array:
        return np.sign(rate)


class NetworkEfficiencyInPackets(InPackets, NetworkEfficiency):
    """The objective `gee`: the bits of the delivered packets, per joule of the whole network."""

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return price_is_unused(scenario)


class OwnInPackets(InPackets, OwnAtChosenPower):
    """A custom objective, which gets the rate of the packets that were delivered."""
