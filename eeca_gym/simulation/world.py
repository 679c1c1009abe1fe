"""`World`, the true state of a batch of networks, apart from what the users (the radios) choose.

In each slot the world says what the links are, which users are absent, which channels a primary user holds,
and where packets arrive. A primary user is a transmitter outside the network, to which all users must give
way. The code marks its channels as `outside`.

The links (`Links`) are the gain, the needed power and the utility of every user on every channel. Five
components build them in turn:

1. The topology places the radios, and so fixes the paths from transmitters to receivers.
2. The channel draws the gain of each path.
3. The link model works out the power that each user needs at that gain.
4. The objective gives each link its utility.
5. The CSI (channel state information) says what the radios know. If they must learn their gains by measuring
   them, it also multiplies each gain by a new random factor in each slot, which is called block fading. The
   links without block fading are called the steady links.

Every random number is a hash of the episode's key, the slot and the number of a stream. So an episode has
the same world under every policy, and in every batch.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.simulation.moment import Links, Moment


class World:
    """The true state of a batch of networks in one slot.

    Its arrays are replaced and never edited, so other code may keep them. No action changes the world, except
    through an add-on whose disturbance reacts to what the radios do.

    Args:
        model: The components and add-ons of the scenario.
        seed: One seed for all the networks, or one seed for each.
        episodes: The number of the episode that each network plays, with shape (networks,).
        without_reactions: Whether to leave out the add-ons that react to the radios. That gives a world which
            no policy can change, and for which an oracle can therefore plan.

    Attributes:
        keys: The key from which each network's random numbers are drawn, with shape (networks,).
        slot: The number of the current slot, from 0.
        links: The true links in this slot.
        topology: The component that places the radios.
        gain: The gains of all the topology's paths, before any block fading.
        absent: Whether each user is out of the network, with shape (networks, users).
        outside: Whether a primary user holds each channel, with shape (networks, channels).
        arrived: Whether a packet arrives for each user in this slot, with shape (networks, users).
        addons: The running add-ons, each with its state for this batch.
        disturbed: Whether users may be absent, or channels may be occupied.
    """

    def __init__(
        self, model: Any, seed: int | Sequence[int], episodes: Array, without_reactions: bool = False
    ) -> None:
        self.model, self.seed, self.episodes = model, seed, episodes
        self.scenario = scenario = model.scenario
        self.keys = randomness.episode_keys(seed, episodes)
        self.slot = 0
        self.topology = model.topology(scenario, self.keys, episodes)
        self._channel = model.channel(scenario, self.topology)

        # These two masks are all false. While `absent` or `outside` is that very object, an `is` test shows
        # that nothing is marked, without reading the array.
        self.absent = self._no_users = np.zeros((len(episodes), scenario.users), bool)
        self.outside = self._no_channels = np.zeros((len(episodes), scenario.channels), bool)

        self.arrived = self._no_users
        self._arrival_chains: randomness.MarkovChains | None = None
        start_and_stop_chances = model.traffic.arrival_chain(scenario)
        if start_and_stop_chances is not None:
            self._arrival_chains = randomness.MarkovChains(scenario.users, *start_and_stop_chances)

        addon_kinds = [kind for kind in model.addons if not (without_reactions and kind.reacts)]
        self.addons = [kind.started(scenario, self.keys) for kind in addon_kinds]
        self._disturbing_addons = [addon for addon in self.addons if "disturb" in addon.kind.hooks]
        self._data_has_absences = scenario.link_present is not None or scenario.node_positions is not None
        self.disturbed = bool(self._disturbing_addons) or self._data_has_absences
        self._draw_slot()

    @property
    def moment(self) -> Moment:
        """A record of the world in this slot, which stays valid after the world has moved on."""
        has_absences = self.absent is not self._no_users
        has_primary_users = self.outside is not self._no_channels
        return Moment(
            self.scenario,
            self.keys,
            self.slot,
            self.links,
            self.absent,
            self.outside,
            has_absences,
            has_primary_users,
            self.topology,
        )

    @property
    def unavailable(self) -> Array:
        """Whether each link is unusable because its user is absent or a primary user holds its channel.

        The shape is (networks, users, channels).
        """
        return self.absent[:, :, None] | self.outside[:, None, :]

    def available_utility(self) -> Array:
        """Return the foreseeable utility of each link, with 0 for the links that are unavailable.

        The foreseeable utility is what can be expected before the slot's block fading is drawn. Without block
        fading it is simply the utility. The shape is (networks, users, channels).
        """
        return np.where(self.unavailable, 0.0, self.links.foreseeable)

    def restarted(self, networks: slice | Array = slice(None), model: Any = None) -> "World":
        """Return a world in which some of these episodes start again, without the add-ons that react.

        Oracles look ahead in such a world. `networks` selects the episodes, and `model` may replace the
        model.
        """
        rows = np.arange(len(self.episodes))[networks]
        seed = [self.seed[row] for row in rows] if isinstance(self.seed, Sequence) else self.seed
        return World(model or self.model, seed, self.episodes[rows], without_reactions=True)

    def advance(self) -> None:
        """Move on to the next slot, and draw its links, disturbances and packets."""
        self.slot += 1
        self._draw_slot()

    def links_at(self, gain: Array) -> Links:
        """Return the links and their utilities, given the gains of all of the topology's paths."""
        direct_links = self._links_from_gain(self.topology.direct(gain))
        links = self.topology.with_paths(direct_links, gain)
        return self.model.objective.valued(links)

    def _draw_slot(self) -> None:
        self._draw_links()
        if self.disturbed:
            self._apply_disturbances()
        if self._arrival_chains is not None:
            draws = randomness.uniform(self.keys, randomness.ARRIVALS, self.slot, self.scenario.users)
            self.arrived = self._arrival_chains.step(draws) & ~self.absent

    def _apply_disturbances(self) -> None:
        """Call the add-ons' `disturb` hooks, and combine the users and the channels that they mark."""
        absent, outside = self._no_users, self._no_channels
        if self._data_has_absences:
            absent = self.topology.playback.absent(self.slot)
        for addon in self._disturbing_addons:
            for effect, marked in addon.effects("disturb", self.slot):
                if effect == "remove_users":
                    absent = marked if absent is self._no_users else absent | marked
                else:  # The only other effect of this hook is "occupy_channels".
                    outside = marked if outside is self._no_channels else outside | marked
        self.absent, self.outside = absent, outside

    def _draw_links(self) -> None:
        """Set the links of this slot. Whatever cannot have changed since the last slot is reused."""
        if self.slot > 0 and self.topology.moving:
            self.topology.move(self.slot)
            has_new_positions = True
        else:
            has_new_positions = self.slot == 0
        if has_new_positions or self._channel.varying:
            mean_gain, self.gain = self._channel.gains(self.slot)
            if has_new_positions:  # A user's target may depend on its mean gain.
                self._links_from_gain = self.model.link.for_users(self.topology.direct(mean_gain))
            self._steady_links = self.model.csi.steady_links(self)
        self.links: Links = self.model.csi.links_in_slot(self, self._steady_links)
