# Save as src/config/envs/eeca.yaml in EPyMARL. Any further key of env_args is a setting of the task.
env: gymma

env_args:
  key: "eeca_gym:eeca_gym/EPyMARL-v0"
  task: spatial-12
  reward: individual
  backoff_levels: 4
  time_limit: 128  # at least the task's slots, or EPyMARL cuts every episode short
  pretrained_wrapper: null

save_model: True
t_max: 500000
