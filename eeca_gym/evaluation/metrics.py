"""The declaration of every metric. Results, intervals, sweeps, plots and the docs' table all read this file.

A metric is one number for each episode. It is worked out from the episode's `Totals`, which hold the sums
over the slots of quantities such as "bits" and "joules". To add a metric, add a `Measure` to
`_BUILT_IN_METRICS`, and run `python docs/tables.py`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eeca_gym._internal.arrays import ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.evaluation.totals import ORACLE_UTILITY, Totals
from eeca_gym.metric import Metric
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of

# These are the usual limits of a metric.
_POSITIVE = (0, math.inf)
_SHARE = (0, 1)
# An add-on's metric cannot have these names. They belong to the other fields of a result, to the other
# columns of the files that hold metrics, and to the quantities in `Totals`.
_TAKEN_NAMES = (
    *("policy", "groups", "user_utility", "user_served", "efficiency", "per_episode", "is_optimum"),
    *("yardstick", "radio", "user_ids", "local", "category", "metrics", "as_dict", "seeds", "training"),
    *("is_baseline", "timer_slots", "tuned_elsewhere", "version", "task", "seed", "episode", "slot", "user"),
    *("header", "file", "present", "channel", "backoff", "defer_any", "outcome", "utility", "scored_utility"),
    *("served", "collided"),
    *("arrived", "queue", "awake", "delay", "bits", "joules", "rate", "bits_per_joule", "served_power_w"),
    "stated_no_power",
)
# A user's add-on may have had a metric of this name before eeca-gym did. It then replaces the built-in one.
_YIELDING_NAMES = (
    *("mean_age_slots", "peak_age_slots"),
    *("newcomer_utility", "legacy_utility", "legacy_utility_alone", "legacy_loss"),
)
_LOWER_IS_BETTER_FOR_BATTERIES = ("depleted_share", "overflow_share")
_INTERVAL_SUFFIXES = ("_low", "_high", "_ci")  # Names with these endings hold a metric's interval.


@dataclass(frozen=True, kw_only=True)
class Measure(Metric):
    """A metric, together with the way to work it out and to show it.

    Attributes:
        value: The function that gives the metric from a batch's totals, as (networks,). It gives NaN for an
            episode that has nothing to measure.
        needs: The name of a quantity in `Totals.by_user`. The metric applies only where that is recorded.
        meaning: The sentences that describe the metric in the docs.
        scale: The size of `unit` in the units of the values. For values in bit/s that plots show in Mbit/s,
            it is 1e6.
        column: The metric's heading and number format in the table that `eeca-gym evaluate` prints, or None
            if the table leaves it out.
        plotted: Whether a sweep reports the metric.
        lower_is_better: Whether tuning minimises the metric. It is None for the metric of a user's add-on.
        ceiling: A function from the episodes' values to the highest value that they may crowd against. It is
            for a metric whose `limits` do not give that value, and it is used for the interval.
    """

    value: Callable[[Totals], Array]
    needs: str = "present"
    meaning: str = ""
    scale: float = 1
    column: tuple[str, str] | None = None
    plotted: bool = True
    lower_is_better: bool | None = False
    ceiling: Callable[[Array], float] | None = None

    @property
    def needs_oracle(self) -> bool:
        """Whether the metric exists only if the oracle is solved."""
        return self.needs == ORACLE_UTILITY

    @property
    def axis_label(self) -> str:
        """The metric's label for the axis of a plot, with its unit if it has one."""
        return f"{self.label} ({self.unit})" if self.unit else self.label


def _ratio_of_totals(numerator: str, denominator: str, totals: Totals) -> Array:
    """Divide each episode's total of one quantity by its total of another, with NaN for a division by 0."""
    return ratio(totals.of_network(numerator), totals.of_network(denominator), np.nan)


def _in_the_last_slot(measure: Measure, column: tuple[str, str] | None = None) -> Measure:
    """Return the metric `final_<name>`, which applies a metric to an episode's last slot alone."""
    return replace(
        measure,
        name=f"final_{measure.name}",
        value=lambda totals: measure.value(totals.last_slot()),
        meaning=f"This is `{measure.name}` in the last slot alone, in the same unit.",
        column=column,
        plotted=False,
    )


def _jains_index(totals: Totals) -> Array:
    """Return `sum(u) ** 2 / (users * sum(u ** 2))`, where u is a user's mean utility while it is present."""
    utility = np.maximum(ratio(totals.by_user["utility"], totals.by_user["present"]), 0)
    users_ever_present = (totals.by_user["present"] > 0).sum(axis=1)
    return ratio(utility.sum(axis=1) ** 2, users_ever_present * (utility**2).sum(axis=1), np.nan)


def _if_anyone_contended(values: Array, totals: Totals) -> Array:
    """Replace the values by NaN for the episodes in which no user ever tried a channel."""
    return np.where(totals.last_unsettled_slot > 0, values, np.nan)


def _mean_delay(totals: Totals) -> Array:
    counts = totals.deliveries_by_delay
    return ratio(counts @ np.arange(counts.shape[1]), counts.sum(axis=1), np.nan)


def _mean_age(totals: Totals) -> Array:
    present_slots = totals.by_user["present"]
    mean_ages = ratio(totals.by_user["age while present"], present_slots)
    return ratio(mean_ages.sum(axis=1), (present_slots > 0).sum(axis=1), np.nan)


def _of_newcomers(totals: Totals) -> Array:
    return totals.by_user["utility"][:, : totals.newcomers].sum(axis=1) / totals.slots


def _of_legacy_radios(quantity: str, totals: Totals) -> Array:
    return totals.by_user[quantity][:, totals.newcomers :].sum(axis=1) / totals.slots


def _delay_percentile_95(totals: Totals) -> Array:
    counts = totals.deliveries_by_delay
    delivered = counts.sum(axis=1)
    # 95% is written as 19 / 20, so that the comparison is between whole numbers and has no rounding.
    covers_95_percent = 20 * counts.cumsum(axis=1) >= 19 * delivered[:, None]
    return np.where(delivered > 0, covers_95_percent.argmax(axis=1), np.nan)


_EE = Measure(
    name="ee_bit_per_j",
    label="mean EE",
    unit="Mbit/J",
    limits=_POSITIVE,
    value=partial(_ratio_of_totals, "bits_per_joule", "awake"),
    needs="bits",
    meaning=(
        "The energy efficiency (EE), in bit/J, is a user's bits in a slot divided by its joules. It is "
        "averaged over the slots and the users that are awake in them."
    ),
    scale=1e6,
    column=("EE bit/J", ".3e"),
)
_GEE = Measure(
    name="gee_bit_per_j",
    label="global EE",
    unit="Mbit/J",
    limits=_POSITIVE,
    value=partial(_ratio_of_totals, "bits", "joules"),
    needs="bits",
    meaning=(
        "The global energy efficiency (GEE), in bit/J, is all of the network's bits divided by all of its "
        "joules."
    ),
    scale=1e6,
    column=("GEE bit/J", ".3e"),
)
_POWER = Measure(
    name="power_w",
    lower_is_better=True,
    label="transmit power",
    unit="mW",
    limits=_POSITIVE,
    value=partial(_ratio_of_totals, "served_power_w", "served"),
    needs="bits",
    meaning="This is the mean transmit power of the users that deliver data, in watts.",
    scale=1e-3,
)
_SERVED = Measure(
    name="share_served",
    label="share of users served",
    limits=_SHARE,
    value=partial(_ratio_of_totals, "served", "present"),
    meaning="This is the share of the present users that deliver data in a slot, from 0 to 1.",
    column=("served", ".1%"),
)
_BUILT_IN_METRICS = (
    Measure(
        name="score",
        value=Totals.score,
        needs=ORACLE_UTILITY,
        meaning="The score is the value of a whole episode, divided by the oracle's value. It has no unit.",
    ),
    Measure(
        name="final_score",
        label="score in the last slot",
        value=lambda totals: totals.last_slot_score,
        needs=ORACLE_UTILITY,
        meaning=(
            "This is the score of the last slot alone. If the oracle solves whole episodes, a slot is "
            "compared with the oracle's average slot."
        ),
    ),
    _EE,
    _GEE,
    _POWER,
    _SERVED,
    _in_the_last_slot(_EE),
    _in_the_last_slot(_GEE),
    _in_the_last_slot(_POWER, column=("final power W", ".3e")),
    _in_the_last_slot(_SERVED),
    Measure(
        name="fairness",
        label="Jain's fairness index",
        limits=_SHARE,
        value=_jains_index,
        meaning=(
            "This is Jain's index of the users' mean utilities while they are present. It is 1 if all are "
            "equal. A negative mean counts as 0."
        ),
        column=("Jain", ".3f"),
    ),
    Measure(
        name="collision_share",
        lower_is_better=True,
        label="share of users colliding",
        limits=_SHARE,
        value=partial(_ratio_of_totals, "collided", "present"),
        meaning="This is the share of the present users that collide in a slot, from 0 to 1.",
        column=("collided", ".1%"),
    ),
    Measure(
        name="slots_to_converge",
        lower_is_better=True,
        limits=_POSITIVE,
        value=lambda totals: _if_anyone_contended(totals.last_unsettled_slot, totals),
        meaning=(
            "This is the last slot, counted from 1, in which the assignment of channels changed or a user "
            "deferred or collided."
        ),
    ),
    Measure(
        name="converged_share",
        label="share of episodes converged",
        limits=_SHARE,
        value=lambda totals: _if_anyone_contended(totals.last_unsettled_slot < totals.slots, totals),
        meaning="This is the share of the episodes that converged before their last slot, from 0 to 1.",
    ),
    Measure(
        name="fallback_share",
        lower_is_better=True,
        value=lambda totals: totals.fell_back,
        meaning="This is the share of episodes in which fast matching switched to the auction, from 0 to 1.",
        plotted=False,
    ),
    Measure(
        name="yardstick_utility",
        value=lambda totals: totals.oracle_utility() / totals.slots,
        needs=ORACLE_UTILITY,
        meaning="This is the utility that the oracle earns in an average slot, summed over the users.",
        plotted=False,
    ),
    Measure(
        name="throughput_bps",
        label="throughput",
        unit="Mbit/s",
        limits=_POSITIVE,
        value=lambda totals: totals.of_network("bits") / totals.seconds,
        needs="bits",
        meaning="The throughput is the data that the whole network delivers, in bit/s.",
        scale=1e6,
        column=("bit/s", ".3e"),
        ceiling=np.max,
    ),
    Measure(
        name="default_power_share",
        lower_is_better=True,
        value=lambda totals: ratio(totals.of_network("stated_no_power"), totals.of_network("present")),
        needs="stated_no_power",
        meaning=(
            "With chosen power, this is the share of the present users that send in a slot without stating "
            "a power, from 0 to 1."
        ),
        plotted=False,
    ),
    Measure(
        name="delivery_ratio",
        limits=_SHARE,
        value=partial(_ratio_of_totals, "delivered packets", "arrived"),
        needs="delay",
        meaning=(
            "With packets, this is the share of the packets that are delivered, from 0 to 1. Packets that "
            "are still waiting at the end count as lost."
        ),
        column=("delivered", ".1%"),
    ),
    Measure(
        name="mean_delay_slots",
        lower_is_better=True,
        label="mean delay",
        unit="slots",
        limits=_POSITIVE,
        value=_mean_delay,
        needs="delay",
        meaning="With packets, this is the mean time that a delivered packet has waited, in slots.",
        column=("mean delay", ".2f"),
    ),
    Measure(
        name="p95_delay_slots",
        lower_is_better=True,
        label="95th percentile delay",
        unit="slots",
        limits=_POSITIVE,
        value=_delay_percentile_95,
        needs="delay",
        meaning="With packets, 95% of an episode's delivered packets wait for at most this many slots.",
        column=("95% delay", ".2f"),
    ),
    Measure(
        name="joules_per_packet",
        lower_is_better=True,
        label="energy per packet",
        unit="mJ",
        limits=_POSITIVE,
        value=partial(_ratio_of_totals, "joules", "delivered packets"),
        needs="delay",
        meaning="With packets, this is the network's energy divided by its delivered packets, in joules.",
        scale=1e-3,
        column=("J/packet", ".3e"),
    ),
    Measure(
        name="mean_age_slots",
        lower_is_better=True,
        label="mean age",
        unit="slots",
        limits=(1, math.inf),
        value=_mean_age,
        meaning=(
            "This is the age of information in slots, averaged over the slots in which a user is present, "
            "and then over the users."
        ),
        column=("mean age", ".2f"),
    ),
    Measure(
        name="peak_age_slots",
        lower_is_better=True,
        label="peak age",
        unit="slots",
        limits=(1, math.inf),
        value=partial(_ratio_of_totals, "age at delivery", "slots with delivery"),
        meaning="This is the mean age of information just before a delivery, in slots.",
        column=("peak age", ".2f"),
    ),
    Measure(
        name="newcomer_utility",
        label="newcomer utility",
        value=_of_newcomers,
        needs="utility alone",
        meaning="With legacy radios, this is the utility that all other users earn in an average slot.",
        column=("newcomers", ".4f"),
    ),
    Measure(
        name="legacy_utility",
        label="legacy utility",
        value=partial(_of_legacy_radios, "utility"),
        needs="utility alone",
        meaning="This is the utility that all legacy radios earn in an average slot.",
        column=("legacy", ".4f"),
    ),
    Measure(
        name="legacy_utility_alone",
        label="legacy utility alone",
        value=partial(_of_legacy_radios, "utility alone"),
        needs="utility alone",
        meaning="This is `legacy_utility` in the same episodes, if the newcomers stay silent.",
        plotted=False,
    ),
    Measure(
        name="legacy_loss",
        lower_is_better=True,
        label="legacy loss",
        value=lambda totals: (
            _of_legacy_radios("utility alone", totals) - _of_legacy_radios("utility", totals)
        ),
        needs="utility alone",
        meaning=(
            "This is `legacy_utility_alone` minus `legacy_utility`, which is what the newcomers cost the "
            "legacy radios in an average slot."
        ),
        column=("legacy loss", ".4f"),
    ),
    Measure(
        name="reward",
        value=lambda totals: totals.by_user["reward"].mean(axis=1) / totals.slots,
        needs="reward",
        meaning="With a reward of your own, this is its mean over all users and slots.",
        column=("reward", ".4g"),
    ),
)
METRICS = {measure.name: measure for measure in _BUILT_IN_METRICS}

# These metrics have a value for each user, as (networks, users). A sweep shows their distribution.
_METRICS_OF_SINGLE_USERS = (
    Measure(
        name="user_throughput_bps",
        label="user throughput",
        unit="Mbit/s",
        limits=_POSITIVE,
        value=lambda totals: totals.by_user["bits"] / totals.seconds,
        needs="bits",
        scale=1e6,
    ),
    Measure(
        name="user_delay_slots",
        label="user delay",
        unit="slots",
        limits=_POSITIVE,
        value=lambda totals: ratio(
            totals.by_user["summed delay"], totals.by_user["delivered packets"], np.nan
        ),
        needs="delay",
    ),
)
USER_METRICS = {measure.name: measure for measure in _METRICS_OF_SINGLE_USERS}


def metrics_of(scenario: Scenario) -> dict[str, Measure]:
    """Return eeca-gym's metrics and then those of the scenario's add-ons, by name.

    Raises:
        InputError: If an add-on's metric has a name that is in use.
    """
    metrics = dict(METRICS)
    for addon in model_of(scenario).addons:
        for metric in addon.metrics:
            name = metric.name
            if name in _YIELDING_NAMES and metrics[name] is METRICS[name]:
                del metrics[name]
            if name in (*metrics, *USER_METRICS, *_TAKEN_NAMES) or name.endswith(_INTERVAL_SUFFIXES):
                raise InputError(
                    f"The add-on {addon.name} has a metric named {name}, but results already use or reserve "
                    "that name. Give the metric another name, which does not end in _low, _high or _ci."
                )
            value = partial(_value_of_addon_metric, metric)
            lower_is_better = None if addon.is_custom else name in _LOWER_IS_BETTER_FOR_BATTERIES
            metrics[name] = Measure(
                **vars(metric),
                value=value,
                needs=name,
                column=(metric.label, ".4g"),
                lower_is_better=lower_is_better,
            )
    return metrics


def _value_of_addon_metric(metric: Metric, totals: Totals) -> Array:
    """Return an add-on's metric for each episode, and refuse a value outside the metric's limits."""
    if metric.accumulate == "last":
        values = totals.last_slot().by_user[metric.name].mean(axis=1)
    elif metric.accumulate == "sum":
        values = totals.of_network(metric.name)
    else:
        values = ratio(totals.while_present[metric.name].sum(axis=1), totals.of_network("present"), np.nan)
    lowest, highest = metric.limits
    rounding = 1e-9 * np.abs(values)
    outside_limits = values[(values + rounding < lowest) | (values - rounding > highest)]
    if len(outside_limits):
        raise InputError(
            f"The metric {metric.name} is {outside_limits[0]:g} in an episode, outside its limits of "
            f"{lowest:g} to {highest:g}. Correct the limits, or the add-on's method measure."
        )
    return values
