"""Training a Stable-Baselines3 policy to imitate a protocol, before any reinforcement learning.

The protocol is called the teacher, and the neural network is called the student. Training runs in rounds. In
each round a batch of episodes is played, and every observation is labelled with the teacher's action. The
student then takes one pass of gradient steps that make those actions more likely.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from eeca_gym._internal.progress import progress_bar
from eeca_gym.learning.teacher import IMITATION_EPISODES, teachers_decision
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import legacy_population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import action_kind
from eeca_gym.simulation.network import Networks

_INITIAL_LEARNING_RATE = 4e-3  # The rate falls linearly towards 0 over the rounds.
_MINIBATCH_SIZE = 512
# The student chooses this share of the actions that are played, so that the teacher also gets to show how to
# recover from the student's mistakes.
_STUDENT_SHARE = 0.2
# Noise with this standard deviation is added to the teacher's backoffs, on the action's scale of -1 to 1.
# It leaves the student with some spread, which it needs for exploring later.
_BACKOFF_NOISE = 0.035


def imitate(model: Any, teacher: Population, scenario: Scenario, steps: int, seed: int, quiet: bool) -> None:
    """Train the model's policy to act as the teacher does.

    Args:
        model: An SB3 PPO or A2C model with a `ChannelPolicy`. Its weights are changed in place.
        teacher: The protocol to imitate.
        scenario: The scenario to play, which must have `box` actions.
        steps: The number of agent-steps to train for. It is rounded down to whole rounds, and at least
            one round is played.
        seed: The seed of the episodes.
        quiet: Whether to hide the progress bar.
    """
    student = model.policy
    network_count = model.n_envs // scenario.newcomers
    steps_per_round = model.n_envs * scenario.slots
    rounds = max(steps // steps_per_round, 1)
    optimizer = torch.optim.Adam(student.parameters())
    for round_number in progress_bar(
        f"imitating {teacher.label}", rounds, quiet, iterable=range(rounds), unit="round"
    ):
        episodes = IMITATION_EPISODES + round_number * network_count + np.arange(network_count)
        observations, targets = _demonstrate(student, teacher, Networks(scenario, seed, episodes))
        optimizer.param_groups[0]["lr"] = _INITIAL_LEARNING_RATE * (1 - round_number / rounds)
        for minibatch in torch.randperm(steps_per_round).split(_MINIBATCH_SIZE):
            optimizer.zero_grad()
            _, log_probabilities, _ = student.evaluate_actions(observations[minibatch], targets[minibatch])
            loss = -log_probabilities.mean()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(student.parameters(), 1.0)
            optimizer.step()


@torch.no_grad()
def _demonstrate(student: Any, teacher: Population, networks: Networks) -> tuple[torch.Tensor, torch.Tensor]:
    """Play the networks' episodes, and label every observation with the teacher's action.

    Returns:
        The observations, of shape (agent-steps, features), and the teacher's `box` actions, of shape
        (agent-steps, channels + 3).
    """
    scenario = networks.scenario
    channels, agents = scenario.channels, scenario.newcomers
    legacy = legacy_population(scenario)
    kind = action_kind(replace(scenario, carrier_sense=True))  # The student always puts out a backoff.
    observations, targets = [], []
    while not networks.finished:
        observation = torch.as_tensor(networks.observe()[:, :agents]).flatten(0, 1)
        taught = teachers_decision(teacher, networks).map_parts(np.ravel)
        # A box action has a score for each channel and for silence, then the backoff, and then defer_any.
        # The remainder turns the channel -1, which is silence, into the index of the last score.
        target = torch.zeros(len(observation), channels + 3)
        target[np.arange(len(target)), taught.channel % (channels + 1)] = 1
        target[:, -2] = torch.as_tensor(2 * taught.backoff - 1) + _BACKOFF_NOISE * torch.randn(len(target))
        observations.append(observation)
        targets.append(target)

        student_actions = student(observation)[0].clamp(-1, 1).numpy()
        student_decision = networks.decode(student_actions, kind=kind).map_parts(np.ravel)
        student_acts = torch.rand(len(target)).numpy() < _STUDENT_SHARE
        # Each user plays the student's action where `student_acts` is true, and otherwise the teacher's.
        played = student_decision.map_parts(partial(np.where, student_acts), taught)
        networks.step(legacy.beside(played.by_network(agents), networks))
    return torch.cat(observations), torch.cat(targets)
