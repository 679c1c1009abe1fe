import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.error import ResetNeeded

import eeca_gym
from eeca_gym import InputError
from eeca_gym.envs.single_agent import UserEnv
from eeca_gym.policies.protocols.auctions import Auction
from eeca_gym.simulation.action_spaces import action_kind

pytestmark = pytest.mark.api
NETWORK, USER = "eeca_gym/Network-v0", "eeca_gym/User-v0"
KINDS = ["multidiscrete", "discrete", "box"]
MAKERS = {
    "network": lambda **settings: gymnasium.make(NETWORK, **settings).unwrapped,
    "user": lambda **settings: gymnasium.make(USER, others="auction", **settings).unwrapped,
    "vector": lambda **settings: gymnasium.make_vec(NETWORK, 3, **settings),
    "parallel": eeca_gym.parallel_env,
}


def sample(env, seed):
    if hasattr(env, "possible_agents"):
        spaces = {agent: env.action_space(agent) for agent in env.possible_agents}
        space = gymnasium.spaces.Dict(spaces)
    else:
        space = env.action_space
    space.seed(seed)
    return space.sample()


def run(env, steps):
    return [env.step(sample(env, seed)) for seed in range(steps)]


@pytest.mark.parametrize(
    ("kind", "claim", "hold", "silence"),
    [
        ("multidiscrete", [1, 2, 1], [0, 4, 0], [2, 0, 0]),
        ("discrete", [15], [8], [20]),
        ("box", [0, 1, 0, 0.25, 1], [1, 0, 0, 1, -1], [0, 0, 1, -1, -1]),
    ],
)
def test_each_action_space_can_claim_hold_and_keep_silent(kind, claim, hold, silence):
    scenario = eeca_gym.Scenario(channels=2, backoff_levels=4, actions=kind)
    action = action_kind(scenario).decode(np.array([claim, hold, silence]), np.array([0.5, 0.5, 0]))
    assert [part.tolist() for part in action[:3]] == [[1, 0, -1], [0.625, 1, 0], [True, False, False]]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_the_native_vector_equals_gymnasiums_across_episodes(mode, kind):
    settings = {"task": "realistic-16", "users": 4, "slots": 3, "actions": kind}
    native, generic = (
        gymnasium.make_vec(NETWORK, 2, **settings),
        gymnasium.make_vec(NETWORK, 2, mode, **settings),
    )
    np.testing.assert_equal(native.reset(seed=[5, 9]), generic.reset(seed=[5, 9]))
    np.testing.assert_equal(run(native, 9), run(generic, 9))
    generic.close()


def test_copy_i_plays_episode_i_of_the_seed():
    single = gymnasium.make(NETWORK)
    episodes = [single.reset(seed=4 if index == 0 else None)[0] for index in range(6)]
    vector = gymnasium.make_vec(NETWORK, 3)
    np.testing.assert_equal(np.vstack([vector.reset(seed=4)[0], vector.reset()[0]]), episodes)
    np.testing.assert_equal(single.reset(seed=4, options={"episode": 5})[0], episodes[5])
    assert len({episode.tobytes() for episode in episodes}) == 6


def test_the_horizon_truncates_and_names_every_agent():
    env = eeca_gym.parallel_env(slots=2)
    env.reset(seed=0)
    last = run(env, 2)[-1]
    assert all(list(part) == env.possible_agents for part in last)
    assert not any(last[2].values()) and all(last[3].values()) and not env.agents
    assert last[0]["user_0"][-5] == 1  # elapsed: the true final observation


@pytest.mark.parametrize("env_id", [NETWORK, USER])
def test_rewards_are_floats(env_id):
    env = gymnasium.make(env_id)
    env.reset(seed=0)
    assert type(run(env, 1)[0][1]) is float


@pytest.mark.parametrize("interface", MAKERS)
def test_a_seeded_reset_forgets_everything(interface):
    used, fresh = MAKERS[interface](task="realistic-16"), MAKERS[interface](task="realistic-16")
    used.reset(seed=1)
    run(used, 5)
    np.testing.assert_equal(used.reset(seed=2), fresh.reset(seed=2))
    np.testing.assert_equal(run(used, 6), run(fresh, 6))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("interface", MAKERS)
def test_a_clone_carries_on_mid_episode(interface, clone):
    env = MAKERS[interface](task="realistic-16", drift=True, render_mode="ansi")
    env.reset(seed=0)
    run(env, 3)
    twin = clone(env)
    np.testing.assert_equal(run(env, 4), run(twin, 4))
    np.testing.assert_equal(env.reset(), twin.reset())


@pytest.mark.parametrize("interface", MAKERS)
def test_results_are_not_changed_by_later_steps(interface):
    env = MAKERS[interface]()
    first = env.reset(seed=0), run(env, 1)
    kept = copy.deepcopy(first)
    run(env, 3)
    np.testing.assert_equal(first, kept)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("interface", MAKERS)
def test_bad_actions_leave_the_state_unchanged(interface, kind):
    env, twin = MAKERS[interface](actions=kind), MAKERS[interface](actions=kind)
    env.reset(seed=0)
    twin.reset(seed=0)
    good = sample(env, 0)
    part = np.asarray(good["user_3"] if interface == "parallel" else good)
    for bad in (part + 10_000, part - 10_000, part * np.nan, np.append(part, 0), "left", None):
        with pytest.raises(InputError):
            env.step(good | {"user_3": bad} if interface == "parallel" else bad)
    np.testing.assert_equal(run(env, 3), run(twin, 3))


def test_missing_and_unknown_agents_are_named():
    env = eeca_gym.parallel_env(users=2)
    env.reset(seed=0)
    with pytest.raises(InputError, match="No action for user_1"):
        env.step({"user_0": [0, 0, 0]})
    with pytest.raises(InputError, match="Did you mean 'user_1'"):
        env.step({"user_0": [0, 0, 0], "user1": [0, 0, 0]})


@pytest.mark.parametrize("interface", ["network", "user", "parallel"])
def test_steps_outside_an_episode(interface):
    env = MAKERS[interface](slots=1)
    with pytest.raises(ResetNeeded, match="no episode yet"):
        run(env, 1)
    env.reset()
    with pytest.raises(ResetNeeded, match="has ended"):
        run(env, 2)


def test_aec_rejects_an_action_on_its_own_turn():
    env = eeca_gym.env(users=2, slots=1)
    with pytest.raises(ResetNeeded):
        env.step([0, 0, 0])
    env.reset(seed=0)
    with pytest.raises(InputError):
        env.step([99, 0, 0])
    assert env.agent_selection == "user_0"
    for action in ([0, 0, 0], [1, 0, 0], None, None):
        pickle.loads(pickle.dumps(env)).step(action)
        env.step(action)
    with pytest.raises(ResetNeeded):
        env.step(None)


@pytest.mark.parametrize(
    "settings",
    [
        {"gains": np.zeros((2, 3)), "units": "linear", "objective": "gee", "drift": True},
        {"gains": np.zeros((4, 9)), "units": "linear", "rate_rule": "theorem-1"},
        {"gains": [[1e300, 1e-300]], "units": "linear"},
        {"shadowing_db": 50, "circuit_power_w": 1e-18, "reward": "gee"},
        {"miss_probability": 1, "false_alarm_probability": 1, "minislots": 1},
    ],
)
@pytest.mark.filterwarnings("error", "ignore:The links in gains have gains around")
def test_observations_stay_in_their_space_in_extreme_scenarios(settings):
    env = gymnasium.make(NETWORK, **settings)
    env.reset(seed=0)
    assert all(step[0] in env.observation_space and np.isfinite(step[1]) for step in run(env, 5))


@pytest.mark.parametrize("others", ["ppo", "hungarian", "1*greedy+auction", ["random", "greedy", "auction"]])
def test_user_env_runs_any_others(others):
    env = gymnasium.make(USER, users=4, others=others)
    env.reset(seed=0)
    steps = [env.step([16, 0, 0]) for _ in range(4)]
    assert steps[-1][1] == 0 and steps[-1][4]["others_utility"] > 0


def test_environments_given_one_policy_object_do_not_share_its_state():
    named, shared = (
        gymnasium.vector.SyncVectorEnv([lambda o=others: UserEnv(others=o)] * 2)
        for others in ("auction:epsilon=0.02", Auction(epsilon=0.02))
    )
    np.testing.assert_equal((named.reset(seed=0), run(named, 6)), (shared.reset(seed=0), run(shared, 6)))


@pytest.mark.parametrize("env_id", [NETWORK, USER])
@pytest.mark.lengthy
def test_the_usual_wrappers(env_id, tmp_path):
    env = wrappers.RecordVideo(gymnasium.make(env_id, slots=2, render_mode="rgb_array"), tmp_path / "video")
    env = wrappers.NormalizeObservation(wrappers.FlattenObservation(wrappers.RecordEpisodeStatistics(env)))
    env.reset(seed=0)
    steps = run(env, 2)
    env.close()
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))
    assert next((tmp_path / "video").glob("*.mp4")).stat().st_size > 1000


@pytest.mark.lengthy
def test_the_usual_vector_wrappers(tmp_path):
    env = gymnasium.make_vec(NETWORK, 2, slots=2, render_mode="rgb_array")
    env = wrappers.vector.RecordEpisodeStatistics(wrappers.vector.RecordVideo(env, str(tmp_path / "video")))
    env = wrappers.vector.NormalizeObservation(wrappers.vector.FlattenObservation(env))
    env.reset(seed=0)
    steps = run(env, 5)
    env.close()
    assert steps[4][4]["episode"]["r"] == pytest.approx(steps[3][1] + steps[4][1])
    assert list((tmp_path / "video").glob("*.mp4"))
