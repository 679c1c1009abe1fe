# These are PPO's hyperparameters for RL Zoo. zoo.py shows the command that uses this file.
# To change a setting of the scenario, pass it to RL Zoo in both --env-kwargs and --eval-env-kwargs.
eeca_gym/User-v0:
  policy: MlpPolicy
  n_timesteps: 100000
  n_envs: 8
  n_steps: 128
  batch_size: 128
  n_epochs: 4
  gamma: 0.5
  learning_rate: 0.002
