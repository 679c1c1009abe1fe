"""Measure how loose the bounds for batteries, queues, fairness and age are, on small cases.

    python baselines/bounds.py

Each row of the table gives the true optimum in hindsight, divided by the oracle's bound. That ratio is the
highest score that any policy could reach. The tests use the same exact methods on still smaller cases.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from eeca_gym import Scenario, make_scenario
from eeca_gym._internal.arrays import largest
from eeca_gym._internal.compiled import Array
from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.errors import scenario_warnings_hidden
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.oracles.foresight import foreseen_episodes
from eeca_gym.radio.power import energy_j, noise_power_w
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks

EPISODES = 20


def _networks(scenario: Scenario, episode: int, copies: int = 1) -> Networks:
    return Networks(scenario, 0, np.full(copies, episode))


def oracle_value(scenario: Scenario, episode: int) -> float:
    """Return what the scenario's oracle makes of one episode."""
    return float(oracle_for(_networks(scenario, episode)).solve_episodes().value[0])


def battery_program(scenario: Scenario, episode: int, whole: bool = True) -> float:
    """Return the most that saturated radios with batteries can earn at a target rate, by SciPy's solver.

    With `whole`, each transmission is made or not. Otherwise it may be made in part, which gives the linear
    relaxation.
    """
    (future,) = foreseen_episodes(_networks(scenario, episode).world)
    slots, users, channels = future.links.power.shape
    cost = energy_j(scenario, future.links.power) / scenario.battery_j  # Energies are shares of the capacity.
    is_possible = (future.links.utility > 0) & (cost <= 1)
    slot, user, channel = np.nonzero(is_possible)

    def sums(row: Array, rows: int, values: Any = 1.0) -> Any:
        entries = np.broadcast_to(values, row.shape), (row, np.arange(len(row)))
        return sparse.csr_array(entries, shape=(rows, len(row)))

    # The variables are the transmissions, and then each user's charge in each slot, after the harvest.
    turn, turns = slot * users + user, slots * users
    spent = sums(turn, turns, cost[is_possible])
    charge, slot_before = sparse.eye_array(turns), sparse.eye_array(turns, k=-users)
    harvest = future.harvest_j / scenario.battery_j
    harvest[0] += scenario.initial_charge
    constraints = [
        ([sums(turn, turns), None], np.ones(turns)),
        ([sums(slot * channels + channel, slots * channels), None], np.ones(slots * channels)),
        ([spent, -charge], np.zeros(turns)),
        ([slot_before @ spent, charge - slot_before], harvest.ravel()),
    ]
    blocks, limits = zip(*constraints, strict=True)
    is_transmission = np.arange(len(turn) + turns) < len(turn)
    solution = milp(
        np.append(-future.links.utility[is_possible], np.zeros(turns)),
        constraints=LinearConstraint(sparse.block_array(blocks), ub=np.concatenate(limits)),
        integrality=is_transmission * whole,
        bounds=Bounds(0, 1),
    )
    return float(-solution.fun)


def joint_queue_program(scenario: Scenario, episode: int) -> float:
    """Return the most that links with queues can earn on one channel, by dynamic programming over all queues.

    A state is the length of every queue. An action is every user's number of packets, and the powers that it
    needs solve a linear system. In one collision domain, only one user may send.
    """
    world, users = _networks(scenario, episode).world, scenario.users
    deadline = largest(scenario.deadline_slots)
    vectors = np.array(
        list(itertools.product(range(deadline + 1), repeat=users))
    )  # These are states and actions.
    sinr = 2.0 ** (vectors * scenario.target_rate) - 1
    arrivals, utilities = [], []
    for _ in range(scenario.slots):
        own_gain, cross_gain = world.links.gain[0, :, 0], world.links.cross_gain
        leak = (
            np.zeros((users, users)) if cross_gain is None else cross_gain[0, :, :, 0].T * (1 - np.eye(users))
        )
        scale = (sinr / own_gain)[..., None]
        power_w = np.linalg.solve(np.eye(users) - scale * leak, scale * noise_power_w(scenario))[..., 0]
        is_allowed = (power_w > -1e-15) & (power_w <= scenario.max_power_w)
        is_allowed &= sinr <= 10 ** (scenario.max_sinr_db / 10)
        can_share = (cross_gain is not None) | ((vectors > 0).sum(axis=1) <= 1)
        utility = vectors - (vectors > 0) * energy_j(scenario, power_w) / scenario.packet_price_j
        utilities.append(np.where(is_allowed.all(axis=1) & can_share, utility.sum(axis=1), -np.inf))
        arrivals.append(world.arrived[0].astype(int))
        world.advance()

    digits = (deadline + 1) ** np.arange(users)[::-1]
    to_come = np.zeros(
        len(vectors)
    )  # This is the best utility from the next slot on, by the packets left over.
    for slot in reversed(range(scenario.slots)):
        unexpired = np.sum(arrivals[max(slot - deadline + 1, 0) : slot], axis=0, dtype=np.int64)
        left_over = (np.minimum(vectors, unexpired) + arrivals[slot])[:, None] - vectors
        totals = utilities[slot] + to_come[np.maximum(left_over, 0) @ digits]
        to_come = np.where((left_over >= 0).all(axis=2), totals, -np.inf).max(axis=1)
    return float(to_come[0])


def brute_force(scenario: Scenario, episode: int, choices: list[Any] | None = None) -> float:
    """Play every sequence of joint choices in the simulation, and return the value of the best episode.

    A choice is each user's channel, or a pair of those and the users' powers in watts. By default there is
    one choice for each way to give the channels to different users.
    """
    if choices is None:
        options = itertools.product(range(-1, scenario.channels), repeat=scenario.users)
        choices = [(option, None) for option in options if _is_collision_free(option)]
    channels = np.array([channel for channel, _ in choices])
    sequences = np.indices([len(choices)] * scenario.slots).reshape(scenario.slots, -1)
    networks = _networks(scenario, episode, sequences.shape[1])
    total_utility = np.zeros(networks.world.absent.shape)
    for choice in sequences:
        powers = (
            {} if choices[0][1] is None else {"power_w": np.array([watts for _, watts in choices])[choice]}
        )
        backoff = np.zeros(total_utility.shape)
        slot = networks.step(Decision(channels[choice], backoff, backoff > 0, powers))
        total_utility += oracle_for(networks).credited_utility(slot)
    return float(networks.welfare.episode_value(total_utility).max())


def _is_collision_free(channels: tuple[int, ...]) -> bool:
    used = [channel for channel in channels if channel >= 0]
    return len(used) == len(set(used))


def _linear_relaxation(scenario: Scenario, episode: int) -> float:
    return battery_program(scenario, episode, whole=False)


ONE_CHANNEL = {"users": 3, "channels": 1, "slots": 8}
CASES: list[tuple[str, dict[str, Any], str, Callable[[Scenario, int], float]]] = [
    ("harvest-16", {}, "the linear relaxation", _linear_relaxation),
    ("harvest-16", {"users": 4, "channels": 1, "slots": 32}, "an integer program", battery_program),
    ("harvest-16", {"users": 4, "channels": 1}, "an integer program", battery_program),
    ("queues-12", {"users": 2, "channels": 1}, "dynamic programming", joint_queue_program),
    ("queues-12", {"users": 4, "channels": 1}, "dynamic programming", joint_queue_program),
    (
        "queues-12",
        {"users": 4, "channels": 1, "medium": "shared"},
        "dynamic programming",
        joint_queue_program,
    ),
    ("ee-16", ONE_CHANNEL | {"fairness_alpha": 1}, "brute force", brute_force),
    ("ee-16", ONE_CHANNEL | {"fairness_alpha": 5}, "brute force", brute_force),
    ("ee-16", ONE_CHANNEL | {"objective": "age", "user_weights": [4, 2, 1]}, "brute force", brute_force),
    ("traffic-16", ONE_CHANNEL | {"objective": "age"}, "brute force", brute_force),
    ("harvest-16", ONE_CHANNEL | {"objective": "age"}, "brute force", brute_force),
]


def main() -> None:
    rows = []
    for task, settings, method, solve in CASES:
        with scenario_warnings_hidden():
            scenario = make_scenario(task, **settings)
        values = np.array([(solve(scenario, i), oracle_value(scenario, i)) for i in range(EPISODES)])
        ratios = np.divide(*values[values[:, 1] > 0].T)
        changes = ", ".join(f"{name}={value}" for name, value in settings.items())
        row = {"task": task, "changed settings": changes or "none", "solved by": method}
        rows.append(row | {"mean ratio": f"{ratios.mean():.3f}", "lowest ratio": f"{ratios.min():.3f}"})
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
