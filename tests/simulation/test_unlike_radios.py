import itertools

import numpy as np
import pytest
from helpers import OPEN_MODELS, networks, open_settings, play, step
from reference import COLLIDED, WON

from eeca_gym import InputError, evaluate, make_scenario, parallel_env, split_observation, trace
from eeca_gym.learning import train
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.oracles.sender_search import search_sender_sets
from eeca_gym.oracles.spatial import earned_together, reuse_problems
from eeca_gym.radio.power import noise_power_w
from eeca_gym.simulation.view import View

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
UNLIKE = {"circuit_power_w": [1e-3, 2e-2, 5e-3, 1e-4], "max_power_w": [0.1, 2e-4, 1, 3e-3]}
PACKETS = {"arrival_probability": [0.1, 0.9, 0.5, 0], "deadline_slots": [1, 3, 6, 2]}


def needing(watts, **settings):
    gains = np.diag(255 * noise_power_w(make_scenario()) / np.array(watts))
    return networks(gains=gains, units="linear", **settings)


def test_powers_worked_by_hand():
    radios = {"circuit_power_w": [0.01, 0.1, 0.01], "max_power_w": [1, 0.2, 0.05]}
    slot = step(needing([0.09, 0.1, 0.1], **radios), [0, 1, 2], 0)
    assert slot.earned[0] == pytest.approx([0.1, 0.05, 0])
    assert slot.energy_j[0] == pytest.approx([1e-4, 2e-4, 1e-5])
    # A watt saved counts the same for every radio.
    assert step(needing([0.1] * 3, objective="gee", **radios), [0, 1, 2], 0).earned[0] == pytest.approx(
        [0.9, 0.9, 0]
    )


@pytest.mark.parametrize("objective", ["ee", "gee"])
@pytest.mark.parametrize("seed", range(4))
def test_interfering_powers_and_both_oracles_match_plain_iteration_and_brute_force(seed, objective):
    net = networks(1, seed, "spatial-12", users=4, channels=2, area_m=400, objective=objective, **UNLIKE)
    links, (circuit_w, max_w) = net.world.links, map(np.array, UNLIKE.values())

    def settled(channel):
        leak = links.cross_gain[0, :, range(4), channel] * (np.equal.outer(channel, channel) - np.eye(4))
        sent = np.zeros(4)
        for _ in range(300):
            needed = links.power[0, range(4), channel] * (1 + leak @ sent / noise_power_w(net.scenario))
            sent = np.minimum(needed, max_w) * (channel >= 0)
        worth = 1 - sent / max_w.max() if objective == "gee" else circuit_w.min() / (sent + circuit_w)
        return sent, worth * (needed <= max_w) * (channel >= 0)

    best = max(settled(np.array(choice))[1].sum() for choice in itertools.product(range(-1, 2), repeat=4))
    searched = search_sender_sets(next(reuse_problems(net.world)), 400)
    assert oracle_for(net).plan().utility.sum() == pytest.approx(best)
    assert earned_together(net.world, searched[None]).sum() == pytest.approx(best)
    slot, (sent, worth) = step(net, [0, 0, 0, 1], 0), settled(np.array([0, 0, 0, 1]))
    assert slot.transmit_power_w[0] == pytest.approx(sent) and slot.earned[0] == pytest.approx(worth)
    assert (slot.outcome[0] == np.where(worth > 0, WON, COLLIDED)).all()


@pytest.mark.parametrize("settings", [{}, {"objective": "gee"}, {"traffic": "packets"}])
def test_expected_utilities_are_the_means_over_the_fades_and_beliefs_use_each_radios_own(settings):
    gains = 255 * noise_power_w(make_scenario()) / np.array([[0.01], [1e-4], [0.2], [1e-3]])
    sampled = {"gains": gains, "units": "linear", "knowledge": "sampled", "packet_price_j": 0.01}
    net = networks(20_000, **sampled | UNLIKE | settings)
    assert net.world.links.utility.mean(axis=0) == pytest.approx(net.world.links.expected[0], abs=0.01)
    step(net, [-1, 0, -1, -1], 0)
    view = View(net, np.array([1, 3]))
    assert view.utility_under(1) == pytest.approx(view.utility)


def test_each_user_has_its_own_arrivals_and_deadline():
    net = networks(4000, task="traffic-16", users=4, **PACKETS)
    for _ in range(8):
        step(net, -1, 0)
    view, seen = View(net), split_observation(net.observe(), net.scenario)
    assert view.queue.reshape(-1, 4).mean(axis=0) == pytest.approx([0.1, 2.7, 3, 0], abs=0.06)
    assert view.deadline_slots[:5].tolist() == [1, 3, 6, 2, 1]
    assert seen["urgency"].max(axis=0).tolist() == [1, 1, 1, 0]
    played = trace("optimum", "traffic-16", 20, users=4, **PACKETS)
    assert all(played["delay"][played["user"] == n].max() < PACKETS["deadline_slots"][n] for n in range(4))
    assert evaluate("optimum", "traffic-16", 20, users=4, **PACKETS).score == pytest.approx(1)


@pytest.mark.parametrize("models", [{}, *OPEN_MODELS], ids=str)
def test_equal_values_for_each_play_as_one_for_all(models):
    settings = open_settings(3, models) | {"circuit_power_w": 0.01, "arrival_probability": 0.4}
    settings |= {"deadline_slots": 3, "users": 4}
    listed = settings | {name: [settings[name]] * 4 for name in UNLIKE | PACKETS}
    for policy in ("deadline-index", "threshold", "optimum"):
        one, each = (play(networks(3, **given), policy) for given in (settings, listed))
        assert np.array_equal([slot.earned for slot in one], [slot.earned for slot in each])


def test_unlike_radios_are_trained_and_drawn(tmp_path):
    task = make_scenario("spatial-12", users=4, slots=8, traffic="packets", **UNLIKE, **PACKETS)
    assert np.isfinite(evaluate(train(task, tmp_path, algorithm="lean-mappo", steps=1), task, 2).score)
    env = parallel_env(task, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().std() > 0


@pytest.mark.parametrize("name", [*UNLIKE, *PACKETS, "target_rate"])
def test_bad_lists_are_refused(name):
    with pytest.raises(InputError, match=f"{name} has 2 values for 16 users"):
        make_scenario("traffic-16", **{name: np.array([1, 1])})
    for bad in ([1, np.nan], [[1], [1]], [1, -1]):
        with pytest.raises(InputError, match=f"{name} must be a"):
            make_scenario("traffic-16", users=2, **{name: bad})
