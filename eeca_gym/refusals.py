"""The combinations of settings that cannot be simulated. A `Scenario` checks them when it is built."""

import math
from collections.abc import Iterator
from typing import Any

_ROUNDING = 1e-9  # so that a burst length exactly on its limit is accepted


def reasons_to_refuse(scenario: Any) -> Iterator[str]:
    """Yield an error message for each combination of the scenario's settings that has no meaning."""
    yield from _of_the_medium(scenario)
    yield from _without_a_radio(scenario)
    yield from _of_the_link(scenario)
    yield from _of_the_traffic(scenario)


def _of_the_medium(scenario: Any) -> Iterator[str]:
    if scenario.medium == "shared" and scenario.hears is not None:
        yield "In one collision domain all hear each other. For hears, set medium=spatial."
    for given in scenario.matrices.keys() & {"gains", "utility"} if scenario.medium == "spatial" else ():
        yield (
            f"medium=spatial needs the gain from every transmitter to every receiver, which {given} "
            f"cannot give. Leave out {given} and give cross_gains, or use medium=shared."
        )
    if scenario.holdout and not scenario.has_link_pool and scenario.first_held_out <= 0:
        yield (
            f"holdout={scenario.holdout:g} leaves no snapshot to train on. It splits your own "
            "snapshots, or your links if they outnumber users: give those, or lower it."
        )
    if scenario.min_distance_m > scenario.max_distance_m:
        yield "min_distance_m is above max_distance_m. Swap them."
    if scenario.cross_gains is not None and scenario.path_loss is not None:
        yield "cross_gains are final, and include the loss. Leave out path_loss, or them."


def _without_a_radio(scenario: Any) -> Iterator[str]:
    if scenario.has_radio:
        return
    in_use = {
        "knowledge=sampled": scenario.knowledge == "sampled",
        "power=chosen": scenario.power == "chosen",
        "traffic=packets": scenario.traffic == "packets",
        "Your own objective": callable(scenario.objective),
        "rate_function": scenario.rate_function is not None,
    }
    for setting in filter(in_use.__getitem__, in_use):
        yield f"{setting} needs a radio, which utility replaces. Give gains instead."
    if scenario.reward == "gee":
        yield "The gee reward needs a radio, which utility replaces. Choose another reward."


def _of_the_link(scenario: Any) -> Iterator[str]:
    if scenario.knowledge == "sampled" and scenario.rate_rule != "fixed":
        yield (
            "rate_rule=theorem-1 sets a radio's rate by its path gain, which under knowledge=sampled it "
            "does not know. Use rate_rule=fixed."
        )
    if scenario.objective == "goodput" and scenario.rate_function is not None:
        yield (
            "objective=goodput has its own formula for the rate at each SINR, so rate_function cannot apply. "
            "Set objective=ee, or leave out rate_function."
        )
    if scenario.power == "chosen" and scenario.objective == "goodput":
        yield "goodput assumes a fixed rate. With power=chosen, set objective to rate, ee or gee."
    good_channels = scenario.rate_rule_m * math.log(max(scenario.users, 2))
    if scenario.power == "target" and scenario.rate_rule != "fixed" and good_channels >= scenario.channels:
        yield "Theorem 1 allows no rate when m ln N >= K. Lower rate_rule_m or add channels."


def _of_the_traffic(scenario: Any) -> Iterator[str]:
    if scenario.traffic != "packets":
        return
    if scenario.power == "chosen":
        yield (
            "A packet fills a slot at the target rate, and with power=chosen there is none. "
            "Set traffic=saturated, or power=target."
        )
    if scenario.objective in ("goodput", "gee"):
        yield (
            f"traffic=packets has a utility of its own, so objective={scenario.objective} cannot apply. "
            "Leave objective out and weigh energy with packet_price_j, or count deliveries with "
            "objective=rate."
        )
    probabilities, burst = scenario.arrival_probability, scenario.burst_slots
    probability = max(probabilities) if isinstance(probabilities, tuple) else probabilities
    if burst and (burst < 1 or burst * (1 - probability) < probability * (1 - _ROUNDING)):
        yield (
            f"burst_slots is {burst:g}, but runs of arrivals must average at least 1 slot, and at least "
            "p / (1 - p) to reach an arrival_probability of p. Raise burst_slots, or set it to 0."
        )
