# Save this file as src/config/envs/eeca.yaml in EPyMARL.
# To change a setting of the task, such as the number of users, add it as a key under env_args.
env: gymma

env_args:
  key: "eeca_gym:eeca_gym/EPyMARL-v0"
  task: spatial-12
  reward: individual
  backoff_levels: 4
  time_limit: 128  # Keep this at least as high as the task's slots, or EPyMARL cuts every episode short.
  pretrained_wrapper: null

save_model: True
t_max: 500000
