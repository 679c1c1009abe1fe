"""Parallel matching: eeca-gym's own protocol, not the paper's."""

from dataclasses import dataclass

import numpy as np

from eeca_gym import theory
from eeca_gym.policies.base import pick
from eeca_gym.policies.matching import Matching
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.tones import IDLE
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class ParallelMatching(Matching):
    """Ours: all unassigned users claim at once, and a stuck user widens its good set."""

    patience: int = 3  # claims on each of its good channels before a user adds as many channels again

    def act(self, view: View) -> Action:
        assigned = self.listen(view)
        count = theory.good_channel_count(view.users, self.m, view.channels)
        if view.drift:  # a channel can stop being good
            assigned &= pick(self._rank, view.channel) < count

        users = np.flatnonzero(~assigned)
        rank = self._rank[users]
        _, crowding = self.least_claimed(view, users, rank < count)
        width = count * (1 + crowding // self.patience)
        wanted, claims = self.least_claimed(view, users, rank < width[:, None])

        # No claim can serve one more user if all channels are taken, or h rules out any path to a free one.
        all_taken = (self._onset[users] < IDLE).all(axis=1) & (not self.starting(view))
        hopeless = (width >= view.channels) & (claims >= min(view.users, view.channels))
        channel = view.channel.copy()
        lost_out = all_taken & ~view.collided[users]
        channel[users] = np.where(lost_out | hopeless, -1, wanted)
        return Action(channel, np.where(assigned, 1.0, view.random()))
