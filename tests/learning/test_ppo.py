"""Our PPO against torch's gradients and Stable-Baselines3's arithmetic."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from gymnasium import spaces
from helpers import checkpoint, csv_rows, cut_after, networks, played_episodes, random_step
from scipy import stats
from stable_baselines3.common.buffers import RolloutBuffer
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from eeca_gym import InputError, make_scenario
from eeca_gym.integrations.sb3.learner import SB3Learner
from eeca_gym.learning import train
from eeca_gym.learning.command import requested_run
from eeca_gym.learning.config import Recipe
from eeca_gym.learning.learner import gae
from eeca_gym.learning.monitor import Progress, load_checkpoint, save_checkpoint
from eeca_gym.learning.ppo import LeanPPO, MostLikely, Samples, add_gradients, draw
from eeca_gym.nn.optimizers import Adam
from eeca_gym.nn.ppo import Network
from eeca_gym.policies.learned import Learned
from eeca_gym.simulation.observations import layout_of
from eeca_gym.simulation.view import View

SMALL = {"users": 4, "channels": 4, "slots": 8}
QUICK = {"agents": 64, "evaluations": 2, "evaluation_episodes": 5, "quiet": True}
GAUSSIAN = np.log(2 * np.pi) / 2


def twins(**settings):
    """Networks some slots in, and one set of random weights in our network and in SB3's policy."""
    net, rng = networks(6, **settings), np.random.default_rng(0)
    for _ in range(3):
        random_step(net, rng)
    ours = Network(8, layout_of(net.scenario), rng)
    for value in ours.parameters.values.values():
        value[:] = rng.normal(0, 0.15, value.shape)
    theirs = SB3Learner(net.scenario, Recipe(width=8, agents=16, sb3={"batch_size": 32}), 0).model.policy
    theirs.net.load_state_dict({name: torch.tensor(value) for name, value in ours.parameters.values.items()})
    return net, ours, theirs


def box_actions(choice, backoff, channels):
    actions = torch.eye(channels + 3)[choice]
    actions[:, -2] = torch.tensor(backoff)
    return actions


@pytest.mark.parametrize(
    "settings",
    [
        {"task": "realistic-16"},
        {"task": "spatial-12"},
        {"users": 3, "channels": 1},
        {"utility": np.ones((4, 3))},
    ],
    ids=["plain", "more rows", "one channel", "equal channels"],
)
def test_the_gradients_are_those_of_torch_on_ppos_loss(settings):
    (net, ours, theirs), rng = twins(**settings), np.random.default_rng(1)
    observations = View(net).observation
    choice, backoff, log_probability, _ = draw(ours, observations, rng)
    shift, gain, target = rng.normal(0, 0.4, (3, len(choice))).astype(np.float32)
    samples = Samples(observations, choice, backoff, log_probability + shift, gain, target)
    add_gradients(ours, samples, {"clip_range": 0.2, "ent_coef": 0.1, "vf_coef": 0.3}, 1 / len(choice))

    actions = box_actions(choice, backoff, net.scenario.channels)
    values, logs, entropy = theirs.evaluate_actions(torch.tensor(observations), actions)
    logs = logs + torch.tensor(GAUSSIAN * (choice < net.scenario.channels))
    assert logs.detach().numpy() == pytest.approx(log_probability, abs=1e-3)
    ratio, gain = (logs - torch.tensor(samples.log_probability)).exp(), torch.tensor(gain)
    surrogate = torch.min(gain * ratio, gain * ratio.clamp(0.8, 1.2))
    (0.3 * (values[:, 0] - torch.tensor(target)) ** 2 - surrogate - 0.1 * entropy).mean().backward()
    for name, parameter in theirs.net.named_parameters():
        np.testing.assert_allclose(ours.parameters.gradients[name], parameter.grad, 2e-3, 2e-5, err_msg=name)


def test_actions_are_drawn_as_often_as_torch_says():
    net, ours, theirs = twins(**SMALL)
    observations = View(net).observation[:1].repeat(20_000, axis=0)
    choice, backoff, *_ = draw(ours, observations, np.random.default_rng(0))
    with torch.no_grad():
        trunk = theirs.net.trunk(torch.tensor(observations))
        chances = theirs.net.logits(*trunk[1:])[0].double().softmax(0).numpy()
        mean, spread = (part.numpy()[:, 0] for part in theirs.net.backoff_given(*trunk, torch.tensor(choice)))
    assert stats.chisquare(np.bincount(choice, minlength=5), 20_000 * chances).pvalue > 0.01
    assert stats.kstest((backoff - mean) / spread, "norm").pvalue > 0.01


def test_validation_acts_as_the_stored_policy_does():
    net, ours, _ = twins(task="unknown-16", channels=50)
    ours.parameters.values["silence.bias"][:] = -100
    stored = Learned(ours.parameters.values, observes=layout_of(net.scenario)).act(View(net))
    fast = MostLikely(ours).act(View(net))
    assert len(set(fast.channel)) > 2 and fast.channel.tolist() == stored.channel.tolist()
    assert fast.backoff == pytest.approx(stored.backoff, abs=1e-5)


def test_adam_and_the_clipping_are_torchs():
    (_, ours, theirs), rng = twins(**SMALL), np.random.default_rng(0)
    adam, reference = Adam(ours.parameters, 0.5), torch.optim.Adam(theirs.net.parameters(), 0.01, eps=1e-5)
    for size in (1, 1e-4, 0.1):
        for name, parameter in theirs.net.named_parameters():
            ours.parameters.gradients[name] += rng.normal(0, size, parameter.shape)
            parameter.grad = torch.tensor(ours.parameters.gradients[name])
        torch.nn.utils.clip_grad_norm_(theirs.net.parameters(), 0.5)
        reference.step()
        adam.step(0.01)
    for name, value in theirs.net.state_dict().items():
        np.testing.assert_allclose(ours.parameters.values[name], value, atol=1e-6)


def test_advantages_are_sb3s():
    rng, box = np.random.default_rng(0), spaces.Box(0, 1, (1,))
    rewards, values, ended = rng.random((6, 3)), rng.random((7, 3)), np.arange(6) == 2
    buffer = RolloutBuffer(6, box, box, "cpu", gae_lambda=0.6, gamma=0.9, n_envs=3)
    buffer.rewards[:], buffer.values[:], buffer.episode_starts[3] = rewards, values[:-1], 1
    buffer.compute_returns_and_advantage(torch.tensor(values[-1]), np.zeros(3))
    assert gae(rewards, values, ended, 0.9, 0.6) == pytest.approx(buffer.advantages, abs=1e-6)


def test_a_checkpoint_restores_the_weights_and_the_optimiser(tmp_path):
    recipe = Recipe("lean-ppo", steps=1000, agents=32)
    saved, fresh = (LeanPPO(make_scenario(**SMALL), recipe, seed) for seed in (0, 1))
    saved.learn(lambda steps: {}, tmp_path, True)
    save_checkpoint(tmp_path, saved, Progress())
    load_checkpoint(tmp_path, fresh)
    assert fresh.steps == 1024 and fresh.state()["optimizer/updates"] == 8
    np.testing.assert_equal(fresh.state(), saved.state())


def test_it_trains_on_episodes_of_its_own_and_meets_each_once(tmp_path, monkeypatch):
    met = played_episodes(monkeypatch, slots=3)
    train(SMALL, tmp_path, steps=4000, training_slots=3, **QUICK)
    assert min(met) == 2**40 and max(met) < 2**41 and len(set(met)) == len(met) > 4000 / 12


@pytest.mark.parametrize(
    "changed",
    [
        *(
            {name: 0.05}
            for name in ("gamma", "gae_lambda", "learning_rate", "clip_range", "ent_coef", "vf_coef")
        ),
        *({"n_steps": 4}, {"batch_size": 100}, {"n_epochs": 3}, {"max_grad_norm": 0.01}),
    ],
    ids=str,
)
def test_every_hyperparameter_is_used(changed, tmp_path):
    def trained(settings):
        learner = LeanPPO(make_scenario(**SMALL), Recipe("lean-ppo", steps=2000, agents=64, sb3=settings), 0)
        learner.learn(lambda steps: {}, tmp_path, True)
        return Learned(learner.weights()).checksum

    assert trained({}) == trained({}) != trained(changed)


def test_the_logs_hold_the_curve(tmp_path):
    train(SMALL, tmp_path, steps=2000, **QUICK)
    curve, table = (csv_rows(tmp_path / name) for name in ("curve.csv", "logs/progress.csv"))
    assert [row["eval/score"] for row in table] == [row["score"] for row in curve] and len(curve) == 3
    events = EventAccumulator(str(tmp_path / "logs")).Reload().Tensors("train/value_loss")
    assert [event.step for event in events] == [int(row["steps"]) for row in curve[1:]]


def test_divergence_is_reported_and_the_best_weights_remain(tmp_path):
    with pytest.raises(InputError, match="lower learning_rate"):
        train(SMALL, tmp_path, algorithm="lean-ppo", steps=50_000, sb3={"learning_rate": 1e30}, **QUICK)
    assert Learned.load(tmp_path).checksum


@pytest.mark.parametrize(
    ("file", "keys", "algorithm", "steps"),
    [
        (None, {}, "lean-ppo", 300_000),
        (None, {"algorithm": "a2c"}, "a2c", 1_000_000),
        (None, {"sb3": {"target_kl": 0.1}}, "ppo", 1_000_000),
        (None, {"imitate": "greedy"}, "ppo", 1_000_000),
        ("width = 8", {}, "ppo", 1_000_000),
        ("algorithm = 'lean-ppo'", {"steps": 5}, "lean-ppo", 5),
    ],
)
def test_what_asked_for_sb3s_ppo_still_gets_it(file, keys, algorithm, steps, tmp_path):
    (tmp_path / "recipe.toml").write_text(file or "")
    recipe = requested_run(None, {}, keys, file and tmp_path / "recipe.toml", None)[1]
    assert (recipe.algorithm, recipe.steps) == (algorithm, steps)


@pytest.mark.parametrize(
    ("changes", "keys", "expected"),
    [
        ({}, {}, (6, 1)),
        ({}, {"algorithm": "lean-ppo", "sb3": {"gamma": 0.5}}, (6, 0.5)),
        ({}, {"training_slots": 0}, (0, 0.8)),
        *(
            ({name: value}, {}, (0, 0.8))
            for name, value in {"drift": True, "minislots": 4, "slots": 4}.items()
        ),
        ({"reward": "own_code:thrift"}, {}, (0, 0.8)),
    ],
)
def test_episodes_are_cut_short_only_where_they_settle_and_the_user_has_not_said(changes, keys, expected):
    recipe = requested_run(None, changes, keys, None, None)[1]
    assert (recipe.training_slots, recipe.sb3["gamma"]) == expected


@pytest.mark.lengthy
def test_the_default_never_imports_torch(tmp_path):
    program = "import sys, eeca_gym; eeca_gym.learning.train(None, 'run', steps=1, users=2, slots=2); "
    subprocess.run(
        [sys.executable, "-c", program + "assert 'torch' not in sys.modules"], cwd=tmp_path, check=True
    )


@pytest.mark.lengthy
def test_a_run_that_is_cut_in_the_middle_of_its_episodes_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    recipe = QUICK | {"steps": 6000, "evaluations": 4, "training_slots": 7, "algorithm": "lean-ppo"}
    whole = train(SMALL, tmp_path / "whole", **recipe)
    with cut_after(3, monkeypatch):
        train(SMALL, tmp_path / "cut", **recipe)
    assert len(checkpoint(tmp_path / "cut")["running/played"]) > 0
    np.testing.assert_equal(checkpoint(train(out=tmp_path / "cut", resume=True)), checkpoint(whole))
