"""Putting the links of a network's inputs in one order, and checking the times of their snapshots.

Positions, cross gains and hearing may come from different tables, which may list the links in different
orders. Inputs that label their links are matched by those labels. An input without labels is assumed to be
in the right order already, and the user is told which order that is.

In this module, `labels` maps the name of a setting, such as "positions", to the `Labels` of its input.
"""

import itertools
from collections.abc import Container
from typing import Any

import numpy as np

from eeca_gym._internal.matrices import AXES
from eeca_gym.errors import InputError, warn
from eeca_gym.readers.labels import Labels, are_row_numbers, first_few, matching_order, name_pattern
from eeca_gym.readers.reading import LOG
from eeca_gym.readers.tables.cells import is_real
from eeca_gym.readers.tables.times import seconds_of
from eeca_gym.scenario import Scenario

_LINK_AXES = ("link", "receiver", "transmitter", "listener", "sender")  # These have one entry for each link.
_TIME_TOLERANCE = 0.05  # Loggers do not keep time exactly, so a step may be off by this share of a slot.


def joined_by_label(
    settings: dict[str, Any], labels: dict[str, Labels]
) -> tuple[dict[str, Any], dict[str, Labels]]:
    """Put the links of every labelled array in the order of the first labelled array.

    Returns:
        Copies of `settings` and `labels` in which the arrays and their labels have been rearranged.
    """
    settings, labels = dict(settings), dict(labels)
    labelled = [name for name in labels if labels[name].namings]
    for name in labelled[1:]:
        if name not in settings:  # This array belongs to the base scenario, and was joined when it was made.
            continue
        reference = labelled[0]
        order = matching_order(labels[reference].namings, labels[name].namings)
        if order is not None:
            settings[name] = _reorder_links(name, settings[name], order)
            labels[name] = labels[name].in_order(order)
            continue
        numbered = _input_with_row_numbers({name: labels[name], reference: labels[reference]})
        if numbered is None:
            raise _mismatch_error(reference, name, labels)
        # Row numbers are not real labels, so the join starts again without them.
        labels[numbered] = labels[numbered]._replace(namings=())
        return joined_by_label(settings, labels)
    return settings, labels


def _reorder_links(setting: str, values: np.ndarray, order: list[int]) -> np.ndarray:
    for axis, axis_name in enumerate(AXES[setting]):
        if axis_name in _LINK_AXES:
            values = values.take(order, axis=axis)
    return values


def _input_with_row_numbers(two_inputs: dict[str, Labels]) -> str | None:
    """Return the first of two mismatched inputs whose labels merely number its rows, or None.

    If the other input is labelled with different numbers, such as 1, 2, 4 against 1, 2, 3, then both sets of
    numbers are probably ids. The mismatch is then a real one, and the result is None.
    """
    numbered = [name for name, labels in two_inputs.items() if all(map(are_row_numbers, labels.namings))]
    both_numeric = all(all(map(is_real, labels.namings[0])) for labels in two_inputs.values())
    if not numbered or (both_numeric and len(numbered) == 1):
        return None
    return numbered[0]


def _mismatch_error(first: str, second: str, labels: dict[str, Labels]) -> InputError:
    differences = []
    for setting, other_setting in ((first, second), (second, first)):
        other_names = {name.lower() for naming in labels[other_setting].namings for name in naming}
        unmatched = [name for name in labels[setting].namings[0] if name.lower() not in other_names]
        if unmatched:
            differences.append(f"only {setting} has {first_few(unmatched)}")
    return InputError(
        f"The links of {first} and {second} are joined by their labels, but those do not match: "
        f"{'; '.join(differences)}. Give each link the same label in both, or remove the labels from one of "
        "them to match the links by their order."
    )


def state_assumed_order(scenario: Scenario, changed: Container[str]) -> None:
    """Tell the user in which order the links of the inputs without labels are taken.

    The message is normally logged. It is a warning if the labelled links are no longer in the order of their
    file, because the user may then have meant either order.

    Args:
        scenario: The finished scenario.
        changed: The names of the settings that were just given. Nothing is said unless one of them is an
            input, so that the message is not repeated whenever the scenario is used again.
    """
    labelled = {name: labels for name, labels in scenario.labels.items() if labels.namings}
    unlabelled = [name for name in scenario.matrices if name not in labelled]
    if not scenario.has_link_pool:  # With more links than users, a per-user list is not tied to fixed links.
        unlabelled += list(scenario.per_user_lists)
    if not (labelled and unlabelled and any(name in changed for name in (*labelled, *unlabelled))):
        return
    reference, reference_labels = next(iter(labelled.items()))
    assumption = (
        f"There are no labels in {' or '.join(unlabelled)}, so the links there are taken in the order of "
        f"{reference}: {first_few(reference_labels.namings[0])}."
    )
    reordered = [name for name, labels in labelled.items() if labels.reordered]
    if reordered:
        warn(
            f"{assumption} That is not their order in the file of {reordered[0]}. Label the links of every "
            "table, or put that file in this order."
        )
    else:
        LOG.info(assumption)


def warn_if_times_are_ignored(scenario: Scenario) -> None:
    """Warn if the times in the user's tables do not fit the way in which their snapshots are used.

    The simulation uses only the order of the snapshots. That is wrong if two inputs have different times, or
    if the channels drift and the snapshots are not one slot apart.
    """
    timed = {name: labels for name, labels in scenario.labels.items() if len(labels.times) > 1}
    for first, second in itertools.pairwise(timed):
        if not _could_be_the_same_times(timed[first], timed[second]):
            warn(
                f"The snapshots of {first} are at {first_few(timed[first].times)}, and those of {second} at "
                f"{first_few(timed[second].times)}. They are still paired by their order. Give both the same "
                "times."
            )
    if not (scenario.drift and scenario.has_radio):
        return
    for name, labels in timed.items():
        seconds = seconds_of(labels)
        if seconds is not None:
            _warn_unless_spaced_as_played(name, np.diff(seconds), scenario)
        elif not all(map(is_real, labels.times)) and len(set(map(name_pattern, labels.times))) > 1:
            warn(
                f"The snapshots of {name} have names, so under drift they follow each other in "
                f"alphabetical order: {first_few(labels.times)}. For another order, number them."
            )


def _could_be_the_same_times(first: Labels, second: Labels) -> bool:
    first_s, second_s = seconds_of(first), seconds_of(second)
    if first_s is not None and second_s is not None:
        half_a_step_s = np.median(np.diff(first_s)) / 2
        return np.allclose(first_s, second_s, rtol=0, atol=half_a_step_s)
    only_one_has_times = first_s is not None or second_s is not None
    if only_one_has_times or are_row_numbers(first.times) or are_row_numbers(second.times):
        return True  # A count of the snapshots says nothing about their times.
    return matching_order([first.times], [second.times]) is not None


def _warn_unless_spaced_as_played(setting: str, steps_s: np.ndarray, scenario: Scenario) -> None:
    slot_s = scenario.slot_s
    if np.allclose(steps_s, scenario.snapshot_s or slot_s, rtol=_TIME_TOLERANCE, atol=0):
        return
    if scenario.snapshot_s is not None:
        warn(
            f"The snapshots of {setting} are {steps_s.min():.4g} s to {steps_s.max():.4g} s apart, but "
            f"snapshot_s is {scenario.snapshot_s:g} s. Change snapshot_s, or resample the trace."
        )
        return
    usual_step_s = float(np.median(steps_s))
    if np.allclose(steps_s, usual_step_s, rtol=_TIME_TOLERANCE, atol=0):
        spacing = f"{usual_step_s:.4g} s"
        fix = (
            f"Set slot_s={usual_step_s:.4g}, or set snapshot_s={usual_step_s:.4g} to keep the length "
            "of a slot"
        )
    else:
        spacing = f"{steps_s.min():.4g} s to {steps_s.max():.4g} s"
        fix = "Resample the trace"
    warn(
        f"The snapshots of {setting} are {spacing} apart, but slot_s is {slot_s:g} s, and under drift each "
        f"slot moves on by one snapshot. {fix}. If the column only counts snapshots, name it snapshot."
    )
