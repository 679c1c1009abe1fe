"""Central references, which see whole networks."""

from dataclasses import dataclass

from eeca_gym.oracles.assignment import best_assignment
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.network import Networks


@dataclass
class Optimum(CentralPolicy):
    """The oracle's own schedule; not distributed, and on packets it sees the future."""

    def command(self, networks: Networks) -> Action:
        channel = networks.oracle.plan().channel
        return Action(channel.ravel(), 0.0)  # nothing, not even a false alarm, comes before time 0


@dataclass
class Hungarian(Optimum):
    """The best assignment of every slot, with one user to a channel; not distributed."""

    def command(self, networks: Networks) -> Action:
        if networks.scenario.is_assignment:
            return super().command(networks)
        waiting = networks.traffic.packets.any(axis=2, keepdims=True)
        return Action(best_assignment(networks.world.available_utility() * waiting).ravel(), 0.0)
