"""The objective component, which says what a slot is worth to each user and what an episode is worth.

`base.py` has the interface. The built-in objectives are in `at_target_rate.py` and `at_chosen_power.py`, one
file for each kind of link. `own.py` wraps a function that was given as the setting `objective`.
"""
