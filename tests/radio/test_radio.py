import numpy as np
import pytest
import reference
from helpers import networks
from scipy import special, stats

from eeca_gym import make_scenario
from eeca_gym._internal import randomness
from eeca_gym.radio import fading, geometry
from eeca_gym.radio.drift import DriftingTaps

KEYS = randomness.episode_keys(0, np.arange(4000))


def world(count=4000, **settings):
    return networks(count, **settings).world


def test_draws_are_splitmix64():
    assert reference.splitmix64(0, 1) == [0xE220A8397B1DCDAF]  # its well-known first output
    stream = reference.splitmix64(reference.splitmix64(int(KEYS[0]), 3)[2], 6)[5]
    expected = [((value >> 12) + 0.5) / 2**52 for value in reference.splitmix64(stream, 4)]
    assert randomness.uniform(KEYS[:1], 2, 5, 4)[0].tolist() == expected


def test_an_event_happens_just_when_its_draw_is_below_its_probability():
    with np.errstate(over="ignore"):
        drawn = randomness.draw(KEYS[0], 7)
        probabilities = 0, np.nextafter(drawn, 0), drawn, np.nextafter(drawn, 1), 1
        happened = [randomness.bernoulli(KEYS[0], 7, randomness.threshold(each)) for each in probabilities]
    assert happened == [False, False, False, True, True]


def test_draws_are_uniform_and_uncorrelated():
    draws = np.hstack([randomness.uniform(KEYS, stream, slot, 3) for stream in (0, 1) for slot in (0, 1)])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(draws.T) - np.eye(12)).max() < 0.06


def test_distances_are_uniform_over_the_ring():
    distances = geometry.draw_distances(make_scenario(users=2), KEYS).ravel()
    assert stats.kstest(distances, lambda r: (r**2 - 50**2) / (500**2 - 50**2)).pvalue > 0.001


def test_path_loss_and_shadowing():
    db = 10 * np.log10(world(users=2, min_distance_m=100, max_distance_m=100, shadowing_db=4).links.mean_gain)
    assert stats.kstest(db.ravel(), stats.norm(-38.468 - 60, 4).cdf).pvalue > 0.001


@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize("model", ["rayleigh", "epa", "eva", "etu"])
def test_power_is_exponential(model, drift):
    w = world(users=1, channels=3, fading=model, drift=drift, speed_kmh=100)
    w.advance()
    assert stats.kstest(w.links.gain[:, 0, 2] / w.links.mean_gain[:, 0], "expon").pvalue > 0.001


@pytest.mark.parametrize(("model", "spread_ns"), [("epa", 43), ("eva", 357), ("etu", 991)])
def test_delay_spread_and_frequency_correlation(model, spread_ns):
    delays, powers = map(np.array, fading.PROFILES[model])
    weights = 10 ** (powers / 10) / np.sum(10 ** (powers / 10))
    assert np.sqrt(weights @ delays**2 - (weights @ delays) ** 2) == pytest.approx(spread_ns, abs=0.6)

    w = world(users=8, channels=32, fading=model)
    power = (w.links.gain / w.links.mean_gain[..., None]).reshape(-1, 32)
    expected = np.abs(np.exp(2j * np.pi * np.outer(np.arange(32) * 200e3, delays * 1e-9)) @ weights) ** 2
    np.testing.assert_allclose(np.corrcoef(power.T)[0], expected, atol=0.03)


@pytest.mark.parametrize(("model", "speed", "slot_s"), [("rayleigh", 3, 0.01), ("eva", 30, 0.001)])
def test_time_correlation_is_bessel(model, speed, slot_s):
    w = world(2000, users=8, channels=1, fading=model, drift=True, speed_kmh=speed, slot_s=slot_s)
    power = []
    for _ in range(20):
        power.append((w.links.gain[..., 0] / w.links.mean_gain).ravel())
        w.advance()
    doppler_hz = speed / 3.6 / 0.1499
    expected = special.j0(2 * np.pi * doppler_hz * slot_s * np.arange(20)) ** 2
    # A finite sum of sinusoids leaves about 1/16 of the power correlated in each tap; see docs/model.md.
    np.testing.assert_allclose(np.corrcoef(power)[0], expected, atol=0.04)


def test_the_complex_tap_has_bessel_correlation():
    drifting = DriftingTaps(make_scenario(users=4, drift=True, slot_s=0.01), KEYS, 2)
    taps = [np.tensordot([1, 1j], drifting.next_slot(), 1) for _ in range(30)]
    measured = [np.mean(taps[lag] * taps[0].conj()) for lag in range(0, 30, 3)]
    np.testing.assert_allclose(
        measured, special.j0(2 * np.pi * 5.559 * 0.01 * np.arange(0, 30, 3)), atol=0.02
    )


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("ee", [0.5 * 0.01 / 0.02, 0.01 / 0.04]),
        ("gee", [0.99, 0.97]),
        ("goodput", [0.5 / (1 + np.log(2)), 1 / (1 + np.log(2))]),
    ],
)
def test_utilities_worked_by_hand(objective, expected):
    # Noise is 1e-12 W, so a gain of 1e-10 needs 10 mW for each unit of SNR.
    radio = {"noise_dbm_hz": -150, "bandwidth_hz": 1e6, "target_rate": [1, 2], "goodput_fraction": 0.5}
    utility = world(
        1, gains=[[1e-10, 1e-13, 0]] * 2, units="linear", objective=objective, **radio
    ).links.utility[0]
    assert utility[:, 0] == pytest.approx(expected)
    assert not utility[:, 1:].any()


def test_episodes_wrap_around_the_snapshots_and_drift_walks_through_them():
    gains = np.arange(1.0, 4).reshape(3, 1, 1)
    w = world(5, gains=gains, units="linear", drift=True)
    assert w.links.gain.ravel().tolist() == [1, 2, 3, 1, 2]
    w.advance()
    assert w.links.gain.ravel().tolist() == [2, 3, 1, 2, 3]
