"""The built-in add-ons for links that share a node, which is one device with an end of several links."""

from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import warn
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.addons.base import AddOn
from eeca_gym.simulation.addons.coming_slot import ComingSlot
from eeca_gym.simulation.slot_view import SlotView

# Rounding can make powers exceed the limit by this share, so such powers count as fitting within it.
_ROUNDING = 1e-12


class HalfDuplex(AddOn):
    """The add-on with which a node receives nothing, on any channel, in a slot in which it sends."""

    def lose(self, slot: SlotView) -> Array:
        transmitter, receiver = slot.nodes[..., 0], slot.nodes[..., 1]
        # The axes are (networks, the link that may lose its data, the link that may send).
        shares_a_node = receiver[:, :, None] == transmitter[:, None]
        return (shares_a_node & slot.sent[:, None]).any(axis=2)


class NodePower(AddOn):
    """The add-on that keeps the total power of the links of one transmitter within `node_power_w`.

    The node divides its power before the contention, among the links that are about to try a channel. Each
    gets a part in proportion to the power that it asks for.

    Args:
        link: The model's link component, which knows whether a link can do with less power.
    """

    def __init__(self, link: Any) -> None:
        self._link = link

    def __deepcopy__(self, memo: Any) -> "NodePower":
        return self  # It has no state, so a replay needs no copy.

    def restrict(self, slot: ComingSlot) -> None:
        scenario = slot.scenario
        limit_w = scenario.node_power_w
        assert limit_w is not None
        transmitter, wanted_w = slot.nodes[..., 0], slot.power_w
        same_node = transmitter[:, :, None] == transmitter[:, None]  # The shape is (networks, users, users).
        # A link at a target rate delivers nothing with less than it asks for. So the node serves its cheapest
        # links in full, and keeps the others silent. A link that chooses its power can do with any.
        least_w = np.minimum(self._link.least_power_w(wanted_w), limit_w)
        rank = least_w.argsort(axis=1, kind="stable").argsort(axis=1)
        is_served_first = same_node & (rank[:, None] <= rank[:, :, None])
        is_left_out = _totals(is_served_first, least_w) > limit_w * (1 + _ROUNDING)
        asked_w = np.where(is_left_out, 0, wanted_w)
        part_w = limit_w * ratio(asked_w, _totals(same_node, asked_w))
        slot.silence(is_left_out)
        # A link that asks for no power sends at none, and a limit of 0 would silence its tone too.
        slot.limit_power(np.where(asked_w > 0, part_w, of_users(scenario.max_power_w)))


def _totals(counts: Array, power_w: Array) -> Array:
    """Add up, for each link, the powers of the links that a (networks, users, users) mask marks for it."""
    return (counts * power_w[:, None]).sum(axis=2)


def warn_about_node_power(model: Any, task: Scenario) -> None:
    """Warn if `node_power_w` differs from the task's, although no two links share a transmitter."""
    scenario = model.scenario
    if not scenario.node_power_w or scenario.node_power_w == task.node_power_w:
        return
    nodes = model.topology.trial(scenario).nodes if scenario.link_nodes is None else scenario.link_nodes
    shares_a_transmitter = (np.diff(np.sort(nodes[..., 0]), axis=1) == 0).any()
    if not shares_a_transmitter:
        warn(
            "No two links are known to share a transmitter, so node_power_w only limits each link by itself, "
            "as max_power_w does. Give a table of nodes, or say which links share one with link_nodes."
        )
