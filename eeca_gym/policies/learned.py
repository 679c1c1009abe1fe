"""Trained policies, run in NumPy so that scoring them needs no torch.

This mirrors learning/network.py, and a test holds the two equal. Every product is taken one radio at a
time, so a radio's action does not depend on the batch that it is in.
"""

import hashlib
from dataclasses import InitVar, dataclass, field
from pathlib import Path

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.policies.base import Policy, pick
from eeca_gym.policies.neural.actor import Actor
from eeca_gym.policies.neural.senses import Design
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction
from eeca_gym.simulation.observations import Layout, Row, layout_of
from eeca_gym.simulation.view import View
from eeca_gym.storage.formats import read_archive

WEIGHTS_FILE = "weights.npz"
WEIGHTS_FORMAT = 3  # format 1 names no layout, and has the basic one; format 3 may name a design
GAP_GAIN = 4.0  # gaps between channels are small beside the other inputs
LOGIT_GAIN = 8.0  # and choices must become sharp within a short training run
HEAD_WIDTH = 64
LOG_SPREAD_RANGE = (-5.0, 0.0)  # of the backoff, while it trains


@dataclass
class Learned(Policy):
    """One network for every user and channel. One without a design takes its most likely action."""

    weights: InitVar[dict[str, Array]]
    checksum: str = field(init=False)
    imitated: str = ""  # the protocol that training started from, if any
    observes: InitVar[Layout | None] = None
    design: InitVar[Design | None] = None  # of a network with a memory, which draws its actions

    def __post_init__(
        self, weights: dict[str, Array], observes: Layout | None, design: Design | None
    ) -> None:
        self._actor = design and Actor(weights, design)
        self._weights, self._layout = weights, observes or Layout()
        self.training: dict[str, float] = {}  # what training took, where the weights record it
        self.snapshots: list[int] = []  # checksums of some that it trained on
        contents = b"".join(weights[name].tobytes() for name in sorted(weights))
        self.checksum = hashlib.sha256(contents).hexdigest()[:16]

    @classmethod
    def load(cls, path: Path) -> "Learned":
        file = path / WEIGHTS_FILE if path.is_dir() else path
        if not file.exists() and (inside := min(path.glob(f"*/{WEIGHTS_FILE}"), default=None)):
            raise InputError(
                f"{path} holds several runs. Give one, such as {inside.parent}, or score them together with "
                "eeca-gym benchmark."
            )
        if not file.exists() or file.suffix != ".npz":
            raise InputError(f"{path} is not a training folder with {WEIGHTS_FILE}. Give train's --out.")
        header, weights = read_archive(file, WEIGHTS_FORMAT, "Restore it, or train again.")
        if not weights.keys() & {"trunk.first.weight", "channel.0"}:
            raise InputError(f"{file} holds no policy. Give a training folder or its {WEIGHTS_FILE}.")
        observes = {part: tuple(names) for part, names in header.get("observes", {}).items()}
        layout = Layout(**observes)
        design = Design.from_header(layout, header["design"]) if "design" in header else None
        policy = cls(weights, header["imitated"], layout, design)
        policy.training, policy.snapshots = header.get("run", {}), header.get("snapshots", [])
        return policy

    def missing_from(self, scenario: Scenario) -> list[str]:
        """A scenario may offer more than the network was trained with, which it then leaves unused."""
        trained, offered = (layout.rows + layout.own for layout in (self._layout, layout_of(scenario)))
        return [name for name in trained if name not in offered]

    def require_features(self, scenario: Scenario) -> None:
        if missing := self.missing_from(scenario):
            raise InputError(
                f"The policy was trained to observe {', '.join(missing)}, which this scenario lacks. "
                "Give the task that it was trained on, or one with the same knowledge, medium and traffic."
            )

    def reset(self, view: View) -> None:
        if self._actor:
            self._actor.reset(view)

    def act(self, view: View) -> AnyAction:
        if self._actor:
            return self._actor.act(view)
        inputs, hidden, pooled = self._trunk(*view._features(self._layout))
        if "levels.weight" in self._weights:
            return self._best_q(view, hidden, pooled)
        logits = np.hstack([self._linear("choice", hidden)[..., 0], self._linear("silence", pooled)[..., 0]])
        choice = logits.argmax(axis=1)
        backoff = self._backoff(inputs, hidden, pooled, np.minimum(choice, view.channels - 1))
        return Action(np.where(choice == view.channels, -1, choice), np.clip((backoff + 1) / 2, 0, 1))

    def _linear(self, name: str, inputs: Array) -> Array:
        out = inputs @ np.ascontiguousarray(self._weights[f"{name}.weight"].T)
        if f"{name}.bias" in self._weights:
            out += self._weights[f"{name}.bias"]
        return out

    def _trunk(self, rows: Array, own: Array) -> tuple[Array, Array, Array]:
        worth = np.stack([rows[:, Row.UTILITY], rows[:, Row.UTILITY] - rows[:, Row.BID]], axis=1)
        gaps = GAP_GAIN * (worth - worth.max(axis=2, keepdims=True))
        inputs = np.ascontiguousarray(np.concatenate([rows, gaps], axis=1).transpose(0, 2, 1))

        user = own[:, None]
        hidden, context = inputs, user
        for layer in ("first", "second"):
            hidden = self._linear(f"trunk.{layer}", hidden)
            hidden += self._linear(f"trunk.{layer}_context", context)
            np.maximum(hidden, 0, out=hidden)
            pools = hidden.mean(axis=1, keepdims=True), hidden.max(axis=1, keepdims=True)
            context = np.concatenate([*pools, user], axis=2)
        return inputs, hidden, context

    def _backoff(self, inputs: Array, hidden: Array, pooled: Array, channel: Array) -> Array:
        chosen = np.hstack([pick(inputs, channel), pick(hidden, channel)])
        hidden[np.arange(len(hidden)), channel] = 0
        summary = np.hstack([chosen, hidden.max(axis=1), pooled[:, 0]])[:, None]
        inner = np.maximum(self._linear("backoff.0", summary), 0)
        inner = np.maximum(self._linear("backoff.2", inner), 0)
        return (self._linear("backoff.4", inner) + self._linear("shortcut", summary))[:, 0, 0].astype(float)

    def _best_q(self, view: View, hidden: Array, pooled: Array) -> Action:
        q = np.concatenate([self._linear("levels", hidden), self._linear("silence", pooled)], axis=1)
        levels = q.shape[2] // 2 - 1
        best = q.reshape(view.rows, -1).argmax(axis=1)
        choice, level, defer_any = np.unravel_index(best, (view.channels + 1, levels + 1, 2))
        backoff = np.minimum((level + view.random()) / levels, 1)
        return Action(np.where(choice == view.channels, -1, choice), backoff, defer_any)
