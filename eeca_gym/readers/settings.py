"""Parsing settings from TOML files, and from the `name=value` text of the command line."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.text import decode_text, read_bytes
from eeca_gym.storage.formats import SETTINGS_BYTES_PER_BYTE, check_format, require_shallow

TOML_FORMAT = 1  # This is the highest value that a file's `format` key may have.
BACKSLASH_HINT = "A backslash in double quotes starts an escape. Write a path with / or in 'single quotes'."


def _with_lowercase_keys(table: dict[str, Any], path: Path) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"{path} sets {key.lower()!r} twice. Keep one.")
        lowered[key.lower()] = _with_lowercase_keys(value, path) if isinstance(value, dict) else value
    return lowered


def read_toml(path: Path) -> dict[str, Any]:
    """Return the settings in a TOML file, with their names in lower case.

    The key `format` is checked and then left out.
    """
    text = decode_text(read_bytes(path, SETTINGS_BYTES_PER_BYTE), path)
    require_shallow(text, path)
    try:
        table = _with_lowercase_keys(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        has_quoted_backslash = re.search(r'"[^"\n]*\\', text)
        hint = f" {BACKSLASH_HINT}" if has_quoted_backslash else ""
        if re.search(r"=\s*(None|null)\s*(#|$)", text, re.MULTILINE | re.IGNORECASE):
            hint += ' To leave a setting without a value, write "none" in quotes.'
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    if not table:
        raise InputError(f"{path} holds no settings. Add some, or leave the file out.")
    check_format(table.pop("format", 1), TOML_FORMAT, path)
    return table


def _parse_value(text: str) -> Any:
    """Convert text to a boolean, a number or a TOML value such as a list. Any other text stays as it is."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for convert in (int, float, _parse_toml_value):
        try:
            return convert(text)
        except ValueError:
            continue
    return text


def _parse_toml_value(text: str) -> Any:
    return tomllib.loads(f"value = {text}")["value"]


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn texts such as ["m=2", "good=best"] into the settings {"m": 2, "good": "best"}.

    Names are put in lower case, and their hyphens become underscores.
    """
    settings: dict[str, Any] = {}
    for assignment in assignments:
        written_name, equals_sign, value = assignment.partition("=")
        if not equals_sign:
            raise InputError(f"{assignment!r} is not a setting. Write it as name=value.")
        require_shallow(value, f"The value of {written_name:.60}")
        name = written_name.strip().lower().replace("-", "_")
        settings = merge_settings(settings, {name: _parse_value(value.strip())})
    return settings


def parse_lists(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """Turn texts such as ["users=4,8"] into the lists of values {"users": [4, 8]}.

    A comma inside square brackets or double quotes does not separate values, so "target_rate=[2,4],[4,8]" has
    two values.
    """
    lists = {}
    for assignment in assignments:
        written_name, _, values = assignment.partition("=")
        value_texts = re.findall(r'(?:\[.*?\]+|"[^"]*"|[^,])+', values)
        if not value_texts:
            raise InputError(f"{assignment!r:.60} has no values. Write it as name=value,value.")
        alternatives = [parse_assignments([f"{written_name}={text}"]) for text in value_texts]
        (name,) = alternatives[0]  # Each alternative is a dict with the same single key.
        if name in lists:
            raise InputError(f"{name} is given twice. List all its values at once.")
        lists[name] = [alternative[name] for alternative in alternatives]
    return lists


def merge_settings(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Merge two groups of settings of which neither is meant to override the other.

    If they give different values for a setting, the second value is used, with a warning.
    """
    for name in first.keys() & second.keys():
        if first[name] != second[name]:
            warn(f"{name} is given twice, as {first[name]} and as {second[name]}. Using {second[name]}.")
    return first | second
