"""The oracles, and every combination of the open models."""

import numpy as np
import pandas
import pytest
from helpers import OPEN_MODELS, open_settings

from eeca_gym import TASKS, Action, Policy, ScenarioWarning, evaluate, trace
from eeca_gym.oracles import spatial
from eeca_gym.oracles.cache import Memoised

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")


@pytest.mark.parametrize("task", [task for task in TASKS if task not in ("harvest-16", "queues-12", "ack-8")])
def test_the_optimum_scores_exactly_one(task):
    result = evaluate("optimum", task, episodes=3)
    assert (result.score, result.score_ci, result.radio) == (1, [1, 1], "central")
    assert result.yardstick == ("search" if task in ("spatial-48", "power-12", "cells-20") else "exact")
    assert result.yardstick_utility == pytest.approx(sum(result.user_utility))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("models", OPEN_MODELS, ids=str)
def test_the_optimum_reaches_every_exact_oracle_through_any_impairments(models, seed):
    settings = open_settings(seed, models) | {"episodes": 6}
    best, chance = (evaluate(policy, **settings) for policy in ("optimum", "random"))
    assert best.yardstick == ("bound" if {"medium", "traffic"} <= models.keys() else "exact")
    assert best.score == 1 or (best.yardstick == "bound" and not best.is_optimum)
    assert chance.yardstick_utility == best.yardstick_utility
    np.testing.assert_equal(evaluate("random", batch_size=1, **settings).per_episode, chance.per_episode)


def test_the_bound_is_reached_where_links_are_too_far_apart_to_interfere():
    settings = {"task": "spatial-12", "traffic": "packets", "episodes": 5}
    assert evaluate("optimum", area_m=1e7, **settings).score == pytest.approx(1)
    assert evaluate("optimum", **settings).score < 0.9


def test_a_score_above_a_search_is_shown_as_it_is(monkeypatch):
    def one_sender(alone_w, *rest):
        return np.where(np.arange(alone_w.shape[1]) == 0, 0, -1)

    monkeypatch.setattr(spatial.SearchedSenders, "_channels", Memoised(one_sender))
    monkeypatch.setenv("EECA_GYM_CACHE", "")
    result = evaluate("random", "spatial-48", 20, slots=2)
    assert 1 < result.score_ci[0] < result.score < result.score_ci[1]


def test_a_negative_score_keeps_its_interval():
    class AllAtOnce(Policy):
        def act(self, view):
            return Action(0, 0)

    result = evaluate(AllAtOnce(), "traffic-16", 20)
    assert result.score_ci[0] < result.score < result.score_ci[1] < 0 and result.fairness is None


def test_hungarian_is_no_optimum_where_channels_are_reused_or_packets_can_wait():
    for task, most in (("spatial-12", 3 / 8), ("traffic-16", 0.97)):
        result = evaluate("hungarian", task, 20)
        assert 0.3 < result.score < most and not result.is_optimum and result.collision_share == 0


def test_the_packet_figures_follow_from_the_trace():
    result, rows = evaluate("random", "traffic-16", 4), pandas.DataFrame(trace("random", "traffic-16", 4))
    for episode, own in rows.groupby("episode"):
        delays = own.delay[own.delay >= 0]
        expected = {
            "delivery_ratio": len(delays) / own.arrived.sum(),
            "mean_delay_slots": delays.mean(),
            "p95_delay_slots": np.quantile(delays, 0.95, method="inverted_cdf"),
            "joules_per_packet": own.joules.sum() / len(delays),
            "score": (len(delays) - own.joules.sum() / 0.25e-3) / own.yardstick_utility.sum(),
        }
        assert {name: result.per_episode[name][episode] for name in expected} == pytest.approx(expected)
    assert np.mean(result.efficiency) == pytest.approx(result.score)
    assert "delivery_ratio" not in evaluate("random", episodes=1).as_dict()


@pytest.mark.parametrize("setting", [{"packet_price_j": 1e-6}, {"arrival_probability": 0}])
def test_traffic_with_nothing_to_earn_warns(setting):
    with pytest.warns(ScenarioWarning, match=f"Raise {next(iter(setting))}"):
        assert evaluate("optimum", "traffic-16", 2, **setting).score == 1


def test_a_policy_that_delivers_nothing_has_no_delay_and_no_cost_per_packet(cli):
    asleep = evaluate("aloha:p=0", "traffic-16", 2)
    assert (asleep.delivery_ratio, asleep.mean_delay_slots, asleep.joules_per_packet) == (0, None, None)
    table = cli("evaluate", "aloha:p=0", "dcf", "--task", "traffic-16", "--episodes", 2).out.splitlines()
    assert table[3].split()[3:7] == ["0.0%", "-", "-", "-"] and "J/packet" in table[2]
