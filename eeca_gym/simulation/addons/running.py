"""Building an add-on, calling its hooks, and checking what they give."""

import copy
import difflib
from collections.abc import Callable, KeysView, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.own_settings import ADDON_DECLARATIONS, Configurable
from eeca_gym._internal.plugins import describe_error, place_of
from eeca_gym._internal.randomness import Stream, named_stream
from eeca_gym.errors import InputError
from eeca_gym.metric import LOWER_CASE_NAME, Metric
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.addons.base import AddOn
from eeca_gym.simulation.addons.coming_slot import ComingSlot, checked_array
from eeca_gym.simulation.slot_view import SlotView

# Each hook's place here numbers its random draws, so the order must stay.
HOOKS = ("disturb", "start", "observe", "restrict", "lose", "update", "measure")
_AXES = ("networks", "users", "channels")
_USUAL_MISTAKES = {"reset": "start", "step": "update", "observation": "observe"}


class AddOnKind(NamedTuple):
    """One add-on of a scenario: what it declares, and how to build it for a batch of episodes."""

    name: str
    build: Callable[[], AddOn]
    streams: dict[str, Stream]  # of each hook that it defines
    own: tuple[str, ...]  # its features, named as a component names them
    rows: tuple[str, ...]
    metrics: tuple[Metric, ...]
    sleeps: bool
    is_users: bool = False  # then its features are checked in every slot

    @property
    def hooks(self) -> KeysView[str]:
        return self.streams.keys()

    @property
    def reacts(self) -> bool:
        """Whether the add-on disturbs the world and also sees actions, so that a policy could steer it."""
        return "disturb" in self.hooks and bool(self.hooks & {"restrict", "lose", "update"})

    @property
    def restricts(self) -> bool:
        """Whether the add-on can keep a radio from earning what the oracle's schedule gives it."""
        return self.reacts or bool(self.hooks & {"restrict", "lose"})

    def started(self, scenario: Scenario, keys: Array) -> "RunningAddOn":
        """Return the add-on with fresh state, for the batch of episodes that has these keys."""
        return RunningAddOn(self, scenario, keys)


def built_in(addon: type[AddOn], stream: int = 0) -> AddOnKind:
    """Describe one of eeca-gym's add-ons. It reads its settings from the scenario, and keeps its stream."""
    return _kind_of(addon(), addon.__name__, addon, stream)


def from_user(code: Configurable, scenario: Scenario) -> AddOnKind:
    """Describe a user's add-on, and check its declarations."""
    build = partial(code.build, scenario.own_settings)
    if not isinstance(addon := build(), AddOn):
        raise code.refusal("is not a subclass of eeca_gym.AddOn. Derive it from that class.")
    for declaration, kind in (("features", str), ("channel_features", str), ("metrics", Metric)):
        entries = getattr(addon, declaration)
        if not isinstance(entries, tuple | list) or not all(isinstance(each, kind) for each in entries):
            example = '("charge",)' if kind is str else '(eeca_gym.Metric("charge"),)'
            raise code.refusal(f"has {declaration} = {entries!r:.60}. Give a tuple such as {example}.")
    for name in (*addon.features, *addon.channel_features):
        if not LOWER_CASE_NAME.fullmatch(name):
            raise code.refusal(
                f"has a feature named {name!r}. Use lower case letters, digits and underscores."
            )
    # The stream follows the class's own name, so that its draws stay the same when its file is renamed.
    described = _kind_of(addon, code.name, build, named_stream(f"add-on {type(addon).__name__}"))
    _require_its_hooks(code, addon, described)
    return described._replace(is_users=True)


def _kind_of(addon: AddOn, name: str, build: Callable[[], AddOn], stream: int) -> AddOnKind:
    streams = {hook: Stream(stream, place) for place, hook in enumerate(HOOKS) if _defines(addon, hook)}
    own, rows = tuple(addon.features), tuple(addon.channel_features)
    return AddOnKind(name, build, streams, own, rows, tuple(addon.metrics), bool(addon.sleeps))


def _defines(addon: AddOn, name: str) -> bool:
    return getattr(type(addon), name, None) is not getattr(AddOn, name)


def _require_its_hooks(code: Configurable, addon: AddOn, kind: AddOnKind) -> None:
    """Refuse a hook that is misspelled or lacks its declaration, since it would be ignored in silence."""
    for hook in HOOKS:
        if not callable(getattr(addon, hook)):
            raise code.refusal(f"has a setting or an attribute named {hook}, which is a hook. Rename it.")
    for declared, hook, what in (
        (kind.own + kind.rows, "observe", "features"),
        (kind.metrics, "measure", "metrics"),
    ):
        if bool(declared) != (hook in kind.hooks):
            raise code.refusal(
                f"needs both {what} and a method {hook}, or neither. Add the one that it lacks."
            )
    undefined = [name for name in (*HOOKS, *ADDON_DECLARATIONS, "sleeps") if not _defines(addon, name)]
    for name in sorted(set(dir(type(addon))) - set(dir(AddOn)) - code.declared.keys()):
        meant = _USUAL_MISTAKES.get(name) or "".join(difflib.get_close_matches(name, undefined, 1, 0.85))
        if meant in undefined and not name.startswith("_"):
            raise code.refusal(
                f"defines {name}, which eeca-gym would never use. Did you mean {meant}? If it is a helper of "
                "your own, begin its name with an underscore."
            )
    if not (kind.hooks - {"start"} or kind.sleeps):
        raise code.refusal(f"defines no hook that has an effect. The hooks are {', '.join(sorted(HOOKS))}.")


class RunningAddOn:
    """One add-on with its state, for one batch of episodes."""

    def __init__(self, kind: AddOnKind, scenario: Scenario, keys: Array) -> None:
        self.kind, self.addon, self._scenario, self._keys = kind, kind.build(), scenario, keys
        self._shape = len(keys), scenario.users, scenario.channels
        if "start" in kind.hooks:
            self.effects("start", 0)

    def snapshot(self) -> "RunningAddOn":
        """Return a copy with a state of its own, on which a slot can be replayed."""
        twin = copy.copy(self)
        try:
            twin.addon = copy.deepcopy(self.addon, {id(self._scenario): self._scenario})
        except Exception as error:
            raise InputError(
                f"The add-on {self.kind.name} cannot be copied ({error}), which reward="
                f"{self._scenario.reward} needs to replay a slot. Keep only arrays and numbers as its state."
            ) from error
        return twin

    def effects(self, hook: str, slot: int, inputs: Any = None) -> list[tuple[str, Array]]:
        """Call `start`, `disturb` or `restrict`, and return what it asked of the slot."""
        view = ComingSlot(self._scenario, self._keys, slot, hook, self.kind.streams[hook], inputs)
        self._call(hook, view, _nothing)
        return view._effects

    def observe(self, slot: int, inputs: Any) -> dict[str, Array]:
        view = ComingSlot(self._scenario, self._keys, slot, "observe", self.kind.streams["observe"], inputs)
        return self._call("observe", view, self._checked_features if self.kind.is_users else dict)

    def lose(self, played: Any, total_utility: Array) -> Array:
        check = partial(checked_array, "Its result", shape=self._shape[:2], axes=_AXES[:2], boolean=True)
        return self._call("lose", self._view_of(played, total_utility, "lose"), check)

    def update(self, played: Any, total_utility: Array) -> None:
        self._call("update", self._view_of(played, total_utility, "update"), _nothing)

    def measure(self, played: Any, total_utility: Array) -> dict[str, Array]:
        return self._call("measure", self._view_of(played, total_utility, "measure"), self._checked_metrics)

    def _view_of(self, played: Any, total_utility: Array, hook: str) -> SlotView:
        return SlotView(played, total_utility, stream=self.kind.streams[hook])

    def _call(self, hook: str, view: Any, check: Callable[[Any], Any]) -> Any:
        try:
            result = getattr(self.addon, hook)(view)
        except Exception as error:
            if problem := _misuse_of_the_slot(error, view, hook):
                raise InputError(
                    f"The add-on {self.kind.name} has a fault{place_of(error)}. {problem}."
                ) from error
            raise InputError(
                f"The add-on {self.kind.name} raised {describe_error(error)} in {hook}."
            ) from error
        try:
            return check(result)
        except InputError as error:
            raise InputError(f"The add-on {self.kind.name} has a fault in {hook}. {error}.") from None

    def _checked_features(self, result: Any) -> dict[str, Array]:
        axes = dict.fromkeys(self.kind.rows, 3) | dict.fromkeys(self.kind.own, 2)
        features = self._checked_arrays(result, axes)
        for name, values in features.items():
            if values.min() < 0 or values.max() > 1:
                worst = values.min() if values.min() < 0 else values.max()
                raise InputError(f"The feature {name} reaches {worst:g}. Scale or clip it to run from 0 to 1")
        return features

    def _checked_metrics(self, result: Any) -> dict[str, Array]:
        measured = self._checked_arrays(result, {metric.name: 2 for metric in self.kind.metrics})
        for name, values in measured.items():
            if np.isinf(values).any():
                raise InputError(f"The metric {name} is infinite. Return finite numbers")
        return measured

    def _checked_arrays(self, result: Any, axes: dict[str, int]) -> dict[str, Array]:
        if not isinstance(result, Mapping) or result.keys() != axes.keys():
            found = f"the keys {list(result)}" if isinstance(result, Mapping) else type(result).__name__
            raise InputError(
                f"It returned {found}. Return a dict with the keys that it declares, {list(axes)}"
            )
        return {
            name: checked_array(f"The value of {name}", result[name], self._shape[:n], _AXES[:n], False)
            for name, n in axes.items()
        }


def _misuse_of_the_slot(error: Exception, view: Any, hook: str) -> str:
    """Return what the add-on did wrong, if the error came from using its slot, or else an empty text."""
    if isinstance(error, InputError):
        return str(error).rstrip(".")
    if isinstance(error, AttributeError) and error.obj is view:
        offered = ", ".join(name for name in dir(view) if not name.startswith("_"))
        when = "before" if isinstance(view, ComingSlot) else "after"
        return f"{hook} runs {when} the slot is played, and its slot has no {error.name}. It has {offered}"
    return ""


def _nothing(result: Any) -> None:
    if result is not None:
        raise InputError("It returned a value, which would be ignored. Act through the methods of the slot")
