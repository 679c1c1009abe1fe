"""Trained policies, run in NumPy so that scoring them needs no torch."""

import hashlib
from dataclasses import InitVar, dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from eeca_gym._internal.compiled import Array, parts
from eeca_gym.errors import InputError, check_names
from eeca_gym.nn.features import Design, Features
from eeca_gym.nn.heads import EveryChannel, OneChannel, as_action
from eeca_gym.nn.mappo import Pass, Product, exact_product, standardise
from eeca_gym.nn.ppo import GAP_GAIN
from eeca_gym.policies.base import Policy, pick
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction
from eeca_gym.simulation.observations import Layout, Row, layout_of
from eeca_gym.simulation.view import View
from eeca_gym.storage.formats import read_archive
from eeca_gym.tasks import TASKS


def able_to_send(view: View) -> Array:
    return view.present & (view.queue > 0)


class Actor(Policy):
    def __init__(self, weights: dict[str, Array], design: Design, product: Product = exact_product) -> None:
        self._weights, self._design, self._product = weights, design, product

    def reset(self, view: View) -> None:
        self._parts = parts(view.rows, view.channels)
        self._features = [Features(self._design, view._layout, view.channels) for _ in self._parts]

    def act(self, view: View) -> AnyAction:
        design, able, drawn = self._design, able_to_send(view), []
        draws = view.random(2 if design.levels else view.channels).T.astype(np.float32)
        for part, features in zip(self._parts, self._features, strict=True):
            inputs = features.read(view.observation[part])
            standardise(self._weights, *inputs)
            head = OneChannel if design.levels else EveryChannel
            network = Pass(self._weights, *inputs, self._product)
            drawn.append(head(network, able[part]).draw(draws[:, part], design.temperature))
        within = 0.5 if view.minislots == design.levels else view.random()
        return as_action(np.hstack(drawn), design.levels, view.channels, within)


WEIGHTS_FILE = "weights.npz"
WEIGHTS_FORMAT = 3  # format 1 names no layout, and has the basic one; format 3 may name a design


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
        inputs, hidden, pooled = self._trunk(*view._layout.select(view.observation, self._layout))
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


_WEIGHTS = Path(__file__).with_name("weights")


@dataclass
class ShippedPPO(Policy):
    """The shipped PPO policy of the task; ppo:task=NAME picks another task's."""

    task: str = "ee-16"
    checksum: str = field(init=False)
    imitated: str = field(init=False)
    suffix: ClassVar[str] = ""  # of its name, and of its files'

    @classmethod
    def weights(cls, task: str) -> Path:
        return _WEIGHTS / f"{task}{cls.suffix}.npz"

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Whether one is shipped for its task, and can observe there all that it was trained to."""
        task = scenario.name
        return task in TASKS and cls.weights(task).exists() and not cls(task)._policy.missing_from(scenario)

    def __post_init__(self) -> None:
        check_names("task", [self.task], TASKS)
        if not self.weights(self.task).exists():
            others = " or ".join(task for task in TASKS if self.weights(task).exists())
            raise InputError(
                f"No ppo{self.suffix} policy is shipped for {self.task}. Train one with eeca-gym train, "
                f"or try another task's as ppo{self.suffix}:task=NAME, with {others}."
            )
        self._policy = Learned.load(self.weights(self.task))
        self.checksum, self.imitated = self._policy.checksum, self._policy.imitated

    def require_features(self, scenario: Scenario) -> None:
        self._policy.require_features(scenario)

    def reset(self, view: View) -> None:
        self._policy.reset(view)

    def act(self, view: View) -> AnyAction:
        return self._policy.act(view)


@dataclass
class ShippedTimerPPO(ShippedPPO):
    """The shipped PPO policy with a timer on each channel; ppo-timers:task=NAME picks another task's."""

    task: str = "drift-16"
    suffix: ClassVar[str] = "-timers"
