"""Signs in the numbers themselves that a row or a column holds ids, times, places or totals."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_SAMPLED = 10_000  # values of a column that are looked at
PLAINLY_DB, _PLAINLY_LINEAR = -20, 1e-2  # a gain below these shows the units


class Doubt(NamedTuple):
    column: int
    reason: str
    certain: bool = False  # it cannot be a gain


def doubts(values: np.ndarray, kind: str) -> Iterator[Doubt]:
    """About the columns. For the rows, pass the transpose."""
    if values.shape[1] < 2:
        return
    sample = values[:_SAMPLED]
    sample = np.abs(sample) if np.iscomplexobj(sample) else sample.astype(float)
    sample[~np.isfinite(sample)] = np.nan
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a column may be all missing
        found = [*_out_of_range(sample, kind), *_like_ids(sample, kind), *_like_totals(sample, values.shape)]
    yield from found


def is_whole(values: np.ndarray) -> np.ndarray:
    return np.asarray((values == np.round(values)).all(axis=0))


def _has_fractions(values: np.ndarray) -> np.ndarray:
    return (np.abs(values - np.round(values)) > 0).any(axis=0)


def _out_of_range(values: np.ndarray, kind: str) -> Iterator[Doubt]:
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    if kind == "gains":
        decibels = (high < PLAINLY_DB).any() or np.nanmedian(values) < PLAINLY_DB
        linear = np.nanmin(low) >= 0 and ((high > 0) & (high < _PLAINLY_LINEAR)).any()
        apart = (
            (low >= 0)
            if decibels
            else linear & (high >= 1) & ((low >= 1) | is_whole(values) | _steady(values))
        )
        # A column of zeros may mark a channel that was not measured.
        for column in np.flatnonzero(apart)[:1]:
            yield Doubt(column, "is out of the range of the gains beside it", bool(high[column]))
    elif len(values) > 2 and low[0] >= 0 and high[0] > 0 and np.nanmax(high[1:]) < 0:
        yield Doubt(0, "is the only one that is not negative")


def _steady(values: np.ndarray) -> np.ndarray:
    steps = np.diff(values, axis=0)
    return np.asarray(((steps > 0) & np.isclose(steps, steps[:1], rtol=1e-6, atol=0)).all(axis=0))


def _like_ids(values: np.ndarray, kind: str) -> Iterator[Doubt]:
    rows, first, rest = len(values), values[:, 0], values[:, 1:]
    fractions, whole = _has_fractions(rest), bool(is_whole(first)) and first.min() >= 0
    rising = rows > 1 and (np.diff(first) > 0).all()
    if rising and _steady(first) and not _steady(rest).any():
        counts = whole and first[0] <= 1 and first[1] - first[0] == 1
        if rows > 3 or (counts and (rows > 2 or fractions.any())):
            yield Doubt(0, "rises in equal steps, as an index or a clock does")
    if (
        whole
        and first.max() > 1
        and fractions[-1]
        and fractions.mean() >= 0.5
        and rows > (2 if rising else 3)
    ):
        yield Doubt(0, "holds whole numbers beside fractions, as ids do")
    if rows > 3 and values.shape[1] > 2 and _steady(values[:, -1]) and not _steady(values[:, :-1]).any():
        yield Doubt(values.shape[1] - 1, "rises in equal steps, as an index or a clock does")
    far = rows > 1 and kind == "matrix" and rising and first.min() > 1e3 * np.nanmax(np.abs(rest)) > 0
    if far:
        yield Doubt(0, "rises far above the others, as a time does")


def _like_totals(values: np.ndarray, shape: tuple[int, ...]) -> Iterator[Doubt]:
    last, rest = values[:, -1], values[:, :-1]
    # Among few small whole numbers a sum is too often chance.
    enough = (
        len(last) > 1 and shape[1] > 2 and ((len(last) > 2 and shape[1] > 3) or _has_fractions(rest).any())
    )
    if not (enough and np.nanmax(np.nanstd(rest, axis=1)) > 0):
        return
    spread = np.nanstd(rest, axis=1)
    digits = next((d for d in range(1, 7) if np.allclose(last, last.round(d), rtol=1e-12, atol=0)), 12)
    rounding = np.minimum(0.5001 * 10.0**-digits + 1e-5 * np.abs(last), 0.05 * spread + 1e-9 * np.abs(last))
    for name, summary in (("sum", np.nansum), ("mean", np.nanmean)):
        if (np.abs(summary(rest, axis=1) - last) <= rounding).all():
            yield Doubt(shape[1] - 1, f"is the {name} of the others")


def is_long_table(values: np.ndarray) -> bool:
    """Whether all columns but the last count through a grid, as snapshots, users and channels do."""
    keys = values[:, :-1].real
    if keys.shape[1] not in (2, 3) or not is_whole(keys).all():
        return False
    sizes = [len(np.unique(column)) for column in keys.T]
    return min(sizes[-2:]) > 1 and math.prod(sizes) == len(keys) == len(np.unique(keys, axis=0))


def counts_up(cells: list[str], starts: tuple[int, ...] | None = None) -> bool:
    """Whether the cells are written as consecutive whole numbers."""
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    consecutive = all(int(b) - int(a) == 1 for a, b in itertools.pairwise(cells))
    return consecutive and (starts is None or int(cells[0]) in starts)
