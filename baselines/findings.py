"""Draw the plots of docs/findings.md, which show what the shipped learners do.

    python baselines/findings.py --out docs/images

Each plot compares a learner with the protocol that was written to copy it, and with an earlier protocol.
The curves are computed from `eeca_gym.trace`, which has one row for each user in each slot.

A holder is a user that tries the channel that it won in the previous slot. Any other user is a newcomer.
"""

import argparse
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from eeca_gym import TASKS, trace
from eeca_gym.simulation.mac.tones import WON
from eeca_gym.storage.plots import legend_below, line_styles, new_figure, save_figure

USER_SLOTS = 250_000  # Each trace has about this many rows.
EXPLORING = 16  # On unknown-16, the radios spend this many slots trying out the channels.


class Panel(NamedTuple):
    """One panel of a figure. `curve` turns the trace of one policy into the line that is drawn for it."""

    task: str
    policies: tuple[str, ...]
    curve: Callable[[pd.DataFrame], pd.Series]
    xlabel: str
    ylabel: str


@lru_cache(3)
def rows_of(policy: str, task: str) -> pd.DataFrame:
    """Return a policy's trace on a task, with the added columns `minislot`, `had_won` and `holder`."""
    scenario = TASKS[task]
    rows = pd.DataFrame(trace(policy, task, USER_SLOTS // (scenario.users * scenario.slots), seed=1))
    rows["minislot"] = (rows.backoff * scenario.minislots).astype(int)
    before = rows.groupby(["episode", "user"])[["channel", "outcome"]].shift()
    rows["had_won"] = before.outcome == WON
    rows["holder"] = rows.had_won & (before.channel == rows.channel)
    return rows


def turnover(rows: pd.DataFrame) -> pd.Series:
    """Return, for each slot after the exploration, the share of winners that lose or leave their channel."""
    rows = rows[rows.had_won & (rows.slot > EXPLORING + 1)]
    return 1 - (rows.holder & (rows.outcome == WON)).groupby(rows.slot).mean()


def efficiency(rows: pd.DataFrame) -> pd.Series:
    """Return, for each slot after the exploration, the users' total utility divided by the oracle's."""
    sums = rows[rows.slot >= EXPLORING].groupby("slot")[["scored_utility", "yardstick_utility"]].sum()
    return sums.scored_utility / sums.yardstick_utility


def sending(rows: pd.DataFrame) -> pd.Series:
    """Return the share of users that win a channel in each slot."""
    return (rows.outcome == WON).groupby(rows.slot).mean()


def holders_minislots(rows: pd.DataFrame) -> pd.Series:
    """Return the share of holders that start in each mini-slot."""
    return minislots_of_attempts(rows[rows.holder])


def newcomers_minislots(rows: pd.DataFrame) -> pd.Series:
    """Return the share of newcomers that start in each mini-slot."""
    return minislots_of_attempts(rows[~rows.holder])


def minislot_by_wait(rows: pd.DataFrame) -> pd.Series:
    """Return the mean mini-slot in which a winning newcomer starts, by the slots that its packet waited."""
    rows = rows[(rows.outcome == WON) & ~rows.holder & (rows.delay >= 0)]
    return rows.minislot.groupby(rows.delay).mean()


def gaps_between_wins(rows: pd.DataFrame) -> pd.Series:
    """Return the share of wins that come each number of slots after the same user's last win."""
    gaps = rows[rows.outcome == WON].groupby(["episode", "user"]).slot.diff()
    return gaps.value_counts(normalize=True).reindex(range(1, 9), fill_value=0)


def minislots_of_attempts(rows: pd.DataFrame) -> pd.Series:
    """Return the share of all attempts that start in each mini-slot."""
    return rows.minislot[rows.channel >= 0].value_counts(normalize=True).reindex(range(17), fill_value=0)


def backoff_by_strength(rows: pd.DataFrame) -> pd.Series:
    """Return the mean backoff of winning users, by their strength.

    A user's strength is its mean utility in the oracle's schedule, rounded to one decimal.
    """
    strength = rows.groupby(["episode", "user"]).yardstick_utility.transform("mean")
    won = rows.outcome == WON
    return rows.backoff[won].groupby((strength[won] * 10).round() / 10).agg(mean_of_many).dropna()


def mean_of_many(values: pd.Series) -> float | None:
    """Return the mean, or None if there are too few values for it to be reliable."""
    return values.mean() if len(values) > 1000 else None


UNKNOWN = "ppo", "stake-auction", "ucb-auction"
SPATIAL = "ppo", "stake-reuse", "polite-reuse"
TRAFFIC = "ppo", "urgent-first", "deadline-index"
HARVEST = "ppo", "energy-stake", "energy-index"
QUEUES = "ppo", "batch-rhythm", "batch-index"
# Where channels change, the plots show the stable matching, whose backoff follows the utility alone.
TIMERS = "ppo-timers", "relative-timers", "stable-matching"
ONE_CHANNEL = "ppo", "relative-bidder", "greedy"
# These two hold the curve and the axis labels for the panels that appear more than once.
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
    "harvest": [
        Panel("harvest-16", HARVEST, *HOLDERS),
        Panel("harvest-16", HARVEST, newcomers_minislots, "mini-slot", "share of newcomers"),
    ],
    "queues": [
        Panel("queues-12", QUEUES, gaps_between_wins, "slots since the last transmission", "share"),
        Panel("queues-12", QUEUES, minislots_of_attempts, "mini-slot", "share of attempts"),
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
            for policy, style in line_styles(panel.policies).items():
                axes.plot(panel.curve(rows_of(policy, panel.task)), label=policy, **style)
            axes.set(title=panel.task, xlabel=panel.xlabel, ylabel=panel.ylabel)
        legend_below(all_axes[0])
        save_figure(figure, out / f"findings-{name}.png")


if __name__ == "__main__":
    main()
