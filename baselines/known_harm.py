"""Measure what the learners for chosen power gain if each radio is told the harm that it would do.

    python baselines/known_harm.py --out runs/harm

A radio measures the interference that it receives, but never the interference that it causes. The add-on
`KnownHarm` gives it that knowledge. This script trains each task's usual recipe with the add-on, and prints
the scores beside those of the shipped learner. docs/findings.md reports them.

An interrupted run resumes when you repeat the command.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from published import Row, mean_and_margin, table
from train_all import NOT_SHIPPED, RECIPES, SHIPPED

from eeca_gym import TASKS, AddOn, ComingSlot, SlotView, evaluate
from eeca_gym.learning import train
from eeca_gym.policies.catalogue import best_rule
from eeca_gym.radio.power import noise_power_w
from eeca_gym.radio.rates import sinr_cap, snr_gap
from eeca_gym.storage.run_folder import seed_folder

# The harm is worked out for this transmit power in watts, which is near the learner's usual power.
PROBE_W = {"power-12": 1.6e-4, "cells-20": 2.0}
SEEDS = 3
EPISODES = 1000


@dataclass
class KnownHarm(AddOn):
    """Tell each radio, for each channel, what its signal would have cost the other senders of the last slot.

    The feature `harm` is their lost utility, cut off at 1. No real radio could know it without messages.
    """

    probe_w: float = 1e-3

    channel_features = ("harm",)

    def start(self, slot: ComingSlot) -> None:
        self.harm = np.zeros((*slot.shape, slot.scenario.channels))

    def observe(self, slot: ComingSlot) -> dict[str, Any]:
        return {"harm": self.harm}

    def update(self, slot: SlotView) -> None:
        scenario = slot.scenario

        def rate(signal_w: Any, interference_w: Any) -> Any:
            sinr = signal_w / (noise_power_w(scenario) + interference_w)
            return np.log2(1 + np.minimum(sinr / snr_gap(scenario), sinr_cap(scenario)))

        # An add-on is not shown the gains between links, so this one takes them from the simulation itself.
        cross_gain = slot._played.links.cross_gain
        sends_on = (slot.channel[..., None] == np.arange(scenario.channels)) & slot.sent[..., None]
        is_other = ~np.eye(scenario.users, dtype=bool)
        # These arrays have the shape (networks, users, victims), and describe the channel of each victim.
        gain = np.take_along_axis(cross_gain, slot.channel[:, None, :, None], axis=3)[..., 0]
        received_w = gain * slot.power_w[..., None] * (sends_on.astype(float) @ sends_on.swapaxes(1, 2))
        signal_w = np.einsum("bnn->bn", received_w)[:, None]
        interference_w = (received_w * is_other).sum(axis=1, keepdims=True)
        without_user_w = np.maximum(interference_w - received_w, 0)
        lost_rate = rate(signal_w, without_user_w) - rate(signal_w, without_user_w + gain * self.probe_w)

        # At a given power, a link's utility is proportional to its rate.
        utility_per_rate = slot.utility[:, None] / np.maximum(rate(signal_w, interference_w), 1e-12)
        self.harm = np.minimum((utility_per_rate * lost_rate * is_other) @ sends_on, 1)


def train_with_harm(task: str, out: Path) -> list[Path]:
    """Train the task's usual recipe with the add-on, and return the folders of the training seeds."""
    folders = [seed_folder(out / task, seed) for seed in range(SEEDS)]
    for seed, folder in enumerate(folders):
        recipe, addon = RECIPES / f"{task}.toml", KnownHarm(PROBE_W[task])
        train(out=folder, recipe=recipe, seed=seed, resume=True, quiet=True, addons=[addon])
    return folders


def compared(task: str, out: Path) -> Iterator[Row]:
    """Yield a table row for the task's best rule, and for each of its learners."""
    rule = best_rule(task, timers=False)
    # Each entry holds the runs of one policy, and the add-ons that they need.
    entries: dict[str, tuple[list[Any], list[AddOn]]] = {
        f"`{rule}`": ([rule], []),
        "`seeds/ppo`": (sorted((SHIPPED / "ppo" / task).iterdir()), []),
        "`seeds/retuned`": (sorted((NOT_SHIPPED / "retuned" / task).glob("seed-*")), []),
        "the learner that knows the harm": (train_with_harm(task, out), [KnownHarm(PROBE_W[task])]),
    }
    band_of_all_links_hz = TASKS[task].bandwidth_hz * TASKS[task].users
    for label, (runs, addons) in entries.items():
        if not runs:
            continue
        figures = [evaluate(run, task, EPISODES, addons=addons).per_episode for run in runs]
        scores = np.array([of_run["score"] for of_run in figures])
        rates = np.array([of_run["throughput_bps"] for of_run in figures]) / band_of_all_links_hz
        if runs == [rule]:  # The rule comes first, so every later row can be compared with it.
            rule_scores = scores
        lead = "{:+.4f} ± {:.4f}".format(*mean_and_margin(scores - rule_scores))
        yield {
            "task": task,
            "policy": label,
            "score": f"{scores.mean():.3f}",
            "lead over the rule": "" if runs == [rule] else lead,
            "rate of a link": f"{rates.mean():.2f}",
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, help="a folder for the training runs")
    args = parser.parse_args()
    print(table([row for task in PROBE_W for row in compared(task, args.out)]))


if __name__ == "__main__":
    main()
