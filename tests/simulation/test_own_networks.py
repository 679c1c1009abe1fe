"""Positions, cross gains, path loss and hearing that the user gives."""

import pickle

import numpy as np
import pytest
import reference
from helpers import networks, play, random_settings, random_timers, running, step
from reference import COLLIDED, DEFERRED, WON
from scipy import stats

from eeca_gym import InputError, Scenario, ScenarioWarning, draw_network, evaluate, make_scenario, trace
from eeca_gym.oracles import spatial
from eeca_gym.oracles.cache import Memoised
from eeca_gym.oracles.choice import oracle_for
from eeca_gym.radio.power import noise_power_w
from eeca_gym.simulation.view import View

RX_FIRST = {"axes": "receivers,transmitters,channels", "units": "linear"}
NOISE_W = noise_power_w(make_scenario("spatial-12"))


def needing(alone_w, leak, count=1, **settings):
    """One channel. `leak[i][j]` is transmitter j's gain at receiver i, over link i's own."""
    own = 15 * NOISE_W / np.array(alone_w)
    gains = own[:, None] * np.maximum(leak, np.eye(len(own)))
    return networks(count, task="spatial-12", cross_gains=gains, axes="receivers,transmitters", **settings)


def test_a_hidden_terminal():
    # The second sends with 1 mW, so the first needs 1 mW + 15 x 10 x 1 mW, which is over its 100.
    hidden = step(needing([1e-3, 1e-3], [[0, 10], [0, 0]], hears="none"), 0, [0.1, 0.6])
    assert hidden.outcome[0].tolist() == [COLLIDED, WON]
    assert hidden.transmit_power_w[0] == pytest.approx([0.1, 1e-3])
    assert hidden.earned[0] == pytest.approx([0, 0.5])
    weaker = step(needing([1e-3, 1e-3], [[0, 0.2], [0, 0]], hears="none"), 0, [0.1, 0.6])
    assert weaker.transmit_power_w[0] == pytest.approx([4e-3, 1e-3])
    assert step(needing([1e-3, 1e-3], [[0, 10], [0, 0]]), 0, [0.1, 0.6]).outcome[0].tolist() == [
        WON,
        DEFERRED,
    ]


def test_an_exposed_terminal():
    """The transmitters are 200 m apart and face away from each other. Both could send, but one defers."""
    back_to_back = {"positions": [[0, 0, -20, 0], [200, 0, 220, 0]], "channels": 1, "fading": "none"}
    net = networks(task="spatial-12", **back_to_back)
    alone_w = 15 * NOISE_W * 20**3 * (4 * np.pi * 2e9 / 299_792_458) ** 2
    together_w = alone_w / (1 - 15 * (20 / 220) ** 3)
    assert oracle_for(net).plan().utility[0] == pytest.approx([1e-3 / (together_w + 1e-3)] * 2)
    assert step(net, 0, [0.1, 0.6]).earned[0] == pytest.approx([1e-3 / (alone_w + 1e-3), 0])
    deaf = networks(task="spatial-12", sensing_range_m=199, **back_to_back)
    assert step(deaf, 0, [0.1, 0.6]).transmit_power_w[0] == pytest.approx([together_w] * 2)


def test_three_links_in_a_line():
    line = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    net = needing([1e-3] * 3, line, 6000, hears=line, minislots=0)
    assert oracle_for(net).plan().channel[0].tolist() == [0, -1, 0]
    slot = step(net, 0, np.random.default_rng(0).random((6000, 3)))
    assert slot.earned.mean(axis=0) == pytest.approx([1 / 3, 1 / 6, 1 / 3], abs=0.01)


def test_a_row_of_hears_is_a_listener():
    second_hears_first = {"alone_w": [1e-3] * 2, "leak": 0, "hears": [[False, False], [True, False]]}
    assert step(needing(**second_hears_first), 0, [0.1, 0.6]).outcome[0].tolist() == [WON, DEFERRED]
    assert step(net := needing(**second_hears_first), 0, [0.6, 0.1]).outcome[0].tolist() == [WON, WON]
    assert View(net).onset[:, 0].tolist() == [9 / 16, 1 / 16]


@pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
@pytest.mark.parametrize("seed", range(20))
def test_sparse_gains_and_one_way_hearing_match_the_plain_reference(seed):
    rng, settings = np.random.default_rng(seed), random_settings(seed) | {"target_rate": 2, "drift": True}
    shape = 9, settings["users"], settings["users"], settings["channels"]
    gains = 10 ** rng.uniform(-14, -10, shape) * (rng.random(shape) < 0.7)
    hears = rng.random(shape[:3]) < 0.5
    axes = "snapshots,receivers,transmitters,channels"
    net = networks(1, seed, "spatial-12", cross_gains=gains, axes=axes, hears=hears, **settings)
    s = net.scenario
    for number in range(s.slots):
        action, outside = random_timers(net, rng), net.world.outside[0]
        best, slot = oracle_for(net).plan().utility.sum(), net.step(action)
        timers = running(action.backoff[0], slot.absent[0]), action.defer_any[0]
        audible = hears[number].T | np.eye(s.users, dtype=bool)
        taken, heard = reference.contention(s, net.world.keys[0], number, outside, *timers, audible)
        with np.errstate(divide="ignore"):
            needed = reference.needed_powers(s, gains[number].swapaxes(0, 1), taken, outside)
        assert (slot.heard[0] == heard).all() and slot.earned.sum() <= best + 1e-12
        sent_w = [min(needed.get(n, 0), s.max_power_w) for n in range(s.users)]
        assert slot.transmit_power_w[0] == pytest.approx(sent_w)
        assert all(0 <= part.min() <= part.max() <= 1 for part in (np.abs(net.observe()), net.state()))


def loss_db(model, *positions, **settings):
    drawn = draw_network(
        positions=positions, path_loss=model, fading="none", **{"carrier_hz": 2.4e9} | settings
    )
    return -10 * np.log10(drawn["cross_gains"][..., 0])


@pytest.mark.parametrize(
    ("model", "link", "expected"),
    [
        ("tgax-residential", [1, 1, 1.5, 1], 40.05),
        ("tgax-residential", [1, 1, 4, 5], 54.029),
        ("tgax-residential", [9, 9, 15, 17], 54.029 + 10.536 + 2 * 5),
        ("tgax-residential", [1, 1, 1, 5, 1, 4], 54.029 + 18.3),
        ("tgax-residential", [1, 1, 1, 9, 1, 7], 54.029 + 10.536 + 33.524),
        ("tgax-enterprise", [1, 1, 1, 9, 1, 7], 60.05),
        ("tgax-enterprise", [-5, 1, 35, 1], 60.05 + 21.072 + 2 * 7),
        ("itu-1411", [0, 0, 72.05, 0], 77.18),
        ("itu-1411", [0, 0, 7.205, 0], 57.18),
        ("itu-1411", [0, 0, 1.5, 720.5, 0, 1.5], 117.18),
        ("itu-1411", [0, 0, 3, 288.2, 0, 3], 77.18 + 12.04),
    ],
)
def test_named_path_losses_worked_by_hand(model, link, expected):
    assert loss_db(model, link).item() == pytest.approx(expected, abs=0.01)
    if model != "itu-1411":
        assert loss_db(model, link, carrier_hz=4.8e9).item() == pytest.approx(expected + 6.02, abs=0.01)


def test_your_path_loss_gets_every_pair_and_the_mean_gain_follows_it():
    def law(transmitters, receivers):
        return 60 + transmitters[..., 0] + 10 * receivers[..., 1]

    links = [[1, 0, 0, 1], [2, 0, 0, 2]]
    assert loss_db(law, *links) == pytest.approx(np.array([[71, 72], [81, 82]]))
    net = networks(3000, positions=links, path_loss=law, channels=1)
    assert View(net).mean_gain[:2] == pytest.approx([10**-7.1, 10**-8.2])
    assert stats.kstest(net.world.links.cross_gain[:, 1, 0, 0] * 10**7.2, "expon").pvalue > 0.001
    shadowed = networks(3000, positions=links, path_loss=law, shadowing_db=8, fading="none").world.links
    assert stats.kstest(10 * np.log10(shadowed.cross_gain[:, 1, 0, 0]), "norm", (-72, 8)).pvalue > 0.001


def test_each_function_has_draws_of_its_own_that_do_not_depend_on_the_batch():
    def places(rng, users):
        return rng.random((users, 4))

    def gains(rng, shape, positions):
        return rng.random(shape) * positions[0, 0]

    def law(transmitters, receivers, rng):
        return rng.random(transmitters.shape[:2])

    for own, drawn in (({"cross_gains": gains}, 0), ({"path_loss": law, "fading": "none"}, 1)):
        links = networks(500, 7, users=2, channels=1, positions=places, **own).world.links
        alone = draw_network("ee-16", 3, 7, users=2, channels=1, positions=places, **own)
        assert np.array_equal(alone["cross_gains"], links.cross_gain[3].swapaxes(0, 1))
        x, gain = links.positions[:, 0, 0], links.gain[:, 0, 0]
        draws = -10 * np.log10(gain) if drawn else gain / x
        assert stats.kstest(draws, "uniform").pvalue > 0.001 and abs(np.corrcoef(x, draws)[0, 1]) < 0.15


def passing(rng, users, scenario):
    """The second link comes 100 m nearer in each slot."""
    return [[[0, 0, 0, 50], [x, 0, x, 50 + x / 10]] for x in 500 - 100 * np.arange(scenario.slots + 1)]


@pytest.mark.parametrize("given", [passing, passing(None, 2, Scenario(slots=5))], ids=["function", "array"])
def test_path_loss_hearing_and_the_oracle_follow_radios_that_move(given):
    settings = {"task": "spatial-12", "users": 2, "channels": 1, "fading": "none"}
    net = networks(positions=given, drift=True, slots=5, **settings)
    served = []
    for where in passing(None, 2, net.scenario)[:-1]:
        still = networks(positions=where, **settings)
        assert View(net).mean_gain == pytest.approx(View(still).mean_gain, rel=1e-12, abs=0)
        assert oracle_for(net).plan().utility == pytest.approx(oracle_for(still).plan().utility)
        served.append(((oracle_for(net).plan().channel >= 0).sum(), step(net, 0, [0, 0.5]).outcome[0, 1]))
    assert served == [(2, WON)] * 3 + [(2, DEFERRED), (1, DEFERRED)]


def test_shadowing_stays_with_radios_that_move_and_snapshots_are_episodes_without_drift():
    def law(transmitters, receivers, rng):
        return 80 + rng.random(transmitters.shape[:2])

    track = passing(None, 2, Scenario(slots=3))
    drawn = draw_network(positions=track, drift=True, slots=3, path_loss=law, shadowing_db=4, fading="none")
    assert (drawn["cross_gains"] == drawn["cross_gains"][0]).all() and (drawn["positions"] == track).all()
    assert [draw_network(episode=e, positions=track)["positions"][1, 0] for e in (0, 1, 5)] == [500, 400, 400]
    assert draw_network(positions=track, holdout=0.25)["positions"][1, 0] == 200


@pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fading": "etu", "shadowing_db": 6, "path_loss": "itu-1411"},
        {"knowledge": "sampled", "miss_probability": 0.1, "leave_probability": 0.1},
        {"drift": True, "speed_kmh": 30, "traffic": "packets", "outside_start_probability": 0.1},
    ],
    ids=str,
)
def test_a_drawn_network_fed_back_gives_the_same_episode(settings):
    settings = settings | {"task": "spatial-12", "slots": 12, "users": 7, "seed": 5}
    drawn = draw_network(**settings)
    axes = "snapshots," * ("drift" in settings) + RX_FIRST["axes"]
    for policy in ("ppo", "optimum", "stake-reuse"):
        original = trace(policy, episodes=1, **settings)
        for given in (drawn | {"axes": axes, "path_loss": None}, {"positions": drawn["positions"]}):
            again = trace(policy, episodes=1, **settings | given)
            assert all(np.array_equal(again[name], column) for name, column in original.items())


def test_a_later_episode_is_drawn_as_it_is_played():
    links, drawn = networks(4, 9, "spatial-12").world.links, draw_network("spatial-12", episode=3, seed=9)
    assert np.array_equal(drawn["cross_gains"][2, 5], links.cross_gain[3, 5, 2])
    assert np.array_equal(drawn["positions"], links.positions[3]) and drawn["hears"].shape == (12, 12)
    unplaced = draw_network(cross_gains=drawn["cross_gains"], **RX_FIRST)
    assert unplaced["positions"] is None and unplaced["hears"].all()
    with pytest.raises(InputError, match="medium=spatial"):
        draw_network("ee-16")


@pytest.mark.filterwarnings("ignore:drift has no effect")
@pytest.mark.parametrize("drift", [False, True])
def test_a_fixed_networks_oracle_is_solved_once(drift, monkeypatch):
    def solve(*problem):
        solved.append(problem)
        return spatial.best_sender_sets(spatial.ReuseProblem(*problem))

    solved, fixed = [], draw_network() | RX_FIRST
    monkeypatch.setenv("EECA_GYM_CACHE", "")
    monkeypatch.setattr(spatial.BestSenders, "_channels", Memoised(solve))
    for policy in ("dcf", "optimum"):
        evaluate(policy, "spatial-12", 20, drift=drift, **fixed)
    assert len(solved) == 1


def test_only_a_network_with_nothing_drawn_has_an_interval_of_no_width():
    class First:
        def act(self, view):
            return np.zeros(view.rows, int), np.zeros(view.rows)

    far = {"positions": [[0, 0, 1e6, 0], [0, 0, 1, 0]], "channels": 1, "hears": "none", "max_power_w": 1e-3}
    assert np.ptp(evaluate(First, "spatial-12", 5, fading="none", **far).score_ci) == 0
    assert np.ptp(evaluate(First, "spatial-12", 5, **far).score_ci) > 0


def test_a_scenario_knows_its_network_by_checksums():
    drawn = draw_network()
    scenario = make_scenario("spatial-12", **drawn, **RX_FIRST)
    assert scenario.as_dict()["cross_gains"]["shape"] == [1, 12, 12, 3]
    assert pickle.loads(pickle.dumps(scenario)) == scenario and b"topology" not in pickle.dumps(scenario)
    for name, values in drawn.items():
        assert make_scenario("spatial-12", **drawn | {name: values[::-1]}, **RX_FIRST) != scenario
    drawn["positions"][0] = 0
    assert play(networks(task=scenario), "optimum")[0].links.positions[0, 0].all()


LINKS = {"positions": [[0, 0, 5, 0], [9, 0, 9, 5]]}
GAINS = {"cross_gains": np.eye(2) * 1e-9, "axes": "receivers,transmitters"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (LINKS | {"medium": "shared"}, "positions is for the spatial medium, and medium=shared is not"),
        (LINKS | {"gains": [[1e-9]], "units": "linear"}, "and gains is not"),
        ({"hears": "none"}, "set medium=spatial"),
        (LINKS | {"users": 3}, "positions has 2 links, but users is 3"),
        (LINKS | {"hears": np.eye(3)}, "positions has 2 and hears has 3"),
        (LINKS | {"hears": [[1, 0.5], [0, 1]]}, "true and false"),
        (LINKS | {"holdout": 0.5}, "leaves no snapshot"),
        (GAINS | {"path_loss": "itu-1411"}, "Leave out path_loss"),
        ({"positions": np.ones((3, 2, 4)), "hears": np.ones((2, 2, 2))}, "numbers of snapshots differ"),
        (GAINS | {"positions": passing, "users": 1}, "Set users to 2"),
        ({"path_loss": "tgax"}, "Unknown path_loss"),
        ({"path_loss": 3}, "Unknown path_loss"),
        ({"path_loss": "itu-1411", "positions": [[0, 0, 0, 5, 0, 1]]}, "heights above the ground"),
        ({"path_loss": lambda tx, rx: 80}, r"Return shape \(16, 16\), which is \(receivers, transmitters\)"),
        ({"path_loss": lambda tx, rx: -80 - tx[..., 0]}, "losses in dB, which are positive"),
        ({"path_loss": lambda distance: 80}, r"called as path_loss\(transmitters, receivers\)"),
        ({"positions": passing, "users": 2}, "need drift=true"),
        ({"positions": lambda rng, users: np.full((users, 4), np.nan)}, "Return finite numbers"),
        ({"positions": lambda rng, users: np.random.default_rng().random((users, 4))}, "two results"),
        ({"cross_gains": lambda rng, shape: np.ones(shape[1:])}, "receivers, transmitters, channels"),
        ({"cross_gains": lambda rng, shape: np.full(shape, -80)}, "not dB"),
        ({"cross_gains": lambda rng, shape: 0, "drift": True, "slots": 10**7}, "memory limit"),
        ({"positions": np.zeros((20_000, 4))}, "memory limit"),
    ],
)
def test_what_cannot_be_simulated_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        draw_network("ee-16", **settings)


@pytest.mark.parametrize(
    ("settings", "unused"),
    [
        (LINKS, {"area_m": 5}),
        (LINKS | {"hears": "all"}, {"sensing_range_m": 5}),
        (GAINS, {"sensing_range_m": 5}),
        (GAINS, {"fading": "etu"}),
        ({"path_loss": "itu-1411"}, {"path_loss_exponent": 2}),
        ({"fading": "none", "drift": True}, {"speed_kmh": 50}),
    ],
)
def test_settings_that_a_network_replaces_give_a_warning(settings, unused):
    with pytest.warns(ScenarioWarning, match=f"{min(unused)} has no effect"):
        make_scenario("spatial-12", **settings, **unused)


@pytest.mark.filterwarnings("error")
def test_a_function_that_takes_the_scenario_may_use_what_we_do_not():
    assert make_scenario(positions=passing, users=2, area_m=5, speed_kmh=50, fading="none").spatial
