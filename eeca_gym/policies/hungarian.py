"""The ceiling: a central scheduler that knows everything."""

from dataclasses import dataclass

from eeca_gym.policies.base import CentralPolicy
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.network import Networks


@dataclass
class Hungarian(CentralPolicy):
    """The central optimum of every slot; not distributed."""

    def command(self, networks: Networks) -> Action:
        assignment = networks.yardstick.plan().channel
        return Action(assignment.ravel(), 0.0)  # nothing, not even a false alarm, comes before time 0
