from types import SimpleNamespace

import numpy as np
import pytest
from helpers import checkpoint, cut_after, networks

from eeca_gym import InputError, ScenarioWarning, evaluate, load_policy, parallel_env, trace
from eeca_gym.learning import train
from eeca_gym.learning.mappo_rollout import _censor_limits
from eeca_gym.nn.features import Design
from eeca_gym.nn.heads import as_action
from eeca_gym.policies.population import checked_decision
from eeca_gym.simulation.view import View

SMALL = {"users": 4, "slots": 8}
BRIEF = {"agents": 128, "evaluations": 2, "evaluation_episodes": 10, "quiet": True}
TIMERS = SMALL | {"actions": "timers"}


@pytest.mark.parametrize(
    "recipe",
    [{"steps": 20_000, "mappo": {"batch_size": 256}}, {"steps": 20_000, "algorithm": "ppo"}],
    ids=["lean-mappo", "ppo"],
)
@pytest.mark.lengthy
def test_a_short_training_learns_to_lower_its_power(recipe, tmp_path):
    folder = train("power-12", tmp_path, **SMALL | BRIEF | recipe)
    learned, random = (evaluate(policy, "power-12", 20, **SMALL) for policy in (folder, "random"))
    assert learned.score > random.score + 0.3 and learned.power_w < 0.01 and learned.default_power_share == 0
    with pytest.raises(InputError, match="trained to observe snr, rate"):
        evaluate(folder, "spatial-12", 1)


@pytest.mark.lengthy
def test_a_run_on_cells_20_resumes_without_being_told_its_functions(tmp_path, monkeypatch):
    settings = BRIEF | {"slots": 3, "steps": 700, "evaluation_episodes": 1}
    whole = train("cells-20", tmp_path / "whole", **settings)
    with cut_after(2, monkeypatch):
        train("cells-20", tmp_path / "cut", **settings)
    resumed = checkpoint(train(out=tmp_path / "cut", resume=True, quiet=True))
    assert all(np.array_equal(array, resumed[name]) for name, array in checkpoint(whole).items())


@pytest.mark.parametrize(
    "recipe", [{"algorithm": "lean-ppo"}, {"algorithm": "dqn"}, {"imitate": "priced-response"}]
)
def test_trainers_without_a_power_are_refused_before_anything_is_written(recipe, tmp_path):
    with pytest.raises(InputError, match=r"cannot choose a power\. Train lean-mappo, ppo or a2c"):
        train("power-12", tmp_path / "run", **recipe)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("fallbacks", [False, True])
@pytest.mark.parametrize("wanted_db", [-6, -36])
@pytest.mark.lengthy
def test_a_policy_with_timers_moves_its_power_to_where_the_reward_is(fallbacks, wanted_db, tmp_path):
    def near_wanted_power(slot):
        power_db = 10 * np.log10(np.maximum(slot.power_w / slot.scenario.max_power_w, 1e-9))
        return (slot.power_w > 0) * (1 - np.abs(power_db - wanted_db) / 42)

    recipe = {"steps": 30_000, "mappo": {"batch_size": 256, "gamma": 0, "team": 0, "fallbacks": fallbacks}}
    folder = train("power-12", tmp_path, reward=near_wanted_power, **TIMERS | BRIEF | recipe)
    power_w = trace(folder, "power-12", 10, **SMALL)["power_w"]
    max_power_w = networks(task="power-12").scenario.max_power_w
    # The untrained policy's median power is 21 dB below the maximum, which is 15 dB from either goal.
    assert 10 * np.log10(np.median(power_w[power_w > 0]) / max_power_w) == pytest.approx(wanted_db, abs=4)


# The action space holds no backoff of exactly 1, which the last level of a first choice gives.
@pytest.mark.filterwarnings("ignore:actions=timers rounds the backoff")
@pytest.mark.parametrize("fallbacks", [False, True])
def test_a_run_with_timers_resumes_and_acts_in_an_environment(fallbacks, tmp_path, monkeypatch):
    settings = TIMERS | BRIEF | {"steps": 2000, "width": 8, "mappo": {"fallbacks": fallbacks}}
    whole = train("power-12", tmp_path / "whole", **settings)
    with cut_after(2, monkeypatch):
        train("power-12", tmp_path / "cut", **settings)
    resumed = train(out=tmp_path / "cut", resume=True, quiet=True)
    np.testing.assert_equal(checkpoint(resumed), checkpoint(whole))

    together, alone = (evaluate(whole, "power-12", 4, batch_size=size, **SMALL) for size in (None, 1))
    np.testing.assert_equal(together.per_episode, alone.per_episode)
    assert together.radio == "timers" and together.default_power_share == 0
    assert evaluate(whole, "power-12", 2, users=7, channels=5, slots=4).share_served > 0

    policy, env = load_policy(whole, "power-12", **TIMERS), parallel_env("power-12", **TIMERS)
    assert evaluate(policy, "power-12", 4, **TIMERS).score == pytest.approx(together.score, abs=1e-5)
    observations, _ = env.reset(seed=0)
    while env.agents:
        actions = policy.predict(observations)
        assert all(action in env.action_space(agent) for agent, action in actions.items())
        assert len({action[-1] for action in actions.values()}) > 1
        observations, *_ = env.step(actions)


@pytest.mark.parametrize(
    ("levels", "drawn", "limits_of_sender"),
    [
        (0, [[0.1, 0.6], [0.4, 2]], [0.1, 0.1, 1]),
        (4, [[0, 0], [0, 2], [0, 0], [0.3, 2]], [-np.inf, -np.inf, 1]),
    ],
    ids=["separate timers", "fallbacks"],
)
def test_the_last_row_is_the_power_and_counts_only_if_the_radio_sent(levels, drawn, limits_of_sender):
    net = networks(users=2, channels=2, minislots=4, power="chosen")
    design = Design(net.layout, (), False, levels, 1.0, power_levels=15, fallbacks=bool(levels))
    # Each column is a user. User 1 runs a timer only on channel 0, and defers there to user 0.
    drawn = np.array([*drawn, [0.5, 0.9]])
    slot = net.step(checked_decision(as_action(drawn, design, View(net), 0.5), View(net)))
    assert slot.transmit_power_w[0] == pytest.approx([net.scenario.max_power_w * 10**-2.1, 0])
    limits = _censor_limits(slot, SimpleNamespace(radios=slice(None), drawn=drawn), design)
    assert limits[:, 0] == pytest.approx(limits_of_sender) and limits[-1, 1] == -np.inf


@pytest.mark.lengthy
def test_ppo_says_that_it_trains_without_timers_and_still_chooses_a_power(tmp_path):
    with pytest.warns(ScenarioWarning, match="actions=timers has no effect, because train runs ppo on box"):
        folder = train("power-12", tmp_path, algorithm="ppo", steps=4096, **TIMERS | BRIEF)
    result = evaluate(folder, "power-12", 2, **SMALL)
    assert result.radio == "one-channel" and result.default_power_share == 0
