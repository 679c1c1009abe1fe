"""Pairing nodes into links, as the option `links` says.

The option lists terms of the form transmitter:receiver. Each side of a term is one of these:

- the name of a node;
- a group, which is `all`, a type such as `sta`, or the word with which some names begin;
- a rule, which picks one partner for each node of the other side. `nearest-ap` picks the nearest node of the
  group `ap`, and `own-ap` picks the one in the same cell. `nearest` alone picks the nearest of all nodes.
"""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.labels import Labels, first_few, namings_of, plain_label
from eeca_gym.readers.nodes.tracks import Nodes
from eeca_gym.readers.reading import LoadedArray

_RULE = re.compile(r"(nearest|own)(?:[-_ ](.+))?", re.IGNORECASE)
_DISTANCES_AT_ONCE = 2**18
_LAST_RESORT_M = 1e10  # This is further than any two radios can be apart.
# A pair holds the numbers of two nodes. A partner that changes is an array with a number for each snapshot.
Pair = tuple[Any, Any]


def positions_of_links(nodes: Nodes, terms: tuple[tuple[str, ...], ...]) -> LoadedArray:
    """Return the positions of the links that the terms describe, as (snapshots, links, 4 or 6).

    The result also implies the settings that say which nodes the links have, and when they are present.
    """
    pairs = _checked_pairs(nodes, terms)
    names = [tuple(_name_of(nodes, end) for end in pair) for pair in pairs]
    link_names = [" > ".join(pair) for pair in names]
    partners_change = any(np.ndim(end) for pair in pairs for end in pair)
    nodes.require_memory(nodes.snapshot_count, 2 * len(pairs), 4)
    rows = nodes.snapshot_count if partners_change else 1
    ends = np.array([[np.broadcast_to(end, rows) for end in pair] for pair in pairs]).transpose(2, 0, 1)
    linked = np.unique(ends).tolist()
    link_nodes = np.searchsorted(linked, ends)  # This numbers only the linked nodes.

    snapshots = np.arange(nodes.snapshot_count)
    node_positions, node_is_present = nodes.positions(linked, snapshots), nodes.present(linked)
    at_the_ends = snapshots[:, None, None], link_nodes
    positions, present = node_positions[at_the_ends], node_is_present[at_the_ends].all(axis=2)
    if never_present := [link_names[link] for link in np.flatnonzero(~present.any(axis=0))]:
        raise InputError(
            f"In {nodes.path}, the two nodes of these links are never present at the same time: "
            f"{first_few(never_present)}. Pair other nodes."
        )

    implied: dict[str, Any] = {"link_nodes": link_nodes}
    length_m = np.linalg.norm(positions[:, :, 0] - positions[:, :, 1], axis=2)[present]
    note = (
        f" The links are {first_few(link_names)}. They are {length_m.min():.4g} m to {length_m.max():.4g} m "
        f"long, with a median of {np.median(length_m):.4g} m."
    )
    if unlinked := sorted(set(range(len(nodes.names))) - set(linked)):
        note += f" These nodes are in no link: {first_few([nodes.names[node] for node in unlinked])}."
    if nodes.snapshot_s is not None:
        implied |= {"snapshot_s": nodes.snapshot_s, "drift": True}
        note += f" The snapshots are {nodes.snapshot_s:.6g} s apart."
    if not present.all():
        implied["link_present"] = present
        counts = present.sum(axis=1)
        note += f" On average {counts.mean():.3g} links are present, and at most {counts.max()}."
    if partners_change:
        implied["node_positions"] = np.where(node_is_present[..., None], node_positions, np.nan)
    return LoadedArray(
        positions.reshape(*present.shape, -1),
        str(nodes.path),
        nodes.layout,
        layout_is_stated=True,
        labels=Labels(namings_of(*zip(*names, strict=True))),
        implied=implied,
        pairs=tuple(names),
        note=note,
    )


def _name_of(nodes: Nodes, end: Any) -> str:
    return "its nearest" if np.ndim(end) else nodes.names[end]


def _checked_pairs(nodes: Nodes, terms: tuple[tuple[str, ...], ...]) -> list[Pair]:
    """Return the transmitter and the receiver of each link, and refuse links that make no sense."""
    finder = _NodeFinder(nodes)
    if not terms:
        raise InputError(
            f"{nodes.path} lists {nodes.describe()}, but not which of them are linked. "
            f"{finder.ways_to_pair()}"
        )
    pairs = [pair for transmitter, receiver in terms for pair in finder.pairs(transmitter, receiver)]
    if not pairs:
        raise InputError(f"The option links pairs no nodes of {nodes.path}. {finder.ways_to_pair()}")
    seen = set()
    for pair in pairs:
        link = ":".join(f"{_name_of(nodes, end):.40}" for end in pair)
        identity = tuple(np.asarray(end, int).tobytes() for end in pair)
        if identity[0] == identity[1]:
            raise InputError(f"The link {link} has the same node at both ends. Pair two different nodes.")
        if identity in seen:
            raise InputError(f"The option links gives the link {link} twice. Give it once.")
        seen.add(identity)
    return pairs


class _NodeFinder:
    """The nodes of a file, looked up by the words in the option `links`."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        self._by_name = {name: node for node, name in enumerate(nodes.names)}
        self._by_plain_name: dict[str, list[int]] = defaultdict(list)
        by_type: dict[str, list[int]] = defaultdict(list)
        by_first_word: dict[str, list[int]] = defaultdict(list)
        for node, (name, kind) in enumerate(zip(nodes.names, nodes.kinds, strict=True)):
            self._by_plain_name[plain_label(name)].append(node)
            if kind:
                by_type[plain_label(kind)].append(node)
            if first_word := re.match(r"[^\W\d_]+", name):
                by_first_word[first_word[0].lower()].append(node)
        self._types, self._first_words = dict(by_type), dict(by_first_word)
        self._groups = by_first_word | by_type | {"all": list(range(len(nodes.names)))}

    def pairs(self, transmitter: str, receiver: str) -> list[Pair]:
        """Return the links of one term."""
        picks_transmitter, picks_receiver = self._is_rule(transmitter), self._is_rule(receiver)
        if picks_receiver and not picks_transmitter:
            return self._with_partners(self._named(transmitter), receiver)
        if picks_transmitter and not picks_receiver:
            return [
                (partner, node) for node, partner in self._with_partners(self._named(receiver), transmitter)
            ]
        if not picks_transmitter:
            transmitters, receivers = self._named(transmitter), self._named(receiver)
            if len(transmitters) == len(receivers) == 1:
                return [(transmitters[0], receivers[0])]
            if min(len(transmitters), len(receivers)) == 1:
                return [(one, other) for one in transmitters for other in receivers if one != other]
        raise InputError(
            f"In the option links, {transmitter:.40}:{receiver:.40} does not say which node is linked to "
            f"which, since both sides stand for several nodes. {self.ways_to_pair()}"
        )

    def ways_to_pair(self) -> str:
        """Return advice that shows each way to give the links, with the names in this file."""
        first, second = (*self._nodes.names, "other")[:2]
        by_name = f"{first}:{second}" if ":" not in first + second else "a:b"
        rule = "all:nearest, which links every node to its nearest neighbour"
        for groups in (self._types, self._first_words):
            if len(groups) == 2 and len(self._nodes.names) > 2:
                few, many = sorted(groups, key=lambda group: len(groups[group]))
                if not self._by_plain_name.keys() & {few, many} and not few.isdecimal():
                    rule = f"{many}:nearest-{few}, which links every {many} to its nearest {few}"
                    break
        return (
            f"Give the links as transmitter:receiver pairs, as in --links {by_name:.80}. Or give a table "
            f"with the columns tx and rx, as in --links pairs.csv. Or give a rule, such as --links {rule}. "
            "In Python and in a scenario file, the option is named links too."
        )

    def _is_rule(self, word: str) -> bool:
        return plain_label(word) not in self._by_plain_name and _RULE.fullmatch(word) is not None

    def _named(self, word: str) -> list[int]:
        """Return the node with this name, or else the nodes of the group with this name."""
        if word in self._by_name:
            return [self._by_name[word]]
        similar = self._by_plain_name.get(plain_label(word), [])
        return similar if len(similar) == 1 else self._group(word)

    def _group(self, word: str) -> list[int]:
        for name in (plain_label(word), plain_label(word).removesuffix("s")):
            if name in self._groups:
                return self._groups[name]
        named_groups = sorted(self._groups.keys() - {"all"})
        groups = (
            f"the groups {first_few(named_groups)}" if named_groups else "no types that would form groups"
        )
        raise InputError(
            f"The option links names {word!r:.60}, but {self._nodes.path} has no such node or group. It has "
            f"{self._nodes.describe()}, and {groups}. If the names are in another column, add --columns "
            f"node=NAME. {self.ways_to_pair()}"
        )

    def _with_partners(self, choosers: list[int], rule: str) -> list[Pair]:
        """Return each of some nodes together with the partner that a rule picks for it."""
        match = _RULE.fullmatch(rule)
        assert match
        candidates = self._group(match[2] or "all")
        if match[1].lower() == "own":
            return self._with_partner_in_cell(choosers, candidates, rule)
        pairs = _with_nearest(self._nodes, choosers, np.array(candidates))
        if lonely := sorted({*choosers} - {node for node, _ in pairs}):
            warn(
                f"In {self._nodes.path}, the rule {rule} finds no partner that is present at the same time "
                f"as {first_few([self._nodes.names[node] for node in lonely])}, so no link is made for them."
            )
        return pairs

    def _with_partner_in_cell(self, choosers: list[int], candidates: list[int], rule: str) -> list[Pair]:
        nodes = self._nodes
        if not any(nodes.cells):
            raise InputError(
                f"The rule {rule} needs a column that says which cell each node belongs to, but {nodes.path} "
                "has none. Name one bss or cell, or say which it is, as in --columns cell=NAME."
            )
        candidates_by_cell = defaultdict(list)
        for candidate in candidates:
            candidates_by_cell[plain_label(nodes.cells[candidate])].append(candidate)
        pairs = []
        for node in choosers:
            cell = plain_label(nodes.cells[node])
            partners = [other for other in candidates_by_cell[cell] if cell and other != node]
            if len(partners) != 1:
                raise InputError(
                    f"The rule {rule} finds {len(partners)} partners for {nodes.names[node]:.60} in its cell "
                    f"{cell!r:.40}, but it needs exactly one. Correct {nodes.path}, or use a rule with "
                    "nearest."
                )
            pairs.append((node, partners[0]))
        return pairs


def _with_nearest(nodes: Nodes, choosers: list[int], candidates: np.ndarray) -> list[Pair]:
    """Return each chooser with its nearest candidate, which may differ from snapshot to snapshot.

    A tie goes to the earlier node. A chooser that is never present together with a candidate is left out.
    """
    from scipy.spatial.distance import cdist

    nodes.require_memory(nodes.snapshot_count, len(choosers) + len(candidates), 2)
    snapshots = np.arange(nodes.snapshot_count)
    candidate_is_present, chooser_is_present = nodes.present(candidates.tolist()), nodes.present(choosers)
    candidate_positions = nodes.positions(candidates.tolist(), snapshots)
    chooser_positions = nodes.positions(choosers, snapshots)
    # An episode may start just after a snapshot. A candidate that is gone by then is only a last resort.
    leaves = np.diff(candidate_is_present, axis=0, append=candidate_is_present[-1:]) & candidate_is_present
    chooser_numbers = np.array(choosers)
    partners = np.full(chooser_is_present.shape, -1)
    for snapshot in snapshots:
        offered, choosing = (
            np.flatnonzero(each[snapshot]) for each in (candidate_is_present, chooser_is_present)
        )
        if not offered.size:
            continue
        for some in np.array_split(choosing, 1 + offered.size * choosing.size // _DISTANCES_AT_ONCE):
            distance_m = cdist(chooser_positions[snapshot, some], candidate_positions[snapshot, offered])
            distance_m += _LAST_RESORT_M * leaves[snapshot, offered]
            distance_m[chooser_numbers[some, None] == candidates[offered]] = np.inf
            has_partner = np.isfinite(distance_m).any(axis=1)
            partners[snapshot, some] = np.where(
                has_partner, candidates[offered][distance_m.argmin(axis=1)], -1
            )

    pairs = []
    for node, partner in zip(choosers, partners.T, strict=True):
        known = np.flatnonzero(partner >= 0)
        if known.size:
            # While a chooser has no partner, it is given its next one, or else its last.
            partner = partner[known[np.searchsorted(known, snapshots).clip(max=known.size - 1)]]
            pairs.append((node, partner if np.ptp(partner) else int(partner[0])))
    return pairs
