"""lean-mappo's network and optimiser against torch's gradients and plain formulas."""

import numpy as np
import pytest
import torch
from scipy import stats
from torch.distributions import Categorical
from torch.nn.functional import leaky_relu, logsigmoid

from eeca_gym.nn.features import Design, Features
from eeca_gym.nn.heads import ChoiceLikelihood, EveryChannel, OneChannel, TimerLikelihood
from eeca_gym.nn.mappo import Pass, add_gradients, exact_product, initial_weights
from eeca_gym.nn.optimizers import Soap
from eeca_gym.nn.recurrent import Recurrent, initial_recurrent_weights
from eeca_gym.simulation.layout import Layout

CHANNELS, ROWS, LEVELS = 3, 40, 5


def random_network(depth=2, **outputs):
    rng = np.random.default_rng(0)
    weights = initial_weights(rng, (6, 4), 7, depth, **outputs)
    for weight in weights.values():
        weight += rng.normal(0, 0.1, weight.shape)
    inputs = rng.standard_normal((CHANNELS, 6, ROWS), np.float32), rng.standard_normal((4, ROWS), np.float32)
    return weights, inputs, rng


class InTorch:
    """The network in double precision, one radio to a row."""

    def __init__(self, weights, rows, own):
        self.w = {
            name: torch.tensor(array, dtype=float, requires_grad=True) for name, array in weights.items()
        }
        self.read(torch.tensor(rows).double().permute(2, 0, 1), own)

    def read(self, rows, own):
        w, hidden, self.rows, self.own = self.w, rows, rows, torch.tensor(own).double().T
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


def censored_logistic(centre, log_std, drawn, limit):
    z = (torch.tensor(np.minimum(drawn, limit).clip(-1e3)) - centre) / log_std.exp()
    above = logsigmoid(-z)
    return torch.where(torch.tensor(drawn <= limit), logsigmoid(z) + above - log_std, above).sum(0)


@pytest.mark.parametrize(
    ("depth", "fallbacks", "power"),
    [(1, False, False), (3, False, False), (2, False, True), (2, True, False), (2, True, True)],
)
def test_the_gradients_of_one_channel_are_torchs(depth, fallbacks, power):
    weights, inputs, rng = random_network(
        depth, by_channel=3 + 2 * fallbacks + 2 * power, by_user=1, on_channel=LEVELS + 1
    )
    head = OneChannel(network := Pass(weights, *inputs), np.ones(ROWS, bool), fallbacks)
    drawn = head.draw(rng.random((2 + CHANNELS * fallbacks + power, ROWS), np.float32))
    limit = np.where(rng.random(drawn[2:].shape) < 0.2, -np.inf, 0.5).astype(np.float32)
    likelihood, (pull, bonus) = (
        ChoiceLikelihood(head, drawn, limit),
        rng.standard_normal((2, ROWS), np.float32),
    )

    plain, (choice, level) = InTorch(weights, *inputs), torch.tensor(drawn[:2]).long()
    choices = Categorical(logits=2 * torch.cat([plain.by_channel[..., 0], plain.by_user()], 1))
    at, sending = (torch.arange(ROWS), choice.clamp(max=CHANNELS - 1)), choice < CHANNELS
    own = torch.cat([plain.hidden[at], plain.rows[at], plain.own], 1) @ plain.w["on_channel"].T
    centre, spread = plain.by_channel[at].T[1:3, :, None]
    distance = ((torch.arange(LEVELS + 1) + 0.5) / LEVELS - 0.5 - centre / 2) / (spread - 1).exp()
    levels = Categorical(logits=4 * own - (1 + distance**2).sqrt())
    logs, entropy = levels.log_prob(level), levels.entropy()
    if fallbacks:
        centre, log_std = 0.25 + plain.by_channel[..., 3].T / 2, plain.by_channel[..., 4].T - 2
        logs = logs + censored_logistic(centre, log_std, drawn[2 : 2 + CHANNELS], limit[:CHANNELS])
        entropy = entropy + 0.1 * log_std.sum(0)
    if power:
        centre, log_std = 0.5 + plain.by_channel[at][:, -2] / 2, plain.by_channel[at][:, -1] - 2
        logs = logs + censored_logistic(centre, log_std, drawn[-1:], limit[-1:])
        entropy = entropy + log_std
    logs, entropy = choices.log_prob(choice) + sending * logs, choices.entropy() + sending / 4 * entropy
    assert 0 < sending.sum() < ROWS
    np.testing.assert_allclose(likelihood.log_probability, logs.detach(), atol=1e-4)
    loss = torch.tensor(pull) * logs - torch.tensor(bonus) * entropy
    plain.require_gradients(loss, network, likelihood.gradients(pull, bonus, bonus / 4))


def test_the_gradients_of_timers_are_torchs_and_their_likelihood_scipys():
    weights, inputs, rng = random_network(by_channel=2)
    head = EveryChannel(network := Pass(weights, *inputs), np.ones(ROWS, bool))
    drawn = head.draw(rng.random((CHANNELS, ROWS), np.float32))
    likelihood = TimerLikelihood(head, drawn, sent_at := np.median(drawn, axis=0))
    timer = stats.logistic(head.centre, np.exp(head.log_scale))
    expected = np.where(drawn <= sent_at, timer.logpdf(drawn), timer.logsf(sent_at)).sum(axis=0)
    np.testing.assert_allclose(likelihood.log_probability, expected, atol=1e-4)

    plain, (pull, bonus) = InTorch(weights, *inputs), rng.standard_normal((2, ROWS), np.float32)
    centre, log_std = 0.5 + plain.by_channel[..., 0].T / 4, plain.by_channel[..., 1].T - 2
    logs = censored_logistic(centre, log_std, drawn, sent_at)
    loss = torch.tensor(pull) * logs - torch.tensor(bonus) * log_std.mean(0)
    plain.require_gradients(loss, network, likelihood.gradients(pull, bonus / 2, bonus / 2))


def test_a_power_follows_the_earliest_timers_outputs_and_has_torchs_gradients():
    weights, inputs, rng = random_network(by_channel=4)
    can_send = np.arange(ROWS) >= 5
    head = EveryChannel(network := Pass(weights, *inputs), can_send)
    drawn = head.draw(uniforms := rng.random((CHANNELS + 1, ROWS), np.float32))
    timers, power = drawn[:-1], drawn[-1:]
    limit = np.where(rng.random(drawn.shape) < 0.2, -np.inf, 0.6).astype(np.float32)
    likelihood = TimerLikelihood(head, drawn, limit)

    plain, (pull, bonus) = InTorch(weights, *inputs), rng.standard_normal((2, ROWS), np.float32)
    centre, log_std = 0.5 + plain.by_channel[..., 0].T / 4, plain.by_channel[..., 1].T - 2
    on_earliest = plain.by_channel[torch.arange(ROWS), torch.tensor(timers).argmin(0)]
    power_centre, power_log_std = 0.5 + on_earliest[:, 2] / 4, on_earliest[:, 3] - 2
    powers = stats.logistic(power_centre.detach(), power_log_std.detach().exp())
    np.testing.assert_allclose(power[0], powers.ppf(uniforms[-1]), atol=1e-4)

    logs = censored_logistic(centre, log_std, timers, limit[:-1])
    logs = logs + censored_logistic(power_centre, power_log_std, power, limit[-1:])
    np.testing.assert_allclose(likelihood.log_probability, logs.detach(), atol=1e-4)
    entropy = log_std.mean(0) + torch.tensor(can_send) * power_log_std / 4
    loss = torch.tensor(pull) * logs - torch.tensor(bonus) * entropy
    plain.require_gradients(loss, network, likelihood.gradients(pull, 3 * bonus / 4, bonus / 4))


def test_choices_are_drawn_by_their_chances_and_never_by_a_radio_that_cannot_send():
    weights, (rows, own), rng = random_network(by_channel=3, by_user=1, on_channel=LEVELS + 1)
    alike, able = (part[..., :1].repeat(8000, axis=-1) for part in (rows, own)), np.arange(8000) < 6000
    head = OneChannel(Pass(weights, *alike, exact_product), able)
    choice = head.draw(rng.random((2, 8000), np.float32))[0].astype(int)
    chances = torch.tensor(head.logits[:, 0]).softmax(0)
    np.testing.assert_allclose(np.bincount(choice[able]) / 6000, chances, atol=0.02)
    assert (choice[~able] == CHANNELS).all()


def test_the_memory_holds_averages_of_earlier_slots():
    offered = Layout(("utility", "bid"), ("power",))
    design = Design(offered, (("bid", 1.0), ("bid", 0.4), ("power", 0.5)), False, 4, 1.0)
    features = Features(design, offered, users=1, channels=2)
    for bid in (0.8, 0.4, 0.1, 0.3):
        rows, own = features.read(np.array([[0.9, 0.6, bid, 0, 2 * bid]], np.float32))
    # A plain mean of 0.8 and 0.4, and then 0.4 of the way to 0.1. The leads are doubled.
    assert rows[0, :6, 0] == pytest.approx([0.9, 0.3, 0.1, 0.4, 0.6, 0], abs=1e-6)
    assert own[:, 0] == pytest.approx([0.6, 0.7, 4 / 7, 1])


def test_the_history_the_logarithms_and_the_countdown_are_inputs():
    offered = Layout(("utility", "bid"), ("elapsed", "power"))
    design = Design(offered._replace(own=("power",)), (("bid", 1.0),), False, 4, 1.0)
    design = design._replace(history=(("bid", 3), ("power", 1)), logarithms=("bid",), countdown=True)
    features = Features(design, offered, users=1, channels=2)
    for slot, bid in enumerate((0.999, 0.099, 0.009)):
        rows, own = features.read(np.array([[0.9, 0.6, bid, 0, slot / 4, slot + 1]], np.float32))
    # The history is newest first, and is 0 before the episode. The leads use the bid itself.
    logarithms = np.log([0.01, 0.1, 0.1, 1, 1])
    assert rows[0, :8, 0] == pytest.approx([0.9, *logarithms, 0.6, 0.582], abs=1e-5)
    assert own[:, 0] == pytest.approx([3, 2, np.exp(-4), 4 / 6, 1])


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


def test_the_recurrent_layers_gradients_through_time_are_torchs():
    weights, inputs, rng = random_network(by_channel=3, by_user=1, on_channel=LEVELS + 1)
    weights |= initial_recurrent_weights(rng, (6, 4), units=2)
    totals, layer = {name: np.zeros_like(weight) for name, weight in weights.items()}, Recurrent(weights)
    plain, state, loss, slots = InTorch(weights, *inputs), torch.zeros(ROWS, CHANNELS, 2), 0, []
    for _ in range(4):
        seen, own = (
            rng.standard_normal((CHANNELS, 4, ROWS), np.float32),
            rng.standard_normal((4, ROWS), np.float32),
        )
        network, channel = (
            Pass(weights, rows := layer.extended(seen, own), own),
            rng.integers(CHANNELS, size=ROWS),
        )
        outputs = network.by_channel(), network.by_user(), network.on_channel(channel)
        pulls = [rng.standard_normal(each.shape, np.float32) for each in outputs]
        slots.append((rows, own, add_gradients(network, totals, *pulls)))

        plain.read(torch.cat([torch.tensor(seen).double().permute(2, 0, 1), 2 * state], 2), own)
        at = torch.arange(ROWS), torch.tensor(channel)
        on_channel = torch.cat([plain.hidden[at], plain.rows[at], plain.own], 1) @ plain.w["on_channel"].T
        outputs = plain.by_channel.permute(1, 2, 0), plain.by_user().T, on_channel.T
        loss += sum((each * torch.tensor(pull)).sum() for each, pull in zip(outputs, pulls, strict=True))
        inner = plain.rows @ plain.w["recurrent.rows"].T + (plain.own @ plain.w["recurrent.own"].T)[:, None]
        state = state + torch.tensor([0.6, 0.3]) * (inner.tanh() - state)
    layer.add_gradients(slots, totals)
    loss.backward()
    for name, total in totals.items():
        np.testing.assert_allclose(total, plain.w[name].grad, rtol=2e-3, atol=2e-3, err_msg=name)
