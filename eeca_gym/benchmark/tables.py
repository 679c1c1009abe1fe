"""Markdown and LaTeX tables, in which names stay text whatever they contain."""

import re
from collections.abc import Callable, Sequence
from typing import Any

Table = Sequence[Any]  # dicts whose keys are the headers, or a header and then lists of cells
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    **{character: "\\" + character for character in "&%$#_{}"},
    # At the start of a row, these would be read as arguments of the line break before it.
    **{character: "{" + character + "}" for character in "[]*"},
}


class Bold(str):
    """A cell to stress."""


def _lines(rows: Table) -> Sequence[Sequence[str]]:
    return [[*rows[0]], *([*row.values()] for row in rows)] if isinstance(rows[0], dict) else rows


def _cells(row: Sequence[str], escape: Callable[[str], str], bold: str) -> list[str]:
    escaped = (escape(" ".join(cell.split())) for cell in row)
    return [bold % text if isinstance(cell, Bold) else text for cell, text in zip(row, escaped, strict=True)]


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text)


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def markdown_table(rows: Table) -> str:
    lines = [_cells(row, markdown_text, "**%s**") for row in _lines(rows)]
    lines.insert(1, ["---"] * len(rows[0]))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_table(rows: Table) -> str:
    header, *body = (" & ".join(_cells(row, _latex_text, r"\textbf{%s}")) + r" \\" for row in _lines(rows))
    opening = r"\begin{tabular}{l" + "r" * (len(rows[0]) - 1) + "}"
    return "\n".join([opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def text_table(rows: Table, left: int = 1) -> str:
    """For a terminal. The first `left` columns are left-aligned."""
    rows = _lines(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)
