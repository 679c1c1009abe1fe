"""The central max-weight scheduler, for users that have a queue and choose their power.

In each slot it picks the senders, their channels and their numbers of packets, so that the weight of the
delivered packets, less the price of the energy, is highest. docs/protocols/queues.md has the steps.

In the code, n is a user, k is a channel, and a user's batch is the number of packets that it sends.
"""

from dataclasses import dataclass

import numpy as np

from eeca_gym._internal.arrays import of_users
from eeca_gym._internal.compiled import Array, Fields, kernel, subroutine
from eeca_gym._internal.settings import setting_like, tunable
from eeca_gym.policies.base import CentralPolicy, Tunable
from eeca_gym.policies.protocols.batching import BatchIndex, waiting_value
from eeca_gym.policies.protocols.central import scheduled_action
from eeca_gym.radio.interference import settle_powers
from eeca_gym.radio.power import EVERY_USER, noise_power_w
from eeca_gym.simulation.actions import AnyAction
from eeca_gym.simulation.addons.battery import affordable_power_w
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.view import View

_MOST_PASSES = 5  # The search offers a change to every user at most this many times.
_IN_ONE_DOMAIN = 1e100  # With this leak between two links, they can never share a channel.
_HEADROOM = 1 + 1e-9  # The powers are raised by this factor, so that rounding loses no packet.


@dataclass(kw_only=True)
class CentralMaxWeight(Tunable, CentralPolicy):
    """A central controller serves the packets with the most weight, and sets the powers that they need.

    A packet's weight is what it earns now, less what it could earn by waiting. The controller knows all
    queues and all of the coming slot's gains between links, and nothing of the future. It is not distributed.
    """

    patience: float = setting_like(BatchIndex, "patience")
    steepness: float = setting_like(BatchIndex, "steepness")
    backlog: float = tunable(
        0.0,
        "The share by which a packet's value of waiting shrinks for each packet in its queue.",
        allowed=(0, 1),
        search=(0, 0.2),
        symbol=r"w_{\mathrm{backlog}}",
    )

    def command(self, networks: Networks) -> AnyAction:
        view, scenario, model = View(networks), networks.scenario, networks.model
        known_links = networks.csi.links
        shape = known_links.utility.shape  # It is (networks, users, channels).
        needed_w = np.where(networks.world.unavailable, np.inf, known_links.power)
        alone_w = np.array(
            [model.link.power_for_packets(count, needed_w) for count in model.link.packet_counts]
        )
        limit_w = affordable_power_w(scenario, model.link, view.charge_j.reshape(shape[:2]))
        cross_gain = networks.world.links.cross_gain
        if cross_gain is None:
            leak = np.full((shape[0], view.channels, view.users, view.users), _IN_ONE_DOMAIN)
        else:
            leak = cross_gain.transpose(0, 3, 1, 2) / noise_power_w(scenario)

        # The utility is taken to be linear in the packets and in the power, as the default objective is.
        max_w = of_users(scenario.max_power_w)
        if_only_awake, per_packet, at_max_power = (
            np.full(shape[:2], model.objective.own_utility(rate, power_w, ...))
            for rate, power_w in ((0.0, 0.0), (of_users(scenario.target_rate), 0.0), (0.0, max_w))
        )
        priority = networks.welfare.priorities()
        weights = self._weights_of_batches(networks, len(alone_w)) * (per_packet - if_only_awake)[..., None]
        gain_of_batch = (weights + if_only_awake[..., None]) * np.asarray(priority)[..., None]
        cost_per_w = (if_only_awake - at_max_power) / max_w * priority

        channel, power_w = np.full(shape[:2], -1), np.zeros(shape[:2])
        for net in range(shape[0]):
            problem = (
                alone_w[:, net].transpose(2, 0, 1),
                leak[net],
                limit_w[net],
                gain_of_batch[net],
                cost_per_w[net],
            )
            _search(tuple(map(np.ascontiguousarray, problem)), channel[net], power_w[net])
        return scheduled_action(channel, np.minimum(power_w * _HEADROOM, max_w))

    def _weights_of_batches(self, networks: Networks, most_packets: int) -> Array:
        """Return the weight of each user's 1, 2, ... oldest packets, as (networks, users, most_packets).

        The weight is minus infinity if the user has fewer packets.
        """
        packets = networks.traffic.packets
        deadline = of_users(networks.traffic.deadline_slots(networks.scenario), EVERY_USER)
        slots_left = networks.scenario.slots - networks.world.slot - 1
        # The episode's end is a deadline too.
        urgency = np.maximum((np.arange(packets.shape[2]) + 1) / deadline, 1 - slots_left / deadline)
        queue = packets.sum(axis=2, keepdims=True)
        value_of_waiting = waiting_value(urgency, self.patience, self.steepness) * (1 - self.backlog) ** queue
        place_in_queue = packets[..., ::-1].cumsum(axis=2)[..., ::-1]  # The oldest packet has the place 1.
        weight = packets * (1 - value_of_waiting)
        counts = np.arange(1, most_packets + 1)
        weights = np.stack([(weight * (place_in_queue <= count)).sum(axis=2) for count in counts], axis=2)
        return np.where(queue >= counts, weights, -np.inf)


@kernel
def _search(problem: Fields, channel: Array, power_w: Array) -> None:
    """Find a good schedule for one network by local search, starting from silence.

    A user in turn takes the channel and the batch that add the most. In the same move, one other sender on
    that channel may be cut to a smaller batch, or to silence.

    Args:
        problem: Five arrays. They are the watts that each batch needs without interference, as (channels,
            batches, users), and the gains over the noise power, as (channels, transmitters, receivers). Then
            come each user's highest power, the gain of each of its batches, and the cost of its watts.
        channel: An array of -1 with shape (users,), which receives each user's channel.
        power_w: Zeros with shape (users,), which receive each user's power.
    """
    alone_w, _, _, gain_of_batch, _ = problem
    channels, most_packets, users = alone_w.shape
    batch = np.zeros(users, np.int64)
    work = np.empty(users, np.int64), np.empty(users), np.empty((users + 1, users)), np.empty(users)
    for _ in range(_MOST_PASSES):
        changed = False
        for n in range(users):
            old_channel, old_batch = channel[n], batch[n]
            channel[n] = -1
            best_gain, best_channel, best_batch, best_other, best_other_batch = 0.0, -1, 0, n, 0
            for k in range(channels):
                without = _worth_of_channel(problem, k, channel, batch, work)
                channel[n] = k
                for own_batch in range(1, most_packets + 1):
                    if gain_of_batch[n, own_batch - 1] <= best_gain:
                        continue
                    batch[n] = own_batch
                    for other in range(users):
                        if channel[other] != k:
                            continue
                        # With `other` as the user itself, the loop below has one pass, which cuts nobody.
                        kept_batch = batch[other]
                        for other_batch in range(kept_batch if other == n else 0, kept_batch + (other == n)):
                            batch[other] = other_batch
                            gain = _worth_of_channel(problem, k, channel, batch, work) - without
                            if gain > best_gain * (1 + 1e-9):
                                best_gain, best_channel, best_batch = gain, k, own_batch
                                best_other, best_other_batch = other, other_batch
                        batch[other] = kept_batch
                channel[n] = -1
            batch[best_other] = best_other_batch
            channel[best_other] = channel[best_other] if best_other_batch else -1
            channel[n], batch[n] = best_channel, best_batch
            changed |= best_channel != old_channel or best_batch != old_batch or best_other != n
        if not changed:
            break
    members, _, _, needed_w = work
    for k in range(channels):
        _worth_of_channel(problem, k, channel, batch, work)
        for i in range((channel == k).sum()):
            power_w[members[i]] = needed_w[i]


@subroutine
def _worth_of_channel(problem: Fields, k: int, channel: Array, batch: Array, work: Fields) -> float:
    """Return what the senders on channel k gain together, or minus infinity if one of them would fail.

    Afterwards, the first array of `work` lists the senders, and the last one has their powers.
    """
    alone_w, leak, limit_w, gain_of_batch, cost_per_w = problem
    members, own_alone_w, table, needed_w = work
    count, highest_limit_w = 0, 0.0
    for n in range(len(channel)):
        if channel[n] == k and batch[n]:
            members[count] = n
            own_alone_w[n] = alone_w[k, batch[n] - 1, n]
            if own_alone_w[n] > limit_w[n]:
                return -np.inf
            highest_limit_w = max(highest_limit_w, limit_w[n])
            count += 1
    settle_powers(members, count, own_alone_w, leak[k], highest_limit_w, table, needed_w)
    worth = 0.0
    for i in range(count):
        n = members[i]
        if not needed_w[i] <= limit_w[n]:
            return -np.inf
        worth += gain_of_batch[n, batch[n] - 1] - cost_per_w[n] * needed_w[i]
    return worth
