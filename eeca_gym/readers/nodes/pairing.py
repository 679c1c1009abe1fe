"""Pairing nodes into links, as the option `links` says.

The option lists terms of the form transmitter:receiver. Each side of a term is one of these:

- the name of a node;
- a group, which is `all`, a type such as `sta`, or the word with which some names begin;
- a rule, which picks one partner for each node of the other side. `nearest-ap` picks the nearest node of the
  group `ap`, and `own-ap` picks the one in the same cell. `nearest` alone picks the nearest of all nodes.
"""

import re
from collections import Counter, defaultdict

import numpy as np

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.labels import Labels, first_few, namings_of, plain_label
from eeca_gym.readers.nodes.tracks import Nodes
from eeca_gym.readers.reading import LoadedArray

_RULE = re.compile(r"(nearest|own)(?:[-_ ](.+))?", re.IGNORECASE)
Pair = tuple[int, int]


def positions_of_links(nodes: Nodes, terms: tuple[tuple[str, ...], ...]) -> LoadedArray:
    """Return the positions of the links that the terms describe, as (snapshots, links, 4 or 6).

    The result also implies the settings that say which nodes the links share, and when they are present.
    """
    finder = _NodeFinder(nodes)
    if not terms:
        raise InputError(
            f"{nodes.path} lists {nodes.describe()}, but not which of them are linked. "
            f"{finder.ways_to_pair()}"
        )
    pairs = [pair for transmitter, receiver in terms for pair in finder.pairs(transmitter, receiver)]
    for (transmitter, receiver), count in Counter(pairs).items():
        link = f"{nodes.names[transmitter]:.40}:{nodes.names[receiver]:.40}"
        if transmitter == receiver:
            raise InputError(f"The link {link} has the same node at both ends. Pair two different nodes.")
        if count > 1:
            raise InputError(f"The option links gives the link {link} {count} times. Give it once.")
    if not pairs:
        raise InputError(f"The option links pairs no nodes of {nodes.path}. {finder.ways_to_pair()}")

    ends = np.ravel(pairs).tolist()
    nodes.require_memory(nodes.snapshot_count, len(ends), 2)
    positions = nodes.positions(ends, np.arange(nodes.snapshot_count)).reshape(
        nodes.snapshot_count, len(pairs), -1
    )
    present = nodes.present(ends).reshape(-1, len(pairs), 2).all(axis=2)
    names = tuple((nodes.names[transmitter], nodes.names[receiver]) for transmitter, receiver in pairs)
    link_names = [":".join(pair) for pair in names]
    if never_present := [link_names[link] for link in np.flatnonzero(~present.any(axis=0))]:
        raise InputError(
            f"In {nodes.path}, the two nodes of these links are never present at the same time: "
            f"{first_few(never_present)}. Pair other nodes."
        )

    implied: dict[str, object] = {"link_nodes": np.array([pairs])}
    note = f" Its {len(nodes.names)} nodes form the links {first_few(link_names)}."
    if nodes.snapshot_s is not None:
        implied |= {"snapshot_s": nodes.snapshot_s, "drift": True}
        note += f" The snapshots are {nodes.snapshot_s:.6g} s apart."
    if not present.all():
        implied["link_present"] = present
        note += f" At most {present.sum(axis=1).max()} of the links are present at once."
    labels = Labels(namings_of(*zip(*names, strict=True)))
    return LoadedArray(
        positions, str(nodes.path), nodes.layout, True, labels=labels, implied=implied, pairs=names, note=note
    )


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
        if self._is_rule(receiver) and not self._is_rule(transmitter):
            return self._with_partners(self._named(transmitter), receiver)
        if self._is_rule(transmitter) and not self._is_rule(receiver):
            return [
                (partner, node) for node, partner in self._with_partners(self._named(receiver), transmitter)
            ]
        if not self._is_rule(transmitter):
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
        for groups in (self._first_words, self._types):
            if len(groups) == 2 and len(self._nodes.names) > 2:
                few, many = sorted(groups, key=lambda group: len(groups[group]))
                if not self._by_plain_name.keys() & {few, many}:
                    rule = f"{many}:nearest-{few}, which links every {many} to its nearest {few}"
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
        raise InputError(
            f"The option links names {word!r:.60}, but {self._nodes.path} has no such node or group. It has "
            f"{self._nodes.describe()}, and the groups {first_few(sorted(self._groups))}. If your links are "
            "in a table with a header, name its columns tx and rx."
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
    """Return each chooser with its nearest candidate, at the first snapshot at which they are both present.

    A chooser that is never present together with a candidate is left out. A tie goes to the earlier node.
    """
    candidate_is_present = nodes.present(candidates.tolist())
    chooser_is_present = nodes.present(choosers)
    is_candidate = np.isin(choosers, candidates)
    has_company = chooser_is_present & (candidate_is_present.sum(axis=1, keepdims=True) > is_candidate)
    snapshots, row_of_chooser = np.unique(has_company.argmax(axis=0), return_inverse=True)
    candidate_positions = nodes.positions(candidates.tolist(), snapshots)
    chooser_positions = nodes.positions(choosers, snapshots)
    pairs = []
    for index in np.flatnonzero(has_company.any(axis=0)):
        node, row = choosers[index], row_of_chooser[index]
        distance_m = np.linalg.norm(candidate_positions[row] - chooser_positions[row, index], axis=1)
        distance_m[~candidate_is_present[snapshots[row]] | (candidates == node)] = np.inf
        pairs.append((node, int(candidates[distance_m.argmin()])))
    return pairs
