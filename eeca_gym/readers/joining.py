"""Joining the inputs of one network by their labels, and saying what is assumed where there are none."""

import itertools
from collections.abc import Container
from typing import Any

import numpy as np

from eeca_gym._internal.matrices import AXES
from eeca_gym.errors import InputError, warn
from eeca_gym.readers.labels import Labels, listed, matching_order, only_counts, pattern
from eeca_gym.readers.reading import LOG
from eeca_gym.readers.tables.cells import is_real
from eeca_gym.readers.tables.times import seconds_of
from eeca_gym.scenario import Scenario

_LINK_AXES = ("link", "receiver", "transmitter", "listener", "sender")
_TIME_TOLERANCE = 0.05  # of a slot; loggers do not keep time exactly


def joined_by_label(
    settings: dict[str, Any], labels: dict[str, Labels]
) -> tuple[dict[str, Any], dict[str, Labels]]:
    """Put the links of every labelled array in the order of the first, and return both dicts anew."""
    settings, labels = dict(settings), dict(labels)
    named = [name for name in labels if labels[name].namings]
    for name in named[1:]:
        if name not in settings:  # it was joined when the task was made
            continue
        if (order := matching_order(labels[named[0]].namings, labels[name].namings)) is not None:
            settings[name] = _with_links(name, settings[name], order)
            labels[name] = labels[name].in_order(order)
        elif counting := _which_only_counts({each: labels[each] for each in (name, named[0])}):
            labels[counting] = labels[counting]._replace(namings=())
            return joined_by_label(settings, labels)
        else:
            raise _mismatch(named[0], name, labels)
    return settings, labels


def _with_links(name: str, values: np.ndarray, order: list[int]) -> np.ndarray:
    for place, axis in enumerate(AXES[name]):
        if axis in _LINK_AXES:
            values = values.take(order, axis=place)
    return values


def _which_only_counts(pair: dict[str, Labels]) -> str | None:
    """Return the input whose labels merely number its rows, unless the other has numbers that disagree."""
    counting = [name for name, labels in pair.items() if all(map(only_counts, labels.namings))]
    both_numeric = all(all(map(is_real, labels.namings[0])) for labels in pair.values())
    return None if not counting or (both_numeric and len(counting) == 1) else counting[0]


def _mismatch(first: str, second: str, labels: dict[str, Labels]) -> InputError:
    names = {setting: labels[setting].namings[0] for setting in (first, second)}
    unmatched = []
    for own, other in ((first, second), (second, first)):
        known = {name.lower() for naming in labels[other].namings for name in naming}
        if alone := [name for name in names[own] if name.lower() not in known]:
            unmatched.append(f"only {own} has {listed(alone)}")
    return InputError(
        f"The links of {first} and {second} are joined by their labels, but those do not match: "
        f"{'; '.join(unmatched)}. Give each link the same label in both, or remove the labels from one of "
        "them to match the links by their order."
    )


def state_assumed_order(scenario: Scenario, changed: Container[str]) -> None:
    """Say in which order the inputs without labels are taken, if one of the inputs has just changed.

    It is a warning where the labelled links have been reordered, since the user may then expect either order.
    """
    named = {name: labels for name, labels in scenario.labels.items() if labels.namings}
    lists = list(scenario.per_user_lists)
    unnamed = [name for name in scenario.matrices if name not in named]
    unnamed += [] if scenario.has_link_pool else lists
    if not (named and unnamed and any(name in changed for name in (*named, *unnamed))):
        return
    source, labels = next(iter(named.items()))
    assumption = (
        f"There are no labels in {' or '.join(unnamed)}, so the links there are taken in the order of "
        f"{source}: {listed(labels.namings[0])}."
    )
    if reordered := [name for name in named if named[name].reordered]:
        warn(
            f"{assumption} That is not their order in the file of {reordered[0]}. Label the links of every "
            "table, or put that file in this order."
        )
    else:
        LOG.info(assumption)


def warn_if_times_are_ignored(scenario: Scenario) -> None:
    """Warn if the snapshots' times differ between two inputs, or under drift from the length of a slot."""
    timed = {name: labels for name, labels in scenario.labels.items() if len(labels.times) > 1}
    for first, second in itertools.pairwise(timed):
        if not _could_be_the_same_times(timed[first], timed[second]):
            warn(
                f"The snapshots of {first} are at {listed(timed[first].times)}, and those of {second} at "
                f"{listed(timed[second].times)}. They are paired in order all the same. Give both the same "
                "times."
            )
    if scenario.drift and scenario.has_radio:
        for name, labels in timed.items():
            if (seconds := seconds_of(labels)) is not None:
                _warn_unless_one_slot_apart(name, np.diff(seconds), scenario.slot_s)
            elif not all(map(is_real, labels.times)) and len(set(map(pattern, labels.times))) > 1:
                warn(
                    f"The snapshots of {name} have names, so under drift they follow each other in "
                    f"alphabetical order: {listed(labels.times)}. For another order, number them."
                )


def _could_be_the_same_times(first: Labels, second: Labels) -> bool:
    first_s, second_s = seconds_of(first), seconds_of(second)
    if first_s is not None and second_s is not None:
        return np.allclose(first_s, second_s, rtol=0, atol=np.median(np.diff(first_s)) / 2)
    if first_s is not None or second_s is not None or only_counts(first.times) or only_counts(second.times):
        return True  # a count says nothing about the time
    return matching_order([first.times], [second.times]) is not None


def _warn_unless_one_slot_apart(name: str, steps_s: np.ndarray, slot_s: float) -> None:
    if np.allclose(steps_s, slot_s, rtol=_TIME_TOLERANCE, atol=0):
        return
    usual_s = float(np.median(steps_s))
    if np.allclose(steps_s, usual_s, rtol=_TIME_TOLERANCE, atol=0):
        apart, fix = f"{usual_s:.4g} s", f"Set slot_s={usual_s:.4g}, or resample the trace"
    else:
        apart, fix = f"{steps_s.min():.4g} s to {steps_s.max():.4g} s", "Resample the trace"
    warn(
        f"The snapshots of {name} are {apart} apart, but slot_s is {slot_s:g} s, and under drift each slot "
        f"moves on by one snapshot. {fix}. If the column only counts snapshots, name it snapshot."
    )
