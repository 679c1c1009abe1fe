"""Keeping training and evaluation on different snapshots."""

import warnings

import gymnasium
import numpy as np
import pytest
from release_record import FACES
from stable_baselines3 import PPO

from eeca_gym import InputError, ScenarioWarning, evaluate, make_scenario
from eeca_gym._internal.randomness import first_episode
from eeca_gym.learning import train
from eeca_gym.simulation.network import Networks

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
TRACE = np.random.default_rng(0).random((100, 3, 3))
QUICK = {"slots": 4, "steps": 48, "agents": 6, "evaluation_episodes": 2, "quiet": True}


@pytest.mark.parametrize(
    ("split", "snapshots"), [("test", range(70, 100)), ("train", range(70)), ("validation", range(70))]
)
def test_a_split_stays_in_its_part_even_under_drift(split, snapshots):
    scenario = make_scenario(utility=TRACE, holdout=0.3, drift=True)
    world, met = Networks(scenario, 0, first_episode(split) + np.arange(100)).world, set()
    for _ in range(scenario.slots):
        met.update(world.links.utility[:, 0, 0])
        world.advance()
    assert met == set(TRACE[snapshots, 0, 0])


def test_the_score_is_that_of_the_held_out_part():
    held, alone = evaluate("greedy", utility=TRACE, holdout=0.3), evaluate("greedy", utility=TRACE[70:])
    assert (held.score, held.score_ci) == (alone.score, pytest.approx(alone.score_ci, abs=2e-3))


def test_shared_snapshots_get_a_warning_also_from_another_file(tmp_path):
    with pytest.warns(ScenarioWarning, match="trains on all 100 snapshots"):
        train("ee-16", tmp_path / "all", utility=TRACE, **QUICK)
    train("ee-16", tmp_path / "part", utility=TRACE, holdout=0.3, **QUICK)
    for settings in ({"utility": TRACE, "holdout": 0.3}, {"utility": TRACE[70:]}):
        evaluate(tmp_path / "part", episodes=1, **settings)
        with pytest.warns(ScenarioWarning, match="scored on snapshots that it has trained on"):
            evaluate(tmp_path / "all", episodes=1, **settings)
    with pytest.warns(ScenarioWarning, match="scored on snapshots"):
        evaluate(tmp_path / "part", episodes=1, utility=TRACE, holdout=0.31)


@pytest.mark.lengthy
def test_a_model_is_checked_by_what_its_environment_played():
    settings = {"utility": TRACE, "holdout": 0.3, "slots": 4}

    def model(split):
        env = gymnasium.make("eeca_gym/Network-v0", split=split, **settings)
        return PPO("MlpPolicy", env, n_steps=4, batch_size=4, seed=5).learn(4)

    evaluate(model("train"), episodes=1, **settings)
    with pytest.warns(ScenarioWarning, match="scored on snapshots"):
        evaluate(model("test"), episodes=1, **settings)


@pytest.mark.parametrize("settings", [{}, {"utility": TRACE[0]}, {"utility": TRACE, "holdout": 1}])
def test_there_must_be_something_left_to_train_on(settings):
    with pytest.raises(InputError, match="no snapshot to train on"):
        make_scenario(**{"holdout": 0.2} | settings)


@pytest.mark.parametrize("interface", FACES)
@pytest.mark.parametrize("split", ["train", "validation"])
def test_every_environment_warns_when_it_trains_on_the_test_snapshots(interface, split):
    task = {"utility": np.random.default_rng(0).random((10, 2, 2))}
    with pytest.warns(ScenarioWarning, match="all 10 snapshots.*holdout"):
        FACES[interface](task=task, split=split)
    with warnings.catch_warnings(action="error"):
        FACES[interface](task=task, split="test")
        env = FACES[interface](task=task, split=split, holdout=0.2)
    env.unwrapped.scenario = task
    with pytest.warns(ScenarioWarning, match="all 10 snapshots.*holdout"):
        env.reset()
