import itertools
import runpy

import numpy as np
import pytest
from helpers import ROOT, networks
from scipy.optimize import minimize
from scipy.special import lambertw

from eeca_gym import evaluate, trace
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.radio.power import noise_power_w
from eeca_gym.radio.special import lambert_pieces, most_efficient_snr

ONE_LENGTH = {"min_distance_m": 300, "max_distance_m": 300, "fading": "none"}


def test_the_most_efficient_snr_is_lamberts():
    x = np.logspace(-5, 27, 200)
    found = [most_efficient_snr(np.log(each), lambert_pieces()) for each in (*x, 2e-16)]
    assert found[:-1] == pytest.approx(np.expm1(1 + lambertw((x - 1) / np.e).real), rel=1e-9)
    assert found[-1] == pytest.approx(2e-8, rel=1e-6)  # at the branch point it is sqrt(2x)


def brute_force(net):
    """Every choice of channels, with powers from a grid and then from SciPy."""
    s, links, best = net.scenario, net.world.links, 0
    shared, users = links.cross_gain is None, np.arange(s.users)
    grid = np.array([*itertools.product(np.linspace(-5, 0, 11), repeat=s.users)])
    for channel in map(np.array, itertools.product(range(-1, s.channels), repeat=s.users)):
        together = (channel[:, None] == channel) & (channel >= 0) & (users[:, None] != users)
        if shared and together.any():
            continue
        leak = 0 * together if shared else links.cross_gain[0, users[:, None], users, channel] * together

        def loss(log_share, channel=channel, leak=leak):
            power_w = s.max_power_w * 10**log_share * (channel >= 0)
            sinr = power_w * links.gain[0, users, channel] / (noise_power_w(s) + power_w @ leak)
            rate = np.log2(1 + np.minimum(sinr, 1000) / 10**0.2) / np.log2(1 + 1000 / 10**0.2)
            spent = power_w / s.amplifier_efficiency / s.circuit_power_w + 1
            return -(rate / {"rate": 1, "ee": spent, "gee": spent.mean(-1, keepdims=True)}[s.objective]).sum(
                -1
            )

        start = grid[loss(grid).argmin()]
        if -loss(start) > 0.9 * best:
            best = max(best, -minimize(loss, start, method="Nelder-Mead", bounds=[(-9, 0)] * s.users).fun)
    return best


@pytest.mark.parametrize("objective", ["rate", "ee", "gee"])
@pytest.mark.parametrize("medium", ["shared", "spatial"])
@pytest.mark.parametrize("seed", range(3))
def test_the_oracle_equals_a_brute_force_search(objective, medium, seed):
    settings = {"users": 3, "channels": 2, "snr_gap_db": 2, "amplifier_efficiency": 0.5}
    net = networks(1, seed, "power-12", objective=objective, medium=medium, **settings)
    found, best = oracle_for(net).plan().utility.sum(), brute_force(net)
    assert best * (1 - 1e-4) <= found <= best * (1 + 2e-3)
    assert oracle_for(net).kind == {"shared": "exact", "spatial": "search"}[medium]


@pytest.mark.parametrize("objective", ["rate", "ee", "gee"])
def test_the_search_reaches_the_closed_form_of_a_link_alone(objective):
    searched, exact = (
        evaluate("optimum", "power-12", 20, users=1, slots=1, objective=objective, **medium).yardstick_utility
        for medium in ({"positions": [[0, 0, 300, 0]], "fading": "none"}, {"medium": "shared", **ONE_LENGTH})
    )
    assert searched == pytest.approx(exact, rel=1e-9)


def test_a_search_that_starts_from_the_last_slot_does_not_depend_on_the_batch():
    one, other = (evaluate("random", "cells-20", 3, slots=5, batch_size=size) for size in (1, 3))
    assert one.per_episode["score"].tolist() == other.per_episode["score"].tolist()


@pytest.mark.slow
def test_the_oracle_reaches_every_certified_optimum(data):
    rows = runpy.run_path(ROOT / "baselines/published.py")["optima"](data / "power_optima.npz")
    assert [(row["instances"], row["within -0.0001 to +0.01"]) for row in rows] == [
        ("950",) * 2,
        ("450",) * 2,
    ]


@pytest.mark.parametrize("medium", ["shared", "spatial"])
def test_the_optimum_earns_its_plan_also_where_users_and_channels_come_and_go(medium):
    impaired = {"leave_probability": 0.5, "outside_start_probability": 0.3, "miss_probability": 0.2}
    rows = trace("optimum", "power-12", 6, slots=12, medium=medium, knowledge="sampled", **impaired)
    assert rows["utility"] == pytest.approx(rows["yardstick_utility"]) and rows["utility"].any()


def best_of_two_links(net):
    """On one channel, from a fine grid of both powers that is then made finer around its best point."""
    s, gain, best = net.scenario, net.world.links.cross_gain[0, ..., 0], np.full(2, -4.0)
    for reach in (4, 0.1, 0.003):
        exponents = np.stack(np.meshgrid(*(best[:, None] + np.linspace(-reach, reach, 161))), -1).reshape(
            -1, 2
        )
        power_w = s.max_power_w * 10 ** np.minimum(exponents, 0) * (exponents > -7.99)
        signal = power_w * gain.diagonal()
        rate = np.log2(1 + np.minimum(signal / (noise_power_w(s) + power_w @ gain - signal), 1000)) / np.log2(
            1001
        )
        spent = power_w / s.circuit_power_w + 1
        utility = (rate / {"rate": 1, "ee": spent, "gee": spent.mean(1, keepdims=True)}[s.objective]).sum(1)
        best = exponents[utility.argmax()]
    return utility.max()


@pytest.mark.parametrize(
    ("task", "objective"), [("cells-20", "rate"), ("cells-20", "ee"), ("power-12", "gee")]
)
def test_under_drift_the_search_keeps_up_with_brute_force_on_two_links(task, objective):
    found, best = [], []
    for seed in range(12):
        net = networks(1, seed, task, users=2, channels=1, objective=objective, drift=True, speed_kmh=30)
        for _ in range(6):
            found.append(oracle_for(net).plan().utility.sum())
            best.append(best_of_two_links(net))
            net.world.advance()
    assert np.min(np.divide(found, best)) > 0.998 and np.mean(found) == pytest.approx(np.mean(best), rel=1e-3)


def test_under_drift_the_search_keeps_up_with_brute_force_on_three_links():
    settings = {"users": 3, "channels": 2, "snr_gap_db": 2, "area_m": 150, "drift": True, "speed_kmh": 30}
    net = networks(1, 0, "power-12", objective="gee", **settings)
    for _ in range(8):
        assert oracle_for(net).plan().utility.sum() >= brute_force(net) * (1 - 1e-3)
        net.world.advance()


@pytest.mark.parametrize("objective", ["rate", "ee", "gee"])
@pytest.mark.parametrize("changes", [{}, {"drift": True, "speed_kmh": 30}, {"max_distance_m": 600}])
def test_every_central_reference_finds_the_optimum_of_one_link(objective, changes):
    """WMMSE and FP maximise the rate, whatever the objective."""
    settings = {"users": 1, "slots": 4, "objective": objective} | changes
    for policy in ("dinkelbach", "central-reuse", "hungarian", *("wmmse", "fp") * (objective == "rate")):
        assert evaluate(policy, "power-12", 10, **settings).score == pytest.approx(1, abs=1e-5), policy
