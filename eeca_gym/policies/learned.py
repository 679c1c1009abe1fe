"""Trained policies. Their neural networks run in NumPy, so scoring them does not need torch.

`Learned` plays the weights of any training run of ours. There are two kinds of weights:

- Weights from `lean-mappo` come with a `Design`, which describes the network's inputs and outputs. Such a
  network remembers earlier slots and draws its actions at random. `Actor` runs it.
- Weights from the other trainers have no design. Such a network reads only the current observation, and
  takes its most likely action.

`ShippedPPO` and its subclasses are the named policies `ppo`, `ppo-timers` and `ppo-ids`. They load weights
that are installed with the package, from weights/POLICY/TASK/seed-N/.
"""

import hashlib
from dataclasses import InitVar, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from eeca_gym._internal.arrays import row_slices
from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import setting, setting_like
from eeca_gym.errors import InputError, check_names, whole_number
from eeca_gym.nn.features import Design, Features
from eeca_gym.nn.heads import as_action, at_power_level, head_of
from eeca_gym.nn.mappo import Pass, Product, exact_product, standardise
from eeca_gym.nn.ppo import Inference
from eeca_gym.nn.recurrent import Recurrent
from eeca_gym.policies.base import Policy, able_to_send
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction
from eeca_gym.simulation.layout import Layout
from eeca_gym.simulation.observations import layout_of
from eeca_gym.simulation.view import View
from eeca_gym.storage.formats import read_archive
from eeca_gym.tasks import TASKS

WEIGHTS_FILE = "weights.npz"
# The version of the weights file. Version 1 does not name the features that the network observes, which are
# then the basic ones. Version 3 may hold a design, version 4 power levels, and version 5 fallback timers and
# a recurrent layer. Version 6 may hold a design with both timers and a power, and one with a history,
# logarithms or a countdown.
WEIGHTS_FORMAT = 6
_WEIGHTS = Path(__file__).with_name("weights")
# A file that holds a policy has one of these arrays. The first belongs to a network without a design.
_FIRST_LAYERS = {"trunk.first.weight", "channel.0"}
_DQN_OUTPUT_LAYER = "levels.weight"
# An error about one of these missing features names the setting that adds it.
_SETTING_OF_FEATURE = {
    "samples": "knowledge=sampled",
    "sensed": "feedback=channel",
    "queue": "traffic=packets",
    "snr": "power=chosen",
    "total_utility": "fairness_alpha above 0",
    "age": "objective=age",
    "charge": "battery_j",
    "user_id": "user_ids=true",
}


class Actor(Policy):
    """The policy that plays a `lean-mappo` network, which remembers earlier slots and draws its actions.

    Args:
        weights: The network's arrays, by name.
        design: The description of the network's inputs and outputs.
        product: The function that multiplies matrices.
    """

    def __init__(self, weights: dict[str, Array], design: Design, product: Product = exact_product) -> None:
        self._weights = weights
        self._design = design
        self._product = product

    def reset(self, view: View) -> None:
        # A large batch is split into ranges of rows. Each range has its own memory of earlier slots.
        self._row_ranges = row_slices(view.rows, view.channels)
        self._features = [
            Features(self._design, view._layout, view.users, view.channels) for _ in self._row_ranges
        ]
        self._recurrent_layers = [Recurrent(self._weights, self._product) for _ in self._row_ranges]

    def act(self, view: View) -> AnyAction:
        design = self._design
        can_send = able_to_send(view)
        draws = view.random(design.draws(view.channels)).T.astype(np.float32)
        choices = []
        for rows, features, recurrent in zip(
            self._row_ranges, self._features, self._recurrent_layers, strict=True
        ):
            channel_inputs, user_inputs = features.read(view.observation[rows])
            standardise(self._weights, channel_inputs, user_inputs)
            channel_inputs = recurrent.extended(channel_inputs, user_inputs)
            network = Pass(self._weights, channel_inputs, user_inputs, self._product)
            choices.append(head_of(design, network, can_send[rows]).draw(draws[:, rows], design.temperature))
        # The network picks a backoff level. If the levels are the mini-slots, the middle of the level will
        # do. Otherwise a random place within the level separates users that picked the same one.
        place_in_level = 0.5 if view.minislots == design.levels else view.random()
        return as_action(np.hstack(choices), design, view, place_in_level)


@dataclass
class Learned(Policy):
    """A trained policy, in which one neural network serves every user and every channel.

    Args:
        weights: The network's arrays, by name.
        imitated: The protocol that training began by imitating, or "" if there was none.
        observes: The features that the network was trained to observe. None means the basic ones.
        design: The design of a `lean-mappo` network, which has a memory and draws its actions. A network
            without a design takes its most likely action.
        power_levels: The number of power levels of a network without a design, or 0 if it chooses no power.

    Attributes:
        checksum: A hash of the weights, which identifies the policy in stored results.
        training: Figures about the training run, such as its validation score, if the file records them.
        snapshots: Checksums of some of the channel data that it was trained on. They reveal when a policy is
            scored on its own training data.
    """

    weights: InitVar[dict[str, Array]]
    checksum: str = field(init=False)
    imitated: str = ""
    observes: InitVar[Layout | None] = None
    design: InitVar[Design | None] = None
    power_levels: InitVar[int] = 0

    def __post_init__(
        self, weights: dict[str, Array], observes: Layout | None, design: Design | None, power_levels: int
    ) -> None:
        self._actor = Actor(weights, design) if design else None
        self._design = design
        self._weights = weights
        self._layout = observes or Layout()
        self._power_levels = power_levels
        self.training: dict[str, float] = {}
        self.snapshots: list[int] = []
        contents = b"".join(weights[name].tobytes() for name in sorted(weights))
        self.checksum = hashlib.sha256(contents).hexdigest()[:16]

    @classmethod
    def load(cls, path: Path) -> "Learned":
        """Read a policy from the folder of one training run, or from the weights file in that folder."""
        file = path / WEIGHTS_FILE if path.is_dir() else path
        if not file.exists():
            file_in_subfolder = min(path.glob(f"*/{WEIGHTS_FILE}"), default=None)
            if file_in_subfolder:
                raise InputError(
                    f"{path} holds several runs. Give one, such as {file_in_subfolder.parent}, or score them "
                    "together with eeca-gym benchmark."
                )
        if not file.exists() or file.suffix != ".npz":
            raise InputError(
                f"{path} is not a training folder with {WEIGHTS_FILE}. "
                "Give the folder that eeca-gym train wrote, which is the one named by its --out."
            )
        header, weights = read_archive(file, WEIGHTS_FORMAT, "Restore it, or train again.")
        if not weights.keys() & _FIRST_LAYERS:
            raise InputError(f"{file} holds no policy. Give a training folder or its {WEIGHTS_FILE}.")
        observes = {part: tuple(names) for part, names in header.get("observes", {}).items()}
        layout = Layout(**observes)
        design = Design.from_header(layout, header["design"]) if "design" in header else None
        policy = cls(weights, header["imitated"], layout, design, header.get("power_levels", 0))
        policy.training = header.get("run", {})
        policy.snapshots = header.get("snapshots", [])
        return policy

    def parts(self) -> tuple[dict[str, Array], Layout, Design | None, int]:
        """Return the weights, the observed features, the design and the number of power levels."""
        return self._weights, self._layout, self._design, self._power_levels

    @property
    def backoff_levels(self) -> int:
        """The number of backoff levels that the network picks from, or 0 if its backoff is continuous."""
        if _DQN_OUTPUT_LAYER in self._weights:
            # The layer has two outputs for each level, with and without defer_any. Its last level, which is
            # the backoff 1, is not counted.
            return len(self._weights[_DQN_OUTPUT_LAYER]) // 2 - 1
        return self._design.levels if self._design else 0

    def missing_from(self, scenario: Scenario) -> list[str]:
        """Return the features that the network was trained to observe, but that this scenario lacks.

        A scenario may offer further features. The network ignores those.
        """
        offered = layout_of(scenario)
        offered_names = offered.rows + offered.own
        return [name for name in self._layout.rows + self._layout.own if name not in offered_names]

    def require_features(self, scenario: Scenario) -> None:
        """Refuse a scenario that lacks a feature which the network was trained to observe."""
        missing = self.missing_from(scenario)
        if missing:
            hint = "".join(
                f" Set {_SETTING_OF_FEATURE[name]}." for name in missing if name in _SETTING_OF_FEATURE
            )
            hint += " If one of your add-ons gave a feature, name that add-on again."
            raise InputError(
                f"The policy was trained to observe {', '.join(missing)}, which this scenario lacks. "
                "Give the task and the settings that it was trained with." + hint
            )

    def reset(self, view: View) -> None:
        if self._actor:
            self._actor.reset(view)

    def act(self, view: View) -> AnyAction:
        if self._actor:
            return self._actor.act(view)
        network = Inference(self._weights, *view._layout.select(view.observation, self._layout))
        if _DQN_OUTPUT_LAYER in self._weights:
            choice, level, defer_any, levels = network.best_q()
            backoff = np.minimum((level + view.random()) / levels, 1)
        else:
            choice, backoff, *power_level = network.most_likely()
            defer_any = False
        # The choice after the last channel means silence.
        action = Action(np.where(choice == view.channels, -1, choice), backoff, defer_any)
        if self._power_levels:
            return at_power_level(action, view, power_level[0], self._power_levels)
        return action


@cache
def _default_seed(runs: tuple[Path, ...]) -> int:
    """Return the seed of the run that a shipped policy plays by default.

    Among runs of `lean-mappo`, that is the run with the best score on the validation episodes. Among other
    runs it is seed 0, because released scores come from that run.
    """
    scores = [run.training["validation_score"] if run._design else 0 for run in map(Learned.load, runs)]
    return scores.index(max(scores))


@dataclass
class ShippedPPO(Policy):
    """Each user runs a neural network that was trained for the task with PPO.

    The network is installed with eeca-gym. Every user runs the same network on its own observations, and
    tries one channel in each slot. Write ppo:task=NAME for the network of another task, and ppo:seed=N for
    another training run.
    """

    task: str = setting(
        "ee-16",
        "The task that the network was trained on. If you name the policy and leave this out, it is the task "
        "that you are running.",
    )
    seed: int | None = setting(
        None,
        "The number of the training run, from 0. If it is None, the run is the best one on validation "
        "episodes where lean-mappo did the training, and otherwise run 0.",
    )
    # These two are copied from the loaded `Learned` policy, so that stored results record them.
    checksum: str = field(init=False)
    imitated: str = field(init=False)
    name: ClassVar[str] = "ppo"

    @classmethod
    def runs(cls, task: str) -> tuple[Path, ...]:
        """Return the weights files that are shipped for a task, in the order of their seeds from 0."""
        if task not in TASKS:
            return ()
        return tuple(sorted((_WEIGHTS / cls.name / task).glob(f"*/{WEIGHTS_FILE}")))

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Return whether weights are shipped for the scenario's task, and it has all that they observe."""
        return bool(cls.runs(scenario.name)) and not cls(scenario.name).learned.missing_from(scenario)

    def __post_init__(self) -> None:
        check_names("task", [self.task], TASKS)
        runs = self.runs(self.task)
        if not runs:
            tasks_with_weights = " or ".join(filter(self.runs, TASKS))
            raise InputError(
                f"No {self.name} policy is shipped for {self.task}. Train one with eeca-gym train, "
                f"or try another task's as {self.name}:task=NAME, with {tasks_with_weights}."
            )
        seed = _default_seed(runs) if self.seed is None else self.seed
        self.seed = whole_number(f"The seed of {self.name} on {self.task}", seed, 0, len(runs) - 1)
        self.learned = Learned.load(runs[self.seed])
        self.checksum = self.learned.checksum
        self.imitated = self.learned.imitated

    def reset(self, view: View) -> None:
        self.learned.reset(view)

    def act(self, view: View) -> AnyAction:
        return self.learned.act(view)


@dataclass
class ShippedTimerPPO(ShippedPPO):
    """Each user runs a neural network, trained with PPO, that sets a timer on each channel.

    A user takes the first channel whose timer ends while that channel is still quiet. Write
    ppo-timers:task=NAME for the network of another task, and ppo-timers:seed=N for another training run.
    """

    task: str = setting_like(ShippedPPO, "task", default="drift-16")
    name: ClassVar[str] = "ppo-timers"


@dataclass
class ShippedIdPPO(ShippedPPO):
    """Each user runs a neural network, trained with PPO, that also knows the user's id.

    The ids let the users take turns, so that they do not collide. The scenario needs user_ids=true.
    """

    task: str = setting_like(ShippedPPO, "task", default="traffic-16")
    name: ClassVar[str] = "ppo-ids"


def learned_in(policy: Any) -> Learned | None:
    """Return the `Learned` policy that a policy is or that it plays, or None for any other kind of policy."""
    if isinstance(policy, ShippedPPO):
        return policy.learned
    return policy if isinstance(policy, Learned) else None
