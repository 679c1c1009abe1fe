"""A start from imitating a protocol, before any reinforcement learning."""

from functools import partial
from typing import Any

import numpy as np
import torch

from eeca_gym._internal.progress import progress_bar
from eeca_gym._internal.randomness import TRAINING_EPISODES
from eeca_gym.errors import InputError, warn
from eeca_gym.policies.population import Population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks

_RATE = 4e-3
_BATCH = 512
_STUDENT_SHARE = 0.2  # of actions, so that the teacher also shows how to recover from mistakes
_BACKOFF_NOISE = 0.035  # on the box scale; it leaves the student some spread to explore with
_FIRST_EPISODE = TRAINING_EPISODES + TRAINING_EPISODES // 2


def require_imitable(teacher: Population, scenario: Scenario) -> None:
    """Plays an episode, since a protocol may take up its timers late in it."""
    networks, trial = Networks(scenario, 0, np.array([_FIRST_EPISODE])), teacher.private_copy()
    while not networks.finished:
        networks.step(_taught(trial, networks))


def _taught(teacher: Population, networks: Networks) -> Decision:
    if (decision := teacher.act(networks)).has_timers:
        raise InputError(
            f"{teacher.label} runs a timer on each channel, which a network of one channel a slot cannot "
            "imitate. Name another policy, such as soft-auction."
        )
    return decision.each(np.ravel)


def imitate(model: Any, teacher: Population, scenario: Scenario, steps: int, seed: int, quiet: bool) -> None:
    policy, count = model.policy, model.n_envs // scenario.users
    round_steps = model.n_envs * scenario.slots
    rounds = max(steps // round_steps, 1)
    optimizer = torch.optim.Adam(policy.parameters())
    for index in progress_bar(
        f"imitating {teacher.label}", rounds, quiet, iterable=range(rounds), unit="round"
    ):
        networks = Networks(scenario, seed, _FIRST_EPISODE + index * count + np.arange(count))
        observations, targets = _demonstrate(policy, teacher, networks)
        optimizer.param_groups[0]["lr"] = _RATE * (1 - index / rounds)
        for batch in torch.randperm(round_steps).split(_BATCH):
            optimizer.zero_grad()
            (-policy.evaluate_actions(observations[batch], targets[batch])[1].mean()).backward()
            torch.nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
            optimizer.step()


@torch.no_grad()
def _demonstrate(student: Any, teacher: Population, networks: Networks) -> tuple[torch.Tensor, torch.Tensor]:
    channels = networks.scenario.channels
    observations, targets = [], []
    while not networks.finished:
        observation = torch.as_tensor(networks.observe()).flatten(0, 1)
        taught = _taught(teacher, networks)
        if taught.defer_any.any():
            warn(f"{teacher.label} defers to tones on any channel, which the network cannot imitate.")
        target = torch.zeros(len(observation), channels + 3)
        target[np.arange(len(target)), taught.channel % (channels + 1)] = 1
        target[:, -2] = torch.as_tensor(2 * taught.backoff - 1) + _BACKOFF_NOISE * torch.randn(len(target))
        observations.append(observation)
        targets.append(target)

        tried = networks.decode(student(observation)[0].clamp(-1, 1).numpy())
        by_student = torch.rand(len(target)).numpy() < _STUDENT_SHARE
        networks.step(tried.each(np.ravel).each(partial(np.where, by_student), taught))
    return torch.cat(observations), torch.cat(targets)
