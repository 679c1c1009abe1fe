"""lean-mappo against torch's gradients and plain formulas, and as a user trains with it."""

import numpy as np
import pytest
import torch
from helpers import checkpoint, csv_rows, cut_after, episodes_met
from scipy import stats
from torch.distributions import Categorical
from torch.nn.functional import leaky_relu

from eeca_gym import InputError, ScenarioWarning, evaluate, make_scenario, trace
from eeca_gym._internal.randomness import TRAINING_EPISODES, TUNING_EPISODES
from eeca_gym.evaluation.result import measure
from eeca_gym.learning import train
from eeca_gym.learning.mappo_rollout import Ties
from eeca_gym.learning.mappo_settings import Settings
from eeca_gym.nn.features import Design, Features
from eeca_gym.nn.heads import ChoiceLikelihood, EveryChannel, OneChannel, TimerLikelihood
from eeca_gym.nn.mappo import Pass, add_gradients, exact_product, first_weights
from eeca_gym.nn.optimizers import Soap
from eeca_gym.policies.learned import Learned
from eeca_gym.policies.specs import population
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import Layout

SMALL = {"users": 4, "channels": 3, "slots": 8}
QUICK = {"steps": 2000, "agents": 64, "width": 8, "evaluations": 1, "evaluation_episodes": 4, "quiet": True}
QUICK |= {"algorithm": "lean-mappo"}
CHANNELS, ROWS, LEVELS = 3, 40, 5


def random_network(depth=2, **outputs):
    rng = np.random.default_rng(0)
    weights = first_weights(rng, (6, 4), 7, depth, **outputs)
    for weight in weights.values():
        weight += rng.normal(0, 0.1, weight.shape)
    inputs = rng.standard_normal((CHANNELS, 6, ROWS), np.float32), rng.standard_normal((4, ROWS), np.float32)
    return weights, inputs, rng


class InTorch:
    """The network in double precision, one radio to a row."""

    def __init__(self, weights, rows, own):
        w = self.w = {
            name: torch.tensor(array, dtype=float, requires_grad=True) for name, array in weights.items()
        }
        self.rows, self.own = torch.tensor(rows).double().permute(2, 0, 1), torch.tensor(own).double().T
        hidden = self.rows
        for layer in range(sum(name.startswith("channel.") for name in w)):
            shared = self.pooled(hidden) @ w[f"context.{layer}"].T
            hidden = leaky_relu(hidden @ w[f"channel.{layer}"].T + shared[:, None], 0.1)
        self.hidden, self.by_channel = (
            hidden,
            hidden @ w["by_channel"].T + self.rows @ w["by_channel_shortcut"].T,
        )

    def pooled(self, values):
        return torch.cat([values.mean(1), values.amax(1), self.own], 1)

    def by_user(self):
        pooled = self.pooled(self.hidden)
        return (pooled @ self.w["summary"].T).relu() @ self.w["by_user"].T + pooled @ self.w[
            "by_user_shortcut"
        ].T

    def require_gradients(self, loss, network, gradients):
        totals = {name: np.zeros_like(weight) for name, weight in network.weights.items()}
        add_gradients(network, totals, *gradients)
        loss.sum().backward()
        for name, total in totals.items():
            assert total.any()
            np.testing.assert_allclose(total, self.w[name].grad, rtol=2e-3, atol=2e-3, err_msg=name)


@pytest.mark.parametrize("depth", [1, 3])
def test_the_gradients_of_one_channel_are_torchs(depth):
    weights, inputs, rng = random_network(depth, by_channel=3, by_user=1, on_channel=LEVELS + 1)
    head = OneChannel(network := Pass(weights, *inputs), np.ones(ROWS, bool))
    drawn = head.draw(rng.random((2, ROWS), np.float32))
    likelihood, (pull, bonus) = ChoiceLikelihood(head, drawn), rng.standard_normal((2, ROWS), np.float32)

    plain, (choice, level) = InTorch(weights, *inputs), torch.tensor(drawn)
    choices = Categorical(logits=2 * torch.cat([plain.by_channel[..., 0], plain.by_user()], 1))
    at, sending = (torch.arange(ROWS), choice.clamp(max=CHANNELS - 1)), choice < CHANNELS
    _, centre, spread = plain.by_channel[at].T[..., None]
    distance = ((torch.arange(LEVELS + 1) + 0.5) / LEVELS - 0.5 - centre / 2) / (spread - 1).exp()
    own = torch.cat([plain.hidden[at], plain.rows[at], plain.own], 1) @ plain.w["on_channel"].T
    levels = Categorical(logits=4 * own - (1 + distance**2).sqrt())
    logs = choices.log_prob(choice) + sending * levels.log_prob(level)
    entropy = choices.entropy() + sending / 4 * levels.entropy()
    assert 0 < sending.sum() < ROWS
    np.testing.assert_allclose(likelihood.log_probability, logs.detach(), atol=1e-4)
    loss = torch.tensor(pull) * logs - torch.tensor(bonus) * entropy
    plain.require_gradients(loss, network, likelihood.gradients(pull, bonus, bonus / 4))


def test_the_gradients_of_timers_are_torchs_and_their_likelihood_scipys():
    weights, inputs, rng = random_network(by_channel=2)
    head = EveryChannel(network := Pass(weights, *inputs), np.ones(ROWS, bool))
    drawn = head.draw(rng.random((CHANNELS, ROWS), np.float32))
    likelihood = TimerLikelihood(head, drawn, sent_at := np.median(drawn, axis=0))
    timer = stats.logistic(head.centre, np.exp(head.log_std))
    expected = np.where(drawn <= sent_at, timer.logpdf(drawn), timer.logsf(sent_at)).sum(axis=0)
    np.testing.assert_allclose(likelihood.log_probability, expected, atol=1e-4)

    plain, (pull, bonus) = InTorch(weights, *inputs), rng.standard_normal((2, ROWS), np.float32)
    centre, log_std = 0.5 + plain.by_channel[..., 0].T / 4, plain.by_channel[..., 1].T - 2
    z = (torch.tensor(np.minimum(drawn, sent_at)) - centre) / log_std.exp()
    density = z.sigmoid() * (-z).sigmoid() / log_std.exp()
    logs = torch.where(torch.tensor(drawn <= sent_at), density, (-z).sigmoid()).log().sum(0)
    loss = torch.tensor(pull) * logs - torch.tensor(bonus) * log_std.mean(0)
    plain.require_gradients(loss, network, likelihood.gradients(pull, bonus / 2, bonus / 2))


def test_choices_are_drawn_by_their_chances_and_never_by_a_radio_that_cannot_send():
    weights, (rows, own), rng = random_network(by_channel=3, by_user=1, on_channel=LEVELS + 1)
    alike, able = (part[..., :1].repeat(8000, axis=-1) for part in (rows, own)), np.arange(8000) < 6000
    head = OneChannel(Pass(weights, *alike, exact_product), able)
    choice = head.draw(rng.random((2, 8000), np.float32))[0]
    chances = torch.tensor(head.logits[:, 0]).softmax(0)
    np.testing.assert_allclose(np.bincount(choice[able]) / 6000, chances, atol=0.02)
    assert (choice[~able] == CHANNELS).all()


def test_the_memory_holds_averages_of_earlier_slots():
    offered = Layout(("utility", "bid"), ("power",))
    design = Design(offered, (("bid", 1.0), ("bid", 0.4), ("power", 0.5)), False, 4, 1.0)
    senses = Features(design, offered, channels=2)
    for bid in (0.8, 0.4, 0.1, 0.3):
        rows, own = senses.read(np.array([[0.9, 0.6, bid, 0, 2 * bid]], np.float32))
    # A plain mean of 0.8 and 0.4, and then 0.4 of the way to 0.1. The leads are doubled.
    assert rows[0, :6, 0] == pytest.approx([0.9, 0.3, 0.1, 0.4, 0.6, 0], abs=1e-6)
    assert own[:, 0] == pytest.approx([0.6, 0.7, 4 / 7, 1])


def test_soap_is_torchs_adam_until_it_turns_its_axes():
    soap, twin = Soap(weights := {"by_w": np.ones((2, 3), np.float32)}), torch.ones(2, 3, requires_grad=True)
    adam = torch.optim.Adam([twin], 0.1, (0.9, 0.99))
    for step, gradient in enumerate(np.random.default_rng(0).uniform(-1, 2, (5, 2, 3)), 1):
        soap.gradients["by_w"] += gradient
        soap.step(0.4 * 50 / step)  # which undoes the warm-up and its share
        twin.grad = torch.tensor(gradient).float()
        adam.step()
    np.testing.assert_allclose(weights["by_w"], twin.detach(), atol=1e-5)


def test_soap_finds_the_bottom_of_a_narrow_slanted_valley():
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.standard_normal((6, 6)))[0]
    curvature, goal = turn * np.logspace(-2, 0, 6) @ turn.T, rng.standard_normal((3, 6))
    soap = Soap(weights := {"by_w": np.zeros((3, 6), np.float32)})
    for step in range(600):
        soap.gradients["by_w"] += (weights["by_w"] - goal) @ curvature
        soap.step(0.2 * (1 - step / 600))
    np.testing.assert_allclose(weights["by_w"], goal, atol=0.02)


def test_a_teams_advantage_is_a_sum_that_fades_with_distance():
    gains = np.arange(16, dtype=np.float32).reshape(2, 8)
    for task, reach_m in (("ee-16", 1), ("spatial-12", 1e9), ("spatial-12", 0)):
        scenario = make_scenario(task, **SMALL)
        ties = Ties(scenario, Networks(scenario, 0, np.arange(2)).world.links, reach_m)
        np.testing.assert_allclose(
            ties.of_the_team(gains), np.repeat([[6, 22], [38, 54]], 4, 1) if reach_m else gains
        )


def test_ramps():
    settings = Settings(team=[0.2, 0.6], gamma=[0.6, 0.9], novelty=0.3, ramp=0.5)
    found = [settings.at(name, done) for name in ("team", "gamma", "novelty") for done in (0.25, 0.9)]
    assert found == pytest.approx([0.4, 0.6, 0.8, 0.9, 0.3, 0.3])


@pytest.mark.parametrize(
    ("task", "settings"),
    [
        ("unknown-16", {"mappo": {"lean": 0.5, "novelty": [1, 0]}}),
        ("spatial-12", {"knowledge": "sampled", "traffic": "packets"}),
        ("traffic-16", {"actions": "timers"}),
        ("realistic-16", {"actions": "timers", "mappo": {"temperature": 0}}),
        ("ee-16", {"reward": "gee"}),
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


@pytest.mark.parametrize(("task", "changes"), [("spatial-12", {}), ("drift-16", {"actions": "timers"})])
def test_it_learns(task, changes, tmp_path):
    recipe = QUICK | {"steps": 60_000, "agents": 256, "evaluation_episodes": 40, "mappo": {"batch_size": 256}}
    first, last = csv_rows(train(task, tmp_path, **SMALL, **recipe, **changes) / "curve.csv")
    assert float(last["score"]) > max(float(first["score"]) + 0.1, 0.8)


def test_it_learns_an_own_reward(tmp_path):
    def worst_channel(slot):
        return slot.channel == slot.link_utility.argmin(axis=2)

    recipe = QUICK | {"steps": 90_000, "agents": 256, "mappo": {"batch_size": 256, "gamma": 0}}
    folder = train(SMALL, tmp_path, reward=worst_channel, **recipe)
    assert evaluate(folder, SMALL, 20, reward=worst_channel).reward > 0.7


def test_a_cut_run_ends_as_an_unbroken_one_and_meets_only_training_episodes(tmp_path, monkeypatch):
    met = episodes_met(monkeypatch, slots=5)
    recipe = SMALL | QUICK | {"evaluations": 4, "training_slots": 5}
    whole = train("spatial-12", tmp_path / "whole", **recipe)
    assert min(met) >= TRAINING_EPISODES and max(met) < TUNING_EPISODES and len(set(met)) >= 2000 / 20
    for checkpoints in (1, 3):
        with cut_after(checkpoints, monkeypatch):
            train("spatial-12", tmp_path / "cut", resume=True, **recipe)
    np.testing.assert_equal(checkpoint(train(out=tmp_path / "cut", resume=True)), checkpoint(whole))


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
        *({name: 0.5} for name in ("novelty", "entropy", "backoff_entropy", "lean")),
        *({"batch_size": 256}, {"depth": 1}, {"critic_width": 4}, {"memory": {}}, {"ignore": ["bid"]}),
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
        ({"imitate": "greedy"}, "ppo and a2c only"),
        ({"algorithm": "lean-ppo", "mappo": {"team": 1}}, "is for the algorithm lean-mappo"),
        ({"width": 10**6}, "memory"),
    ],
)
def test_bad_input_fails_before_anything_is_written(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(SMALL, tmp_path / "run", **QUICK | settings)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", ["reach_m", "novelty", "lean"])
def test_a_setting_of_another_model_warns(name, tmp_path):
    with pytest.warns(ScenarioWarning, match=f"{name} has an effect only"):
        train(SMALL, tmp_path, mappo={name: 1}, **QUICK | {"steps": 1})
    assert Learned.load(tmp_path).training["steps"] == 512


def test_novelty_warns_under_ones_own_reward(tmp_path):
    settings = SMALL | QUICK | {"steps": 1, "reward": lambda slot: slot.utility}
    with pytest.warns(ScenarioWarning, match="novelty has an effect only .* a built-in reward"):
        train("unknown-16", tmp_path, mappo={"novelty": 1}, **settings)
