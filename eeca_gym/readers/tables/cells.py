"""What a cell of a table is: a number, a gap or a label."""

import re

_UNSIGNED = r"((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf(inity)?)"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(? *([+-]?{_UNSIGNED} *(\+-?|-) *|[+-]?){_UNSIGNED}[ij] *\)?", re.IGNORECASE)

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "?"}

_LONGEST_NUMBER = 400  # characters; the patterns are slow on far more digits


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
