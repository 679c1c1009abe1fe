import copy
import json

import gymnasium
import numpy as np
import pytest
import release_record
from helpers import OPEN_MODELS, ROOT, networks, open_settings, random_step, random_timers

import eeca_gym
from eeca_gym import TASKS, InputError, evaluate, trace
from eeca_gym.learning import SharedPolicyVecEnv
from eeca_gym.oracles import assignment, hindsight
from eeca_gym.simulation.observations import observation_space, state_space
from eeca_gym.simulation.rewards import rewards
from eeca_gym.tasks import OPEN_TASKS

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning", "error::RuntimeWarning")
SENSING_TASKS = [task for task in OPEN_TASKS if TASKS[task].carrier_sense]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("models", OPEN_MODELS, ids=str)
def test_observations_states_and_rewards_stay_in_range(models, seed):
    net, rng = networks(3, seed, **open_settings(seed, models)), np.random.default_rng(seed)
    observed, state = observation_space(net.scenario), state_space(net.scenario)
    while not net.finished:
        slot = net.step(random_timers(net, rng)) if net.world.slot % 2 else random_step(net, rng)[1]
        assert all(row in observed for row in net.observe().reshape(-1, *observed.shape))
        assert all(row in state for row in net.state())
        assert np.isfinite(rewards(slot)).all() and not slot.earned[slot.absent].any()


@pytest.mark.parametrize(
    ("task", "actions"), [(task, "box") for task in OPEN_TASKS] + [(task, "timers") for task in SENSING_TASKS]
)
def test_every_environment_plays_the_episode_that_trace_does(task, actions):
    settings, users, channels = (
        {"task": task, "actions": actions, "slots": 6},
        TASKS[task].users,
        TASKS[task].channels,
    )
    if task == "ack-8":  # Its radios are all alike, and would always collide under this policy.
        settings |= {"objective": "ee", "fading": "rayleigh", "drift": True, "speed_kmh": 100}
        settings |= {"users": (users := 4), "keep_user_0": True}

    def act(observations):
        utility = np.reshape(observations, (-1, size))[:, :channels]
        box_parts = (3 if TASKS[task].carrier_sense else 1) * (actions == "box")
        padding = np.zeros((len(utility), box_parts + (TASKS[task].power == "chosen")), np.float32)
        return np.hstack([1 - 2 * utility if actions == "timers" else utility, padding])

    def returns(env, shape):
        observations = env.reset(seed=4)[0]
        for _ in range(6):
            observations, reward, *_ = env.step(act(observations).reshape(shape))
            env = copy.deepcopy(env)
            yield np.mean(reward)

    size = observation_space(TASKS[task]).shape[0]
    expected = trace(act, episodes=1, seed=4, **settings)["reward"].reshape(6, users)
    assert expected.any()
    for env, shape, wanted in [
        (gymnasium.make("eeca_gym/Network-v0", **settings), -1, expected.mean(axis=1)),
        (gymnasium.make_vec("eeca_gym/Network-v0", 1, **settings), (1, -1), expected.mean(axis=1)),
        (gymnasium.make("eeca_gym/User-v0", others=act, **settings), -1, expected[:, 0]),
    ]:
        assert list(returns(env, shape)) == pytest.approx(wanted)

    shared, parallel = SharedPolicyVecEnv(networks=1, **settings), eeca_gym.parallel_env(**settings)
    shared.seed(4)
    observations, _ = shared.reset(), parallel.reset(seed=4)
    for wanted in expected:
        each = dict(zip(parallel.agents, act(observations), strict=True))
        observations, reward, *_ = shared.step(act(observations))
        assert reward == pytest.approx(wanted) and list(parallel.step(each)[1].values()) == wanted.tolist()


@pytest.mark.parametrize("task", OPEN_TASKS)
def test_stepping_never_works_out_a_oracle(task, monkeypatch):
    monkeypatch.delattr(assignment.Oracle, "plan")
    monkeypatch.delattr(hindsight.Hindsight, "plan")
    env = gymnasium.make("eeca_gym/User-v0", task=task, reward="marginal", slots=2)
    env.reset(seed=0)
    assert [env.step(0 * env.action_space.nvec)[3] for _ in range(2)] == [False, True]


@pytest.mark.parametrize("task", SENSING_TASKS)
def test_a_mix_of_both_kinds_of_radio_and_the_optimum(task):
    result = evaluate("4*stable-matching+4*dcf+soft-auction", task, 3, slots=16)
    assert result.radio == "timers" and all(group["share_of_slots_served"] > 0 for group in result.groups)
    assert evaluate("random", task, 3, others="optimum", slots=16).radio == "central"


def test_a_model_cannot_be_switched_on_in_a_curriculum_but_its_settings_can_change():
    env = eeca_gym.parallel_env("traffic-16")
    env.reset(options={"arrival_probability": 0.5, "deadline_slots": 3})
    assert env.state() in env.state_space
    with pytest.raises(InputError, match="Changing medium"):
        env.reset(options={"medium": "spatial"})


def test_an_own_reward_sees_queues_and_delays():
    def prompt(slot):
        return (slot.delay == 0) - 0.1 * slot.queue

    rows = trace("threshold", "traffic-16", 2, reward=prompt)
    assert rows["reward"] == pytest.approx((rows["delay"] == 0) - 0.1 * rows["queue"])


@pytest.mark.parametrize("task", OPEN_TASKS)
def test_the_open_tasks_are_fixed(task):
    """Never regenerate the file: a task that changes needs a new name."""
    recorded = json.loads((ROOT / "tests/envs/open_tasks.json").read_text())[task]
    assert evaluate("optimum", task, 4).yardstick_utility == pytest.approx(recorded.pop("yardstick_utility"))
    for case, fingerprints in recorded.items():
        assert release_record.rollout(task, *case.split()) == pytest.approx(fingerprints, abs=1e-6), case
