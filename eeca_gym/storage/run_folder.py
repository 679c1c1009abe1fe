"""The output folder of a long run, such as a training, a benchmark or a sweep.

A folder belongs to one run, whose settings it records in settings.json. A later command may resume the run
only if it has the same settings, so one run never overwrites another. A lock file keeps two processes from
writing to the folder at the same time.
"""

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
SETTINGS_FORMAT = 1  # This is the version of the format of settings.json.
_LOCK_FILE = ".lock"


def seed_folder(folder: Path, seed: int) -> Path:
    """Return the subfolder for one seed's run, within a folder that holds the runs of several seeds."""
    return folder / f"seed-{seed}"


def read_settings(folder: Path, command: str) -> dict[str, Any]:
    """Return the settings that a run's folder records, and refuse a run that `command` did not make."""
    fix = "Restore it, or start again in another folder."
    settings = read_json(folder / SETTINGS_FILE, SETTINGS_FORMAT, fix)
    if settings.get("command") != command:
        raise InputError(f"{folder} holds a run of another command than {command}. Choose another --out.")
    return settings


def first_difference(saved: Any, wanted: Any, name: str = "") -> str | None:
    """Describe the first setting in which a saved run differs from the wanted one, or return None.

    Dictionaries and lists are compared entry by entry. A key that only `wanted` has is normally ignored,
    because a later release of eeca-gym added it. There are two exceptions. A saved scenario is taken to have
    had the default for each setting that it lacks. The options under "sb3" are compared as a whole.

    Args:
        saved: The settings from the folder, or a part of them.
        wanted: The same part of the new run's settings.
        name: The key under which this part is stored.
    """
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
    """Write a run's settings.json, together with the format version and the version of eeca-gym."""
    write_json(folder / SETTINGS_FILE, {"format": SETTINGS_FORMAT, "version": __version__, **settings})


def _check_same_run(folder: Path, settings: dict[str, Any], resume: bool) -> None:
    """Refuse to use a folder that holds a run, unless the settings are the same and `resume` is true."""
    saved = read_settings(folder, settings["command"])
    del saved["format"]
    version = saved.pop("version", None)
    # A sweep that does not record whether it solved the oracle is older than that choice, and has scores.
    if saved.get("oracle", True) != settings.get("oracle", True):
        given, fix = ("with", "add") if settings["oracle"] else ("without", "leave out")
        raise InputError(
            f"{folder} holds a different run, which was made {given} --no-oracle (oracle=False in Python). "
            f"To continue that run, {fix} the flag. Otherwise choose another --out."
        )
    # The new settings pass through JSON as the saved ones did, which turns tuples into lists.
    difference = first_difference(saved, json.loads(json.dumps(settings)))
    if difference:
        # `evaluation/fingerprint.py` records the user's code under keys that contain these words.
        own_code_changed = "in a trial: " in difference or difference.startswith("its checksum of ")
        cause = " One of your functions or add-ons has changed." if own_code_changed else ""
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
    """Claim and lock an output folder for the duration of a `with` block.

    Args:
        folder: A new or empty folder, or the folder of a run to resume.
        settings: Everything that defines the run, including the name of its command under "command".
        resume: Whether to accept a folder that already holds a run with the same settings.

    Raises:
        InputError: If the folder holds other files or a different run, if it holds this run and `resume` is
            false, or if another process is writing to it.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    names = [file.name for file in folder.iterdir()]
    has_files = any(name != _LOCK_FILE and not name.endswith(PARTIAL_SUFFIX) for name in names)
    if has_files and not (folder / SETTINGS_FILE).exists():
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
