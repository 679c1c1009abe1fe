"""Playing episodes inside a model's own wrappers, whatever they do, and keeping the actions that come out."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TRAINING_EPISODES
from eeca_gym.errors import InputError
from eeca_gym.integrations.sb3.predictor import Masks, Predictor, takes
from eeca_gym.integrations.sb3.stack import Stack
from eeca_gym.policies.population import ObservationPolicy, Population, decode_rows
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction, Timers, as_timers, by_network, of_users, with_users
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.slot import Slot

_TRIAL_ACTIONS = 4000


def _as_table(action: AnyAction, scenario: Scenario) -> Array:
    """An action that is by network, in the scenario's own kind, as (numbers, networks, users)."""
    if scenario.actions == "timers":
        backoff, defer_any = as_timers(action, scenario.channels)
        return np.concatenate([backoff.transpose(2, 0, 1), defer_any[None]])
    if isinstance(action, Timers):  # for the sake of other users; the model's have one timer at most
        first = action.backoff.min(axis=2)
        channel = np.where(first <= 1, action.backoff.argmin(axis=2), -1)
        action = Action(channel, np.minimum(first, 1), action.defer_any)
    return np.array(action, float)


def _from_table(table: Array, scenario: Scenario) -> AnyAction:
    if scenario.actions == "timers":
        return Timers(table[:-1].transpose(1, 2, 0), table[-1].astype(bool))
    return Action(table[0].astype(int), table[1], table[2].astype(bool))


class _Recorded(Networks):
    """Keeps each slot's actions. With `others`, they act for all users but user 0."""

    def __init__(self, scenario: Scenario, seed: Any, episodes: Array, others: Population | None) -> None:
        super().__init__(scenario, seed, episodes)
        self._others = others and others.private_copy()
        self.actions: list[Array] = []  # each as a table
        self.played: list[Array] = []  # the channels and backoffs that came of them

    def step(self, action: AnyAction) -> Slot:
        scenario, learner = self.scenario, slice(1)
        action = by_network(action, scenario.users)
        self.actions.append(_as_table(action, scenario))
        if self._others:
            own = of_users(_from_table(self.actions[-1], scenario), learner)
            action = with_users(self._others.act(self), learner, own, scenario.channels)
        slot = super().step(action)
        self.played.append(_played(slot))
        return slot


def _played(slot: Slot) -> Array:
    return np.array([slot.channel, slot.backoff * (slot.channel >= 0)])


def _pin(
    stack: Stack, scenario: Scenario, seed: Any, episodes: Array, others: Population | None
) -> list[Any]:
    """Hands the envs the first episodes, repeating them if there are too few."""
    sizes = [env._batch.size for env in stack.envs]
    shares = np.split(np.resize(episodes, sum(sizes)), np.cumsum(sizes)[:-1])
    for env, share in zip(stack.envs, shares, strict=True):
        env._batch.pinned = _Recorded(scenario, seed, share, others)
        env.np_random = np.random.default_rng([seed, share[0]])  # for wrappers that draw from it
    return [env._batch.pinned for env in stack.envs]


def _play(stack: Stack, choose: Callable[[Any, Array], Any]) -> None:
    observations, starts = stack.top.reset(), np.ones(stack.top.num_envs, bool)
    while running := [env._batch for env in stack.envs if not env._batch.pinned.finished]:
        for batch in running:
            if batch.networks is not batch.pinned:
                played, slots = batch.pinned.world.slot, batch.pinned.scenario.slots
                raise InputError(
                    f"The model's wrappers end an episode after {played} of its {slots} slots. "
                    f"Take that limit off, or pass slots={played}."
                )
        observations, _, starts, _ = stack.top.step(choose(observations, starts))


def _raw_observations(stack: Stack) -> Array:
    rows = np.concatenate([env._batch.networks.observe()[:, stack.users].ravel() for env in stack.envs])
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
        action = decode_rows(actions.reshape(len(jitter), -1), scenario, jitter)
        sent.append(_meaning(by_network(action, 1), scenario))
        return actions

    try:
        _play(stack, choose)
    except ValueError:  # the wrappers' actions or episodes are not even of our shape
        return False
    arrived = np.concatenate([networks.actions for networks in pinned], axis=2)[..., users]
    meanings = [_meaning(_from_table(table, scenario), scenario) for table in arrived]
    return all(same) and np.array_equal(sent, meanings)


def _meaning(action: AnyAction, scenario: Scenario) -> Array:
    """Equal for two actions that have the same effect."""
    return np.concatenate([part.ravel() for part in as_timers(action, scenario.channels)])


class WrappedModel(ObservationPolicy):
    """Plays each batch of episodes in the model's environment first, and then repeats its actions."""

    def __init__(self, model: Any, stack: Stack, masks: Masks | None) -> None:
        self._model, self.stack, self._masks = model, stack, masks
        self._own_masks = takes(model, "action_masks") and stack.has_masks
        self.others: Population | None = None

    def act_for(self, networks: Networks, users: slice | Array) -> AnyAction:
        if (slot := networks.world.slot) == 0:
            self._actions, self._played = self._roll_out(networks)
        elif networks.last and not np.array_equal(_played(networks.last), self._played[slot - 1]):
            raise InputError(
                "The other users acted differently when an episode was played again. "
                "Let their policy draw from view.random(), and clear its state in reset()."
            )
        assert self.stack.scenario is not None
        return of_users(_from_table(self._actions[slot], self.stack.scenario), users)

    def _roll_out(self, networks: Networks) -> Iterator[Array]:
        """The actions and what came of them, each as (slots, numbers, networks, users)."""
        stack, episodes, recorded = self.stack, networks.world.episodes, []
        # A wrapper may pass the reward on to the model, so that too is as in training.
        as_trained = {name: getattr(stack.scenario, name) for name in ("actions", "backoff_levels", "reward")}
        scenario = replace(networks.scenario, **as_trained)
        with stack.borrowed():
            for env in stack.envs:
                env.scenario = scenario
            for first in range(0, len(episodes), sum(env._batch.size for env in stack.envs)):
                pinned = _pin(stack, scenario, networks.seed, episodes[first:], self.others)
                self._predict = Predictor(self._model)
                _play(stack, self._choose)
                recorded += [(each.actions, each.played) for each in pinned]
        return (np.concatenate(parts, axis=2)[:, :, : len(episodes)] for parts in zip(*recorded, strict=True))

    def _choose(self, observations: Any, starts: Array) -> Array:
        masks = None
        if self._masks:
            masks = self._masks(_raw_observations(self.stack))
        elif self._own_masks:
            masks = np.stack(self.stack.top.env_method("action_masks"))
        return self._predict(observations, masks, starts)
