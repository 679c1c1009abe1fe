"""The class `Metric`, which declares a figure that `evaluate` measures."""

import math
import numbers
import re
from dataclasses import dataclass

from eeca_gym.errors import InputError, check_names

# The names of an add-on's metrics and features must have this form.
LOWER_CASE_NAME = re.compile(r"[a-z][a-z0-9_]*")


@dataclass(frozen=True)
class Metric:
    """The declaration of a figure that an add-on reports in results, in JSON, and in sweeps and their plots.

    List the declaration in the add-on's `metrics`. The add-on's `measure` method then gives a value for each
    user in each slot, and `accumulate` says how those values become one number for the episode.

    Attributes:
        name: The metric's name in results and files. It has lower case letters, digits and underscores, and
            starts with a letter.
        label: The words that tables and plots show. The default is the name, with spaces for underscores.
        unit: The unit of the values, such as "J". It is shown after the label.
        limits: The lowest and the highest value that an episode can have. Confidence intervals are cut off at
            these limits.
        accumulate: How an episode's values become one number. "mean" averages over the slots and the users
            that are present in them. "sum" adds over all slots and users. "last" averages over the users in
            the episode's last slot.

    Raises:
        InputError: If `name`, `limits` or `accumulate` is not valid.

    Examples:
        >>> from eeca_gym import Metric
        >>> Metric("energy_left", unit="J", limits=(0, 5), accumulate="last").label
        'energy left'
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
                "underscores, and start with a letter. Put any other words in the metric's label."
            )
        check_names(f"accumulate of {self.name}:", [self.accumulate], ("mean", "sum", "last"))
        limits = tuple(self.limits) if isinstance(self.limits, tuple | list) else ()
        is_pair_of_numbers = len(limits) == 2 and all(isinstance(end, numbers.Real) for end in limits)
        if not is_pair_of_numbers or limits[0] >= limits[1]:
            raise InputError(
                f"The limits of {self.name} must be (lowest, highest), not {self.limits!r:.60}. Give two "
                "numbers, of which the first is the smaller."
            )
        # The dataclass is frozen, so its fields cannot be assigned in the usual way.
        object.__setattr__(self, "limits", limits)
        object.__setattr__(self, "label", str(self.label or self.name.replace("_", " ")))
