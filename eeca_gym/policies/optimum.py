"""The ceiling: the yardstick's own schedule, played through the medium."""

from dataclasses import dataclass

from eeca_gym.policies.base import CentralPolicy
from eeca_gym.simulation.actions import Action
from eeca_gym.simulation.network import Networks


@dataclass
class Optimum(CentralPolicy):
    """The yardstick's own schedule; not distributed, and on packets it sees the future."""

    def command(self, networks: Networks) -> Action:
        channel = networks.yardstick.plan().channel
        return Action(channel.ravel(), 0.0)  # nothing, not even a false alarm, comes before time 0
