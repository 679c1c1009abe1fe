"""A toy model, added from outside by the steps in docs/architecture.md."""

from dataclasses import dataclass

import gymnasium
import numpy as np
import pytest

import eeca_gym
from eeca_gym import InputError, Scenario, ScenarioWarning, evaluate, make_scenario, split_observation, trace
from eeca_gym._internal import randomness
from eeca_gym._internal.settings import setting, unless
from eeca_gym.learning import train
from eeca_gym.policies.learned import Learned
from eeca_gym.simulation.link import TargetRate, Transmission

BLOCKAGE = randomness.named_stream("blockage")


def blocked(moment):
    draws = randomness.uniform(moment.keys, BLOCKAGE, moment.slot, moment.scenario.users)
    return draws < moment.scenario.blockage_probability


class Coded(Transmission):
    """A blocked link keeps the share of its utility that its redundancy is. A clear one loses half that."""

    def __init__(self, moment, decision, access):
        super().__init__(moment, decision, access)
        redundancy = np.nan_to_num(decision.further.get("redundancy", 0.0))
        kept = np.where(blocked(moment), redundancy, 1 - redundancy / 2)
        self.utility *= kept if access.network is None else kept[access.network]


class Blockage(TargetRate):
    """Step 1: the component."""

    transmit, own, is_random = Coded, ("was_blocked",), True

    @classmethod
    def check(cls, scenario):
        if scenario.blockage_probability == 1:
            raise InputError("Every link is always blocked. Lower blockage_probability.")

    @classmethod
    def unused(cls, scenario):
        return super().unused(scenario) | unless(False, "links are never blocked", "shadowing_db")

    @classmethod
    def action_parts(cls, scenario):
        return {"redundancy": 3}

    @classmethod
    def features(cls, networks):
        return {"was_blocked": blocked(networks.last.moment) if networks.last else networks.world.absent * 0}

    @classmethod
    def state_size(cls, scenario):
        return scenario.users

    @classmethod
    def state(cls, networks):
        return [blocked(networks.world.moment)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Toy(Scenario):
    """Step 2: its setting. Step 3: the line that picks it."""

    blockage_probability: float = setting(0.0, "a link is blocked; per slot", 0, 1)

    @property
    def model(self):
        return super().model._replace(link=Blockage) if self.blockage_probability else super().model


TOY = Toy(users=3, channels=3, slots=8, blockage_probability=0.25)
PLAIN = Toy(users=3, channels=3, slots=8)


def test_its_settings_are_checked_and_warned_of():
    with pytest.raises(InputError, match="blockage_probability must be a number from 0 to 1"):
        Toy(blockage_probability=2)
    with pytest.raises(InputError, match="always blocked"):
        Toy(blockage_probability=1)
    with pytest.warns(ScenarioWarning, match="shadowing_db has no effect unless links are never blocked"):
        make_scenario(TOY, shadowing_db=3)


@pytest.mark.parametrize(
    ("kind", "action"),
    [
        ("multidiscrete", lambda k: [k, 0, 0, 1]),
        ("discrete", lambda k: np.ravel_multi_index([k, 0, 0, 1], [4, 17, 2, 3])),
        ("box", lambda k: np.float32([*np.eye(4)[k], -1, -1, 0])),
        ("timers", lambda k: np.float32([*(1 - np.eye(3)[k]), 0])),
    ],
)
def test_it_reaches_the_action_the_state_the_reward_and_the_observation(kind, action):
    env = eeca_gym.parallel_env(TOY, actions=kind)
    observations, seen = env.reset(seed=0)[0], set()
    actions = {agent: action(k) for k, agent in enumerate(env.agents)}  # own channels, and half redundancy
    assert env.action_space("user_0").contains(actions["user_0"])
    worth = split_observation(np.array([*observations.values()]), TOY)["utility"].diagonal()
    while env.agents:
        assert env.state_space.contains(env.state())
        is_blocked = env.state()[-3:]
        observations, rewards, *_ = env.step(actions)
        assert [*rewards.values()] == pytest.approx(worth * np.where(is_blocked, 0.5, 0.75))
        assert all(env.observation_space(agent).contains(each) for agent, each in observations.items())
        known = split_observation(np.array([*observations.values()]), TOY)
        assert known["was_blocked"].tolist() == is_blocked.tolist()
        seen |= set(is_blocked)
    assert seen == {0, 1}


def test_a_learners_part_reaches_the_link_among_protocols_that_have_none():
    env = gymnasium.make("eeca_gym/User-v0", task=TOY, users=2, others="greedy")
    worth = split_observation(env.reset(seed=0)[0], env.scenario)["utility"][0]
    shares = {round(env.step([0, 0, 0, 2])[1] / worth, 4) for _ in range(TOY.slots)}
    assert shares == {0.5, 1}
    env.reset()
    with pytest.raises(InputError, match=r"defer_any, redundancy\] runs from 0 to \[3, 16, 1, 2\]"):
        env.step([0, 0, 0, 3])


def test_it_is_scored_on_the_same_channels_as_without_it():
    result = evaluate("greedy", TOY, 400)
    clear = evaluate("greedy", PLAIN, 400)
    assert result.yardstick_utility == clear.yardstick_utility
    assert result.score == pytest.approx(0.75 * clear.score, abs=0.015)
    columns, plain = (trace("greedy", each, 2, reward="marginal") for each in (TOY, PLAIN))
    assert np.array_equal(columns["channel"], plain["channel"])
    assert np.all((columns["utility"] == 0) | (columns["utility"] == plain["utility"]))


@pytest.mark.lengthy
def test_a_short_training_observes_it_and_learns(tmp_path):
    brief = {"steps": 60_000, "agents": 192, "evaluations": 2, "evaluation_episodes": 20, "quiet": True}
    folder = train(TOY, tmp_path, algorithm="lean-mappo", mappo={"batch_size": 192}, **brief)
    assert Learned.load(folder).missing_from(PLAIN) == ["was_blocked"]
    assert evaluate(folder, TOY, 200).score > evaluate("random", TOY, 200).score + 0.1


@pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
def test_an_oracle_made_for_another_model_is_not_called_exact():
    assert evaluate("optimum", PLAIN, 20).yardstick == "exact"
    assert evaluate("greedy", TOY, 20).yardstick == "unverified"
    with pytest.warns(ScenarioWarning, match="was made for another model"):
        result = evaluate("optimum", TOY, 20)
    assert result.score_ci[0] < 0.75 < result.score_ci[1] < 1
