# python -m rl_zoo3.train --algo ppo --env eeca_gym/User-v0 --gym-packages eeca_gym --conf-file zoo.yml --seed 1000
eeca_gym/User-v0:
  env_kwargs: {others: greedy, users: 4, channels: 4, slots: 16}
  policy: MlpPolicy
  n_timesteps: 30000
  n_envs: 8
  n_steps: 128
  batch_size: 128
  n_epochs: 4
  gamma: 0.5
  learning_rate: 0.002
