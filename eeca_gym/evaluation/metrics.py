"""Every metric, declared once. Results, intervals, sweeps, plots and the docs' table all read this list."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eeca_gym._internal.arrays import ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.evaluation.totals import Totals
from eeca_gym.metric import Metric
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of

_POSITIVE, _SHARE = (0, math.inf), (0, 1)
# The other fields of a result, and the other columns of the files that hold metrics.
_TAKEN_NAMES = (
    *("policy", "groups", "user_utility", "user_served", "efficiency", "per_episode", "is_optimum"),
    *("yardstick", "radio", "user_ids", "local", "category", "metrics", "as_dict", "seeds", "training"),
    *("is_baseline", "timer_slots", "tuned_elsewhere", "version", "task", "seed", "episode", "slot", "user"),
    *("header", "file", "present", "channel", "backoff", "defer_any", "outcome", "utility", "scored_utility"),
    *("served", "collided"),
    *("arrived", "queue", "awake", "delay", "bits", "joules", "rate", "bits_per_joule", "served_power_w"),
    "stated_no_power",
)


@dataclass(frozen=True, kw_only=True)
class Measure(Metric):
    """A metric, with the way to work it out and to show it.

    Attributes:
        value: Gives the metric of each episode from the totals, with NaN where there is nothing to measure.
        needs: The quantity of a slot without which the metric does not apply.
        meaning: The sentence that describes it in the docs.
        scale: The size of `unit`, in the units of the values.
        column: Its heading and number format in the table of `evaluate`, if it appears there.
        plotted: Whether a sweep reports it.
        ceiling: Gives the value that a sample crowds against, if it has one that is not in `limits`.
    """

    value: Callable[[Totals], Array]
    needs: str = "present"
    meaning: str = ""
    scale: float = 1
    column: tuple[str, str] | None = None
    plotted: bool = True
    ceiling: Callable[[Array], float] | None = None

    @property
    def axis_label(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


def _ratio(top: str, bottom: str, totals: Totals) -> Array:
    return ratio(totals.of_network(top), totals.of_network(bottom), np.nan)


def _in_the_last_slot(measure: Measure, column: tuple[str, str] | None = None) -> Measure:
    return replace(
        measure,
        name=f"final_{measure.name}",
        value=lambda totals: measure.value(totals.last_slot()),
        meaning=f"`{measure.name}` in the last slot.",
        column=column,
        plotted=False,
    )


def _jains_index(totals: Totals) -> Array:
    utility = np.maximum(ratio(totals.by_user["utility"], totals.by_user["present"]), 0)
    users_seen = (totals.by_user["present"] > 0).sum(axis=1)
    return ratio(utility.sum(axis=1) ** 2, users_seen * (utility**2).sum(axis=1), np.nan)


def _if_anyone_contended(values: Array, totals: Totals) -> Array:
    return np.where(totals.last_unsettled_slot > 0, values, np.nan)


def _mean_delay(totals: Totals) -> Array:
    counts = totals.deliveries_by_delay
    return ratio(counts @ np.arange(counts.shape[1]), counts.sum(axis=1), np.nan)


def _delay_percentile_95(totals: Totals) -> Array:
    counts = totals.deliveries_by_delay
    delivered = counts.sum(axis=1)
    within = 20 * counts.cumsum(axis=1) >= 19 * delivered[:, None]
    return np.where(delivered > 0, within.argmax(axis=1), np.nan)


_EE = Measure(
    *("ee_bit_per_j", "mean EE", "Mbit/J", _POSITIVE),
    value=partial(_ratio, "bits_per_joule", "awake"),
    needs="bits",
    meaning="The energy efficiency (EE): a waking user's bits per joule, averaged over users and slots.",
    scale=1e6,
    column=("EE bit/J", ".3e"),
)
_GEE = Measure(
    *("gee_bit_per_j", "global EE", "Mbit/J", _POSITIVE),
    value=partial(_ratio, "bits", "joules"),
    needs="bits",
    meaning="The global energy efficiency (GEE): all of the network's bits over all of its joules.",
    scale=1e6,
    column=("GEE bit/J", ".3e"),
)
_POWER = Measure(
    *("power_w", "transmit power", "mW", _POSITIVE),
    value=partial(_ratio, "served_power_w", "served"),
    needs="bits",
    meaning="The mean transmit power of the users that deliver data, in watts.",
    scale=1e-3,
)
_SERVED = Measure(
    *("share_served", "share of users served", "", _SHARE),
    value=partial(_ratio, "served", "present"),
    meaning="The share of the present users that deliver data in a slot.",
    column=("served", ".1%"),
)
_OURS = (
    Measure("score", value=Totals.score, meaning="The utility of an episode, over the oracle's."),
    Measure(
        *("final_score", "score in the last slot"),
        value=lambda totals: totals.last_slot_score,
        meaning="The score of the last slot.",
    ),
    *(_EE, _GEE, _POWER, _SERVED),
    *(_in_the_last_slot(_EE), _in_the_last_slot(_GEE)),
    *(_in_the_last_slot(_POWER, ("final power W", ".3e")), _in_the_last_slot(_SERVED)),
    Measure(
        *("fairness", "Jain's fairness index", "", _SHARE),
        value=_jains_index,
        meaning="Jain's index of the users' mean utilities while they are present. A loss counts as 0.",
        column=("Jain", ".3f"),
    ),
    Measure(
        *("collision_share", "share of users colliding", "", _SHARE),
        value=partial(_ratio, "collided", "present"),
        meaning="The share of the present users that collide in a slot.",
    ),
    Measure(
        *("slots_to_converge", "", "", _POSITIVE),
        value=lambda totals: _if_anyone_contended(totals.last_unsettled_slot, totals),
        meaning="The last slot in which the assignment changed or a contender lost.",
    ),
    Measure(
        *("converged_share", "share of episodes converged", "", _SHARE),
        value=lambda totals: _if_anyone_contended(totals.last_unsettled_slot < totals.slots, totals),
        meaning="The share of episodes that converged before their last slot.",
    ),
    Measure(
        "fallback_share",
        value=lambda totals: totals.fell_back,
        meaning="The share of episodes in which fast matching switched to the auction.",
        plotted=False,
    ),
    Measure(
        "yardstick_utility",
        value=lambda totals: totals.oracle_value() / totals.slots,
        meaning="The utility that the oracle earns in a slot.",
        plotted=False,
    ),
    Measure(
        *("throughput_bps", "throughput", "Mbit/s", _POSITIVE),
        value=lambda totals: totals.of_network("bits") / totals.seconds,
        needs="bits",
        meaning="The bits a second that the whole network delivers.",
        scale=1e6,
        column=("bit/s", ".3e"),
        ceiling=np.max,
    ),
    Measure(
        "default_power_share",
        value=lambda totals: ratio(totals.of_network("stated_no_power"), totals.of_network("present")),
        needs="stated_no_power",
        meaning="With chosen power: the share of present users that sent without stating a power.",
        plotted=False,
    ),
    Measure(
        *("delivery_ratio", "", "", _SHARE),
        value=partial(_ratio, "served", "arrived"),
        needs="delay",
        meaning="With packets: the share delivered. Those still waiting at the end count as lost.",
        column=("delivered", ".1%"),
    ),
    Measure(
        *("mean_delay_slots", "mean delay", "slots", _POSITIVE),
        value=_mean_delay,
        needs="delay",
        meaning="With packets: the mean number of slots that a delivered packet has waited.",
        column=("mean delay", ".2f"),
    ),
    Measure(
        *("p95_delay_slots", "95th percentile delay", "slots", _POSITIVE),
        value=_delay_percentile_95,
        needs="delay",
        meaning="With packets: the wait that 95% of an episode's delivered packets stay within.",
        column=("95% delay", ".2f"),
    ),
    Measure(
        *("joules_per_packet", "energy per packet", "mJ", _POSITIVE),
        value=partial(_ratio, "joules", "served"),
        needs="delay",
        meaning="With packets: the network's joules for each delivered packet.",
        scale=1e-3,
        column=("J/packet", ".3e"),
    ),
    Measure(
        "reward",
        value=lambda totals: totals.by_user["reward"].mean(axis=1) / totals.slots,
        needs="reward",
        meaning="With a reward of your own: its mean for each user and slot.",
        column=("reward", ".4g"),
    ),
)
METRICS = {measure.name: measure for measure in _OURS}

# These have a value for each user of an episode, and a sweep shows their distribution.
_BY_USER = (
    Measure(
        *("user_throughput_bps", "user throughput", "Mbit/s", _POSITIVE),
        value=lambda totals: totals.by_user["bits"] / totals.seconds,
        needs="bits",
        scale=1e6,
    ),
    Measure(
        *("user_delay_slots", "user delay", "slots", _POSITIVE),
        value=lambda totals: ratio(totals.by_user["delay"], totals.by_user["served"], np.nan),
        needs="delay",
    ),
)
USER_METRICS = {measure.name: measure for measure in _BY_USER}


def metrics_of(scenario: Scenario) -> dict[str, Measure]:
    """Return eeca-gym's metrics and then those of the scenario's add-ons, by name.

    Raises:
        InputError: If an add-on's metric has a name that is in use.
    """
    metrics = dict(METRICS)
    for addon in model_of(scenario).addons:
        for metric in addon.metrics:
            name = metric.name
            if name in (*metrics, *USER_METRICS, *_TAKEN_NAMES) or name.endswith(("_low", "_high", "_ci")):
                raise InputError(
                    f"The add-on {addon.name} has a metric named {name}, which results already use. Rename "
                    "it."
                )
            value = partial(_accumulated, metric)
            metrics[name] = Measure(**vars(metric), value=value, needs=name, column=(metric.label, ".4g"))
    return metrics


def _accumulated(metric: Metric, totals: Totals) -> Array:
    if metric.accumulate == "last":
        values = totals.last_slot().by_user[metric.name].mean(axis=1)
    elif metric.accumulate == "sum":
        values = totals.of_network(metric.name)
    else:
        values = ratio(totals.while_present[metric.name].sum(axis=1), totals.of_network("present"), np.nan)
    lowest, highest = metric.limits
    slack = 1e-9 * np.abs(values)
    for value in values[(values + slack < lowest) | (values - slack > highest)]:
        raise InputError(
            f"The metric {metric.name} is {value:g} in an episode, outside its limits of {lowest:g} to "
            f"{highest:g}. Correct the limits, or the add-on's measure."
        )
    return values
