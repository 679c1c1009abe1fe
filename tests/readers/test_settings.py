"""What a user passes is used, refused, or named in a warning."""

import dataclasses
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, networks, play

import eeca_gym
from eeca_gym import TASKS, InputError, Scenario, ScenarioWarning, evaluate, make_scenario

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning", "ignore:Episodes of 3 slots")
GAINS = {"gains": np.random.default_rng(0).exponential(3e-12, (3, 16, 16)), "units": "linear"}
UTILITY = {"utility": np.random.default_rng(0).random((3, 16, 16)), "max_power_w": 1}
CHANGES = {
    **{"objective": "gee", "min_distance_m": 90, "max_distance_m": 300, "carrier_hz": 1e9},
    **{"path_loss_exponent": 3.2, "shadowing_db": 3, "bandwidth_hz": 1e5, "noise_dbm_hz": -170},
    **{"noise_figure_db": 2, "circuit_power_w": 0.02, "max_power_w": 0.01, "target_rate": 6},
    **{"goodput_fraction": 0.5, "rate_rule": "theorem-1", "rate_rule_m": 2, "fading": "eva", "drift": True},
    **{"speed_kmh": 90, "slot_s": 0.01, "minislots": 2, "contention_fraction": 0.3, "sensing_power_w": 0.01},
    **{"miss_probability": 0.3, "false_alarm_probability": 0.3, "leave_probability": 0.3},
    **{"join_probability": 0.5, "outside_start_probability": 0.3, "outside_stop_probability": 0.5},
    **{"knowledge": "sampled", "medium": "spatial", "area_m": 300, "sensing_range_m": 30},
    **{"traffic": "packets", "arrival_probability": 0.6, "burst_slots": 5, "deadline_slots": 1},
    **{"packet_price_j": 1e-3, "path_loss": "itu-1411", "hears": "none"},
    **{"power": "chosen", "max_sinr_db": 3, "snr_gap_db": 3, "amplifier_efficiency": 0.5},
    **{"battery_j": 3e-5, "initial_charge": 0.4, "harvest_w": 0.02, "harvest_probability": 0.3},
    **{"carrier_sense": False, "min_users": 4, "keep_user_0": True, "legacy": "2*tdma"},
    **{"cca_dbm": -60, "half_duplex": False, "snapshot_s": 0.1},
    "outside": lambda rng, shape: rng.random(shape) < 0.3,
    "harvest": lambda rng, shape: 0.03 * rng.random(shape),
    "positions": lambda rng, users: 400 * rng.random((users, 4)),
    "rate_function": lambda sinr: np.log2(1 + sinr / 2),
    "cross_gains": lambda rng, shape: 1e-10 * rng.random(shape) ** 20,
}
NETWORK = eeca_gym.draw_network("ee-16", medium="spatial")
PLACED = {
    "medium": "spatial",
    "positions": (NETWORK["positions"] / 6).tolist(),
    "path_loss": "tgax-enterprise",
}
CROSSED = {"medium": "spatial", "cross_gains": NETWORK["cross_gains"].tolist()}
CROSSED["axes"] = "receivers,transmitters,channels"
EVERYTHING_ON = {"objective": "goodput", "rate_rule": "theorem-1", "drift": True, "max_power_w": 1e-3}
OPEN = {"knowledge": "sampled", "medium": "spatial", "traffic": "packets", "max_distance_m": 150}


def test_the_changes_cover_every_setting_of_the_model():
    others = {"name", "users", "channels", "slots", "gains", "utility", "reward", "actions", "backoff_levels"}
    others |= {"holdout", "power_levels", "user_ids", "addons", "own_settings"}
    others |= {"user_weights", "fairness_alpha"}  # These two always have an effect, on the rewards.
    others |= {
        "link_nodes",
        "link_present",
        "node_positions",
        "node_power_w",
    }  # These have tests of their own.
    others |= {"feedback"}  # This always has an effect, on the observations.
    assert CHANGES.keys() | others == {spec.name for spec in dataclasses.fields(Scenario)}


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize(
    "base",
    [
        {},
        GAINS,
        UTILITY,
        {"task": "realistic-16", **EVERYTHING_ON},
        OPEN,
        PLACED,
        CROSSED,
        {"power": "chosen"},
        {"battery_j": 4e-5, "initial_charge": 0.6, "harvest_w": 0.01},
    ],
    ids=["plain", "gains", "utility", "all", "open", "placed", "crossed", "chosen", "battery"],
)
def test_each_setting_changes_the_outcome_or_warns_or_is_refused(name, base):
    def outcome(**changes):
        slots = play(networks(4, slots=3, **{"max_power_w": 0.05} | base | changes), "random")
        measures = ["earned"] if base is UTILITY else ["earned", "bits", "energy_j"]
        return np.array([getattr(slot, measure) for slot in slots for measure in measures])

    before = outcome()
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            after = outcome(**{name: CHANGES[name]})
        except InputError as refusal:
            assert name in str(refusal)
            return
    warned = any(str(each.message).startswith(f"{name} has no effect") for each in caught)
    assert base.get(name) == CHANGES[name] or warned == np.array_equal(before, after)


def test_settings_of_a_task_and_of_a_scenario_object():
    assert make_scenario("drift-16", drift=False).speed_kmh == make_scenario("drift-16", **GAINS).speed_kmh
    for task in TASKS.values():
        assert make_scenario(task.as_dict()) == task
    with pytest.warns(ScenarioWarning, match="unless drift is true") as caught:
        eeca_gym.parallel_env(Scenario(speed_kmh=50))
    assert caught[0].filename == __file__
    with pytest.raises(InputError, match="only a checksum"):
        make_scenario(make_scenario(**GAINS).as_dict())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("greedy --users 4 --set users=5", "users is given twice, as 5 and as 4. Using 4"),
        ("greedy --set slots=4 --set slots=5", "slots is given twice"),
        ("greedy --task ee-64 --task gee-16", "--task is given twice"),
        ("auction:epsilon=1,epsilon=2", "epsilon is given twice"),
        ("greedy --set reward=gee", "reward has no effect"),
        ("greedy --set backoff_levels=2", "backoff_levels has no effect"),
        ("random --task power-12 --set power_levels=4", "power_levels has no effect"),
        ("priced-response:backoff=0.5 --task cells-20 --slots 2", "where nobody hears another"),
        ("greedy --set name=mine", "protocols are untuned"),
        ("greedy:persistence=0.1", "where nothing collides"),
        ("sensing-auction:margin=0.3", "unless the scenario changes"),
        ("sensing-auction:scaling=2,epsilon=0.01 --users 9", "without N = K"),
    ],
)
def test_the_command_line_names_what_it_does_not_use(cli, words, message):
    command = "evaluate", *words.split(), "--episodes", 2
    with warnings.catch_warnings(action="default"):
        printed = cli(*command).err
    assert message in printed and printed.count("\n") == 1
    assert cli(*command, code=2).err == printed.replace("warning:", "error:")  # as warnings are errors here


def test_max_cycles_and_slots_are_one_setting():
    with pytest.warns(ScenarioWarning, match="slots is given twice"):
        assert eeca_gym.parallel_env(slots=4, max_cycles=5).max_cycles == 5


def test_every_term_of_a_mix_gets_users():
    with pytest.raises(InputError, match="only the last term"):
        evaluate("2*greedy+auction+random")
    groups = evaluate("random", others="5*greedy+auction", episodes=1).groups
    assert [len(group["users"]) for group in groups] == [1, 5, 10]


def test_a_path_is_a_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shipped = evaluate("ppo", episodes=3).score
    with pytest.raises(InputError, match="does not exist"):
        evaluate(Path("ppo"))
    for name in ("ppo", "mine"):
        shutil.copytree(ROOT / "tests/formats/v1/ppo", name)
    own = evaluate(Path("./ppo"), episodes=3)
    assert own.policy == "./ppo" and own.score == evaluate("mine", episodes=3).score != shipped
    with pytest.warns(ScenarioWarning, match=r"write \./ppo"):
        assert evaluate("ppo", episodes=3).score == shipped
    Path("ee-64").write_text("users = 3")
    assert make_scenario(Path("ee-64")).users == 3


@pytest.mark.parametrize("fading", ["epa", "eva", "etu"])
def test_channels_that_repeat_are_named(fading):
    with pytest.warns(ScenarioWarning, match=r"repeats as channel k \+ 5"):
        gain = networks(fading=fading, bandwidth_hz=20e6).world.links.gain
    np.testing.assert_allclose(gain[..., 5:], gain[..., :-5])
    make_scenario(fading=fading, bandwidth_hz=20e6, channels=5)
    make_scenario(fading=fading, channels=400)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("target_rate = " + "[" * 600 + "]" * 600, "more than 16 deep"),
        ("target_rate = " + "{a=" * 600 + "1" + "}" * 600, "more than 16 deep"),
        ("a." * 30_000 + "a = 1", "more than 16 deep"),
        ("[" + '"a" . ' * 30_000 + "a]", "more than 16 deep"),
        ("max_power_w = " + "9" * 5000, "over 200 characters"),
        ("max_power_w = 0x" + "f" * 300, "over 200 characters"),
        ("# " + "x" * 10_100_000, "memory"),
        ('name = "' + '\\"' * 100_000, "not valid TOML"),
    ],
    ids=lambda value: value[:16],
)
def test_settings_beyond_the_limits_are_refused(text, message, cli, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    assert message in cli("evaluate", "greedy", "--task", tmp_path / "a.toml", code=2).err
    assert message in cli("train", "--recipe", tmp_path / "a.toml", "--out", tmp_path / "run", code=2).err


def test_the_limits_hold_for_flags_and_stored_settings_too(cli, tmp_path):
    nested = "[" * 2000 + "]" * 2000
    (tmp_path / "settings.json").write_text(nested)
    assert "16 deep" in cli("train", "--resume", "--out", tmp_path, code=2).err
    assert "16 deep" in cli("evaluate", "greedy", "--set", f"target_rate={nested}", code=2).err
    assert "16 deep" in cli("evaluate", f"auction:epsilon={nested}", code=2).err


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_brackets_and_dots_in_strings_and_comments_are_no_nesting(quote, tmp_path):
    name = "[." * 40 + "x" * 300
    (tmp_path / "a.toml").write_text(f"# {name}\nname = {quote}{name}{quote}\ntarget_rate = {[1.5] * 16}")
    assert make_scenario(tmp_path / "a.toml").name == name


def test_a_scenario_takes_true_and_false_for_hears_alone():
    assert Scenario(users=2, medium="spatial", hears=np.ones((1, 2, 2), bool)).hears.all()
    with pytest.raises(InputError, match="must be a real array"):
        Scenario(utility=np.ones((1, 16, 16), bool))


def test_the_limits_that_an_error_states_are_accepted():
    warnings.simplefilter("ignore", ScenarioWarning)  # many of these settings have no effect on ee-16
    for spec in dataclasses.fields(Scenario):
        if spec.type is float and spec.name not in ("holdout", "burst_slots"):
            with pytest.raises(InputError) as refusal:
                make_scenario(**{spec.name: -1e9})
            limits = map(float, re.search(r"from (\S+) to (\S+),", str(refusal.value)).groups())
            for limit in limits:
                ring = {"min_distance_m": limit, "max_distance_m": limit} if "distance" in spec.name else {}
                assert getattr(make_scenario(**{spec.name: limit} | ring), spec.name) == limit
