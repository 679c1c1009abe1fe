"""lean-mappo's rollouts: whole episodes, with what the central critic may know and a radio may not."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import CELLS_AT_ONCE, of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.learning.config import credits_expected_utility, kinds_of_coupling
from eeca_gym.learning.learner import require_finite
from eeca_gym.nn.features import Design, Features
from eeca_gym.nn.heads import (
    LEAST_LOGIT,
    ChoiceLikelihood,
    EveryChannel,
    OneChannel,
    as_action,
    head_of,
    likelihood_of,
)
from eeca_gym.nn.mappo import Pass, Weights, standardise
from eeca_gym.nn.recurrent import Recurrent
from eeca_gym.policies.learned import able_to_send
from eeca_gym.policies.population import checked_decision
from eeca_gym.radio import power
from eeca_gym.radio.geometry import transmitter_distances_m
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Timers
from eeca_gym.simulation.mac.tones import sent_tone
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import marginal_utility, reward_function
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.view import View

_OF_ITSELF, _OF_THE_OTHERS = 3, 4  # inputs for each channel
_USUAL_NOISE_RISE = 2


def central_size(scenario: Scenario) -> int:
    """Return how many inputs the critic has for each channel, beyond those of the policy."""
    return _OF_ITSELF + _OF_THE_OTHERS * kinds_of_coupling(scenario)


class Coupling:
    """Between the users of each network of a batch, as they are when its episodes begin."""

    def __init__(self, scenario: Scenario, links: Links, reach_m: float) -> None:
        self._users, self._coupling, self.nearness = scenario.users, None, None
        if links.hears is not None:
            others, harm = 1 - np.eye(scenario.users), _harm(scenario, links)
            kinds = harm, harm.swapaxes(2, 3), np.broadcast_to(links.hears, harm.shape)
            self._coupling = np.concatenate([kind * others for kind in kinds], axis=3, dtype=np.float32)
        if links.positions is not None:
            distance_m = transmitter_distances_m(links.positions)
            self.nearness = np.exp(-((distance_m / max(reach_m, 1e-9)) ** 2)).astype(np.float32)

    def critic_inputs(
        self, networks: slice, rows: Array, worth: Array, probabilities: Array, backoff: Array, won: Array
    ) -> Array:
        """The radios' `rows`, and what each and its rivals will do. The rest are (channels, users)."""
        channels, count = probabilities.shape
        early = np.clip(1 - backoff, 0, 1)
        itself = np.stack([4 * worth - 2, 3 * probabilities, 2 * early - 1], axis=1)
        waiting = won if self._coupling is None else worth * (1 - probabilities.sum(axis=0))
        claims = np.stack([probabilities, probabilities * early, probabilities * worth, waiting], axis=1)
        claims = claims.reshape(channels, _OF_THE_OTHERS, -1, self._users)
        if self._coupling is None:
            others = (claims @ np.ones(self._users, np.float32))[..., None] - claims
        else:
            others = claims.swapaxes(1, 2) @ self._coupling[:, networks]
            others = others.reshape(*others.shape[:3], -1, self._users).transpose(0, 2, 3, 1, 4)
        return np.concatenate([rows, itself, others.reshape(channels, -1, count) - 0.5], axis=1)

    def of_the_team(self, advantages: Array) -> Array:
        """For each user, the sum of (slots, users) over its network. Distant links count for less."""
        by_network = advantages.reshape(len(advantages), -1, self._users)
        if self.nearness is None:
            return by_network.sum(axis=2).repeat(self._users, axis=1)
        return (by_network.swapaxes(0, 1) @ self.nearness).swapaxes(0, 1).reshape(advantages.shape)


def _harm(scenario: Scenario, links: Links) -> Array:
    """About what a sender costs another on its channel, as (channels, networks, senders, others)."""
    max_w, circuit_w = (
        of_users(w, power.EVERY_USER) for w in (scenario.max_power_w, scenario.circuit_power_w)
    )
    sent_w = np.minimum(_USUAL_NOISE_RISE * links.power, max_w)
    rise = 1 + sent_w[:, :, None] * links.cross_gain / power.noise_power_w(scenario)
    alone, disturbed = (1 / (1 + links.power[:, None] * each / circuit_w) for each in (1, rise))
    return (alone - disturbed).transpose(3, 0, 1, 2)


_MOST_ROWS = 768  # BLAS has faster kernels for small matrices


@dataclass
class Block:
    """The users of some whole networks, in one slot."""

    slot: int
    users: slice
    rows: Array
    own: Array
    able: Array
    drawn: Array
    central: Array  # the critic's rows
    log_probability: Any = None
    limit: Any = 1.0  # above which a timer's or a power's draw changed nothing
    state_gradient: Any = None  # of a recurrent layer, once the policy has learned from this


class Rollout:
    """`rewards` and `values` are (slots, 2, users), for each user's two rewards."""

    def __init__(self, networks: Networks, design: Design, reach_m: float) -> None:
        self._networks, self._design, scenario = networks, design, networks.scenario
        self.coupling, self.blocks = Coupling(scenario, networks.world.links, reach_m), list[Block]()
        self.rewards, self.values = np.zeros((2, scenario.slots, 2, networks.world.absent.size), np.float32)
        self._reward = reward_function(networks.world)
        size = max(min(CELLS_AT_ONCE // scenario.channels, _MOST_ROWS) // scenario.users, 1)
        self._parts = [slice(first, first + size) for first in range(0, len(networks.world.keys), size)]
        self._features = [
            Features(design, networks.layout, scenario.users, scenario.channels) for _ in self._parts
        ]

    def play(
        self,
        actor: Weights,
        critic: Weights,
        team: float,
        novelty: float,
        send_cost: float,
        rng: np.random.Generator,
    ) -> "Rollout":
        networks, design, scenario = self._networks, self._design, self._networks.scenario
        credit_expected = credits_expected_utility(scenario)
        layers = [Recurrent(actor) for _ in self._parts]
        while not networks.finished:
            view = View(networks)
            by_part = zip(self._parts, self._features, layers, strict=True)
            blocks, heads = zip(*(self._block(view, *part, actor, rng) for part in by_part), strict=True)
            within = 0.5 if scenario.minislots else rng.random(view.rows)
            drawn = np.hstack([block.drawn for block in blocks])
            action = as_action(drawn, design, view, within)
            slot = networks.step(checked_decision(action, view))
            for block, head in zip(blocks, heads, strict=True):
                self.values[view.slot, :, block.users] = Pass(critic, block.central, block.own).by_user()
                if isinstance(action, Timers):
                    block.limit = _last_fallback(slot, block) if design.fallbacks else _sent_at(slot, block)
                    block.log_probability = likelihood_of(head, block.drawn, block.limit).log_probability
            self.blocks += blocks
            if credit_expected:
                bonus = novelty * _worth_exploring(view).reshape(slot.links.utility.shape)
                slot = slot.valued_at(slot.links.expected + bonus)
            self.rewards[view.slot] = np.reshape(self._two_rewards(slot, team), (2, -1))
            self.rewards[view.slot, 1] -= send_cost * sent_tone(slot.outcome).ravel()
        return self

    def _two_rewards(self, slot: Slot, team: float) -> tuple[Array, Array]:
        """What counts towards the team's advantage, and what a user is credited with beside that."""
        scenario, nearness = slot.scenario, self.coupling.nearness
        if "reward" in scenario.plugins or scenario.reward == "gee":  # these state another aim than utility
            return (reward := self._reward(slot)), (1 - team) * reward
        if nearness is not None and scenario.reward == "marginal":
            # Harm to distant links is not in the team's advantage. Left out here too, it would crowd them.
            return slot.earned, marginal_utility(slot, 1 - team * nearness)
        return slot.earned, (1 - team) * self._reward(slot) if team < 1 else np.zeros(slot.earned.shape)

    def _block(
        self,
        view: View,
        part: slice,
        features: Features,
        recurrent: Recurrent,
        actor: Weights,
        rng: np.random.Generator,
    ) -> tuple[Block, OneChannel | EveryChannel]:
        users = slice(part.start * view.users, part.stop * view.users)
        observations, able = view.observation[users], able_to_send(view)[users]
        rows, own = features.read(observations)
        standardise(actor, rows, own)
        rows = recurrent.extended(rows, own)
        head = head_of(self._design, Pass(actor, rows, own), able)
        require_finite(head.centre)
        drawn = head.draw(rng.random((self._design.draws(view.channels), len(able)), np.float32))
        if isinstance(head, OneChannel):
            likelihood = ChoiceLikelihood(head, drawn, given=head.given_drawn)
            probabilities, log_probability = likelihood.choices.probabilities[:-1], likelihood.log_probability
        else:  # the sooner a timer ends, the likelier its channel
            probabilities = np.exp(np.maximum(10 * (head.centre.min(axis=0) - head.centre), LEAST_LOGIT))
            log_probability = None
            probabilities *= able / probabilities.sum(axis=0)
        worth = self._networks.world.links.foreseeable[part].reshape(-1, view.channels).T.astype(np.float32)
        won = (view.channel[users] == np.arange(view.channels)[:, None]) & view.won[users]
        central = self.coupling.critic_inputs(part, rows, worth, probabilities, head.centre, won)
        return Block(view.slot, users, rows, own, able, drawn, central, log_probability), head


def _sent_at(slot: Slot, block: Block) -> Array:
    """The timer on which each user sent, or 1. Timers below 0 all end at 0."""
    sent, channel = sent_tone(slot.outcome).ravel()[block.users], slot.channel.ravel()[block.users]
    return np.where(sent, np.maximum(block.drawn[channel, np.arange(len(sent))], 0), np.float32(1))


def _last_fallback(slot: Slot, block: Block) -> Array:
    """For each channel, the longest fallback that mattered: none, if the user sent on its first choice."""
    sent, channel, backoff = (
        each.ravel()[block.users] for each in (sent_tone(slot.outcome), slot.channel, slot.backoff)
    )
    first, fallbacks = block.drawn[0], block.drawn[2:]
    longest = np.where(sent, fallbacks[channel, np.arange(len(sent))], 1 - backoff).astype(np.float32)
    return np.where(
        (sent & (channel == first)) | (first == np.arange(len(fallbacks))[:, None]), -np.inf, longest
    )


def _worth_exploring(view: View) -> Array:
    """More for few samples, for many slots to come, and where utility rises steeply with the gain."""
    return (1 - view.slot / view.slots) * 4 * view.utility * (1 - view.utility) / np.sqrt(view.samples + 1)
