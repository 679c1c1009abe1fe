"""Links that share a node, hearing by a threshold, and snapshots that are played by their times."""

import math

import numpy as np
import pytest
from helpers import networks, step
from scipy.stats import chisquare, norm

from eeca_gym import InputError, ScenarioWarning, draw_network, evaluate, make_scenario
from eeca_gym._internal.randomness import TRAINING_EPISODES
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.simulation.actions import Decision
from eeca_gym.simulation.network import Networks

CALM = {"task": "spatial-12", "fading": "none", "shadowing_db": 0}
RELAY = {"positions": [[0, 0], [50, 0], [100, 0]], "links": "0:1,1:2"}
STAR = {"positions": [[0, 0], [100, 0], [0, 200], [900, 900], [950, 900]], "links": "0:1,0:2,3:4"}


def test_a_node_receives_nothing_while_it_sends():
    net = networks(**CALM, **RELAY)
    both = step(net, [0, 1], 0.5)
    assert both.served.tolist() == [[False, True]] and both.transmit_power_w.all()
    assert step(net, [0, -1], 0.5).served.tolist() == [[True, False]]
    assert step(net, [0, 0], [0.1, 0.9]).served.tolist() == [[True, False]]  # The relay has deferred.
    assert step(networks(**CALM, **RELAY, half_duplex=False), [0, 1], 0.5).served.all()


def test_two_nodes_that_talk_both_ways_carry_half_as_much(tmp_path):
    (tmp_path / "gains.csv").write_text("tx,rx,db\na,b,-70\nb,a,-70\n")
    given = {"cross_gains": tmp_path / "gains.csv", "units": "db", "missing": "outage", "links": "a:b,b:a"}
    given |= {"task": "spatial-12", "columns": "transmitter=tx,receiver=rx,value=db", "hears": "none"}
    bits = {}
    for half_duplex in (True, False):
        net = networks(**given, half_duplex=half_duplex)
        bits[half_duplex] = max(
            step(net, channels, 0.5).bits.sum() for channels in ([0, 0], [0, -1], [-1, 0])
        )
    assert bits == {True: pytest.approx(800), False: pytest.approx(1600)}


def test_the_oracle_is_a_bound_only_if_a_node_limits_its_links():
    def kind(**settings):
        return yardstick_of(make_scenario(**CALM, **settings)).kind

    assert kind(**RELAY) == kind(**STAR, node_power_w=0.01) == "bound"
    assert kind(**RELAY, half_duplex=False) == kind(**STAR) == "exact"


@pytest.mark.parametrize(
    ("channels", "chosen_w", "expected_w"),
    [
        ([0, 1, 2], [0.04, 0.01, 0.05], [0.04, 0.01, 0.05]),
        ([0, 1, 2], [0.09, 0.03, 0.1], [0.045, 0.015, 0.06]),
        ([0, -1, 2], [0.09, 0.03, 0.01], [0.06, 0, 0.01]),
    ],
)
@pytest.mark.parametrize("named", [True, False])
def test_chosen_powers_are_cut_in_proportion(channels, chosen_w, expected_w, named):
    layout = STAR if named else {"positions": make_scenario(**STAR).positions}
    net = networks(**CALM, **layout, power="chosen", node_power_w=0.06)
    decision = Decision(np.array([channels]), np.zeros((1, 3)), np.zeros((1, 3), bool))
    slot = net.step(decision._replace(further={"power_w": np.array([chosen_w])}))
    assert slot.transmit_power_w[0] == pytest.approx(expected_w)


def test_at_a_target_rate_a_node_serves_its_cheapest_links():
    near_w, far_w, _ = step(networks(**CALM, **STAR), [0, 1, 2], 0.5).transmit_power_w[0]
    assert far_w == pytest.approx(8 * near_w)
    for share, served in [(9.01, [1, 1]), (8.99, [1, 0]), (0.99, [0, 0])]:
        slot = step(networks(**CALM, **STAR, node_power_w=share * near_w), [0, 1, 2], 0.5)
        assert slot.served[0, :2].tolist() == served
        assert slot.transmit_power_w[0, :2].sum() <= share * near_w
    assert step(networks(**CALM, **STAR, node_power_w=8.5 * near_w), [-1, 1, 2], 0.5).served[0, 1]


def test_a_limit_for_nodes_without_a_shared_transmitter_gives_a_warning():
    with pytest.warns(ScenarioWarning, match="No two links are known to share a transmitter"):
        make_scenario("spatial-12", node_power_w=0.01)


def test_a_wall_decides_who_hears_whom():
    # The transmitters are 4 m apart in a row, and a wall at x = 10 m lies between the last two.
    positions = [[3, 5, 3, 8], [7, 5, 7, 8], [11, 5, 11, 8]]
    indoors = CALM | {"positions": positions, "path_loss": "tgax-residential", "carrier_hz": 2.4e9}
    in_the_room_dbm = 20 - (40.05 + 20 * math.log10(4))

    def hears(threshold_dbm, **settings):
        return draw_network(**indoors, cca_dbm=threshold_dbm, **settings)["hears"].astype(int).tolist()

    assert hears(in_the_room_dbm + 0.01) == [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
    assert hears(in_the_room_dbm - 4.99) == [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    assert hears(in_the_room_dbm - 5.01) == [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
    # The second transmitter hears the first, which is louder, but the first does not hear the second.
    assert hears(in_the_room_dbm - 1, max_power_w=[0.1, 0.05, 0.1]) == [[1, 0, 0], [1, 1, 0], [0, 0, 1]]


def test_shadowing_between_transmitters_is_log_normal_and_the_same_both_ways():
    mean_dbm = 20 + 20 * math.log10(299_792_458 / 2e9 / (4 * math.pi)) - 30 * math.log10(100)
    settings = CALM | {"shadowing_db": 6, "positions": [[0, 0, 9, 9], [0, 0, 5, 30], [100, 0, 90, 9]]}
    hears = networks(4000, **settings, cca_dbm=mean_dbm + 6).world.links.hears
    assert hears[:, 0, 2].mean() == pytest.approx(norm.sf(1), abs=0.02)
    assert (hears == hears.swapaxes(1, 2)).all() and (hears[:, 0] == hears[:, 1]).all()


def test_a_threshold_equals_the_range_at_which_it_is_reached():
    at_250_m_dbm = 20 + 20 * math.log10(299_792_458 / 2e9 / (4 * math.pi)) - 30 * math.log10(250)
    assert (
        evaluate("dcf", episodes=20, cca_dbm=at_250_m_dbm, **CALM).score
        == evaluate("dcf", episodes=20, **CALM).score
    )


def clock(seconds, links=1):
    """Return positions in which each transmitter's x is the number of the snapshot."""
    return np.array(
        [[[time, 9 * link, time, 9 * link + 50] for link in range(links)] for time in range(seconds)]
    )


def start_times(scenario, first_episode=0):
    return Networks(scenario, 0, first_episode + np.arange(3000)).world.links.positions[:, 0, 0]


def test_episodes_start_evenly_and_end_within_their_split():
    timed = {
        "positions": clock(10),
        "snapshot_s": 1,
        "drift": True,
        "slot_s": 0.5,
        "slots": 4,
        "holdout": 0.4,
    }
    scenario = make_scenario(**CALM, **timed)
    for first_episode, expected in [(0, [6, 6.5, 7, 7.5]), (TRAINING_EPISODES, np.arange(0, 4, 0.5))]:
        times, counts = np.unique(start_times(scenario, first_episode), return_counts=True)
        assert times.tolist() == list(expected) and chisquare(counts).pvalue > 0.001
    assert np.isfinite(evaluate("dcf", scenario, 20).score_ci).all()
    with pytest.raises(
        InputError, match=r"held-out part of your data covers 3 s, but 8 slots of 0\.5 s need 3\.5"
    ):
        make_scenario(scenario, slots=8)


def test_an_episode_never_starts_on_an_empty_network():
    present = np.isin(np.arange(10), [2, 3, 7])[:, None]
    scenario = make_scenario(**CALM, positions=clock(10), link_present=present, snapshot_s=1, slot_s=0.5)
    assert np.unique(start_times(scenario)).tolist() == [2, 2.5, 3, 7]


def test_a_neighbourhood_takes_the_links_that_are_present():
    present = np.ones((4, 8), bool)
    present[:, [1, 2, 5]] = False
    net = networks(200, **CALM, positions=clock(4, 8), link_present=present, snapshot_s=1, users=2)
    chosen = np.unique(net.world.links.positions[:, :, 1] / 9, axis=0)
    assert chosen.tolist() == [[0, 3], [3, 4], [6, 7]] and not net.world.absent.any()


def test_an_episode_of_a_pool_starts_with_a_link_for_each_user():
    present = np.arange(8) < np.array([1, 2, 3, 3, 2, 1])[:, None]
    scenario = make_scenario(
        **CALM, positions=clock(6, 8), link_present=present, snapshot_s=1, slot_s=0.5, users=3
    )
    assert np.unique(start_times(scenario)).tolist() == [2, 2.5, 3]


def test_a_threshold_above_the_transmit_power_gives_a_warning():
    with pytest.warns(ScenarioWarning, match="cca_dbm=82 is above the maximum transmit power"):
        make_scenario("spatial-12", cca_dbm=82)
