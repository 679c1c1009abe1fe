"""Central references, which see whole networks."""

from dataclasses import dataclass

from eeca_gym._internal.compiled import Array
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.simulation.actions import Action, AnyAction, WithPower
from eeca_gym.simulation.network import Networks


def scheduled_action(channel: Array, power_w: Array | None = None) -> AnyAction:
    action = Action(channel.ravel(), 0.0)  # nothing, not even a false alarm, comes before time 0
    return action if power_w is None else WithPower(action, power_w.ravel())


@dataclass
class Optimum(CentralPolicy):
    """The oracle's own schedule, which is no optimum where the oracle is a bound; not distributed."""

    def command(self, networks: Networks) -> AnyAction:
        plan = oracle_for(networks).plan()
        return scheduled_action(plan.channel, plan.power_w)


@dataclass
class Hungarian(Optimum):
    """The best assignment of every slot, with one user to a channel; not distributed."""

    def command(self, networks: Networks) -> AnyAction:
        has_packet = networks.traffic.packets.sum(axis=2) > 0
        return scheduled_action(*oracle_for(networks).assignment(has_packet))
