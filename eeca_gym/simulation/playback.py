"""`Playback`, which says where in the user's snapshots each episode is, and which links it plays.

An array that is given as a setting, such as `gains` or `positions`, is a series of snapshots. A snapshot
holds the values of all links at one time. The series is played in one of two ways:

- By default the snapshots only have an order. Episode e starts at snapshot e, and under `drift` each slot
  moves on by one snapshot. The series wraps round at its end.
- With the setting `snapshot_s`, the snapshots are that many seconds apart. An episode then starts at a random
  time, and under `drift` each slot moves on by `slot_s`. A slot may therefore fall between two snapshots.

Either way, an episode stays within the snapshots of its split. `splits.py` explains the splits.
"""

from functools import cached_property

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.splits import districts, episodes_by_split, neighbourhoods

_START_STREAM = randomness.named_stream("start time")
_DECIMALS = 7  # Times are rounded to this, so that a slot that should fall on a snapshot does so exactly.


class Playback:
    """The part of the user's arrays that each episode of a batch plays.

    Args:
        scenario: The settings.
        keys: Each episode's random key, with shape (networks,).
        episodes: Each episode's number, with shape (networks,).
    """

    def __init__(self, scenario: Scenario, keys: Array, episodes: Array) -> None:
        self._scenario, self._keys, self._episodes = scenario, keys, episodes

    @cached_property
    def links(self) -> Array:
        """The index in the arrays of the link that each user is, with shape (networks, users)."""
        scenario = self._scenario
        if not scenario.has_link_pool:
            return np.tile(np.arange(scenario.users), (len(self._keys), 1))
        places = scenario.matrices.get("positions", scenario.cross_gains)
        every_link = np.arange(scenario.link_count)
        present = None if scenario.link_present is None else self._present(every_link, 0)
        return neighbourhoods(scenario, self._keys, self._episodes, self.snapshot(places, 0), present)

    def snapshot(self, values: Array, slot: int) -> Array:
        """Return the index of the latest snapshot of an array that each episode has reached in a slot."""
        return self._between(values, slot)[0]

    @cached_property
    def nodes(self) -> Array:
        """Each user's row of the setting `link_nodes` at the episode's start, as (networks, users, 2)."""
        link_nodes = self._scenario.link_nodes
        return link_nodes[self.snapshot(link_nodes, 0)[:, None], self.links].astype(int)

    def positions(self, slot: int) -> Array:
        """Return the positions of each user's two ends in a slot, with shape (networks, users, 4 or 6)."""
        of_links = self._interpolated(self._scenario.positions, self.links, slot)
        if self._scenario.node_positions is None:
            return of_links
        # The links change their nodes between snapshots, but an episode follows the nodes that it began with.
        of_nodes = self._positions_of_nodes(slot)
        return np.where(np.isnan(of_nodes), of_links, of_nodes)

    def absent(self, slot: int) -> Array:
        """Return whether the user's data leaves each user out of a slot, with shape (networks, users)."""
        if self._scenario.node_positions is None:
            return ~self._present(self.links, slot)
        return np.asarray(np.isnan(self._positions_of_nodes(slot)).any(axis=2))

    def _positions_of_nodes(self, slot: int) -> Array:
        """Return `positions` as the setting `node_positions` gives them, with NaN for an absent node."""
        nodes = self.nodes.reshape(len(self._keys), -1)
        return self._interpolated(self._scenario.node_positions, nodes, slot).reshape(*self.links.shape, -1)

    def _interpolated(self, values: Array, rows: Array, slot: int) -> Array:
        """Return each network's rows of a (snapshots, rows, coordinates) array, as they are in a slot."""
        before, after, progress = self._between(values, slot)
        start = values[before[:, None], rows]
        if not progress.any():
            return start
        return start + progress[:, None, None] * (values[after[:, None], rows] - start)

    def _present(self, links: Array, slot: int) -> Array:
        """Return whether some links are present. Between two snapshots, a link must be present in both."""
        present = self._scenario.link_present
        before, after, _ = self._between(present, slot)
        return present[before[:, None], links] & present[after[:, None], links]

    def _between(self, values: Array, slot: int) -> tuple[Array, Array, Array]:
        """Return the snapshots before and after a slot, and how far the slot is from the one to the other.

        Each result has the shape (networks,). On a snapshot, the first two are equal and the third is 0.
        """
        scenario = self._scenario
        slot = slot if scenario.drift else 0
        on_a_snapshot = np.zeros(len(self._episodes))
        if len(values) == 1:
            first = on_a_snapshot.astype(int)
            return first, first, on_a_snapshot
        if scenario.snapshot_s is None:
            snapshot = self._snapshot_in_turn(slot)
            return snapshot, snapshot, on_a_snapshot
        start, last = self._start_and_last
        # Only the observation after the last slot can reach beyond the last snapshot.
        time = np.minimum(np.round(start + slot * scenario.slot_s / scenario.snapshot_s, _DECIMALS), last)
        return time.astype(int), np.ceil(time).astype(int), time % 1

    def _snapshot_in_turn(self, slot: int) -> Array:
        """Return the episode's number plus the slot's, wrapped round within the snapshots of the split."""
        scenario = self._scenario
        steps = self._episodes + slot
        first_held_out = scenario.first_held_out
        test_snapshot = first_held_out + steps % scenario.snapshots
        if not first_held_out:  # All the splits then share all the snapshots.
            return test_snapshot
        is_test_episode = self._episodes < randomness.TRAINING_EPISODES
        return np.where(is_test_episode, test_snapshot, steps % first_held_out)

    @cached_property
    def _start_and_last(self) -> Array:
        """Each episode's random start and the last snapshot of its split, both counted in snapshots."""
        scenario = self._scenario
        draws = randomness.uniform(self._keys, _START_STREAM, 0, 1)[:, 0]
        start_and_last = np.zeros((2, len(draws)))
        for split, in_split in episodes_by_split(self._episodes).items():
            snapshots, counts = _possible_starts(scenario, split)
            totals = counts.cumsum()
            choice = np.floor(draws[in_split] * totals[-1])
            index = np.searchsorted(totals, choice, side="right")
            slots_later = choice - (totals - counts)[index]
            start_and_last[0, in_split] = snapshots[index] + slots_later * _snapshots_per_slot(scenario)
            start_and_last[1, in_split] = snapshots[-1]
        return start_and_last


def _snapshots_per_slot(scenario: Scenario) -> float:
    assert scenario.snapshot_s is not None
    return scenario.slot_s / scenario.snapshot_s


def _possible_starts(scenario: Scenario, split: str) -> tuple[Array, Array]:
    """Return the snapshots of a split, and for each the number of times at which an episode may start there.

    An episode starts on a snapshot, or a whole number of slots after it but before the next snapshot. It must
    end within the split. It must also start with some link present, because every policy would score 1 on an
    empty network. In a link pool, it starts with a link present for each user, if that is ever possible.
    """
    cache = scenario.derived.setdefault("possible starts", {})
    if split in cache:
        return cache[split]
    snapshots = np.array(scenario.snapshots_of(split))
    step = _snapshots_per_slot(scenario)
    episode_length = (scenario.slots - 1) * step if scenario.drift else 0
    spare_slots = np.round((snapshots[-1] - episode_length - snapshots) / step, _DECIMALS - 1)
    counts = np.clip(np.floor(spare_slots) + 1, 0, np.ceil(np.round(1 / step, _DECIMALS)).clip(1))

    if scenario.link_present is not None and len(scenario.link_present) > 1:
        links = districts(scenario)[split] if scenario.has_link_pool else slice(None)
        present = scenario.link_present[snapshots][:, links]
        staying = np.append((present[:-1] & present[1:]).sum(axis=1), 0)
        for needed in (scenario.users if scenario.has_link_pool else 1, 1):
            # If too few links stay until the next snapshot, an episode can start only on the snapshot itself.
            usable = np.where(staying >= needed, counts, np.minimum(counts, present.sum(axis=1) >= needed))
            if usable.any():
                counts = usable
                break
    cache[split] = snapshots, counts
    return cache[split]
