"""The rate objective at a target rate, and the user's own objective and rate function."""

import itertools

import numpy as np
import pytest
from helpers import networks, step
from own_models import mcs, profit
from scipy import integrate

from eeca_gym import InputError, ScenarioWarning, evaluate, make_scenario, trace
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.radio.power import noise_power_w
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.model import model_of

NOISE_W = noise_power_w(make_scenario())
pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")


def with_snr_at_one_watt(snr, **settings):
    return networks(gains=NOISE_W * np.array(snr, float), units="linear", **settings)


def test_a_delivery_is_worth_its_target_over_the_largest():
    net = with_snr_at_one_watt([[100] * 3, [4] * 3, [2] * 3], objective="rate", target_rate=[4, 1, 2])
    slot = step(net, [0, 1, 2], 0)  # the third needs an SNR of 3, so it is in outage
    assert slot.earned.tolist() == [[1, 0.25, 0]] and oracle_for(net).plan().utility.sum() == 1.25


def test_with_packets_it_counts_deliveries_and_ignores_energy():
    rows = trace("random", "traffic-16", 2, objective="rate")
    assert np.array_equal(rows["utility"], rows["delay"] >= 0) and rows["utility"].any()
    assert evaluate("optimum", "traffic-16", 2, objective="rate").score == 1
    with pytest.warns(ScenarioWarning, match="packet_price_j has no effect under objective=rate"):
        make_scenario("traffic-16", objective="rate", packet_price_j=1)


@pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
def test_counting_deliveries_does_not_warn_that_channels_are_alike():
    result = evaluate("hungarian", episodes=3, objective="rate", target_rate=1)
    assert result.yardstick_utility == 16 and result.score == 1


@pytest.mark.parametrize("seed", range(3))
def test_the_spatial_oracle_for_the_rate_equals_brute_force(seed):
    settings = {"users": 4, "channels": 2, "area_m": 150, "target_rate": [4, 2, 3, 5], "objective": "rate"}
    fresh = networks(4, seed, "spatial-12", hears="none", slots=81, **settings)
    every = [step(fresh, choice, 0).earned.sum(1) for choice in itertools.product((-1, 0, 1), repeat=4)]
    assert oracle_for(fresh).plan().utility.sum(1) == pytest.approx(np.max(every, axis=0))


@pytest.mark.parametrize("objective", ["rate", profit])
@pytest.mark.parametrize("needed_w", [0.003, 0.2])
def test_the_expected_utility_is_the_integral_over_the_fade(objective, needed_w):
    def weighted(fade):
        worth = 1 if objective == "rate" else max(profit(8, needed_w / fade + 0.01), 0)
        return worth * np.exp(-fade)

    model = model_of(make_scenario(objective=objective))
    found = model.objective.expected_link_utility(np.array([8.0]), np.array([[needed_w]])).item()
    assert found == pytest.approx(integrate.quad(weighted, needed_w, 40, limit=200)[0], abs=0.003)


def test_an_own_objective_charges_winners_colliders_and_the_silent():
    net = with_snr_at_one_watt([[2550, 2550]] * 4, objective=profit, price=10, minislots=4)  # 0.1 W each
    earned = step(net, [0, 1, 1, -1], 0).earned[0]
    assert earned == pytest.approx([(8 - 1.1) / 10, -0.11, -0.11, -0.01])


@pytest.mark.parametrize("settings", [{}, {"traffic": "packets"}, {"medium": "spatial"}])
def test_our_objectives_written_as_the_users_own_earn_the_same(settings):
    def same(power_w, rate):  # the names count, and not their order
        return (rate > 0) - power_w * 1e-3 / 0.25e-3 if "traffic" in settings else rate / power_w / 800

    small = {"users": 4, "channels": 3, "slots": 8, "sensing_power_w": 1e-3} | settings
    ours, own = (trace("greedy", small, 3, objective=each) for each in ("ee", same))
    assert own["utility"] == pytest.approx(ours["utility"]) and ours["utility"].any()
    if "medium" not in settings:
        assert own["yardstick_utility"] == pytest.approx(ours["yardstick_utility"])


def test_a_table_of_rates_sets_the_power_for_a_target():
    slot = step(with_snr_at_one_watt([[1000]], rate_function=mcs, target_rate=3), 0, 0)
    assert slot.transmit_power_w.item() == pytest.approx(10**1.5 / 1000) and slot.rate.item() == 3


def test_a_table_of_rates_with_chosen_power():
    net = with_snr_at_one_watt([[1000]], rate_function=mcs, power="chosen")
    powers_w = 0, 1e-3, 2e-3, 0.03, 0.04, 1
    decisions = (
        Decision(*np.zeros((2, 1, 1), int), np.zeros((1, 1), bool), {"power_w": w}) for w in powers_w
    )
    slots = [net.step(each._replace(backoff=np.zeros((1, 1)))) for each in decisions]
    assert [slot.rate.item() for slot in slots] == [0, 0, 0.5, 2, 4, 8]
    # Of the four steps, 2 bit/s/Hz at 9 dB gives the most bits per joule.
    plan = oracle_for(net).plan()
    assert plan.power_w.item() == pytest.approx(10**0.9 / 1000)
    assert plan.utility.item() == pytest.approx(2 / (10**0.9 / 1000 + 0.01) / (8 / 0.01))


@pytest.mark.parametrize("objective", ["ee", "rate"])
def test_shannons_formula_as_the_users_own_gets_a_close_bound(objective):
    small = {"users": 4, "channels": 3, "slots": 1, "power": "chosen", "objective": objective}
    exact, bound = (evaluate("optimum", small, 10, rate_function=f) for f in (None, lambda x: np.log2(1 + x)))
    assert 1 <= bound.yardstick_utility / exact.yardstick_utility < 1.04
    assert bound.yardstick == "bound" and bound.score > 0.95


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"objective": lambda rate, power_w: rate}, "returns up to 8 .*Divide the result"),
        ({"objective": lambda rate, power_w: 1 - power_w}, "for a rate of 0"),
        ({"objective": lambda rate, power_w: rate * power_w / 10}, "rises with the power"),
        ({"objective": lambda rate, power_w: rate / rate.max()}, "Compute each entry by itself"),
        ({"objective": lambda rate, power_w: 0.0}, "one real number for each entry"),
        ({"objective": lambda slot: 0}, r"called as objective\(rate, power_w\)"),
        ({"objective": profit, "price": "high"}, "price must be a number"),
        ({"objective": profit, "utility": np.eye(2)}, "needs a radio"),
        ({"rate_function": lambda sinr: 1 / (1 + sinr)}, "never fall"),
        ({"rate_function": lambda sinr: 1.0 + (sinr > 3)}, "linear, not in dB"),
        ({"rate_function": mcs, "target_rate": 9}, "never gives more than 8"),
        ({"rate_function": mcs, "power": "chosen", "max_sinr_db": 0}, "Raise max_sinr_db"),
        ({"rate_function": mcs, "objective": "goodput"}, "its own formula"),
        ({"rate_function": "shannon"}, "must be a function"),
    ],
)
def test_a_faulty_function_gets_an_error_that_names_the_cause(settings, message):
    with pytest.raises(InputError, match=message):
        make_scenario(**settings)
