import numpy as np
import pytest
from helpers import ROOT, csv_rows, networks, play, settings_needed_by

from eeca_gym import TASKS, InputError, make_scenario
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.policies.catalogue import DECLARATIONS, baselines_for, best_rule, reference_protocols
from eeca_gym.policies.declaration import Role
from eeca_gym.policies.population import Group, Population

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
NOT_LEARNED = [name for name, each in DECLARATIONS.items() if each.role != Role.LEARNED]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"utility": np.eye(3)},
        {"task": "power-12"},
        {"task": "traffic-16", "user_ids": True},
        {"task": "queues-12", "battery_j": 1e-5, "fairness_alpha": 1},
        {"task": "harvest-16", "objective": "age"},
        {"utility": np.eye(3), "objective": "age"},
        {"task": "queues-12", "carrier_sense": False, "feedback": "channel"},
        {"task": "harvest-16", "feedback": "ack", "hears": "none"},
    ],
    ids=["plain", "utility", "power", "ids", "queues", "battery", "age", "blind", "hidden"],
)
def test_a_policy_runs_wherever_its_declaration_says_that_it_can(settings):
    scenario = make_scenario(**{"users": 3, "channels": 3} | settings)
    for name in (name for name in NOT_LEARNED if not DECLARATIONS[name].why_it_cannot_run(scenario)):
        try:
            Population(name, [Group(name, DECLARATIONS[name].policy(), np.arange(3))]).dry_run(scenario, 18)
        except InputError as error:
            pytest.fail(f"{name}: {error}")


def test_the_declared_role_and_kind_of_radio_are_true():
    for name in NOT_LEARNED:
        declared = DECLARATIONS[name]
        net = networks(
            task="power-12", users=3, slots=18, **settings_needed_by(name)
        )  # some explore for 16 slots
        slots = play(net, declared.policy())
        assert declared.runs_timers == slots[-1].offer.decision.has_timers, name
        assert (declared.role == Role.CENTRAL) == issubclass(declared.policy, CentralPolicy), name


def test_a_learner_is_set_beside_the_best_rule_of_the_measured_leaderboard():
    rows = [row for file in ROOT.glob("baselines/results/*-scores.csv") for row in csv_rows(file)]
    for task, scenario in TASKS.items():
        rules = (
            r for r in rows if (r["task"], r["radio"]) == (task, "one-channel") and r["policy"] in NOT_LEARNED
        )
        best = max(rules, key=lambda row: float(row["score"]))["policy"]
        assert best == best_rule(task) and best in reference_protocols(scenario)
        assert set(reference_protocols(scenario)) <= set(baselines_for(scenario))
    assert best_rule("traffic-16", timers=True) == "deadline-timers" and best_rule("mine") == ""
