import itertools

import numpy as np
import pytest
from helpers import networks, play, random_step, step
from scipy import integrate, stats

from eeca_gym import InputError, evaluate, make_scenario, split_observation, trace
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.view import View

SAMPLED = {"knowledge": "sampled"}


@pytest.mark.parametrize("needed", [1e-5, 1e-3, 0.05, 0.9, 4.9, 5.1, 30])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"objective": "gee"},
        {"objective": "goodput"},
        {"contention_fraction": 0.2, "sensing_power_w": 0.01},
    ],
)
def test_expected_utility_equals_the_integral(settings, needed):
    scenario = make_scenario(**settings)
    model = model_of(scenario)
    rate = model.link.targets(np.ones(1))[0]

    def weighted(fade):
        return model.objective.link_utility(rate, np.array([[needed / fade]])).item() * np.exp(-fade)

    expected = integrate.quad(weighted, needed, needed + 60, epsabs=0, points=[needed * 2.5])[0]
    assert model.objective.expected_link_utility(rate, np.array([[needed]])).item() == pytest.approx(
        expected, 1e-6
    )


def test_a_link_without_gain_expects_nothing():
    assert (
        model_of(make_scenario())
        .objective.expected_link_utility(np.array([8.0]), np.array([[np.inf]]))
        .item()
        == 0
    )


def test_each_slot_multiplies_the_mean_gain_by_a_fresh_unit_exponential():
    means = networks(20).world.links.gain
    first, second = (slot.links.gain / means for slot in play(networks(20, slots=2, **SAMPLED), "random"))
    assert stats.kstest(first.ravel(), "expon").pvalue > 0.01
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.04


def test_estimates_are_the_means_of_what_was_won():
    net, rng = networks(users=4, channels=3, minislots=4, **SAMPLED), np.random.default_rng(0)
    won = {}
    while not net.finished:
        slot, view = random_step(net, rng)[1], View(net)
        for n, k in enumerate(slot.assignment[0]):
            won.setdefault((n, k), []).append(slot.links.gain[0, n, k])
        for n, k in itertools.product(range(4), range(3)):
            assert view.samples[n, k] == len(won.get((n, k), []))
            assert (n, k) not in won or view.gain[n, k] == pytest.approx(np.mean(won[n, k]), abs=0)
        beliefs = net.csi.links
        assert view.utility == pytest.approx(
            net.model.objective.expected_link_utility(beliefs.rate, beliefs.power)[0]
        )
        seen = split_observation(view.observation, net.scenario)
        assert seen["samples"] == pytest.approx(view.samples / (view.samples + 1))


def test_a_user_in_outage_earns_nothing_but_learns_its_gain():
    net = networks(gains=[[1e-20]], units="linear", **SAMPLED)
    assert step(net, 0, 0.5).earned == 0 and View(net).samples == 1 and View(net).gain < 1e-18


def test_the_oracle_is_the_best_permutation_of_expected_utilities():
    net = networks(5, users=4, channels=4, **SAMPLED)
    for expected, planned in zip(net.world.links.expected, oracle_for(net).plan().utility, strict=True):
        totals = [expected[range(4), order].sum() for order in itertools.permutations(range(4))]
        assert planned.sum() == pytest.approx(max(totals))


def test_rewards_are_luck_but_the_score_is_not():
    rows = trace("hungarian", "unknown-16", episodes=20)
    assert (rows["reward"] == rows["utility"]).all() and (rows["utility"] > rows["yardstick_utility"]).any()
    assert (rows["scored_utility"] == rows["yardstick_utility"]).all()
    assert rows["utility"].mean() == pytest.approx(rows["scored_utility"].mean(), rel=0.005)


def test_random_stays_near_its_known_score():
    assert evaluate("random", "unknown-16", 200).score == pytest.approx(0.32, abs=0.015)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"utility": [[1]]}, "needs a radio"), ({"rate_rule": "theorem-1"}, "path gain")],
)
def test_senseless_combinations_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make_scenario("unknown-16", **settings)
