"""The one step that every environment, protocol and learner goes through."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym.radio.power import noise_power_w
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import action_kind
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.addons.stack import AddOnStack, Inputs
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.observer import Observer
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World


class Networks:
    """A batch of episodes in lockstep. A single environment is a batch of one."""

    def __init__(self, scenario: Scenario, seed: int | Sequence[int], episodes: Array) -> None:
        self.scenario, self.model = scenario, (model := model_of(scenario))
        require_memory(len(episodes) * model.network_bytes, f"A batch of {len(episodes)} networks")
        self.world = world = World(model, seed, episodes)
        self.csi, self.traffic = model.csi(world), model.traffic(world)
        self.actions, self.layout = action_kind(scenario), model.layout
        self._observer = Observer(world, self.layout)
        self._observed = [component for component in model.components if component.rows or component.own]
        self._observed_addons = [each for each in world.addons if "observe" in each.kind.hooks]
        playing = [*filter(AddOnStack.takes_part, world.addons)]
        self._addons = AddOnStack(model, playing, world.absent.shape) if playing else None
        self.oracle: Any = None  # `oracle_for` keeps the batch's oracle here, once a score needs one
        self.last: Slot | None = None
        self._draw_sizes: dict[int, int] = {}  # of the first policy to make each draw of this slot
        self._addon_features: dict[str, Array] = {}
        self._observe_addons()

    @property
    def finished(self) -> bool:
        return self.world.slot >= self.scenario.slots

    def step(self, decision: Decision) -> Slot:
        """Play one slot. The decision holds one valid entry per user, network after network."""
        moment, decision = self.world.moment, decision.by_network(self.scenario.users)
        if self._addons is None:
            slot = Slot(self.model, moment, self.traffic.offer(moment, decision))
        else:
            slot = self._addons.play(moment, self.csi.links, self.traffic, decision)
        self.world.advance()
        self.last, self._draw_sizes = slot, {}
        self.traffic.settle(slot)
        self.csi.learn(slot)
        self._observer.record(slot)
        if self._observed_addons:
            self._observe_addons()
        return slot

    def observe(self) -> Array:
        """(networks, users, features)."""
        return self._observer.observe(self.csi, self._features())

    def state(self) -> Array:
        """The whole of each network, for central critics. docs/environments.md lists its parts."""
        world, last, scenario = self.world, self.last, self.scenario
        held, bids = np.zeros(world.links.utility.shape, bool), np.zeros(world.outside.shape)
        if last is not None:
            held = last.assignment[..., None] == np.arange(scenario.channels)
            bids = np.clip(1 - last.onset, 0, 1)
        elapsed = np.full(len(held), world.slot / scenario.slots)
        parts = [world.links.foreseeable, held, ~world.absent, bids, world.outside, elapsed]
        parts += self._features().values()
        parts += (part for component in self.model.in_the_state for part in component.state(self))
        return np.hstack([part.reshape(len(held), -1) for part in parts], dtype=np.float32)

    def _features(self) -> dict[str, Array]:
        features: dict[str, Array] = {}
        for component in self._observed:
            features |= component.features(self)
        return features | self._addon_features

    def _observe_addons(self) -> None:
        """Collect the add-ons' features once a slot, whether or not a policy looks at the observation."""
        inputs, self._addon_features = Inputs(self.world.absent, self.csi.links, self.traffic.packets), {}
        for addon in self._observed_addons:
            self._addon_features |= addon.observe(self.world.slot, inputs)

    def noise_rise(self, last: Slot | None) -> Array:
        """Noise and the interference that each receiver measured in the last slot, over the noise alone."""
        if last is None:
            return np.ones(self.world.links.utility.shape)
        measured_w = last.noticed(last.transmission.interference_w(), 0.0)
        return 1 + measured_w / noise_power_w(self.scenario)

    def policy_draws(self, number: int, shape: tuple[int, ...]) -> Array:
        """A policy's draw of this number in this slot, as (networks, users, *shape)."""
        size, users = math.prod(shape), self.scenario.users
        # Users split one stream evenly, so a draw of another size would overlap theirs, and needs its own.
        slot = self.world.slot + (size << 32) * (size != self._draw_sizes.setdefault(number, size))
        return randomness.uniform(self.world.keys, randomness.POLICY + number, slot, users, *shape)

    def jitter(self) -> Array:
        """Where each user's discrete backoff falls within its level in this slot."""
        return randomness.uniform(self.world.keys, randomness.JITTER, self.world.slot, self.scenario.users)

    def decode(self, values: Array) -> Decision:
        """Learners' actions, of the scenario's kind, for every user. The parts are (networks, users)."""
        jitter = self.jitter() if self.actions.has_levels else None
        return self.actions.decode(values.reshape(self.world.absent.size, -1), jitter).by_network(
            self.scenario.users
        )
