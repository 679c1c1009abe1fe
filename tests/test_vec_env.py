import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize, VecVideoRecorder

import eeca_gym
from eeca_gym.learning import SharedPolicyVecEnv

pytestmark = pytest.mark.api


def test_it_equals_the_parallel_env_and_delivers_the_final_observation():
    vec, single = SharedPolicyVecEnv(networks=2, users=3, slots=2), eeca_gym.parallel_env(users=3, slots=2)
    vec.seed(7)
    first = vec.reset()
    np.testing.assert_equal(first[:3], list(single.reset(seed=7)[0].values()))
    assert not np.array_equal(first[:3], first[3:])
    actions = np.array([[0, 3, 0], [0, 5, 0], [2, 1, 0]] * 2)
    for _ in range(2):
        observations, rewards, dones, infos = vec.step(actions)
        final, expected, *_ = single.step(dict(zip(single.agents, actions, strict=False)))
        assert rewards[:3] == pytest.approx(list(expected.values()))
    assert dones.all() and all(info["TimeLimit.truncated"] for info in infos)
    np.testing.assert_equal([info["terminal_observation"] for info in infos[:3]], list(final.values()))
    assert not observations[:, -5].any()  # the next episodes have begun


def test_vec_monitor_logs_the_summed_rewards():
    env = VecMonitor(SharedPolicyVecEnv(networks=2, slots=5))
    env.reset()
    steps = [env.step(np.array([env.action_space.sample() for _ in range(32)])) for _ in range(5)]
    assert [info["episode"]["r"] for info in steps[-1][3]] == pytest.approx(sum(step[1] for step in steps))


def test_seeded_ppo_repeats_exactly():
    def trained(seed):
        env = VecNormalize(SharedPolicyVecEnv(networks=2, users=2, channels=2, slots=4))
        return PPO("MlpPolicy", env, n_steps=16, seed=seed).learn(64).policy.parameters_to_vector()

    assert np.array_equal(trained(1), trained(1))
    assert not np.array_equal(trained(1), trained(2))


def test_the_video_recorder(tmp_path):
    env = SharedPolicyVecEnv(networks=2, users=2, slots=2, render_mode="rgb_array")
    env = VecVideoRecorder(env, str(tmp_path), lambda step: step == 0, video_length=3)
    env.reset()
    for _ in range(4):
        env.step(np.zeros((4, 3), int))
    env.close()
    assert next(tmp_path.glob("*.mp4")).stat().st_size > 1000


@pytest.mark.parametrize("env_id", ["eeca_gym/User-v0", "eeca_gym/Network-v0"])
def test_a_zip_is_unpickled_only_on_request(env_id, cli, tmp_path):
    model = PPO("MlpPolicy", make_vec_env(env_id, 2, env_kwargs={"users": 3}), seed=0)
    model.save(tmp_path / "model.zip")
    command = ["evaluate", tmp_path / "model.zip", "--users", 3, "--episodes", 4]
    assert "--trust-zip" in cli(*command, code=2).err
    printed = cli(*command, "--trust-zip")
    assert "warning: Unpickling" in printed.err
    assert f"{eeca_gym.evaluate(model, users=3, episodes=4).score:.4f}" in printed.out
