"""Print eeca-gym's figures beside figures that other researchers have published.

    python baselines/published.py [--optima power_optima.npz] [--write]

The script rebuilds each published network through eeca-gym's public interface alone. docs/published.md
describes the sources, and --write puts the tables into that page.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import sem, t

import eeca_gym

PAGE = Path(__file__).parents[1] / "docs/published.md"
# These settings give a plain power control problem: one slot on one channel, without carrier sensing and
# without a cap on the SINR. With a band of 1 Hz, a noise density of 30 dBm/Hz is a noise power of 1 W.
BARE = {"power": "chosen", "objective": "rate", "slots": 1, "channels": 1, "hears": "none"}
BARE |= {"max_sinr_db": 200, "max_power_w": 1, "bandwidth_hz": 1}
LEARNER, SEEDS = "seeds/ppo", 5
Row = dict[str, str]


def device_pairs(rng: np.random.Generator, users: int) -> Any:
    """Draw the positions of Shen et al.'s links in metres, as (users, 4).

    Transmitters lie uniformly in a square of 1 km, and each receiver is 2 to 65 m from its transmitter. A
    receiver is drawn again until it is inside the square and at least 1 m from every transmitter.
    """
    transmitters, receivers = 1000 * rng.random((users, 2)), np.full((users, 2), -1.0)
    while True:
        nearest = np.linalg.norm(receivers[:, None] - transmitters, axis=2).min(axis=1)
        outside = np.abs(receivers - 500).max(axis=1) > 500
        redraw = outside | (nearest < 1)
        if not redraw.any():
            return np.hstack([transmitters, receivers])
        offsets = rng.uniform(2, 65, users) * np.exp(2j * np.pi * rng.random(users))
        receivers[redraw] = (transmitters + offsets[:, None].view(float))[redraw]


def unit_exponential(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    """Draw Sun et al.'s power gains, which are exponential with a mean of 1."""
    return rng.exponential(size=shape)


SHEN = BARE | {"users": 50, "positions": device_pairs, "path_loss": "itu-1411", "carrier_hz": 2.4e9}
SHEN |= {"shadowing_db": 8, "max_power_w": 10, "bandwidth_hz": 5e6, "noise_dbm_hz": -169}
SHEN |= {"snr_gap_db": -2.5}  # This is the same as adding 2.5 dB to each link's own gain.
SUN = BARE | {"users": 10, "cross_gains": unit_exponential, "noise_dbm_hz": 30}
# Each source has three entries:
# - its network;
# - the divisor of its sum rates, which is 1 for a total, or the number of links for a rate per link;
# - the policies to run, each with its published (rate, margin), or with None if it has no published figure.
# The sources give no intervals, so each margin is our estimate of a 95% interval (see docs/published.md).
SOURCES: dict[str, tuple[Any, int, dict[str, tuple[float, float] | None]]] = {
    "shen": (SHEN, 1, {"full-power": None, "fp": (199.65, 1.66), "wmmse": (200.16, 1.66), "optimum": None}),
    "sun": (SUN, 1, dict.fromkeys(("random", "full-power", "wmmse", "optimum"))),
    "nasir": (
        "cells-20",
        20,
        {
            "random": (2.12, 0.29),
            "fp:delay=1": (3.57, 0.29),
            "fp": (3.81, 0.29),
            "priced-response": None,
            "fractional-power": None,
            LEARNER: (4.57, 0.29),
            "central-reuse": None,
            "dinkelbach": None,
            "optimum": None,
        },
    ),
}


def sum_rates(policy: str, task: Any, episodes: int) -> Any:
    """Return the total rate of all links in bit/s/Hz, as one value for each episode."""
    scenario = eeca_gym.make_scenario(task)
    return eeca_gym.evaluate(policy, scenario, episodes).per_episode["throughput_bps"] / scenario.bandwidth_hz


def mean_and_margin(figures: Any) -> tuple[float, float]:
    """Return the mean of figures of shape (training seeds, episodes), and the margin of its 95% interval."""
    seeds = len(figures)
    seed_margin = t.ppf(0.975, seeds - 1) * sem(figures.mean(axis=1)) if seeds > 1 else 0
    return figures.mean(), np.hypot(1.96 * sem(figures.mean(axis=0)), seed_margin)


def beside(source: str, episodes: int) -> Iterator[Row]:
    """Yield a table row for each policy of a source, with our rate and any published rate."""
    task, links, published = SOURCES[source]
    for policy, theirs in published.items():
        runs = [f"ppo:seed={seed}" for seed in range(SEEDS)] if policy == LEARNER else [policy]
        ours, margin = mean_and_margin(np.array([sum_rates(run, task, episodes) for run in runs]) / links)
        row = {"policy": policy, "ours": f"{ours:.2f} ± {margin:.2f}"}
        if any(published.values()):
            row |= {"theirs": "", "agree": ""}
        if theirs:
            their_rate, their_margin = theirs
            row["theirs"] = f"{their_rate:.2f} ± {their_margin:.2f}"
            row["agree"] = "yes" if abs(ours - their_rate) <= np.hypot(margin, their_margin) else "**no**"
        yield row


def above_the_optima(stored: Any, key: str, users: int) -> Any:
    """Return the oracle's result minus the certified optimum, for each instance with this many users.

    `stored` is the open file of optima, and `key` names its objective: "sum_rate" or "gee".
    """
    settings: dict[str, Any] = {"noise_dbm_hz": 10}  # This is a noise power of 0.01 W.
    if key == "gee":
        # The noise is 1 W, and the network spends 1 W plus 15 times its transmit powers.
        settings = {"objective": "gee", "noise_dbm_hz": 30, "amplifier_efficiency": 1 / 15}
        settings["circuit_power_w"] = 1 / users
    gains = stored["gains_rx_tx"][:, :users, :users]
    network = {"cross_gains": gains, "axes": "snapshots,receivers,transmitters", "units": "linear"}
    result = eeca_gym.evaluate("optimum", BARE | settings | network, len(gains))
    ours = result.per_episode["gee_bit_per_j" if key == "gee" else "throughput_bps"]
    return ours - stored[key][users - 2]  # The file's first row is for 2 users.


def optima(file: Path) -> Iterator[Row]:
    """Yield a table row for each objective, comparing the oracle with the file's certified optima."""
    with np.load(file) as stored:
        for key, objective in (("sum_rate", "rate"), ("gee", "gee")):
            sizes = range(2, len(stored[key]) + 2)
            above = np.concatenate([above_the_optima(stored, key, users) for users in sizes])
            yield {
                "objective": objective,
                "links": f"2 to {sizes[-1]}",
                "instances": str(len(above)),
                "within -0.0001 to +0.01": str(((above >= -1e-4) & (above <= 0.01)).sum()),
                "ours minus theirs": f"{above.min():+.5f} to {above.max():+.5f}",
            }


def table(rows: list[Row]) -> str:
    """Return the rows as a Markdown table. Markup in the cells is not escaped."""
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def show(name: str, rows: Iterator[Row], write: bool) -> None:
    """Print a table. If `write` is true, also put it into its place in docs/published.md."""
    text = table(list(rows))
    print(f"{name}\n\n{text}", flush=True)
    if write:
        marked = re.compile(rf"(?<=<!-- published: {name} -->).*?(?=<!-- end -->)", re.DOTALL)
        PAGE.write_text(marked.sub(f"\n\n{text}\n", PAGE.read_text()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--optima", type=Path, help="the file of certified optima; without it, that comparison is left out"
    )
    parser.add_argument("--episodes", type=int, default=1000, help="episodes per policy (default: 1000)")
    parser.add_argument("--write", action="store_true", help="also put the tables into docs/published.md")
    args = parser.parse_args()
    if args.optima and not args.optima.is_file():
        parser.error(f"{args.optima} is not a file; docs/own-data.md gives its source and layout")
    if args.episodes < 2:
        parser.error(f"--episodes is {args.episodes}, but an interval needs at least 2 episodes")
    comparisons = {"optima": optima(args.optima)} if args.optima else {}
    comparisons |= {source: beside(source, args.episodes) for source in SOURCES}
    for name, rows in comparisons.items():
        show(name, rows, args.write)


if __name__ == "__main__":
    main()
