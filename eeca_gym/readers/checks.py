"""Signs in the numbers themselves that a row or a column holds ids, times, places or totals."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

_SAMPLED = 10_000  # values of a column that are looked at
PLAINLY_DB, _PLAINLY_LINEAR = -20, 1e-2  # a gain below these shows the units
_SUMS: dict[str, Any] = {"sum": np.nansum, "mean": np.nanmean}
_ORDER_STATISTICS: dict[str, Any] = {"maximum": np.nanmax, "minimum": np.nanmin, "median": np.nanmedian}


class Anomaly(NamedTuple):
    column: int
    reason: str
    certain: bool = False  # it cannot be a gain


def anomalies(values: np.ndarray, kind: str) -> Iterator[Anomaly]:
    """About the columns. For the rows, pass the transpose."""
    if values.shape[1] < 2:
        return
    sample = values[:_SAMPLED]
    sample = np.abs(sample) if np.iscomplexobj(sample) else sample.astype(float)
    sample[~np.isfinite(sample)] = np.nan
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a column may be all missing
        found = [*_out_of_range(sample, kind), *_like_ids(sample, kind)]
        for end in (values.shape[1] - 1, 0):
            found += _like_a_summary(sample, end)
            found += _like_a_setting(sample, end) if kind == "gains" else ()
    yield from found


def is_whole(values: np.ndarray) -> np.ndarray:
    return np.asarray((values == np.round(values)).all(axis=0))


def _has_fractions(values: np.ndarray) -> np.ndarray:
    return (np.abs(values - np.round(values)) > 0).any(axis=0)


def _out_of_range(values: np.ndarray, kind: str) -> Iterator[Anomaly]:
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
            yield Anomaly(column, "is out of the range of the gains beside it", bool(high[column]))
        if linear and np.nanmedian(high) < _PLAINLY_LINEAR**3 and np.nanmax(high) >= _PLAINLY_LINEAR:
            yield Anomaly(int(np.nanargmax(high)), "is far above the gains beside it")
    elif len(values) > 2 and low[0] >= 0 and high[0] > 0 and np.nanmax(high[1:]) < 0:
        yield Anomaly(0, "is the only one that is not negative")


def _steady(values: np.ndarray) -> np.ndarray:
    steps = np.diff(values, axis=0)
    return np.asarray(((steps > 0) & np.isclose(steps, steps[:1], rtol=1e-6, atol=0)).all(axis=0))


def _like_ids(values: np.ndarray, kind: str) -> Iterator[Anomaly]:
    rows, first, rest = len(values), values[:, 0], values[:, 1:]
    fractions, whole = _has_fractions(rest), bool(is_whole(first)) and first.min() >= 0
    rising = rows > 1 and (np.diff(first) > 0).all()
    if rising and _steady(first) and (rows == 2 or not _steady(rest).any()):
        counts = whole and first[0] <= 1 and first[1] - first[0] == 1
        alone_at_zero = first[0] == 0 and rest.shape[1] > 1 and rest.min() > 1
        if rows > 3 or (counts and (rows > 2 or fractions.any() or alone_at_zero)):
            yield Anomaly(0, "rises in equal steps, as an index or a clock does")
    if (
        whole
        and first.max() > 1
        and fractions[-1]
        and fractions.mean() >= 0.5
        and rows > (2 if rising else 3)
    ):
        yield Anomaly(0, "holds whole numbers beside fractions, as ids do")
    if rows > 3 and values.shape[1] > 2 and _steady(values[:, -1]) and not _steady(values[:, :-1]).any():
        yield Anomaly(values.shape[1] - 1, "rises in equal steps, as an index or a clock does")
    far = rows > 1 and kind == "matrix" and rising and first.min() > 1e3 * np.nanmax(np.abs(rest)) > 0
    if far:
        yield Anomaly(0, "rises far above the others, as a time does")


def _like_a_summary(values: np.ndarray, column: int) -> Iterator[Anomaly]:
    (rows, columns), own, rest = values.shape, values[:, column], np.delete(values, column, axis=1)
    # Among few small whole numbers a match is too often chance.
    fractions, spread = _has_fractions(rest).any(), np.nanstd(rest, axis=1)
    if not (rows > 1 and columns > 2 and (fractions or (rows > 2 and columns > 3)) and np.nanmax(spread) > 0):
        return
    digits = next((d for d in range(1, 7) if np.allclose(own, own.round(d), rtol=1e-12, atol=0)), 12)
    rounding = np.minimum(0.5001 * 10.0**-digits + 1e-5 * np.abs(own), 0.05 * spread + 1e-9 * np.abs(own))
    varied = len(np.unique(own)) > (1 if fractions else 3) and columns > 3
    for name, summary in (_SUMS | _ORDER_STATISTICS if varied else _SUMS).items():
        if (np.abs(summary(rest, axis=1) - own) <= rounding).all():
            yield Anomaly(column, f"is the {name} of the others")


def _like_a_setting(values: np.ndarray, column: int) -> Iterator[Anomaly]:
    """Linear gains are compared by their ratios, since one user's may be a million times another's."""
    spread = np.ptp(np.log(values) if np.nanmin(values) >= 0 else values, axis=0)
    if len(values) > 3 and values.shape[1] > 2 and spread[column] < 0.01 * np.delete(spread, column).min():
        yield Anomaly(column, "barely varies, as a coordinate or a setting does")


def holds_ids(column: np.ndarray, beside: np.ndarray) -> bool:
    """Whether a column numbers the rows, perhaps with gaps or shuffled, or numbers blocks of repeated ids."""
    distinct = np.unique(column.astype(float))
    if len(distinct) < 2 or not is_whole(distinct) or np.median(steps := np.diff(distinct)) > 1:
        return False
    if len(distinct) < len(column):
        return is_long_table(np.column_stack([column, beside, beside]).astype(float))
    rising = bool((distinct == column).all())
    return (rising and (len(column) > 2 or distinct[0] in (0, 1))) or (len(column) > 3 and steps.max() == 1)


def is_long_table(values: np.ndarray) -> bool:
    """Whether all columns but the last count through a grid, as snapshots, users and channels do."""
    keys = values[:, :-1].real
    if keys.shape[1] not in (2, 3) or not is_whole(keys).all():
        return False
    sizes = [len(np.unique(column)) for column in keys.T]
    return min(sizes[-2:]) > 1 and math.prod(sizes) == len(keys) == len(np.unique(keys, axis=0))


def dominant_diagonal(gains: np.ndarray) -> tuple[int, int] | None:
    """Two axes of linear gains that look like transmitters and receivers, if any do.

    In dB, a fit gives each row and column a level. The diagonal must stand 3 dB above it, beyond chance.
    """
    from scipy.special import stdtrit

    for axes in itertools.combinations(range(gains.ndim), 2):
        square = np.atleast_3d(np.moveaxis(gains, axes, (0, 1)))[:200, :200, :25]
        if gains.shape[axes[0]] != gains.shape[axes[1]] or (n := len(square)) < 3 or not square.any():
            continue
        db = 10 * np.log10(np.maximum(square, square[square > 0].min())).mean(axis=2)
        db -= db.mean(axis=0) + db.mean(axis=1, keepdims=True) - db.mean()
        rise, freedom = db.trace() / (n - 1), n * (n - 2)
        error = math.sqrt(max((db**2).sum() / (n - 1) - rise**2, 0) / freedom)
        if rise > max(3, stdtrit(freedom, 0.9999) * error):
            return axes
    return None


def counts_up(cells: list[str], starts: tuple[int, ...] | None = None) -> bool:
    """Whether the cells are written as consecutive whole numbers."""
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    consecutive = all(int(b) - int(a) == 1 for a, b in itertools.pairwise(cells))
    return consecutive and (starts is None or int(cells[0]) in starts)
