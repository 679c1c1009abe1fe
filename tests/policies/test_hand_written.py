"""The rules that were written after a learner."""

import numpy as np
import pandas as pd
import pytest

from eeca_gym import TASKS, evaluate, make_scenario, trace
from eeca_gym.policies.catalogue import baselines_for, tuned

# Strongest first gives 0.9 + 0.1. But user 0 can spare channel 0, and the optimum is 0.8 + 0.7.
SPARE = [[0.9, 0.8], [0.7, 0.1]]


def rows(policy, task="ee-16", episodes=4, **settings):
    return pd.DataFrame(trace(policy, task, episodes, **settings))


@pytest.mark.parametrize("policy", ["relative-timers", "relative-bidder", "stake-auction:explore=0"])
def test_the_user_with_more_at_stake_gets_the_channel(policy):
    assert evaluate("stable-matching", utility=SPARE, episodes=2).final_score == pytest.approx(1 / 1.5)
    last = rows(policy, utility=SPARE).query("slot == 31")
    assert last.channel.tolist() == [1, 0] * 4 and (last.outcome == 1).all()


def test_urgent_first_keeps_a_minislot_for_holders_and_lets_long_queues_go_before_it():
    played = rows("urgent-first:seat=0.4", "traffic-16", 10)
    before = played.groupby(["episode", "user"])[["channel", "outcome"]].shift()
    played["holder"] = (before.outcome == 1) & (before.channel == played.channel)
    played = played[played.channel >= 0].assign(level=lambda each: (16 * each.backoff).astype(int))
    assert played.holder[played.level == 6].all() and (played.level[played.holder] == 6).mean() > 0.9
    early = (played.level < 6)[~played.holder].groupby(played.queue).mean()
    assert early[4] > 2 * early[1]


def test_in_stake_reuse_the_strongest_links_open():
    first = rows("stake-reuse", "spatial-12", 30).query("slot == 0 and channel >= 0")
    assert np.corrcoef(first.backoff, first.yardstick_utility)[0, 1] < -0.3


@pytest.mark.parametrize(
    ("task", "learner", "rule", "earlier"),
    [
        ("unknown-16", "ppo", "stake-auction", "ucb-auction"),
        *((task, "ppo", "stake-reuse", "polite-reuse") for task in ("spatial-12", "spatial-48", "munich-12")),
        ("traffic-16", "ppo", "urgent-first", "deadline-index"),
        *((task, "ppo", "relative-bidder", "soft-auction") for task in ("drift-16", "realistic-16")),
        *((task, "ppo-timers", "relative-timers", "timer-auction") for task in ("drift-16", "realistic-16")),
    ],
)
@pytest.mark.slow
def test_each_rule_and_its_learner_beat_the_protocol_before_them(task, learner, rule, earlier):
    episodes = 1200 // TASKS[task].users
    bar, *scores = (evaluate(policy, task, episodes).score for policy in (earlier, rule, learner))
    assert min(scores) > bar and {rule, learner} <= set(baselines_for(TASKS[task]))


@pytest.mark.slow
def test_on_cells_20_the_learner_leads_its_rule_and_that_the_protocol_before_it():
    names = "priced-response", "fractional-power", "ppo"
    earlier, rule, learner = (evaluate(name, "cells-20", 20).throughput_bps for name in names)
    assert earlier < rule < learner


def test_the_relative_rules_are_benchmarked_only_where_an_assignment_changes():
    assert [task for task in TASKS if "relative-timers" in baselines_for(TASKS[task])] == [
        "drift-16",
        "realistic-16",
        "harvest-16",
    ]
    assert "ppo" not in baselines_for(make_scenario("spatial-12", medium="shared", name="spatial-12"))


def test_reuse_timers_is_stake_reuse_until_it_falls_back():
    settings = ",".join(f"{name}={value}" for name, value in tuned()["spatial-12"]["stake-reuse"].items())
    plain, without, falling_back = (
        rows(policy, "spatial-12")
        for policy in (
            "stake-reuse",
            *(f"reuse-timers:{settings},stagger=0,fallback={each}" for each in (0, 2)),
        )
    )
    assert plain.utility.equals(without.utility)
    assert (falling_back.outcome == 1)[plain.slot == 0].sum() > (plain.outcome == 1)[plain.slot == 0].sum()


@pytest.mark.lengthy
def test_anonymous_radios_find_turns_of_their_own():
    played = rows("anonymous-round-robin", "traffic-16", 20, slots=256)
    first, last = (played.query(when).outcome.eq(3).mean() for when in ("4 <= slot < 16", "slot >= 192"))
    assert last < first / 5


def test_fixed_power_keeps_to_its_power_and_lets_links_in_gradually():
    sent = rows("fixed-power:power_db=-30", "power-12", 20).query("outcome == 1")
    assert sent.power_w.max() == sent.power_w.median() == pytest.approx(1e-4)
    at_once = rows("fixed-power:power_db=-30,shyness=0", "power-12", 20).query("outcome == 1")
    assert (sent.slot == 0).sum() < 0.8 * (at_once.slot == 0).sum()


def test_fractional_power_worked_by_hand():
    """SNRs of 30, 50 and 70 dB at 1 W. The weakest stays out at first."""
    network = {"cross_gains": np.diag([1e3, 1e5, 1e7]), "axes": "transmitters,receivers", "units": "linear"}
    radio = {"noise_dbm_hz": 30, "bandwidth_hz": 1, "max_power_w": 1, "hears": "none", "channels": 1}
    task = radio | network | {"power": "chosen", "objective": "rate", "slots": 2}
    for compensation, middle_w in ((1, 0.01), (0.5, 0.02)):
        policy = f"fractional-power:reference_snr_db=30.01,compensation={compensation},update_probability=1"
        sent_w = trace(policy, task, 1)["power_w"]
        assert sent_w == pytest.approx([0, middle_w, middle_w / 100, 1, middle_w, middle_w / 100], rel=0.01)
