"""Draw the plots of docs/findings.md from traces of each learner, its rule, and the best earlier protocol.

python baselines/findings.py --out docs/images
"""

import argparse
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from eeca_gym import TASKS, trace
from eeca_gym.simulation.mac.tones import WON
from eeca_gym.storage.plots import legend_below, looks, new_figure, save_figure

USER_SLOTS = 250_000  # in each trace
EXPLORING = 16  # slots of unknown-16


class Panel(NamedTuple):
    task: str
    policies: tuple[str, ...]
    curve: Callable[[pd.DataFrame], pd.Series]
    xlabel: str
    ylabel: str


@lru_cache(3)
def rows_of(policy: str, task: str) -> pd.DataFrame:
    scenario = TASKS[task]
    rows = pd.DataFrame(trace(policy, task, USER_SLOTS // (scenario.users * scenario.slots), seed=1))
    rows["minislot"] = (rows.backoff * scenario.minislots).astype(int)
    before = rows.groupby(["episode", "user"])[["channel", "outcome"]].shift()
    rows["had_won"] = before.outcome == WON
    rows["holder"] = rows.had_won & (before.channel == rows.channel)
    return rows


def turnover(rows: pd.DataFrame) -> pd.Series:
    rows = rows[rows.had_won & (rows.slot > EXPLORING + 1)]
    return 1 - (rows.holder & (rows.outcome == WON)).groupby(rows.slot).mean()


def efficiency(rows: pd.DataFrame) -> pd.Series:
    sums = rows[rows.slot >= EXPLORING].groupby("slot")[["scored_utility", "yardstick_utility"]].sum()
    return sums.scored_utility / sums.yardstick_utility


def sending(rows: pd.DataFrame) -> pd.Series:
    return (rows.outcome == WON).groupby(rows.slot).mean()


def holders_minislots(rows: pd.DataFrame) -> pd.Series:
    return rows.minislot[rows.holder].value_counts(normalize=True).reindex(range(17), fill_value=0)


def minislot_by_wait(rows: pd.DataFrame) -> pd.Series:
    rows = rows[(rows.outcome == WON) & ~rows.holder & (rows.delay >= 0)]
    return rows.minislot.groupby(rows.delay).mean()


def backoff_by_strength(rows: pd.DataFrame) -> pd.Series:
    strength = rows.groupby(["episode", "user"]).yardstick_utility.transform("mean")
    won = rows.outcome == WON
    return rows.backoff[won].groupby((strength[won] * 10).round() / 10).agg(mean_of_many).dropna()


def mean_of_many(values: pd.Series) -> float | None:
    return values.mean() if len(values) > 1000 else None


UNKNOWN = "ppo", "stake-auction", "ucb-auction"
SPATIAL = "ppo", "stake-reuse", "polite-reuse"
TRAFFIC = "ppo", "urgent-first", "deadline-index"
# Where channels change, the plots show the stable matching, whose backoff follows the utility alone.
TIMERS = "ppo-timers", "relative-timers", "stable-matching"
ONE_CHANNEL = "ppo", "relative-bidder", "greedy"
HOLDERS = holders_minislots, "mini-slot", "share of holders"
STRENGTH = backoff_by_strength, "the user's mean utility in the optimum", "its backoff when it wins"
FIGURES = {
    "unknown": [
        Panel("unknown-16", UNKNOWN, turnover, "slot", "share that move or are evicted"),
        Panel("unknown-16", UNKNOWN, efficiency, "slot", "utility / oracle"),
    ],
    "spatial": [
        Panel("spatial-12", SPATIAL, *HOLDERS),
        Panel("spatial-48", SPATIAL, sending, "slot", "share of links that deliver"),
    ],
    "traffic": [
        Panel("traffic-16", TRAFFIC, *HOLDERS),
        Panel(
            "traffic-16", TRAFFIC, minislot_by_wait, "slots that a packet waited", "a newcomer's mini-slot"
        ),
    ],
    "timers": [Panel(task, TIMERS, *STRENGTH) for task in ("drift-16", "realistic-16")],
    "changing": [Panel(task, ONE_CHANNEL, *STRENGTH) for task in ("drift-16", "realistic-16")],
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Plot what the shipped learners do.")
    parser.add_argument("--out", type=Path, required=True, help="a folder for the pictures")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    for name, panels in FIGURES.items():
        figure, all_axes = new_figure(1, len(panels), (4.2, 3.3))
        for axes, panel in zip(all_axes, panels, strict=True):
            for policy, style in looks(panel.policies).items():
                axes.plot(panel.curve(rows_of(policy, panel.task)), label=policy, **style)
            axes.set(title=panel.task, xlabel=panel.xlabel, ylabel=panel.ylabel)
        legend_below(all_axes[0])
        save_figure(figure, out / f"findings-{name}.png")


if __name__ == "__main__":
    main()
