"""Batteries, queues at a chosen power, fairness and age in each environment, trainer and command."""

import json
from dataclasses import dataclass

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import csv_rows
from pettingzoo.test import parallel_api_test

import eeca_gym
from eeca_gym import AddOn, InputError, Metric, evaluate, make_scenario
from eeca_gym.learning import train
from eeca_gym.readers.scenarios import portable_task

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
SMALL = {"users": 3, "channels": 2, "slots": 6}
EVERYTHING = SMALL | {"task": "queues-12", "battery_j": 1e-5, "harvest_w": 1e-3, "user_weights": [1, 2, 3]}
CASES = {
    "fair": EVERYTHING | {"fairness_alpha": 2, "reward": "marginal"},
    "age": EVERYTHING | {"objective": "age", "reward": "difference"},
    "harvest": SMALL | {"task": "harvest-16"},
}
BRIEF = {"agents": 6, "evaluations": 1, "evaluation_episodes": 2, "quiet": True}
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@each_case
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_environments_pass_their_api_checks(case):
    parallel_api_test(eeca_gym.parallel_env(**case), num_cycles=8)
    for name in ("User-v0", "Network-v0"):
        check_env(gymnasium.make(f"eeca_gym/{name}", **case).unwrapped, skip_render_check=True)
    vector = gymnasium.make_vec("eeca_gym/Network-v0", 3, **case)
    vector.reset(seed=0)
    for _ in range(8):
        observations, rewards, *_ = vector.step(vector.action_space.sample())
        assert observations in vector.observation_space and np.isfinite(rewards).all()


@each_case
@pytest.mark.parametrize("algorithm", ["lean-mappo", pytest.param("ppo", marks=pytest.mark.lengthy)])
def test_each_trainer_trains_a_policy_that_can_be_scored(case, algorithm, tmp_path):
    train(**case, **BRIEF, steps=72, algorithm=algorithm, out=tmp_path)
    scenario = make_scenario(**{name: value for name, value in case.items() if name != "reward"})
    result = evaluate(tmp_path, scenario, 2)
    assert result.score <= 1 and result.local and result.default_power_share in (0, None)


@pytest.mark.parametrize(
    ("policy", "settings"),
    [
        ("harvest-threshold", {"task": "harvest-16"}),
        ("energy-index", {"task": "harvest-16"}),
        ("least-power", {"task": "queues-12"}),
        ("drift-plus-penalty", {"task": "queues-12"}),
        ("batch-index", {"task": "queues-12"}),
        ("threshold-aloha", {"task": "crowded-32", "objective": "age"}),
    ],
)
def test_a_loaded_rule_earns_in_an_environment_about_what_evaluate_reports(policy, settings):
    """The two draw other random numbers, so their means over some episodes are compared."""
    loaded = eeca_gym.load_policy(policy, actions="box", **settings)
    env, total = eeca_gym.parallel_env(actions="box", **settings), 0
    for episode in range(12):
        observations, _ = env.reset(seed=0, options={"episode": episode})
        loaded.reset(seed=episode)
        while env.agents:
            observations, _, _, _, infos = env.step(loaded.predict(observations))
            total += sum(info["utility"] for info in infos.values())
    expected = sum(evaluate(policy, episodes=12, **settings).user_utility)
    assert total / 12 / env.scenario.slots == pytest.approx(expected, rel=0.05)


@pytest.mark.lengthy
def test_a_trace_of_harvests_reaches_workers_and_a_resumed_training(cli, tmp_path):
    np.savetxt(tmp_path / "sun.csv", np.arange(24).reshape(8, 3) % 5 * 2e-3, delimiter=",")
    small = "--task", "harvest-16", "--users", 3, "--channels", 2, "--slots", 6
    small += "--set", f"harvest={tmp_path / 'sun.csv'}"
    words = "sweep", "energy-index", *small, "--vary", "battery_j=2e-5,2e-4", "--episodes", 3
    cli(*words, "--workers", 2, "--out", tmp_path / "sweep")
    report = json.loads(cli("evaluate", "energy-index", *small, "--episodes", 3, "--json").out)
    assert (
        float(csv_rows(tmp_path / "sweep/sweep.csv")[1]["throughput_bps"])
        == report["results"][0]["throughput_bps"]
        > 0
    )
    assert (tmp_path / "sweep/lifetime_slots.png").exists()

    settings = SMALL | {"task": "harvest-16", "harvest": tmp_path / "sun.csv"}
    train(**settings, **BRIEF, steps=36, algorithm="lean-mappo", out=tmp_path / "run")
    (tmp_path / "sun.csv").unlink()
    cli("train", "--out", tmp_path / "run", "--resume", "--steps", 72, "--quiet")


def test_a_run_notices_a_changed_harvest_function(tmp_path):
    watts = [1e-3]

    def sun(rng, shape):
        return watts[0] * rng.random(shape)

    settings = {"harvest": sun, "episodes": 2, "workers": 1, "quiet": True, "out": tmp_path, "resume": True}
    eeca_gym.sweep("random", "harvest-16", {"slots": [4]}, **settings)
    watts[0] *= 2
    with pytest.raises(InputError, match="has changed"):
        eeca_gym.sweep("random", "harvest-16", {"slots": [4]}, **settings)


@dataclass
class OwnBattery(AddOn):
    """An add-on that was written before eeca-gym used these names."""

    battery_j: float = 2.0
    harvest: float = 0.25
    features = ("charge", "age")
    metrics = (Metric("mean_age_slots"), Metric("depleted_share"))

    def observe(self, slot):
        return {"charge": self.harvest, "age": 0.5}

    def measure(self, slot):
        return {"mean_age_slots": self.battery_j, "depleted_share": 0.125}


def test_an_addon_keeps_the_names_that_eeca_gym_took_later():
    scenario = make_scenario(SMALL, addons=[OwnBattery], battery_j=7, harvest=0.75)
    assert scenario.battery_j is scenario.harvest is None
    assert scenario.own_settings == {"battery_j": 7, "harvest": 0.75}
    assert make_scenario(portable_task(scenario)) == make_scenario(scenario.as_dict()) == scenario
    result = evaluate("greedy", scenario, 2)
    assert (result.mean_age_slots, result.depleted_share) == (7, 0.125)
    assert result.score == evaluate("greedy", SMALL, 2).score
    with pytest.raises(InputError, match="has a feature charge, but that name is in use"):
        make_scenario("harvest-16", addons=[OwnBattery])


@pytest.mark.parametrize(
    ("policy", "settings", "message"),
    [
        ("oldest-first", {"channels": 1, "slots": 100, "objective": "age"}, "cannot deliver on any channel"),
        ("random", {"task": "harvest-16", "initial_charge": 0, "harvest_w": 0}, "no radio can send"),
        ("optimum", {"task": "queues-12"}, "best assignment in place of a schedule"),
    ],
)
def test_a_score_that_would_mislead_gives_a_warning(policy, settings, message):
    with pytest.warns(eeca_gym.ScenarioWarning, match=message):
        evaluate(policy, episodes=1, **settings)


@pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
def test_a_rule_is_not_blamed_for_a_probability_that_the_user_chose():
    settings = {
        "users": 8,
        "channels": 1,
        "slots": 700,
        "objective": "age",
        "minislots": 1,
        "max_power_w": 1e6,
    }
    assert evaluate("aloha:p=0.02,floor=0", episodes=1, **settings).score < 0.2


def test_a_reset_names_the_features_that_new_settings_would_change():
    with pytest.raises(InputError, match="features of the observation: total_utility"):
        eeca_gym.parallel_env("harvest-16").reset(options={"fairness_alpha": 1})
