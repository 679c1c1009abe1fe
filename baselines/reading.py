"""Measure the time and memory that eeca-gym needs to load a long CSV table, compared with pandas.

    python baselines/reading.py

A long table has one row for each snapshot, user and channel. docs/own-data.md reports the result. The script
runs only on Linux.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

# This program runs one reader in a process of its own, and measures it after the imports. It takes the peak
# memory from Linux's /proc, because `ru_maxrss` would include the memory of the parent process.
MEASURED = """
import re, sys, time, pandas
from eeca_gym import make_scenario
def megabytes(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
before, began = megabytes(), time.process_time()
{}
print(time.process_time() - began, megabytes() - before)
"""
READERS = "make_scenario(gains=sys.argv[1], units='db')", "pandas.read_csv(sys.argv[1])"


def write_table(path: Path, snapshots: int, named: bool) -> None:
    """Write random signal strengths for 50 users and 20 channels, as a long table.

    If `named` is true, snapshots are labelled by their time and users by a name. Otherwise both are numbered.
    """
    times = pd.date_range("2024-05-01", periods=snapshots, freq="s") if named else range(snapshots)
    users = [f"node{n}" if named else n for n in range(50)]
    index = pd.MultiIndex.from_product([times, users, range(20)], names=["snapshot", "user", "channel"])
    rssi = np.random.default_rng(0).uniform(-120, -40, len(index)).round(2)
    pd.Series(rssi, index, name="rssi").to_csv(path)


def best_of_runs(reader: str, path: Path, runs: int) -> np.ndarray:
    """Run a reader on the file several times, and return its lowest CPU seconds and its lowest megabytes."""
    command = [sys.executable, "-c", MEASURED.format(reader), str(path)]
    return np.min([list(map(float, subprocess.check_output(command).split())) for _ in range(runs)], axis=0)


def main() -> None:
    print("| values | labels | seconds | times pandas' | MB | times pandas' |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for snapshots, named in ((1000, False), (1000, True), (10_000, False)):
            path = Path(folder, "long.csv")
            write_table(path, snapshots, named)
            ours, theirs = (best_of_runs(reader, path, 3 if snapshots == 1000 else 1) for reader in READERS)
            seconds, memory = ours
            slower, larger = ours / theirs
            case = f"{snapshots * 1000:,} | {'times and names' if named else 'numbers'}"
            print(f"| {case} | {seconds:.2f} | {slower:.1f} | {memory:.0f} | {larger:.1f} |", flush=True)


if __name__ == "__main__":
    main()
