"""The check that a policy is distributed."""

import json

import numpy as np
import pytest
from helpers import WITH_IDS
from scipy.optimize import linear_sum_assignment

from eeca_gym import Action, Policy, ScenarioWarning, Timers, WithPower, evaluate, load_policy, make_scenario
from eeca_gym.cli import main
from eeca_gym.evaluation.locality import replay
from eeca_gym.policies.base import CentralPolicy
from eeca_gym.policies.catalogue import POLICIES, baselines_for
from eeca_gym.policies.specs import population
from eeca_gym.tasks import TASKS

SMALL = {"episodes": 3, "users": 4, "channels": 4}


class Rule(Policy):
    def __init__(self, choose):
        self.choose = choose

    def act(self, view):
        return self.choose(view)


def best(view):
    return Action(view.utility.argmax(axis=1), view.random())


def hungarian(view):
    networks = view.utility.reshape(-1, view.users, view.channels)
    return Action(np.concatenate([linear_sum_assignment(-each)[1] for each in networks]), 0)


def by_row(view):
    return Action(np.arange(view.rows) % view.channels, 0)


def by_row_of_observations(observations):
    return np.column_stack([np.arange(len(observations)) % 4, np.zeros((len(observations), 2))])


class Model:
    def predict(self, observations, deterministic):
        return by_row_of_observations(observations), None


class NeighboursLast(Policy):
    def act(self, view):
        self.seen = np.roll(view.utility, 1, axis=0) if view.slot == 0 else self.seen
        return Action(self.seen.argmin(axis=1), 0) if view.slot > 17 else best(view)


class FixedLots(Policy):
    def reset(self, view):
        self.rng = np.random.default_rng(0)
        self.lots = self.rng.random(view.rows)

    def act(self, view):
        return Action(0, self.lots)


class Seeded(Policy):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def act(self, view):
        return Action(0, self.rng.random(view.rows))


@pytest.mark.parametrize(
    "policy",
    [
        Rule(hungarian),
        Rule(by_row),
        Rule(lambda view: Action((view.utility - view.utility.mean(axis=0)).argmax(axis=1), 0.5)),
        Rule(lambda view: Action(0, 1 - view.utility[:, 0] / view.utility.max())),
        Rule(lambda view: Action(0, 0.5, np.arange(view.rows) == 3)),
        Rule(lambda view: Timers(np.roll(1 - view.utility, 1, axis=0))),
        Rule(lambda view: by_row(view) if view.slot == 0 else best(view)),
        by_row_of_observations,
        Model(),
        NeighboursLast,
        FixedLots,
        ["greedy", "greedy", *[Rule(by_row)] * 2],
    ],
)
def test_mixing_rows_or_reading_their_number_is_caught(policy):
    with pytest.warns(ScenarioWarning, match="is not distributed, and is ranked apart"):
        result = evaluate(policy, **SMALL)
    assert result.local is False and result["local"] is False and result.category.endswith("not local")


def test_so_is_a_power_that_depends_on_the_others():
    policy = Rule(lambda view: WithPower(best(view), 1e-4 * view.gain[:, 0] / view.gain.max()))
    with pytest.warns(ScenarioWarning, match="is not distributed"):
        assert evaluate(policy, "power-12", **SMALL).local is False


def reshaping(view):
    return Action(view.utility.reshape(-1, view.users, view.channels).argmax(axis=2).ravel(), view.random())


def first_channel(observations):
    return np.column_stack([observations[:, :4].argmax(axis=1), np.zeros((len(observations), 2))])


@pytest.mark.parametrize(
    ("policy", "others"),
    [(Rule(best), None), (Rule(best), "greedy"), (Rule(reshaping), None), (first_channel, None)],
)
def test_a_policy_that_keeps_to_its_own_row_passes(policy, others):
    assert evaluate(policy, others=others, **SMALL).local is True


def test_a_loaded_policy_passes_where_users_differ():
    settings = {"users": 3, "max_power_w": (0.1, 0.01, 0.001)}
    loaded = load_policy("random", "power-12", actions="box", **settings)
    assert evaluate(loaded, "power-12", 2, actions="box", **settings).local is True


def test_a_central_reference_is_not_local_and_needs_no_warning():
    result = evaluate("hungarian", **SMALL)
    assert result.local is False and result.category == "central"


def remembering_outside():
    memory = {}

    def choose(view):
        before, memory["won"] = memory.get("won") if view.slot else view.won, view.won
        return Action(view.utility.argmax(axis=1), np.where(before, 0.1, view.random()))

    return Rule(choose)


class Uncopyable(Policy):
    act = staticmethod(best)

    def __deepcopy__(self, memo):
        raise TypeError


@pytest.mark.parametrize(
    "policy",
    [
        Rule(lambda view: Action(0, np.random.default_rng().random(view.rows))),
        Seeded,
        remembering_outside(),
        Uncopyable,
    ],
)
def test_what_cannot_be_told_is_null(policy):
    result = evaluate(policy, **SMALL)
    assert result.local is None and json.loads(json.dumps(result.as_dict()))["local"] is None


def test_the_check_takes_no_draws_before_the_score():
    shared = np.random.default_rng(0)
    outside = evaluate(Rule(lambda view: Action(0, shared.random(view.rows))), **SMALL)
    assert outside.score == evaluate(Seeded, **SMALL).score


def test_with_ids_a_row_may_tell_its_number_but_not_the_others_gains():
    for choose in by_row, lambda view: Action(view.user_id, 0):
        assert evaluate(Rule(choose), user_ids=True, **SMALL).local is True
    with pytest.warns(ScenarioWarning, match="is not distributed"):
        assert evaluate(Rule(hungarian), user_ids=True, **SMALL).local is False


@pytest.mark.parametrize("name", [name for name in POLICIES if not issubclass(POLICIES[name], CentralPolicy)])
@pytest.mark.lengthy
def test_every_shipped_distributed_policy_passes(name):
    """On each task that it has weights for, or else on the last that it is tuned for."""
    scenarios = [make_scenario(task, users=3, user_ids=name in WITH_IDS) for task in TASKS]
    scenarios.insert(0, make_scenario(users=3, channels=1, objective="age"))  # No task has this objective.
    suited = [scenario for scenario in scenarios if name in baselines_for(scenario)]
    assert {replay(population(name, each), each) for each in (suited if "ppo" in name else suited[-1:])} == {
        True
    }


CHEAT, FAIR, UNKNOWN = Rule(hungarian), Rule(best), Seeded()


def test_a_benchmark_ranks_it_apart(tmp_path, capsys):
    cheat, fair, unknown = (f"{__name__}:{name}" for name in ("CHEAT", "FAIR", "UNKNOWN"))
    small = ["--task", "ee-16", "--users", "4", "--channels", "4", "--episodes", "5", "--workers", "1"]
    main(["benchmark", cheat, fair, unknown, "greedy", *small, "--out", str(tmp_path)])
    assert "CHEAT is not distributed" in capsys.readouterr().err
    results = json.loads((tmp_path / "results.json").read_text())["tasks"][0]["results"]
    assert [each["local"] for each in results] == [False, True, None, True] and results[0]["score"] == 1
    note, *lines = (tmp_path / "table.md").read_text().splitlines()
    assert "ranked apart: " in note and "policies could not be checked" in note
    (row, difference), (bold,) = ([line for line in lines if mark in line] for mark in ("CHEAT", "**"))
    assert row.endswith("| no |") and difference.endswith("| no |")
    assert "one-channel, not local" in row and "greedy" in bold


def from_slot(first, cheat):
    return Rule(lambda view: cheat(view) if view.slot >= first else best(view))


def tie_breaking_by_row(view):
    return Action(0, 0.5 + 1e-9 * (np.arange(view.rows) % view.users))


def one_radio_peeks(view):
    """User 67 takes the channel that user 5 likes least. Neither gets a copy to itself here."""
    utility = view.utility.reshape(-1, view.users, view.channels)
    channel = utility.argmax(axis=2)
    channel[:, 67] = np.where(
        (utility[:, 67] == utility[:, 5]).all(axis=1), channel[:, 67], utility[:, 5].argmin(axis=1)
    )
    return Action(channel.ravel(), 0.5)


@pytest.mark.parametrize(
    ("policy", "settings"),
    [
        (from_slot(24, hungarian), {}),
        (from_slot(199, hungarian), {"slots": 200}),
        (Rule(tie_breaking_by_row), {}),
        (Rule(one_radio_peeks), {"users": 70, "slots": 2}),
        (
            Rule(lambda view: WithPower(best(view), 1e-8 * (1 + np.arange(view.rows) % 4))),
            {"task": "power-12"},
        ),
    ],
    ids=["late", "in the last slot", "a tiny backoff", "one radio of many", "a tiny power"],
)
def test_a_late_or_tiny_or_rare_dependence_is_caught(policy, settings):
    with pytest.warns(ScenarioWarning, match="is not distributed"):
        assert evaluate(policy, **SMALL | settings).local is False


@pytest.mark.parametrize("user_ids", [False, True])
def test_a_network_in_float32_passes_among_many_radios(user_ids):
    weights = np.random.default_rng(0).normal(size=(4, 64)).astype(np.float32)

    def network(view):
        hidden = np.tanh(view.utility.astype(np.float32) @ weights) @ weights.T / 64
        return WithPower(
            Action(hidden.argmax(axis=1), np.abs(np.sin(hidden[:, 0]))), 1e-8 * np.exp(hidden[:, 1])
        )

    settings = {"users": 67, "slots": 3, "power": "chosen", "user_ids": user_ids}
    assert evaluate(Rule(network), **SMALL | settings).local is True
