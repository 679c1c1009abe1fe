import dataclasses
import runpy

import numpy as np
import pytest
from helpers import POWER_RULES, ROOT, networks, play
from scipy.special import expn
from scipy.stats import sem

from eeca_gym import TASKS, evaluate
from eeca_gym.radio.power import noise_power_w


def textbook_wmmse(gain, max_w, noise_w):
    """In amplitudes, with gains as (transmitters, receivers)."""
    h, v = np.sqrt(np.diag(gain)), np.full(len(gain), np.sqrt(max_w))
    for _ in range(100):
        u = h * v / (v**2 @ gain + noise_w)
        w = 1 / (1 - u * h * v)
        v = np.minimum(w * u * h / (gain @ (w * u**2)), np.sqrt(max_w))
    return v**2


@pytest.mark.parametrize("name", ["wmmse", "fp"])
def test_the_powers_on_one_channel_are_the_textbooks(name):
    net = networks(3, task="power-12", objective="rate", slots=1, channels=1)
    (slot,), noise_w = play(net, name), noise_power_w(net.scenario)
    for gain, power_w in zip(slot.links.cross_gain, slot.transmit_power_w, strict=True):
        assert power_w == pytest.approx(textbook_wmmse(gain[..., 0], 0.1, noise_w), rel=1e-5, abs=1e-12)


def test_no_link_could_raise_the_sum_rate_at_full_power_by_another_channel():
    net = networks(3, task="power-12", objective="rate", slots=1)
    (slot,), users = play(net, "wmmse:iterations=1"), np.arange(12)

    def sum_rate(gain, channel):
        received = 0.1 * gain[users[:, None], users, channel] * (channel[:, None] == channel)
        signal = np.diag(received)
        sinr = signal / (noise_power_w(net.scenario) + received.sum(axis=0) - signal)
        return np.log2(1 + np.minimum(sinr, 1000)).sum()

    for gain, channel in zip(slot.links.cross_gain, slot.channel, strict=True):
        moved = (sum_rate(gain, np.where(users == n, k, channel)) for n in users for k in range(3))
        assert max(moved) == pytest.approx(sum_rate(gain, channel))


def test_a_delay_plays_the_schedule_of_an_earlier_slot():
    now, late = (play(networks(2, task="cells-20", slots=5), f"fp:delay={delay}") for delay in (0, 2))
    for slot, source in zip(late, [0, 0, 0, 1, 2], strict=True):
        assert np.array_equal(slot.transmit_power_w, now[source].transmit_power_w)
    assert not np.array_equal(now[0].transmit_power_w, now[1].transmit_power_w)


@pytest.mark.parametrize("objective", ["ee", "gee"])
def test_dinkelbach_finds_the_optimum_where_links_barely_interfere(objective):
    far_apart = {"area_m": 1e5, "channels": 1, "slots": 1, "objective": objective}
    assert evaluate("dinkelbach", "power-12", 5, **far_apart).score == pytest.approx(1, abs=1e-4)


def test_alone_a_best_response_is_optimal_and_a_price_lowers_its_power():
    alone = {"users": 1, "slots": 2, "medium": "shared"}
    selfish, priced, full = (
        evaluate(name, "power-12", 20, **alone) for name in ("best-response", "priced-response", "full-power")
    )
    assert selfish.score == pytest.approx(1) and full.power_w == pytest.approx(0.1)
    assert priced.power_w < 0.9 * selfish.power_w


def test_random_draws_its_power_uniformly_in_watts():
    slots = play(networks(20, task="cells-20", slots=5), "random")
    shares = np.array([slot.transmit_power_w for slot in slots]) / TASKS["cells-20"].max_power_w
    assert np.quantile(shares, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.04)


def test_power_12_is_a_social_dilemma_and_no_rule_has_over_six_settings():
    full, selfish, priced = (
        evaluate(name, "power-12", 20).score for name in ("full-power", "best-response", "priced-response")
    )
    assert full < 0.02 and selfish + 0.1 < priced and priced > 0.8
    assert all(len(dataclasses.fields(rule)) <= 6 for rule in POWER_RULES.values())


@pytest.mark.parametrize("name", POWER_RULES)
@pytest.mark.parametrize("objective", ["rate", "gee"])
def test_each_runs_in_one_collision_domain_with_sampled_gains_and_all_impairments(name, objective):
    settings = {"power": "chosen", "knowledge": "sampled", "users": 6, "channels": 4, "slots": 16}
    result = evaluate(name, "realistic-16", 4, objective=objective, **settings)
    assert 0 < result.score <= 1 and result.default_power_share == 0


@pytest.mark.slow
def test_our_figures_agree_with_published_ones_and_with_a_closed_form():
    script = runpy.run_path(ROOT / "baselines/published.py")
    assert [row["agree"] for row in script["beside"]("shen", 25)] == ["", "yes", "yes", ""]
    assert next(script["beside"]("nasir", 25))["agree"] == "yes"
    rates = script["sum_rates"]("full-power", script["SUN"], 300)
    assert rates.mean() == pytest.approx(10 * np.e * expn(10, 1) / np.log(2), abs=3 * sem(rates))
