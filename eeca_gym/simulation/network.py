"""`Networks`, whose `step` plays a slot for every environment, protocol and learner.

A network has N users that share K channels. A user, also called a radio, is one transmitter with its
receiver. Time passes in slots, and an episode is a fixed number of slots. For speed, many independent
networks are simulated together as a batch, so the first axis of almost every array is the network.

One call of `Networks.step` does the following:

1. It takes the users' `Decision`. Each user has chosen a channel or silence, and a backoff, which is how long
   it waits before it claims that channel.
2. The add-ons may restrict the decision, and the traffic silences the users that have nothing to send. The
   result is the offer (`Offer`), which is what the users actually bring to the slot.
3. `Slot` plays the offer. Medium access decides who sends, the link works out powers and rates, and the
   objective turns those into each user's utility.
4. The `World` moves on to the next slot, with its new gains, absent users and packets.
5. The feedback picks out what each radio has learned from the slot.
6. The queues, the welfare, the radios' knowledge of their gains, and the observations are updated.

`Links` holds the gain, the needed power and the utility of every user on every channel. A batch has two sets
of them. `world.links` are the true links, which decide what happens. `csi.links` are the known links, which
are what the radios believe (CSI is channel state information). The two differ if radios must learn their
gains. Observations use only the known links, so that a policy never sees more than a radio could know.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ActionKind, action_kind
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.addons.stack import AddOnStack, HookInputs
from eeca_gym.simulation.feedback import FullFeedback
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.observer import Observer
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.world import World


class Networks:
    """A batch of networks that each play one episode, all at the same slot.

    A single environment is a batch of one network.

    Args:
        scenario: The settings, which all the networks share.
        seed: One seed for all the networks, or one seed for each.
        episodes: The number of the episode that each network plays, with shape (networks,).

    Attributes:
        model: The components and add-ons that the scenario asks for.
        world: The true state of the networks in the coming slot.
        csi: The component that holds what the radios know of their links.
        traffic: The component that holds the users' queues.
        welfare: The component that holds what the users have achieved so far, and weighs them.
        actions: The kind of action space that learners use.
        layout: The names of the features in an observation.
        addon_features: The features that the add-ons give the radios in the coming slot, by name.
        oracle: The batch's oracle, which `oracle_for` stores here when a score first needs it.
        last: The slot that was played last, or None before the first step.
        feedback: What the radios have learned from that slot, or None before the first step.
    """

    def __init__(self, scenario: Scenario, seed: int | Sequence[int], episodes: Array) -> None:
        model = model_of(scenario)
        require_memory(len(episodes) * model.network_bytes, f"A batch of {len(episodes)} networks")
        self.scenario = scenario
        self.model = model
        self.world = world = World(model, seed, episodes)
        self.csi = model.csi(world)
        self.traffic = model.traffic(world)
        self.welfare: Any = model.welfare(world)
        self.actions = action_kind(scenario)
        self.layout = model.layout
        self.oracle: Any = None
        self.last: Slot | None = None
        self.feedback: FullFeedback | None = None

        self._observer = Observer(world, self.layout)
        self._components_with_features = [
            component for component in model.components if component.rows or component.own
        ]
        self._addons_with_features = [addon for addon in world.addons if "observe" in addon.kind.hooks]
        addons_in_play = [addon for addon in world.addons if AddOnStack.takes_part(addon)]
        self._addon_stack = AddOnStack(model, addons_in_play, world.absent.shape) if addons_in_play else None
        # For each draw number of this slot, this holds the size that the first policy to use it asked for.
        self._first_draw_sizes: dict[int, int] = {}
        self.addon_features: dict[str, Array] = {}
        self._collect_addon_features()

    @property
    def finished(self) -> bool:
        """Whether the last slot of the episodes has been played."""
        return self.world.slot >= self.scenario.slots

    def step(self, decision: Decision) -> Slot:
        """Play one slot in every network, and move on to the next slot.

        Args:
            decision: What every user does. It must already have been checked. Its arrays begin with the axes
                (networks, users), or with one axis that lists the users network after network.

        Returns:
            The played slot, with its outcomes and utilities.
        """
        moment = self.world.moment
        decision = decision.by_network(self.scenario.users)
        if self._addon_stack is None:
            slot = Slot(self.model, moment, self.traffic.offer(moment, decision))
        else:
            slot = self._addon_stack.play(moment, self.csi.links, self.traffic, decision)
        self.world.advance()
        self.last = slot
        self.feedback = feedback = self.model.feedback(slot, decision, self.csi.links, self.feedback)
        slot.known_utility = feedback.utility
        slot.welfare, self.welfare = self.welfare, self.welfare.after(slot)
        self._first_draw_sizes = {}
        self.traffic.settle(slot)
        self.csi.learn(slot, feedback)
        self._observer.record(feedback)
        if self._addons_with_features:
            self._collect_addon_features()
        return slot

    def observe(self) -> Array:
        """Return every user's observation, as a new float32 array with shape (networks, users, features)."""
        extra_features = self._extra_features() if self._components_with_features else self.addon_features
        return self._observer.observe(self.csi, extra_features)

    def state(self) -> Array:
        """Return the global state of each network, as float32 with shape (networks, state size).

        The state is for central critics, so it includes things that no radio knows. docs/environments.md
        lists its parts.
        """
        world, last, scenario = self.world, self.last, self.scenario
        if last is None:
            won_channels = np.zeros(world.links.utility.shape, bool)
            bids = np.zeros(world.outside.shape)
        else:
            won_channels = last.assignment[..., None] == np.arange(scenario.channels)
            bids = np.clip(1 - last.onset, 0, 1)  # An earlier tone is a higher bid.
        networks = len(won_channels)
        elapsed = np.full(networks, world.slot / scenario.slots)
        parts = [world.links.foreseeable, won_channels, ~world.absent, bids, world.outside, elapsed]
        parts += self._extra_features().values()
        for component in self.model.components_in_state_order:
            parts += component.state(self)
        return np.hstack([part.reshape(networks, -1) for part in parts], dtype=np.float32)

    def _extra_features(self) -> dict[str, Array]:
        """Return, by name, the features that components and add-ons add to the basic observation."""
        features: dict[str, Array] = {}
        for component in self._components_with_features:
            features |= component.features(self)
        return features | self.addon_features

    def _collect_addon_features(self) -> None:
        """Call the add-ons' `observe` hooks, and keep their features for this slot.

        The hooks run exactly once a slot, whether or not a policy looks at the observation.
        """
        inputs = HookInputs(self.world.topology, self.world.absent, self.csi.links, self.traffic.packets)
        self.addon_features = {}
        for addon in self._addons_with_features:
            self.addon_features |= addon.observe(self.world.slot, inputs)

    def noise_rise(self, feedback: FullFeedback | None) -> Array:
        """Return (noise + interference) / noise, as each receiver measured it in a played slot.

        Args:
            feedback: The feedback of that slot, or None before the first slot.

        Returns:
            Linear ratios with shape (networks, users, channels). They are 1 before the first slot, and
            wherever a user did not listen.
        """
        return np.ones(self.world.links.utility.shape) if feedback is None else feedback.noise_rise()

    def policy_draws(self, number: int, shape: tuple[int, ...]) -> Array:
        """Return uniform random numbers on (0, 1) for a policy, with shape (networks, users, *shape).

        Args:
            number: How many draws the policy has already made in this slot.
            shape: The shape of the draw for one user.
        """
        size = math.prod(shape)
        first_size = self._first_draw_sizes.setdefault(number, size)
        counter = self.world.slot
        # Policies that share a network also share a stream, of which each user takes `size` numbers in turn.
        # A draw of another size would overlap the numbers of other users, so it gets a counter of its own.
        if size != first_size:
            counter += size << 32
        stream = randomness.POLICY + number
        return randomness.uniform(self.world.keys, stream, counter, self.scenario.users, *shape)

    def jitter(self, users: int | None = None) -> Array:
        """Draw where each user's backoff falls within its level, in this slot.

        A discrete action states only a level, which is an interval of backoffs. The draws are uniform on
        (0, 1), with shape (networks, users). `users` may ask for the first few users alone.
        """
        world = self.world
        return randomness.uniform(world.keys, randomness.JITTER, world.slot, users or self.scenario.users)

    def decode(self, values: Array, agents: int | None = None, kind: ActionKind | None = None) -> Decision:
        """Check the learners' actions, and convert them to a decision with shape (networks, agents).

        Args:
            values: An action for each agent, network after network.
            agents: The number of users that act, which are the first ones. By default they are all users
                but the legacy radios.
            kind: The kind of the actions, by default that of the scenario.
        """
        agents, kind = agents or self.scenario.newcomers, kind or self.actions
        jitter = self.jitter(agents) if kind.has_levels else None
        one_row_per_agent = values.reshape(len(self.world.keys) * agents, -1)
        return kind.decode(one_row_per_agent, jitter).by_network(agents)
