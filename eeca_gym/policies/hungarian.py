"""A central scheduler that makes the best assignment of each slot."""

from dataclasses import dataclass

from eeca_gym.policies.optimum import Optimum
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.yardstick import best_assignment


@dataclass
class Hungarian(Optimum):
    """The best assignment of every slot, with one user to a channel; not distributed."""

    def command(self, networks: Networks) -> Action:
        if networks.scenario.is_assignment:
            return super().command(networks)
        waiting = networks.traffic.packets.any(axis=2, keepdims=True)
        return Action(best_assignment(networks.world.available_utility() * waiting).ravel(), 0.0)
