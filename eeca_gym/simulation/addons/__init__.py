"""Add-ons, which are small models that can be added to any scenario, such as a jammer or a duty cycle.

An add-on keeps a state of its own, and has methods (hooks) that the simulation calls at fixed points of each
slot. `base.py` defines the hooks, `running.py` calls them for one add-on, and `stack.py` plays a slot
through all the add-ons of a scenario.
"""
