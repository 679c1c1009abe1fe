"""The simulation of a slot, its components, and the actions, observations and rewards of learners.

Start with `network.py`, which explains how a slot works. Then read `model.py`, which picks the components
that a scenario asks for, and `slot.py`, which plays one slot with them.
"""
