"""Reading the floating-car data (FCD) that the traffic simulator SUMO writes, as XML or as CSV.

The data lists, for each time step, every vehicle and person that is on the road. Each of those is a node.
"""

import io
import re
from array import array
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.readers.nodes.tracks import Nodes, Sightings
from eeca_gym.readers.reading import ReadingOptions
from eeca_gym.readers.tables.projection import projected
from eeca_gym.readers.tables.rows import Row, Rows

_MOVERS = ("vehicle", "person", "container")
_ATTRIBUTES = ("id", "x", "y", "z", "type")
_TIME_HEADER = re.compile(r"timestep_time(\W*s\W*)?")
_MOVER_HEADER = re.compile(rf"({'|'.join(_MOVERS)})_({'|'.join(_ATTRIBUTES)})(?:\W+(\w+)\W*)?")
# SUMO repeats its options in a comment at the top of an XML file. This one makes x and y degrees.
_GEO_OPTION = re.compile(r'<fcd-output\.geo value="(true|1|yes|on)"', re.IGNORECASE)
_SECONDS_IN_CLOCK_PARTS = (1, 60, 3600, 86_400)  # A time may be written as days:hours:minutes:seconds.
_BLOCK_BYTES = 2**18
_DEEPEST = 8  # FCD has three levels of elements. A limit keeps the parser's own memory small.


class _Trace:
    """The positions that have been read so far."""

    def __init__(self, path: Path) -> None:
        self.sightings = Sightings(path)
        self._coordinates = array("d")
        self._has_heights = False

    def add(self, line: int, time: str, mover: str, attributes: Mapping[str, str]) -> None:
        """Add the position of one vehicle, person or container, given the attributes that SUMO wrote."""
        where = f"{self.sightings.path}, line {line}"
        if not time:
            raise InputError(
                f"{where}: this {mover} has no time. To add a node that stands still, use a CSV file with "
                "the headers time, id, x and y."
            )
        x, y, z = attributes.get("x", ""), attributes.get("y", ""), attributes.get("z")
        try:
            self._coordinates.extend((_number(x), _number(y), _number(z or "0")))
        except ValueError:
            raise InputError(
                f"{where}: this {mover} has x={x!r:.30} and y={y!r:.30}"
                + (f" and z={z!r:.30}" if z else "")
                + ", but each must be a number. If you use --fcd-output.attributes, list x and y there."
            ) from None
        self._has_heights |= bool(z)
        self.sightings.add(line, attributes.get("id", ""), time, attributes.get("type", ""))

    def nodes(self, in_degrees: bool = False) -> Nodes:
        """Return the nodes. If `in_degrees`, x is a longitude and y is a latitude."""
        sightings = self.sightings
        sightings.require_any()
        points = np.array(self._coordinates).reshape(-1, 3)[:, : 3 if self._has_heights else 2]
        if in_degrees and np.isfinite(points).all():
            points[:, :2] = projected(points[:, :2], sightings.path)
        seconds = [_seconds(time, sightings.path) for time in sightings.time_codes]
        layout = "SUMO's floating-car data" + ("; projected" if in_degrees else "")
        return Nodes(sightings, points, seconds, layout, gaps_are_absences=True)


def _number(text: str) -> float:
    if "_" in text:  # Python would read the typo 1_0 as 10.
        raise ValueError(text)
    return float(text.replace(",", "."))  # A spreadsheet may have saved the file with decimal commas.


def _seconds(time: str, path: Path) -> float:
    parts = time.split(":")[::-1]
    try:
        units = _SECONDS_IN_CLOCK_PARTS[: len(parts)]
        seconds = sum(_number(part) * unit for part, unit in zip(parts, units, strict=True))
    except ValueError:
        seconds = np.nan
    if not np.isfinite(seconds):
        raise InputError(f"{path} has the time {time!r:.60}, which cannot be read. Give it in seconds.")
    return seconds


def _is_in_degrees(reading: ReadingOptions, path: Path) -> bool:
    """Return whether the option `columns` says that x and y are degrees, and refuse any other use of it."""
    stated = {role: terms[0].lower()[-1:] for role, terms in reading.columns.items() if role != "header"}
    if stated and stated != {"longitude": "x", "latitude": "y"}:
        raise InputError(
            f"{path} comes from SUMO, so its columns are known. Leave out the option columns. If SUMO wrote "
            "it with --fcd-output.geo, give --columns longitude=x,latitude=y."
        )
    return bool(stated)


def read_sumo_xml(data: bytes, path: Path, reading: ReadingOptions) -> Nodes:
    """Read FCD from XML, piece by piece, without building a tree of its elements."""
    trace = _Trace(path)
    parser = expat.ParserCreate()
    open_elements: list[str] = []
    time, in_degrees = "", _is_in_degrees(reading, path)

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal time
        name = name.lower()
        if not open_elements and name != "fcd-export":
            raise InputError(
                f"{path} is XML that begins with <{name:.60}>, but the only XML that can be read is SUMO's "
                "<fcd-export>. Write it with sumo --fcd-output FILE."
            )
        open_elements.append(name)
        if len(open_elements) > _DEEPEST:
            raise InputError(
                f"{path} nests its elements far deeper than SUMO does. Write it again with SUMO."
            )
        if "x" not in attributes:
            attributes = {key.lower(): value for key, value in attributes.items()}
        if name == "timestep":
            time = attributes.get("time", "").strip()
        elif name in _MOVERS:
            in_a_step = "timestep" in open_elements
            trace.add(parser.CurrentLineNumber, time if in_a_step else "", name, attributes)

    def comment(text: str) -> None:
        nonlocal in_degrees
        in_degrees |= bool(_GEO_OPTION.search(text))

    def refuse_entities(*_: Any) -> None:
        # Entities can only be declared in a DOCTYPE. They could expand without limit, or read other files.
        raise InputError(
            f"{path} has a DOCTYPE, in which XML entities can be declared, and those are not safe to read. "
            "SUMO writes none, so remove it."
        )

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CommentHandler = comment
    parser.StartDoctypeDeclHandler = refuse_entities
    stream = io.BytesIO(data.lstrip())
    try:
        while block := stream.read(_BLOCK_BYTES):
            parser.Parse(block)
            trace.sightings.require_memory()
            if stream.tell() - parser.CurrentByteIndex > 8 * _BLOCK_BYTES:
                raise InputError(f"{path} has a tag far longer than SUMO writes. Write it again with SUMO.")
        parser.Parse(b"", True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:  # The last two mean an unknown encoding.
        raise InputError(
            f"{path} is not complete, valid XML ({error}). If SUMO was interrupted, run it again."
        ) from None
    return trace.nodes(in_degrees)


def find_sumo_header(rows: Rows) -> Row | None:
    """Return the header of a table that SUMO or its tool xml2csv.py wrote, or None for any other table."""
    for row in rows.head:
        names = [cell.lower() for cell in row.cells]
        if any(map(_TIME_HEADER.fullmatch, names)) and any(map(_MOVER_HEADER.fullmatch, names)):
            return row
    return None


def read_sumo_table(rows: Rows, header: Row, reading: ReadingOptions) -> Nodes:
    """Read FCD from a table, given the header that `find_sumo_header` has found."""
    names = [cell.lower() for cell in header.cells]
    time_column = next(column for column, name in enumerate(names) if _TIME_HEADER.fullmatch(name))
    in_degrees = _is_in_degrees(reading, rows.path)
    # SUMO puts persons in the columns of the vehicles, but xml2csv.py gives them columns of their own.
    columns_by_mover: dict[str, dict[str, int]] = {}
    for column, name in enumerate(names):
        if match := _MOVER_HEADER.fullmatch(name):
            mover, attribute, unit = match.groups()
            if unit not in (None, "m") and not in_degrees:
                raise InputError(
                    f"{rows.path} has the header {name:.60}, but SUMO writes metres. To give another unit, "
                    "rename the column timestep_time to time."
                )
            columns_by_mover.setdefault(mover, {})[attribute] = column

    trace = _Trace(rows.path)
    for lines_before, lines in rows.blocks(header.line + 1, len(names)):
        for row in rows.split(lines, lines_before):
            is_an_empty_step = (
                row.filled_count == 1 and time_column < len(row.cells) and row.cells[time_column]
            )
            if is_an_empty_step:
                continue
            cells = rows.cells_within(range(len(names)), row)
            for mover, columns in columns_by_mover.items():
                attributes = {attribute: cells[column] for attribute, column in columns.items()}
                if any(attributes.values()):
                    trace.add(row.line, cells[time_column], mover, attributes)
        trace.sightings.require_memory()
    return trace.nodes(in_degrees)
