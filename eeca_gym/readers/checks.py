"""Checks that find, from the numbers alone, a row or a column that does not hold measurements.

Files often have a column of ids, times, coordinates or totals beside the real values. Without a header,
such a column would silently become an extra channel. The checks here are rules of thumb that catch it. Each
needs a minimum number of rows or columns, because a very small matrix often fits a pattern by chance.

Unless a docstring says otherwise, `values` has the shape (rows, columns). `kind` is the setting that the
values are for, such as "gains" or "utility", or it is "matrix" for the input of `solve`.
"""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

_ROWS_SAMPLED = 10_000  # Only this many rows are inspected, so that a large file stays quick to check.
CLEARLY_DB = -20  # A gain below this value is clearly in dB.
_CLEARLY_LINEAR = 1e-2  # A positive gain below this value is clearly linear.
_SUMS: dict[str, Any] = {"sum": np.nansum, "mean": np.nanmean}
_ORDER_STATISTICS: dict[str, Any] = {"maximum": np.nanmax, "minimum": np.nanmin, "median": np.nanmedian}


class Anomaly(NamedTuple):
    """A column that does not seem to hold measurements.

    Attributes:
        column: The index of the column, from 0.
        reason: Words that complete the sentence "This column ...".
        certain: Whether the column cannot possibly hold gains. A table is then refused, and otherwise it
            only gets a warning.
    """

    column: int
    reason: str
    certain: bool = False


def suspicious_columns(values: np.ndarray, kind: str) -> list[Anomaly]:
    """Return the columns that seem to hold something other than measurements.

    To check the rows, pass the transpose.
    """
    if values.shape[1] < 2:
        return []
    sample = values[:_ROWS_SAMPLED]
    sample = np.abs(sample) if np.iscomplexobj(sample) else sample.astype(float)
    sample[~np.isfinite(sample)] = np.nan
    # NumPy would warn about a column in which every value is missing.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        anomalies = [*_columns_out_of_range(sample, kind), *_columns_like_ids(sample, kind)]
        for outer_column in (values.shape[1] - 1, 0):
            anomalies += _check_for_summary(sample, outer_column)
            if kind == "gains":
                anomalies += _check_for_constant(sample, outer_column)
    return anomalies


def _is_whole(values: np.ndarray) -> np.ndarray:
    """Return, for each column, whether all its values are whole numbers."""
    return np.asarray((values == np.round(values)).all(axis=0))


def _has_fractions(values: np.ndarray) -> np.ndarray:
    """Return, for each column, whether any value has a fractional part. NaN does not count as one."""
    return (np.abs(values - np.round(values)) > 0).any(axis=0)


def _rises_evenly(values: np.ndarray) -> np.ndarray:
    """Return, for each column, whether it rises by the same step in every row."""
    steps = np.diff(values, axis=0)
    return np.asarray(((steps > 0) & np.isclose(steps, steps[:1], rtol=1e-6, atol=0)).all(axis=0))


def _columns_out_of_range(values: np.ndarray, kind: str) -> Iterator[Anomaly]:
    """Yield the columns whose sign or size does not fit the other columns."""
    lowest, highest = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    if kind != "gains":
        if len(values) > 2 and lowest[0] >= 0 and highest[0] > 0 and np.nanmax(highest[1:]) < 0:
            yield Anomaly(0, "is the only one that is not negative")
        return

    are_in_db = (highest < CLEARLY_DB).any() or np.nanmedian(values) < CLEARLY_DB
    are_linear = np.nanmin(lowest) >= 0 and ((highest > 0) & (highest < _CLEARLY_LINEAR)).any()
    # A channel loses power, so gains in dB are negative, and linear gains are below 1.
    if are_in_db:
        out_of_range = lowest >= 0
    else:
        out_of_range = (
            are_linear & (highest >= 1) & ((lowest >= 1) | _is_whole(values) | _rises_evenly(values))
        )
    if out_of_range.any():
        column = int(out_of_range.argmax())
        # A column of zeros is not certainly wrong, because it may mark a channel that was not measured.
        yield Anomaly(column, "is out of the range of the gains beside it", certain=bool(highest[column]))
    if are_linear and np.nanmedian(highest) < _CLEARLY_LINEAR**3 and np.nanmax(highest) >= _CLEARLY_LINEAR:
        yield Anomaly(int(np.nanargmax(highest)), "is far above the gains beside it")


def _columns_like_ids(values: np.ndarray, kind: str) -> Iterator[Anomaly]:
    """Yield the first or the last column if it looks like an index, a list of ids or a clock."""
    row_count, column_count = values.shape
    first, others = values[:, 0], values[:, 1:]
    others_have_fractions = _has_fractions(others)
    first_is_whole = bool(_is_whole(first)) and first.min() >= 0
    first_rises = row_count > 1 and (np.diff(first) > 0).all()

    if first_rises and _rises_evenly(first) and (row_count == 2 or not _rises_evenly(others).any()):
        # With only two or three rows, equal steps are weak evidence, so further signs are required.
        counts_from_0_or_1 = first_is_whole and first[0] <= 1 and first[1] - first[0] == 1
        is_alone_at_zero = first[0] == 0 and others.shape[1] > 1 and others.min() > 1
        has_further_sign = row_count > 2 or others_have_fractions.any() or is_alone_at_zero
        if row_count > 3 or (counts_from_0_or_1 and has_further_sign):
            yield Anomaly(0, "rises in equal steps, as an index or a clock does")

    others_are_fractional = others_have_fractions[-1] and others_have_fractions.mean() >= 0.5
    fewest_rows = 3 if first_rises else 4
    if first_is_whole and first.max() > 1 and others_are_fractional and row_count >= fewest_rows:
        yield Anomaly(0, "holds whole numbers beside fractions, as ids do")

    is_large_enough = row_count > 3 and column_count > 2
    if is_large_enough and _rises_evenly(values[:, -1]) and not _rises_evenly(values[:, :-1]).any():
        yield Anomaly(column_count - 1, "rises in equal steps, as an index or a clock does")

    if kind == "matrix" and first_rises and first.min() > 1e3 * np.nanmax(np.abs(others)) > 0:
        yield Anomaly(0, "rises far above the others, as a time does")


def _check_for_summary(values: np.ndarray, column: int) -> Iterator[Anomaly]:
    """Yield the column if it is the sum, mean, maximum, minimum or median of the others in every row."""
    row_count, column_count = values.shape
    candidate, others = values[:, column], np.delete(values, column, axis=1)
    has_fractions = _has_fractions(others).any()
    spread = np.nanstd(others, axis=1)
    # Among a few small whole numbers, a match happens too often by chance.
    match_is_unlikely = has_fractions or (row_count > 2 and column_count > 3)
    if not (row_count > 1 and column_count > 2 and match_is_unlikely and np.nanmax(spread) > 0):
        return

    # The summary may have been rounded when it was saved, so it can be off by half of its last digit. The
    # tolerance must also be small beside the spread of the row, or else any of its values would match.
    rounding_error = 0.5001 * 10.0 ** -_decimal_places(candidate) + 1e-5 * np.abs(candidate)
    tolerance = np.minimum(rounding_error, 0.05 * spread + 1e-9 * np.abs(candidate))
    # An ordinary column easily equals the maximum or the median, unless it takes several different values.
    is_varied = len(np.unique(candidate)) > (1 if has_fractions else 3) and column_count > 3
    summaries = _SUMS | _ORDER_STATISTICS if is_varied else _SUMS
    for name, summarise in summaries.items():
        if (np.abs(summarise(others, axis=1) - candidate) <= tolerance).all():
            yield Anomaly(column, f"is the {name} of the others")


def _decimal_places(numbers: np.ndarray) -> int:
    """Return the number of decimals, from 1 to 6, to which the numbers were rounded, or else 12."""
    for places in range(1, 7):
        if np.allclose(numbers, numbers.round(places), rtol=1e-12, atol=0):
            return places
    return 12


def _check_for_constant(values: np.ndarray, column: int) -> Iterator[Anomaly]:
    """Yield the column if its range is less than 1% of the range of every other column."""
    # Linear gains are compared by their ratios, since one user's gain may be a million times another's.
    ranges = np.ptp(np.log(values) if np.nanmin(values) >= 0 else values, axis=0)
    if len(values) > 3 and values.shape[1] > 2 and ranges[column] < 0.01 * np.delete(ranges, column).min():
        yield Anomaly(column, "barely varies, as a coordinate or a setting does")


def holds_ids(column: np.ndarray, other_column: np.ndarray) -> bool:
    """Return whether a column seems to number the rows, or to number blocks of rows.

    Numbers of rows may have some gaps, or be shuffled. A column that numbers blocks has repeated values, as
    the times in a table of (time, id, x, y) do. It counts only if it forms a full grid with `other_column`.
    """
    distinct = np.unique(column.astype(float))
    if len(distinct) < 2 or not _is_whole(distinct):
        return False
    steps = np.diff(distinct)
    if np.median(steps) > 1:
        return False
    if len(distinct) < len(column):
        # The third column only fills the place of the values, which `is_long_table` does not look at.
        return is_long_table(np.column_stack([column, other_column, other_column]).astype(float))
    is_rising = bool((distinct == column).all())
    if is_rising and (len(column) > 2 or distinct[0] in (0, 1)):
        return True
    return len(column) > 3 and steps.max() == 1


def is_long_table(values: np.ndarray) -> bool:
    """Return whether the rows look like (user, channel, value) or (snapshot, user, channel, value).

    They do if all columns but the last hold whole numbers, and each combination of those occurs exactly once.
    """
    keys = values[:, :-1].real
    if keys.shape[1] not in (2, 3) or not _is_whole(keys).all():
        return False
    sizes = [len(np.unique(column)) for column in keys.T]
    return min(sizes[-2:]) > 1 and math.prod(sizes) == len(keys) == len(np.unique(keys, axis=0))


def dominant_diagonal(gains: np.ndarray) -> tuple[int, int] | None:
    """Return two axes of an array of linear gains that look like transmitters and receivers, or None.

    A transmitter is usually closest to its own receiver, so cross gains have a strong diagonal. The gains
    are converted to dB, and the mean level of each row and each column is removed. The diagonal must then be
    more than 3 dB above the other entries, and a t-test at the 99.99% level must rule out chance.
    """
    from scipy.special import stdtrit  # This is the quantile function of Student's t-distribution.

    for axes in itertools.combinations(range(gains.ndim), 2):
        # A corner of the array is enough, and keeps the check quick.
        square = np.atleast_3d(np.moveaxis(gains, axes, (0, 1)))[:200, :200, :25]
        size = len(square)
        if gains.shape[axes[0]] != gains.shape[axes[1]] or size < 3 or not square.any():
            continue
        # A gain of 0 has no value in dB, so it is raised to the smallest positive gain.
        gains_db = 10 * np.log10(np.maximum(square, square[square > 0].min())).mean(axis=2)
        gains_db -= gains_db.mean(axis=0) + gains_db.mean(axis=1, keepdims=True) - gains_db.mean()
        excess_db = gains_db.trace() / (size - 1)
        degrees_of_freedom = size * (size - 2)
        unexplained = max((gains_db**2).sum() / (size - 1) - excess_db**2, 0)
        standard_error = math.sqrt(unexplained / degrees_of_freedom)
        if excess_db > max(3, stdtrit(degrees_of_freedom, 0.9999) * standard_error):
            return axes
    return None


def counts_up(cells: list[str], starts: tuple[int, ...] | None = None) -> bool:
    """Return whether two or more cells are written as consecutive whole numbers.

    If `starts` is given, the first number must be one of those.
    """
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    consecutive = all(int(after) - int(before) == 1 for before, after in itertools.pairwise(cells))
    return consecutive and (starts is None or int(cells[0]) in starts)
