"""Plain Stable-Baselines3 PPO on User-v0: one learner among greedy users."""

import torch
from compare import TRAINING, compare
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

if __name__ == "__main__":
    torch.set_num_threads(1)
    env = make_vec_env("eeca_gym:eeca_gym/User-v0", n_envs=8, env_kwargs={"others": "greedy", **TRAINING})
    model = PPO(
        "MlpPolicy", env, n_steps=128, batch_size=128, n_epochs=4, gamma=0.5, learning_rate=2e-3, seed=1000
    )
    model.learn(30_000)
    compare(model, others="greedy")  # evaluate calls model.predict
