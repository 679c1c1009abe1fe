"""The one step that every environment, protocol and learner goes through."""

import math
from collections.abc import Sequence

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym.model import Model, model_of
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ACTION_KINDS
from eeca_gym.simulation.actions import AnyAction, by_network
from eeca_gym.simulation.features import further_features
from eeca_gym.simulation.mac.tones import IDLE
from eeca_gym.simulation.observer import Observer
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World


class Networks:
    """A batch of episodes in lockstep. A single environment is a batch of one."""

    def __init__(
        self, scenario: Scenario, seed: int | Sequence[int], episodes: Array, model: Model | None = None
    ) -> None:
        require_memory(len(episodes) * scenario.network_bytes, f"A batch of {len(episodes)} networks")
        self.scenario, self.seed = scenario, seed
        model = model or model_of(scenario)
        self.world = World(scenario, seed, episodes, model.channels)
        self.csi = model.knowledge(self.world)
        self.traffic = model.traffic(self.world)
        self._medium = model.medium
        self.oracle = model.yardstick(self.world)
        self._observer = Observer(scenario, len(episodes))
        self.last: Slot | None = None
        self._draw_sizes: dict[int, int] = {}  # of the first policy to make each draw of this slot

    @property
    def finished(self) -> bool:
        return self.world.slot >= self.scenario.slots

    def step(self, action: AnyAction) -> Slot:
        """Play one slot. The action holds one valid entry per user, network after network."""
        world = self.world
        offer = self.traffic.offer(by_network(action, self.scenario.users))

        contention = self._medium(world, offer.action)
        access = contention.resolve()
        heard = offer.noticed(contention.heard(access), IDLE)
        played = offer, contention, access, heard, offer.earned(contention, access)
        slot = self.last = Slot(self.scenario, world.links, world.absent, *played)

        world.advance()
        self._draw_sizes = {}
        self.traffic.settle(offer, contention, access)
        self.csi.learn(slot)
        self._observer.record(slot)
        return slot

    def observe(self) -> Array:
        further = self.further_features()
        return self._observer.observe(self.csi, self.world.absent, self.world.slot, further)

    def further_features(self) -> dict[str, Array]:
        return further_features(self.scenario, self.csi, self.traffic.packets, self.last)

    def policy_draws(self, number: int, shape: tuple[int, ...]) -> Array:
        """A policy's draw of this number in this slot, as (networks, users, *shape)."""
        size, users = math.prod(shape), self.scenario.users
        # Users split one stream evenly, so a draw of another size would overlap theirs, and needs its own.
        stream = self.world.slot + (size << 32) * (size != self._draw_sizes.setdefault(number, size))
        return randomness.uniform(self.world.keys, randomness.POLICY + number, stream, users, *shape)

    def jitter(self) -> Array:
        """Where each user's discrete backoff falls within its level in this slot."""
        return randomness.uniform(self.world.keys, randomness.JITTER, self.world.slot, self.scenario.users)

    def decode(self, values: Array) -> AnyAction:
        """Learners' actions, of the scenario's kind, for every user of every network."""
        kind = ACTION_KINDS[self.scenario.actions]
        jitter = self.jitter().ravel() if kind.has_levels else None
        return kind.decode(self.scenario, values.reshape(self.world.absent.size, -1), jitter)
