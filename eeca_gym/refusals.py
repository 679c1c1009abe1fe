"""The combinations of settings that cannot be simulated. A `Scenario` checks them when it is built."""

import math
from collections.abc import Iterator
from typing import Any

_ROUNDING = 1e-9  # so that a length exactly on its limit is accepted


def reasons_to_refuse(scenario: Any) -> Iterator[str]:
    """Yield an error message for each combination of the scenario's settings that has no meaning."""
    yield from _medium_conflicts(scenario)
    yield from _timing_conflicts(scenario)
    yield from _access_conflicts(scenario)
    yield from _conflicts_with_given_utilities(scenario)
    yield from _link_conflicts(scenario)
    yield from _traffic_conflicts(scenario)
    if scenario.harvest is not None and scenario.battery_j is None:
        yield "harvest is given, but the radios have no battery to store it in. Set battery_j too."


def _medium_conflicts(scenario: Any) -> Iterator[str]:
    if scenario.medium == "shared" and "hears" in scenario.matrices:
        yield (
            "hears is given as a matrix, but with medium=shared either all users hear each other or none do. "
            "Set hears to all or none, or set medium=spatial."
        )
    if scenario.medium == "spatial":
        for given in scenario.matrices.keys() & {"gains", "utility"}:
            yield (
                f"medium=spatial needs the gain from every transmitter to every receiver, which {given} "
                f"cannot give. Leave out {given} and give cross_gains, or use medium=shared."
            )
    if scenario.holdout and not scenario.has_link_pool and scenario.first_held_out <= 0:
        yield (
            f"holdout={scenario.holdout:g} leaves no snapshot to train on. It splits the snapshots of "
            "your own data, or its links if there are more links than users. Give such data, or lower "
            "holdout."
        )
    if scenario.min_distance_m > scenario.max_distance_m:
        yield (
            f"min_distance_m={scenario.min_distance_m:g} is above "
            f"max_distance_m={scenario.max_distance_m:g}, so no link can be placed. Lower the first, or "
            "raise the second."
        )
    if scenario.cross_gains is not None and scenario.path_loss is not None:
        yield (
            "cross_gains and path_loss are both given, but cross_gains already include the path loss. "
            "Leave out path_loss, or leave out cross_gains."
        )
    if scenario.cross_gains is not None and scenario.cca_dbm is not None:
        yield (
            "cca_dbm needs the gain from one transmitter to another, but cross_gains gives only the gains to "
            "the receivers. Leave out cca_dbm, and say who hears whom with hears."
        )


def _timing_conflicts(scenario: Any) -> Iterator[str]:
    if not (scenario.starts_at_random_times and scenario.drift):
        return
    episode_s = (scenario.slots - 1) * scenario.slot_s
    for split, part in (("test", "The held-out part of your data"), ("train", "The rest of your data")):
        duration_s = (len(scenario.snapshots_of(split)) - 1) * scenario.snapshot_s
        if episode_s > duration_s * (1 + _ROUNDING):
            yield (
                f"{part if scenario.first_held_out else 'Your data'} covers {duration_s:g} s, but "
                f"{scenario.slots} slots of {scenario.slot_s:g} s need {episode_s:g} s. Lower slots or "
                "slot_s, or give a longer trace."
            )


def _access_conflicts(scenario: Any) -> Iterator[str]:
    if scenario.actions == "timers" and not scenario.carrier_sense:
        yield (
            "actions=timers needs carrier sensing, because a radio must hear which channels are still quiet. "
            "Choose discrete, multidiscrete or box actions, or set carrier_sense=true."
        )
    legacy_users = scenario.users - scenario.newcomers
    if scenario.newcomers < 1:
        yield (
            f"legacy takes {legacy_users} radios, but users={scenario.users} counts all radios, so none is "
            f"left for your policy. Set users to {legacy_users + 1} or more."
        )
    if scenario.min_users is None:
        return
    if scenario.min_users > scenario.users:
        yield (
            f"min_users={scenario.min_users} is above users={scenario.users}, which is the most radios that "
            "an episode can have. Lower min_users, or set it to none so that every episode has all users."
        )
    always_present = legacy_users + scenario.keep_user_0
    if scenario.min_users < always_present:
        who = "the legacy radios and user 0" if scenario.keep_user_0 else "the legacy radios"
        yield (
            f"min_users={scenario.min_users} is below the {always_present} radios that are in every episode, "
            f"which are {who}. Set min_users to {always_present} or more, or to none."
        )


def _conflicts_with_given_utilities(scenario: Any) -> Iterator[str]:
    if scenario.has_radio:
        return
    in_use = {
        "knowledge=sampled": scenario.knowledge == "sampled",
        "power=chosen": scenario.power == "chosen",
        "traffic=packets": scenario.traffic == "packets",
        "node_power_w": scenario.node_power_w is not None,
        "battery_j": scenario.battery_j is not None,
        "Your own objective": callable(scenario.objective),
        "rate_function": scenario.rate_function is not None,
    }
    for setting, is_used in in_use.items():
        if is_used:
            yield (
                f"{setting} needs a radio with gains and powers, but the given utility replaces the radio. "
                "Give gains instead of utility."
            )
    if scenario.reward == "gee":
        yield (
            "reward=gee needs a radio to count bits and joules, but the given utility replaces the radio. "
            "Choose another reward."
        )


def _link_conflicts(scenario: Any) -> Iterator[str]:
    if scenario.knowledge == "sampled" and scenario.rate_rule != "fixed":
        yield (
            "rate_rule=theorem-1 sets a radio's rate from its path gain, but with knowledge=sampled the "
            "radio does not know that gain. Use rate_rule=fixed."
        )
    if scenario.objective == "goodput" and scenario.rate_function is not None:
        yield (
            "objective=goodput has its own formula for the rate at each SINR, so rate_function cannot apply. "
            "Set objective=ee, or leave out rate_function."
        )
    if scenario.power == "chosen" and scenario.objective == "goodput":
        yield (
            "objective=goodput assumes a fixed rate, but with power=chosen the rate follows from the power. "
            "Set objective to rate, ee or gee."
        )
    good_channels = scenario.rate_rule_m * math.log(max(scenario.users, 2))
    if scenario.power == "target" and scenario.rate_rule != "fixed" and good_channels >= scenario.channels:
        yield (
            f"Theorem 1 allows no rate here, because rate_rule_m * ln(users) is {good_channels:.3g}, which "
            f"is not below the {scenario.channels} channels. Lower rate_rule_m, or add channels."
        )


def _traffic_conflicts(scenario: Any) -> Iterator[str]:
    if scenario.traffic != "packets":
        return
    if scenario.objective == "goodput":
        yield (
            "objective=goodput loses a share of the bits in every slot, but with traffic=packets a packet "
            "arrives whole or not at all. Leave objective out and weigh energy with packet_price_j, or "
            "count deliveries with objective=rate."
        )
    probabilities, burst = scenario.arrival_probability, scenario.burst_slots
    probability = max(probabilities) if isinstance(probabilities, tuple) else probabilities
    if burst and (burst < 1 or burst * (1 - probability) < probability * (1 - _ROUNDING)):
        yield (
            f"burst_slots is {burst:g}, but runs of arrivals must average at least 1 slot. To reach an "
            "arrival_probability of p, they must also average at least p / (1 - p) slots. Raise burst_slots, "
            "or set it to 0 for independent arrivals."
        )
