"""The batched network: medium, actions, observations and rewards."""
