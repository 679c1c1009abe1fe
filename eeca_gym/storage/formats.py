"""The version check that every stored format has."""

from pathlib import Path

from eeca_gym.errors import InputError


def check_format(found: object, newest: int, path: Path) -> None:
    if isinstance(found, str):
        raise InputError(f"{path} has format {found!r}, which is text. Write a number, without quotes.")
    if found not in range(1, newest + 1):
        raise InputError(
            f"{path} has format {found!r}, and this eeca-gym reads formats up to {newest}. Upgrade eeca-gym."
        )
