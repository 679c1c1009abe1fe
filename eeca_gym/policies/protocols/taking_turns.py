"""Policies for fairness and for the age of information, under which every user needs its turn.

docs/protocols/fairness-and-age.md has the steps.
"""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.settings import tunable
from eeca_gym.oracles.base import best_assignment, on_assigned_channel
from eeca_gym.policies.base import CentralPolicy, Tunable, draw_channel
from eeca_gym.policies.protocols.central import link_priorities, scheduled_action
from eeca_gym.simulation.actions import Action, AnyAction, WithPower
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.view import View


@dataclass(kw_only=True)
class ThresholdAloha(Tunable):
    """Each user stays silent until its age reaches a threshold, and then sends with a fixed probability.

    Users that are fresh keep out of the way, so the stale ones collide less than under plain ALOHA. Both
    settings are relative to N / K, the number of users for each channel, so they suit networks of any size.
    """

    rounds: float = tunable(
        2.0,
        "The age from which a user sends, as a multiple of N / K slots.",
        allowed=(0, 1e6),
        search=(0, 3),
        symbol="r",
    )
    attempts: float = tunable(
        2.88,
        "The probability that a user of that age sends in a slot, as a multiple of K / N.",
        allowed=(0, 1e9),
        search=(0.3, 6),
        symbol="a",
    )

    def act(self, view: View) -> AnyAction:
        users_per_channel = view.users / view.channels
        is_stale = view.age >= self.rounds * users_per_channel
        sends = is_stale & (view.random() < self.attempts / users_per_channel)
        action = Action(np.where(sends, draw_channel(view, view.usable_utility), -1), 0.0)
        return WithPower(action, view.max_power_w) if view.chooses_power else action


@dataclass
class ProportionalFair(CentralPolicy):
    """A central controller plays the assignment that raises the fair mean of the users' totals the most.

    Each user's utility is divided by (1 + its total so far) ** fairness_alpha. At an alpha of 1, this is the
    proportional-fair scheduler of cellular networks. It gives a channel to one user at a time, and knows
    nothing of the future. It is not distributed.
    """

    def command(self, networks: Networks) -> AnyAction:
        known_links = networks.csi.links
        utility = np.where(networks.world.unavailable, 0.0, known_links.utility)
        channel = best_assignment(utility * link_priorities(networks))
        power_w = networks.model.objective.best_powers(known_links)
        return scheduled_action(channel, None if power_w is None else on_assigned_channel(power_w, channel))


@dataclass
class OldestFirst(ProportionalFair):
    """A central controller gives the channels to the users whose data is oldest.

    With `user_weights`, it multiplies each age by the root of the user's weight. It gives a channel to one
    user at a time, and knows nothing of the future. It is not distributed.
    """
