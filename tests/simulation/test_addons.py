import copy
import pickle
import re
from dataclasses import dataclass, field

import cloudpickle
import gymnasium
import numpy as np
import pytest
from helpers import ROOT, networks, play, random_step, random_timers, step, with_utility
from own_models import (
    Erasures,
    EvenChannels,
    HalfDuplex,
    PowerCap,
    Quota,
    RestAfterSending,
    SharedTransmitter,
    Sleep,
    SweepingJammer,
)
from reference import COLLIDED, SILENT, WON

import eeca_gym
from eeca_gym import AddOn, InputError, Metric, evaluate, make_scenario, split_observation, trace
from eeca_gym.radio.power import noise_power_w
from eeca_gym.simulation.rewards import rewards
from eeca_gym.simulation.view import View

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
SMALL = {"users": 4, "channels": 3, "slots": 8}
TASKS = ["ee-16", "realistic-16", "unknown-16", "spatial-12", "traffic-16", "power-12"]


def addon(**members):
    return type("Mine", (AddOn,), members)


@pytest.mark.parametrize("task", ["ee-16", "spatial-12", "power-12"])
def test_the_docs_duty_cycle_is_short_and_holds_in_every_window(task):
    source = re.search(r"```python\n(.*?)```", (ROOT / "docs/own-model.md").read_text(), re.DOTALL)[1]
    exec(source, names := {})
    assert len(source.splitlines()) <= 32
    settings = {"users": 3, "channels": 3, "slots": 20, "limit": 0.4, "window": 5}
    rows = trace("random", task, 3, addons=names["DutyCycle"], **settings)
    sent = np.isin(rows["outcome"], (WON, COLLIDED)).reshape(3, 20, 3)
    assert np.lib.stride_tricks.sliding_window_view(sent, 5, axis=1).sum(axis=-1).max() == 2
    assert np.array_equal(rows["sending_share"], sent.ravel())


@pytest.mark.parametrize("task", TASKS)
def test_add_ons_that_never_bind_change_no_number(task):
    idle = {"addons": [Quota(100), Erasures(0), PowerCap(1e9)], "reward": "marginal"}
    plain, stacked = (trace("random", task, 2, **SMALL, **each) for each in ({"reward": "marginal"}, idle))
    for name in plain.keys() - {"policy"}:
        assert stacked[name] == pytest.approx(plain[name], rel=1e-9, abs=1e-12), name


def test_stacked_add_ons_on_a_case_worked_by_hand():
    net = with_utility([[0.5, 0.25], [0.75, 1]], addons=[Quota, EvenChannels])
    slots = [step(net, [0, channel], [0.1, 0.2]) for channel in (1, 0, 0, 0, 0)]
    assert [slot.earned[0].tolist() for slot in slots] == [[0.5, 0], [0.5, 0], [0, 0.75], [0, 0.75], [0, 0]]
    assert slots[0].outcome[0].tolist() == [WON, SILENT]
    seen = split_observation(net.observe()[0], net.scenario)
    assert seen["left"].tolist() == [0, 0] and seen["allowed"].tolist() == [[1, 0], [1, 0]]
    assert View(net).feature("allowed").tolist() == [[1, 0], [1, 0]]


def test_a_radio_with_timers_keeps_those_on_the_channels_that_are_left():
    net, rng = networks(20, addons=EvenChannels, **SMALL), np.random.default_rng(0)
    assert set(net.step(random_timers(net, rng)).channel.ravel()) == {-1, 0, 2}


def test_lost_data_costs_its_energy_and_its_packet_stays():
    one = {"users": 1, "channels": 1, "fading": "none", "max_distance_m": 50}
    clear, lossy = (evaluate("hungarian", one, 100, addons=each) for each in ([], Erasures))
    assert lossy.score == pytest.approx(0.75, abs=0.03)
    assert lossy.score == pytest.approx(1 - lossy.collision_share)
    assert lossy.gee_bit_per_j == pytest.approx(clear.gee_bit_per_j * lossy.score)
    net = networks(traffic="packets", arrival_probability=1, addons=Erasures(1), **one)
    assert [step(net, 0, 0).offer.packets.sum() for _ in range(3)] == [1, 2, 3]


@pytest.mark.parametrize(
    ("settings", "outcome", "sent_w", "rate"),
    [({}, WON, 0, 0), ({"medium": "spatial"}, COLLIDED, 0.01, 0), ({"power": "chosen"}, WON, 0.01, 1)],
)
def test_a_power_limit_on_a_link_that_needs_more(settings, outcome, sent_w, rate):
    gain = np.full((1, 1, 1), noise_power_w(make_scenario()) / 0.01)  # an SNR of 1 at the limit
    given = {"cross_gains" if "medium" in settings else "gains": gain, "units": "linear", "target_rate": 2}
    given |= {"axes": "receivers,transmitters,channels"} if "medium" in settings else {}
    limit = addon(restrict=lambda self, slot: slot.limit_power(0.01))
    slot = step(networks(addons=limit, **given, **settings), 0, 0)
    assert [slot.outcome.item(), slot.transmit_power_w.item()] == [outcome, sent_w]
    assert slot.rate.item() == pytest.approx(rate) and (slot.earned.item() > 0) == bool(rate)
    off = addon(restrict=lambda self, slot: slot.limit_power(0))
    assert step(networks(addons=off, **given, **settings), 0, 0).outcome.item() == SILENT


def test_a_limit_for_each_radio_equals_the_same_maximum_power():
    limits_w = np.array([0.1, 1e-4, 0.02, 1e-3, 1e-5, 0.05])
    limit = addon(restrict=lambda self, slot: slot.limit_power(limits_w[None]))
    given = {"task": "spatial-12", "users": 6, "area_m": 200}
    nets = networks(30, addons=limit, **given), networks(30, max_power_w=limits_w, **given)
    limited, weak = (random_step(net, np.random.default_rng(1))[1] for net in nets)
    assert np.array_equal(limited.outcome, weak.outcome) and (weak.outcome == COLLIDED).any()
    assert limited.earned == pytest.approx(weak.earned) and limited.energy_j == pytest.approx(weak.energy_j)


def test_a_sleeper_spends_and_hears_nothing():
    net = networks(users=2, addons=Sleep)
    slot = step(net, [0, -1], 0.5)
    assert slot.energy_j[0, 1] == 0 < slot.energy_j[0, 0]
    assert View(net).onset[:, 0].tolist() == [0.5, np.inf]


@pytest.mark.parametrize("task", ["realistic-16", "spatial-12", "traffic-16", "power-12"])
@pytest.mark.parametrize(
    "addons", [[SharedTransmitter, Quota], [HalfDuplex, Erasures, PowerCap], [PowerCap, Quota], [Sleep]]
)
def test_the_marginal_reward_is_what_really_playing_without_the_user_gives(task, addons):
    objective = {"objective": "gee"} if task == "power-12" else {}
    net = networks(3, task=task, addons=addons, reward="marginal", **SMALL, **objective)
    rng = np.random.default_rng(0)
    for _ in range(4):
        before = copy.deepcopy(net)
        (channel, *rest), slot = random_step(net, rng)
        for user in range(4):
            without = step(copy.deepcopy(before), np.where(np.arange(4) == user, -1, channel), *rest)
            effect = (slot.earned - without.earned).sum(axis=1)
            assert rewards(slot)[:, user] == pytest.approx(effect, abs=1e-12)


def test_the_difference_reward_counts_a_rival_that_an_add_on_kept_silent():
    net = with_utility([[0.25], [1]], addons=SharedTransmitter, reward="difference")
    assert rewards(step(net, 0, [0.9, 0.1])).tolist() == [[0.25 - 1, 0]]


def test_the_oracle_knows_a_jammer_but_no_policy_can_steer_it():
    utility = {"utility": [[1, 0.5]], "slots": 4}
    jammed = evaluate("optimum", utility, 2, addons=SweepingJammer)
    assert (jammed.yardstick, jammed.score, jammed.yardstick_utility) == ("exact", 1, 0.75)
    busy, idle = (evaluate(p, utility, 2, addons=RestAfterSending) for p in ("greedy", "aloha:p=0"))
    assert (busy.yardstick, busy.yardstick_utility, idle.yardstick_utility) == ("bound", 1, 1)
    assert busy.score <= 0.5


def test_each_way_to_accumulate_a_metric():
    metrics = tuple(Metric(f"slot_{way}", accumulate=way) for way in ("mean", "sum", "last"))
    counting = addon(
        metrics=metrics,
        disturb=lambda self, slot: slot.remove_users(slot.slot == 0),
        measure=lambda self, slot: {metric.name: slot.slot for metric in metrics},
    )
    result = evaluate("random", episodes=2, addons=counting, users=2, slots=4)
    assert (result.slot_mean, result["slot_sum"], result.metrics["slot_last"]) == (2, 12, 3)
    assert pickle.loads(pickle.dumps(result)).as_dict()["slot_sum"] == 12


def test_draws_are_fresh_for_each_add_on_hook_call_and_slot():
    drawn = []

    def draw(self, slot):
        drawn.extend([*slot.random().ravel(), *slot.random(2, 3).ravel()])

    hooks = dict.fromkeys(("start", "disturb", "restrict", "update"), draw)
    play(networks(2, addons=[addon(**hooks), type("Other", (AddOn,), hooks)], **SMALL), "random")
    assert len(set(drawn)) == len(drawn) == 2 * 2 * 10 * (1 + 9 + 8 + 8)
    assert np.mean(drawn) == pytest.approx(0.5, abs=0.03)


def test_a_released_draw_of_an_add_on_stays_the_same():
    rows = trace("hungarian", {"utility": [[1.0]], "slots": 16}, 1, addons=Erasures(0.5))
    assert "".join(str(int(each)) for each in rows["utility"]) == "1000101001111001"


def test_settings_come_from_defaults_instances_names_and_files(tmp_path):
    base = make_scenario(addons=[Quota(3), "own_models:Erasures"])
    assert base.as_dict()["addons"] == ["own_models:Quota", "own_models:Erasures"]
    assert base.own_settings == {"quota": 3, "erasure": 0.25}
    assert make_scenario(base, erasure=1).own_settings == {"quota": 3, "erasure": 1}
    assert make_scenario(base, addons=Quota).own_settings == {"quota": 3}
    assert make_scenario(base, addons=Quota(4)).own_settings == {"quota": 4}
    assert make_scenario(base, addons=Quota(4), quota=5).own_settings == {"quota": 5}
    assert make_scenario(base, addons="none") == make_scenario()
    (file := tmp_path / "s.toml").write_text(
        'addons = ["own_models:Quota", "own_models:Erasures"]\nquota = 3'
    )
    assert make_scenario(file) == base == make_scenario(base.as_dict()) == pickle.loads(pickle.dumps(base))
    assert make_scenario(file, addons=[]) == make_scenario() != base
    assert eeca_gym.Scenario(addons=[Quota(3), Erasures]) == base


def test_an_environment_takes_new_settings_but_no_new_features():
    env = gymnasium.make("eeca_gym/Network-v0", addons=[Quota], quota=3, **SMALL)
    env.reset(seed=0, options={"quota": 1})
    assert gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json())).scenario == (
        make_scenario(addons=Quota(1), **SMALL)
    )
    with pytest.raises(InputError, match="would change this environment's spaces"):
        env.reset(options={"addons": []})


def test_every_environment_shows_the_features_within_its_spaces():
    settings = {"addons": [Quota, EvenChannels], "reward": "difference", **SMALL}
    envs = [gymnasium.make(f"eeca_gym/{name}-v0", **settings) for name in ("Network", "User", "EPyMARL")]
    envs.append(gymnasium.make_vec("eeca_gym/Network-v0", 2, **settings))
    for env in envs:
        env.reset(seed=0)
        assert env.observation_space.contains(env.step(env.action_space.sample())[0])
    zoo = eeca_gym.parallel_env(**settings)
    assert zoo.reset(seed=0)[0]["user_0"].shape == (12 * 3 + 6,) and zoo.state_space.contains(zoo.state())


@dataclass
class Clashing(AddOn):
    slots: int = 1
    sleeps = True


class Undecorated(AddOn):
    share: float = 0.5
    sleeps = True


def observing(value):
    return addon(features=("x",), observe=lambda self, slot: {"x": value})


def measuring(metric):
    return addon(metrics=(metric,), measure=lambda self, slot: {metric.name: 2})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"addons": Quota, "quota": 0}, "cannot be built with quota=0: .*own_models.py.*at least 1"),
        ({"addons": Quota, "quota": "many"}, "quota must be a whole number"),
        ({"addons": Quota, "qouta": 1}, "Did you mean 'quota'"),
        ({"quota": 1}, "Unknown setting 'quota'"),
        ({"addons": [Quota, type("Second", (Quota,), {})]}, "your other code has one too"),
        ({"addons": [Quota(1), Quota(2)]}, "is listed twice"),
        ({"addons": [addon(sleeps=True), addon(sleeps=True)]}, "Two add-ons are named Mine"),
        ({"addons": addon(sleeps=True, rest=0.5), "rest": 1}, "Annotate it"),
        ({"addons": addon(sleep=True, update=lambda self, slot: None)}, "Did you mean sleeps"),
        ({"addons": addon(sleeps=True, step=lambda self, slot: None)}, "Did you mean update"),
        ({"addons": addon(restrict=lambda self, slot: slot.joules)}, "restrict runs before .* has no joules"),
        ({"addons": addon(lose=lambda self, slot: slot.random(slot.shape))}, "sizes for one network"),
        ({"addons": Clashing}, "setting named slots, but eeca-gym uses that name"),
        ({"addons": Undecorated}, "Write @dataclass"),
        ({"addons": 3}, "Give a function or a class"),
        ({"addons": "own_models:Quote"}, "Did you mean"),
        ({"addons": type("Plain", (), {})}, "not a subclass of eeca_gym.AddOn"),
        ({"addons": addon()}, "defines no hook"),
        ({"addons": addon(sleeps=True, restricts=lambda self, slot: None)}, "Did you mean restrict"),
        ({"addons": addon(features="x")}, "Give a tuple"),
        ({"addons": addon(features=("x",))}, "needs both features and a method observe"),
        (
            {"addons": addon(features=("queue",), observe=lambda self, slot: {})},
            "queue, but that name is in use",
        ),
        ({"addons": observing(np.zeros(4))}, r"has shape \(4,\), but must have shape \(\d+, 4\)"),
        ({"addons": observing(1.5)}, "reaches 1.5"),
        ({"addons": observing(np.nan)}, "without NaN"),
        ({"addons": measuring(Metric("score"))}, "metric named score"),
        ({"addons": measuring(Metric("x", limits=(0, 1)))}, "is 2 in an episode, outside its limits"),
        ({"addons": addon(restrict=lambda self, slot: slot.present)}, "would be ignored"),
        ({"addons": addon(restrict=lambda self, slot: slot.silence(slot.random()))}, "must be booleans"),
        (
            {"addons": addon(disturb=lambda self, slot: slot.silence(True))},
            "is for restrict, not for disturb",
        ),
        ({"addons": addon(disturb=lambda self, slot: slot.gain)}, "not known yet in disturb"),
        ({"addons": addon(lose=lambda self, slot: None)}, "A return statement may be missing"),
        ({"addons": addon(update=lambda self, slot: slot.sent.fill(0))}, "test_addons.py, line .*read-only"),
    ],
)
def test_a_faulty_add_on_gets_an_error_that_names_the_cause(settings, message):
    with pytest.raises(InputError, match=message):
        evaluate("random", SMALL, 2, **settings)


def test_a_class_that_travels_by_value_keeps_its_settings():
    """A class from a script or a notebook reaches a worker in this way."""
    source = "@dataclass\nclass Local(Erasures):\n    more: list = field(default_factory=list)"
    exec(
        source,
        names := {"dataclass": dataclass, "field": field, "Erasures": Erasures, "__name__": "__main__"},
    )
    pickled = pickle.dumps(make_scenario(SMALL, addons=names.pop("Local"), erasure=1))
    cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID.clear()  # or this process would find its own class
    assert evaluate("greedy", pickle.loads(pickled), 2).score == 0


def test_a_subclass_of_scenario_can_be_swept_but_cannot_pick_a_model():
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Noted(eeca_gym.Scenario):
        note: int = 1

    assert (
        len(eeca_gym.sweep("dcf", Noted(slots=2), {"users": [2, 3]}, 2, workers=1, quiet=True)["score"]) == 2
    )
    with pytest.raises(InputError, match=r"Write an eeca_gym\.AddOn"):
        type("Toy", (eeca_gym.Scenario,), {"model": None})
