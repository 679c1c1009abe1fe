"""Train Stable-Baselines3's PPO on User-v0, where one user learns and the others follow a fixed rule."""

from compare import TRAINING, compare, flags, report_budget, simple_rule, start
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

if __name__ == "__main__":
    args = start(flags(__doc__, steps=100_000))
    others = simple_rule(args.scenario)
    keywords = {"task": args.scenario, "others": others, **TRAINING}
    env = make_vec_env("eeca_gym:eeca_gym/User-v0", n_envs=8, env_kwargs=keywords | {"render_mode": None})
    model = PPO(
        "MlpPolicy",
        env,
        n_steps=128,
        batch_size=128,
        n_epochs=4,
        gamma=0.5,
        learning_rate=2e-3,
        seed=args.seed,
    )
    model.learn(args.steps)
    report_budget(model.num_timesteps)
    compare(model, args, others=others)  # `evaluate` accepts the model as it is, and calls its `predict`.
