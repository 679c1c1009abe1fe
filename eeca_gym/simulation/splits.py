"""The splits of given arrays, and the choice of the links that each episode takes from them.

An array that is given as a setting, such as `gains` or `positions`, is a series of snapshots. A snapshot
holds the values of all links at one time. Every episode belongs to one of three splits, which are train,
validation and test. The setting `holdout` reserves a share of the data for testing, in one of two ways:

- If the arrays have just as many links as an episode has users, the last snapshots are held out.
- If they have more links, which is called a link pool, some links are held out. Each split gets a district,
  which is a set of links that lie close together. Each episode then plays a neighbourhood of its district,
  which is one random link and the links nearest to it.
"""

from functools import lru_cache

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario

_CENTRE_STREAM = randomness.named_stream("neighbourhood")  # This stream draws a neighbourhood's first link.
# So that close neighbours do not end up in different districts, each boundary is moved to the widest gap
# between links nearby. It moves by at most this share of the number of held-out links.
_BOUNDARY_SLACK = 0.2


def episodes_by_split(episodes: Array) -> dict[str, Array]:
    """Return, for each split that some of these episodes belong to, a mask that marks those episodes."""
    splits = np.array([randomness.split_of(episode) for episode in episodes.tolist()])
    return {split: splits == split for split in np.unique(splits).tolist()}


def _midpoints(positions: Array) -> Array:
    """Return the point halfway between each link's transmitter and its receiver."""
    transmitters, receivers = np.split(positions, 2, axis=-1)
    return (transmitters + receivers) / 2


def _coupling(cross_gains: Array, snapshot: Array | int, link: Array) -> Array:
    """Return how strongly some links interfere with every link, with shape (len(link), all links).

    The coupling of two links is the sum of their cross gains, over both directions and all channels.
    """
    return (cross_gains[snapshot, link] + cross_gains[snapshot, :, link]).sum(axis=-1)


def _order_by_place(scenario: Scenario) -> tuple[Array, Array]:
    """Put all the links in a row, in which links that are close together in the first snapshot stay close.

    Returns:
        The indices of the links in that order, and the gap between each link and the next.
    """
    if "positions" in scenario.matrices:
        # The links are sorted along the axis on which they are spread furthest.
        midpoints = _midpoints(scenario.matrices["positions"][0])
        longest_axis = np.ptp(midpoints, axis=0).argmax()
        coordinate = midpoints[:, longest_axis]
        return coordinate.argsort(kind="stable"), np.diff(np.sort(coordinate))

    # These modules are slow to import, and are seldom needed.
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    # Without positions, a weak coupling counts as a long distance. The links are clustered into a tree, and
    # the gap between two links is the distance at which their clusters merge.
    coupling = _coupling(scenario.matrices["cross_gains"], 0, np.arange(scenario.link_count))
    distance = np.log(coupling.max(initial=1) / np.maximum(coupling, 1e-30))
    tree = hierarchy.average(squareform(distance, checks=False))
    order = hierarchy.leaves_list(tree)
    merge_distance = squareform(hierarchy.cophenet(tree))
    return order, merge_distance[order[:-1], order[1:]]


@lru_cache(maxsize=4)
def districts(scenario: Scenario) -> dict[str, Array]:
    """Divide a link pool among the splits, and return the indices of each split's links, by its name.

    The test split gets about the share `holdout` of the links. Validation gets as many links of its own, if
    that leaves at least as many again for training. Otherwise it shares the links of training. Without a
    holdout, every split has all the links.

    Raises:
        InputError: If the held-out links, or the others, are too few for an episode.
    """
    link_count, users = scenario.link_count, scenario.users
    if not scenario.holdout:
        return dict.fromkeys(("train", "validation", "test"), np.arange(link_count))
    held_out = round(scenario.holdout * link_count)
    if not users <= held_out <= link_count - users:
        raise InputError(
            f"holdout={scenario.holdout:g} splits {link_count} links into {link_count - held_out} and "
            f"{held_out}, but each part needs the {users} links of an episode. Change holdout or users."
        )
    order, gaps = _order_by_place(scenario)
    slack = int(_BOUNDARY_SLACK * held_out)

    def best_boundary(planned: int, lowest: int, highest: int) -> int:
        """Return the index near `planned` that has the widest gap before it. A tie goes to the nearest."""
        candidates = range(max(planned - slack, lowest), min(planned + slack, highest) + 1)
        return max(candidates, key=lambda index: (gaps[index - 1], -abs(index - planned)))

    # The limits on each boundary leave every district at least enough links for an episode.
    if 3 * held_out <= link_count:
        test_start = best_boundary(link_count - held_out, 2 * users, link_count - users)
        validation_start = best_boundary(link_count - 2 * held_out, users, test_start - users)
        train, validation = order[:validation_start], order[validation_start:test_start]
    else:
        test_start = best_boundary(link_count - held_out, users, link_count - users)
        train = validation = order[:test_start]
    return {"train": np.sort(train), "validation": np.sort(validation), "test": np.sort(order[test_start:])}


def neighbourhoods(
    scenario: Scenario, keys: Array, episodes: Array, snapshot: Array, present: Array | None
) -> Array:
    """Return the indices of the links that each episode takes from a link pool, as (networks, users).

    An episode takes one random link of its district and the links nearest to that one. It takes an absent
    link only if too few are present. Each row is in rising order.

    Args:
        scenario: The settings.
        keys: Each episode's random key, with shape (networks,).
        episodes: Each episode's number, which gives its split, with shape (networks,).
        snapshot: The snapshot at which each episode starts, with shape (networks,).
        present: Whether each link is present at that start, with shape (networks, all links). None means
            that all are.
    """
    chosen_links = np.zeros((len(keys), scenario.users), int)
    draws = randomness.uniform(keys, _CENTRE_STREAM, 0, 1)[:, 0]
    for split, in_split in episodes_by_split(episodes).items():
        district = districts(scenario)[split]
        if present is None:
            absent = None
            centre = (draws[in_split] * len(district)).astype(int)
        else:
            absent = ~present[in_split][:, district]
            present_so_far = (~absent).cumsum(axis=1)
            centre = (present_so_far > draws[in_split, None] * present_so_far[:, -1:]).argmax(axis=1)
        nearest = _nearest_links(scenario, snapshot[in_split], district, centre, absent)
        chosen_links[in_split] = np.sort(district[nearest])
    return chosen_links


def _nearest_links(
    scenario: Scenario, snapshot: Array, district: Array, centre: Array, absent: Array | None
) -> Array:
    """Return each episode's centre and the links nearest to it, with shape (episodes, users).

    With positions, the distance between two links is that between their midpoints. Without positions, the
    neighbourhood grows one link at a time, by the link that is most strongly coupled to its members so far.

    Args:
        scenario: The settings.
        snapshot: The snapshot at which each episode starts.
        district: The indices of the links to choose from.
        centre: Each episode's first link. Both this and the result are indices into `district`.
        absent: Whether each link of the district is absent, with shape (episodes, links), or None.
    """
    values = scenario.matrices.get("positions", scenario.matrices.get("cross_gains"))
    assert values is not None
    if "positions" in scenario.matrices:
        # Many episodes may share a snapshot, so the midpoints are worked out once for each distinct one.
        distinct_snapshots, row = np.unique(snapshot, return_inverse=True)
        midpoints = _midpoints(values[distinct_snapshots[:, None], district])
        by_axis = midpoints.transpose(2, 0, 1)  # The axes are (coordinates, distinct snapshots, links).
        squared_distance = sum((along[row] - along[row, centre, None]) ** 2 for along in by_axis)
        order = np.argsort(squared_distance, kind="stable")
        if absent is not None:
            present_first = np.take_along_axis(absent, order, axis=1).argsort(kind="stable")
            order = np.take_along_axis(order, present_first, axis=1)
        return order[:, : scenario.users]

    members = [centre]
    every_episode = np.arange(len(centre))
    coupling_to_members = np.zeros((len(centre), len(district)))
    for _ in range(scenario.users - 1):
        newest = members[-1]
        coupling_to_members += _coupling(values, snapshot, district[newest])[:, district]
        coupling_to_members[every_episode, newest] = -np.inf  # A member must not be chosen again.
        if absent is not None:
            np.minimum(coupling_to_members, -1, where=absent, out=coupling_to_members)
        members.append(coupling_to_members.argmax(axis=1))
    return np.column_stack(members)
