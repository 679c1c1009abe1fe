"""PPO with a central critic, in NumPy. It trains the policies of policies/neural."""
