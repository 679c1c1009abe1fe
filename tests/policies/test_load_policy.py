import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from helpers import ROOT, networks, open_settings, random_step

from eeca_gym import (
    Action,
    InputError,
    ScenarioWarning,
    View,
    WithPower,
    evaluate,
    load_policy,
    make_scenario,
    parallel_env,
)
from eeca_gym.policies.observed_view import ObservedView
from eeca_gym.simulation.action_spaces import action_kind, action_space

pytestmark = pytest.mark.filterwarnings("error:.*(rounds the|no new slot)")
FORMATS = ROOT / "tests/formats"


def plain_loop(policy, env, episodes):
    """Each episode's utility a slot."""
    earned = np.zeros(episodes)
    for episode in range(episodes):
        observations, _ = env.reset(seed=None if episode else 0)
        policy.reset(seed=episode)
        while env.agents:
            rows = policy.predict(np.stack([observations[agent] for agent in env.agents]))
            assert env.action_space("user_0").contains(rows[0])
            observations, rewards, *_ = env.step(dict(zip(env.agents, rows, strict=True)))
            earned[episode] += sum(rewards.values())
    return earned / env.max_cycles


def utilities(result):
    return result.per_episode["score"] * result.per_episode["yardstick_utility"]


@pytest.mark.parametrize(
    ("name", "task", "settings"),
    [
        ("ppo", "ee-16", {"actions": "box"}),
        ("soft-auction", "gee-16", {"actions": "box"}),
        ("greedy:persistence=0", "realistic-16", {"actions": "discrete"}),
        ("stable-matching", "drift-16", {"actions": "timers"}),
        ("own_code:first_channel", "ee-16", {}),
        (FORMATS / "v4/ppo.npz", "power-12", {"actions": "box", "users": 3}),
    ],
)
def test_a_plain_loop_earns_exactly_what_evaluate_reports_if_the_policy_draws_nothing(name, task, settings):
    settings = settings | {"slots": 12}
    earned = plain_loop(load_policy(name, task, **settings), parallel_env(task, **settings), 3)
    assert earned == pytest.approx(utilities(evaluate(name, make_scenario(task, **settings), 3)), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "task", "settings"),
    [
        ("ppo", "spatial-12", {}),
        ("ppo", "traffic-16", {"slots": 32}),
        ("dcf", "spatial-12", {}),
        ("fast-matching", "ee-16", {"actions": "box"}),
        (FORMATS / "v4/lean-mappo.npz", "power-12", {"users": 3, "actions": "box"}),
        (FORMATS / "v1/dqn.npz", "ee-16", {"users": 3}),
    ],
)
def test_a_plain_loop_earns_within_the_interval_if_it_draws(name, task, settings):
    scenario = make_scenario(task, **{"slots": 16} | settings)
    result, policy = evaluate(name, scenario, 20), load_policy(name, scenario)
    scores = plain_loop(policy, parallel_env(scenario), 20) / result.per_episode["yardstick_utility"]
    assert result.score_ci[0] < scores.mean() < result.score_ci[1]
    assert result.score_ci[0] < evaluate(policy, scenario, 20).score < result.score_ci[1]


@pytest.mark.parametrize("seed", range(14))
@pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
def test_all_that_is_read_from_observations_is_what_the_view_holds(seed):
    models = {"knowledge": "sampled", "medium": "spatial", "traffic": "packets"}
    settings = open_settings(
        seed, {name: on for bit, (name, on) in enumerate(models.items()) if seed >> bit & 1}
    )
    if seed >= 8:
        settings |= {
            "objective": "age",
            "battery_j": 1e-4,
            "harvest_w": 0.02,
            "power": ["target", "chosen"][seed % 2],
        }
    net, rng = (
        networks(2, **settings | {"max_power_w": np.linspace(0.1, 1, settings["users"])}),
        np.random.default_rng(0),
    )
    while not net.finished:
        view = View(net)
        stand_in = ObservedView(net.scenario, view.observation, view.slot, None)
        observed = vars(stand_in)
        for name in ("battery_j", "charge_j", "awake_j"):  # These follow from the settings and the features.
            assert getattr(stand_in, name) == pytest.approx(getattr(view, name), rel=1e-6, abs=0), name
        for name, highest in (
            ("snr", 1e10),
            ("noise_rise", 1e6),
        ) * view.chooses_power:  # These have dB scales.
            assert observed.pop(name) == pytest.approx(np.clip(getattr(view, name), 0.01, highest), rel=1e-4)
        for name in observed.keys() - {"_layout", "_model", "random"}:
            rows = view.channel >= 0 if name == "backoff" else ...
            np.testing.assert_allclose(
                np.array(observed[name])[rows], np.array(getattr(view, name))[rows], 0, 1e-6, err_msg=name
            )
        random_step(net, rng)


@pytest.mark.parametrize("kind", ["multidiscrete", "discrete"])
def test_encoding_undoes_decoding(kind):
    scenario, rng = make_scenario("power-12", actions=kind, backoff_levels=7), np.random.default_rng(0)
    space, actions = action_space(scenario), action_kind(scenario)
    space.seed(0)
    rows = np.array([space.sample() for _ in range(300)])
    assert (actions.encode(actions.decode(rows.reshape(300, -1), rng.random(300))) == rows).all()


def test_a_power_becomes_the_nearest_level_with_a_warning():
    class Quiet:
        def act(self, view):
            return WithPower(Action(0, 0.0), view.max_power_w / 10)  # 10 dB down, and a level is 3

    with pytest.warns(ScenarioWarning, match='rounds the power of Quiet.*actions="box"'):
        policy = load_policy(Quiet, "power-12")
    assert policy.predict(parallel_env("power-12").reset()[0])["user_5"].tolist() == [0, 0, 0, 11]


def test_a_backoff_that_the_space_rounds_gives_a_warning():
    with pytest.warns(ScenarioWarning, match='rounds the backoff of ppo.*actions="box"'):
        load_policy("ppo", "ee-16")


@pytest.mark.parametrize("kind", ["multidiscrete", "discrete", "box"])
def test_it_answers_each_environment_in_its_own_form(kind):
    settings = {"task": "spatial-12", "users": 3, "slots": 2, "actions": kind}
    policy = load_policy("ppo", **settings)
    vector = gymnasium.make_vec("eeca_gym/Network-v0", 2, **settings)
    for env in (vector, *(gymnasium.make(f"eeca_gym/{name}-v0", **settings) for name in ("Network", "User"))):
        observations, _ = env.reset(seed=0)
        for _ in range(6 if env is vector else 2):
            action = policy.predict(observations)
            assert env.action_space.contains(action)
            observations = env.step(action)[0]


def test_a_seed_repeats_its_draws_and_misuse_is_named():
    policy, env = load_policy("ppo", "spatial-12"), parallel_env("spatial-12")
    assert (plain_loop(policy, env, 1) == plain_loop(policy, env, 1)).all()
    observations = env.step(policy.predict(env.reset()[0]))[0]
    with pytest.raises(InputError, match="began with 12 radios"):
        policy.predict(observations["user_0"])
    policy.predict(observations)
    with pytest.warns(ScenarioWarning, match="no new slot"):
        policy.predict(observations)
    for wrong, message in ((np.zeros((12, 5)), "has shape"), (observations["user_0"] * np.nan, "finite")):
        with pytest.raises(InputError, match=message):
            policy.predict(wrong)
    with pytest.raises(InputError, match="loaded for another users"):
        evaluate(policy, "spatial-12", 1, users=4)


@pytest.mark.parametrize(
    ("name", "task", "message"),
    [
        ("optimum", "ee-16", "sees the whole network"),
        ("stake-reuse", "spatial-12", "more than observations: it reads view.noise_rise"),
        ("stable-matching", "ee-16", 'actions="timers"'),
        ("fast-matching", {"actions": "timers"}, "defer_any"),
        ("4*ppo+greedy", "ee-16", "is a mix"),
        ("ppo:task=spatial-12", "ee-16", "which this scenario lacks"),
    ],
)
def test_what_it_cannot_run_is_refused_when_loading(name, task, message):
    with pytest.raises(InputError, match=message):
        load_policy(name, task)


@pytest.mark.slow
def test_it_needs_no_torch():
    code = (
        "import sys, eeca_gym; eeca_gym.load_policy('ppo', actions='box'); sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def loop_by_agent(policy, env, reorder=dict, **options):
    observations, earned = env.reset(seed=0)[0], 0
    policy.reset(seed=0)
    while env.agents:
        given = reorder(observations)
        actions = policy.predict(given, **options)[0] if options else policy.predict(given)
        assert list(actions) == list(given)
        observations, rewards, *_ = env.step(actions)
        earned += sum(rewards.values())
    return earned


def test_memory_draws_and_settings_follow_the_agents_name():
    settings = {"users": 5, "slots": 16, "actions": "box", "max_power_w": (0.1, 0.01, 0.001, 0.1, 0.03)}
    policy, env = load_policy("ppo", "power-12", **settings), parallel_env("power-12", **settings)
    rng = np.random.default_rng(0)

    def shuffled(observations):
        return {agent: observations[agent] for agent in rng.permutation(list(observations)).tolist()}

    assert loop_by_agent(policy, env, shuffled) == loop_by_agent(policy, env) > 0


def test_agents_of_any_name_keep_their_memory_but_cannot_change_during_an_episode():
    env, policies = (
        parallel_env("spatial-12", users=3),
        [load_policy("ppo", "spatial-12", users=3) for _ in "ab"],
    )
    seen = dict(zip("cab", env.reset(seed=0)[0].values(), strict=True))
    for slot in range(8):
        usual = policies[0].predict(seen, deterministic=True)[0]
        turned = policies[1].predict(dict(reversed(seen.items())) if slot else seen, deterministic=True)[0]
        np.testing.assert_equal(usual, turned)
        seen = dict(
            zip(seen, env.step(dict(zip(env.agents, usual.values(), strict=True)))[0].values(), strict=True)
        )
    with pytest.raises(InputError, match="agents have changed since the episode began: b, d"):
        policies[0].predict(dict(zip("cad", seen.values(), strict=True)))


def test_it_can_be_called_as_a_model_of_stable_baselines3():
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    small = {"users": 3, "channels": 3, "slots": 4, "actions": "box"}
    env = Monitor(gymnasium.make("eeca_gym/Network-v0", **small))
    assert evaluate_policy(load_policy("greedy", **small), env, 2, deterministic=True)[0] > 0

    policy, first = load_policy("random", **small), env.reset(seed=0)[0]
    (actions, state), (again, _) = (policy.predict(first, deterministic=True) for _ in range(2))
    assert state is None and np.array_equal(actions, again) and env.action_space.contains(actions)
    assert not np.array_equal(policy.predict(first, deterministic=False)[0], actions)
    with pytest.raises(InputError, match="keeps its memory itself"):
        policy.predict(first, state=(np.zeros(1),))
    with pytest.raises(InputError, match="Only some rows start"):
        policy.predict(first, episode_start=[True, False])


class Sends:
    power_w = 0.0

    def act(self, view):
        return WithPower(Action(0, 0.0), self.power_w)


class Whispers(Sends):
    power_w = 1e-9


@pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
@pytest.mark.parametrize("actions", ["multidiscrete", "discrete", "box", "timers"])
def test_no_power_carries_no_data_and_a_power_below_the_lowest_level_warns(actions):
    settings = {"task": "power-12", "users": 2, "slots": 3, "actions": actions}
    assert loop_by_agent(load_policy(f"{__name__}:Sends", **settings), parallel_env(**settings)) == 0
    with pytest.warns(ScenarioWarning, match=r"asks for 1e-09 W, but the lowest power level is 6.31e-06 W"):
        load_policy(f"{__name__}:Whispers", **settings)


def test_deterministic_copies_for_single_radios_draw_apart():
    settings = {"users": 6, "actions": "box"}
    first = parallel_env(**settings).reset(seed=0)[0].values()
    backoffs = [load_policy("random", **settings).predict(seen, deterministic=True)[0][-2] for seen in first]
    assert len(set(backoffs)) == 6
