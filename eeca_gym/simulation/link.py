"""The physical link: what power, rate and utility follow, once medium access has said who sends?"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import on_channel, ratio
from eeca_gym._internal.compiled import Array, Fields
from eeca_gym._internal.settings import unless
from eeca_gym.errors import InputError
from eeca_gym.radio import power
from eeca_gym.radio.interference import add_interference, needed_powers
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.channel import OF_GENERATED_GAINS
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.mac.race import Access
from eeca_gym.simulation.mac.tones import COLLIDED, WON, sent_tone
from eeca_gym.simulation.world import Links, Moment

_BYTES_PER_LINK = 320  # state, observation and a protocol's working arrays
_NOTHING_PLAYED = np.empty((0, 0), int), np.empty((0, 0))
LOUDEST_DB = 60  # of interference in an observation, above the noise
_OF_CHOSEN_POWER = "power_levels", "max_sinr_db", "snr_gap_db", "amplifier_efficiency"
_OF_THE_RADIO = (
    *OF_GENERATED_GAINS,
    *_OF_CHOSEN_POWER,
    *("objective", "bandwidth_hz", "noise_dbm_hz", "noise_figure_db", "circuit_power_w", "max_power_w"),
    *("target_rate", "goodput_fraction", "rate_rule", "rate_rule_m"),
    *("slot_s", "contention_fraction", "sensing_power_w"),
)


class Transmission:
    """What came of one contention, in the rows of its `access`. A winner has its channel to itself."""

    def __init__(self, moment: Moment, decision: Decision, access: Access) -> None:
        self.moment, self.access, self.outcome = moment, access, access.outcome
        self.utility = on_channel(moment.links.utility, access.channel, self.outcome == WON, access.network)

    def replay(self, moment: Moment, decision: Decision, access: Access) -> "Transmission":
        """The same slot, had the contention ended otherwise."""
        return type(self)(moment, decision, access)

    @cached_property
    def power_w(self) -> Array:
        """Colliding users spend it too. A user in outage knows so, and sends its tone but no data."""
        access = self.access
        needed = on_channel(self.moment.links.power, access.channel, sent_tone(self.outcome), access.network)
        needed[needed > self.moment.scenario.max_power_w] = 0
        return needed

    @property
    def drawn_w(self) -> Array:
        """By the amplifier."""
        return self.power_w

    @property
    def rate(self) -> Array:
        """In bit/s/Hz, for the users that get through."""
        return self.moment.links.rate

    def measured(self) -> Array:
        """Who has learned this slot's gain on its channel."""
        return self.outcome == WON

    def interference_w(self) -> Array:
        """At each receiver on each channel. One collision domain has collisions in its place."""
        return np.zeros(self.moment.links.utility.shape)


class Interference(Transmission):
    """Senders on a channel raise each other's power. One that cannot meet its target spends the maximum."""

    def __init__(
        self, moment: Moment, decision: Decision, access: Access, played: Fields = _NOTHING_PLAYED
    ) -> None:
        self.moment, self.access = moment, access
        scenario, links = moment.scenario, moment.links
        if scenario.outside_start_probability:  # no power is enough against a primary user
            links = links._replace(power=np.where(moment.outside[:, None], np.inf, links.power))
        channel = access.channel | -(access.outcome != WON).view(np.int8)  # -1 has every bit set
        needed_w, self.utility = send_together(scenario, links, channel, access.network, played)
        self._settled = channel, needed_w

    def replay(self, moment: Moment, decision: Decision, access: Access) -> Transmission:
        return type(self)(moment, decision, access, self._settled)

    @cached_property
    def outcome(self) -> Array:  # type: ignore[override]
        channel, needed_w = self._settled
        failed = (channel >= 0) & ~(needed_w <= self.moment.scenario.max_power_w)
        return np.where(failed, np.int8(COLLIDED), self.access.outcome)

    @cached_property
    def power_w(self) -> Array:
        channel, needed_w = self._settled
        return (channel >= 0) * np.minimum(needed_w, self.moment.scenario.max_power_w)

    def measured(self) -> Array:
        return sent_tone(self.outcome)

    def interference_w(self) -> Array:
        outside = self.moment.outside
        found = np.zeros(self.moment.links.utility.shape)
        add_interference(self.access.channel, self.power_w, self.moment.links.cross_gain, found)
        return np.where(outside[:, None], np.inf, found) if outside.any() else found


def send_together(
    scenario: Scenario,
    links: Links,
    channel: Array,
    network: Array | None = None,
    played: Fields = _NOTHING_PLAYED,
) -> tuple[Array, Array]:
    """The power that each user needs, and its utility, when all whose channel is not -1 send."""
    network, needed_w = np.arange(len(channel)) if network is None else network, np.empty(channel.shape)
    terms = links.power, links.cross_gain, power.noise_power_w(scenario), *power.common_limit(scenario)
    needed_powers(network, channel, terms, played, needed_w)
    utility = scenario.model.traffic.utility(scenario, links.rate[network], needed_w[..., None])
    return needed_w, utility[..., 0]


class TargetRate(Component):
    """Ideal power control: each user sends with just the power that its target rate needs."""

    switch, name, chooses_power = "power", "target", False
    transmit: type[Transmission] = Transmission
    targets, best_efficiency = staticmethod(power.targets), staticmethod(power.best_efficiency)

    @staticmethod
    def utility(scenario: Scenario, rate: Array, needed_w: Array, user: Any = power.EVERY_USER) -> Array:
        """Of links that need this power for their target."""
        return scenario.model.traffic.utility(scenario, rate, needed_w, user)

    @staticmethod
    def expected_utility(
        scenario: Scenario, rate: Array, needed_w: Array, user: Any = power.EVERY_USER
    ) -> Array:
        """Its mean under block fading."""
        return scenario.model.traffic.expected_utility(scenario, rate, needed_w, user)

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        if scenario.objective == "rate":
            raise InputError("At a target rate, objective=rate leaves nothing to choose. Set power=chosen.")
        good_channels = scenario.rate_rule_m * math.log(max(scenario.users, 2))
        if scenario.rate_rule != "fixed" and good_channels >= scenario.channels:
            raise InputError("Theorem 1 allows no rate when m ln N >= K. Lower rate_rule_m or add channels.")

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        goodput = unless(scenario.objective == "goodput", "objective is goodput", "goodput_fraction")
        rule = unless(scenario.rate_rule == "theorem-1", "rate_rule is theorem-1", "rate_rule_m")
        return goodput | rule | dict.fromkeys(_OF_CHOSEN_POWER, "unless power is chosen")

    @classmethod
    def bytes_per_user(cls, scenario: Scenario) -> int:
        return scenario.channels * _BYTES_PER_LINK + 512

    def __init__(self, scenario: Scenario, mean_gain: Array) -> None:
        self._scenario, self._mean_gain = scenario, mean_gain
        self._rate, self._snr = self.targets(scenario, mean_gain)

    def alone(self, gain: Array) -> Links:
        """What each user could do on each channel, if it had that to itself."""
        needed = power.required_power(self._scenario, self._snr, gain)
        utility = self.utility(self._scenario, self._rate, needed)
        return Links(utility, gain, needed, self._mean_gain, self._rate)


class GivenUtility(TargetRate):
    """No radio at all: the channel's numbers are the utilities."""

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        if scenario.reward == "gee":
            raise InputError("The gee reward needs a radio, which utility replaces. Choose another reward.")
        super().check(scenario)

    @classmethod
    def unused(cls, scenario: Scenario) -> dict[str, str]:
        return dict.fromkeys(_OF_THE_RADIO, "on given utilities, which replace the radio")

    def alone(self, gain: Array) -> Links:
        return Links(gain)


class TargetSINR(TargetRate):
    """The same power control against interference, which each receiver measures."""

    transmit: type[Transmission] = Interference
    rows: tuple[str, ...] = ("interference", "interfered_utility")
    own: tuple[str, ...] = ("power",)

    @classmethod
    def features(cls, networks: Any) -> dict[str, Array]:
        known, last = networks.csi.links, networks.last
        rise = networks.noise_rise(last)
        power_w = np.zeros(rise.shape[:2]) if last is None else last.transmit_power_w
        return {
            "interference": np.minimum(10 * np.log10(rise) / LOUDEST_DB, 1),
            "interfered_utility": networks.csi.utility_at(known.rate, known.power * rise),
            "power": power_w / (power_w + networks.scenario.circuit_power_w),
        }

    @classmethod
    def state_size(cls, scenario: Scenario) -> int:
        return scenario.users**2 * scenario.channels * scenario.model.topology.reuse

    @classmethod
    def state(cls, networks: Any) -> list[Array]:
        if (links := networks.world.links).cross_gain is None:
            return []
        return [ratio(links.cross_gain, links.cross_gain + links.gain[:, None])]
