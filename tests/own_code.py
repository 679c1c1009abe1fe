"""What a user might write, for tests that name it as module:object."""

from dataclasses import dataclass

import numpy as np

from eeca_gym import Action, Policy, WithPower


class FirstChannel(Policy):
    def act(self, view):
        return Action(0, 1 - view.utility[:, 0])


def rician(rng, shape, k=4):
    scattered = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    return np.abs(np.sqrt(k) + scattered) ** 2 / (k + 1)


@dataclass
class Nakagami:
    m: float = 2

    def __call__(self, rng, shape):
        return rng.gamma(self.m, 1 / self.m, shape)


def in_db(rng, shape):
    return np.full(shape, -3.0)


def worst_off(slot):
    return slot.utility.min(axis=1, keepdims=True)


def thrift(slot):
    return -1e3 * slot.joules


def scattered(rng, users):
    return 60 * rng.random((users, 4))


def first_channel(observations):
    return np.zeros((len(observations), 3), int)


class Persistent:
    """Slotted ALOHA on one channel, whose best p is 1 / N."""

    def __init__(self, p=0.9, channel=0, name="ALOHA"):
        self.p, self.channel = p, channel

    def act(self, view):
        return np.where(view.random() < self.p, self.channel, -1), 0.0


def one_channel(observations, channel=0):
    return np.tile([channel, 0, 0], (len(observations), 1))


class FixedWatts:
    def __init__(self, power_w=0.5):
        self.power_w = power_w

    def act(self, view):
        return WithPower(Action(0, 0.0), self.power_w)


class WorstLate(Policy):
    """Tries its worst channel, with a backoff in level 11 of 16."""

    def act(self, view):
        return Action(view.utility.argmin(axis=1), 0.7)
