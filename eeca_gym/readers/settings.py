"""Settings from TOML files and from `name=value` text."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eeca_gym.errors import InputError, warn
from eeca_gym.readers.text import decode_text, read_bytes
from eeca_gym.storage.formats import SETTINGS_BYTES_PER_BYTE, check_format, require_shallow

TOML_FORMAT = 1
BACKSLASHES = "A backslash in double quotes starts an escape. Write a path with / or in 'single quotes'."


def _lower_keys(table: dict[str, Any], path: Path) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"{path} sets {key.lower()!r} twice. Keep one.")
        lowered[key.lower()] = _lower_keys(value, path) if isinstance(value, dict) else value
    return lowered


def read_toml(path: Path) -> dict[str, Any]:
    text = decode_text(read_bytes(path, SETTINGS_BYTES_PER_BYTE), path)
    require_shallow(text, path)
    try:
        table = _lower_keys(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        hint = f" {BACKSLASHES}" * bool(re.search(r'"[^"\n]*\\', text))
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    if not table:
        raise InputError(f"{path} holds no settings. Add some, or leave the file out.")
    check_format(table.pop("format", 1), TOML_FORMAT, path)
    return table


def _parse_value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for convert in (int, float, lambda text: tomllib.loads(f"value = {text}")["value"]):
        try:
            return convert(text)
        except ValueError:
            continue
    return text


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """["m=2", "good=best"] as {"m": 2, "good": "best"}."""
    settings: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"{assignment!r} is not a setting. Write it as name=value.")
        require_shallow(value, f"The value of {name:.60}")
        settings = combine(settings, {name.strip().lower().replace("-", "_"): _parse_value(value.strip())})
    return settings


def parse_lists(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """["users=4,8"] as {"users": [4, 8]}. A value in brackets stays whole."""
    lists = {}
    for assignment in assignments:
        name, _, values = assignment.partition("=")
        words = re.findall(r"(?:\[.*?\]+|[^,])+", values)
        if not words:
            raise InputError(f"{assignment!r:.60} has no values. Write it as name=value,value.")
        (name,), *_ = parsed = [parse_assignments([f"{name}={word}"]) for word in words]
        if name in lists:
            raise InputError(f"{name} is given twice. List all its values at once.")
        lists[name] = [each[name] for each in parsed]
    return lists


def combine(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Settings given side by side, where neither is meant to override the other."""
    for name in first.keys() & second.keys():
        if first[name] != second[name]:
            warn(f"{name} is given twice, as {first[name]} and as {second[name]}. Using {second[name]}.")
    return first | second
