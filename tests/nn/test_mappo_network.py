"""lean-mappo's network and optimiser against torch's gradients and plain formulas."""

import numpy as np
import pytest
import torch
from scipy import stats
from torch.distributions import Categorical
from torch.nn.functional import leaky_relu

from eeca_gym.nn.features import Design, Features
from eeca_gym.nn.heads import ChoiceLikelihood, EveryChannel, OneChannel, TimerLikelihood
from eeca_gym.nn.mappo import Pass, add_gradients, exact_product, first_weights
from eeca_gym.nn.optimizers import Soap
from eeca_gym.simulation.observations import Layout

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


@pytest.mark.parametrize(("depth", "powers"), [(1, 0), (3, 0), (2, 6)])
def test_the_gradients_of_one_channel_are_torchs(depth, powers):
    sizes = [LEVELS + 1, powers][: 1 + bool(powers)]
    weights, inputs, rng = random_network(
        depth, by_channel=1 + 2 * len(sizes), by_user=1, on_channel=sum(sizes)
    )
    head = OneChannel(network := Pass(weights, *inputs), np.ones(ROWS, bool), powers)
    drawn = head.draw(rng.random((1 + len(sizes), ROWS), np.float32))
    likelihood, (pull, bonus) = ChoiceLikelihood(head, drawn), rng.standard_normal((2, ROWS), np.float32)

    plain, (choice, *drawn_levels) = InTorch(weights, *inputs), torch.tensor(drawn)
    choices = Categorical(logits=2 * torch.cat([plain.by_channel[..., 0], plain.by_user()], 1))
    at, sending = (torch.arange(ROWS), choice.clamp(max=CHANNELS - 1)), choice < CHANNELS
    logs, entropy = choices.log_prob(choice), choices.entropy()
    own_logits = torch.cat([plain.hidden[at], plain.rows[at], plain.own], 1) @ plain.w["on_channel"].T
    peaks = plain.by_channel[at].T[1:, :, None].split(2)
    for size, own, (centre, spread), level in zip(
        sizes, own_logits.split(sizes, 1), peaks, drawn_levels, strict=True
    ):
        distance = ((torch.arange(size) + 0.5) / (size - 1) - 0.5 - centre / 2) / (spread - 1).exp()
        levels = Categorical(logits=4 * own - (1 + distance**2).sqrt())
        logs, entropy = logs + sending * levels.log_prob(level), entropy + sending / 4 * levels.entropy()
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
    features = Features(design, offered, channels=2)
    for bid in (0.8, 0.4, 0.1, 0.3):
        rows, own = features.read(np.array([[0.9, 0.6, bid, 0, 2 * bid]], np.float32))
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
