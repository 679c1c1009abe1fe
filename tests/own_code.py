"""What a user might write, for tests that name it as module:object."""

from eeca_gym import Action, Policy


class FirstChannel(Policy):
    def act(self, view):
        return Action(0, 1 - view.utility[:, 0])
