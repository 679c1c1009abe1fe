"""TorchRL MAPPO: a shared actor on each user's observation, and a central critic on state()."""

import numpy as np
import torch
from compare import TRAINING, compare
from tensordict.nn import TensorDictModule
from torchrl.envs import PettingZooWrapper, check_env_specs
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import eeca_gym

if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.manual_seed(0)
    users = eeca_gym.parallel_env(actions="discrete", **TRAINING)
    env = PettingZooWrapper(users, return_state=True, categorical_actions=True, seed=1000)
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
    critic_net = MLP(env.observation_spec["state"].shape[-1], (TRAINING["users"], 1), num_cells=[64, 64])
    critic = TensorDictModule(critic_net, ["state"], [("user", "state_value")])

    loss = ClipPPOLoss(actor, critic, entropy_coeff=0.0)
    loss.set_keys(
        value=("user", "state_value"),
        **{key: ("user", key) for key in ("reward", "action", "done", "terminated")},
    )
    loss.make_value_estimator(ValueEstimators.GAE, gamma=0.5, lmbda=0.7)
    optimizer = torch.optim.Adam(loss.parameters(), 3e-3)

    for _ in range(16):
        with torch.no_grad():
            batch = env.rollout(512, actor, break_when_any_done=False)
            loss.value_estimator(
                batch, params=loss.critic_network_params, target_params=loss.target_critic_network_params
            )
        for _ in range(6):
            for indices in torch.randperm(len(batch)).split(128):
                losses = loss(batch[indices])
                optimizer.zero_grad()
                (losses["loss_objective"] + losses["loss_critic"]).backward()
                optimizer.step()

    def policy(observations: np.ndarray) -> np.ndarray:
        return actor_net(torch.as_tensor(observations)).argmax(dim=1).numpy()

    compare(policy)
