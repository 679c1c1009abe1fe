"""Which of the user's snapshots and links an episode gets, in training, validation and test."""

from functools import lru_cache

import numpy as np

from eeca_gym._internal import randomness
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario

_CENTRE = randomness.named_stream("neighbourhood")
_SLACK = 0.2  # of the held-out links: by so many a border may move, to fall between two places


def snapshot_at(scenario: Scenario, values: Array, episodes: Array, slot: int) -> Array:
    """Each episode's index into these snapshots."""
    if len(values) == 1:
        return np.zeros(len(episodes), int)
    steps, first = episodes + slot, scenario.first_held_out
    scored = first + steps % scenario.snapshots
    return np.where(episodes < randomness.TRAINING_EPISODES, scored, steps % first) if first else scored


def _midpoints(positions: Array) -> Array:
    transmitters, receivers = np.split(positions, 2, axis=-1)
    return (transmitters + receivers) / 2


def _coupling(cross_gains: Array, snapshot: Array | int, link: Array) -> Array:
    """Between these links and all the others, in both directions."""
    return (cross_gains[snapshot, link] + cross_gains[snapshot, :, link]).sum(axis=-1)


def _linear_order(scenario: Scenario) -> tuple[Array, Array]:
    """The links in an order that keeps places together, and how far apart each is from the next."""
    if "positions" in scenario.matrices:
        middle = _midpoints(scenario.matrices["positions"][0])
        along = middle[:, np.ptp(middle, axis=0).argmax()]
        return along.argsort(kind="stable"), np.diff(np.sort(along))
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    coupling = _coupling(scenario.matrices["cross_gains"], 0, np.arange(scenario.link_count))
    apart = np.log(coupling.max(initial=1) / np.maximum(coupling, 1e-30))
    tree = hierarchy.average(squareform(apart, checks=False))
    order = hierarchy.leaves_list(tree)
    return order, squareform(hierarchy.cophenet(tree))[order[:-1], order[1:]]


@lru_cache(maxsize=4)
def districts(scenario: Scenario) -> dict[str, Array]:
    """The links of each split. Validation has its own if as many are then left for training."""
    links, users = scenario.link_count, scenario.users
    if not scenario.holdout:
        return dict.fromkeys(("train", "validation", "test"), np.arange(links))
    held = round(scenario.holdout * links)
    if not users <= held <= links - users:
        raise InputError(
            f"holdout={scenario.holdout:g} splits {links} links into {links - held} and {held}, but each "
            f"part needs the {users} of an episode. Change holdout or users."
        )
    (order, gaps), reach, own_validation = _linear_order(scenario), int(_SLACK * held), 3 * held <= links

    def border(near: int, low: int, high: int) -> int:
        options = range(max(near - reach, low), min(near + reach, high) + 1)
        return max(options, key=lambda at: (gaps[at - 1], -abs(at - near)))

    test = border(links - held, users * (1 + own_validation), links - users)
    train = border(links - 2 * held, users, test - users) if own_validation else test
    parts = {"train": order[:train], "validation": order[train * own_validation : test], "test": order[test:]}
    return {split: np.sort(part) for split, part in parts.items()}


def neighbourhoods(scenario: Scenario, keys: Array, episodes: Array) -> Array:
    """Each episode's links in rising order, as (networks, users): one at random, and those nearest to it."""
    chosen = np.tile(np.arange(scenario.users), (len(keys), 1))
    if not scenario.has_link_pool:
        return chosen
    draws = randomness.uniform(keys, _CENTRE, 0, 1)[:, 0]
    splits = np.array([randomness.split_of(episode) for episode in episodes.tolist()])
    for split, links in districts(scenario).items():
        if (rows := splits == split).any():
            centre = (draws[rows] * len(links)).astype(int)
            chosen[rows] = np.sort(links[_nearest(scenario, episodes[rows], links, centre)])
    return chosen


def _nearest(scenario: Scenario, episodes: Array, links: Array, centre: Array) -> Array:
    """By their midpoints. Without positions, the link most strongly coupled to those so far joins next."""
    values = scenario.matrices.get("positions", scenario.matrices.get("cross_gains"))
    assert values is not None
    snapshot, rows = snapshot_at(scenario, values, episodes, 0), np.arange(len(centre))
    if "positions" in scenario.matrices:
        used, place = np.unique(snapshot, return_inverse=True)
        middle = _midpoints(values[used[:, None], links]).transpose(2, 0, 1)
        distance = sum((axis[place] - axis[place, centre, None]) ** 2 for axis in middle)
        return np.argsort(distance, kind="stable")[:, : scenario.users]
    found, coupling = [centre], np.zeros((len(centre), len(links)))
    for _ in range(scenario.users - 1):
        coupling += _coupling(values, snapshot, links[found[-1]])[:, links]
        coupling[rows, found[-1]] = -np.inf
        found.append(coupling.argmax(axis=1))
    return np.column_stack(found)
