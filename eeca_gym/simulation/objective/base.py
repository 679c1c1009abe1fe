"""`Objective`, the base class of the components that turn rates and powers into utility.

An objective gives two kinds of value. The link utility is what a channel would be worth to a user that had it
to itself, and radios observe it before they act. The earned utility is what a user really got in a slot.
"""

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.radio.power import EVERY_USER
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.mac.tones import sent_tone
from eeca_gym.simulation.moment import Links


class Options(NamedTuple):
    """The ways in which each link could be used in a slot without interference, for oracles that plan ahead.

    No transmission earns more than a mixture of these options that has the same mean power. The arrays have
    shape (options, networks, users, channels), and a link's power rises from option to option.

    Attributes:
        utility: What the option earns. It is 0 if the option is out of reach.
        power_w: The option's transmit power in watts.
        packet_count: The number of packets that each option sends, with shape (options,).
    """

    utility: Array
    power_w: Array
    packet_count: Array


def price_is_unused(scenario: Scenario) -> dict[str, str]:
    """Return the result of `Component.unused` for an objective that does not read `packet_price_j`."""
    return {"packet_price_j": f"under objective={scenario.objective}, which puts no price on a packet"}


class Objective(Component):
    """The component that turns the rates and powers of the link into utility.

    Attributes:
        scenario: The settings.
        link: The model's link component.
        lowest_utility: The least that a user can earn in a slot.
        weights: The factor on each user's utility, with shape (users,) or (networks, users). It is None if
            all users count alike.
    """

    lowest_utility = 0.0
    weights: Any = None

    def __init__(self, scenario: Scenario, link: Any) -> None:
        self.scenario, self.link = scenario, link

    def with_weights(self, weights: Array) -> Self:
        """Return a copy of the objective that multiplies each user's utility by its weight."""
        objective = copy.copy(self)
        objective.weights = weights
        return objective

    def weighted(self, utility: Array, user: Any = ...) -> Array:
        """Multiply utilities by their users' weights. `user` is an index as in `radio/power.py`."""
        return utility if self.weights is None else utility * self.weights[user]

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        """Return what each link is worth by itself, from 0 to 1, in the shape of `needed_w`.

        Args:
            rate: Each user's target rate in bit/s/Hz, with shape (..., users).
            needed_w: The power in watts that each link needs for that rate, with shape
                (..., users, channels).
            user: The user that each row of `needed_w` belongs to, as a column of indices. It picks the
                settings that differ between users. By default the rows are the users in order.
        """
        raise NotImplementedError

    def expected_link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        """Return the mean of `link_utility` under Rayleigh fading, with the same arguments and shape.

        Here `needed_w` is the power that is needed at the mean gain. A fade multiplies that gain by an
        exponential random number with mean 1.
        """
        raise NotImplementedError

    def earned(self, transmission: Transmission) -> Array:
        """Return the utility that each user earns from a slot's transmissions, with shape (rows, users)."""
        raise NotImplementedError

    def earned_as_known(self, feedback: Any) -> Array:
        """Return the result of `earned` as far as each radio can work it out from a slot's feedback."""
        return self.earned(feedback.transmission)

    def valued(self, links: Links) -> Links:
        """Return the links with their utilities filled in."""
        utility = self.link_utility(links.rate, links.power)
        return Links(utility, *links[1:])  # This is faster than `links._replace`.

    def served(self, transmission: Transmission, earned: Array) -> Array:
        """Return whether each user's data was delivered, given the transmissions and what they earned.

        The default is a shortcut for objectives under which a user earns something only by a delivery.
        """
        return earned > 0

    def users_that_matter(self, transmission: Transmission) -> Array:
        """Return whether each user might have changed another user's utility by sleeping through the slot."""
        return sent_tone(transmission.outcome)

    def options(self, links: Links, limit_w: Any) -> Options:
        """Return the ways in which each link could be used.

        Powers above `limit_w`, which broadcasts with the links, are of no interest and may be left out.
        """
        return Options(links.utility[None], links.power[None], np.ones(1, int))

    def highest_link_utility(self, links: Links) -> Array:
        """Return an upper bound on what each link can earn in a slot, whatever its radio does."""
        return links.utility

    def best_powers(self, links: Links) -> Array | None:
        """Return the watts that are best for each link by itself, or None if a target rate sets the power."""
        return None

    def description(self) -> str:
        """Return the objective in words, for the heading of a table."""
        return f"objective {self.scenario.objective}"

    def why_nothing_is_earned(self, links: Links) -> str:
        """Explain why none of these links has any utility, and say what to change."""
        return (
            "Every link is in outage, which means that it needs more than the maximum power. Raise "
            "max_power_w, lower target_rate, or check the units of the gains."
        )

    def why_channels_are_alike(self, links: Links) -> str:
        """Explain why a random assignment of channels is almost optimal, and say what to change.

        An empty string means that this is normal for the objective, so that no warning is needed.
        """
        return ""
