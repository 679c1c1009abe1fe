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


def test_sb3_logs_episode_rewards_and_gets_the_documented_infos():
    env = SharedPolicyVecEnv(networks=2, users=2, channels=2, slots=4)
    env.reset()
    assert env.reset_infos == [{"utility": 0, "outcome": 0}] * 4
    for _ in range(2):
        steps = [env.step(np.array([[0, 1, 0], [0, 9, 0]] * 2)) for _ in range(4)]
        assert [info["outcome"] for info in steps[0][3]] == [1, 2, 1, 2]
        assert [info["utility"] for info in steps[0][3]] == pytest.approx(steps[0][1])
        assert [info["episode"]["r"] for info in steps[-1][3]] == pytest.approx(
            sum(step[1] for step in steps)
        )
    model = PPO("MlpPolicy", env, n_steps=16, seed=0).learn(64)
    assert [episode["l"] for episode in model.ep_info_buffer] == [4] * 16


@pytest.mark.parametrize(("horizon", "bootstraps"), [("truncate", True), ("terminate", False)])
def test_sb3_bootstraps_past_the_horizon_only_if_it_truncates(horizon, bootstraps):
    env = SharedPolicyVecEnv(networks=1, slots=4, max_power_w=1e-15, horizon=horizon)  # no rewards at all
    assert PPO("MlpPolicy", env, n_steps=4, seed=0).learn(64).rollout_buffer.rewards.any() == bootstraps


def test_env_method_gives_one_result_for_each_user():
    class Masked(SharedPolicyVecEnv):
        def action_masks(self):
            return self.masks

    env = Masked(networks=2, users=3)
    env.masks = np.eye(6, 9, dtype=bool)
    np.testing.assert_equal(np.stack(env.env_method("action_masks")), env.masks)
    np.testing.assert_equal(env.env_method("action_masks", indices=[4]), [env.masks[4]])
    env.masks = np.ones(6, bool)
    assert np.shape(env.env_method("action_masks")) == (6, 6)


def test_sb3s_ways_to_change_a_scenario():
    env = VecMonitor(SharedPolicyVecEnv(networks=1, users=2, slots=2))
    env.reset()
    env.set_attr("scenario", eeca_gym.make_scenario(users=2, slots=1))
    assert [env.step(np.zeros((2, 3), int))[2][0] for _ in range(4)] == [False, True, True, True]
    env.set_options({"slots": 2})
    assert [env.step(np.zeros((2, 3), int))[2][0] for _ in range(3)] == [True, False, True]
    with pytest.raises(eeca_gym.InputError, match="indices"):
        env.set_attr("scenario", "ee-16", indices=[0])
    with pytest.raises(eeca_gym.InputError, match="one dict"):
        env.set_options([{"slots": 3}, {"slots": 4}])
