"""The step, the components that it is made of, and actions, observations and rewards."""
