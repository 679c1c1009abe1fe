"""Measure how near some policies come to the known optimum of each DLMA case.

    python baselines/dlma.py

In each case one agent shares a channel with legacy radios. The cases are the scenario files `dlma-*`. The
*informed* agent knows the legacy protocols, and plays the best policy against them. It hears only what any
other agent hears. The table gives the deliveries of all radios in an average slot, or in the fair case the
geometric mean of the two radios' deliveries.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eeca_gym import Action, Policy, View, evaluate, make_scenario
from eeca_gym.benchmark.tables import markdown_table

EPISODES = 1000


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


def deliveries(policy: Any, case: str, episodes: int = EPISODES) -> float:
    """Return the figure by which a case judges a policy, in deliveries a slot."""
    of_each_radio = evaluate(policy, case, episodes).user_utility
    is_fair = make_scenario(case).fairness_alpha > 0
    return float(np.sqrt(np.prod(of_each_radio)) if is_fair else sum(of_each_radio))


def main() -> None:
    rows = []
    for name, case in CASES.items():
        policies = {"informed agent": case.informed, "always sending": ALWAYS_SENDING}
        measured = {title: f"{deliveries(policy, name):.3f}" for title, policy in policies.items()}
        rows.append({"scenario": name, "optimum": f"{case.optimum:.3f}"} | measured)
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
