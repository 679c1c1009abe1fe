"""The oracles that solve whole episodes, against brute force, dynamic programming and SciPy's solvers."""

import itertools
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT, networks
from own_models import Erasures, mcs, profit
from scipy.optimize import linear_sum_assignment, minimize

from eeca_gym import AddOn, evaluate, make_scenario
from eeca_gym.oracles.choice import oracle_for, yardstick_of

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
exact = SimpleNamespace(**runpy.run_path(ROOT / "baselines/bounds.py"))

BATTERY = {"battery_j": 6e-5, "initial_charge": 0.5, "harvest_w": 0.012, "harvest_probability": 0.5}
PACKETS = {"traffic": "packets", "arrival_probability": 0.7, "deadline_slots": 2}
CHOSEN = {"power": "chosen", "target_rate": 4, "max_power_w": 0.02}
TINY = {"users": 2, "channels": 1, "slots": 4, "drift": True, "speed_kmh": 100, "max_distance_m": 300}
WELFARES = [{}, {"fairness_alpha": 2}, {"objective": "age", "user_weights": [1, 3], "fairness_alpha": 1}]
MODELS = [
    BATTERY,
    BATTERY | PACKETS,
    BATTERY | {"knowledge": "sampled", "leave_probability": 0.2},
    BATTERY | {"medium": "spatial", "target_rate": 2, "outside_start_probability": 0.05},
    BATTERY | CHOSEN,
    BATTERY | CHOSEN | {"rate_function": mcs, "user_weights": [2, 1]},
    BATTERY | CHOSEN | PACKETS,
    BATTERY | CHOSEN | {"objective": "gee"},
    BATTERY | {"objective": profit},
    CHOSEN | PACKETS,
    CHOSEN | PACKETS | {"medium": "spatial", "objective": "rate"},
    PACKETS | {"user_weights": [1, 5]},
]


@pytest.mark.parametrize("welfare", WELFARES, ids=["sum", "fair", "age"])
@pytest.mark.parametrize("model", range(len(MODELS)))
def test_brute_force_never_beats_the_oracle_and_comes_near_it(model, welfare):
    scenario = make_scenario(TINY | MODELS[model] | welfare)
    channels = [(-1, -1), (0, -1), (-1, 0)] + [(0, 0)] * scenario.spatial
    powers = [(watts, watts) for watts in (1e-3, 5e-3, 0.02)] if scenario.power == "chosen" else [None]
    choices = [(channels[0], powers[0]), *itertools.product(channels[1:], powers)]
    best, bound = np.transpose(
        [(exact.brute_force(scenario, i, choices), exact.oracle_value(scenario, i)) for i in range(3)]
    )
    assert yardstick_of(scenario).kind in ("exact", "bound")
    assert np.all(best <= bound * (1 + 1e-9)) and best.sum() > 0.55 * bound.sum()


@pytest.mark.parametrize(
    "settings",
    [
        {"slots": 48, "users": 8, "channels": 2},
        {"slots": 48, "users": 8, "channels": 2, "objective": "ee", "battery_j": 5e-5},
        pytest.param({}, marks=pytest.mark.lengthy),
    ],
)
def test_the_bound_for_batteries_is_within_one_percent_above_the_linear_relaxation(settings):
    scenario = make_scenario("harvest-16", **settings)
    for episode in range(3):
        relaxed = exact.battery_program(scenario, episode, whole=False)
        assert relaxed * (1 - 1e-7) <= exact.oracle_value(scenario, episode) <= 1.01 * relaxed


def test_the_integer_program_for_batteries_agrees_with_brute_force():
    scenario = make_scenario(TINY | BATTERY, slots=7)
    for episode in range(3):
        assert exact.battery_program(scenario, episode) == pytest.approx(exact.brute_force(scenario, episode))


@pytest.mark.parametrize("task", ["drift-16", "traffic-16", "spatial-12", "power-12"])
def test_a_battery_that_never_runs_low_leaves_the_oracle_as_it_was(task):
    plain, with_battery = (make_scenario(task, users=5, slots=8, battery_j=joules) for joules in (None, 1e3))
    assert exact.oracle_value(with_battery, 0) == pytest.approx(exact.oracle_value(plain, 0), rel=1e-9)


def test_one_link_with_a_queue_gets_the_value_of_dynamic_programming_and_can_earn_it():
    scenario = make_scenario("queues-12", users=1, channels=1, burst_slots=3)
    result = evaluate("optimum", scenario, episodes=5)
    expected = [exact.joint_queue_program(scenario, episode) for episode in range(5)]
    assert result.per_episode["yardstick_utility"] * scenario.slots == pytest.approx(expected, rel=1e-9)
    assert result.yardstick == "exact" and result.per_episode["score"] == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize(("medium", "least_share"), [("shared", 0.97), ("spatial", 0.85)])
def test_the_bound_for_several_queues_lies_a_little_above_dynamic_programming(medium, least_share):
    scenario = make_scenario("queues-12", users=3, channels=1, slots=24, medium=medium)
    for episode in range(3):
        bound = exact.oracle_value(scenario, episode)
        assert least_share * bound <= exact.joint_queue_program(scenario, episode) <= bound * (1 + 1e-9)


@pytest.mark.parametrize("alpha", [0.5, 1, 2, 8])
@pytest.mark.parametrize("weights", [None, [1, 2, 3, 4, 10]])
def test_the_fair_oracle_agrees_with_scipys_convex_program(alpha, weights):
    """The variables are the shares of the time in which each user has each channel."""
    utility, slots = np.random.default_rng(0).random((5, 3)), 40
    shares = np.ones(5) / 5 if weights is None else np.divide(weights, sum(weights))

    def fair_mean(time):
        totals = 1 + slots * (time.reshape(5, 3) * utility).sum(axis=1)
        return (
            np.prod(totals**shares) if alpha == 1 else (shares @ totals ** (1 - alpha)) ** (1 / (1 - alpha))
        ) - 1

    def spare_time(time):
        return 1 - np.append(time.reshape(5, 3).sum(axis=0), time.reshape(5, 3).sum(axis=1))

    limits = {"bounds": [(0, 1)] * 15, "constraints": {"type": "ineq", "fun": spare_time}, "tol": 1e-10}
    best = -minimize(lambda time: -fair_mean(time), np.full(15, 0.1), **limits).fun
    scenario = make_scenario(utility=utility, slots=slots, fairness_alpha=alpha, user_weights=weights)
    assert best * (1 - 1e-6) <= exact.oracle_value(scenario, 0) <= best * 1.0003


def test_weights_give_the_best_assignment_of_the_weighted_utilities():
    weights = np.array([1, 4, 2, 8, 1.0])
    weighted = networks(users=5, channels=3).world.links.utility[0] * weights[:, None] / 8
    result = evaluate("optimum", users=5, channels=3, user_weights=weights, episodes=1)
    assert result.yardstick_utility == pytest.approx(weighted[linear_sum_assignment(weighted, True)].sum())


@pytest.mark.parametrize(
    "settings",
    [
        {"medium": "spatial", "target_rate": 2},
        {"medium": "spatial", "target_rate": 2, "objective": "gee"},
        CHOSEN | {"objective": "gee"},
        CHOSEN | {"medium": "spatial"},
        CHOSEN | {"medium": "spatial", "objective": "gee"},
    ],
)
def test_each_slots_oracle_takes_the_weights_into_account(settings):
    scenario = make_scenario(TINY | settings, users=3, slots=1, area_m=150, user_weights=[1, 20, 5])
    levels = itertools.product(np.geomspace(2e-5, 0.02, 22), repeat=3) if "power" in settings else [None]
    choices = list(itertools.product(itertools.product((-1, 0), repeat=3), levels))
    for episode in range(4):
        best = exact.brute_force(scenario, episode, choices)
        assert best * (1 - 1e-6) <= exact.oracle_value(scenario, episode) <= best * 1.02


@pytest.mark.parametrize(("users", "channels", "slots"), [(4, 1, 9), (7, 3, 20), (3, 5, 6)])
def test_serving_the_oldest_first_reaches_the_bound_on_the_age(users, channels, slots):
    result = evaluate(
        "oldest-first", utility=np.ones((users, channels)), slots=slots, objective="age", episodes=1
    )
    assert result.score == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    "settings", [{"fairness_alpha": 3}, BATTERY | {"fairness_alpha": 1}, {"objective": "age"}]
)
def test_an_episodes_bound_does_not_depend_on_its_batch(settings):
    def values(first, count):
        batch = networks(5, task="realistic-16", users=5, channels=2, slots=12, **settings)
        world = batch.world.restarted(slice(first, first + count))
        return yardstick_of(batch.scenario).build(world).solve_episodes().value.tolist()

    assert values(0, 5) == values(0, 2) + values(2, 3)


class Bans(AddOn):
    """A user that collides is removed from the network."""

    def start(self, slot):
        self.banned = np.zeros(slot.shape, bool)

    def disturb(self, slot):
        slot.remove_users(self.banned)

    def update(self, slot):
        self.banned = self.banned | (slot.outcome == 3)


@pytest.mark.parametrize(
    ("settings", "oracle", "kind"),
    [
        (BATTERY, "BatteryBound", "bound"),
        (BATTERY | {"medium": "spatial", "users": 5}, "SpatialBatteryBound", "bound"),
        (BATTERY | {"medium": "spatial", "users": 15}, "SpatialBatteryBound", "estimate"),
        (BATTERY | CHOSEN | {"objective": "gee"}, "LoneLink", "bound"),
        (CHOSEN | PACKETS, "QueueBound", "bound"),
        (CHOSEN | PACKETS | {"users": 1}, "BestQueue", "exact"),
        (CHOSEN | PACKETS | {"users": 1, "addons": Erasures}, "BestQueue", "bound"),
        (CHOSEN | PACKETS | {"objective": "gee"}, "LoneLink", "bound"),
        (PACKETS | {"objective": "gee"}, "Hindsight", "exact"),
        ({"fairness_alpha": 1, "addons": Erasures}, "FairShares", "bound"),
        ({"fairness_alpha": 1, "addons": Bans}, "FairShares", "estimate"),
        (CHOSEN | {"fairness_alpha": 1, "medium": "spatial"}, "FairShares", "estimate"),
        (BATTERY | {"objective": "age", "medium": "spatial"}, "SpatialAgeBound", "bound"),
    ],
)
def test_each_new_model_gets_its_oracle(settings, oracle, kind):
    yardstick = yardstick_of(make_scenario(**settings))
    assert (yardstick.oracle.__name__, yardstick.kind) == (oracle, kind)
    assert isinstance(oracle_for(networks(**settings)), yardstick.oracle)
