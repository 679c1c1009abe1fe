"""Play lean-mappo's training episodes, and record what the actor and the critic need to learn from them.

A `Rollout` plays one whole episode in each of a batch of simulated networks. It works on a few networks at a
time, so that the arrays fit in the processor's cache. Such a set of networks is called a *group*, and a
`Block` records one group in one slot.

The actor sees only a radio's own observations. The critic is used only in training, so it may also see the
true utilities and what the other users are about to do. `Coupling` makes those inputs.

In an array's shape, `users` counts the users of one network, and `radios` counts the users of several
networks together, network after network. Both include any legacy radios. The critic values those too, because
the team's reward counts them, but the actor's actions for them are neither played nor learned from.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import CELLS_AT_ONCE, of_users
from eeca_gym._internal.compiled import Array
from eeca_gym.learning.config import MappoSettings, credits_expected_utility, kinds_of_coupling
from eeca_gym.learning.learner import require_finite
from eeca_gym.learning.teacher import teachers_decision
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
from eeca_gym.policies.base import able_to_send
from eeca_gym.policies.population import Population, checked_decision
from eeca_gym.policies.specs import legacy_population
from eeca_gym.radio import power
from eeca_gym.radio.geometry import transmitter_distances_m
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.mac.tones import sent_tone
from eeca_gym.simulation.moment import Links
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import marginal_utility, reward_function
from eeca_gym.simulation.slot import Slot
from eeca_gym.simulation.view import View

# These are the indices of a user's two rewards, in `Rollout.rewards` and `Rollout.values`.
TEAM, OWN = 0, 1
# For each channel, the critic has this many inputs about the user, and this many in each sum over the others.
_INPUTS_ABOUT_USER = 3
_INPUTS_ABOUT_OTHERS = 4
# To estimate harm, a sender is assumed to need this multiple of the power that it would need on its own.
_USUAL_NOISE_RISE = 2
_MOST_RADIOS_IN_GROUP = 768  # BLAS has faster routines for small matrices.
# To guess which channel a radio with timers will take, a softmax of this sharpness is applied to the timers.
_TIMER_SHARPNESS = 10


def critic_input_sizes(scenario: Scenario, actor_sizes: tuple[int, int], sees_team: bool) -> tuple[int, int]:
    """Return the critic's number of inputs for each channel and about the user, given those of the actor."""
    per_channel, per_user = (size * (2 if sees_team else 1) for size in actor_sizes)
    return per_channel + _INPUTS_ABOUT_USER + _INPUTS_ABOUT_OTHERS * kinds_of_coupling(scenario), per_user


def _sum_over_others(values: Array) -> Array:
    """Return for each user the sum of the other users' values. The last axis is one network's users."""
    return (values @ np.ones(values.shape[-1], np.float32))[..., None] - values


def _with_sums_over_others(inputs: Array, users: int) -> Array:
    """Append to inputs of shape (..., inputs, radios) their sums over the other users of each network."""
    sums = _sum_over_others(inputs.reshape(-1, users))
    # The spread of a sum grows as users**0.5 if the users differ, and as users**1 if they are alike.
    scale = np.float32(users**-0.75)
    return np.concatenate([inputs, scale * sums.reshape(inputs.shape)], axis=-2)


class Coupling:
    """The weights that say how much each user matters to each other user of its network.

    The weights are computed once, from the links at the start of the episodes. In one collision domain every
    user matters equally to every other, so no weights are stored.

    Args:
        scenario: The scenario that is played.
        links: The links of all the networks in their first slot.
        reach_m: The distance in metres at which `nearness` has fallen to 1 / e.

    Attributes:
        nearness: `exp(-(distance / reach_m) ** 2)` for each pair of transmitters, of shape
            (networks, users, users). It is None if the links have no positions.
    """

    def __init__(self, scenario: Scenario, links: Links, reach_m: float) -> None:
        self._users = scenario.users
        self._weights: Array | None = None
        self.nearness: Array | None = None
        if links.hears is not None:
            # Entry [k, b, m, n] of each kind says how much user m matters to user n, on channel k of
            # network b. The kinds are m's harm to n, n's harm to m, and whether n hears m.
            harm = _estimated_harm(scenario, links)
            kinds = harm, harm.swapaxes(2, 3), np.broadcast_to(links.hears, harm.shape)
            is_other = 1 - np.eye(scenario.users)
            # The shape is (channels, networks, users, 3 * users), so that one product gives all three sums.
            self._weights = np.concatenate([kind * is_other for kind in kinds], axis=3, dtype=np.float32)
        if links.positions is not None:
            distance_m = transmitter_distances_m(links.positions)
            self.nearness = np.exp(-((distance_m / max(reach_m, 1e-9)) ** 2)).astype(np.float32)

    def critic_inputs(
        self,
        networks: slice,
        actor_inputs: Array,
        utility: Array,
        probabilities: Array,
        backoff: Array,
        won: Array,
    ) -> Array:
        """Return the critic's inputs for each channel, for the radios of one group.

        They are the actor's inputs, then three inputs about the user, and then sums of four quantities over
        the other users. The sums tell the critic how strongly the others are about to claim each channel.

        Args:
            networks: The networks of the group.
            actor_inputs: The actor's channel inputs, of shape (channels, inputs, radios).
            utility: The true utility of each channel. This and the arguments below have the shape
                (channels, radios).
            probabilities: The probability that the radio tries each channel.
            backoff: The centre of the radio's backoff on each channel.
            won: Whether the radio won the channel in the slot before.

        Returns:
            An array of shape (channels, inputs, radios), whose inputs `critic_input_sizes` counts.
        """
        channels, radios = probabilities.shape
        earliness = np.clip(1 - backoff, 0, 1)
        # The constants here and in the last line roughly centre and scale the inputs.
        about_user = np.stack([4 * utility - 2, 3 * probabilities, 2 * earliness - 1], axis=1)

        # In one collision domain, the fourth quantity is whether a user holds the channel. On the spatial
        # medium it is the utility that the user is likely to give up by staying silent.
        fourth_claim = won if self._weights is None else utility * (1 - probabilities.sum(axis=0))
        claims = np.stack(
            [probabilities, probabilities * earliness, probabilities * utility, fourth_claim], axis=1
        )
        claims = claims.reshape(channels, _INPUTS_ABOUT_OTHERS, -1, self._users)
        if self._weights is None:
            about_others = _sum_over_others(claims)
        else:
            sums = claims.swapaxes(1, 2) @ self._weights[:, networks]
            # The axes (channels, networks, claims, kinds, users) become (channels, claims, kinds, networks,
            # users), so that the last two can be joined into radios.
            about_others = sums.reshape(*sums.shape[:3], -1, self._users).transpose(0, 2, 3, 1, 4)
        return np.concatenate(
            [actor_inputs, about_user, about_others.reshape(channels, -1, radios) - 0.5], axis=1
        )

    def sum_over_team(self, advantages: Array) -> Array:
        """Return, for each radio, the sum of the advantages of all users in its network, including its own.

        If the links have positions, each user is weighted by its `nearness`. The argument and the result both
        have the shape (slots, radios).
        """
        by_network = advantages.reshape(len(advantages), -1, self._users)
        if self.nearness is None:
            return by_network.sum(axis=2).repeat(self._users, axis=1)
        return (by_network.swapaxes(0, 1) @ self.nearness).swapaxes(0, 1).reshape(advantages.shape)


def _estimated_harm(scenario: Scenario, links: Links) -> Array:
    """Estimate the utility that each user would lose if one other user sent on the same channel.

    The sender's interference raises the noise at the victim's receiver, and the victim must raise its power
    by the same factor. The estimate takes the utility of a power to be `1 / (1 + power / circuit_power)`.

    Returns:
        An array of shape (channels, networks, senders, victims).
    """
    max_power_w = of_users(scenario.max_power_w, power.EVERY_USER)
    circuit_power_w = of_users(scenario.circuit_power_w, power.EVERY_USER)
    sent_w = np.minimum(_USUAL_NOISE_RISE * links.power, max_power_w)
    # These arrays broadcast to the shape (networks, senders, victims, channels).
    noise_rise = 1 + sent_w[:, :, None] * links.cross_gain / power.noise_power_w(scenario)
    victim_power_w = links.power[:, None]
    utility_alone = 1 / (1 + victim_power_w / circuit_power_w)
    utility_disturbed = 1 / (1 + victim_power_w * noise_rise / circuit_power_w)
    return (utility_alone - utility_disturbed).transpose(3, 0, 1, 2)


@dataclass
class Block:
    """The record of one group of networks in one slot.

    Attributes:
        slot: The number of the slot within the episode.
        radios: The place of the group's radios among all the radios of the rollout.
        channel_inputs: The actor's standardised inputs for each channel, with any recurrent state. The shape
            is (channels, inputs, radios).
        user_inputs: The standardised inputs about the user, of shape (inputs, radios).
        can_send: Whether each radio was an agent, was present and had something to send, of shape (radios,).
        drawn: The values that the policy drew, of shape (values, radios). `nn/heads.py` describes the rows.
        critic_inputs: The critic's inputs for each channel and about the user, in the same two shapes.
        log_probability: The log-probability of each radio's action when it was drawn, of shape (radios,). It
            is None if the action is a teacher's.
        censor_limit: The limit above which the exact value of a drawn timer, fallback or power had no effect.
        state_gradient: The gradient of the actor's loss with respect to the recurrent state. It is set when
            the actor learns from the block, and stays None without a recurrent layer.
    """

    slot: int
    radios: slice
    channel_inputs: Array
    user_inputs: Array
    can_send: Array
    drawn: Array
    critic_inputs: tuple[Array, Array]
    log_probability: Any = None
    censor_limit: Any = 1.0
    state_gradient: Any = None


class Rollout:
    """One batch of training episodes. Its records are empty until `play` is called.

    Args:
        networks: The simulated networks, at the start of their episodes.
        design: The policy's design.
        settings: The hyperparameters.
        teacher: A policy whose actions are played and recorded in place of the actor's, for imitation.

    Attributes:
        coupling: How much each user matters to each other user.
        blocks: A block for each group in slot 0, then a block for each group in slot 1, and so on.
        rewards: Each radio's two rewards, of shape (slots, 2, radios). `TEAM` and `OWN` index the middle
            axis, and `_team_and_own_rewards` defines the two.
        values: The critic's estimate of each reward's mean per remaining slot, in the same shape.
    """

    def __init__(
        self, networks: Networks, design: Design, settings: MappoSettings, teacher: Population | None = None
    ) -> None:
        scenario, world = networks.scenario, networks.world
        self._networks = networks
        self._design = design
        self._settings = settings
        self._teacher = teacher
        self.coupling = Coupling(scenario, world.links, settings.reach_m)
        self.blocks: list[Block] = []
        radios = world.absent.size
        self.rewards = np.zeros((scenario.slots, 2, radios), np.float32)
        self.values = np.zeros_like(self.rewards)
        self._reward_function = reward_function(world)
        self._legacy = legacy_population(scenario)
        self._is_agent = np.arange(radios) % scenario.users < scenario.newcomers

        most_radios = min(CELLS_AT_ONCE // scenario.channels, _MOST_RADIOS_IN_GROUP)
        group_size = max(most_radios // scenario.users, 1)
        self._groups = [slice(first, first + group_size) for first in range(0, len(world.keys), group_size)]
        self._features = [
            Features(design, networks.layout, scenario.users, scenario.channels) for _ in self._groups
        ]

    def play(
        self,
        actor: Weights,
        critic: Weights,
        team: float,
        novelty: float,
        rng: np.random.Generator,
    ) -> None:
        """Play the episodes to their end, and fill in `blocks`, `rewards` and `values`.

        Args:
            actor: The policy's weights.
            critic: The critic's weights.
            team: The present weight of the team's advantage, from 0 to 1.
            novelty: The present scale of the bonus for exploring unknown gains.
            rng: The generator from which the actions are drawn.
        """
        networks, design = self._networks, self._design
        scenario = networks.scenario
        credit_expected_utility = credits_expected_utility(scenario)
        recurrent_layers = [Recurrent(actor) for _ in self._groups]
        while not networks.finished:
            view = View(networks)
            blocks, heads = [], []
            for group, features, recurrent in zip(
                self._groups, self._features, recurrent_layers, strict=True
            ):
                block, head = self._draw_block(view, group, features, recurrent, actor, rng)
                blocks.append(block)
                heads.append(head)
            if self._teacher:
                self._record_teacher(self._teacher, blocks)

            # With mini-slots, a level is one mini-slot. Otherwise a random place within it breaks ties.
            within_level = 0.5 if scenario.minislots else rng.random(view.rows)
            drawn = np.hstack([block.drawn for block in blocks])
            action = as_action(drawn, design, view, within_level)
            decision = checked_decision(action, view).by_network(scenario.users)
            slot = networks.step(self._legacy.beside(decision.of_users(slice(scenario.newcomers)), networks))

            for block, head in zip(blocks, heads, strict=True):
                critic_pass = Pass(critic, *block.critic_inputs)
                self.values[view.slot, :, block.radios] = critic_pass.by_user()
                if design.has_timers:
                    # Only the slot's outcome shows which timers mattered, and so how likely the action was.
                    block.censor_limit = _censor_limits(slot, block, design)
                    block.log_probability = likelihood_of(
                        head, block.drawn, block.censor_limit
                    ).log_probability
            self.blocks += blocks

            if credit_expected_utility:
                bonus = novelty * _exploration_bonus(view).reshape(slot.links.utility.shape)
                slot = slot.valued_at(slot.links.expected + bonus)
            self.rewards[view.slot] = np.reshape(self._team_and_own_rewards(slot, team), (2, -1))
            self.rewards[view.slot, OWN] -= self._settings.send_cost * sent_tone(slot.outcome).ravel()

    def _record_teacher(self, teacher: Population, blocks: list[Block]) -> None:
        """Replace the choices and the levels that the actor has drawn with those of the teacher."""
        design, channels = self._design, self._networks.scenario.channels
        decision = teachers_decision(teacher, self._networks)
        highest_level = design.levels - design.has_ids  # With ids, the last level is no backoff but a turn.
        taught = np.zeros((2, len(self._is_agent)), np.float32)
        taught[0, self._is_agent] = decision.channel.ravel() % (channels + 1)  # Silence is the last choice.
        taught[1, self._is_agent] = np.minimum(decision.backoff.ravel() * design.levels // 1, highest_level)
        for block in blocks:
            block.drawn = taught[:, block.radios]
            block.log_probability = None

    def _team_and_own_rewards(self, slot: Slot, team: float) -> tuple[Array, Array]:
        """Return each user's team reward and own reward in a slot, both of shape (networks, users).

        The team reward counts towards the advantage of every user in the team. It is normally the utility
        that the user earned. The own reward counts only for the user itself. It is normally `1 - team` times
        the scenario's reward.
        """
        scenario, nearness = slot.scenario, self.coupling.nearness
        if "reward" in scenario.plugins or scenario.reward == "gee":
            # These rewards state another goal than utility, so the team must share the reward itself.
            reward = self._reward_function(slot)
            return reward, (1 - team) * reward
        shares = slot.welfare.shares_of_team(slot)
        if nearness is not None and scenario.reward == "marginal":
            # The team's advantage leaves out the harm to distant links. So the own reward charges for that
            # harm in full, or else the policy would learn to crowd those links.
            return shares, marginal_utility(slot, 1 - team * nearness)
        if team < 1:
            return shares, (1 - team) * self._reward_function(slot)
        return shares, np.zeros(slot.earned.shape)

    def _draw_block(
        self,
        view: View,
        group: slice,
        features: Features,
        recurrent: Recurrent,
        actor: Weights,
        rng: np.random.Generator,
    ) -> tuple[Block, OneChannel | EveryChannel]:
        """Draw the actions of one group's radios, and return their record and their distribution."""
        radios = slice(group.start * view.users, group.stop * view.users)
        can_send = able_to_send(view)[radios] & self._is_agent[radios]
        channel_inputs, user_inputs = features.read(view.observation[radios])
        standardise(actor, channel_inputs, user_inputs)
        channel_inputs = recurrent.extended(channel_inputs, user_inputs)
        head = head_of(self._design, Pass(actor, channel_inputs, user_inputs), can_send)
        require_finite(head.centre)
        drawn = head.draw(rng.random((self._design.draws(view.channels), len(can_send)), np.float32))

        # The critic needs the probability that each radio tries each channel.
        if isinstance(head, OneChannel):
            likelihood = ChoiceLikelihood(head, drawn, given_choice=head.given_drawn_choice)
            probabilities = likelihood.choices.probabilities[:-1]  # The last choice is silence.
            log_probability = likelihood.log_probability
        else:
            # Timers give no such probability, so it is guessed: the sooner a timer ends, the likelier it is.
            logits = _TIMER_SHARPNESS * (head.centre.min(axis=0) - head.centre)
            probabilities = np.exp(np.maximum(logits, LEAST_LOGIT))
            probabilities *= can_send / probabilities.sum(axis=0)
            log_probability = None  # `play` sets it once the slot has been played.

        true_utility = self._networks.world.links.foreseeable[group]
        true_utility = true_utility.reshape(-1, view.channels).T.astype(np.float32)
        won = (view.channel[radios] == np.arange(view.channels)[:, None]) & view.won[radios]
        seen_by_channel, seen_by_user = channel_inputs, user_inputs
        if self._settings.critic_sees_team:
            seen_by_channel = _with_sums_over_others(channel_inputs, view.users)
            seen_by_user = _with_sums_over_others(user_inputs, view.users)
        critic_inputs = (
            self.coupling.critic_inputs(
                group, seen_by_channel, true_utility, probabilities, head.centre, won
            ),
            seen_by_user,
        )
        block = Block(
            view.slot, radios, channel_inputs, user_inputs, can_send, drawn, critic_inputs, log_probability
        )
        return block, head


def _censor_limits(slot: Slot, block: Block, design: Design) -> Array:
    """Return the limits above which the drawn timers or fallbacks, and any power after them, had no effect.

    The limit of a power is 1, which is the maximum power. If the radio did not send, no power could have
    mattered, and the limit is minus infinity. The result broadcasts to the continuous rows of `block.drawn`.
    """
    limits = _fallback_limits(slot, block) if design.fallbacks else _timer_limits(slot, block)
    if not design.power_levels:
        return limits
    sent = sent_tone(slot.outcome).ravel()[block.radios]
    limits = np.broadcast_to(limits, (slot.scenario.channels, len(sent)))
    return np.vstack([limits, np.where(sent, 1, -np.inf)], dtype=np.float32)


def _timer_limits(slot: Slot, block: Block) -> Array:
    """Return the time after which each radio's timers had no effect, of shape (radios,).

    This is the timer on which the radio sent, or 1 if it did not send. The limit is at least 0, because all
    timers that were drawn below 0 end at 0.
    """
    sent = sent_tone(slot.outcome).ravel()[block.radios]
    channel = slot.channel.ravel()[block.radios]
    timer_used = block.drawn[channel, np.arange(len(sent))]
    return np.where(sent, np.maximum(timer_used, 0), np.float32(1))


def _fallback_limits(slot: Slot, block: Block) -> Array:
    """Return the limit above which each fallback had no effect, of shape (channels, radios).

    A fallback is the delay of a channel's timer after the timer of the radio's first choice. If the radio
    sent on a fallback channel, longer delays than that one did not matter. If it did not send at all, every
    delay that ends within the backoff's range mattered.

    The limit is minus infinity where no value could have mattered. That holds for all of a radio's fallbacks
    if it sent on its first choice, and always for the fallback on the first choice's own channel.
    """
    sent = sent_tone(slot.outcome).ravel()[block.radios]
    channel = slot.channel.ravel()[block.radios]
    backoff = slot.backoff.ravel()[block.radios]
    first_choice, fallbacks = block.drawn[0], block.drawn[2 : 2 + slot.scenario.channels]
    fallback_used = fallbacks[channel, np.arange(len(sent))]
    limit = np.where(sent, fallback_used, 1 - backoff).astype(np.float32)
    sent_on_first_choice = sent & (channel == first_choice)
    is_first_choice = first_choice == np.arange(len(fallbacks))[:, None]
    return np.where(sent_on_first_choice | is_first_choice, -np.inf, limit)


def _exploration_bonus(view: View) -> Array:
    """Return the worth of one more sample of each channel's gain, of shape (radios, channels).

    A sample is worth more if many slots remain in which to use it, and if the channel has few samples. It is
    also worth more if the utility is near 1/2, where the utility rises most steeply with the gain.
    """
    episode_remaining = 1 - view.slot / view.slots
    return episode_remaining * 4 * view.utility * (1 - view.utility) / np.sqrt(view.samples + 1)
