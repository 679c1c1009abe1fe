"""RLlib multi-agent PPO, with one policy that all users share."""

import os

os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # on any system, this keeps Ray on loopback

import numpy as np
import ray
import torch
from compare import TRAINING, compare
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

import eeca_gym

if __name__ == "__main__":
    torch.set_num_threads(1)
    ray.init(address="local", num_cpus=1, include_dashboard=False)
    try:
        register_env(
            "eeca", lambda _: ParallelPettingZooEnv(eeca_gym.parallel_env(actions="discrete", **TRAINING))
        )
        algorithm = (
            PPOConfig()
            .environment("eeca")
            .env_runners(num_env_runners=0)
            .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
            .rl_module(model_config={"fcnet_hiddens": [64, 64]})
            .training(train_batch_size_per_learner=512, minibatch_size=256, num_epochs=6, gamma=0.5, lr=3e-3)
            .debugging(seed=1000)
            .build_algo()
        )
        for _ in range(16):
            algorithm.train()
        module = algorithm.get_module("shared")
        algorithm.stop()
    finally:
        ray.shutdown()

    def policy(observations: np.ndarray) -> np.ndarray:
        outputs = module.forward_inference({"obs": torch.as_tensor(observations)})
        return outputs["action_dist_inputs"].argmax(dim=1).numpy()

    compare(policy)
