"""What a cell of a table is, and reading many as numbers."""

import re
from collections.abc import Callable

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.readers.reading import IF_MISSING

_UNSIGNED = r"((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf(inity)?)"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(? *([+-]?{_UNSIGNED} *(\+-?|-) *|[+-]?){_UNSIGNED}[ij] *\)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2},\d{3}")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "?"}
_DECIMAL_COMMA = str.maketrans(",._", ".??")
_LONGEST_NUMBER = 400  # characters; the patterns are slow on far more digits
Place = Callable[[int], str]  # where a cell of a list is in its file


def is_real(cell: str) -> bool:
    return len(cell) < _LONGEST_NUMBER and _REAL.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return is_real(cell) or (len(cell) < _LONGEST_NUMBER and _COMPLEX.fullmatch(cell) is not None)


def as_real(cell: str) -> float:
    return float(cell.replace(",", "."))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or re.fullmatch(r"#[A-Z/0]+[!?]", cell) is not None


def is_label(cell: str) -> bool:
    """Whether a cell is a name, as opposed to a number, a gap or a mistyped number such as "-7o.5"."""
    if re.match(r"\d+\.\d+\.\d|[\d.,]+ ?[kmg]?hz$", cell, re.IGNORECASE):  # a date, an address, a frequency
        return True
    return not (is_number(cell) or is_missing(cell) or re.fullmatch(r"[+-]\d.*|[\d.,\s]+|\d*[.,]\d.*", cell))


class Numbers:
    """Reads one file's values, which may have decimal points or decimal commas but not both."""

    def __init__(self, outage: bool) -> None:
        self._outage, self._marks, self._maybe_thousands = outage, dict[str, tuple[str, str]](), True
        self._had_gaps = False

    def read(self, cells: list[str], place: Place) -> np.ndarray:
        text = "".join(cells)
        for mark in (mark for mark in ".," if mark in text and mark not in self._marks):
            index = next(index for index, cell in enumerate(cells) if mark in cell)
            self._marks[mark] = place(index), cells[index].strip()
        plain = cells
        if "," in text:
            self._maybe_thousands &= all(_MAYBE_THOUSANDS.fullmatch(c.strip()) for c in cells if "," in c)
            plain = [cell.replace(",", ".") for cell in cells]
        try:
            values = np.fromiter(map(float, plain), float, len(plain))
        except ValueError:
            values = np.array(list(map(_number, plain)))
        if "_" in text:  # Python would take 1_0 for 10
            values[["_" in cell for cell in cells]] = np.nan
        for index in np.flatnonzero(np.isnan(values)).tolist():
            if not is_missing(cell := cells[index].strip()):
                raise InputError(
                    f"{place(index)}: {cell[:60]!r} is not a number. Put one there, or, if the column holds "
                    "no values, name it as in --columns ignore=NAME."
                )
            if not self._outage:
                raise InputError(f"{place(index)}: a value is missing or NaN. {IF_MISSING}.")
            self._had_gaps = True
        return values

    def parser(self) -> Callable[[str], float] | None:
        """For further cells like those so far, if NumPy's own will not do. It fails on anything new."""
        if "," in self._marks and not self._maybe_thousands:
            return lambda cell: float(cell.translate(_DECIMAL_COMMA) or "nan")
        return (lambda cell: float(cell.replace("_", "?") or "nan")) if self._had_gaps else None

    def accept(self, values: np.ndarray) -> bool:
        """Whether what `parser` gave holds nothing that `read` must see."""
        if not self._marks and (values != values.round()).any():
            return False
        return self._had_gaps or not np.isnan(values).any()

    def require_clear_decimals(self) -> None:
        if "," not in self._marks:
            return
        place, cell = self._marks[","]
        if "." in self._marks:
            raise InputError(
                f"{place}: {cell!r} has a comma, but {self._marks['.'][1]!r} has a point. "
                "Use one decimal mark and no thousands separators."
            )
        if self._maybe_thousands:
            raise InputError(
                f"{place}: the comma in {cell!r} could mark decimals or thousands. "
                "Use decimal points and no thousands separators."
            )


def _number(cell: str) -> float | complex:
    """NaN for what is none."""
    try:
        return float(cell)
    except ValueError:
        if not is_number(cell := cell.strip()):
            return np.nan
        return complex(re.sub(r"[iI]$", "j", re.sub(r"[ ()]", "", cell)).replace("+-", "-"))
