"""Playing episodes inside a model's own wrappers, whatever they do, and keeping the actions that come out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TRAINING_EPISODES
from eeca_gym.errors import InputError
from eeca_gym.integrations.sb3.plain import ModelPolicy, Predictor, takes
from eeca_gym.integrations.sb3.stack import Stack
from eeca_gym.policies.population import Population, decode_rows
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ACTION_SETTINGS
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.slot import Slot

_TRIAL_ACTIONS = 4000


def _of_its_kind(decision: Decision, scenario: Scenario) -> Decision:
    """Other users may have made it one of timers, though the model's have one timer at most."""
    if scenario.actions == "timers":
        return decision.as_timers(scenario.channels)
    if not decision.has_timers:
        return decision
    first = decision.backoff.min(axis=2)
    channel = np.where(first <= 1, decision.backoff.argmin(axis=2), -1)
    return decision._replace(channel=channel, backoff=np.minimum(first, 1))


def _joined(by_env: Sequence[Decision]) -> Decision:
    return by_env[0].each(lambda *parts: np.concatenate(parts), *by_env[1:])


class _Recorded(Networks):
    """Keeps each slot's decision. With `others`, they act for all users but user 0."""

    def __init__(self, scenario: Scenario, seed: Any, episodes: Array, others: Population | None) -> None:
        super().__init__(scenario, seed, episodes)
        self._others = others and others.private_copy()
        self.decisions: list[Decision] = []
        self.played: list[Array] = []  # the channels and backoffs that came of them

    def step(self, decision: Decision) -> Slot:
        scenario, learner = self.scenario, slice(1)
        decision = decision.by_network(scenario.users)
        self.decisions.append(own := _of_its_kind(decision, scenario).each(np.copy))
        if self._others:
            decision = self._others.act(self).with_users(learner, own.of_users(learner), scenario.channels)
        slot = super().step(decision)
        self.played.append(_played(slot))
        return slot


def _played(slot: Slot) -> Array:
    return np.stack([slot.channel, slot.backoff * (slot.channel >= 0)], axis=2)


def _pin(
    stack: Stack, scenario: Scenario, seed: Any, episodes: Array, others: Population | None
) -> list[Any]:
    """Hands our environments the first episodes, repeating them if there are too few."""
    sizes = [env.batch.size for env in stack.envs]
    shares = np.split(np.resize(episodes, sum(sizes)), np.cumsum(sizes)[:-1])
    for env, share in zip(stack.envs, shares, strict=True):
        env.batch.pinned = _Recorded(scenario, seed, share, others)
        env.np_random = np.random.default_rng([seed, share[0]])  # for wrappers that draw from it
    return [env.batch.pinned for env in stack.envs]


def _play(stack: Stack, choose: Callable[[Any, Array], Any]) -> None:
    observations, starts = stack.top.reset(), np.ones(stack.top.num_envs, bool)
    while running := [env.batch for env in stack.envs if not env.batch.pinned.finished]:
        for batch in running:
            if batch.networks is not batch.pinned:
                played, slots = batch.pinned.world.slot, batch.pinned.scenario.slots
                raise InputError(
                    f"The model's wrappers end an episode after {played} of its {slots} slots. "
                    f"Take that limit off, or pass slots={played}."
                )
        observations, _, starts, _ = stack.top.step(choose(observations, starts))


def _raw_observations(stack: Stack) -> Array:
    rows = np.concatenate([env.batch.networks.observe()[:, stack.users].ravel() for env in stack.envs])
    return rows.reshape(stack.top.num_envs, -1)


def changes_nothing(stack: Stack) -> bool:
    """Whether thousands of random actions, and their observations, pass through the wrappers untouched."""
    assert stack.scenario is not None
    rounds = math.ceil(_TRIAL_ACTIONS / stack.top.num_envs / stack.scenario.slots)
    with stack.borrowed():
        stack.top.action_space.seed(0)
        episodes = TRAINING_EPISODES + np.arange(rounds * stack.top.num_envs).reshape(rounds, -1)
        return all(_passes_untouched(stack, stack.scenario, some) for some in episodes)


def _passes_untouched(stack: Stack, scenario: Scenario, episodes: Array) -> bool:
    users, pinned = stack.users, _pin(stack, scenario, 0, episodes, None)
    same: list[bool] = []
    sent: list[Array] = []

    def choose(observations: Any, _: Array) -> Array:
        same.append(np.array_equal(observations, stack.normalized(_raw_observations(stack))))
        actions = np.array([stack.top.action_space.sample() for _ in range(stack.top.num_envs)])
        jitter = np.concatenate([networks.jitter()[:, users].ravel() for networks in pinned])
        sent.append(_meaning(decode_rows(actions.reshape(len(jitter), -1), scenario, jitter), scenario))
        return actions

    try:
        _play(stack, choose)
    except ValueError:  # the wrappers' actions or episodes are not even of our shape
        return False
    arrived = map(_joined, zip(*(networks.decisions for networks in pinned), strict=True))
    return all(same) and np.array_equal(sent, [_meaning(each.of_users(users), scenario) for each in arrived])


def _meaning(decision: Decision, scenario: Scenario) -> Array:
    """Equal for two decisions that have the same effect."""
    timers = decision.as_timers(scenario.channels)
    further = (part for part in timers.further.values() if not np.isnan(part).all())  # not the others' own
    return np.concatenate([timers.backoff, timers.defer_any, *further], axis=None)


class WrappedModel(ModelPolicy):
    """Plays each batch of episodes in the model's environment first, and then repeats its actions."""

    _others: Population | None = None
    can_replay = False  # its wrappers are handed whole networks

    def among(self, others: Population) -> None:
        self._others = others.private_copy()

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        if (slot := networks.world.slot) == 0:
            self._roll_out(networks)
        elif networks.last and not np.array_equal(_played(networks.last), self._played[slot - 1]):
            raise InputError(
                "The other users acted differently when an episode was played again. "
                "Let their policy draw from view.random(), and clear its state in reset()."
            )
        return self._decisions[slot].each(lambda part: part[: len(networks.world.episodes), users])

    def _roll_out(self, networks: Networks) -> None:
        stack, episodes, recorded = self.stack, networks.world.episodes, []
        # A wrapper may pass the reward on to the model, so that too is as in training.
        as_trained = {name: getattr(stack.scenario, name) for name in (*ACTION_SETTINGS, "reward")}
        scenario = replace(networks.scenario, **as_trained)
        with stack.borrowed():
            for env in stack.envs:
                env.scenario = scenario
            for first in range(0, len(episodes), sum(env.batch.size for env in stack.envs)):
                pinned = _pin(stack, scenario, networks.world.seed, episodes[first:], self._others)
                self._predict = Predictor(self._model)
                _play(stack, self._choose)
                recorded += pinned
        self._decisions = list(map(_joined, zip(*(each.decisions for each in recorded), strict=True)))
        self._played = np.concatenate([each.played for each in recorded], axis=1)[:, : len(episodes)]

    def _choose(self, observations: Any, starts: Array) -> Array:
        masks = None
        if self._masks:
            masks = self._masks(_raw_observations(self.stack))
        elif takes(self._model, "action_masks") and self.stack.has_masks:
            masks = np.stack(self.stack.top.env_method("action_masks"))
        return self._predict(observations, masks, starts)
