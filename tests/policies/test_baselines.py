"""The protocols beyond the paper's, against closed forms and cases worked out on paper."""

import numpy as np
import pytest
from helpers import networks, play, with_utility
from reference import COLLIDED, WON, greedy_matching
from scipy.optimize import brentq, linear_sum_assignment

from eeca_gym import InputError, ScenarioWarning, evaluate
from eeca_gym.policies.protocols.auctions import SoftAuction
from eeca_gym.policies.protocols.deadlines import Threshold, slots_to_spare
from eeca_gym.policies.protocols.random_access import DCF, Aloha
from eeca_gym.policies.specs import population
from eeca_gym.simulation.view import View


def outcomes(policy, users, count, **settings):
    net = networks(count, utility=np.ones((users, 1)), **settings)
    return np.array([slot.outcome for slot in play(net, policy)])


@pytest.mark.parametrize(("users", "p"), [(2, 0.5), (5, 0.2), (5, 0.6), (30, 0.05)])
def test_aloha_has_its_closed_form(users, p):
    throughput = (outcomes(Aloha(p=p), users, 500, minislots=16) == WON).sum(axis=2).mean()
    assert throughput == pytest.approx(users * p * (1 - p) ** (users - 1), abs=0.012)


@pytest.mark.parametrize("users", [5, 10, 20, 50])
@pytest.mark.parametrize("minislots", [256, 4])  # with few, a counter runs on over several slots
def test_dcf_collides_as_in_bianchis_model(users, minislots):
    window, stages = 32, 3

    def excess(p):
        attempt = 2 / (1 + window + p * window * sum((2 * p) ** stage for stage in range(stages)))
        return 1 - (1 - attempt) ** (users - 1) - p

    steady = outcomes(DCF(window=window, stages=stages), users, 60, minislots=minislots, slots=700)[300:]
    collided, won = (steady == COLLIDED).sum(), (steady == WON).sum()
    assert collided / (collided + won) == pytest.approx(brentq(excess, 0, 1), abs=0.02)


def test_dcf_freezes_its_counter_at_the_first_tone():
    first, second = play(networks(200, utility=np.ones((2, 1)), minislots=16, slots=2), DCF(window=16))
    lost = first.outcome == 2
    assert lost.any() and (second.backoff == first.backoff - first.onset)[lost].all()


@pytest.mark.parametrize("seed", range(12))
def test_every_slot_of_stable_matching_is_the_sorted_greedy_matching(seed):
    users, channels = np.random.default_rng(seed).integers(1, 10, 2)
    for slot in play(
        networks(1, seed, "drift-16", users=users, channels=channels, slots=8), "stable-matching"
    ):
        assert slot.assignment[0].tolist() == greedy_matching(slot.links.utility[0])


def test_the_soft_auction_worked_by_hand():
    # They bid 0.9 - 0.5 x 0.8 + 0.1 and 0.7 - 0.5 x 0.1 + 0.1 for channel 0. The loser is then left with
    # 0.9 - 0.75 there, and bids 0.8 - 0.15 + 0.1 for channel 1. The holder moves halfway to 0.7 - 0.1 + 0.1.
    shares = {"first_share": 0.5, "share": 1, "step": 0.1, "move": 0.5, "margin": 1}
    policy = SoftAuction(**shares, discount=0, reach=0, caution=0, loyalty=0, curve=1)
    first, second = play(with_utility([[0.9, 0.8], [0.7, 0.1]], slots=2), policy)
    assert 1.1 * (1 - first.backoff[0]) == pytest.approx([0.6, 0.75])
    assert 1.1 * (1 - second.backoff[0]) == pytest.approx([0.75, 0.725])
    assert second.assignment.tolist() == [[1, 0]]


def test_exploring_in_step_ends_its_collisions_and_samples_every_channel():
    net = networks(20, task="unknown-16", slots=40)
    assert (play(net, "musical-chairs:explore=40")[-1].outcome == WON).all()
    assert (View(net).samples > 0).all()


def test_the_threshold_falls_until_the_packet_is_sent():
    settings = {"gains": [[2e-12]], "units": "linear", "traffic": "packets", "arrival_probability": 1}
    net = networks(**settings)  # a packet is worth 0.55, which the threshold reaches with 3 slots left
    assert [slot.delay.item() for slot in play(net, Threshold(floor=0.2, ceiling=0.9))][:6] == [-1] * 4 + [
        4,
        4,
    ]


def test_slots_to_spare_allow_for_the_whole_queue_the_end_and_each_deadline():
    def spare(**settings):
        net = networks(task="traffic-16", users=4, **settings)
        net.traffic.packets = np.array([[[1, 0, 0, 0], [0, 0, 1, 0], [1, 1, 0, 0], [1, 0, 0, 1]]], bool)
        return slots_to_spare(View(net)).tolist()

    assert spare(deadline_slots=4) == [3, 1, 2, 0]
    assert spare(deadline_slots=4, slots=2) == [1, 1, 0, 0]
    assert spare(deadline_slots=[2, 3, 3, 4]) == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("policy", "message"),
    [("aloha:p=2", "from 0 to 1"), ("dcf:window=1.5", "whole number"), ("soft-auction:shar=1", "'share'")],
)
def test_bad_settings_are_refused(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, episodes=1)


@pytest.mark.parametrize("policy", ["dcf:stages=1", "ucb-auction:bonus=3"])
def test_idle_settings_warn(policy):
    with pytest.warns(ScenarioWarning, match="has no effect"):
        evaluate(policy, episodes=1)


@pytest.mark.parametrize("task", ["ee-16", "epa-32", "drift-16", "crowded-32"])
def test_stable_matching_scores_as_sorted_greedy_over_scipys_optimum(task):
    earned, best = np.zeros((2, 3))
    for slot in play(networks(3, task=task, slots=4), "random"):
        for episode, utility in enumerate(slot.links.utility):
            best[episode] += utility[linear_sum_assignment(utility, maximize=True)].sum()
            earned[episode] += sum(utility[n, k] for n, k in enumerate(greedy_matching(utility)) if k >= 0)
    assert evaluate("stable-matching", task, 3, slots=4).per_episode["score"] == pytest.approx(earned / best)


def test_least_interference_moves_to_the_channel_that_needs_the_least_power():
    net = networks(20, task="spatial-12", slots=2)
    players = population("least-interference:hop=1,floor=0.4", net.scenario)
    net.step(players.act(net))
    view, chosen = View(net), players.act(net).channel.ravel()
    power = view.noise_rise / view.gain  # up to a constant factor
    sends = chosen >= 0
    assert chosen[sends].tolist() == power.argmin(axis=1)[sends].tolist()
    assert power.min(axis=1)[sends].max() < power.min(axis=1)[~sends].min()


@pytest.mark.parametrize(
    ("task", "ranking"),
    [
        ("ee-16", ["soft-auction", "sensing-auction", "dcf", "aloha"]),
        ("drift-16", ["timer-auction", "soft-auction"]),
        ("unknown-16", ["ucb-auction", "musical-chairs", "greedy"]),
        ("spatial-12", ["polite-reuse", "least-interference", "stay-or-hop"]),
        ("traffic-16", ["central-scheduler", "deadline-timers", "deadline-index", "threshold", "aloha"]),
    ],
)
def test_each_refinement_earns_its_place(task, ranking):
    scores = [evaluate(policy, task, 100).score for policy in ranking]
    assert scores == sorted(scores, reverse=True)


def test_an_installed_module_may_share_a_protocols_name(tmp_path, monkeypatch):
    (tmp_path / "threshold.py").write_text("from own_code import FirstChannel")
    monkeypatch.syspath_prepend(tmp_path)
    own = evaluate("own_code:FirstChannel", episodes=1)
    assert evaluate("threshold:FirstChannel", episodes=1).score == own.score
