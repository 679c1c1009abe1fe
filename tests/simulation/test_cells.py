import numpy as np
import pytest
from helpers import networks

from eeca_gym import TASKS, InputError, cells, draw_network, make_scenario
from eeca_gym.radio.power import noise_power_w

CELLS = TASKS["cells-20"]


def test_receivers_are_uniform_in_the_hexagon_of_their_station():
    positions = networks(200, task="cells-20", slots=1).world.links.positions.view(complex)
    stations, offsets = positions[0, ::4, 0], (positions[..., 1] - positions[..., 0]).ravel()
    assert np.array_equal(positions[..., 0], np.tile(stations.repeat(4), (200, 1)))
    assert np.abs(stations) == pytest.approx([0, 800, 800, 800, 800])
    assert np.abs(np.diff(stations[1:])) == pytest.approx(800)
    neighbours = 800 * np.exp(1j * np.pi / 3 * np.arange(6))
    assert np.all(np.abs(offsets[:, None] - neighbours).min(axis=1) >= np.abs(offsets))
    assert np.abs(offsets).min() >= 35 and np.abs(offsets).max() > 440
    ring, cell = np.pi * (400**2 - 35**2), np.sqrt(3) / 2 * 800**2 - np.pi * 35**2
    assert np.mean(np.abs(offsets) < 400) == pytest.approx(ring / cell, abs=0.015)


def losses_db(episode, **settings):
    """Beyond the path loss, as (slots, receivers, stations, channels)."""
    network = draw_network("cells-20", episode, **settings)
    gains, ends = network["cross_gains"], network["positions"][0].view(complex)
    assert np.array_equal(gains, gains[:, :, ::4].repeat(4, axis=2))
    assert np.array_equal(network["hears"][0], np.eye(20))
    path_loss_db = 128.1 + 37.6 * np.log10(np.abs(ends[:, [1]] - ends[::4, 0]) / 1000)
    return -10 * np.log10(gains[:, :, ::4]) - path_loss_db[..., None]


def test_a_stations_links_share_the_published_fading_and_shadowing():
    fading = 10 ** (-np.array([losses_db(episode, shadowing_db=0) for episode in range(4)]) / 10)
    assert (fading.mean(), fading.std()) == pytest.approx((4 / np.pi,) * 2, rel=0.03)
    assert np.corrcoef(fading[:, 1:].ravel(), fading[:, :-1].ravel())[0, 1] == pytest.approx(
        0.6425**2, abs=0.02
    )
    assert np.corrcoef(fading[..., 0].ravel(), fading[..., 1].ravel())[0, 1] == pytest.approx(0, abs=0.03)
    shadowing = np.array([losses_db(episode) for episode in range(4)]) + 10 * np.log10(fading)
    assert np.ptp(shadowing, axis=(1, 4)).max() < 1e-9 and shadowing.std() == pytest.approx(10, abs=1)
    assert 10 * np.log10([CELLS.max_power_w, noise_power_w(CELLS)]) + 30 == pytest.approx([38, -114])


def test_it_takes_other_sizes_and_refuses_a_cell_without_room():
    assert draw_network("cells-20", users=7, channels=2, drift=False)["cross_gains"].shape == (7, 7, 2)
    with pytest.raises(InputError, match="no room beyond min_distance_m"):
        draw_network("cells-20", area_m=40)
    assert make_scenario(CELLS.as_dict()) == CELLS


def test_the_compiled_fading_makes_numpys_draws():
    rng, mean_gain = np.random.default_rng(5), np.linspace(1, 2, 400)
    parts = rng.standard_normal((65, 2, 400))
    for slot in range(1, 65):
        parts[slot] = 0.6 * parts[slot - 1] + 0.8 * parts[slot]
    found = cells._with_fading(np.random.default_rng(5), mean_gain, 65, 0.6, 0.8)
    np.testing.assert_allclose(found, (parts**2).sum(axis=1) * mean_gain, rtol=1e-10)
