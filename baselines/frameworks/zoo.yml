# zoo.py shows the command. Scenario settings go in both --env-kwargs and --eval-env-kwargs.
eeca_gym/User-v0:
  policy: MlpPolicy
  n_timesteps: 100000
  n_envs: 8
  n_steps: 128
  batch_size: 128
  n_epochs: 4
  gamma: 0.5
  learning_rate: 0.002
