"""Measure how often each printed 95% interval holds the true mean, and print the table of docs/evaluation.md.

    python baselines/intervals.py

The true mean is that of one long run. On generated channels, samples are drawn from that run's episodes.
A trace is a stretch of a long stationary one, scored on its own, so that its episodes wrap around.
"""

import warnings
from typing import Any

import numpy as np
from joblib import delayed
from scipy.signal import lfilter

from eeca_gym import Result, Scenario, evaluate, make_scenario
from eeca_gym._internal.workers import worker_pool
from eeca_gym.benchmark.metrics import over_episodes
from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.evaluation.statistics import difference_interval, has_interval, mean, score_interval

POLICIES = ("greedy", "auction")
SAMPLES, TRACES = 2000, 400
GENERATED = {"ee-16": {}, "gee-16": {}, "realistic-16": {}, "ee-16, N = K = 4": {"users": 4, "channels": 4}}
GENERATED |= {"traffic-16": {}}
METRICS = (
    "throughput_bps",
    "ee_bit_per_j",
    "gee_bit_per_j",
    "fairness",
    "delivery_ratio",
    "mean_delay_slots",
)
Columns = dict[str, np.ndarray]


def columns(results: list[Result]) -> Columns:
    first, second = (result.per_episode for result in results)
    metrics = {name: second.get(name, np.full(len(first["score"]), np.nan)) for name in METRICS}
    return {"score": second["score"], "final": second["final_score"], "rival": first["score"]} | metrics


def intervals(sample: Columns, scenario: Scenario) -> list[list[float]]:
    return [
        score_interval(sample["score"], scenario),
        score_interval(sample["final"], scenario, final=True),
        difference_interval(sample["score"], sample["rival"], scenario),
        *(over_episodes(name, sample[name], scenario) for name in METRICS),
    ]


def coverage(found: list[list[list[float]]], long_run: Columns) -> list[str]:
    """Of each kind of interval, and then the share of samples that have one."""
    truths = (
        long_run["score"].mean(),
        long_run["final"].mean(),
        (long_run["score"] - long_run["rival"]).mean(),
        *(mean(long_run[name]) or 0 for name in METRICS),
    )
    cells = []
    for truth, kind in zip(truths, zip(*found, strict=True), strict=True):
        held = [low <= truth <= high for low, high in kind if has_interval([low, high])]
        cells.append(f"{np.mean(held):.0%}" if len(held) >= 50 else "")
    return [*cells, f"{np.mean([has_interval(each[0]) for each in found]):.0%}"]


def generated(name: str, settings: dict[str, Any]) -> list[list[str]]:
    scenario, rng = make_scenario(name.partition(",")[0], **settings), np.random.default_rng(0)
    long_run = columns([evaluate(policy, scenario, 20_000, seed=1) for policy in POLICIES])
    rows = []
    for episodes in (10, 100, 1000):
        picks = rng.integers(20_000, size=(SAMPLES, episodes))
        found = [
            intervals({key: values[pick] for key, values in long_run.items()}, scenario) for pick in picks
        ]
        rows.append([name, f"{episodes} episodes", *coverage(found, long_run)])
    return rows


def rayleigh_trace(snapshots: int, correlation: float, rng: np.random.Generator) -> np.ndarray:
    """6 x 6 gains whose complex amplitudes have this correlation from one snapshot to the next."""
    noise = rng.normal(size=(snapshots + 300, 6, 6, 2))
    amplitudes = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=0)[300:]
    return (amplitudes**2).mean(axis=3) * np.geomspace(3e-12, 3e-11, 6)[:, None]


def measured(correlation: float, drift: bool) -> list[list[str]]:
    warnings.simplefilter("ignore")  # about the traces that are too short
    rng = np.random.default_rng(0)

    def run(snapshots: int, episodes: int) -> tuple[Columns, Scenario]:
        gains = rayleigh_trace(snapshots, correlation, rng)
        scenario = make_scenario(gains=gains, units="linear", drift=drift, slots=16)
        return columns([evaluate(policy, scenario, episodes) for policy in POLICIES]), scenario

    long_run, _ = run(200_000, 200_000)
    name = f"trace, correlation {correlation}" + ", drift" * drift
    return [
        [name, f"{size} snapshots", *coverage([intervals(*run(size, 400)) for _ in range(TRACES)], long_run)]
        for size in (19, 300)
    ]


def main() -> None:
    jobs = [delayed(generated)(*case) for case in GENERATED.items()]
    jobs += [delayed(measured)(correlation, drift) for drift in (False, True) for correlation in (0, 0.9)]
    header = ["channels", "data", "score", "final score", "paired difference", *METRICS, "given an interval"]
    print(markdown_table([header, *(row for rows in worker_pool()(jobs) for row in rows)]))


if __name__ == "__main__":
    main()
