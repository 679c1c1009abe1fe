"""The central references that know only what the radios have observed."""

import copy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from eeca_gym import TASKS, InputError, draw_network, evaluate, make_scenario, trace
from eeca_gym.policies.catalogue import baselines_for, best_rule, central_reference
from eeca_gym.policies.specs import population
from eeca_gym.simulation.network import Networks
from eeca_gym.tasks import OPEN_TASKS


def as_observed(net):
    """Without the true links, the oracle, and all cross gains, places and neighbours."""
    twin = copy.copy(net)
    twin.csi, twin.oracle = copy.copy(net.csi), None
    twin.csi.links = net.csi.links._replace(cross_gain=None, hears=None, positions=None, expected=None)
    unavailable = np.broadcast_to(net.world.absent[..., None], net.csi.samples.shape)
    twin.world = SimpleNamespace(
        slot=net.world.slot,
        absent=net.world.absent,
        unavailable=unavailable,
        disturbed=False,
        addons=net.world.addons,
    )
    twin.world.links = SimpleNamespace(utility=np.empty(unavailable.shape))  # for its shape
    return twin


@pytest.mark.parametrize("task", OPEN_TASKS)
def test_each_open_task_has_one_that_needs_nothing_unobserved(task):
    name, net = central_reference(TASKS[task]), Networks(make_scenario(task, users=6), 0, np.arange(2))
    assert name in baselines_for(TASKS[task])
    usual, blind = (population(name, net.scenario) for _ in range(2))
    for _ in range(20):
        np.testing.assert_equal(decision := usual.act(net), blind.act(as_observed(net)))
        net.step(decision)


def test_the_cross_gains_are_learned():
    """Two links on one channel: each receiver's interference over the other's power is their gain."""
    gains = [[1e-9, 4e-11], [2e-11, 1e-9]]
    scenario = make_scenario(
        "spatial-12", cross_gains=np.array(gains), axes="receivers,transmitters", users=2, channels=1
    )
    players, net = (
        population("central-reuse:sensing_slots=0,pooling=0.001", scenario),
        Networks(scenario, 0, np.arange(1)),
    )
    list(players.rollout(net))
    noise_w = 10 ** (-17.4 - 3) * scenario.bandwidth_hz
    assert players.groups[0].policy._cross_gain[0, 0].T * noise_w == pytest.approx(
        np.array([[0, 4e-11], [2e-11, 0]]), rel=0.03, abs=1e-20
    )


def test_central_ucb_samples_every_link_once_and_with_known_gains_is_the_optimum():
    played = pd.DataFrame(trace("central-ucb:explore=16", "unknown-16", 2)).query("slot < 16")
    assert (played.outcome == 1).all() and played.groupby(["episode", "user"]).channel.nunique().mean() > 15.5
    assert evaluate("central-ucb", "ee-16", 5).score == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("task", OPEN_TASKS)
def test_pooling_beats_the_best_distributed_rule_and_trails_the_oracle(task):
    names = best_rule(task), central_reference(TASKS[task])
    rule, central = (evaluate(name, task, 240 // TASKS[task].users) for name in names)
    assert rule.score < central.score < 1 and central.radio == "central"


@pytest.mark.parametrize("power", ["target", "chosen"])
def test_central_reuse_runs_under_impairments_in_any_batch(power):
    settings = {"users": 5, "slots": 70, "power": power, "knowledge": "sampled", "leave_probability": 0.1}
    settings |= {"outside_start_probability": 0.05, "max_power_w": (0.1, 0.1, 0.05, 0.02, 0.1)}
    whole, split = (
        evaluate("central-reuse", "spatial-12", 3, batch_size=size, **settings) for size in (3, 1)
    )
    assert whole.score == split.score > evaluate("random", "spatial-12", 3, **settings).score


def test_central_reuse_needs_the_spatial_medium():
    with pytest.raises(InputError, match="Set medium=spatial"):
        evaluate("central-reuse", "ee-16", 1)
    assert "central-reuse" not in baselines_for(make_scenario(power="chosen"))


@pytest.mark.parametrize("task", ["spatial-12", "power-12"])
def test_a_dead_link_leaves_the_estimates_of_the_others_as_they_would_be_without_it(task):
    network = draw_network(task, users=7)
    network["cross_gains"][0, 0] = 0
    rest = {name: each[1:] if name == "positions" else each[1:, 1:] for name, each in network.items()}
    estimates = []
    for given in (network, rest):
        scenario = make_scenario(task, **given, axes="receivers,transmitters,channels")
        players = population("central-reuse", scenario)
        players.act(Networks(scenario, 0, np.arange(1)))
        estimates.append(players.groups[0].policy._cross_gain[0, :, -6:, -6:])
    assert estimates[0] == pytest.approx(estimates[1], rel=1e-9)
    assert evaluate("central-reuse", task, 1, **network, axes="receivers,transmitters,channels").score > 0.9
