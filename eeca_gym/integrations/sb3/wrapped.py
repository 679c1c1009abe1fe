"""Scoring a model inside its own wrappers, whatever those wrappers do.

A wrapper can be any code, so its effect cannot be reproduced outside the model's environment. Each batch of
episodes is therefore played twice:

1. The episodes are pinned into the eeca-gym environments at the bottom of the wrappers, which means that
   the next reset starts exactly those episodes. The model then plays them through its wrappers, and the
   decisions that arrive at the bottom are recorded.
2. `evaluate` plays the same episodes in its own simulation, where `WrappedModel` repeats those decisions.

`wrappers_change_nothing` uses the first step, with random actions, to test whether the wrappers matter.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TRAINING_EPISODES
from eeca_gym.errors import InputError
from eeca_gym.integrations.sb3.plain import ModelPolicy, Predictor, predict_takes
from eeca_gym.integrations.sb3.stack import WrapperStack
from eeca_gym.policies.population import Population, decode_rows
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ACTION_SETTINGS
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.slot import Slot

_TRIAL_ACTIONS = 4000  # `wrappers_change_nothing` sends at least this many random actions.


def _in_models_form(decision: Decision, scenario: Scenario) -> Decision:
    """Return the decision as timers if the scenario's actions are timers, and otherwise as single channels.

    On User-v0, the whole network's decision is turned into timers if any other user runs timers. A model that
    picks one channel still has at most one timer in it, so its own action is recovered exactly.
    """
    if scenario.actions == "timers":
        return decision.as_timers(scenario.channels)
    if not decision.has_timers:
        return decision
    earliest_backoff = decision.backoff.min(axis=2)  # This is infinite for a user that runs no timer.
    channel = np.where(earliest_backoff <= 1, decision.backoff.argmin(axis=2), -1)
    return decision._replace(channel=channel, backoff=np.minimum(earliest_backoff, 1))


def _concatenate(decisions: Sequence[Decision]) -> Decision:
    """Join the decisions of several batches for one slot, along the axis of the networks."""
    return decisions[0].map_parts(lambda *parts: np.concatenate(parts), *decisions[1:])


class _RecordingNetworks(Networks):
    """A batch of networks that records the decision which it is given in each slot.

    Args:
        scenario: The settings of the simulation.
        seed: The seed of the episodes.
        episodes: The number of each network's episode.
        others: Policies that act for all users but user 0, in place of what the environment decided for those
            users. None keeps the environment's decision.

    Attributes:
        decisions: The decision that the environment passed in, for each slot so far.
        attempts: The result of `_attempts_in`, for each slot so far.
    """

    def __init__(self, scenario: Scenario, seed: Any, episodes: Array, others: Population | None) -> None:
        super().__init__(scenario, seed, episodes)
        self._others = None if others is None else others.private_copy()
        self.decisions: list[Decision] = []
        self.attempts: list[Array] = []

    def step(self, decision: Decision) -> Slot:
        scenario = self.scenario
        decision = decision.by_network(scenario.users)
        recorded = _in_models_form(decision, scenario).map_parts(np.copy)
        self.decisions.append(recorded)
        if self._others:
            user_0 = slice(1)
            decision = self._others.act(self).with_users(user_0, recorded.of_users(user_0), scenario.channels)
        slot = super().step(decision)
        self.attempts.append(_attempts_in(slot))
        return slot


def _attempts_in(slot: Slot) -> Array:
    """Return the channel and the backoff that each user tried, of shape (networks, users, 2).

    A silent user has the channel -1 and the backoff 0.
    """
    return np.stack([slot.channel, slot.backoff * (slot.channel >= 0)], axis=2)


def _pin_episodes(
    stack: WrapperStack, scenario: Scenario, seed: Any, episodes: Array, others: Population | None
) -> list[Any]:
    """Make the next reset of the stack start the first of these episodes, one in each of its networks.

    If the stack has more networks than there are episodes, the episodes are repeated to fill them.

    Returns:
        The `_RecordingNetworks` that each of eeca-gym's environments in the stack will play.
    """
    sizes = [env.batch.size for env in stack.envs]
    episodes_by_env = np.split(np.resize(episodes, sum(sizes)), np.cumsum(sizes)[:-1])
    for env, env_episodes in zip(stack.envs, episodes_by_env, strict=True):
        env.batch.pinned = _RecordingNetworks(scenario, seed, env_episodes, others)
        # A wrapper may draw from the environment's generator, and its draws must be repeatable too.
        env.np_random = np.random.default_rng([seed, env_episodes[0]])
    return [env.batch.pinned for env in stack.envs]


def _play_pinned(stack: WrapperStack, choose_actions: Callable[[Any, Array], Any]) -> None:
    """Play the pinned episodes to their end, by resetting and stepping the top of the stack.

    Args:
        stack: The model's environment, with episodes pinned into it.
        choose_actions: A function that returns the actions for a step. It is given the observations at the
            top of the stack, and whether each of them begins an episode.
    """
    observations = stack.top.reset()
    starts = np.ones(stack.top.num_envs, bool)
    while running := [env.batch for env in stack.envs if not env.batch.pinned.finished]:
        for batch in running:
            if batch.networks is not batch.pinned:  # A wrapper has reset the environment too early.
                slots_played, slots = batch.pinned.world.slot, batch.pinned.scenario.slots
                raise InputError(
                    f"The model's wrappers end an episode after {slots_played} of its {slots} slots, so it "
                    f"cannot be scored. Remove that limit, or pass slots={slots_played}."
                )
        observations, _, starts, _ = stack.top.step(choose_actions(observations, starts))


def _raw_observations(stack: WrapperStack) -> Array:
    """Return the observations as they are before any wrapper, of shape (num_envs, features)."""
    values = np.concatenate([env.batch.networks.observe()[:, stack.users].ravel() for env in stack.envs])
    return values.reshape(stack.top.num_envs, -1)


def wrappers_change_nothing(stack: WrapperStack) -> bool:
    """Return whether thousands of random actions and observations pass through the wrappers unchanged.

    The effect of the stack's normaliser is allowed for, and does not count as a change.
    """
    assert stack.scenario is not None
    rounds = math.ceil(_TRIAL_ACTIONS / stack.top.num_envs / stack.scenario.slots)
    with stack.borrowed():
        stack.top.action_space.seed(0)
        episodes_by_round = TRAINING_EPISODES + np.arange(rounds * stack.top.num_envs).reshape(rounds, -1)
        return all(_passes_unchanged(stack, stack.scenario, episodes) for episodes in episodes_by_round)


def _passes_unchanged(stack: WrapperStack, scenario: Scenario, episodes: Array) -> bool:
    """Play these episodes with random actions, and return whether the wrappers changed nothing in them."""
    users = stack.users
    pinned = _pin_episodes(stack, scenario, 0, episodes, None)
    observations_match: list[bool] = []
    sent: list[Array] = []  # This lists the effect that each slot's actions would have without wrappers.

    def choose_at_random(observations: Any, _: Array) -> Array:
        observations_match.append(np.array_equal(observations, stack.normalized(_raw_observations(stack))))
        actions = np.array([stack.top.action_space.sample() for _ in range(stack.top.num_envs)])
        jitter = np.concatenate([networks.jitter()[:, users].ravel() for networks in pinned])
        sent.append(_effect_of(decode_rows(actions.reshape(len(jitter), -1), scenario, jitter), scenario))
        return actions

    try:
        _play_pinned(stack, choose_at_random)
    except ValueError:  # The wrappers have changed even the shape of the actions or the length of an episode.
        return False
    if not all(observations_match):
        return False
    arrived = [_effect_of(decision.of_users(users), scenario) for decision in _decisions_by_slot(pinned)]
    return np.array_equal(sent, arrived)


def _decisions_by_slot(recordings: Sequence[_RecordingNetworks]) -> list[Decision]:
    """Return a decision for each slot, which covers the networks of all the recordings in order."""
    by_slot = zip(*(recording.decisions for recording in recordings), strict=True)
    return [_concatenate(decisions) for decisions in by_slot]


def _effect_of(decision: Decision, scenario: Scenario) -> Array:
    """Return the decision as a flat array that is equal for two decisions with the same effect."""
    timers = decision.as_timers(scenario.channels)
    # A further part, such as a power in watts, is all NaN here if only the other users' policies stated it.
    stated_parts = (part for part in timers.further.values() if not np.isnan(part).all())
    return np.concatenate([timers.backoff, timers.defer_any, *stated_parts], axis=None)


class WrappedModel(ModelPolicy):
    """A model that plays each batch of episodes in its own environment, and then repeats those actions."""

    _others: Population | None = None
    # `evaluate` checks that a policy is distributed by playing each radio apart from the others. That check
    # is not possible here, because the wrappers are always handed whole networks.
    can_replay = False

    def set_others(self, others: Population) -> None:
        self._others = others.private_copy()

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        slot = networks.world.slot
        if slot == 0:
            self._play_in_own_env(networks)
        elif networks.last and not np.array_equal(_attempts_in(networks.last), self._attempts[slot - 1]):
            raise InputError(
                "A model behind wrappers is scored by playing each episode twice, but the other users acted "
                "differently the second time. Let their policy draw from view.random(), and clear its state "
                "in reset()."
            )
        # The recording may end with repeated episodes that only filled the model's environment.
        return self._decisions[slot].map_parts(lambda part: part[: len(networks.world.episodes), users])

    def _play_in_own_env(self, networks: Networks) -> None:
        """Play the episodes of these networks through the model's wrappers, and keep what was decided."""
        stack, episodes = self.stack, networks.world.episodes
        recordings = []
        # The action settings are those of training. So is the reward, which a wrapper may show to the model.
        as_trained = {name: getattr(stack.scenario, name) for name in (*ACTION_SETTINGS, "reward")}
        scenario = replace(networks.scenario, **as_trained)
        with stack.borrowed():
            for env in stack.envs:
                env.scenario = scenario
            episodes_at_once = sum(env.batch.size for env in stack.envs)
            for first in range(0, len(episodes), episodes_at_once):
                pinned = _pin_episodes(stack, scenario, networks.world.seed, episodes[first:], self._others)
                self._predict = Predictor(self._model)
                _play_pinned(stack, self._choose_actions)
                recordings += pinned
        self._decisions = _decisions_by_slot(recordings)
        attempts = np.concatenate([recording.attempts for recording in recordings], axis=1)
        self._attempts = attempts[:, : len(episodes)]  # The shape is (slots, networks, users, 2).

    def _choose_actions(self, observations: Any, starts: Array) -> Array:
        """Return the model's actions. Masks come from the user's function, or else from the environment."""
        masks = None
        if self._masks:
            masks = self._masks(_raw_observations(self.stack))
        elif predict_takes(self._model, "action_masks") and self.stack.has_masks:
            masks = np.stack(self.stack.top.env_method("action_masks"))
        return self._predict(observations, masks, starts)
