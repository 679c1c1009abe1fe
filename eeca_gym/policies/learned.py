"""Trained policies, run in NumPy so that scoring them needs no torch."""

import hashlib
from dataclasses import InitVar, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from eeca_gym._internal.arrays import parts
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, check_names, whole_number
from eeca_gym.nn.features import Design, Features
from eeca_gym.nn.heads import as_action, at_power_level, head_of
from eeca_gym.nn.mappo import Pass, Product, exact_product, standardise
from eeca_gym.nn.ppo import Inference
from eeca_gym.nn.recurrent import Recurrent
from eeca_gym.policies.base import Policy
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction
from eeca_gym.simulation.layout import Layout
from eeca_gym.simulation.observations import layout_of
from eeca_gym.simulation.view import View
from eeca_gym.storage.formats import read_archive
from eeca_gym.tasks import TASKS

WEIGHTS_FILE = "weights.npz"
# 1 has the basic layout, unnamed; 3 may name a design, 4 power levels, and 5 fallbacks and recurrence.
WEIGHTS_FORMAT = 5
_WEIGHTS = Path(__file__).with_name("weights")


def able_to_send(view: View) -> Array:
    return view.present & (view.queue > 0)


class Actor(Policy):
    def __init__(self, weights: dict[str, Array], design: Design, product: Product = exact_product) -> None:
        self._weights, self._design, self._product = weights, design, product

    def reset(self, view: View) -> None:
        self._parts = parts(view.rows, view.channels)
        self._features = [
            Features(self._design, view._layout, view.users, view.channels) for _ in self._parts
        ]
        self._layers = [Recurrent(self._weights, self._product) for _ in self._parts]

    def act(self, view: View) -> AnyAction:
        design, able, drawn = self._design, able_to_send(view), []
        draws = view.random(design.draws(view.channels)).T.astype(np.float32)
        for part, features, recurrent in zip(self._parts, self._features, self._layers, strict=True):
            rows, own = features.read(view.observation[part])
            standardise(self._weights, rows, own)
            network = Pass(self._weights, recurrent.extended(rows, own), own, self._product)
            drawn.append(head_of(design, network, able[part]).draw(draws[:, part], design.temperature))
        within = 0.5 if view.minislots == design.levels else view.random()
        return as_action(np.hstack(drawn), design, view, within)


@dataclass
class Learned(Policy):
    """One network for every user and channel. One without a design takes its most likely action."""

    weights: InitVar[dict[str, Array]]
    checksum: str = field(init=False)
    imitated: str = ""  # the protocol that training started from, if any
    observes: InitVar[Layout | None] = None
    design: InitVar[Design | None] = None  # of a network with a memory, which draws its actions
    power_levels: InitVar[int] = 0  # of one without a design, if it chooses its power

    def __post_init__(
        self, weights: dict[str, Array], observes: Layout | None, design: Design | None, power_levels: int
    ) -> None:
        self._actor, self._design = design and Actor(weights, design), design
        self._weights, self._layout, self._power_levels = weights, observes or Layout(), power_levels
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
        policy = cls(weights, header["imitated"], layout, design, header.get("power_levels", 0))
        policy.training, policy.snapshots = header.get("run", {}), header.get("snapshots", [])
        return policy

    @property
    def backoff_levels(self) -> int:
        """0 if its backoff is continuous."""
        if "levels.weight" in self._weights:
            return len(self._weights["levels.weight"]) // 2 - 1
        return self._design.levels if self._design else 0

    def missing_from(self, scenario: Scenario) -> list[str]:
        """A scenario may offer more than the network was trained with, which it then leaves unused."""
        trained, offered = (layout.rows + layout.own for layout in (self._layout, layout_of(scenario)))
        return [name for name in trained if name not in offered]

    def require_features(self, scenario: Scenario) -> None:
        if missing := self.missing_from(scenario):
            hint = " Set user_ids=true." if "user_id" in missing else ""
            raise InputError(
                f"The policy was trained to observe {', '.join(missing)}, which this scenario lacks. "
                "Give the task that it was trained on, or one with the same "
                "knowledge, medium, traffic, power and add-ons." + hint
            )

    def reset(self, view: View) -> None:
        if self._actor:
            self._actor.reset(view)

    def act(self, view: View) -> AnyAction:
        if self._actor:
            return self._actor.act(view)
        network = Inference(self._weights, *view._layout.select(view.observation, self._layout))
        if "levels.weight" in self._weights:
            choice, level, defer_any, levels = network.best_q()
            backoff = np.minimum((level + view.random()) / levels, 1)
        else:
            (choice, backoff, *power), defer_any = network.most_likely(), False
        action = Action(np.where(choice == view.channels, -1, choice), backoff, defer_any)
        return at_power_level(action, view, power[0], self._power_levels) if self._power_levels else action


@cache
def _default_seed(runs: tuple[Path, ...]) -> int:
    """lean-mappo's best on validation episodes, or else seed 0, which was released alone."""
    scores = [run.training["validation_score"] if run._design else 0 for run in map(Learned.load, runs)]
    return scores.index(max(scores))


@dataclass
class ShippedPPO(Policy):
    """The shipped PPO policy of the task; ppo:task=NAME picks another task's, and seed another run."""

    task: str = "ee-16"
    seed: int | None = None
    checksum: str = field(init=False)
    imitated: str = field(init=False)
    name: ClassVar[str] = "ppo"

    @classmethod
    def runs(cls, task: str) -> tuple[Path, ...]:
        """The weights of each training seed, from 0."""
        return tuple(sorted((_WEIGHTS / cls.name / task).glob(f"*/{WEIGHTS_FILE}"))) if task in TASKS else ()

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Whether one is shipped for its task, and can observe there all that it was trained to."""
        return bool(cls.runs(scenario.name)) and not cls(scenario.name).learned.missing_from(scenario)

    def __post_init__(self) -> None:
        check_names("task", [self.task], TASKS)
        if not (runs := self.runs(self.task)):
            others = " or ".join(filter(self.runs, TASKS))
            raise InputError(
                f"No {self.name} policy is shipped for {self.task}. Train one with eeca-gym train, "
                f"or try another task's as {self.name}:task=NAME, with {others}."
            )
        seed = _default_seed(runs) if self.seed is None else self.seed
        self.seed = whole_number(f"The seed of {self.name} on {self.task}", seed, 0, len(runs) - 1)
        self.learned = Learned.load(runs[self.seed])
        self.checksum, self.imitated = self.learned.checksum, self.learned.imitated

    def reset(self, view: View) -> None:
        self.learned.reset(view)

    def act(self, view: View) -> AnyAction:
        return self.learned.act(view)


@dataclass
class ShippedTimerPPO(ShippedPPO):
    """The shipped PPO policy with a timer on each channel; ppo-timers:task=NAME picks another task's."""

    task: str = "drift-16"
    name: ClassVar[str] = "ppo-timers"


@dataclass
class ShippedIdPPO(ShippedPPO):
    """The shipped PPO policy for radios with user ids."""

    task: str = "traffic-16"
    name: ClassVar[str] = "ppo-ids"


def learned_in(policy: Any) -> Learned | None:
    """The trained network of ours that it runs, if any."""
    if isinstance(policy, ShippedPPO):
        return policy.learned
    return policy if isinstance(policy, Learned) else None
