"""The commands `benchmark`, `sweep` and `tune`, with their tables and figures.

- `benchmark` scores policies on several tasks. `lineup.py` decides what runs where, `suite.py` plays the
  episodes, and `report.py` writes the files.
- `sweep` scores policies while one or two settings vary. `parameter_sweep.py` is its entry point. It treats
  each combination of values as a task of a benchmark.
- `tune` searches for a protocol's best settings. `tune_command.py` and `tune_function.py` start it, and
  `tuning.py` holds the search.

All three run their jobs through `sweep.py`, which stores each result so that an interrupted run can continue.
"""
