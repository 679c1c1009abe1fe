"""Networks with more links than users."""

import warnings

import numpy as np
import pytest

from eeca_gym import InputError, ScenarioWarning, draw_network, evaluate, make_scenario
from eeca_gym._internal.randomness import first_episode
from eeca_gym.learning import train
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.world import World

SPLITS = "train", "validation", "test"


def town(sizes, kind):
    """Villages 10 km apart along y, with their links shuffled. A link's own gain tells its number."""
    rng = np.random.default_rng(0)
    village = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    middle = rng.uniform(0, 200, (len(village), 2)) + village[:, None] * [0, 1e4]
    gains = 1e-9 / (1 + np.linalg.norm(middle[:, None] - middle, axis=2)) ** 3
    np.fill_diagonal(gains, 1e-9 * (1 + np.arange(len(village))))
    settings = {"cross_gains": gains, "axes": "receivers,transmitters"}
    return village, middle, settings | ({"positions": np.hstack([middle - 5, middle + 5])} if kind else {})


def links_met(scenario, split="test", episodes=300):
    world = World(model_of(scenario), 0, first_episode(split) + np.arange(episodes))
    return (world.links.gain[..., 0] * 1e9).round().astype(int) - 1, world.links


def test_an_episode_is_a_random_link_and_those_nearest_to_it_with_their_own_gains_and_hearing():
    _, middle, settings = town([30], True)
    hears = np.random.default_rng(1).random((30, 30)) < 0.5
    met, links = links_met(make_scenario("spatial-12", users=5, hears=hears, **settings))
    nearest = np.linalg.norm(middle[:, None] - middle, axis=2).argsort()[:, :5]
    assert set(map(tuple, met)) == set(map(tuple, np.sort(nearest)))
    pairs = np.ix_(met[7], met[7])
    assert np.array_equal(links.cross_gain[7, ..., 0].T, settings["cross_gains"][pairs])
    assert np.array_equal(links.hears[7].T, hears[pairs] | np.eye(5, dtype=bool))
    assert np.array_equal(links.positions[7], settings["positions"][met[7]])


@pytest.mark.parametrize("placed", [True, False])
def test_neighbourhoods_and_held_out_links_are_whole_places(placed):
    village, _, settings = town([9, 11, 10, 9, 11], placed)
    met, _ = links_met(make_scenario("spatial-12", users=6, **settings))
    assert (np.ptp(village[met], axis=1) == 0).all() and (np.diff(met) > 0).all()
    assert set(village[met[:, 0]]) == set(range(5))

    held = make_scenario("spatial-12", users=6, holdout=0.2, **settings)
    places = [set(village[links_met(held, split)[0]].ravel()) for split in SPLITS]
    assert list(map(len, places)) == [3, 1, 1] and len(set.union(*places)) == 5


def test_validation_shares_the_training_links_where_there_is_no_room_for_a_third_place():
    village, _, settings = town([6, 6], True)
    held = make_scenario("spatial-12", users=6, holdout=0.5, **settings)
    assert [set(village[links_met(held, split)[0]].ravel()) for split in SPLITS] == [{0}, {0}, {1}]
    with pytest.raises(InputError, match="splits 12 links into 10 and 2, but each part needs the 6 links"):
        make_scenario(held, holdout=0.2)


def test_a_neighbourhood_does_not_depend_on_the_batch_and_can_be_fed_back():
    _, _, settings = town([20, 20, 20], True)
    held = make_scenario("spatial-12", users=6, holdout=0.3, **settings)
    drawn = draw_network(held, episode=11)
    assert np.array_equal(drawn["positions"], links_met(held)[1].positions[11])
    again = make_scenario(held, **drawn, axes="receivers,transmitters,channels")
    assert (again.users, again.holdout) == (6, 0)


def test_training_on_the_links_that_are_scored_gives_a_warning(tmp_path):
    task = make_scenario("spatial-12", users=4, slots=4, **town([8, 8, 8], True)[2])
    with pytest.warns(ScenarioWarning, match="trains on all 24 links"):
        train(task, tmp_path / "all", algorithm="lean-mappo", steps=1)
    with pytest.warns(ScenarioWarning, match="scored on links that it has trained on"):
        evaluate(tmp_path / "all", task, 2, holdout=0.33)
    train(task, tmp_path / "held", algorithm="lean-mappo", steps=1, holdout=0.33)
    with warnings.catch_warnings(action="error"):
        evaluate(tmp_path / "held", task, 2, holdout=0.33)
