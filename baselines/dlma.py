"""Measure how near learners and rules come to the known optimum beside legacy radios.

    python baselines/dlma.py [--write]

In each case one agent shares a channel with legacy radios. The DLMA cases are the scenario files `dlma-*`.
The tables give the deliveries of all radios in an average slot, or in the fair case the geometric mean of the
two radios' deliveries. docs/published.md explains them, and --write puts them into that page.

train_all.py trains the learners, whose weights are kept in baselines/seeds/dlma.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from published import Row, mean_and_margin, show

from eeca_gym import Action, Policy, View, evaluate, make_scenario

EPISODES = 200
LEARNERS = Path(__file__).parent / "seeds/dlma"


def _sending(sends: Any) -> Action:
    return Action(np.where(sends, 0, -1), 0)


def _heard_another_radio(view: View) -> Any:
    """Return whether a legacy radio sent in the last slot."""
    return np.where(view.channel >= 0, view.collided, np.isfinite(view.onset[:, 0]))


@dataclass
class AroundTdma(Policy):
    """Send in every slot of the frame, except in those in which another radio has sent in every frame."""

    frame: int

    def reset(self, view: View) -> None:
        self._always_taken = np.ones((view.rows, self.frame), bool)

    def act(self, view: View) -> Action:
        if view.slot:
            self._always_taken[:, (view.slot - 1) % self.frame] &= _heard_another_radio(view)
        is_first_frame = view.slot < self.frame
        return _sending(is_first_frame | ~self._always_taken[:, view.slot % self.frame])


@dataclass
class AroundWindow(Policy):
    """Follow the window of a `window-aloha` radio, and send except in the last slot of that window."""

    window: int
    stages: int

    def reset(self, view: View) -> None:
        self._doublings = np.zeros(view.rows, int)
        self._waited = np.full(view.rows, -1)

    def act(self, view: View) -> Action:
        other_sent = _heard_another_radio(view)
        after_attempt = np.where(view.collided, np.minimum(self._doublings + 1, self.stages), 0)
        self._doublings = np.where(other_sent, after_attempt, self._doublings)
        self._waited = np.where(other_sent, 0, self._waited + 1)
        return _sending(self._waited < (self.window << self._doublings) - 1)


@dataclass
class CountingRule(Policy):
    """Send in the slots in which the other radios have mostly been silent so far. It needs no training.

    A *guess* sorts the slots into classes, and counts how often each class was idle and busy. One guess for
    each period sorts them by their place in that period. A last guess sorts them by the time since another
    radio sent. The agent follows the guess that has made the fewest wrong forecasts.
    """

    longest_period: int = 32

    def reset(self, view: View) -> None:
        guesses = self.longest_period + 1
        self._idle_minus_busy = np.zeros((view.rows, guesses, self.longest_period))
        self._mistakes = np.zeros((view.rows, guesses))
        self._quiet_slots = np.zeros(view.rows, int)

    def _classes(self, view: View, slot: int) -> tuple[Any, Any, Any]:
        """Return the index of each guess's count for a slot, which selects an array of (rows, guesses)."""
        places = np.tile(slot % np.arange(1, self.longest_period + 1), (view.rows, 1))
        classes = np.column_stack([places, np.minimum(self._quiet_slots, self.longest_period - 1)])
        return np.arange(view.rows)[:, None], np.arange(self.longest_period + 1), classes

    def act(self, view: View) -> Action:
        if view.slot:
            was_busy, last = _heard_another_radio(view), self._classes(view, view.slot - 1)
            self._mistakes += (self._idle_minus_busy[last] < 0) != was_busy[:, None]
            self._idle_minus_busy[last] += np.where(was_busy, -1, 1)[:, None]
            self._quiet_slots = np.where(was_busy, 0, self._quiet_slots + 1)
        forecasts = self._idle_minus_busy[self._classes(view, view.slot)]
        return _sending(forecasts[np.arange(view.rows), self._mistakes.argmin(axis=1)] >= 0)


class Case(NamedTuple):
    """The long-run optimum of a case, and a policy that reaches it."""

    optimum: float
    informed: Any


ALWAYS_SENDING = "tdma:frame=1"
CASES = {
    "dlma-tdma": Case(1.0, AroundTdma(frame=10)),
    "dlma-aloha": Case(0.8, ALWAYS_SENDING),
    "dlma-aloha-fair": Case(0.2, "tdma:frame=2"),
    "dlma-tdma-aloha": Case(0.8, AroundTdma(frame=5)),
    "dlma-window": Case(0.7, AroundWindow(window=4, stages=0)),
    "dlma-backoff-2": Case(51 / 65, AroundWindow(window=2, stages=2)),
    "dlma-backoff-4": Case(15 / 17, ALWAYS_SENDING),
}
# These are further legacy radios that the mix does not contain, each with its optimum. Beside ALOHA, the best
# agent always sends or never does. Beside a fixed window of W slots, it gets (W**2 - W + 2) / (W**2 + W).
# An agent that always sends drives `adaptive-aloha` down to its lowest probability, which is 0.02.
FURTHER_CASES = {
    "1*tdma:frame=7,count=4": 1.0,
    "1*tdma:frame=11,count=3": 1.0,
    "1*tdma:frame=30,count=10": 1.0,
    "1*aloha:p=0.7": 0.7,
    "1*window-aloha:window=7,stages=0": 44 / 56,
    "1*adaptive-aloha:decrease=0.5": 0.98,
}


def deliveries(policy: Any, case: Any, episodes: int = EPISODES) -> Any:
    """Return the figure by which a case judges a policy, in deliveries a slot, for each episode."""
    figures = evaluate(policy, case, episodes, oracle=False).per_episode
    agent, legacy = figures["newcomer_utility"], figures["legacy_utility"]
    return np.sqrt(agent * legacy) if make_scenario(case).fairness_alpha else agent + legacy


def cell(policies: list[Any], case: Any, episodes: int) -> tuple[float, str]:
    """Return the mean figure of a rule or of a learner's training seeds, and the same with its margin."""
    mean, margin = mean_and_margin(np.array([deliveries(policy, case, episodes) for policy in policies]))
    return mean, f"{mean:.3f} ± {margin:.3f}"


def seeds_of(learner: str) -> list[Path]:
    return sorted((LEARNERS / learner).glob("seed-*"))


def trained_for_each_case(episodes: int) -> Iterator[Row]:
    """Yield a table row for each DLMA case, with the learner that was trained on that case."""
    for name, case in CASES.items():
        learned, with_margin = cell(seeds_of(name), name, episodes)
        yield {
            "case": name,
            "optimum": f"{case.optimum:.3f}",
            "informed agent": cell([case.informed], name, episodes)[1],
            "always sending": cell([ALWAYS_SENDING], name, episodes)[1],
            "learner": with_margin,
            "learner's share of the optimum": f"{learned / case.optimum:.3f}",
        }


def trained_on_the_mix(episodes: int) -> Iterator[Row]:
    """Yield a table row for each case that the learner of the mix has not met. It aims at the total alone."""
    cases = {name: (make_scenario(name), case.optimum) for name, case in CASES.items() if "fair" not in name}
    for legacy, optimum in FURTHER_CASES.items():
        cases[f"`{legacy.removeprefix('1*')}`"] = make_scenario("dlma-tdma", legacy=legacy), optimum
    rivals: dict[str, list[Any]] = {"learner": seeds_of("dlma-mix"), "counting rule": [CountingRule()]}
    rivals["always sending"] = [ALWAYS_SENDING]
    for name, (scenario, optimum) in cases.items():
        row = {"legacy radios": name, "optimum": f"{optimum:.3f}"}
        yield row | {title: cell(policies, scenario, episodes)[1] for title, policies in rivals.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=EPISODES, help=f"per policy (default: {EPISODES})")
    parser.add_argument("--write", action="store_true", help="also put the tables into docs/published.md")
    args = parser.parse_args()
    if args.episodes < 2:
        parser.error(f"--episodes is {args.episodes}, but an interval needs at least 2 episodes")
    show("dlma", trained_for_each_case(args.episodes), args.write)
    show("mix", trained_on_the_mix(args.episodes), args.write)


if __name__ == "__main__":
    main()
