"""Reading the option `links` from a table with a row for each link, which names its two nodes."""

import os
from pathlib import Path
from typing import Any

from eeca_gym.errors import InputError
from eeca_gym.readers.tables.excel import read_sheet
from eeca_gym.readers.tables.names import RECEIVER_WORDS, TRANSMITTER_WORDS, words_in
from eeca_gym.readers.tables.rows import Row, Rows
from eeca_gym.readers.text import read_bytes, unzipped

_NAMING_WORDS = {"node", "id", "name", "code", "label", "mac"}  # With these, "tx_node" is read as "tx".
_MEMORY_PER_BYTE = 200  # A short row takes far more memory as Python objects than as text.
_FORM = "Give it a row for each link, under the headers tx and rx."


def names_a_file(links: Any) -> bool:
    """Return whether a value of the option `links` is a path. Pairs, in contrast, always have a colon."""
    if isinstance(links, str):
        has_drive_letter = links[1:3] in (":\\", ":/")
        return (
            has_drive_letter
            or (":" not in links and bool(Path(links).suffix or "/" in links))
            or os.path.isfile(links)
        )
    return isinstance(links, os.PathLike)


def with_file_read(links: Any) -> Any:
    """Return the pairs in a file or a data frame. Any other value of the option `links` stays as it is."""
    if hasattr(links, "to_csv"):
        text = links.to_csv(index=False, header=links.columns.dtype.kind not in "iu")
        return _pairs_in(Rows(text.encode(), Path("the data frame of links"), ","))
    if not names_a_file(links):
        return links
    path = Path(links)
    data = read_bytes(path, _MEMORY_PER_BYTE)
    if path.suffix.lower() == ".xlsx":
        return _pairs_in(read_sheet(data, path, None, "links"))
    return _pairs_in(
        Rows(unzipped(data, path, _MEMORY_PER_BYTE) if path.suffix.lower() == ".gz" else data, path)
    )


def _columns_of_ends(row: Row) -> list[int]:
    """Return the columns of the transmitters and of the receivers if the row is a header, or else []."""
    columns = []
    for end_words in (TRANSMITTER_WORDS, RECEIVER_WORDS):
        for column, cell in enumerate(row.cells):
            words = set(words_in(cell)) - _NAMING_WORDS
            if words and words <= end_words and not any(map(str.isdigit, cell)):
                columns.append(column)
                break
    return columns if len(columns) == 2 else []


def _pairs_in(rows: Rows) -> list[tuple[str, str]]:
    """Return the (transmitter, receiver) in each row. Without a header, they are the only two columns."""
    header = next(filter(_columns_of_ends, rows.head), None)
    # A header that is written as a comment is removed with the other comments, but it may swap the ends.
    commented = (Row(line, text.replace(rows.delimiter, " ").split()) for line, text in rows.comments)
    header = header or next((row for row in commented if len(row.cells) == 2 and _columns_of_ends(row)), None)
    pairs: list[tuple[str, str]] = []
    for row in rows.all():
        if header is None:
            ends = list(filter(None, row.cells))
            if len(ends) != 2 and not pairs and row.line < rows.head[-1].line:
                continue  # This is a title.
        elif row.line <= header.line:
            continue
        else:
            ends = [row.cells[column] for column in _columns_of_ends(header) if column < len(row.cells)]
        if len(ends) != 2 or not all(ends):
            raise InputError(
                f"{rows.path}, line {row.line}: this row does not name exactly two nodes. {_FORM}"
            )
        pairs.append((ends[0], ends[1]))
    if not pairs:
        raise InputError(f"{rows.path} lists no links. {_FORM}")
    return pairs
