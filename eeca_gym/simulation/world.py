"""What a batch of episodes meets: the links, who is present, primary users, and the arrivals of packets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.moment import Links, Moment


class World:
    """A batch of episodes at one slot. Arrays are replaced and never edited, so they are safe to keep.

    No action changes the world, except through an add-on whose disturbance reacts to what the radios do.
    `without_reactions` leaves those add-ons out, which gives the world that an oracle may plan for.
    """

    def __init__(
        self, model: Any, seed: int | Sequence[int], episodes: Array, without_reactions: bool = False
    ) -> None:
        self.model, self.seed, self.episodes = model, seed, episodes
        self.scenario = scenario = model.scenario
        self.keys, self.slot = randomness.episode_keys(seed, episodes), 0
        self._topology = model.topology(scenario, self.keys, episodes)
        self._channel = model.channel(scenario, self._topology)
        self.absent = self._nobody = np.zeros((len(episodes), scenario.users), bool)
        self.outside = self._no_channel = np.zeros((len(episodes), scenario.channels), bool)
        probabilities = model.traffic.arrival_chain(scenario)
        self._bursts = probabilities and randomness.MarkovChains(scenario.users, *probabilities)
        self.arrived = self._nobody  # whether a packet arrives in this slot
        included = (each for each in model.addons if not (without_reactions and each.reacts))
        self.addons = [each.started(scenario, self.keys) for each in included]
        self._disturbing = [each for each in self.addons if "disturb" in each.kind.hooks]
        self.disturbed = bool(self._disturbing)
        self._draw_slot()

    @property
    def moment(self) -> Moment:
        in_use = self.absent is not self._nobody, self.outside is not self._no_channel
        return Moment(self.scenario, self.keys, self.slot, self.links, self.absent, self.outside, *in_use)

    @property
    def unavailable(self) -> Array:
        """The links of absent users, and the links on channels that a primary user holds."""
        return self.absent[:, :, None] | self.outside[:, None, :]

    def available_utility(self) -> Array:
        return np.where(self.unavailable, 0.0, self.links.foreseeable)

    def advance(self) -> None:
        self.slot += 1
        self._draw_slot()

    def links_at(self, gain: Array) -> Links:
        """Return the links and their utilities, given the gains of all of the topology's paths."""
        links = self._topology.with_paths(self._link_at(self._topology.direct(gain)), gain)
        return self.model.objective.valued(links)

    def _draw_slot(self) -> None:
        self._draw_links()
        if self.disturbed:
            self._disturb()
        if self._bursts:
            draws = randomness.uniform(self.keys, randomness.ARRIVALS, self.slot, self.scenario.users)
            self.arrived = self._bursts.step(draws) & ~self.absent

    def _disturb(self) -> None:
        absent, outside = self._nobody, self._no_channel
        for addon in self._disturbing:
            for effect, marked in addon.effects("disturb", self.slot):
                if effect == "remove_users":
                    absent = marked if absent is self._nobody else absent | marked
                else:
                    outside = marked if outside is self._no_channel else outside | marked
        self.absent, self.outside = absent, outside

    def _draw_links(self) -> None:
        if moved := self.slot > 0 and self._topology.moving:
            self._topology.move(self.slot)
        if self.slot == 0 or moved or self._channel.varying:
            mean_gain, self.gain = self._channel.gains(self.slot)  # before any block fading
            if self.slot == 0 or moved:
                self._link_at = self.model.link.for_users(self._topology.direct(mean_gain))
            self._steady_links = self.model.csi.steady_links(self)
        self.links: Links = self.model.csi.links_in_slot(self, self._steady_links)
