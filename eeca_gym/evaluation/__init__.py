"""Scoring policies: playing episodes, measuring them, and summarising the measurements.

Start reading at `evaluate` in `result.py`. It plays the episodes with `episodes.py`, which adds up every slot
in `totals.py`. `metrics.py` turns those totals into metrics, and `statistics.py` gives their intervals.

Four files warn when a score may mislead: `checks.py`, `leakage.py`, `locality.py` and `silence.py`.
`fingerprint.py` notices when the user's code has changed. The other public functions are in `trace.py`,
`drawn.py` (`draw_network`) and `conformance.py` (`check_addon`).
"""
