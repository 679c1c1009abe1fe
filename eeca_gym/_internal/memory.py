"""Refuse work that would exceed the memory limit, before anything is allocated.

The user can change the limit with the environment variable EECA_GYM_MEMORY_GB.
"""

import math
import os

from eeca_gym.errors import InputError

LIMIT_VARIABLE = "EECA_GYM_MEMORY_GB"
DEFAULT_LIMIT_GB = 4.0


def limit_bytes() -> float:
    """Return the memory limit in bytes."""
    text = os.environ.get(LIMIT_VARIABLE, str(DEFAULT_LIMIT_GB))
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes > 0:
        raise InputError(f"{LIMIT_VARIABLE} must be a positive number of gigabytes, not {text!r}.")
    return gigabytes * 1e9


def require_memory(size_bytes: float, what: str) -> None:
    """Raise `InputError` if an estimated size in bytes is over the memory limit.

    `what` names the work. It is the subject of the error's first sentence, as in "Reading gains.npy".
    """
    limit = limit_bytes()
    if size_bytes > limit:
        raise InputError(
            f"{what} would take about {size_bytes / 1e9:.3g} GB, over the memory limit of "
            f"{limit / 1e9:g} GB. Make it smaller, or raise the limit with {LIMIT_VARIABLE}."
        )
