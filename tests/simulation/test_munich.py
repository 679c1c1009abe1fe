import hashlib
import json

import numpy as np
import pytest
from helpers import ROOT, networks

from eeca_gym import TASKS, ScenarioWarning, draw_network, make_scenario, trace
from eeca_gym._internal.randomness import first_episode
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.readers.scenarios import portable_task
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.splits import districts
from eeca_gym.simulation.world import World

MUNICH, FILE = TASKS["munich-12"], ROOT / "eeca_gym/data/munich.npz"


def test_the_shipped_gains_stay_as_they_are_with_their_notice():
    assert hashlib.sha256(FILE.read_bytes()).hexdigest()[:16] == "18e8cb90d8b0a0c8"
    assert FILE.stat().st_size < 1e6 and "OpenStreetMap" in FILE.with_suffix(".LICENSE.txt").read_text()


def test_each_split_has_a_district_of_its_own():
    assert [len(links) for links in districts(MUNICH).values()] == [200, 100, 100]
    west_to_east = [
        World(model_of(MUNICH), 0, first_episode(split) + np.arange(500)).links.positions[..., [0, 3]]
        for split in ("train", "validation", "test")
    ]
    assert (
        west_to_east[0].max() + 60
        <= west_to_east[1].min()
        < west_to_east[1].max()
        <= west_to_east[2].min() - 60
    )


def test_links_in_sight_are_near_free_space():
    """Reflections from the ground and the walls add a few dB to Friis' formula."""
    positions, own = MUNICH.positions[0], np.einsum("nnk->n", MUNICH.cross_gains[0]) / 3
    free = (
        299_792_458 / 2.45e9 / 4 / np.pi / np.linalg.norm(positions[:, :3] - positions[:, 3:], axis=1)
    ) ** 2
    assert 0 < np.median(10 * np.log10(own / free)) < 6


def test_nearly_every_link_works_alone_and_the_optimum_needs_reuse_and_silence():
    net = networks(200, task="munich-12")
    senders = (oracle_for(net).plan().channel >= 0).sum(axis=1)
    assert (net.world.links.utility > 0).mean() > 0.99 and senders.min() > 3 and senders.mean() < 11


@pytest.mark.filterwarnings("error")
def test_it_is_named_by_its_checksums_and_an_episode_can_be_fed_back():
    assert len(json.dumps(task := portable_task(MUNICH))) < 3000 and make_scenario(task) == MUNICH
    drawn = draw_network("munich-12", seed=3) | {"axes": "receivers,transmitters,channels"}
    original, again = (trace("dcf", "munich-12", 1, 3, **given) for given in ({}, drawn))
    assert np.array_equal(original["utility"], again["utility"])


@pytest.mark.filterwarnings("error")
def test_a_neighbourhood_larger_than_was_traced_gives_a_warning():
    make_scenario("munich-12", users=24)
    with pytest.warns(ScenarioWarning, match="up to 24 links"):
        make_scenario("munich-12", users=25)
