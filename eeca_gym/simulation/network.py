"""The one step that every environment, protocol and learner goes through."""

from collections.abc import Sequence

import numpy as np

from eeca_gym import randomness
from eeca_gym.compiled import Array
from eeca_gym.memory import require_memory
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, decode
from eeca_gym.simulation.medium import WON, Contention
from eeca_gym.simulation.observations import Observer
from eeca_gym.simulation.optimum import assigned_utility, best_assignment
from eeca_gym.simulation.slot import Slot, on_channel
from eeca_gym.simulation.world import World


class Networks:
    """A batch of episodes in lockstep. A single environment is a batch of one."""

    def __init__(self, scenario: Scenario, seed: int | Sequence[int], episodes: Array) -> None:
        require_memory(len(episodes) * scenario.network_bytes, f"A batch of {len(episodes)} networks")
        self.scenario, self.seed = scenario, seed
        self.world = World(scenario, seed, episodes)
        self.last: Slot | None = None
        self._observer = Observer(self.world)
        self._optimum: tuple[Array, Array] | None = None

    @property
    def finished(self) -> bool:
        return self.world.slot >= self.scenario.slots

    def step(self, action: Action) -> Slot:
        """Play one slot. The action holds one valid entry per user, network after network."""
        scenario, world = self.scenario, self.world
        channel, backoff, defer_any = (part.reshape(world.absent.shape) for part in action)
        if scenario.leave_probability:
            channel = np.where(world.absent, -1, channel)

        contention = Contention(scenario, world.keys, world.slot, world.outside, backoff, defer_any)
        outcome, onset = contention.resolve(channel)
        self.last = Slot(
            scenario,
            contention,
            channel,
            backoff,
            outcome,
            onset,
            heard=contention.heard(channel, outcome, onset),
            earned=on_channel(world.utility, channel, outcome == WON),
            absent=world.absent,
            rate=world.rate,
            utility=world.utility,
            power=world.power,
        )
        self._observer.record(self.last)
        world.advance()
        if scenario.changing:
            self._optimum = None
        return self.last

    def observe(self) -> Array:
        return self._observer.observe(self.world)

    def jitter(self) -> Array:
        """Where each user's discrete backoff falls within its level in this slot."""
        return randomness.uniform(self.world.keys, randomness.JITTER, self.world.slot, self.scenario.users)

    def decode(self, values: Array) -> Action:
        """Learners' actions for every user of every network."""
        return decode(self.scenario, values.reshape(self.world.absent.size, -1), self.jitter().ravel())

    def optimum(self) -> tuple[Array, Array]:
        """The best assignment for the coming slot, and what each user would earn from it."""
        if self._optimum is None:
            utility = self.world.available_utility()
            assignment = best_assignment(utility)
            self._optimum = assignment, assigned_utility(utility, assignment)
        return self._optimum
