"""Central references that know the true state of whole networks: `optimum` and `hungarian`.

docs/protocols/central.md describes them.
"""

from dataclasses import dataclass
from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.simulation.actions import Action, AnyAction, WithPower
from eeca_gym.simulation.addons.battery import affordable_power_w, battery_of
from eeca_gym.simulation.network import Networks


def scheduled_action(channel: Array, power_w: Array | None = None) -> AnyAction:
    """Return the action that makes the users follow a central schedule.

    Args:
        channel: Each user's channel, or -1 for silence, as (networks, users).
        power_w: Each user's transmit power in watts, in the same shape. It is None at a target rate.
    """
    # No scheduled user gives way at a backoff of 0, because not even a false alarm comes before time 0.
    action = Action(channel.ravel(), 0.0)
    return action if power_w is None else WithPower(action, power_w.ravel())


def _can_send(networks: Networks) -> Array:
    """Return whether each link's user has data and can pay for it, as (networks, users, channels or 1)."""
    can_send: Any = networks.traffic.packets.any(axis=2, keepdims=True)
    if battery := battery_of(networks.world):
        link = networks.model.link
        limit_w = affordable_power_w(networks.scenario, link, battery.addon.charge_j)[..., None]
        can_send = can_send & (link.least_useful_power_w(networks.csi.links.power) <= limit_w) & (limit_w > 0)
    return can_send


def link_priorities(networks: Networks) -> Array:
    """Return the welfare's factor on each link's utility, or 0 if its user cannot send there.

    The result broadcasts with (networks, users, channels).
    """
    return networks.welfare.priorities() * _can_send(networks)


@dataclass
class Optimum(CentralPolicy):
    """A central controller plays the schedule of the oracle, against which all scores are measured.

    The schedule is a true optimum only where the oracle is exact. Where the oracle is a bound, the schedule
    may earn less than the bound promises. A bound on whole episodes has no schedule, so the controller then
    plays each slot's best assignment. The policy is not distributed.
    """

    def command(self, networks: Networks) -> AnyAction:
        return scheduled_action(*oracle_for(networks).schedule(link_priorities(networks)))


@dataclass
class Hungarian(Optimum):
    """A central controller plays each slot's best assignment with at most one user on each channel.

    The controller knows every user's true utilities. It does not plan ahead, and it never lets two users
    share a channel. The policy is not distributed.
    """

    def command(self, networks: Networks) -> AnyAction:
        return scheduled_action(*oracle_for(networks).assignment(_can_send(networks)))
