"""The time and memory of loading a long table, against pandas.read_csv on the same file.

python baselines/reading.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

# In a process of its own, after the imports. Linux only: ru_maxrss would include the parent's.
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
    times = pd.date_range("2024-05-01", periods=snapshots, freq="s") if named else range(snapshots)
    users = [f"node{n}" if named else n for n in range(50)]
    index = pd.MultiIndex.from_product([times, users, range(20)], names=["snapshot", "user", "channel"])
    pd.Series(np.random.default_rng(0).uniform(-120, -40, len(index)).round(2), index, name="rssi").to_csv(
        path
    )


def least(reader: str, path: Path, runs: int) -> np.ndarray:
    command = [sys.executable, "-c", MEASURED.format(reader), str(path)]
    return np.min([list(map(float, subprocess.check_output(command).split())) for _ in range(runs)], axis=0)


def main() -> None:
    print("| values | labels | seconds | times pandas' | MB | times pandas' |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for snapshots, named in ((1000, False), (1000, True), (10_000, False)):
            write_table(path := Path(folder, "long.csv"), snapshots, named)
            ours, theirs = (least(reader, path, 3 if snapshots == 1000 else 1) for reader in READERS)
            (seconds, memory), (slower, larger) = ours, ours / theirs
            case = f"{snapshots * 1000:,} | {'times and names' if named else 'numbers'}"
            print(f"| {case} | {seconds:.2f} | {slower:.1f} | {memory:.0f} | {larger:.1f} |", flush=True)


if __name__ == "__main__":
    main()
