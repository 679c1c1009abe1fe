"""Training with Stable-Baselines3, and scoring its models, which are known by their methods."""
