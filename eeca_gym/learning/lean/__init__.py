"""PPO in NumPy, with the gradients written out. It trains the network that Stable-Baselines3's PPO does."""
