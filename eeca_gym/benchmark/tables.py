"""Markdown and LaTeX tables, in which names stay text whatever they contain."""

import re
from collections.abc import Callable, Sequence

from eeca_gym.evaluation.statistics import has_interval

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


def with_margin(value: float, interval: list[float], sign: str) -> str:
    """The margin is the interval's longer side."""
    if not has_interval(interval):
        return f"{value:.4f} (no interval)"
    return f"{value:.4f} {sign}{max(value - interval[0], interval[1] - value):.4f}"


def signed_span(low: float, high: float) -> str:
    return f"{low:+.4f} to {high:+.4f}" if has_interval([low, high]) else "no interval"


def _cells(row: Sequence[str], escape: Callable[[str], str], bold: str) -> list[str]:
    escaped = (escape(" ".join(cell.split())) for cell in row)
    return [bold % text if isinstance(cell, Bold) else text for cell, text in zip(row, escaped, strict=True)]


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text)


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header."""
    lines = [_cells(row, markdown_text, "**%s**") for row in rows]
    lines.insert(1, ["---"] * len(rows[0]))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_table(rows: Sequence[Sequence[str]]) -> str:
    header, *body = (" & ".join(_cells(row, _latex_text, r"\textbf{%s}")) + r" \\" for row in rows)
    opening = r"\begin{tabular}{l" + "r" * (len(rows[0]) - 1) + "}"
    return "\n".join([opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def text_table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """For a terminal. The first `left` columns are left-aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)
