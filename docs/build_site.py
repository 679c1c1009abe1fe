"""MkDocs hooks that collect the site's pages from the whole repository.

The site has the same folders as the repository, so that the links in the Markdown work in both. A link to a
source file, a folder or a notebook gets a generated page that shows it.
"""

import itertools
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parent.parent
LOCAL_LINK = re.compile(r"(?<=\]\()(?!https?:|data:)[^)#]+")
SERVED_AS_THEY_ARE = (".png", ".gif", ".csv", ".css")
LONGEST_UNWRAPPED_CELL = 28


def on_files(files: Files, config: Any) -> Files:
    """Return the theme's files, the Markdown pages, and every file that those pages link to."""
    site = Files([file for file in files if file.src_dir != config.docs_dir])
    waiting = {*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md"), ROOT / "docs/site.css"}
    done: set[Path] = set()
    while waiting := waiting - done:
        path = min(waiting)
        done.add(path)
        if not path.exists():
            continue  # MkDocs reports the broken link.
        for place, content, links in _published(path):
            waiting |= links
            is_page = path.suffix in (".md", ".ipynb")
            inclusion = InclusionLevel.INCLUDED if is_page else InclusionLevel.NOT_IN_NAV
            site.append(
                File.generated(
                    config, place.relative_to(ROOT).as_posix(), content=content, inclusion=inclusion
                )
            )
    return site


def on_page_content(html: str, **_: Any) -> str:
    """Mark up the tables, so that site.css can fit them to a narrow screen."""
    return re.sub(r"<table>.*?</table>", _marked_table, html, flags=re.DOTALL)


def _marked_table(match: re.Match[str]) -> str:
    """Label each cell with its column's header, and mark the cells and the tables that hold sentences."""
    headers = [_without_tags(header) for header in re.findall(r"<th\b.*?>(.*?)</th>", match[0], re.DOTALL)]
    labels = itertools.cycle(headers)

    def marked_cell(cell: re.Match[str]) -> str:
        label = next(labels).replace('"', "&quot;")
        is_long = len(_without_tags(cell[2])) > LONGEST_UNWRAPPED_CELL
        css_class = ' class="long"' if is_long else ""
        return f'<td{cell[1]}{css_class} data-label="{label}">{cell[2]}</td>'

    table = re.sub(r"<td\b(.*?)>(.*?)</td>", marked_cell, match[0], flags=re.DOTALL)
    holds_scores = "±" in table  # Scores are compared down a column, so their table keeps its columns.
    is_stacked = len(headers) > 2 and 'class="long"' in table and not holds_scores
    return table.replace("<table>", "<table data-stacked>") if is_stacked else table


def _without_tags(html: str) -> str:
    return re.sub(r"<.*?>", "", html)


def _place_of(path: Path) -> Path:
    """Return the path under which the site has a file or folder of the repository."""
    if path.is_dir():
        return path / "README.md"
    if path.suffix in (".md", *SERVED_AS_THEY_ARE):
        return path
    return path.with_suffix(".md") if path.suffix == ".ipynb" else path.with_name(f"{path.name}.md")


def _published(path: Path) -> Iterator[tuple[Path, str | bytes, set[Path]]]:
    """Yield the site's files for one file of the repository, each as its place, content and linked files."""
    place = _place_of(path)
    if path.suffix in SERVED_AS_THEY_ARE:
        yield place, path.read_bytes(), set()
    elif path.suffix == ".md":
        yield _page(place, path.read_text())
    elif path.suffix == ".ipynb":
        _, text, links = _page(place, "\n\n".join(_notebook(path)))
        yield place, f"{text}\n\n[Download this notebook]({path.name}){{download .md-button}}", links
        yield path, path.read_bytes(), set()
    elif path.is_dir():
        names = sorted(file.name for file in path.iterdir() if file.is_file())
        yield _page(place, _title(path) + "".join(f"- [`{name}`]({name})\n" for name in names))
    else:
        yield place, _title(path) + _fenced(path.read_text(), path.suffix[1:]), set()


def _page(place: Path, text: str) -> tuple[Path, str, set[Path]]:
    """Point a page's links at the site's pages. Return its place, its new text and the linked files."""
    targets = {link: (place.parent / link).resolve() for link in LOCAL_LINK.findall(text)}
    on_site = {link: Path(os.path.relpath(_place_of(path), place.parent)) for link, path in targets.items()}
    return place, LOCAL_LINK.sub(lambda link: on_site[link[0]].as_posix(), text), set(targets.values())


def _title(path: Path) -> str:
    return f"---\nsearch:\n  exclude: true\n---\n# `{path.relative_to(ROOT).as_posix()}`\n\n"


def _fenced(text: str, language: str) -> str:
    return f"````{language}\n{text.rstrip()}\n````"


def _notebook(path: Path) -> Iterator[str]:
    """Yield a notebook's cells as Markdown, with their saved outputs."""
    for cell in json.loads(path.read_text())["cells"]:
        source = "".join(cell["source"])
        yield source if cell["cell_type"] == "markdown" else _fenced(source, "python")
        outputs = cell.get("outputs", [])
        if printed := "".join(line for output in outputs for line in output.get("text", [])):
            yield _fenced(printed, "{.text .printed .no-copy}")
        for data in (output["data"] for output in outputs if "data" in output):
            if "image/png" in data:
                yield f"![The cell's picture](data:image/png;base64,{''.join(data['image/png']).strip()})"
            else:
                yield _fenced("".join(data["text/plain"]), "{.text .printed .no-copy}")
