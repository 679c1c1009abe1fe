"""What a user can set holds on every interface."""

import pathlib
import threading

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from own_code import rician

import eeca_gym
from eeca_gym import Action, InputError, Policy, ScenarioWarning, make_scenario
from eeca_gym.learning import SharedPolicyVecEnv

pytestmark = [pytest.mark.api, pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")]
NETWORK, USER = "eeca_gym/Network-v0", "eeca_gym/User-v0"
FACES = {
    "network": lambda **settings: gymnasium.make(NETWORK, **settings),
    "user": lambda **settings: gymnasium.make(USER, **settings),
    "vector": lambda **settings: gymnasium.make_vec(NETWORK, 2, **settings),
    "parallel": eeca_gym.parallel_env,
    "aec": eeca_gym.env,
    "sb3": lambda **settings: SharedPolicyVecEnv(networks=2, **settings),
}
every_interface = pytest.mark.parametrize("interface", FACES)


def reset(env, seed=None, options=None):
    if isinstance(env, SharedPolicyVecEnv):
        if seed is not None:
            env.seed(seed)
        env.set_options(options)
        return env.reset()
    first = env.reset(seed=seed, options=options)
    return env.observe("user_0") if first is None else first[0]


def step(env):
    """Observations, rewards, and whether the episode is terminated and truncated."""
    if hasattr(env, "agent_iter"):
        for _ in env.possible_agents:
            env.step([0, 1, 0])
        return env.last()[:4]
    if hasattr(env, "possible_agents"):
        return [part["user_0"] for part in env.step({agent: [0, 1, 0] for agent in env.agents})[:4]]
    if isinstance(env, SharedPolicyVecEnv):
        _, rewards, ended, infos = env.step(np.zeros((env.num_envs, 3), int))
        truncated = infos[0].get("TimeLimit.truncated", False)
        return infos[0].get("terminal_observation"), rewards, ended[0] and not truncated, truncated
    result = env.step(np.zeros(env.action_space.shape, int))
    return result[0], result[1], np.all(result[2]), np.all(result[3])


def episode(env):
    steps = [step(env)]
    while not any(steps[-1][2:]):
        steps.append(step(env))
    return steps


@every_interface
@pytest.mark.parametrize("way", ["assigned", "settings", "task", "scenario"])
def test_a_new_scenario_holds_from_the_next_episode(interface, way):
    changes = {"slots": 3, "reward": "team", "minislots": 2, "objective": "gee"}
    harder = make_scenario(**changes)
    env, before, after = FACES[interface](slots=2), FACES[interface](slots=2), FACES[interface](task=harder)
    np.testing.assert_equal(reset(env, 0), reset(before, 0))
    if way == "assigned":
        env.scenario = harder
    np.testing.assert_equal(step(env), step(before))
    options = {"assigned": None, "settings": changes}.get(way, {way: harder})
    reset(after, 0)
    for given in (options, None):
        np.testing.assert_equal((reset(env, options=given), episode(env)), (reset(after), episode(after)))
    assert env.scenario == harder


@every_interface
@pytest.mark.parametrize("change", [{"channels": 4}, {"actions": "box"}, {"backoff_levels": 4}, {"users": 3}])
def test_a_change_of_spaces_is_refused(interface, change):
    env, twin = FACES[interface](), FACES[interface](**change)
    if interface == "user" and "users" in change:  # one user's spaces do not depend on N
        np.testing.assert_equal((reset(env, 0, change), episode(env)), (reset(twin, 0), episode(twin)))
        return
    with pytest.raises(InputError, match=f"Changing {next(iter(change))}"):
        env.scenario = make_scenario(**change)
    with pytest.raises(InputError, match="spaces"):
        reset(env, 0, change)
    assert env.scenario == make_scenario()


def test_rivals_are_tuned_for_the_new_task():
    env, twin = (
        gymnasium.make(USER, others="auction"),
        gymnasium.make(USER, task="drift-16", others="auction"),
    )
    np.testing.assert_equal(
        (reset(env, 0, {"task": "drift-16"}), episode(env)), (reset(twin, 0), episode(twin))
    )


def team(slot):
    return slot.utility.mean(axis=1, keepdims=True)


@every_interface
@pytest.mark.parametrize("way", ["built", "reset"])
def test_own_fading_reward_and_utilities_hold(interface, way):
    def played(**settings):
        env = FACES[interface](users=2, channels=2, slots=3, **settings if way == "built" else {})
        return reset(env, 0, settings if way == "reset" else None), episode(env)

    np.testing.assert_equal(played(reward=team), played(reward="team"))
    np.testing.assert_equal(played(fading=rician), played(fading="own_code:rician"))
    for settings in ({"fading": lambda _, shape: np.ones(shape) * [1.6, 0.4]}, {"utility": [[0.8, 0.2]] * 2}):
        first = played(**settings)[0]
        first = first["user_0"] if interface == "parallel" else first
        assert first.ravel()[2:4].tolist() == [1, 0.25]  # the relative gains


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_own_functions_reach_other_processes(context):
    settings = {"fading": lambda *given: rician(*given), "reward": lambda slot: slot.random(), "slots": 2}
    native = FACES["vector"](**settings)
    workers = FACES["vector"](vectorization_mode="async", vector_kwargs={"context": context}, **settings)
    np.testing.assert_equal(*((reset(env, [3, 4]), episode(env)) for env in (native, workers)))
    assert workers.get_attr("scenario")[0].as_dict() == native.scenario.as_dict()
    workers.close()


@every_interface
def test_an_unknown_option_is_named(interface):
    with pytest.warns(ScenarioWarning, match="Did you mean 'slots'"):
        reset(FACES[interface](), 0, {"slot": 3})


@every_interface
def test_the_generator_decides_unseeded_episodes(interface):
    def episodes(seed):
        env = FACES[interface]()
        reset(env, 5)
        assert env.np_random.random() == np.random.default_rng(5).random()
        env.np_random = np.random.default_rng(seed)
        return [reset(env), reset(env)]

    np.testing.assert_equal(episodes(1), episodes(1))
    with pytest.raises(AssertionError):
        np.testing.assert_equal(episodes(1), episodes(2))


@every_interface
@pytest.mark.parametrize(("split", "first"), [("test", 0), ("train", 2**40), ("validation", 2**41)])
def test_each_split_has_episodes_of_its_own(interface, split, first):
    env, plain = FACES[interface](split=split), FACES[interface]()
    np.testing.assert_equal([reset(env, 0), reset(env)], [reset(plain, 0, {"episode": first}), reset(plain)])


@every_interface
@pytest.mark.parametrize(("horizon", "ending"), [("truncate", [False, True]), ("terminate", [True, False])])
def test_the_horizon(interface, horizon, ending):
    env = FACES[interface](slots=2, horizon=horizon)
    reset(env, 0)
    assert [list(each[2:]) for each in episode(env)] == [[False, False], ending]


@every_interface
def test_the_render_mode_can_be_set_later(interface):
    env = FACES[interface]()
    reset(env, 0)
    env.render_mode = "ansi"
    step(env)
    assert "backoff" in str(env.render())


@pytest.mark.parametrize("settings", [{"split": "training"}, {"horizon": "end"}, {"autoreset_mode": "next"}])
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_bad_arguments_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        FACES["vector"](**settings)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings", [{}, {"max_episode_steps": 2}, {"horizon": "terminate", "max_episode_steps": 3}]
)
def test_the_native_vector_takes_gymnasiums_options(mode, settings):
    native = gymnasium.make_vec(NETWORK, 2, autoreset_mode=mode, slots=3, **settings)
    generic = gymnasium.make_vec(NETWORK, 2, "sync", {"autoreset_mode": mode}, slots=3, **settings)
    assert native.metadata["autoreset_mode"] == mode
    np.testing.assert_equal(native.reset(seed=[5, 9]), generic.reset(seed=[5, 9]))
    for _ in range(8):
        action = native.action_space.sample()
        ours, theirs = native.step(action), generic.step(action)
        np.testing.assert_equal(*(list(each[4].pop("final_obs", [])) for each in (ours, theirs)))
        np.testing.assert_equal(ours, theirs)
        if mode == AutoresetMode.DISABLED and ours[3].any():
            with pytest.raises(ResetNeeded):
                native.step(action)
            np.testing.assert_equal(
                *(env.reset(options={"reset_mask": ours[3]}) for env in (native, generic))
            )


@pytest.mark.parametrize("interface", ["network", "user", "vector"])
@pytest.mark.parametrize("case", ["scenario", "gains", "utility", "own", "file", "assigned"])
def test_a_spec_rebuilds_its_environment_through_json(interface, case, tmp_path):
    gains = {"gains": np.random.default_rng(0).normal(-110, 5, (3, 2, 4)), "units": "db"}
    (file := pathlib.Path(tmp_path, "task.toml")).write_text("users = 3")
    scenario = make_scenario("realistic-16", target_rate=[6, 7], **gains)
    arguments = {"scenario": {"task": scenario, "slots": np.int64(3)}, "gains": gains, "file": {"task": file}}
    arguments["own"] = {"fading": rician, "reward": "own_code:worst_off"}
    arguments["utility"] = {"utility": [[0.5, 0.1], [0.2, 0]]}
    env = FACES[interface](horizon="terminate", **arguments.get(case, {"slots": 5}))
    if case == "assigned":
        env.scenario = "gee-16"
    twin = (gymnasium.make_vec if interface == "vector" else gymnasium.make)(
        EnvSpec.from_json(env.spec.to_json())
    )
    assert twin.scenario == env.scenario
    np.testing.assert_equal((reset(env, 0), episode(env)), (reset(twin, 0), episode(twin)))


class Counting(Policy):
    def __init__(self):
        self.state, self.lock = {"slots": [0]}, threading.Lock()
        self.parts = {"net": torch.nn.Linear(1, 1, bias=False).requires_grad_(False)}

    def act(self, view):
        self.state["slots"][0] += 1
        return Action(self.state["slots"][0], self.parts["net"].weight.abs().item())

    def from_observations(self, observations):
        return [[self.act(None).channel, int(16 * self.parts["net"].weight.abs()), 0]] * len(observations)


@pytest.mark.parametrize("method", [False, True])
def test_rivals_from_one_object_keep_their_own_state_and_follow_its_weights(method):
    rival = Counting()
    envs = [
        gymnasium.make(USER, users=2, others=rival.from_observations if method else rival) for _ in range(2)
    ]
    rival.parts["net"].weight.fill_(0.5)
    for env in envs:
        env.reset(seed=0)
    for slot in (1, 2, 3):
        for env in envs:
            bids = env.step([16, 0, 0])[0][64:80]
            assert bids.argmax() == slot and bids.max() == pytest.approx(0.5, abs=1 / 16)
    assert rival.state == {"slots": [0]}
