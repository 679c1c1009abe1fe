"""The step, the five answers that it is made of, and actions, observations and rewards."""
