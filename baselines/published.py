"""Print our figures beside those that others have published, through the public interface alone.

    python baselines/published.py [--optima power_optima.npz] [--write]

docs/published.md gives the sources, and --write puts the tables there.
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
# One slot on one channel, with no carrier sensing, no cap on the SINR, and a band of 1 Hz.
BARE = {"power": "chosen", "objective": "rate", "slots": 1, "channels": 1, "hears": "none"}
BARE |= {"max_sinr_db": 200, "max_power_w": 1, "bandwidth_hz": 1}
LEARNER, SEEDS = "seeds/ppo", 5
Row = dict[str, str]


def device_pairs(rng: np.random.Generator, users: int) -> Any:
    """Each receiver is drawn until it is inside the square, and 1 m from every transmitter."""
    transmitters, receivers = 1000 * rng.random((users, 2)), np.full((users, 2), -1.0)
    while True:
        nearest = np.linalg.norm(receivers[:, None] - transmitters, axis=2).min(axis=1)
        again = (np.abs(receivers - 500).max(axis=1) > 500) | (nearest < 1)
        if not again.any():
            return np.hstack([transmitters, receivers])
        offsets = rng.uniform(2, 65, users) * np.exp(2j * np.pi * rng.random(users))
        receivers[again] = (transmitters + offsets[:, None].view(float))[again]


def unit_exponential(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    return rng.exponential(size=shape)


SHEN = BARE | {"users": 50, "positions": device_pairs, "path_loss": "itu-1411", "carrier_hz": 2.4e9}
SHEN |= {"shadowing_db": 8, "max_power_w": 10, "bandwidth_hz": 5e6, "noise_dbm_hz": -169}
SHEN |= {"snr_gap_db": -2.5}  # which is the same as 2.5 dB more on each link's own gain
SUN = BARE | {"users": 10, "cross_gains": unit_exponential, "noise_dbm_hz": 30}
# The network, by how many links its figures are divided, and each policy's figure. The sources give no
# intervals, so each margin is our estimate of a 95% interval, as docs/published.md explains.
SOURCES: dict[str, tuple[Any, int, dict[str, tuple[float, float] | None]]] = {
    "shen": (SHEN, 1, {"full-power": None, "fp": (199.65, 1.66), "wmmse": (200.16, 1.66), "optimum": None}),
    "sun": (SUN, 1, dict.fromkeys(("random", "full-power", "wmmse", "optimum"))),
    "nasir": (
        "cells-20",
        20,
        {"random": (2.12, 0.29), "fp:delay=1": (3.57, 0.29), "fp": (3.81, 0.29)}
        | {"priced-response": None, "fractional-power": None, LEARNER: (4.57, 0.29)}
        | {"central-reuse": None, "dinkelbach": None, "optimum": None},
    ),
}


def sum_rates(policy: str, task: Any, episodes: int) -> Any:
    """Of each episode, in bit/s/Hz."""
    scenario = eeca_gym.make_scenario(task)
    return eeca_gym.evaluate(policy, scenario, episodes).per_episode["throughput_bps"] / scenario.bandwidth_hz


def beside(source: str, episodes: int) -> Iterator[Row]:
    task, links, published = SOURCES[source]
    for policy, theirs in published.items():
        runs = [f"ppo:seed={seed}" for seed in range(SEEDS)] if policy == LEARNER else [policy]
        rates = np.array([sum_rates(run, task, episodes) for run in runs]) / links
        over_seeds = t.ppf(0.975, SEEDS - 1) * sem(rates.mean(axis=1)) if policy == LEARNER else 0
        ours, margin = rates.mean(), np.hypot(1.96 * sem(rates.mean(axis=0)), over_seeds)
        row = {"policy": policy, "ours": f"{ours:.2f} ± {margin:.2f}"}
        row |= dict.fromkeys(("theirs", "agree") * any(published.values()), "")
        if theirs:
            row["theirs"] = "{:.2f} ± {:.2f}".format(*theirs)
            row["agree"] = "yes" if abs(ours - theirs[0]) <= np.hypot(margin, theirs[1]) else "**no**"
        yield row


def above_the_optima(stored: Any, key: str, users: int) -> Any:
    """By how much the oracle exceeds the certified value, on each instance of this size."""
    settings: dict[str, Any] = {"noise_dbm_hz": 10}
    if key == "gee":
        settings = {"objective": "gee", "noise_dbm_hz": 30, "amplifier_efficiency": 1 / 15}
        settings["circuit_power_w"] = 1 / users
    gains = stored["gains_rx_tx"][:, :users, :users]
    network = {"cross_gains": gains, "axes": "snapshots,receivers,transmitters", "units": "linear"}
    result = eeca_gym.evaluate("optimum", BARE | settings | network, len(gains))
    return result.per_episode["gee_bit_per_j" if key == "gee" else "throughput_bps"] - stored[key][users - 2]


def optima(file: Path) -> Iterator[Row]:
    with np.load(file) as stored:
        for key, objective in (("sum_rate", "rate"), ("gee", "gee")):
            sizes = range(2, len(stored[key]) + 2)
            above = np.concatenate([above_the_optima(stored, key, users) for users in sizes])
            yield {
                "objective": objective,
                "links": f"2 to {sizes[-1]}",
                "instances": str(len(above)),
                "within -0.0001 to +0.01": str(((above >= -1e-4) & (above <= 0.01)).sum()),
                "ours less theirs": f"{above.min():+.5f} to {above.max():+.5f}",
            }


def table(rows: list[Row]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--optima", type=Path, help="the certified optima; without it they are left out")
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--write", action="store_true", help="also put the tables into docs/published.md")
    args = parser.parse_args()
    if args.optima and not args.optima.is_file():
        parser.error(f"{args.optima} is not a file; docs/own-data.md says how to make it")
    if args.episodes < 2:
        parser.error("an interval needs at least 2 episodes")
    checks = {"optima": optima(args.optima)} if args.optima else {}
    for name, rows in (checks | {source: beside(source, args.episodes) for source in SOURCES}).items():
        text = table(list(rows))
        print(f"{name}\n\n{text}", flush=True)
        if args.write:
            marked = re.compile(rf"(?<=<!-- published: {name} -->).*?(?=<!-- end -->)", re.DOTALL)
            PAGE.write_text(marked.sub(f"\n\n{text}\n", PAGE.read_text()))


if __name__ == "__main__":
    main()
