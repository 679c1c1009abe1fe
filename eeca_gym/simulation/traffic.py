"""Has a user anything to send?"""

from eeca_gym.compiled import Array
from eeca_gym.simulation.actions import AnyAction, silenced
from eeca_gym.simulation.world import World


class Traffic:
    """Each user has data for as long as it is present. Arrays are (networks, users)."""

    def __init__(self, world: World) -> None:
        self._world = world

    def offer(self, action: AnyAction) -> AnyAction:
        """The action, with those silenced who have nothing to send."""
        world = self._world
        return silenced(action, world.absent) if world.scenario.leave_probability else action

    def settle(self, delivered: Array) -> Array:
        """What the users earn, given the utility of the links that got through. Called once a slot."""
        return delivered
