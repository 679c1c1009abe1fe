"""The version check that every stored format has."""

from pathlib import Path

from eeca_gym.errors import InputError


def check_format(found: object, newest: int, path: Path) -> None:
    if found not in range(1, newest + 1):
        raise InputError(
            f"{path} has format {found!r}, and this eeca-gym reads formats up to {newest}. Upgrade eeca-gym."
        )
