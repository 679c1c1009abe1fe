import copy
import math

import gymnasium
import numpy as np
import pytest
from helpers import networks, random_settings, random_timers

import eeca_gym
from eeca_gym import Action, InputError, Policy, ScenarioWarning, Timers, WithPower, evaluate, trace
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.radio.power import noise_power_w
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.mac.tones import WON, sent_tone
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import observation_space, state_space
from eeca_gym.simulation.rewards import difference_rewards, marginal_utility
from eeca_gym.simulation.view import View

# The noise is 1 W, and a slot carries as many bits as its rate.
PAIR = {"power": "chosen", "cross_gains": [[6.0, 0.5], [2.0, 30.0]], "units": "linear", "hears": "none"}
PAIR |= {"axes": "receivers,transmitters", "noise_dbm_hz": 30, "bandwidth_hz": 1, "slot_s": 1, "slots": 1}
PAIR |= {"max_power_w": 2, "circuit_power_w": 1, "max_sinr_db": 10 * math.log10(63)}
pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")


class Sends(Policy):
    def __init__(self, power_w, action=None):
        self.power_w, self.action = power_w, action or Action(0, 0.0)

    def act(self, view):
        return WithPower(self.action, self.power_w)


@pytest.mark.parametrize(
    ("settings", "rates", "utilities"),
    [
        # The SINRs are 6 x 1 / (1 + 0.5 x 2) = 3 and 30 x 2 / (1 + 2 x 1) = 20, and the top rate is 6.
        ({"objective": "rate"}, [2, math.log2(21)], [2 / 6, math.log2(21) / 6]),
        ({"objective": "ee"}, [2, math.log2(21)], [2 / 6 / 2, math.log2(21) / 6 / 3]),
        ({"objective": "gee"}, [2, math.log2(21)], [2 / 6 * 2 / 5, math.log2(21) / 6 * 2 / 5]),
        ({"amplifier_efficiency": 0.5}, [2, math.log2(21)], [2 / 6 / 3, math.log2(21) / 6 / 5]),
        ({"objective": "rate", "max_sinr_db": 10 * math.log10(7)}, [2, 3], [2 / 3, 1]),
        (
            {"objective": "rate", "max_sinr_db": 10 * math.log10(9), "snr_gap_db": 10 * math.log10(3)},
            [1, 2],
            [0.5, 1],
        ),
    ],
)
def test_two_links_worked_by_hand(settings, rates, utilities):
    rows = trace(Sends([1, 2]), PAIR | settings, 1)
    spent = np.array([1, 2]) / settings.get("amplifier_efficiency", 1) + 1
    assert rows["power_w"].tolist() == [1, 2] and rows["joules"] == pytest.approx(spent)
    assert rows["rate"] == pytest.approx(rates) and rows["bits"] == pytest.approx(rates)
    assert rows["utility"] == pytest.approx(utilities)
    result = evaluate(Sends([1, 2]), PAIR | settings, 1)
    assert result.throughput_bps == pytest.approx(sum(rates))
    assert result.gee_bit_per_j == pytest.approx(sum(rates) / spent.sum())


def random_network(seed):
    rng = np.random.default_rng([seed, 1])
    settings = random_settings(seed) | {"power": "chosen", "objective": ["rate", "ee", "gee"][seed % 3]}
    settings |= {"medium": ["shared", "spatial"][seed % 2], "area_m": 500, "max_distance_m": 200}
    settings |= {"knowledge": rng.choice(["exact", "sampled"]), "snr_gap_db": rng.choice([0, 4])}
    settings |= {"amplifier_efficiency": rng.choice([1, 0.3])}
    if seed % 5 == 0:
        settings |= {
            name: rng.uniform(0.01, 0.1, settings["users"]) for name in ("max_power_w", "circuit_power_w")
        }
    return networks(2, seed, **settings), rng


def random_decision(net, rng):
    shape = net.world.absent.shape
    power_w = np.multiply(net.scenario.max_power_w, rng.choice([0, 1e-4, 1e-2, 0.3, 1], shape))
    plain = Decision(
        rng.integers(-1, net.scenario.channels, shape), rng.random(shape), rng.random(shape) < 0.2
    )
    return (random_timers(net, rng) if rng.random() < 0.4 else plain)._replace(further={"power_w": power_w})


def plain_utilities(slot, chosen_w, b):
    s, links, users = slot.scenario, slot.links, range(slot.scenario.users)
    sent_w = [chosen_w[b, n] * sent_tone(slot.outcome)[b, n] for n in users]
    cap, gap, circuit_w = (
        10 ** (s.max_sinr_db / 10),
        10 ** (s.snr_gap_db / 10),
        np.full(s.users, s.circuit_power_w),
    )
    rates = np.zeros(s.users)
    for n in np.flatnonzero(slot.outcome[b] == WON):
        k = slot.channel[b, n]
        assert not slot.moment.outside[b, k]
        others = [j for j in users if j != n and slot.channel[b, j] == k and s.medium == "spatial"]
        noise_w = noise_power_w(s) + sum(sent_w[j] * links.cross_gain[b, j, n, k] for j in others)
        rates[n] = math.log2(1 + min(sent_w[n] * links.gain[b, n, k] / noise_w, cap) / gap)
    data = 1 - s.contention_fraction
    joules = (
        np.array(sent_w) / s.amplifier_efficiency * data + circuit_w + s.sensing_power_w
    ) * ~slot.absent[b]
    assert slot.energy_j[b] == pytest.approx(joules * s.slot_s) and slot.rate[b] == pytest.approx(rates)
    scale = {"rate": 1, "ee": data * circuit_w.min() / np.maximum(joules, 1e-99)}
    scale["gee"] = data * circuit_w.sum() / max(joules.sum(), 1e-99)
    return rates / math.log2(1 + cap / gap) * scale[s.objective]


@pytest.mark.parametrize("seed", range(48))
def test_slots_and_rewards_equal_a_plain_reference_with_any_model(seed):
    net, rng = random_network(seed)
    observed, whole = (space(net.scenario) for space in (observation_space, state_space))
    for _ in range(4):
        decision, before, best = random_decision(net, rng), copy.deepcopy(net), oracle_for(net).plan().utility
        slot = net.step(decision)
        for b in range(2):
            assert slot.earned[b] == pytest.approx(plain_utilities(slot, decision.further["power_w"], b))
        assert np.all(slot.earned.sum(axis=1) <= best.sum(axis=1) * (1 + 1e-9))
        assert all(map(observed.contains, net.observe()[0])) and whole.contains(net.state()[0])

        n = rng.integers(net.scenario.users)
        without = before.step(decision.silenced(np.tile(np.arange(net.scenario.users) == n, (2, 1))))
        gained = without.earned - slot.earned
        assert marginal_utility(slot)[:, n] == pytest.approx(-gained.sum(axis=1), abs=1e-12)
        there = (without.channel == slot.channel[:, [n]]) & sent_tone(slot.outcome)[:, [n]]
        assert (slot.earned - difference_rewards(slot))[:, n] == pytest.approx(
            (gained * there).sum(axis=1), abs=1e-12
        )


@pytest.mark.parametrize(
    ("kind", "action", "below_db"),
    [
        ("multidiscrete", [0, 0, 0, 14], 0),
        ("multidiscrete", [0, 0, 0, 0], 42),
        ("discrete", 12, 6),
        ("box", [1, -1, -1, -1, 0.5], 10.5),
        ("timers", [-1, 0], 21),
    ],
)
def test_each_action_space_has_a_scale_in_db(kind, action, below_db):
    env = eeca_gym.parallel_env(PAIR, actions=kind, objective="rate")
    env.reset(seed=0)
    assert env.action_space("user_0").contains(np.array(action, env.action_space("user_0").dtype))
    observations, rewards, *_ = env.step(dict.fromkeys(env.agents, action))
    power_w = 2 * 10 ** (-below_db / 10)
    assert rewards["user_0"] == pytest.approx(math.log2(1 + 6 * power_w / (1 + 0.5 * power_w)) / 6)
    seen = eeca_gym.split_observation(observations["user_0"], env.scenario)
    assert (seen["power"], seen["rate"]) == pytest.approx((1 - below_db / 42, rewards["user_0"]), abs=2e-6)
    assert seen["snr"] == pytest.approx((10 * math.log10(12) + 20) / 120)
    assert seen["interference"] == pytest.approx(math.log10(1 + 0.5 * power_w) / 6, abs=1e-6)


def test_a_learner_a_policy_and_a_protocol_each_send_with_their_own_power():
    gains = {"cross_gains": np.eye(3), "objective": "rate"}
    env = gymnasium.make("eeca_gym/User-v0", task=PAIR | gains, others=[Sends(0.25), "aloha:p=1"])
    env.reset(seed=0)
    _, reward, _, _, info = env.step([0, 0, 0, 13])
    assert reward == pytest.approx(math.log2(1 + 2 / 10**0.3) / 6)
    assert info["others_utility"] == pytest.approx(math.log2(1.25 * 3) / 6)


def test_a_view_tells_a_radio_its_power_its_rate_and_what_a_power_would_earn():
    net = networks(task=PAIR, slots=2)
    net.step(Decision(np.zeros(2, int), np.zeros(2), np.zeros(2, bool), {"power_w": np.array([1.0, 2])}))
    view = View(net)
    assert (view.power_w.tolist(), view.max_power_w.tolist()) == ([1, 2], [2, 2])
    assert view.rate == pytest.approx([2, math.log2(21)]) and view.snr.ravel() == pytest.approx([12, 60])
    assert view.utility_under(view.noise_rise, view.power_w[:, None]).ravel() == pytest.approx(
        net.last.earned[0]
    )
    tried = view.utility_under(view.noise_rise, np.linspace(0, 2, 20001)[:, None, None])
    assert view.utility_under(view.noise_rise) == pytest.approx(tried.max(axis=0))
    assert view.best_power_w(view.noise_rise) == pytest.approx(tried.argmax(axis=0) / 1e4, abs=1e-4)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Sends(-0.1), "Invalid action -0.1: power_w runs from 0 to max_power_w, 2 W"),
        (Sends([1, np.nan]), "Invalid action nan: power_w runs"),
        (Sends([2.001, 1]), "Invalid action 2.001: power_w runs"),
        (Sends(np.inf, Timers(np.zeros((2, 1)))), "Invalid action inf: power_w runs"),
        (Sends([1, 1, 1]), r"power_w has shape \(3,\). Give it shape \(2,\)"),
        (Sends("high"), "power_w must be numbers"),
        (Sends(1, WithPower(Action(0, 0.0), 1)), "states its power twice"),
        (lambda observations: np.tile([0, 0, 0, 15], (2, 1)), r"power\] runs from 0 to \[1, 16, 1, 14\]"),
        (lambda observations: np.tile([1, 0, 0, 0, np.nan], (2, 1)), "box actions run from -1 to 1"),
    ],
)
def test_a_bad_power_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, PAIR, 1)


def test_the_maximum_is_each_users_own_and_may_be_rounded_to_float32():
    assert trace(Sends(np.float32(0.1)), PAIR, 1, max_power_w=0.1)["power_w"].tolist() == [0.1, 0.1]
    with pytest.raises(InputError, match=r"max_power_w, 0\.5 W"):
        evaluate(Sends(1), PAIR, 1, max_power_w=[2, 0.5])


@pytest.mark.parametrize(
    ("policy", "settings", "message"),
    [
        (Sends(1e-3), {}, "just meets its target. Set power=chosen"),
        *((name, {}, "Set power=chosen") for name in ("best-response", "full-power", "wmmse")),
        ("random", {"power": "chosen", "objective": "goodput"}, "Set objective to rate, ee or gee"),
        ("random", {"power": "chosen", "traffic": "packets", "max_sinr_db": 20}, "Lower target_rate"),
        ("random", {"power": "chosen", "utility": np.eye(2)}, "power=chosen needs a radio"),
    ],
)
def test_what_does_not_go_with_the_model_is_refused(policy, settings, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, episodes=1, **settings)


def test_at_a_target_rate_a_view_refuses_every_question_about_a_chosen_power():
    view = View(Networks(eeca_gym.make_scenario("spatial-12"), 0, np.arange(1)))
    for question in (lambda: view.utility_under(1.0, power_w=0.01), lambda: view.best_power_w(1.0)):
        with pytest.raises(InputError, match="Set power=chosen"):
            question()


def test_a_policy_without_a_power_sends_at_the_maximum_and_is_told_so():
    with pytest.warns(ScenarioWarning, match="aloha:p=1 states no power.* send at the maximum"):
        result = evaluate("aloha:p=1", PAIR, 1)
    assert (result.power_w, result.default_power_share) == (2, 1)
    assert evaluate(Sends(2), PAIR, 1).default_power_share == 0


def test_the_spaces_cannot_change_under_a_learner():
    env = eeca_gym.parallel_env("power-12")
    for name, value in (("power", "target"), ("power_levels", 4)):
        with pytest.raises(InputError, match=f"Changing {name} from"):
            env.reset(options={name: value})


def test_throughput_is_the_served_users_rates_at_a_target_too():
    result = evaluate("greedy", "ee-16", 5, contention_fraction=0.25)
    assert result.throughput_bps == pytest.approx(16 * result.share_served * 8 * 200e3 * 0.75)
    assert evaluate("greedy", episodes=1, utility=np.eye(2)).throughput_bps is None
