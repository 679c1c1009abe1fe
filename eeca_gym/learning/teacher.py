"""The *teacher* of a training run, which is the policy that a learner imitates before it learns by itself."""

import numpy as np

from eeca_gym._internal.randomness import TRAINING_EPISODES
from eeca_gym.errors import InputError, warn
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import legacy_population, population
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks

# Imitation plays the second half of the training episodes, which reinforcement learning does not reach.
IMITATION_EPISODES = TRAINING_EPISODES + TRAINING_EPISODES // 2


def checked_teacher(name: str, scenario: Scenario) -> Population:
    """Build the named teacher, and refuse it if it runs a timer on each channel.

    This plays a whole episode, because a protocol may begin to use its timers only late in an episode.
    """
    teacher = population(name, scenario)
    networks = Networks(scenario, 0, np.array([IMITATION_EPISODES]))
    trial_teacher, legacy = teacher.private_copy(), legacy_population(scenario)
    while not networks.finished:
        networks.step(legacy.beside(teachers_decision(trial_teacher, networks), networks))
    return teacher


def teachers_decision(teacher: Population, networks: Networks) -> Decision:
    """Return the teacher's decision for the coming slot, with arrays of shape (networks, agents)."""
    decision = Population(teacher.label, teacher.groups).act(networks)
    if decision.has_timers:
        raise InputError(
            f"{teacher.label} runs a timer on each channel. The neural network picks one channel in each "
            "slot, so it cannot imitate that. Name another policy, such as soft-auction."
        )
    decision = decision.of_users(slice(networks.scenario.newcomers))
    if decision.defer_any.any():
        warn(f"{teacher.label} defers to tones on any channel, which the neural network cannot imitate.")
    return decision
