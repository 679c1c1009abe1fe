"""Medium access control (MAC), the component that decides which users send in a slot.

Start with `contention.py`, which explains the rules. `tones.py` applies them quickly in the simplest case,
`race.py` applies them in every other case, and `sensing.py` adds the errors of carrier sensing.
"""
