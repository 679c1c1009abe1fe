"""Add-ons, an objective and a rate function as a user would write them, with public names only."""

from dataclasses import dataclass

import numpy as np

from eeca_gym import AddOn, Metric


@dataclass
class Quota(AddOn):
    """A radio may send `quota` times in an episode."""

    quota: int = 2

    features = ("left",)
    metrics = (Metric("sends", unit="slots", limits=(0, np.inf), accumulate="sum"),)

    def __post_init__(self):
        if self.quota < 1:
            raise ValueError("quota must be at least 1")

    def start(self, slot):
        self.used = np.zeros(slot.shape)

    def observe(self, slot):
        return {"left": 1 - self.used / self.quota}

    def restrict(self, slot):
        slot.silence(self.used >= self.quota)

    def update(self, slot):
        self.used += slot.sent

    def measure(self, slot):
        return {"sends": slot.sent}


@dataclass
class Erasures(AddOn):
    erasure: float = 0.25

    def lose(self, slot):
        return slot.random() < self.erasure


@dataclass
class PowerCap(AddOn):
    cap_w: float = 0.01

    def restrict(self, slot):
        slot.limit_power(self.cap_w * 2 * slot.random())


class EvenChannels(AddOn):
    channel_features = ("allowed",)

    def observe(self, slot):
        return {"allowed": (np.arange(slot.scenario.channels) % 2 == 0)[None, None]}

    def restrict(self, slot):
        slot.block_channels(~self.observe(slot)["allowed"])


class SweepingJammer(AddOn):
    def disturb(self, slot):
        channels = slot.scenario.channels
        slot.occupy_channels(np.arange(channels)[None] == slot.slot % channels)


class RestAfterSending(AddOn):
    """The world reacts: a radio that has sent leaves for a slot."""

    def start(self, slot):
        self.resting = np.zeros(slot.shape, bool)

    def disturb(self, slot):
        slot.remove_users(self.resting)

    def update(self, slot):
        self.resting = slot.sent


class SharedTransmitter(AddOn):
    """Users 0 and 1 are one node, which serves user 0 first. It counts how often its hook has run."""

    def start(self, slot):
        self.calls = 0

    def restrict(self, slot):
        self.calls += 1
        assert self.calls == slot.slot + 1
        slot.silence((slot.channel[:, :1] >= 0) & (np.arange(slot.shape[1]) == 1))


class HalfDuplex(AddOn):
    """User 0's transmitter is user 2's receiver."""

    def lose(self, slot):
        return slot.sent[:, :1] & (np.arange(slot.shape[1]) == 2)


class Sleep(AddOn):
    sleeps = True


def profit(rate, power_w, price=20.0):
    return (rate - price * power_w) / 10


def mcs(sinr, thresholds_db=(2, 9, 15, 25), rates=(0.5, 2, 4, 8)):
    return np.append(0, rates)[np.searchsorted(thresholds_db, 10 * np.log10(sinr), side="right")]
