"""`Metric`, the declaration of something that `evaluate` measures."""

import math
import numbers
import re
from dataclasses import dataclass

from eeca_gym.errors import InputError, check_names

LOWER_CASE_NAME = re.compile(r"[a-z][a-z0-9_]*")  # the form of an add-on's metrics and features


@dataclass(frozen=True)
class Metric:
    """A figure that an add-on reports. Results, JSON, sweeps and their plots all read this declaration.

    The add-on's `measure` gives a value for each user in each slot, and `accumulate` says how those values
    become one number for the episode.

    Attributes:
        name: The metric's name in results and files, in lower case letters, digits and underscores.
        label: The words that tables and plots show. By default they are the name.
        unit: The unit of the values, such as "J", which is shown after the label.
        limits: The lowest and the highest value that an episode can have. Intervals stay within them.
        accumulate: "mean" averages over the slots and the users that are present in them. "sum" adds over
            all slots and users. "last" averages over the users in the episode's last slot.

    Raises:
        InputError: If the name, the limits or the way to accumulate is not valid.
    """

    name: str
    label: str = ""
    unit: str = ""
    limits: tuple[float, float] = (-math.inf, math.inf)
    accumulate: str = "mean"

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and LOWER_CASE_NAME.fullmatch(self.name)):
            raise InputError(
                f"A metric cannot be named {self.name!r:.60}. Use lower case letters, digits and "
                "underscores, and put any other words in its label."
            )
        check_names(f"accumulate of {self.name}:", [self.accumulate], ("mean", "sum", "last"))
        limits = tuple(self.limits) if isinstance(self.limits, tuple | list) else ()
        if (
            len(limits) != 2
            or not all(isinstance(end, numbers.Real) for end in limits)
            or limits[0] >= limits[1]
        ):
            raise InputError(f"The limits of {self.name} must be (lowest, highest), not {self.limits!r:.60}.")
        object.__setattr__(self, "limits", limits)
        object.__setattr__(self, "label", str(self.label or self.name.replace("_", " ")))
