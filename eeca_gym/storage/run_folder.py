"""An output folder that belongs to one run, can be resumed, and is never overwritten by another."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario
from eeca_gym.storage.formats import read_json
from eeca_gym.storage.output import PARTIAL_SUFFIX, write_json
from eeca_gym.version import __version__

SETTINGS_FILE = "settings.json"
SETTINGS_FORMAT = 1
_LOCK_FILE = ".lock"


def seed_folder(folder: Path, seed: int) -> Path:
    """Where a folder of seeds keeps one of its runs."""
    return folder / f"seed-{seed}"


def read_settings(folder: Path, command: str) -> dict[str, Any]:
    fix = "Restore it, or start again in another folder."
    settings = read_json(folder / SETTINGS_FILE, SETTINGS_FORMAT, fix)
    if settings.get("command") != command:
        raise InputError(f"{folder} holds a run of another command than {command}. Choose another --out.")
    return settings


def first_difference(saved: Any, wanted: Any, name: str = "") -> str | None:
    """Keys that only the wanted side has were added by a later release. A scenario had their defaults."""
    if name == "scenario" and isinstance(saved, dict):
        saved = Scenario().as_dict() | saved
    if isinstance(saved, dict) and isinstance(wanted, dict) and name != "sb3":
        differences = (first_difference(value, wanted.get(key), key) for key, value in saved.items())
        return next(filter(None, differences), None)
    if isinstance(saved, list) and isinstance(wanted, list) and len(saved) == len(wanted):
        differences = (first_difference(*pair, name) for pair in zip(saved, wanted, strict=True))
        return next(filter(None, differences), None)
    return None if saved == wanted else f"its {name}: {str(saved)[:60]}; now: {str(wanted)[:60]}"


def write_settings(folder: Path, settings: dict[str, Any]) -> None:
    write_json(folder / SETTINGS_FILE, {"format": SETTINGS_FORMAT, "version": __version__, **settings})


def _check_same_run(folder: Path, settings: dict[str, Any], resume: bool) -> None:
    saved = read_settings(folder, settings["command"])
    del saved["format"]
    version = saved.pop("version", None)
    if difference := first_difference(saved, json.loads(json.dumps(settings))):
        of_own_code = "in a trial: " in difference or difference.startswith("its checksum of ")
        cause = " One of your functions or add-ons has changed." * of_own_code
        raise InputError(f"{folder} holds a different run ({difference}).{cause} Choose another --out.")
    if not resume:
        raise InputError(
            f"{folder} already holds this run. Add --resume (resume=True in Python), or choose another --out."
        )
    if version != __version__:
        warnings.warn(
            f"eeca-gym {version} began the run in {folder}; {__version__} continues it.", stacklevel=2
        )


@contextmanager
def run_folder(folder: Path, settings: dict[str, Any], *, resume: bool) -> Iterator[None]:
    """Claim a new folder, or with `resume` one that holds a run with the same settings."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    others = [f for f in folder.iterdir() if f.name != _LOCK_FILE and not f.name.endswith(PARTIAL_SUFFIX)]
    if others and not (folder / SETTINGS_FILE).exists():
        raise InputError(f"{folder} already holds other files. Give --out a new or empty folder.")
    lock = FileLock(folder / _LOCK_FILE, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another run is writing to {folder}. Wait, or choose another --out.") from None
    try:
        if (folder / SETTINGS_FILE).exists():
            _check_same_run(folder, settings, resume)
        else:
            write_settings(folder, settings)
        yield
    finally:
        lock.release()
