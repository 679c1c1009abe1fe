"""All that knows Stable-Baselines3, BenchMARL or their wrappers."""
