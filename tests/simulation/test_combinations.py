"""Random combinations of all the models, checked against a plain reference and against their oracles.

Each seed draws one combination. To search more widely, set the environment variable EECA_TEST_SEEDS to a
range such as 100:700.
"""

import copy
import dataclasses
import math
import os

import numpy as np
import own_models
import pytest
from helpers import random_timers, running
from reference_episode import COLLIDED, WON, Choice, Episode, Given

from eeca_gym import InputError, make_scenario, split_observation
from eeca_gym.evaluation.metrics import metrics_of
from eeca_gym.evaluation.result import measure
from eeca_gym.evaluation.totals import Totals
from eeca_gym.oracles.choice import oracle_for, yardstick_of
from eeca_gym.policies.catalogue import DECLARATIONS
from eeca_gym.policies.declaration import Role, families_of
from eeca_gym.policies.specs import legacy_population, population
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import observation_space, state_space
from eeca_gym.simulation.rewards import rewards
from eeca_gym.simulation.view import View

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
NETWORKS = 2

# These are the only combinations that may be refused. Each has a test of the settings, and a pattern that the
# error must match.
WITHOUT_MEANING = {
    "Given utilities have no gains, powers or joules.": (
        lambda given: "utility" in given and needs_a_radio(given),
        "replaces the radio|which utility cannot give",
    ),
    "The gains of the links alone do not say how the links interfere.": (
        lambda given: "gains" in given and given["medium"] == "spatial",
        "which gains cannot give",
    ),
    "Goodput is a model of its own for a stream of bits at one rate.": (
        lambda given: (
            given["objective"] == "goodput"
            and (given["power"] == "chosen" or given["traffic"] == "packets" or "rate_function" in given)
        ),
        "objective=goodput",
    ),
    "A radio cannot set its rate from a path gain that it does not know.": (
        lambda given: given["rate_rule"] == "theorem-1" and given["knowledge"] == "sampled",
        "does not know that gain",
    ),
}


def needs_a_radio(settings):
    switches = {settings[name] for name in ("medium", "knowledge", "traffic", "power", "reward")}
    return bool(
        switches & {"spatial", "sampled", "packets", "chosen", "gee"}
        or settings.keys() & {"battery_j", "rate_function"}
        or callable(settings["objective"])
    )


def seeds(default_count):
    first, end = os.environ.get("EECA_TEST_SEEDS", f"0:{default_count}").split(":")
    return range(int(first), int(end))


# The two add-ons that draw random numbers leave their latest draws here, for the reference.
LATEST_DRAWS = {}


@dataclasses.dataclass
class Erasures(own_models.Erasures):
    def lose(self, slot):
        LATEST_DRAWS["of the add-on"] = draws = slot.random()
        return draws < self.erasure


@dataclasses.dataclass
class PowerCap(own_models.PowerCap):
    def restrict(self, slot):
        LATEST_DRAWS["of the add-on"] = draws = slot.random()
        slot.limit_power(self.cap_w * 2 * draws)


ADDONS = [
    *(Erasures, PowerCap, own_models.Quota, own_models.EvenChannels, own_models.SweepingJammer),
    *(own_models.RestAfterSending, own_models.SharedTransmitter, own_models.HalfDuplex, own_models.Sleep),
]


def gusts(rng, shape):
    """Return a trace of harvested watts, in which half of the slots bring nothing."""
    return rng.exponential(0.01, shape) * (rng.random(shape) < 0.5)


def jammer(rng, shape):
    """Return a trace of busy channels."""
    return rng.random(shape) < 0.2


LEGACY_MIXES = {
    1: ("1*tdma:frame=2", "1*aloha:p=0.5", ["1*window-aloha:window=2", "1*myopic"]),
    2: ("1*tdma:frame=3+1*adaptive-aloha", ["2*random", "1*aloha:p=0.3+1*window-aloha"]),
}


def draw_settings(rng):
    """Draw a value for every switch. Each is drawn without regard to the others."""

    def pick(*values):
        return values[rng.integers(len(values))]

    def per_user(low, high, draw=rng.uniform):
        return draw(low, high, users).tolist() if rng.random() < 0.3 else draw(low, high, 1).item()

    users, channels, slots = pick(1, 2, 3, 3, 4, 5), pick(1, 2, 2, 3), pick(1, 6, 8, 8, 10)
    settings = {
        "users": users,
        "channels": channels,
        "slots": slots,
        "medium": pick("shared", "spatial"),
        "knowledge": pick("exact", "exact", "sampled"),
        "traffic": pick("saturated", "packets"),
        "power": pick("target", "chosen"),
        "objective": pick("ee", "ee", "gee", "rate", "age", "age", "goodput", own_models.profit),
        "reward": pick("individual", "team", "gee", "difference", "difference", "marginal", "marginal"),
        "fairness_alpha": pick(0, 0, 0, 0, 0.5, 1, 2, 30),
        "user_weights": pick(None, rng.uniform(0.2, 5, users).tolist()),
        "user_ids": pick(False, False, True),
        "rate_rule": pick(*["fixed"] * 9, "theorem-1"),
        "rate_rule_m": 0.5,
        "max_distance_m": 400,
        "area_m": pick(300, 1500),
        "fading": pick("rayleigh", "rayleigh", "etu", "none"),
        "drift": pick(False, True),
        "speed_kmh": 60,
        "target_rate": per_user(1, 5),
        "circuit_power_w": per_user(5e-4, 4e-3),
        "max_power_w": per_user(2e-3, 0.05),
        "max_sinr_db": pick(17, 30),
        "snr_gap_db": pick(0, 0, 1.5),
        "amplifier_efficiency": pick(1, 0.4),
        "minislots": pick(0, 0, 1, 4),
        "contention_fraction": pick(0, 0.2),
        "sensing_power_w": pick(0, 5e-4),
        "miss_probability": pick(0, 0, 0.2),
        "false_alarm_probability": pick(0, 0, 0.1),
        "leave_probability": pick(0, 0, 0.15),
        "join_probability": pick(0.1, 0.5),
        "outside_start_probability": pick(0, 0, 0, 0, 0.1, rng.uniform(0, 0.3, channels).tolist()),
        "outside_stop_probability": pick(0.4, rng.uniform(0.2, 1, channels).tolist()),
        "outside": pick(*[None] * 6, jammer, jammer(rng, (slots + pick(0, 5), channels))),
        "carrier_sense": pick(True, True, False),
        "feedback": pick("all", "all", "channel", "ack"),
        "hears": pick(*[None] * 5, "none"),
        "arrival_probability": per_user(0.3, 0.75),
        "burst_slots": pick(0, 0, 3),
        "deadline_slots": per_user(1, 6, rng.integers),
        "packet_price_j": pick(1e-5, 1e-4),
    }
    legacy_users = min(pick(0, 0, 0, 1, 2), users - 1)
    if legacy_users:
        settings["legacy"] = pick(*LEGACY_MIXES[legacy_users])
    if rng.random() < 0.25:
        settings["min_users"] = int(rng.integers(max(legacy_users, 1), users + 1))
    if rng.random() < 0.2:
        settings["rate_function"] = own_models.mcs
        settings["target_rate"] = np.minimum(settings["target_rate"], 4).tolist()
    if rng.random() < 0.5:
        settings |= {"battery_j": per_user(3e-6, 4e-5), "initial_charge": pick(1, 0, per_user(0, 1))}
        settings |= pick(
            {},
            {"harvest_w": per_user(1e-3, 0.01)},
            {"harvest_w": per_user(1e-3, 0.01), "harvest_probability": per_user(0.1, 0.8)},
            {"harvest": gusts(rng, (slots + pick(0, 7), pick(1, users)))},
            {"harvest": gusts},
        )
    if rng.random() < 0.35:
        settings["addons"] = [pick(*ADDONS)]
    snapshots = rng.random((pick(1, 12), users, channels))
    own_data = pick(*[None] * 4, "gains", "utility")
    if own_data == "gains":
        settings |= {"gains": 10 ** (-10 - 3 * snapshots), "units": "linear"}
    if own_data == "utility":
        settings["utility"] = snapshots * (snapshots > 0.2)
        if settings.get("addons") == [PowerCap]:  # Without a radio there is no power to cap.
            settings["addons"] = [Erasures]
    if rng.random() < 0.3:
        settings["link_nodes"] = [rng.permutation(4)[:2] for _ in range(users)]
        settings["half_duplex"] = pick(True, True, False)
        # A node shares out its power before a user's add-on restricts it, and the reference does so after.
        if own_data != "utility" and "addons" not in settings:
            settings["node_power_w"] = pick(None, 1e-3, 0.02)
    if rng.random() < 0.15:
        settings["link_present"] = rng.random((len(snapshots), users)) < 0.8
    if len(snapshots) > 1:
        settings["snapshot_s"] = pick(None, None, 1e-3, 2.5e-3)
    settings["cca_dbm"] = pick(None, None, -95)
    return settings


def draw_scenario(seed):
    """Return the first drawn combination that has a meaning, after checking that the others are refused."""
    rng = np.random.default_rng([seed, 7])
    while True:
        settings = draw_settings(rng)
        patterns = [pattern for applies, pattern in WITHOUT_MEANING.values() if applies(settings)]
        if not patterns:
            return make_scenario(**settings), settings, rng
        with pytest.raises(InputError, match="|".join(patterns)):
            make_scenario(**settings)
        # Few draws suit given utilities, so half of the refused ones are tried again without a radio.
        if "utility" in settings and rng.random() < 0.5:
            settings |= {"medium": "shared", "knowledge": "exact", "traffic": "saturated", "power": "target"}
            settings |= {"objective": str(rng.choice(["ee", "age"])), "reward": "marginal"}
            for name in "battery_j", "harvest", "rate_function":
                settings.pop(name, None)
            return make_scenario(**settings), settings, rng


def random_decision(net, rng):
    """Return timers or single channels, with powers from 0 to the maximum if the radios choose them."""
    scenario, shape = net.scenario, net.world.absent.shape
    if scenario.carrier_sense and rng.random() < 0.35:
        decision = random_timers(net, rng)
    else:
        backoff = np.where(rng.random(shape) < 0.7, rng.random(shape), rng.choice([0, 0.3, 1], shape))
        channel = np.where(rng.random(shape) < 0.2, -1, rng.integers(scenario.channels, size=shape))
        decision = Decision(channel, backoff, rng.random(shape) < 0.2)
    if scenario.power == "target":
        return decision
    share = np.where(rng.random(shape) < 0.7, 10 ** rng.uniform(-3, 0, shape), rng.choice([0, 1, 1], shape))
    return decision._replace(further={"power_w": share * scenario.max_power_w})


def choices_in(decision, network, channels):
    defer_any = decision.defer_any[network]
    timers = running(decision.as_timers(channels).backoff[network], [False] * len(defer_any))
    power_w = decision.further.get("power_w", np.zeros(decision.defer_any.shape))[network]
    power_w = np.where(np.isnan(power_w), np.inf, power_w)  # A radio that states no power sends at its limit.
    return [Choice(*parts) for parts in zip(timers, defer_any, power_w.tolist(), strict=True)]


def unweighted_utility(slot):
    """Return the given utilities of a slot, which the world holds with any weights already on them."""
    scenario = slot.scenario
    if scenario.user_weights and not scenario.fairness_alpha and scenario.objective != "age":
        return slot.links.utility / np.divide(scenario.user_weights, max(scenario.user_weights))[:, None]
    return slot.links.utility


def given_in(slot, known_links, arrived, network):
    """Return what the reference may know about one network's world in a played slot."""

    def part(values):
        return None if values is None else values[network].tolist()

    links = slot.links
    return Given(
        gain=part(links.gain if slot.scenario.has_radio else unweighted_utility(slot)),
        known_gain=part(known_links.gain),
        mean_gain=part(links.mean_gain),
        cross_gain=part(links.cross_gain),
        hears=part(links.hears),
        absent=part(slot.absent),
        outside=part(slot.moment.outside),
        arrived=part(arrived),
        harvest_j=part(slot.records().get("harvest_j")),
        addon_draws=part(LATEST_DRAWS.get("of the add-on")),
    )


def close(expected, tolerance=1e-10):
    return pytest.approx(expected, rel=1e-8, abs=tolerance, nan_ok=True)


def rewards_by_name(slot):
    """Return every built-in reward that can be worked out from a played slot."""
    scenario = slot.scenario
    names = ["individual", "team", *["gee"] * scenario.has_radio]
    # A slot keeps the add-ons that couple users for replays only if the scenario's own reward needs them.
    couples_users = scenario.addons or scenario.link_nodes is not None
    if not couples_users or scenario.reward in ("difference", "marginal"):
        names += ["difference", "marginal"]
    by_name = {}
    for name in names:
        other = copy.copy(slot)
        other.scenario = copy.copy(scenario)
        vars(other.scenario)["reward"] = name
        by_name[name] = rewards(other)
    return by_name


def check_what_radios_know(episode, observation, known):
    """Compare the observations and the views with the reference, which has just begun the same slot."""
    scenario = episode.scenario
    features = split_observation(observation, scenario)
    assert known["queue"].tolist() == [len(queue) for queue in episode.queues]
    if episode.has_battery:
        assert known["charge_j"] == close(episode.charge_j, 1e-15)
        assert features["charge"] == close(np.divide(episode.charge_j, scenario.battery_j), 1e-6)
        assert features["harvest"] == close(
            np.minimum(np.divide(episode.given.harvest_j, scenario.battery_j), 1), 1e-6
        )
    if episode.minimises_age:
        assert known["age"].tolist() == episode.ages
    elif scenario.fairness_alpha:
        assert features["total_utility"] == close(
            np.clip(np.divide(episode.known_totals, scenario.slots), 0, 1), 1e-6
        )
    for user, learned in enumerate(episode.learned or ()):
        assert known["channel"][user] == learned.channel
        assert known["won"][user] == (learned.outcome == WON) == features["won"][user].any()
        assert known["collided"][user] == (learned.outcome == COLLIDED) == features["collided"][user]
        assert known["onset"].reshape(scenario.users, -1)[user] == close(learned.onsets)
        assert features["busy"][user].tolist() == [time < math.inf for time in learned.onsets]
        if scenario.has_radio:
            assert known["rate"][user] == close(learned.rate)


def check_slot(slot, network, results):
    def expected(name):
        return [getattr(result, name) for result in results]

    assert slot.channel[network].tolist() == expected("channel")
    assert slot.outcome[network].tolist() == expected("outcome")
    assert slot.offer.awake[network].tolist() == expected("awake")
    assert slot.earned[network] == close(expected("utility"))
    delivered = [np.flatnonzero(flags)[::-1].tolist() for flags in slot.delivered_packets[network]]
    assert delivered == expected("delays")
    scenario = slot.scenario
    if scenario.has_radio:
        assert slot.transmit_power_w[network] == close(expected("power_w"), 1e-12)
        assert slot.energy_j[network] == close(expected("joules"), 1e-15)
        data_s = scenario.slot_s * (1 - scenario.contention_fraction)
        assert slot.bits[network] / scenario.bandwidth_hz / data_s == close(expected("rate"))


def check_energy_balance(scenario, records):
    """Check that each slot's charge is the last one, less what was spent, plus the harvest that fits."""
    capacity_j = np.array(scenario.battery_j)
    left_j = capacity_j * scenario.initial_charge
    for record in records:
        rounding_j = 1e-11 * capacity_j.max()
        assert record["charge_j"] == pytest.approx(
            np.minimum(left_j + record["harvest_j"], capacity_j), rel=0, abs=rounding_j
        )
        left_j = record["charge_j"] - record["joules"]
        assert record["charge_j"].min() >= 0 and left_j.min() >= -rounding_j


def check_value_and_metrics(net, totals, episodes):
    yardstick, metrics = yardstick_of(net.scenario), metrics_of(net.scenario)
    credited = totals.by_user["utility"]
    values = net.welfare.episode_value(credited)
    scores = totals.score()  # This raises an error if the value exceeds an exact oracle or a bound.
    assert np.all(scores <= yardstick.highest_score) and np.all(scores >= yardstick.lowest_score)
    for network, episode in enumerate(episodes):
        if episode.minimises_age:
            assert values[network] == close(1 / (episode.age_cost() or math.inf))
        elif yardstick.credits_what_is_earned:
            assert values[network] == close(episode.welfare(episode.totals))
        else:  # With sampled gains, the score may count expected utilities.
            assert values[network] == close(episode.welfare(credited[network].tolist()))
        expected = episode.metrics()
        assert {name: metrics[name].value(totals)[network] for name in expected} == close(expected)


@pytest.mark.parametrize("seed", seeds(200))
def test_random_decisions_give_the_same_episode_as_the_reference(seed):
    scenario, settings, rng = draw_scenario(seed)
    net = Networks(scenario, seed, np.arange(NETWORKS))
    own_code = {
        "addon": settings["addons"][0].__name__ if "addons" in settings else None,
        "objective": settings["objective"] if callable(settings["objective"]) else None,
        "rate_function": settings.get("rate_function"),
    }
    episodes = [Episode(scenario, key, **own_code) for key in net.world.keys]
    totals, records = Totals(net), []
    observations, states = observation_space(scenario, scenario.users), state_space(scenario)
    view_names = ["queue", *["charge_j"] * episodes[0].has_battery, *["age"] * episodes[0].minimises_age]
    view_names += ["channel", "won", "collided", "onset", *["rate"] * scenario.has_radio]
    legacy = legacy_population(scenario)
    while not net.finished:
        observation, view = net.observe(), View(net)
        known = {name: getattr(view, name).reshape(NETWORKS, -1) for name in view_names}
        known_links, arrived, decision = net.csi.links, net.world.arrived, random_decision(net, rng)
        decision = legacy.beside(decision.of_users(slice(scenario.newcomers)), net)
        oracle_utility = oracle_for(net).plan().utility
        LATEST_DRAWS.clear()
        slot = net.step(decision)
        totals.add(slot, oracle_utility)
        records.append(slot.records())
        paid = rewards_by_name(slot)
        for network, episode in enumerate(episodes):
            episode.begin(given_in(slot, known_links, arrived, network))
            check_what_radios_know(episode, observation[network], {k: v[network] for k, v in known.items()})
            results, expected_rewards = episode.step(choices_in(decision, network, scenario.channels))
            check_slot(slot, network, results)
            for name in paid:
                assert paid[name][network] == close(expected_rewards[name]), name
            assert observations.contains(observation[network].ravel())
            assert observations.contains(net.observe()[network].ravel())
            assert states.contains(net.state()[network])
    if scenario.battery_j is not None:
        check_energy_balance(scenario, records)
    check_value_and_metrics(net, totals, episodes)


def suitable_policies(scenario):
    """Return the names of the untrained policies that are made for the scenario, and can run on it."""
    families = set(families_of(scenario))
    return [
        name
        for name, declared in DECLARATIONS.items()
        if declared.role is not Role.LEARNED
        and families & {*declared.made_for}
        and not declared.why_it_cannot_run(scenario)
    ]


@pytest.mark.lengthy
@pytest.mark.parametrize("seed", seeds(40))
def test_no_policy_beats_an_exact_oracle_or_a_bound_and_the_batch_size_changes_nothing(seed):
    scenario, _, rng = draw_scenario(seed)
    yardstick, suitable = yardstick_of(scenario), suitable_policies(scenario)
    drawn = rng.permutation(suitable)[: None if "EECA_TEST_SEEDS" in os.environ else 2].tolist()
    names = list(dict.fromkeys(["random", "optimum", "hungarian", *drawn]))
    results = {name: measure(population(name, scenario), scenario, 3, seed) for name in names}
    for name, result in results.items():
        scores = result.per_episode["score"]  # A score above such an oracle's has already raised an error.
        assert np.all(scores <= yardstick.highest_score) and np.all(scores >= yardstick.lowest_score), name
        assert result.yardstick_utility == close(results["random"].yardstick_utility), name

    name = names[seed % len(names)]
    in_batches = measure(population(name, scenario), scenario, 3, seed, batch_size=2)
    for metric, values in results[name].per_episode.items():
        assert in_batches.per_episode[metric] == close(values, 0), (name, metric)
