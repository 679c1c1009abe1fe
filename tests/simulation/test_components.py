"""Each component can be replaced alone, and the rest of the simulation follows."""

import dataclasses

import numpy as np
import pytest
from helpers import play, step
from reference import SILENT, WON

import eeca_gym
from eeca_gym.oracles.assignment import Assignment
from eeca_gym.oracles.base import Oracle, Plan
from eeca_gym.simulation.channel import Channel
from eeca_gym.simulation.csi import ExactCSI
from eeca_gym.simulation.mac.contention import CarrierSense
from eeca_gym.simulation.mac.race import Race
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import rewards
from eeca_gym.simulation.traffic import Saturated
from eeca_gym.simulation.view import View


def replaced(settings=None, **components):
    scenario = eeca_gym.Scenario(**{"users": 2, "channels": 2, "slots": 4} | (settings or {}))
    scenario.derived["model"] = dataclasses.replace(model_of(scenario), **components)
    return scenario


def networks(settings=None, seed=0, **components):
    return Networks(replaced(settings, **components), seed, np.arange(1))


def test_other_channels_reach_the_observations_and_the_oracle():
    class Alternating(Channel):
        def __init__(self, *given):
            super().__init__(*given)
            self.varying = True

        def gain(self, slot):
            return 1e-9 * np.roll(np.eye(2), slot, axis=1)[None]

    net = networks(channel=Alternating)
    assert [slot.channel[0].tolist() for slot in play(net, "hungarian")] == [[0, 1], [1, 0]] * 2
    assert np.sign(net.observe()[0, 0, 14:16]).tolist() == [1, -1]  # the trend


def test_what_a_radio_does_not_know_reaches_neither_its_view_nor_its_observation():
    class FromWins(ExactCSI):
        def __init__(self, world):
            super().__init__(world)
            self.links = self.previous_links = world.links._make(map(np.zeros_like, world.links))

        def learn(self, slot, feedback):
            won = slot.assignment[..., None] == np.arange(2)
            self.previous_links = self.links
            self.links = self.links._replace(utility=np.where(won, slot.links.utility, self.links.utility))

    net, other = (networks(seed=seed, csi=FromWins) for seed in (0, 1))
    for name in ("utility", "usable_utility", "gain", "mean_gain", "observation"):
        assert np.array_equal(getattr(View(net), name), getattr(View(other), name))
    earned = step(net, [1, -1], 0.5).earned[0, 0]
    assert earned > 0 and View(net).utility.tolist() == [[0, earned], [0, 0]]
    assert net.observe()[0, 0, :2] == pytest.approx([0, earned])


def test_users_with_nothing_to_send_are_silent():
    class OnePacket(Saturated):
        def offer(self, moment, action):
            return super().offer(moment, action.silenced(~self.packets[..., 0]))

        def settle(self, slot):
            self.packets = self.packets & ~slot.served[..., None]

    net = networks(traffic=OnePacket)
    slots = [step(net, 0, [0.1, 0.2]) for _ in range(3)]
    assert [np.sign(rewards(slot))[0].tolist() for slot in slots] == [[1, 0], [0, 1], [0, 0]]
    assert slots[2].outcome[0].tolist() == [SILENT, SILENT]


def test_another_medium_decides_the_outcomes_the_energy_and_the_replayed_rewards():
    class Deaf(CarrierSense):
        def _new_race(self):
            return Race(self._moment, self._decision, np.eye(2, dtype=bool)[None])

    net = networks({"reward": "marginal"}, mac=Deaf)
    slot, links = step(net, 0, [0.1, 0.2]), net.world.links
    assert slot.transmit_power_w[0] == pytest.approx(links.power[0, :, 0])
    assert rewards(slot)[0] == pytest.approx(-links.utility[0, ::-1, 0])
    assert step(net, [0, 1], 0.5).outcome[0].tolist() == [WON, WON]


def test_one_oracle_serves_the_score_the_optimum_the_warning_and_the_picture(monkeypatch):
    class FirstChannelOnly(Assignment):
        def plan(self):
            shape = self._world.absent.shape
            return Plan(np.tile([0, -1], (shape[0], 1)), np.ones(shape))

        def score(self, earned, best):
            return np.full(np.shape(earned), 0.99)

    monkeypatch.setattr("eeca_gym.oracles.choice.ORACLES", [FirstChannelOnly])
    scenario = replaced({"channels": 16})
    with pytest.warns(eeca_gym.ScenarioWarning, match="scores 0.9900"):
        result = eeca_gym.evaluate("hungarian", scenario, episodes=2)
    assert result.score == result.final_score == 0.99 and result.user_utility[1] == 0
    env = eeca_gym.parallel_env(scenario, render_mode="ansi")
    env.reset()
    env.step({agent: [0, 0, 0] for agent in env.agents})
    assert "oracle: 0.99" in env.render()


def test_stepping_an_environment_never_works_out_the_oracle(monkeypatch):
    monkeypatch.delattr(Oracle, "plan")
    env = eeca_gym.parallel_env("realistic-16", reward="difference", slots=2)
    env.reset(seed=0)
    ends = [env.step({agent: [0, 0, 0] for agent in env.agents})[3]["user_0"] for _ in range(2)]
    assert ends == [False, True]
