"""The simulation behind every environment: it picks the next episodes, steps them, and renders them.

An episode is identified by a seed and an episode number. The three splits (test, train and validation) are
ranges of episode numbers that lie far apart. A `Batch` counts episodes from the start of its split.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.memory import require_memory
from eeca_gym._internal.randomness import first_episode, split_of
from eeca_gym.errors import InputError, check_names, whole_number
from eeca_gym.evaluation.leakage import warn_unless_held_out
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import legacy_population
from eeca_gym.radio.own_models import warn_unless_mean_is_one
from eeca_gym.rendering.frame import RENDER_FPS
from eeca_gym.rendering.viewer import Viewer
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import reward_function
from eeca_gym.simulation.slot import Slot

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": RENDER_FPS}
Seed = int | list[int]  # A batch has one seed for all its networks, or a seed for each.


class Batch:
    """Several networks that each play one episode, and that all start and end together.

    Each call of `reset` starts the next `size` episodes of the seed.

    Args:
        scenario: The settings of the simulation.
        size: The number of networks.
        render_mode: "human", "rgb_array", "ansi" or None.
        split: The set of episodes to play: "test", "train" or "validation".
        horizon: Whether the last slot is to "truncate" an episode or to "terminate" it.
        shown: How many networks can be rendered, counting from the first.
        build_others: The function that builds, for a scenario, the policies of the users that are not agents.
            By default those users are the legacy radios.

    Attributes:
        others: The policies of the users that are not agents, in the current episodes.
        agents: The number of users of each network for which `step` takes actions. They are the first users.
        seed: The seed whose episodes are being played, or None before it is known.
        copies: How many consecutive networks play the same episode. A trainer raises this number to compare
            different actions under the same gains.
        played: Each pair (seed, split) from which an episode has been started. `evaluate` reads this set to
            warn when a model is scored on episodes that it has trained on.
        pinned: Networks that have been prepared elsewhere, or None. Until they have played a slot, `reset`
            starts them whatever its arguments are. This is how `evaluate` gets its own episodes into an
            environment that sits behind a model's wrappers.
    """

    def __init__(
        self,
        scenario: Scenario,
        size: int,
        render_mode: str | None,
        split: str,
        horizon: str,
        shown: int = 1,
        build_others: Callable[[Scenario], Population] = legacy_population,
    ) -> None:
        check_names("horizon", [horizon], ["truncate", "terminate"])
        self._terminates = horizon == "terminate"
        self.size = whole_number("The number of networks", size, 1)
        self.seed: Seed | None = None
        self._split_start = first_episode(split)
        self._next_episode = 0  # This number counts from the start of the split.
        self.copies = 1
        self.played: set[tuple[int, str]] = set()
        self.pinned: Any = None
        self._networks: Networks | None = None
        self._shown = shown
        self._viewers: list[Viewer] = []
        self._build_others = build_others
        self.set_scenario(scenario)
        self.others = self._next_others
        self.set_render_mode(render_mode)
        self._warn_about(scenario)

    def set_scenario(self, scenario: Scenario) -> None:
        """Use this scenario from the next reset on, or refuse it and leave the batch as it was."""
        require_memory(self.size * model_of(scenario).network_bytes, f"A batch of {self.size} networks")
        # The new policies wait until the next episode starts.
        self._next_others = others = self._build_others(scenario)
        self.agents = scenario.newcomers - sum(len(group.users) for group in others.groups)
        self.scenario = scenario

    def _warn_about(self, scenario: Scenario) -> None:
        """Warn if the user's fading has a mean other than 1, or if training would use all the user's data."""
        self._checked_scenario = scenario
        warn_unless_mean_is_one(scenario)
        if split_of(self._split_start) != "test":
            warn_unless_held_out(scenario)

    def set_render_mode(self, mode: str | None) -> None:
        """Switch to another render mode, which is allowed in the middle of an episode."""
        if mode is not None:
            check_names("render_mode", [mode], METADATA["render_modes"])
        self.close()
        self.render_mode = mode
        self._viewers = [Viewer(network) for network in range(self._shown if mode else 0)]
        if self._networks is not None:
            self._update_viewers(None)

    @property
    def networks(self) -> Networks:
        """The networks of the current episodes, which may have ended. It raises before the first reset."""
        if self._networks is None:
            raise ResetNeeded("There is no episode yet. Call reset() first.")
        return self._networks

    @property
    def running(self) -> Networks:
        """The networks of the current episodes. It raises `ResetNeeded` unless they can take another step."""
        networks = self._networks or self.networks  # The property is needed only for its error.
        if networks.finished:
            raise ResetNeeded("The episode has ended. Call reset() to start the next.")
        return networks

    @property
    def ending(self) -> tuple[bool, bool]:
        """The pair (terminated, truncated) that `step` reports. It is the same for all the networks."""
        finished = self.networks.finished
        return finished and self._terminates, finished and not self._terminates

    def checked_seed(self, seed: Any) -> Seed | None:
        """Return the seed as None, an int or a list with an int for each network. Refuse anything else."""
        if not isinstance(seed, Sequence):
            return None if seed is None else whole_number("seed", seed)
        if len(seed) != self.size:
            raise InputError(
                f"Got {len(seed)} seeds for {self.size} networks. Give one seed, or one for each network."
            )
        return [whole_number("seed", network_seed) for network_seed in seed]

    def reset(self, seed: Seed | None, episode: int | None) -> Array:
        """Start a new episode in every network.

        With a single seed, the networks play consecutive episodes of that seed. With a seed for each network,
        every network plays the episodes 0, 1, 2 and so on of its own seed.

        Args:
            seed: A result of `checked_seed`. A seed restarts the count of episodes at 0. None continues with
                the current seed, so it is allowed only if there is one.
            episode: The number of the first network's episode within the split, or None for the next one.

        Returns:
            The agents' first observations, of shape (networks, agents, features).
        """
        if seed is not None:
            self.seed, self._next_episode = seed, 0
        assert self.seed is not None
        first = self._next_episode if episode is None else episode
        episode_spacing = 0 if isinstance(self.seed, list) else 1
        episodes = first + episode_spacing * (np.arange(self.size) // self.copies)
        if self.pinned is not None and self.pinned.world.slot == 0:
            self._networks = self.pinned
        else:
            if self.scenario is not self._checked_scenario:
                self._warn_about(self.scenario)
            self._networks = Networks(self.scenario, self.seed, self._split_start + episodes)
        self.others = self._next_others
        self._rewards = reward_function(self._networks.world)
        self._next_episode = int(episodes[-1]) + 1
        split = split_of(self._split_start + first)
        seeds = self.seed if isinstance(self.seed, list) else [self.seed]
        self.played |= {(played_seed, split) for played_seed in seeds}
        self._update_viewers(None)
        return self._networks.observe()[:, : self.agents]

    def decode(self, values: Array) -> Decision:
        """Check an action for each agent, network after network, and convert them to the agents' decision."""
        return self.running.decode(values, self.agents)

    def step(self, decision: Decision) -> tuple[Array, Array, Slot]:
        """Play one slot in every network.

        Args:
            decision: The agents' checked decision. The other users follow their policies.

        Returns:
            The agents' next observations, of shape (networks, agents, features), their rewards, of shape
            (networks, agents), and the record of the slot, which covers all users.
        """
        networks, agents = self.running, self.agents
        has_others = agents < networks.scenario.users  # Skipping their work makes a single network faster.
        if has_others:
            decision = self.others.beside(decision.by_network(agents), networks)
        slot = networks.step(decision)
        if self._viewers:
            self._update_viewers(slot)
        observations, rewards = networks.observe(), self._rewards(slot)
        if has_others:
            return observations[:, :agents], rewards[:, :agents], slot
        return observations, rewards, slot

    def _update_viewers(self, slot: Slot | None) -> None:
        """Pass the slot to the viewers, and draw it in the mode "human". None begins a new recording."""
        for viewer in self._viewers:
            viewer.record(self.networks, slot)
        if self.render_mode == "human":
            self._viewers[0].show(1 / RENDER_FPS)

    def render(self, network: int = 0) -> Any:
        """Return one network as text in the mode "ansi", as a picture in "rgb_array", and otherwise None."""
        if self.render_mode in (None, "human"):
            return None
        if self._networks is None:
            raise ResetNeeded("There is nothing to render yet. Call reset() first.")
        viewer = self._viewers[network]
        return viewer.text() if self.render_mode == "ansi" else viewer.picture()

    def close(self) -> None:
        """Close any window that rendering has opened."""
        for viewer in self._viewers:
            viewer.close()
