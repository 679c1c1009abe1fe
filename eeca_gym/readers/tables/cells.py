"""Classifying one cell of a table as a number, a missing value or a label."""

import re

_UNSIGNED = r"((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf(inity)?)"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(? *([+-]?{_UNSIGNED} *(\+-?|-) *|[+-]?){_UNSIGNED}[ij] *\)?", re.IGNORECASE)

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "?"}

_LONGEST_NUMBER = 400  # The patterns are slow on very long runs of digits, so longer cells are not tried.


def is_real(cell: str) -> bool:
    """Return whether a cell is a real number, with a decimal point or a decimal comma."""
    return len(cell) < _LONGEST_NUMBER and _REAL.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Return whether a cell is a real number, or a complex number such as "1+2i" or "(1+2j)"."""
    return is_real(cell) or (len(cell) < _LONGEST_NUMBER and _COMPLEX.fullmatch(cell) is not None)


def as_real(cell: str) -> float:
    """Convert a cell that `is_real` accepts to a float."""
    return float(cell.replace(",", "."))


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, a word such as "NaN", or a spreadsheet's error such as "#DIV/0!"."""
    return cell.lower() in _MISSING or re.fullmatch(r"#[A-Z/0]+[!?]", cell) is not None


def is_label(cell: str) -> bool:
    """Return whether a cell is a name, and not a number, a missing value or a mistyped number ("-7o.5")."""
    # Dates, IP addresses and frequencies such as "2.4 GHz" are labels, although they start like numbers.
    if re.match(r"\d+\.\d+\.\d|[\d.,]+ ?[kmg]?hz$", cell, re.IGNORECASE):
        return True
    if is_number(cell) or is_missing(cell):
        return False
    mistyped_number = re.fullmatch(r"[+-]\d.*|[\d.,\s]+|\d*[.,]\d.*", cell)
    return mistyped_number is None
