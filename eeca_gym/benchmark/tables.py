"""Formatting a table as Markdown, as LaTeX or for a terminal.

Cells may hold names that the user chose. Their special characters are escaped, so a name is never read as
markup.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

# A table has one of two forms. Either each row is a dict from headers to cells, or each row is a list of
# cells and the first row holds the headers. All cells are strings.
Table = Sequence[Any]
_LATEX_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
}
_LATEX_ESCAPES |= {character: "\\" + character for character in "&%$#_{}"}
# At the start of a row, these characters would be read as arguments of the line break before the row.
_LATEX_ESCAPES |= {character: "{" + character + "}" for character in "[]*"}
# Without a package, pdflatex has Greek letters only as mathematical symbols.
_GREEK = (
    "alpha beta gamma delta zeta eta theta iota kappa mu nu xi pi rho sigma tau upsilon phi chi psi omega"
)
_LATEX_ESCAPES |= {unicodedata.lookup(f"GREEK SMALL LETTER {name}"): rf"$\{name}$" for name in _GREEK.split()}
_LATEX_ESCAPES |= {
    unicodedata.lookup(f"GREEK CAPITAL LETTER {name}"): rf"$\{name}$"
    for name in ("Gamma", "Delta", "Theta", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega")
}
_LATEX_ESCAPES |= {"\u03b5": r"$\varepsilon$", "\u03bb": r"$\lambda$", "\u039b": r"$\Lambda$"}


class Bold(str):
    """The text of a cell that Markdown and LaTeX tables show in bold."""


def _as_lists(rows: Table) -> Sequence[Sequence[str]]:
    """Return a table of either form as lists of cells, with the headers first."""
    if not isinstance(rows[0], dict):
        return rows
    headers = list(rows[0])
    return [headers] + [list(row.values()) for row in rows]


def _formatted_cells(row: Sequence[str], escape: Callable[[str], str], bold_template: str) -> list[str]:
    """Put each cell on one line and escape it. The text of a `Bold` cell replaces the template's %s."""
    cells = []
    for cell in row:
        text = escape(" ".join(cell.split()))
        cells.append(bold_template % text if isinstance(cell, Bold) else text)
    return cells


def markdown_text(text: str) -> str:
    """Escape the characters that Markdown would read as markup."""
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text)


def _latex_text(text: str) -> str:
    escaped = "".join(_LATEX_ESCAPES.get(character, character) for character in text)
    is_a_figure = re.fullmatch(r"[+-]?\d+\.\d+( (±|to) [+-]?\d+\.\d+)?", text)
    return escaped.replace("-", "$-$") if is_a_figure else escaped


def markdown_table(rows: Table) -> str:
    """Format a table as Markdown."""
    lines = [_formatted_cells(row, markdown_text, "**%s**") for row in _as_lists(rows)]
    lines.insert(1, ["---"] * len(rows[0]))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_table(rows: Table, left: int = 1) -> str:
    """Format a table as a LaTeX tabular. The first `left` columns are aligned left, and the others right."""
    header, *body = (
        " & ".join(_formatted_cells(row, _latex_text, r"\textbf{%s}")) + r" \\" for row in _as_lists(rows)
    )
    opening = r"\begin{tabular}{" + "l" * left + "r" * (len(rows[0]) - left) + "}"
    return "\n".join([opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def text_table(rows: Table, left: int = 1) -> str:
    """Format a table for a terminal. The first `left` columns are aligned left, and the others right."""
    rows = _as_lists(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row)]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)
