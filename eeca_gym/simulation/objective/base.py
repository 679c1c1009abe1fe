"""What every objective provides."""

from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym.radio.power import EVERY_USER
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.component import Component
from eeca_gym.simulation.link.transmission import Transmission
from eeca_gym.simulation.moment import Links


class Objective(Component):
    """Turns the rates and powers of the link into utility.

    Arrays of links end in (users, channels). Where their rows are other than the users in order, `user`
    gives the user of each row, as a column.
    """

    lowest_utility = 0.0  # the least that a user can earn in a slot

    def __init__(self, scenario: Scenario, link: Any) -> None:
        self.scenario, self.link = scenario, link

    def link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        """Return what each link is worth by itself, from 0 to 1, if it needs this power for its target."""
        raise NotImplementedError

    def expected_link_utility(self, rate: Array, needed_w: Array, user: Any = EVERY_USER) -> Array:
        """Return the mean of `link_utility` when each gain is multiplied by a unit exponential fade."""
        raise NotImplementedError

    def earned(self, sent: Transmission) -> Array:
        """Return each user's utility in a slot, with a row for each row of the transmission."""
        raise NotImplementedError

    def valued(self, links: Links) -> Links:
        """Return the links with their utilities filled in."""
        return Links(self.link_utility(links.rate, links.power), *links[1:])

    def served(self, sent: Transmission, earned: Array) -> Array:
        """Return whose data was delivered. Where only a delivery earns anything, this shortcut tells."""
        return earned > 0

    def episode_value(self, totals: Array) -> Array:
        """Return what each episode is worth, from each user's total utility as (networks, users)."""
        return totals.sum(axis=1)

    def highest_link_utility(self, links: Links) -> Array:
        """Return a value for each link that it cannot exceed, whatever its radio does."""
        return links.utility

    def best_powers(self, links: Links) -> Array | None:
        """Return the power that is best for each link by itself, or None where the target rate sets it."""
        return None

    def description(self) -> str:
        """Return the objective in words, for the heading of a table."""
        return f"objective {self.scenario.objective}"

    def why_nothing_is_earned(self, links: Links) -> str:
        """Explain why none of these links has any utility, and say what to change."""
        return "Every link is in outage. Raise max_power_w, lower target_rate, or check the gains' units."

    def why_channels_are_alike(self, links: Links) -> str:
        """Explain why a random assignment is almost optimal. An empty text means that this is as intended."""
        return ""
