"""lean-mappo, as a user trains with it."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import checkpoint, csv_rows, cut_after, networks, played_episodes, step

from eeca_gym import InputError, ScenarioWarning, Timers, evaluate, make_scenario, trace
from eeca_gym._internal.randomness import TRAINING_EPISODES, TUNING_EPISODES
from eeca_gym.evaluation.result import measure
from eeca_gym.learning import train
from eeca_gym.learning.command import requested_run
from eeca_gym.learning.config import MappoSettings, Recipe
from eeca_gym.learning.mappo import LeanMappo
from eeca_gym.learning.mappo_rollout import Coupling, _fallback_limits, _with_sums_over_others
from eeca_gym.learning.teacher import IMITATION_EPISODES
from eeca_gym.nn.features import Design
from eeca_gym.nn.heads import as_action
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.population import checked_decision
from eeca_gym.policies.specs import population
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import marginal_utility
from eeca_gym.simulation.view import View

SMALL = {"users": 4, "channels": 3, "slots": 8}
QUICK = {"steps": 2000, "agents": 64, "width": 8, "evaluations": 1, "evaluation_episodes": 4, "quiet": True}
QUICK |= {"algorithm": "lean-mappo"}
WITH_HISTORY = {"history": {"won": 3, "charge": 1}, "logarithms": ["energy_cost"], "countdown": True}


def test_a_teams_advantage_is_a_sum_that_fades_with_distance():
    gains = np.arange(16, dtype=np.float32).reshape(2, 8)
    for task, reach_m in (("ee-16", 1), ("spatial-12", 1e9), ("spatial-12", 0)):
        scenario = make_scenario(task, **SMALL)
        coupling = Coupling(scenario, Networks(scenario, 0, np.arange(2)).world.links, reach_m)
        np.testing.assert_allclose(
            coupling.sum_over_team(gains), np.repeat([[6, 22], [38, 54]], 4, 1) if reach_m else gains
        )


def test_ramps():
    settings = MappoSettings(team=[0.2, 0.6], gamma=[0.6, 0.9], novelty=0.3, ramp=0.5)
    found = [settings.ramp_value(name, done) for name in ("team", "gamma", "novelty") for done in (0.25, 0.9)]
    assert found == pytest.approx([0.4, 0.6, 0.8, 0.9, 0.3, 0.3])


@pytest.mark.parametrize(
    ("task", "settings"),
    [
        ("unknown-16", {"mappo": {"lean": 0.5, "novelty": [1, 0]}}),
        ("spatial-12", {"knowledge": "sampled", "traffic": "packets"}),
        ("traffic-16", {"actions": "timers"}),
        ("traffic-16", {"actions": "timers", "user_ids": True, "mappo": {"fallbacks": False}}),
        ("traffic-16", {"user_ids": True, "mappo": {"recurrent": 3}}),
        ("realistic-16", {"actions": "timers", "mappo": {"temperature": 0}}),
        ("ee-16", {"reward": "gee"}),
        ("harvest-16", {"mappo": WITH_HISTORY}),
    ],
)
def test_the_weights_act_as_in_validation_in_any_batch_and_at_any_size(task, settings, tmp_path):
    folder = train(task, tmp_path, **SMALL, **QUICK, **settings)
    scenario = make_scenario(task, **SMALL, **{k: v for k, v in settings.items() if k != "mappo"})
    whole, alone = (evaluate(folder, scenario, 6, batch_size=size) for size in (None, 1))
    np.testing.assert_equal(whole.per_episode, alone.per_episode)
    assert whole.radio == ("timers" if "actions" in settings else "one-channel")
    assert evaluate(folder, scenario, 2, users=7, channels=5).share_served > 0

    validated = measure(population(folder, scenario), scenario, 4, 0, TUNING_EPISODES).score
    assert validated == pytest.approx(
        max(float(r["score"]) for r in csv_rows(folder / "curve.csv")), abs=1e-3
    )


@pytest.mark.parametrize(
    ("task", "changes"),
    [("spatial-12", {}), *((task, {"actions": "timers"}) for task in ("drift-16", "spatial-12"))],
)
@pytest.mark.lengthy
def test_it_learns(task, changes, tmp_path):
    recipe = QUICK | {"steps": 60_000, "agents": 256, "evaluation_episodes": 40, "mappo": {"batch_size": 256}}
    first, last = csv_rows(train(task, tmp_path, **SMALL, **recipe, **changes) / "curve.csv")
    assert float(last["score"]) > max(float(first["score"]) + 0.1, 0.8)


@pytest.mark.lengthy
def test_it_learns_an_own_reward(tmp_path):
    def worst_channel(slot):
        return slot.channel == slot.link_utility.argmin(axis=2)

    recipe = QUICK | {"steps": 90_000, "agents": 256, "mappo": {"batch_size": 256, "gamma": 0}}
    folder = train(SMALL, tmp_path, reward=worst_channel, **recipe)
    assert evaluate(folder, SMALL, 20, reward=worst_channel).reward > 0.7


@pytest.mark.lengthy
def test_a_cut_run_ends_as_an_unbroken_one_and_meets_only_training_episodes(tmp_path, monkeypatch):
    met = played_episodes(monkeypatch, slots=5)
    recipe = SMALL | QUICK | {"evaluations": 4, "training_slots": 5, "mappo": {"recurrent": 2}}
    whole = train("spatial-12", tmp_path / "whole", **recipe)
    assert min(met) >= TRAINING_EPISODES and max(met) < TUNING_EPISODES and len(set(met)) >= 2000 / 20
    for checkpoints in (1, 3):
        with cut_after(checkpoints, monkeypatch):
            train("spatial-12", tmp_path / "cut", resume=True, **recipe)
    np.testing.assert_equal(checkpoint(train(out=tmp_path / "cut", resume=True)), checkpoint(whole))


@pytest.mark.lengthy
def test_it_imitates_a_channel_and_a_backoff_on_episodes_of_its_own_and_only_once(tmp_path, monkeypatch):
    met = played_episodes(monkeypatch, slots=5)
    recipe = SMALL | QUICK | {"imitate": "own_code:WorstLate", "imitation_steps": 40_000, "training_slots": 5}
    recipe |= {"steps": 1, "legacy": "1*tdma", "mappo": {"batch_size": 64, "temperature": 0}}
    whole = train("ee-16", tmp_path / "whole", **recipe)
    assert min(met) >= TRAINING_EPISODES and sum(episode >= IMITATION_EPISODES for episode in met) > 1000
    taught, learned = (trace(policy, SMALL, 20) for policy in ("own_code:WorstLate", whole))
    assert np.mean(taught["channel"] == learned["channel"]) > 0.9
    assert np.mean(learned["backoff"] * 16 // 1 == 11) > 0.9

    with cut_after(1, monkeypatch):
        train("ee-16", tmp_path / "cut", **recipe)
    np.testing.assert_equal(checkpoint(train(out=tmp_path / "cut", resume=True, **recipe)), checkpoint(whole))


@pytest.mark.lengthy
def test_a_short_imitation_learns_with_the_default_batch_size_and_shows_its_teacher(cli, tmp_path):
    recipe = "algorithm = 'lean-mappo'\nimitate = 'tdma:count=0'\nimitation_steps = 30_000\nsteps = 1\n"
    (tmp_path / "a.toml").write_text(recipe + "agents = 64\nevaluation_episodes = 4\n")
    words = "--task", "ack-8", "--slots", 16, "--out", tmp_path / "run"
    printed = cli("train", "--recipe", tmp_path / "a.toml", *words).out
    assert re.search(r"just after imitation +0\.0.*\n +tdma:count=0 \(its teacher\) +0\.0000", printed)
    assert np.mean(trace(tmp_path / "run", "ack-8", 4, slots=16)["channel"] >= 0) < 0.03


@pytest.mark.parametrize(("key", "value"), [("history", {"busy": 2}), ("memory", {"backoff": [0.5]})])
def test_remembering_a_feature_that_never_changes_gives_a_warning(tmp_path, key, value):
    with pytest.warns(ScenarioWarning, match=f"{min(value)} never changed .* its entry in {key} has no"):
        train("ack-8", tmp_path, **QUICK | {"steps": 1}, slots=4, mappo={key: value})


@pytest.mark.parametrize("words", ["--imitate relay", "--set imitate=relay", "--imitation-steps=5"])
def test_a_key_of_the_recipe_on_the_command_line_is_sent_to_the_recipe(cli, tmp_path, words):
    error = cli("train", *words.split(), "--out", tmp_path, code=2).err
    assert "is a key of the recipe" in error and "--recipe" in error


def test_the_critic_can_see_the_sums_of_the_other_users_inputs():
    inputs = np.array([[1, 2, 4, 8, 16, 32]], np.float32)
    own, sums = _with_sums_over_others(inputs, users=3)
    assert own.tolist() == inputs[0].tolist() and sums * 3**0.75 == pytest.approx([6, 5, 3, 48, 40, 24])


def test_copies_play_the_same_episodes_and_lose_the_advantage_that_they_share(monkeypatch):
    met, recipe = played_episodes(monkeypatch, slots=1), Recipe("lean-mappo", agents=8, copies=2)
    learner = LeanMappo(make_scenario(users=2, slots=1), recipe, 0)
    rollout = learner._collect_rollout(np.random.default_rng(0))
    assert met[:2] == met[2:] and met[0] != met[1] and learner.rollout_steps == 8
    rollout.rewards[0, 1] = [9, 0, 5, 7, 7, 2, 3, 9]  # the critic and the team's share begin at 0
    assert learner._advantages_and_targets(rollout)[0][0] == pytest.approx([1, -1, 1, -1, -1, 1, -1, 1])


@pytest.mark.lengthy
def test_a_policy_that_ignores_the_others_acts_the_same_whoever_they_are(tmp_path):
    heard = ["busy", "bid", "average_bid", "losses", "won", "lost", "collided"]

    def channels(ignore):
        folder = train(
            SMALL,
            tmp_path / str(len(ignore)),
            mappo={"ignore": ignore, "batch_size": 64},
            **QUICK | {"steps": 8000},
        )
        runs = (trace([folder, *[other] * 3], SMALL, 30) for other in ("random", "greedy"))
        return [run["channel"][run["user"] == 0].tolist() for run in runs]

    (deaf, also_deaf), (hearing, also_hearing) = channels(heard), channels([])
    assert deaf == also_deaf and hearing != also_hearing


@pytest.mark.parametrize(
    "changed",
    [
        *({name: 0.01} for name in ("learning_rate", "clip_range", "gamma", "gae_lambda", "team", "ramp")),
        *({name: 0.5} for name in ("novelty", "entropy", "backoff_entropy", "lean", "send_cost")),
        *({"batch_size": 256}, {"depth": 1}, {"critic_width": 4}, {"memory": {}}, {"ignore": ["bid"]}),
        *({"history": {"won": 1}}, {"logarithms": ["bid"]}, {"countdown": True}, {"critic_sees_team": True}),
    ],
)
@pytest.mark.slow
def test_every_hyperparameter_is_used(changed, tmp_path):
    usual = {"batch_size": 64, "learning_rate": 0.05}
    runs = (
        checkpoint(train("unknown-16", tmp_path / str(index), mappo=usual | change, **SMALL, **QUICK))
        for index, change in enumerate(({}, changed))
    )
    assert not np.array_equal(*(run["policy/by_channel"] for run in runs))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mappo": {"gama": 1}}, "Did you mean 'gamma'"),
        ({"mappo": {"gamma": [0, 1, 1]}}, "gamma must be"),
        ({"mappo": {"team": 2}}, "team must be"),
        ({"mappo": {"ignore": "bid"}}, "a list of names"),
        ({"mappo": {"ignore": [["bid"]]}}, "a list of names"),
        ({"mappo": {"ignore": ["power"]}}, "power"),
        ({"mappo": {"ignore": ["utility"]}}, "cannot do without utility"),
        ({"mappo": {"memory": {"won": 0.3}}}, "lists of rates"),
        ({"mappo": 3}, "a table"),
        ({"sb3": {"gamma": 0.5}}, r"in \[mappo\]"),
        ({"mappo": {"history": 3}}, "numbers of slots"),
        ({"mappo": {"history": {"won": 0}}}, "slots for won in history"),
        ({"mappo": {"history": {"wonn": 1}}}, "Did you mean 'won'"),
        ({"mappo": {"logarithms": ["trend"]}}, "has no logarithm"),
        ({"imitate": "stable-matching"}, "runs a timer on each channel"),
        ({"imitate": "greedy", "actions": "timers"}, "either imitate or actions=timers"),
        ({"algorithm": "lean-ppo", "imitate": "greedy"}, "ppo, a2c and lean-mappo only"),
        ({"algorithm": "lean-ppo", "mappo": {"team": 1}}, "is for the algorithm lean-mappo"),
        ({"width": 10**6}, "memory"),
    ],
)
def test_bad_input_fails_before_anything_is_written(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(SMALL, tmp_path / "run", **QUICK | settings)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", ["reach_m", "novelty", "lean", "fallbacks"])
def test_a_setting_of_another_model_warns(name, tmp_path):
    with pytest.warns(ScenarioWarning, match=f"{name} has no effect unless"):
        train(SMALL, tmp_path, mappo={name: name == "fallbacks" or 1}, **QUICK | {"steps": 1})
    assert Learned.load(tmp_path).training["steps"] == 512


def test_novelty_warns_under_ones_own_reward(tmp_path):
    settings = SMALL | QUICK | {"steps": 1, "reward": lambda slot: slot.utility}
    with pytest.warns(ScenarioWarning, match="novelty has no effect unless .* the reward are built in"):
        train("unknown-16", tmp_path, mappo={"novelty": 1}, **settings)


@pytest.mark.parametrize(
    ("task", "keys", "expected"),
    [
        ("spatial-12", {}, (16, 768, 6e-3, 0.25)),
        ("power-12", {"training_slots": 0, "mappo": {"ramp": 1}}, (0, 768, 6e-3, 1)),
        *(
            (task, {}, (0, 1536, 4e-3, 0.5))
            for task in ("ee-16", "cells-20", make_scenario("spatial-12", slots=9))
        ),
        ("spatial-12", None, (0, 1536, 4e-3, 0.5)),
    ],
)
def test_episodes_are_short_on_a_static_spatial_network_unless_a_recipe_file_is_given(
    task, keys, expected, tmp_path
):
    (file := tmp_path / "recipe.toml").write_text("steps = 9")
    keys, file = ({}, file) if keys is None else (keys, None)
    recipe = requested_run(task, {}, keys | {"algorithm": "lean-mappo"}, file, None)[1]
    assert (
        recipe.training_slots,
        recipe.agents,
        recipe.mappo["learning_rate"],
        recipe.mappo["ramp"],
    ) == expected


def test_the_rival_that_a_winner_displaces_is_valued_as_the_winner_is():
    slot = step(networks(1, task="unknown-16", users=2, channels=2), 0, [0.1, 0.9])
    revalued = slot.valued_at(np.array([[[0.7, 0.0], [0.2, 0.0]]]))
    assert marginal_utility(revalued)[0] == pytest.approx([0.7 - 0.2, 0])


def test_fallbacks_end_after_the_first_choice_and_count_only_as_far_as_they_mattered():
    net = networks(1, users=4, channels=3, minislots=4)
    design = Design(net.layout, (), False, 4, 1.0, fallbacks=True)
    # A row for the choice and one for the level, and then each channel's fallback. User 3 is silent.
    drawn = np.array([[0, 0, 0, 3], [0, 1, 2, 0], [0, 0, 0, 0], [0.3, -0.2, -0.1, 0], [2, -0.3, 0.9, 0]])
    timers = as_action(drawn, design, View(net), 0.5).backoff
    assert timers[:, 0].tolist() == [0.125, 0.375, 0.625, np.inf] and np.isinf(timers[[0, 2, 3], 2]).all()
    assert timers[0, 1] == pytest.approx(0.425, abs=1e-3) and 0.375 < timers[1, 2] < timers[1, 1] < 0.38

    slot = net.step(checked_decision(Timers(timers), View(net)))
    assert slot.assignment.tolist() == [[0, 2, 1, -1]]
    limit = _fallback_limits(slot, SimpleNamespace(radios=slice(None), drawn=drawn))
    np.testing.assert_allclose(limit[:, :3].T, [[-np.inf] * 3, [-np.inf, -0.3, -0.3], [-np.inf, -0.1, -0.1]])


def test_with_ids_the_last_level_is_the_radios_turn():
    net = networks(1, users=4, channels=2, minislots=4, user_ids=True)
    action = as_action(
        np.array([[0, 0, 1, 1], [4, 0, 4, 4]]), Design(net.layout, (), False, 4, 1), View(net), 0.5
    )
    assert (8 * action.backoff).tolist() == [1, 1, 1, 3]
