"""The options that say how to read a file (`ReadingOptions`), and the result of reading it (`LoadedArray`).

Each setting that holds an array has a standard order of axes, which is listed in `_internal/matrices.py`.
For gains it is (snapshots, users, channels). A snapshot is the whole matrix at one time. The user's data may
have its axes in another order, and the functions here rearrange them. In the code, the name of an axis is
singular ("user"). Users may write it in the plural.
"""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal import matrices
from eeca_gym.errors import InputError, check_names
from eeca_gym.readers.labels import Labels
from eeca_gym.scenario import READING

GAIN_AXES = matrices.AXES["gains"]  # Utilities and the matrices of `solve` have these axes too.
LAYOUT_OPTIONS = tuple(name for name in READING if name != "units")
NODE_ROLES = ("node", "x", "y", "z", "latitude", "longitude", "time", "type", "cell")
_ROLE_BY_SHORT_NAME = {"id": "node", "lat": "latitude", "lon": "longitude"}
LOG = logging.getLogger("eeca_gym.readers")


class ReadingOptions(NamedTuple):
    """The checked options that say how to read one input.

    Attributes:
        kind: The setting that the input is for, such as "gains" or "positions". It is "matrix" for the
            input of `solve`, which may hold any real numbers.
        array: The name of the array or sheet to take from a file that holds several.
        axes: The axes of the input in the input's own order. It is empty if the user did not name them.
        columns: For each role that the user assigned, such as "user" or "value", the terms that select its
            columns in a table.
        allows_missing: Whether a missing value is read as NaN (`missing="outage"`) instead of being refused.
        averages_repeats: Whether table rows for the same link are averaged (`repeats="mean"`) instead of
            being refused.
        links: The (transmitter label, receiver label) pairs that form the links, in a table of cross gains
            or of nodes. For nodes, a label may also be a group or a rule.
    """

    kind: str = "matrix"
    array: str | None = None
    axes: tuple[str, ...] = ()
    columns: Mapping[str, tuple[str, ...]] = {}
    allows_missing: bool = False
    averages_repeats: bool = False
    links: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def checked(cls, kind: str, options: Mapping[str, Any]) -> "ReadingOptions":
        """Parse and check the options as the user gave them.

        Args:
            kind: The setting that the input is for, or "matrix" for the input of `solve`.
            options: Any of `array`, `axes`, `columns`, `missing`, `repeats` and `links`. Other keys are
                ignored.
        """
        allows_missing = _is_chosen("missing", options.get("missing"), "outage")
        averages_repeats = _is_chosen("repeats", options.get("repeats"), "mean")
        if options.get("links") is not None and kind not in ("cross_gains", "positions"):
            raise InputError(
                "The option links applies only to a table of nodes or of cross_gains. Leave it out."
            )
        array = options.get("array")
        standard_axes = cls(kind).standard_axes
        return cls(
            kind=kind,
            array=None if array is None else str(array),
            axes=_parse_axes(options.get("axes"), standard_axes),
            columns=_parse_columns(
                options.get("columns"), NODE_ROLES if kind == "positions" else (*standard_axes, "value")
            ),
            allows_missing=allows_missing,
            averages_repeats=averages_repeats,
            links=_parse_links(options.get("links")),
        )

    @property
    def standard_axes(self) -> tuple[str, ...]:
        """The axes of this kind of input, in the order in which a scenario holds them."""
        return (matrices.AXES | matrices.NODE_AXES | matrices.TRACE_AXES).get(self.kind, GAIN_AXES)

    @property
    def missing_hint(self) -> str:
        """The advice to append to an error about a missing value. It starts with a space.

        It is empty for positions, hearing and traces, in which no value may be missing.
        """
        if "channel" not in self.standard_axes or self.kind in matrices.TRACE_AXES:
            return ""
        return " If that link cannot be used, add --missing outage (missing= in Python)."

    def refuse_table_options(self, label: str) -> None:
        """Refuse the options that only a table can use. `label` names the input, which is an array."""
        table_options = {"columns": self.columns, "repeats": self.averages_repeats, "links": self.links}
        for name, value in table_options.items():
            if value:
                raise InputError(
                    f"The option {name} is for tables, but {label} is an array. Leave it out. To name the "
                    "axes of an array, use the option axes."
                )


class LoadedArray(NamedTuple):
    """An array that has been read, with what is known about its origin.

    Attributes:
        values: The numbers, with their axes in the standard order. The axis of snapshots may be absent.
        label: What messages call the input, such as its path or "the array".
        layout: A description of which parts of the file became which axes. It is empty for an input that
            was already in memory.
        layout_is_stated: Whether the file or an option says which axis holds the users. If not, the
            callers warn about shapes that suggest another layout.
        standard_axes: The names of the axes, starting with "snapshot".
        labels: The names that a table gave to its links and snapshots.
        implied: The values of further settings that follow from the input, such as `link_nodes`.
        pairs: The names of each link's two nodes, if the input is a list of nodes.
        note: Sentences to append to the line that says what was read. They start with a space.
    """

    values: np.ndarray
    label: str
    layout: str = ""
    layout_is_stated: bool = False
    standard_axes: tuple[str, ...] = GAIN_AXES
    labels: Labels = Labels()
    implied: Mapping[str, Any] = {}
    pairs: tuple[tuple[str, ...], ...] = ()
    note: str = ""

    def report(self, units: str, note: str = "") -> None:
        """Log one line that says what was read. The commands print that line.

        An input that was already in memory is reported only if there is a note.

        Args:
            units: The words that come before the range of the values, such as "in dB".
            note: A sentence to append to the line. It starts with a space.
        """
        if not (self.layout or note):
            return
        values = self.values
        shape = (1, *values.shape)[-len(self.standard_axes) :]  # An absent axis of snapshots has length 1.
        sizes = " x ".join(
            f"{size} {axis}" if size == 1 else f"{size} {axis}s"
            for size, axis in zip(shape, self.standard_axes, strict=True)
        )
        finite = np.isfinite(values)
        low = values.min(where=finite, initial=np.inf)
        high = values.max(where=finite, initial=-np.inf)
        span = f"from {low:.6g} to {high:.6g}" if finite.any() else "none of them finite"
        missing_count = int(np.isnan(values).sum())
        gaps = f", {missing_count} missing" if missing_count else ""
        LOG.info(
            f"Read {self.label}: {sizes} ({self.layout or 'in memory'}), {units} "
            f"{span}{gaps}.{self.note}{note}"
        )


def in_standard_order(
    values: np.ndarray, axes: tuple[str, ...], standard_axes: tuple[str, ...] = GAIN_AXES
) -> np.ndarray:
    """Transpose an array from the order `axes` to the order `standard_axes`.

    An axis that the array lacks is added with length 1. The exception is the axis of snapshots, which stays
    absent.
    """
    wanted_axes = standard_axes if "snapshot" in axes else standard_axes[1:]
    axes += tuple(axis for axis in wanted_axes if axis not in axes)
    padded = values.reshape(values.shape + (1,) * (len(axes) - values.ndim))
    return padded.transpose([axes.index(axis) for axis in wanted_axes])


def without_spare_axes(values: np.ndarray, reading: ReadingOptions) -> np.ndarray:
    """Drop all axes of length 1 if the array has more axes than expected.

    Ray tracers keep such axes, for example for a radio's single antenna.
    """
    expected_ndim = len(reading.axes) or len(reading.standard_axes)
    return values.squeeze() if values.ndim > expected_ndim else values


def apply_axes_option(values: np.ndarray, reading: ReadingOptions, label: str) -> np.ndarray:
    """Put the axes that the user named into the standard order.

    Without the option `axes`, the array is taken to be in that order already. Cross gains must have the
    option. `label` names the input in error messages.
    """
    if reading.kind == "cross_gains" and not {"receiver", "transmitter"} <= set(reading.axes):
        raise InputError(
            f"Tools differ on whether the transmitter or the receiver comes first, so name the axes of "
            f"{label}, of shape {values.shape}, as in --axes receivers,transmitters,channels "
            "(axes= in Python)."
        )
    if not reading.axes:
        return values
    if len(reading.axes) != values.ndim:
        raise InputError(
            f"The option axes names {len(reading.axes)} axes, but {label} has shape {values.shape}. Give one "
            "name for each of its axes."
        )
    return in_standard_order(values, reading.axes, reading.standard_axes)


def _is_chosen(option: str, value: Any, choice: str) -> bool:
    """Return whether an option is set to `choice`. Its only other allowed value is the default, "refuse"."""
    value = "refuse" if value is None else str(value).lower()
    check_names(f"value of {option}:", [value], ["refuse", choice])
    return value == choice


def _singular(word: Any) -> str:
    return str(word).strip().lower().removesuffix("s")


def _parse_axes(given: Any, standard_axes: tuple[str, ...]) -> tuple[str, ...]:
    """Turn a list of axes, or text such as "users,channels", into ("user", "channel")."""
    if given is None:
        return ()
    names = given if isinstance(given, list | tuple) else str(given).split(",")
    axes = tuple(map(_singular, names))
    check_names("axis", [f"{axis}s" for axis in axes], [f"{axis}s" for axis in standard_axes])
    if not axes or len(set(axes)) < len(axes):
        example = ",".join(f"{axis}s" for axis in (*standard_axes[1:], "snapshot"))
        raise InputError(f"The option axes is {given!r}, but it must name each axis once, as in {example}.")
    return axes


def _parse_columns(given: Any, roles: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """Turn a dict, a list or text such as "user=src+dst" into {"user": ("src", "dst")}."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        selections = list(given.items())
    else:
        selections = []
        for assignment in given if isinstance(given, list | tuple) else str(given).split(","):
            role, _, selection = str(assignment).partition("=")
            selections.append((role, selection))

    columns: dict[str, tuple[str, ...]] = {}
    for written_role, selection in selections:
        role = _singular(written_role)
        role = _ROLE_BY_SHORT_NAME.get(role, role) if roles == NODE_ROLES else role
        parts = selection if isinstance(selection, list | tuple) else str(selection).split("+")
        terms = tuple(str(part).strip() for part in parts)
        if not (terms and all(terms)) or role in columns:
            raise InputError(
                f"The option columns is {given!r}, but it must name each role once and give it some columns, "
                "as in user=src+dst,value=rssi."
            )
        check_names("role in columns:", [role], (*roles, "ignore", "header"))
        columns[role] = terms
    return columns


def _parse_links(given: Any) -> tuple[tuple[str, ...], ...]:
    """Turn a list of pairs, or text such as "0:18,7:3", into (("0", "18"), ("7", "3"))."""
    if given is None:
        return ()
    terms = given if isinstance(given, list | tuple | np.ndarray) else str(given).split(",")
    pairs: list[Any] = [term if np.ndim(term) else str(term).split(":") for term in terms]
    if {len(pair) for pair in pairs} != {2}:
        raise InputError(
            f"The option links is {given!r:.60}, but it must pair each transmitter with its receiver, as in "
            "0:18,7:3, or name a file of such pairs. Names that contain colons need a file. For a table of "
            "nodes, it may also be a rule, such as sta:nearest-ap or all:nearest."
        )
    return tuple((str(transmitter).strip(), str(receiver).strip()) for transmitter, receiver in pairs)
