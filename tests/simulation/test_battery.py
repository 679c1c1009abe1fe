"""Batteries and harvesting, checked against a published table and cases that were worked out on paper."""

import math
import warnings

import numpy as np
import pytest
from scipy.optimize import brentq

import eeca_gym
from eeca_gym import (
    Action,
    InputError,
    Policy,
    ScenarioWarning,
    Timers,
    WithPower,
    evaluate,
    make_scenario,
    trace,
)

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
# The noise is 1 W and a slot lasts 1 s. So at a gain of 1, spending P joules gives log2(1 + P) bits.
UNIT_LINK = {"gains": [[1.0]], "units": "linear", "noise_dbm_hz": 30, "bandwidth_hz": 1, "slot_s": 1}
UNIT_LINK |= {"objective": "rate", "max_power_w": 10, "battery_j": 10}
# Being awake costs 1 J, and the target rate needs 3 J more at a gain of 1.
AT_TARGET_RATE = UNIT_LINK | {"circuit_power_w": 1, "target_rate": 2}
WITHOUT_CIRCUIT = UNIT_LINK | {"power": "chosen", "circuit_power_w": 1e-18}
# These are the long-run means of 0.5 log2(1 + P), if the battery is filled with probability p in each slot.
TABLE = {
    0.1: {"everything": 0.17297, "share": 0.29023, "best causal": 0.34664, "hindsight": 0.42935},
    0.5: {"everything": 0.86486, "share": 0.97550, "best causal": 1.01572, "hindsight": 1.19829},
}


class AlwaysSend(Policy):
    def act(self, view):
        return WithPower(Action(0, 0.0), view.max_power_w) if view.chooses_power else Action(0, 0.0)


class SpendShare(Policy):
    def __init__(self, share):
        self.share = share

    def act(self, view):
        return WithPower(Action(0, 0.0), self.share * view.charge_j)


class BestCausal(Policy):
    """Spread a full battery over the next slots by water-filling, with the chances that it lasts so long."""

    def __init__(self, probability):
        self.survival = (1 - probability) ** np.arange(200)
        self.level = brentq(lambda level: np.maximum(level * self.survival - 1, 0).sum() - 10, 1, 11)

    def reset(self, view):
        self.slots_since_full = np.zeros(view.rows, int)

    def act(self, view):
        self.slots_since_full = np.where(view.charge_j == view.battery_j, 0, self.slots_since_full + 1)
        return WithPower(Action(0, 0.0), np.maximum(self.level * self.survival[self.slots_since_full] - 1, 0))


def causal_policy(column, probability):
    return (
        BestCausal(probability)
        if column == "best causal"
        else SpendShare(1 if column == "everything" else probability)
    )


def refilled(probability):
    return WITHOUT_CIRCUIT | {"harvest_w": 10 * probability, "harvest_probability": probability}


@pytest.mark.parametrize("column", ["everything", "share", "best causal"])
@pytest.mark.parametrize("probability", TABLE)
def test_the_causal_policies_earn_the_means_of_the_table(probability, column):
    # In the long run, the last refill was i slots ago with probability p (1 - p)^i. So one episode that
    # starts with a full battery gives the mean exactly.
    rates = trace(causal_policy(column, probability), WITHOUT_CIRCUIT, 1, slots=150)["rate"]
    chances = probability * (1 - probability) ** np.arange(150)
    assert chances @ rates / 2 == pytest.approx(TABLE[probability][column], abs=1e-5)


@pytest.mark.lengthy
@pytest.mark.parametrize("probability", TABLE)
def test_random_refills_give_the_means_of_the_table_and_the_oracle_is_just_above_hindsight(probability):
    expected = TABLE[probability]
    rows = trace(SpendShare(probability), refilled(probability), 100, slots=400, initial_charge=0)
    assert rows["rate"][rows["slot"] >= 50].mean() / 2 == pytest.approx(expected["share"], rel=0.03)

    def best_of_cycles(lengths):
        """In hindsight, the energy of each refill is spread evenly over the slots until the next one."""
        return lengths * np.log2(1 + 10 / lengths) / 2

    lengths = np.arange(1, 500)
    cycles_per_slot = probability**2 * (1 - probability) ** (lengths - 1)
    assert cycles_per_slot @ best_of_cycles(lengths) == pytest.approx(expected["hindsight"], abs=1e-5)
    harvests = rows["harvest_j"].reshape(100, -1)
    hindsight = [best_of_cycles(np.diff(np.flatnonzero(joules), append=400)).sum() for joules in harvests]
    oracle = rows["yardstick_utility"].reshape(100, -1).sum(axis=1) * math.log2(1001) / 2
    assert np.all(oracle >= np.array(hindsight) * (1 - 1e-9)) and np.all(oracle <= np.array(hindsight) * 1.01)
    assert oracle.mean() / 400 == pytest.approx(expected["hindsight"], rel=0.03)
    assert oracle.mean() / 400 < math.log2(1 + 10 * probability) / 2


def test_an_episode_on_paper():
    # The harvest arrives first. In slot 2 the radio could wake but not send, and in slot 5 it cannot wake.
    settings = AT_TARGET_RATE | {"slots": 7, "initial_charge": 0.9, "harvest": [3, 0, 0, 2.5, 4, 0, 20]}
    rows = trace(AlwaysSend(), settings, 1)
    assert rows["charge_j"] == pytest.approx([10, 6, 2, 4.5, 4.5, 0.5, 10])
    assert rows["joules"] == pytest.approx([4, 4, 0, 4, 4, 0, 4])
    assert rows["channel"].tolist() == [0, 0, -1, 0, 0, -1, 0]
    result = evaluate(AlwaysSend(), settings, 1)
    assert result.depleted_share == pytest.approx(1 / 7) and result.lifetime_slots == 5
    assert result.overflow_share == pytest.approx((2 + 10.5) / 29.5)


@pytest.mark.parametrize(("secure", "holders_backoff"), [(0.5, [0, 0, 0, 0, 0]), (0.7, [1, 1, 1, 0, 0])])
def test_under_energy_stake_a_holder_goes_first_only_if_it_has_enough_at_stake(secure, holders_backoff):
    rule = f"energy-stake:price=0.4,slope=0,equity=1,horizon=4,haste=0.5,secure={secure},blind=1,"
    rule += "latest=1.1,eagerness=1,spread=0"
    rows = trace(rule, AT_TARGET_RATE | {"slots": 6, "harvest": [10] * 6}, 1)
    # The stake is 1 - 0.4 * sqrt(min(slots left / 4, 1)). That is 0.6 up to slot 2, then 0.65, 0.72 and 0.8.
    assert rows["backoff"] == pytest.approx([1.1 - 0.6, *holders_backoff])


def test_the_lifetime_ends_with_the_first_depleted_radio_or_with_the_episode():
    two_users = AT_TARGET_RATE | {"gains": [[1.0], [1.0]], "minislots": 1, "slots": 6}
    assert evaluate(AlwaysSend(), two_users, 1, battery_j=[100, 8.5]).lifetime_slots == 2
    assert evaluate(AlwaysSend(), two_users, 1, battery_j=100).lifetime_slots == 6
    assert evaluate(AlwaysSend(), two_users, 1, initial_charge=0).lifetime_slots == 0


def test_a_charge_that_pays_exactly_for_a_slot_is_enough_in_spite_of_rounding():
    settings = AT_TARGET_RATE | {"slot_s": 0.1, "battery_j": 1.2, "slots": 4}
    assert trace(AlwaysSend(), settings, 1)["utility"].tolist() == [1, 1, 1, 0]


def test_a_chosen_power_is_cut_to_what_the_charge_pays_for():
    costs = {
        "circuit_power_w": 1,
        "sensing_power_w": 0.5,
        "amplifier_efficiency": 0.5,
        "contention_fraction": 0.2,
    }
    rows = trace(AlwaysSend(), WITHOUT_CIRCUIT | costs, 1, battery_j=23, slots=3)
    # A watt costs 0.8 / 0.5 = 1.6 J. The first slot leaves 5.5 J, of which being awake takes 1.5 J.
    assert rows["power_w"] == pytest.approx([10, 2.5, 0]) and rows["joules"] == pytest.approx([17.5, 5.5, 0])


class PreferChannelZero(Policy):
    def act(self, view):
        return Timers(np.tile([0.1, 0.2], (view.rows, 1)))


def test_a_radio_with_timers_falls_back_on_the_channel_that_it_can_pay_for():
    rows = trace(PreferChannelZero(), AT_TARGET_RATE, 1, gains=[[0.5, 3.0]], slots=3)
    assert rows["channel"].tolist() == [0, 1, -1] and rows["joules"] == pytest.approx([7, 2, 0])


def test_on_the_spatial_medium_a_sender_that_fails_spends_its_lowered_maximum():
    pair = {name: value for name, value in AT_TARGET_RATE.items() if name != "gains"}
    pair |= {"cross_gains": np.ones((2, 2)), "axes": "receivers,transmitters", "hears": "none", "slots": 1}
    rows = trace(AlwaysSend(), pair, 1, battery_j=[5, 100])
    assert rows["outcome"].tolist() == [3, 3] and rows["power_w"] == pytest.approx([4, 10])


def test_a_radio_that_misjudges_its_gain_wins_its_channel_but_never_overspends():
    rows = trace(AlwaysSend(), AT_TARGET_RATE, 200, knowledge="sampled", battery_j=4, slots=1)
    assert np.all(rows["outcome"] == 1) and rows["joules"].max() <= 4
    in_outage = rows["bits"] == 0
    assert np.all(rows["joules"][in_outage] == 1) and in_outage.mean() == pytest.approx(
        1 - 1 / math.e, abs=0.1
    )


def test_a_silent_radio_sleeps_and_every_radio_observes_its_charge_and_its_harvest():
    env = eeca_gym.parallel_env(AT_TARGET_RATE, gains=[[1.0], [1.0]], initial_charge=0.5, harvest_w=[1, 2])
    env.reset(seed=0)
    observations, *_ = env.step({"user_0": [0, 0, 0], "user_1": [1, 0, 0]})
    sender, sleeper = (eeca_gym.split_observation(own, env.scenario) for own in observations.values())
    assert (sender["charge"], sender["harvest"], sender["busy"][0]) == pytest.approx((0.3, 0.1, 1))
    assert (sleeper["charge"], sleeper["harvest"], sleeper["busy"][0]) == pytest.approx((0.9, 0.2, 0))


def test_harvests_come_in_lumps_that_give_the_mean_whatever_the_policy_does():
    settings = AT_TARGET_RATE | {
        "gains": [[1.0], [1.0]],
        "harvest_w": [1, 3],
        "harvest_probability": [0.25, 0.5],
    }
    harvest_j = trace(AlwaysSend(), settings, 100)["harvest_j"].reshape(-1, 2)
    assert [set(column) for column in harvest_j.T] == [{0, 4}, {0, 6}]
    assert harvest_j.mean(axis=0) == pytest.approx([1, 3], rel=0.1)
    assert abs(np.corrcoef(harvest_j.T)[0, 1]) < 0.06
    assert np.array_equal(trace("random", settings, 100)["harvest_j"], harvest_j.ravel())


def ramp(rng, shape):
    return np.arange(math.prod(shape), dtype=float).reshape(shape)


def test_a_trace_may_be_an_array_a_file_or_a_function(tmp_path):
    watts = ramp(None, (4, 2))
    np.save(tmp_path / "harvest.npy", watts)
    np.savetxt(tmp_path / "harvest.csv", watts, delimiter=",")
    for harvest in watts, watts.tolist(), tmp_path / "harvest.npy", str(tmp_path / "harvest.csv"), ramp:
        rows = trace("random", users=2, slots=4, episodes=1, battery_j=1, harvest=harvest)
        assert rows["harvest_j"] == pytest.approx(watts.ravel() * 1e-3)


def test_each_episode_plays_consecutive_rows_of_a_longer_trace():
    rows = trace(AlwaysSend(), AT_TARGET_RATE, 60, slots=4, harvest=np.arange(7.0))
    harvest_j = rows["harvest_j"].reshape(60, 4)
    assert np.all(np.diff(harvest_j) == 1) and set(harvest_j[:, 0]) == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(({"battery_j": joules}, "battery_j") for joules in (0, -1, math.nan, math.inf, [1, 0], [1, 1, 1])),
        *(({"initial_charge": share}, "initial_charge") for share in (-0.1, 1.1)),
        *(({"harvest_probability": chance}, "harvest_probability") for chance in (0, 1.1)),
        ({"harvest_w": -1}, "harvest_w"),
        ({"harvest": np.ones((3, 2))}, "has 3 rows, but an episode has 4 slots"),
        ({"harvest": np.ones((4, 3))}, "has 3 columns for 2 users"),
        ({"harvest": np.ones((4, 2, 2))}, "only slots and users can be used"),
        ({"harvest": [[1, 1], [1, 1], [1, math.nan], [1, 1]]}, "has nan at slot 2, user 1"),
        *(({"harvest": [1, 1, watts, 1]}, str(watts)) for watts in (math.inf, -1)),
        ({"harvest": np.ones((4, 2)), "battery_j": None}, "no battery to store it in"),
        ({"utility": [[1.0], [1.0]]}, "battery_j needs a radio"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make_scenario(**{"users": 2, "slots": 4, "battery_j": 1} | settings)


@pytest.mark.parametrize(
    "harvest",
    [
        lambda rng, shape: np.ones(3),
        lambda rng, shape: np.full(shape, np.nan),
        lambda rng, shape: -np.ones(shape),
        lambda rng, shape: 1 / 0,
    ],
)
def test_a_faulty_harvest_function_is_blamed_and_not_the_battery(harvest):
    with pytest.raises(InputError, match=r"^The harvest "):
        trace("random", users=2, slots=4, episodes=1, battery_j=1, harvest=harvest)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"battery_j": 0.5}, "too small for any transmission"),
        ({"battery_j": 3.9}, "too small for any transmission.*about 4 J"),
        ({"battery_j": 1, "power": "chosen"}, "too small for any transmission"),
        ({"battery_j": 3.9, "power": "chosen", "traffic": "packets"}, "too small for any transmission"),
        ({"harvest_w": 10}, "harvest is so large"),
        ({"harvest_w": 11, "battery_j": 1000}, "harvest is so large"),
        ({"harvest": np.full(32, 10.0)}, "harvest is so large"),
        ({"harvest": np.ones(32), "harvest_w": 1}, "harvest_w has no effect"),
        ({"harvest_probability": 0.5}, "harvest_probability has no effect"),
        ({"battery_j": None, "harvest_w": 1}, "harvest_w has no effect"),
        ({"battery_j": None, "initial_charge": 0.5}, "initial_charge has no effect"),
    ],
)
def test_doubtful_settings_give_a_warning(settings, message):
    with pytest.warns(ScenarioWarning, match=message):
        make_scenario(**AT_TARGET_RATE | settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"battery_j": 4},
        {"harvest_w": 3},
        {"battery_j": 1.1, "power": "chosen", "target_rate": 8},  # This is the default rate.
        {"harvest_w": 1, "harvest_probability": 0.1},
    ],
)
def test_a_battery_that_matters_gives_no_warning(settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        make_scenario(**AT_TARGET_RATE | settings)


def test_the_oracle_counts_spending_a_whole_battery_in_one_slot():
    # The highest power that the oracle considers must not be lost if rounding puts it just above the limit.
    for battery_j in np.linspace(1.5, 9.5, 17):
        result = evaluate(AlwaysSend(), WITHOUT_CIRCUIT, 1, circuit_power_w=1, battery_j=battery_j, slots=1)
        assert 0.99 < result.score <= 1


def test_harvest_16_has_its_stated_settings():
    stated = {"traffic": "saturated", "objective": "rate", "slots": 128, "battery_j": 2e-4}
    stated |= {"initial_charge": 0.5, "harvest_w": 4e-3, "harvest_probability": 0.1, "name": "harvest-16"}
    assert eeca_gym.TASKS["harvest-16"].as_dict() == eeca_gym.TASKS["traffic-16"].as_dict() | stated
