"""Measure how often eeca-gym's 95% intervals contain the true mean, and print the table for the docs.

    python baselines/intervals.py

The true mean is taken from one very long run. The script then makes many small samples, computes the
intervals of each, and counts how many of them contain the true mean. That share is called the coverage, and
docs/evaluation.md reports it. There are two kinds of sample:

- With generated channels, a sample is a random selection of the long run's episodes.
- With recorded channels, a sample is a short trace, which is a series of snapshots of the gains. It comes
  from the same stationary process as the long run. It is scored on its own, so its episodes wrap around from
  its last snapshot to its first.
"""

import warnings
from typing import Any

import numpy as np
from joblib import delayed
from scipy.signal import lfilter

from eeca_gym import Result, Scenario, evaluate, make_scenario
from eeca_gym._internal.workers import worker_pool
from eeca_gym.benchmark.metrics import interval_over_episodes
from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.evaluation.statistics import difference_interval, has_interval, mean, score_interval

# The intervals are those of the second policy. The first is its rival in the paired difference.
POLICIES = ("greedy", "auction")
# Each row of the table rests on this many samples of generated channels, or on this many traces.
SAMPLES, TRACES = 2000, 400
# Each key is a row's label, which starts with the name of a task. Its value holds any changed settings.
GENERATED = {
    "ee-16": {},
    "gee-16": {},
    "realistic-16": {},
    "ee-16, N = K = 4": {"users": 4, "channels": 4},
    "traffic-16": {},
}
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
    """Collect the values of each episode from the results of `POLICIES`. A missing metric is all NaN."""
    rival, policy = (result.per_episode for result in results)
    metrics = {name: policy.get(name, np.full(len(rival["score"]), np.nan)) for name in METRICS}
    return {"score": policy["score"], "final": policy["final_score"], "rival": rival["score"]} | metrics


def intervals(sample: Columns, scenario: Scenario) -> list[list[float]]:
    """Return a sample's intervals for the score, the final score, the paired difference and each metric."""
    return [
        score_interval(sample["score"], scenario),
        score_interval(sample["final"], scenario, final=True),
        difference_interval(sample["score"], sample["rival"], scenario),
        *(interval_over_episodes(name, sample[name], scenario) for name in METRICS),
    ]


def coverage(by_sample: list[list[list[float]]], long_run: Columns) -> list[str]:
    """Return table cells: the coverage of each kind of interval, and the share of samples that have one.

    `by_sample` holds the result of `intervals` for each sample. A cell is empty if fewer than 50 samples
    have that kind of interval.
    """
    truths = (
        long_run["score"].mean(),
        long_run["final"].mean(),
        (long_run["score"] - long_run["rival"]).mean(),
        *(mean(long_run[name]) or 0 for name in METRICS),
    )
    cells = []
    for truth, of_one_kind in zip(truths, zip(*by_sample, strict=True), strict=True):
        contains_truth = [low <= truth <= high for low, high in of_one_kind if has_interval([low, high])]
        cells.append(f"{np.mean(contains_truth):.0%}" if len(contains_truth) >= 50 else "")
    share_with_interval = np.mean([has_interval(sample[0]) for sample in by_sample])
    return [*cells, f"{share_with_interval:.0%}"]


def generated(name: str, settings: dict[str, Any]) -> list[list[str]]:
    """Return the table rows for one entry of `GENERATED`, with samples of 10, 100 and 1,000 episodes."""
    scenario = make_scenario(name.partition(",")[0], **settings)
    rng = np.random.default_rng(0)
    long_run = columns([evaluate(policy, scenario, 20_000, seed=1) for policy in POLICIES])
    rows = []
    for episodes in (10, 100, 1000):
        picks = rng.integers(20_000, size=(SAMPLES, episodes))
        by_sample = []
        for pick in picks:
            sample = {key: values[pick] for key, values in long_run.items()}
            by_sample.append(intervals(sample, scenario))
        rows.append([name, f"{episodes} episodes", *coverage(by_sample, long_run)])
    return rows


def rayleigh_trace(snapshots: int, correlation: float, rng: np.random.Generator) -> np.ndarray:
    """Draw Rayleigh gains of shape (snapshots, 6, 6), whose amplitudes are correlated between snapshots."""
    # The first 300 snapshots are dropped, so that the filter has reached its steady state.
    noise = rng.normal(size=(snapshots + 300, 6, 6, 2))
    amplitudes = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=0)[300:]
    return (amplitudes**2).mean(axis=3) * np.geomspace(3e-12, 3e-11, 6)[:, None]


def measured(correlation: float, drift: bool) -> list[list[str]]:
    """Return the table rows for traces of 19 and of 300 snapshots with this correlation."""
    warnings.simplefilter("ignore")  # The short traces would give warnings.
    rng = np.random.default_rng(0)

    def run(snapshots: int, episodes: int) -> tuple[Columns, Scenario]:
        gains = rayleigh_trace(snapshots, correlation, rng)
        scenario = make_scenario(gains=gains, units="linear", drift=drift, slots=16)
        return columns([evaluate(policy, scenario, episodes) for policy in POLICIES]), scenario

    long_run, _ = run(200_000, 200_000)
    name = f"trace, correlation {correlation}" + (", drift" if drift else "")
    rows = []
    for snapshots in (19, 300):
        by_sample = [intervals(*run(snapshots, 400)) for _ in range(TRACES)]
        rows.append([name, f"{snapshots} snapshots", *coverage(by_sample, long_run)])
    return rows


def main() -> None:
    jobs = [delayed(generated)(*case) for case in GENERATED.items()]
    jobs += [delayed(measured)(correlation, drift) for drift in (False, True) for correlation in (0, 0.9)]
    header = ["channels", "data", "score", "final score", "paired difference", *METRICS, "given an interval"]
    print(markdown_table([header, *(row for rows in worker_pool()(jobs) for row in rows)]))


if __name__ == "__main__":
    main()
