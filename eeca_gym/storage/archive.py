"""Our stored format for arrays: an .npz with a JSON header. Its checksums reveal damage."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym.errors import InputError
from eeca_gym.storage.formats import check_format
from eeca_gym.storage.npy import DAMAGE, read_npy
from eeca_gym.storage.output import atomic


def write_archive(path: Path, version: int, header: dict[str, Any], arrays: Mapping[str, Any]) -> None:
    text = json.dumps({"format": version, "arrays": list(arrays), **header})
    with atomic(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_archive(path: Path, newest: int, fix: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays. `fix` tells the user what to do if the file is damaged."""

    def member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
        with archive.open(f"{name}.npy") as file:
            return read_npy(file, path)

    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise ValueError("wrong checksum")
            header = json.loads(member(archive, "header").tobytes())
            arrays = {name: member(archive, name) for name in header["arrays"]}
    except (InputError, PermissionError, FileNotFoundError):
        raise
    except DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}). {fix}") from None
    check_format(header.get("format"), newest, path)
    return header, arrays


def in_sections(**sections: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{title}/{name}": array for title, part in sections.items() for name, array in part.items()}


def section(arrays: Mapping[str, np.ndarray], name: str) -> dict[str, np.ndarray]:
    """Those stored as name/..., without that prefix."""
    prefix = f"{name}/"
    return {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}
