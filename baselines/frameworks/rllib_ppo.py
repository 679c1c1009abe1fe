"""Train RLlib's multi-agent PPO with one policy that all users share, and score that policy."""

import math
import os

os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
# Despite its name, this variable keeps Ray on the loopback address on every operating system.
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"

import numpy as np
import ray
import torch
from compare import TRAINING, compare, flags, report_budget, start
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

import eeca_gym

if __name__ == "__main__":
    args = start(flags(__doc__, steps=250_000), actions="discrete", backoff_levels=4, reward="marginal")
    slots_per_batch = 512
    steps_per_batch = slots_per_batch * args.scenario.newcomers
    batches = math.ceil(args.steps / steps_per_batch)
    ray.init(address="local", num_cpus=1, include_dashboard=False)
    try:
        register_env(
            "eeca", lambda _: ParallelPettingZooEnv(eeca_gym.parallel_env(args.scenario, **TRAINING))
        )
        algorithm = (
            PPOConfig()
            .environment("eeca")
            .env_runners(num_env_runners=0)
            .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
            .rl_module(model_config={"fcnet_hiddens": [64, 64]})
            .training(
                train_batch_size_per_learner=slots_per_batch,
                minibatch_size=256,
                num_epochs=6,
                gamma=0.5,
                lr=3e-3,
            )
            .debugging(seed=args.seed)
            .build_algo()
        )
        for _ in range(batches):
            algorithm.train()
        module = algorithm.get_module("shared")
        algorithm.stop()
    finally:
        ray.shutdown()

    def policy(observations: np.ndarray) -> np.ndarray:
        """Return the most likely action for each row of observations."""
        outputs = module.forward_inference({"obs": torch.as_tensor(observations)})
        return outputs["action_dist_inputs"].argmax(dim=1).numpy()

    report_budget(batches * steps_per_batch)
    compare(policy, args)
