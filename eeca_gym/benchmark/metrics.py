"""The metrics of a sweep: their intervals, and how a plot shows them."""

import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.benchmark.seeds import runs_of, seed_margin, widened
from eeca_gym.evaluation.result import Result
from eeca_gym.evaluation.statistics import metric_interval
from eeca_gym.scenario import Scenario


class Metric(NamedTuple):
    label: str
    unit: float = 1  # of the label, in the metric's own
    limits: tuple[float, float] = (0, math.inf)


SUFFIXES = ("", "_low", "_high")  # of a metric's three columns
_ANY, _SHARE = (-math.inf, math.inf), (0, 1)
METRICS = {
    "score": Metric("score", 1, _ANY),
    "final_score": Metric("score in the last slot", 1, _ANY),
    "throughput_bps": Metric("throughput (Mbit/s)", 1e6),
    "ee_bit_per_j": Metric("mean EE (Mbit/J)", 1e6),
    "gee_bit_per_j": Metric("global EE (Mbit/J)", 1e6),
    "power_w": Metric("transmit power (mW)", 1e-3),
    "share_served": Metric("share of users served", 1, _SHARE),
    "fairness": Metric("Jain's fairness index", 1, _SHARE),
    "collision_share": Metric("share of users colliding", 1, _SHARE),
    "slots_to_converge": Metric("slots to converge"),
    "converged_share": Metric("share of episodes converged", 1, _SHARE),
    "delivery_ratio": Metric("delivery ratio", 1, _SHARE),
    "mean_delay_slots": Metric("mean delay (slots)"),
    "p95_delay_slots": Metric("95th percentile delay (slots)"),
    "joules_per_packet": Metric("energy per packet (mJ)", 1e-3),
    "reward": Metric("reward", 1, _ANY),
}
USER_METRICS = {
    "user_throughput_bps": Metric("user throughput (Mbit/s)", 1e6),
    "user_delay_slots": Metric("user delay (slots)"),
}


def column_of(metric: str, varied: Container[str]) -> str:
    """`reward` is also a setting."""
    return f"mean_{metric}" if metric in varied else metric


def over_episodes(metric: str, values: Array, scenario: Scenario) -> list[float]:
    """A sample may miss a rare outage, which lowers the shares and the throughput by a user's part."""
    ceiling = values.max() if metric == "throughput_bps" else METRICS[metric].limits == _SHARE
    return metric_interval(values, scenario, float(ceiling))


def estimate(result: Result, metric: str, scenario: Scenario) -> list[float]:
    """The mean, and its 95% interval over the episodes and any seeds."""
    if (value := getattr(result, metric)) is None:
        return [math.nan] * 3
    if hasattr(result, f"{metric}_ci"):
        return [value, *getattr(result, f"{metric}_ci")]
    if (
        result.score_ci[0] == result.score_ci[1]
        and not result.is_optimum
        and not np.ptp(result.per_episode[metric])
    ):
        return [value] * 3  # nothing is random
    ends = widened(
        value,
        over_episodes(metric, result.per_episode[metric], scenario),
        seed_margin(runs_of(result), metric),
    )
    return [value, *np.clip(ends, *METRICS[metric].limits).tolist()]
