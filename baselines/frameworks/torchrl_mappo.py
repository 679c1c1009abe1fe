"""Train MAPPO with TorchRL, and score the trained policy.

All users share one actor, which sees only one user's observation. The critic sees the environment's state().
"""

import math

import numpy as np
import torch
from compare import TRAINING, compare, flags, report_budget, start
from tensordict.nn import TensorDictModule
from torchrl.envs import PettingZooWrapper, check_env_specs
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import eeca_gym

if __name__ == "__main__":
    args = start(flags(__doc__, steps=300_000), actions="discrete", backoff_levels=4, reward="marginal")
    torch.manual_seed(args.seed)
    parallel_env = eeca_gym.parallel_env(args.scenario, **TRAINING)
    env = PettingZooWrapper(parallel_env, return_state=True, categorical_actions=True, seed=args.seed)
    check_env_specs(env)

    observation_size = env.observation_spec["user", "observation"].shape[-1]
    actor_net = MLP(observation_size, env.full_action_spec["user", "action"].space.n, num_cells=[64, 64])
    actor = ProbabilisticActor(
        TensorDictModule(actor_net, [("user", "observation")], [("user", "logits")]),
        in_keys={"logits": ("user", "logits")},
        out_keys=[("user", "action")],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    critic_net = MLP(
        env.observation_spec["state"].shape[-1], (args.scenario.newcomers, 1), num_cells=[64, 64]
    )
    critic = TensorDictModule(critic_net, ["state"], [("user", "state_value")])

    loss = ClipPPOLoss(actor, critic, entropy_coeff=0.0)
    loss.set_keys(
        value=("user", "state_value"),
        **{key: ("user", key) for key in ("reward", "action", "done", "terminated")},
    )
    loss.make_value_estimator(ValueEstimators.GAE, gamma=0.3, lmbda=0.7)
    optimizer = torch.optim.Adam(loss.parameters(), 3e-3)

    slots_per_batch = 512
    steps_per_batch = slots_per_batch * args.scenario.newcomers
    batches = math.ceil(args.steps / steps_per_batch)
    for _ in range(batches):
        with torch.no_grad():
            batch = env.rollout(slots_per_batch, actor, break_when_any_done=False)
            loss.value_estimator(
                batch, params=loss.critic_network_params, target_params=loss.target_critic_network_params
            )
        for _ in range(3):
            for indices in torch.randperm(len(batch)).split(32):
                losses = loss(batch[indices])
                optimizer.zero_grad()
                (losses["loss_objective"] + losses["loss_critic"]).backward()
                optimizer.step()

    def policy(observations: np.ndarray) -> np.ndarray:
        """Return the most likely action for each row of observations."""
        return actor_net(torch.as_tensor(observations)).argmax(dim=1).numpy()

    report_budget(batches * steps_per_batch)
    compare(policy, args)
