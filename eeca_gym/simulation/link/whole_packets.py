"""The link on which a radio chooses its power, and its rate is rounded down to a whole number of packets.

One packet takes a slot at the user's `target_rate`. At twice that rate, two packets fit into the slot.
"""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.radio.power import EVERY_USER
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.link.chosen_power import ChosenPower
from eeca_gym.simulation.link.rate_curves import Shannon
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.mac.race import Access
from eeca_gym.simulation.moment import Links

_MARGIN = 1e-12  # This relative margin keeps rounding from moving a SINR across a step of a table of rates.


class WholePackets(ChosenPower):
    """The link for chosen power with packets, or under the objective `age`.

    Args:
        scenario: The settings.
        curve: How the rate depends on the signal-to-interference-plus-noise ratio (SINR).
        medium_class: The kind of `Transmission` that this medium has at a target rate.
        most_packets: The most packets that a user may send in a slot, however high its rate is.

    Attributes:
        packet_counts: The numbers of packets that some user can send in one slot, which are 1, 2 and so on.
    """

    def __init__(
        self, scenario: Scenario, curve: Shannon, medium_class: type[Transmission], most_packets: int
    ) -> None:
        super().__init__(scenario, curve, medium_class)
        packet_rate = np.full(scenario.users, of_users(scenario.target_rate))
        most_of_user = np.minimum(self.packets_at(np.full(scenario.users, curve.peak_rate)), most_packets)
        self.packet_counts = np.arange(1, int(most_of_user.max()) + 1)
        counts = self.packet_counts[:, None]
        can_be_sent = counts <= most_of_user
        shares = curve.required_share(counts * packet_rate * can_be_sent * (1 - _MARGIN)) * (1 + _MARGIN)
        # Row m - 1 holds the SINR that each user needs for m packets, as a share of the cap on the SINR.
        self._share_for_packets = np.where(can_be_sent, np.minimum(shares, 1), np.inf)

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        unused = super().unused(scenario)
        del unused["target_rate"]
        return unused

    @classmethod
    def records(cls, slot: Any) -> dict[str, Array]:
        return super().records(slot) | {"packets_delivered": slot.packet_count}

    def least_useful_power_w(self, needed_w: Array) -> Array:
        return self.power_for_packets(1, needed_w)

    def as_acknowledged(self, real: Transmission, access: Access, known_links: Links) -> Transmission:
        imagined: Any = super().as_acknowledged(real, access, known_links)
        imagined.rate = real.rate  # Each packet is acknowledged, so a radio knows how many have arrived.
        return imagined

    def carried_rate(self, rate: Array, queue: Array, user: Any = ...) -> Array:
        waiting = np.minimum(queue, len(self.packet_counts))
        count = np.minimum(self.packets_at(rate, user), waiting)
        return count * of_users(self.scenario.target_rate, user)

    def power_for_packets(self, count: int, needed_w: Array, user: Any = EVERY_USER) -> Array:
        if count > len(self.packet_counts):
            return np.full(needed_w.shape, np.inf)
        return needed_w * self._share_for_packets[count - 1][user]
