import gymnasium
import numpy as np
import pytest
from helpers import step, with_utility

from eeca_gym import TASKS, InputError, split_observation


def test_the_named_parts_worked_by_hand():
    net = with_utility([[0.2, 0.8], [0.5, 0.4], [0.1, 0.3]], slots=4)
    step(net, [1, 1, -1], [0.6, 0.2, 0.9])
    parts = split_observation(net.observe()[0, 0], net.scenario)
    expected = {
        **{"utility": [0.2, 0.8], "busy": [0, 1], "bid": [0, 0.8], "average_bid": [0, 0.2]},
        **{"outside": [0, 0], "trend": [0, 0], "losses": [0, 0.25], "won": [0, 0], "lost": [0, 1]},
        **{"elapsed": 0.25, "present": 1, "collided": 0, "backoff": 0.6, "load": 0.6},
    }
    for name, values in expected.items():
        assert parts[name] == pytest.approx(values), name


def test_a_controllers_observation_gets_an_axis_for_the_users():
    env = gymnasium.make_vec("eeca_gym/Network-v0", 2, users=3, channels=4)
    observations = env.reset(seed=0)[0]
    parts = split_observation(observations, env.scenario)
    assert parts["load"].shape == (2, 3)
    assert np.array_equal(parts["utility"], observations.reshape(2, 3, 49)[..., :4])
    with pytest.raises(InputError, match="observes 181 numbers"):
        split_observation(observations, TASKS["ee-16"])
    with pytest.raises(InputError, match=r"such as env\.scenario"):
        split_observation(observations, 4)
