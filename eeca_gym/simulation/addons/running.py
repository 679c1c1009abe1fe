"""The code that builds an add-on, calls its hooks, and checks what they return.

An add-on is an extra model in a scenario, such as a jammer. Its *hooks* are the methods that the simulation
calls at fixed points of an episode or a slot. Its *declarations* are the attributes that list its features
and metrics. `AddOn` in base.py explains both.

An `AddOnKind` describes one add-on of a scenario, and has no state. A `RunningAddOn` holds the `AddOn` object
of one batch of episodes. It calls that object's hooks, and turns any mistake into an `InputError` that names
the add-on.
"""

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

# A hook's position in this tuple enters its random draws, so changing the order would change seeded results.
HOOKS = ("disturb", "start", "observe", "restrict", "lose", "update", "measure")
_AXES = ("networks", "users", "channels")
# These method names are familiar from Gymnasium. Each is paired with the hook that its author likely meant.
_USUAL_MISTAKES = {"reset": "start", "step": "update", "observation": "observe"}
_TYPO_SIMILARITY = 0.85  # A name that is this similar to a hook or a declaration counts as a misspelling.


class AddOnKind(NamedTuple):
    """The description of one add-on of a scenario: what it declares, and how to build it.

    Attributes:
        name: The add-on's name, for messages.
        build: A function that returns a new `AddOn` object, with the scenario's settings.
        streams: The stream of random numbers of each hook that the add-on defines, by the hook's name.
        own: The names of the add-on's `features`, each of which adds one number to a radio's observation.
        rows: The names of its `channel_features`, each of which adds one number for each channel. Built-in
            components also have `own` and `rows`, so that the model can read add-ons and components alike.
        metrics: The metrics that the add-on reports.
        sleeps: Whether the add-on makes silent radios sleep.
        is_custom: Whether the add-on comes from the setting `addons`, and is not built in. Its features are
            then checked in every slot.
    """

    name: str
    build: Callable[[], AddOn]
    streams: dict[str, Stream]
    own: tuple[str, ...]
    rows: tuple[str, ...]
    metrics: tuple[Metric, ...]
    sleeps: bool
    is_custom: bool = False

    @property
    def hooks(self) -> KeysView[str]:
        """The names of the hooks that the add-on defines."""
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
        """Return the add-on with a fresh state, for the batch of episodes that has these random keys."""
        return RunningAddOn(self, scenario, keys)


def built_in(addon_class: type[AddOn], stream: int = 0, *arguments: Any) -> AddOnKind:
    """Describe a built-in add-on, which reads its settings from `slot.scenario`.

    Args:
        addon_class: The add-on's class.
        stream: The number of the random stream that is reserved for it. An add-on that draws no random
            numbers needs none.
        *arguments: The arguments with which the class is built.
    """
    build = partial(addon_class, *arguments)
    return _describe(build(), addon_class.__name__, build, stream)


def from_user(code: Configurable, scenario: Scenario) -> AddOnKind:
    """Describe a custom add-on from the setting `addons`, and refuse it if its declarations are faulty."""
    build = partial(code.build, scenario.own_settings)
    addon = build()
    if not isinstance(addon, AddOn):
        raise code.refusal("is not a subclass of eeca_gym.AddOn. Derive it from that class.")
    for declaration, entry_type in (("features", str), ("channel_features", str), ("metrics", Metric)):
        entries = getattr(addon, declaration)
        if not isinstance(entries, tuple | list) or not all(
            isinstance(entry, entry_type) for entry in entries
        ):
            example = '("charge",)' if entry_type is str else '(eeca_gym.Metric("charge"),)'
            raise code.refusal(f"has {declaration} = {entries!r:.60}. Give a tuple such as {example}.")
    for name in (*addon.features, *addon.channel_features):
        if not LOWER_CASE_NAME.fullmatch(name):
            raise code.refusal(
                f"has a feature named {name!r}. Use lower case letters, digits and underscores."
            )
    # The stream depends only on the class's name, so the draws stay the same if its file is renamed.
    stream = named_stream(f"add-on {type(addon).__name__}")
    kind = _describe(addon, code.name, build, stream)
    _require_usable_hooks(code, addon, kind)
    return kind._replace(is_custom=True)


def _describe(addon: AddOn, name: str, build: Callable[[], AddOn], stream: int) -> AddOnKind:
    """Return an add-on's description, with a separate random stream for each hook that it defines."""
    streams = {hook: Stream(stream, index) for index, hook in enumerate(HOOKS) if _overrides(addon, hook)}
    return AddOnKind(
        name,
        build,
        streams,
        own=tuple(addon.features),
        rows=tuple(addon.channel_features),
        metrics=tuple(addon.metrics),
        sleeps=bool(addon.sleeps),
    )


def _overrides(addon: AddOn, name: str) -> bool:
    """Return whether the add-on's class replaces this hook or declaration of `AddOn`."""
    return getattr(type(addon), name, None) is not getattr(AddOn, name)


def _require_usable_hooks(code: Configurable, addon: AddOn, kind: AddOnKind) -> None:
    """Refuse an add-on with a hook that would never run, such as one that is misspelled."""
    for hook in HOOKS:
        if not callable(getattr(addon, hook)):
            raise code.refusal(
                f"has a setting or an attribute named {hook}, but that is the name of a hook. Rename it."
            )

    for declared, hook, what in (
        (kind.own + kind.rows, "observe", "features"),
        (kind.metrics, "measure", "metrics"),
    ):
        if bool(declared) != (hook in kind.hooks):
            raise code.refusal(
                f"needs both {what} and a method {hook}, or neither. Add the one that it lacks."
            )

    # A name that the class adds may be a misspelling of a hook or a declaration that it leaves undefined.
    undefined = [name for name in (*HOOKS, *ADDON_DECLARATIONS, "sleeps") if not _overrides(addon, name)]
    added_names = set(dir(type(addon))) - set(dir(AddOn)) - code.declared.keys()
    for name in sorted(added_names):
        if name.startswith("_"):
            continue
        similar_names = difflib.get_close_matches(name, undefined, n=1, cutoff=_TYPO_SIMILARITY)
        intended = _USUAL_MISTAKES.get(name, similar_names[0] if similar_names else None)
        if intended in undefined:
            raise code.refusal(
                f"defines {name}, which eeca-gym would never use. Did you mean {intended}? If it is a helper "
                "of your own, begin its name with an underscore."
            )

    has_effect = bool(kind.hooks - {"start"}) or kind.sleeps
    if not has_effect:
        raise code.refusal(
            "defines no hook that has an effect. Define at least one hook other than start. The hooks are "
            f"{', '.join(sorted(HOOKS))}."
        )


class RunningAddOn:
    """One add-on with its state, for one batch of episodes. Building it calls the hook `start`.

    The methods `lose`, `update` and `measure` take the played `Slot`, and the utility that each user has
    earned in the episode up to and including that slot, with shape (networks, users).

    Attributes:
        kind: The description of the add-on.
        addon: The `AddOn` object, which holds the state.
    """

    def __init__(self, kind: AddOnKind, scenario: Scenario, keys: Array) -> None:
        self.kind = kind
        self.addon = kind.build()
        self._scenario, self._keys = scenario, keys
        self._shape = len(keys), scenario.users, scenario.channels
        if "start" in kind.hooks:
            self.effects("start", 0)

    def snapshot(self) -> "RunningAddOn":
        """Return a copy with a state of its own, on which a slot can be replayed."""
        snapshot = copy.copy(self)
        # The add-on may have kept the scenario, which can be large. This memo makes `deepcopy` share it.
        memo = {id(self._scenario): self._scenario}
        try:
            snapshot.addon = copy.deepcopy(self.addon, memo)
        except Exception as error:
            raise InputError(
                f"The add-on {self.kind.name} cannot be copied ({error}), but reward={self._scenario.reward} "
                "needs a copy to replay a slot. Keep only arrays and numbers as its state."
            ) from error
        return snapshot

    def effects(self, hook: str, slot: int, inputs: Any = None) -> list[tuple[str, Array]]:
        """Call the hook `start`, `disturb` or `restrict`, and return the changes that it asked for.

        Args:
            hook: The hook's name.
            slot: The slot's number.
            inputs: The slot's `HookInputs`, which only `restrict` gets.

        Returns:
            A pair for each call that the hook made, such as ("silence", mask), in the order of the calls.
        """
        view = ComingSlot(self._scenario, self._keys, slot, hook, self.kind.streams[hook], inputs)
        self._call(hook, view, _require_no_result)
        return view._effects

    def observe(self, slot: int, inputs: Any) -> dict[str, Array]:
        """Call the hook `observe` for the slot with this number and `HookInputs`, and return its features."""
        view = ComingSlot(self._scenario, self._keys, slot, "observe", self.kind.streams["observe"], inputs)
        check = self._checked_features if self.kind.is_custom else dict  # Built-in add-ons are trusted.
        return self._call("observe", view, check)

    def lose(self, played: Any, total_utility: Array) -> Array:
        """Call the hook `lose`, and return whether each user's data is lost, with shape (networks, users)."""
        check = partial(checked_array, "Its result", shape=self._shape[:2], axes=_AXES[:2], boolean=True)
        return self._call("lose", self._view_of(played, total_utility, "lose"), check)

    def update(self, played: Any, total_utility: Array) -> None:
        """Call the hook `update`."""
        self._call("update", self._view_of(played, total_utility, "update"), _require_no_result)

    def measure(self, played: Any, total_utility: Array) -> dict[str, Array]:
        """Call the hook `measure`, and return the values of the metrics, by name."""
        check = self._checked_metrics if self.kind.is_custom else dict
        return self._call("measure", self._view_of(played, total_utility, "measure"), check)

    def _view_of(self, played: Any, total_utility: Array, hook: str) -> SlotView:
        return SlotView(played, total_utility, stream=self.kind.streams[hook])

    def _call(self, hook: str, view: Any, check: Callable[[Any], Any]) -> Any:
        """Call a hook on a view of the slot, and return its result after passing that through `check`.

        An error of the add-on's own is raised again as an `InputError` that names the add-on. A message from
        `check` must not end with a full stop, because this method adds one.
        """
        try:
            result = getattr(self.addon, hook)(view)
        except Exception as error:
            if isinstance(error, InputError) and not self.kind.is_custom:
                raise  # A built-in add-on has called a function of the user's, which the error already names.
            if problem := _explain_misuse_of_slot(error, view, hook):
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
        """Return the result of `observe` in its full shapes, and refuse values below 0 or above 1."""
        axis_counts = dict.fromkeys(self.kind.rows, 3) | dict.fromkeys(self.kind.own, 2)
        features = self._checked_arrays(result, axis_counts)
        for name, values in features.items():
            if values.min() < 0 or values.max() > 1:
                worst = values.min() if values.min() < 0 else values.max()
                raise InputError(f"The feature {name} reaches {worst:g}. Scale or clip it to run from 0 to 1")
        return features

    def _checked_metrics(self, result: Any) -> dict[str, Array]:
        """Return the result of `measure` in the shape (networks, users), and refuse infinite values."""
        measured = self._checked_arrays(result, {metric.name: 2 for metric in self.kind.metrics})
        for name, values in measured.items():
            if np.isinf(values).any():
                raise InputError(f"The metric {name} is infinite. Return finite numbers")
        return measured

    def _checked_arrays(self, result: Any, axis_counts: dict[str, int]) -> dict[str, Array]:
        """Check that a hook returned a dict with the declared names, and return its values as arrays.

        A single number, or an axis of length 1, is repeated to fill the array's full shape.

        Args:
            result: What the hook returned.
            axis_counts: The declared names, each with the number of axes that its array has. That is 2 for
                (networks, users), or 3 for (networks, users, channels).
        """
        if not isinstance(result, Mapping) or result.keys() != axis_counts.keys():
            returned = f"the keys {list(result)}" if isinstance(result, Mapping) else type(result).__name__
            raise InputError(
                f"It returned {returned}. Return a dict with the keys that it declares, {list(axis_counts)}"
            )
        arrays = {}
        for name, count in axis_counts.items():
            shape, axes = self._shape[:count], _AXES[:count]
            arrays[name] = checked_array(f"The value of {name}", result[name], shape, axes, boolean=False)
        return arrays


def _explain_misuse_of_slot(error: Exception, view: Any, hook: str) -> str:
    """Say what an add-on did wrong if an error came from its use of the slot, or else return no text."""
    if isinstance(error, InputError):
        return str(error).rstrip(".")
    if isinstance(error, AttributeError) and error.obj is view:
        available = ", ".join(name for name in dir(view) if not name.startswith("_"))
        when = "before" if isinstance(view, ComingSlot) else "after"
        return (
            f"The hook {hook} runs {when} the slot is played, and its slot has no {error.name}. The slot has "
            f"these attributes: {available}"
        )
    return ""


def _require_no_result(result: Any) -> None:
    if result is not None:
        raise InputError(
            "It returned a value, which would be ignored. Return nothing, and make any changes by calling "
            "the methods of the slot or by storing state on self"
        )
