"""Other libraries' models, against a plain rollout in the environment that each was trained in."""

import itertools
from contextlib import nullcontext
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
import supersuit
import torch
from gymnasium import spaces, wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
    unwrap_vec_normalize,
)

import eeca_gym
from eeca_gym import InputError, ScenarioWarning, evaluate
from eeca_gym.learning import SharedPolicyVecEnv

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
SIZE = {"users": 3, "channels": 4, "slots": 6}
EPISODES, SEED = 5, 11


class Tally(gymnasium.Wrapper):
    """Sums what is earned beneath the wrappers under test."""

    def step(self, action):
        step = self.env.step(action)
        self.unwrapped.earned = getattr(self.unwrapped, "earned", 0) + step[4]["utility"]
        return step


class ShiftChannel(gymnasium.ActionWrapper):
    def action(self, action):
        return np.array([(action[0] + 1) % 5, *action[1:]])


class ChannelAndSpeed(gymnasium.ActionWrapper):
    """Its 20 actions are as many as our flat space has with one backoff level."""

    action_space = spaces.Discrete(20)

    def action(self, action):
        return np.array([action // 4, 4 * (action % 4), 0])


class ShowReward(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        observation[-1] = reward
        return observation, reward, *rest


class ShapeReward(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward - 1, *rest


def best_channel_masks(observations):
    """Only the best channel, with any backoff."""
    best = observations[..., 8:12] == 1
    return np.concatenate([best, best[..., :1] & False, np.ones((*best.shape[:-1], 19), bool)], axis=-1)


def masked(env):
    """Its function refers to a layer of the environment, as users' functions do."""
    seen = []
    env = wrappers.TransformObservation(
        env, lambda observation: seen.append(observation) or observation, None
    )
    return ActionMasker(env, lambda _: best_channel_masks(seen[-1]))


class MaskedUsers(SharedPolicyVecEnv):
    def reset(self):
        self.seen = super().reset()
        return self.seen

    def step_wait(self):
        self.seen, *rest = super().step_wait()
        return self.seen, *rest

    def action_masks(self):
        return best_channel_masks(self.seen)


def single(wrap=lambda env: env, interface="User", count=1, **settings):
    return DummyVecEnv([lambda: wrap(gymnasium.make(f"eeca_gym/{interface}-v0", **SIZE | settings))] * count)


def shared(**settings):
    return SharedPolicyVecEnv(networks=1, **SIZE | settings)


def trained(algorithm, env):
    """Briefly, then with large random weights, so that its actions depend on all that it is given."""
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    small = {"policy_kwargs": {"net_arch": [16]} | ({"lstm_hidden_size": 8} if "Lstm" in policy else {})}
    if algorithm in (DQN, SAC):
        small["buffer_size"] = 100
    else:
        small |= {"n_steps": 20} | ({} if algorithm is A2C else {"batch_size": 20, "n_epochs": 1})
    model = algorithm(policy, env, seed=1, **small).learn(20 * env.num_envs)
    for name, weights in model.policy.named_parameters():
        torch.nn.init.normal_(weights, std=0.7 * ("bias" not in name))
    return model


def rollout(model):
    """The utility that the model's users earn per slot, by SB3's usual loop."""
    env, state, earned, episodes = model.get_env(), None, 0.0, 0
    if normalizer := unwrap_vec_normalize(env):
        normalizer.training = False
    env.seed(SEED)
    observations, starts = env.reset(), np.ones(env.num_envs, bool)
    tallies = [inner.unwrapped for inner in getattr(env.unwrapped, "envs", ())]
    for tally in tallies:
        tally.earned = 0
    while episodes < EPISODES:
        masks = (
            {"action_masks": np.stack(env.env_method("action_masks"))} if type(model) is MaskablePPO else {}
        )
        actions, state = model.predict(observations, state, starts, deterministic=True, **masks)
        observations, _, starts, infos = env.step(actions)
        earned += sum(info["utility"] for info in infos)
        episodes += starts[0]
    return (sum(tally.earned for tally in tallies) or earned) / EPISODES / SIZE["slots"]


def scored(model, **settings):
    return sum(evaluate(model, episodes=EPISODES, seed=SEED, **SIZE | settings).user_utility)


def scored_as_user(model, **settings):
    return evaluate(model, episodes=EPISODES, seed=SEED, others="greedy", **SIZE | settings).user_utility[0]


def reloaded(model, folder, **arguments):
    model.save(folder / "model.zip")
    return type(model).load(folder / "model.zip", **arguments)


@pytest.mark.parametrize(
    ("algorithm", "make"),
    [
        (PPO, shared),
        (PPO, lambda: shared(backoff_levels=4)),
        (DQN, lambda: shared(actions="discrete", backoff_levels=4)),
        (SAC, lambda: shared(actions="box")),
        (SAC, lambda: shared(actions="timers")),
        (PPO, lambda: VecFrameStack(shared(actions="timers"), 2)),
        (A2C, lambda: VecNormalize(VecMonitor(shared()))),
        (RecurrentPPO, shared),
        (RecurrentPPO, lambda: VecNormalize(VecFrameStack(shared(), 2))),
        (MaskablePPO, lambda: MaskedUsers(networks=1, **SIZE)),
        (PPO, lambda: VecFrameStack(shared(), 3)),  # as wide as Network-v0's observation
        (PPO, lambda: single(interface="Network")),
        (PPO, lambda: single(interface="Network", actions="discrete", backoff_levels=2)),
        (RecurrentPPO, lambda: VecNormalize(single(interface="Network", actions="box"))),
        (
            PPO,
            lambda: single(lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 6)), "Network"),
        ),
    ],
)
def test_a_model_of_all_users_earns_what_it_does_in_its_own_environment(algorithm, make):
    model = trained(algorithm, make())
    assert 0 < scored(model, batch_size=2) == pytest.approx(rollout(model))


WRAPPED_USERS = {
    "actions shifted": (PPO, ShiftChannel),
    "fewer actions": (DQN, ChannelAndSpeed),
    "observations halved": (PPO, lambda env: wrappers.TransformObservation(env, lambda o: o / 2, None)),
    "reward observed": (PPO, ShowReward),
    "frames stacked": (PPO, lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 3))),
    "frames skipped": (PPO, lambda env: wrappers.MaxAndSkipObservation(Tally(env), 2)),
}


@pytest.mark.parametrize("case", WRAPPED_USERS)
def test_a_wrapped_user_is_scored_among_others_and_refused_as_everyone(case):
    algorithm, wrap = WRAPPED_USERS[case]
    model = trained(algorithm, single(lambda env: Monitor(wrap(env)), reward="team"))
    with pytest.raises(InputError, match=r"trained behind \w+.*others="):
        scored(model)
    assert 0 < scored_as_user(model) == pytest.approx(rollout(model))


def test_gymnasiums_normalizer_is_frozen_while_scoring():
    model = trained(PPO, single(wrappers.NormalizeObservation))
    score = scored_as_user(model)
    model.get_env().envs[0].update_running_mean = False
    assert 0 < score == pytest.approx(rollout(model))


def test_the_task_and_rivals_are_those_asked_for_and_not_the_models():
    model = trained(PPO, single(ShiftChannel, count=2))
    settings = {"task": "realistic-16", "others": "1*auction+random", "episodes": 7, **SIZE}

    def shifted(observations):
        actions = model.predict(observations, deterministic=True)[0]
        return np.column_stack([(actions[:, 0] + 1) % 5, actions[:, 1:]])

    np.testing.assert_equal(
        evaluate(model, **settings).per_episode, evaluate(shifted, **settings).per_episode
    )


def test_rivals_that_do_not_repeat_are_refused_beside_a_wrapped_model():
    counter = itertools.count()

    class Unseeded(eeca_gym.Policy):
        def act(self, view):
            return eeca_gym.Action(next(counter) // 3 % 4, 0.5)

    with pytest.raises(InputError, match=r"view\.random"):
        evaluate(trained(PPO, single(ShiftChannel)), others=Unseeded(), episodes=2, **SIZE)


@pytest.mark.parametrize("wrap", [ShapeReward, wrappers.FlattenObservation, wrappers.NormalizeReward])
@pytest.mark.lengthy
def test_wrappers_that_change_nothing_for_the_model_let_it_act_for_any_users(wrap):
    model = trained(PPO, single(wrap, count=2))
    assert scored(model, users=5) == scored(lambda o: model.predict(o, deterministic=True)[0], users=5)


def test_a_wrapper_that_changes_one_action_in_a_hundred_is_noticed():
    def wrap(env):
        return wrappers.TransformAction(env, lambda action: 0 if action == 77 else action, None)

    with pytest.raises(InputError, match="behind TransformAction"):
        scored(trained(DQN, single(wrap, actions="discrete")))


def test_a_model_from_supersuits_vectors():
    def vectors(env):
        return supersuit.concat_vec_envs_v1(
            supersuit.pettingzoo_env_to_vec_env_v1(env), 2, 0, "stable_baselines3"
        )

    plain = PPO("MlpPolicy", vectors(eeca_gym.parallel_env(**SIZE)))
    assert scored(plain) == scored(lambda o: plain.predict(o, deterministic=True)[0])
    halving = supersuit.observation_lambda_v0(eeca_gym.parallel_env(**SIZE), lambda o, _: o / 2, lambda s: s)
    model = PPO("MlpPolicy", vectors(halving))
    assert scored(model) == scored(lambda o: model.predict(o / 2, deterministic=True)[0])


def test_masks(tmp_path):
    model = trained(MaskablePPO, single(masked))
    own = scored_as_user(model)
    assert own == pytest.approx(rollout(model))
    loaded = reloaded(model, tmp_path)
    assert scored_as_user(loaded, masks=best_channel_masks) == pytest.approx(own)
    with pytest.warns(ScenarioWarning, match="without action masks"):
        assert scored_as_user(loaded) != pytest.approx(own)
    with pytest.raises(InputError, match="takes action_masks"):
        scored("greedy", masks=best_channel_masks)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_saved_model_needs_its_normalizer(algorithm, tmp_path, cli):
    model = trained(algorithm, VecNormalize(shared(actions="discrete")))
    model.get_env().save(tmp_path / "normalizer.pkl")
    with pytest.raises(InputError, match=r"VecNormalize\.load"):
        scored(reloaded(model, tmp_path))
    assert (
        "VecNormalize" in cli("evaluate", tmp_path / "model.zip", "--trust-zip", "--channels", 4, code=2).err
    )
    with pytest.raises(InputError, match="lacks the statistics"):
        scored(reloaded(model, tmp_path, env=VecNormalize(shared(actions="discrete"))))
    env = VecNormalize.load(tmp_path / "normalizer.pkl", shared(actions="discrete"))
    assert scored(reloaded(model, tmp_path, env=env)) == scored(model)


def test_a_saved_model_with_a_bare_environment_still_needs_its_normalizer(tmp_path):
    with pytest.raises(InputError, match="VecNormalize"):
        scored(reloaded(trained(PPO, VecNormalize(shared())), tmp_path, env=shared()))
    rewards_only = trained(PPO, VecNormalize(shared(), norm_obs=False))
    assert scored(reloaded(rewards_only, tmp_path)) == scored(rewards_only)


@pytest.mark.parametrize("case", ["fewer actions", "observations halved", "frames stacked"])
def test_a_saved_model_is_refused_until_its_wrappers_are_attached(case, tmp_path):
    algorithm, wrap = WRAPPED_USERS[case]
    model = trained(algorithm, single(wrap))
    with pytest.raises(InputError, match="attach the environment"):
        scored(reloaded(model, tmp_path))
    assert scored_as_user(reloaded(model, tmp_path, env=single(wrap))) == scored_as_user(model)


@pytest.mark.parametrize("task", ["ee-16", "realistic-16", "drift-16", "gee-16"])
def test_a_saved_plain_model_scores_as_before(task, tmp_path):
    model = trained(RecurrentPPO, shared(task=task, backoff_levels=4))
    assert scored(reloaded(model, tmp_path)) == scored(model)


def test_a_saved_flat_space_of_another_size_must_be_named(tmp_path):
    model = trained(DQN, shared(actions="discrete", backoff_levels=4))
    with pytest.raises(InputError, match="backoff_levels=4"):
        scored(reloaded(model, tmp_path))
    assert scored(reloaded(model, tmp_path), backoff_levels=4) == scored(model)
    with pytest.warns(ScenarioWarning, match="its own backoff_levels, 4, not 8"):
        scored(model, backoff_levels=8)


def test_a_saved_model_of_timers_must_be_named(tmp_path):
    model = trained(PPO, shared(actions="timers"))
    with pytest.raises(InputError, match='actions="timers"'):
        scored(reloaded(model, tmp_path))
    assert scored(reloaded(model, tmp_path), actions="timers") == scored(model)


@pytest.mark.parametrize(
    ("make", "settings", "message"),
    [
        (shared, {"channels": 5}, "users and channels that it was trained on"),
        (lambda: VecFrameStack(shared(), 2), {"users": 4}, "VecFrameStack.*Pass users=3"),
        (lambda: VecFrameStack(shared(), 2), {"others": "greedy"}, "without others"),
        (
            lambda: single(lambda env: wrappers.TimeLimit(ShiftChannel(env), 4)),
            {"others": "greedy"},
            "slots=4",
        ),
    ],
)
def test_refusals_name_the_way_forward(make, settings, message):
    with pytest.raises(InputError, match=message):
        scored(trained(PPO, make()), **settings)


def test_wrappers_in_other_processes_are_seen():
    def make(wrap):
        return lambda: wrap(gymnasium.make("eeca_gym/User-v0", actions="discrete", backoff_levels=2, **SIZE))

    plain, wrapped = (
        DQN("MlpPolicy", SubprocVecEnv([make(w)], "fork"), buffer_size=9) for w in (Monitor, ShowReward)
    )
    try:
        assert evaluate(plain, episodes=2, **SIZE).groups[0]["settings"]["backoff_levels"] == 2
        with pytest.raises(InputError, match=r"ShowReward.*no SubprocVecEnv"):
            scored_as_user(wrapped)
    finally:
        plain.env.close()
        wrapped.env.close()


def test_scoring_during_training_changes_neither_the_training_nor_its_logs(tmp_path):
    class Scoring(BaseCallback):
        def _on_step(self):
            return self.n_calls % 7 or scored_as_user(self.model) >= 0

    def run(callback, log):
        env = VecNormalize(VecFrameStack(single(lambda env: Monitor(env, str(tmp_path / log))), 2))
        model = PPO("MlpPolicy", env, n_steps=20, batch_size=20, seed=0).learn(40, callback)
        return model.policy.parameters_to_vector(), len(
            (tmp_path / f"{log}.monitor.csv").read_text().split("\n")
        )

    np.testing.assert_equal(run(Scoring(), "scored"), run(None, "plain"))


def test_recurrent_rivals_keep_their_state_apart():
    model = trained(RecurrentPPO, shared())
    alone = evaluate(lambda o: [[4, 0, 0]] * len(o), others=model, episodes=1, **SIZE).user_utility
    envs = [gymnasium.make("eeca_gym/User-v0", others=model, **SIZE) for _ in range(2)]
    for seed, env in enumerate(envs):
        env.reset(seed=seed)
    earned = np.mean([[env.step([4, 0, 0])[4]["others_utility"] for env in envs] for _ in range(6)], axis=0)
    assert 0 < earned[0] == pytest.approx(sum(alone))


def test_training_on_the_scored_episodes_warns():
    with pytest.warns(ScenarioWarning, match='split="train"'):
        evaluate(trained(PPO, shared()), episodes=2, seed=1, **SIZE)
    assert evaluate(trained(PPO, shared(split="train")), episodes=2, seed=1, **SIZE).score > 0


def test_a_bare_sb3_policy_warns_and_any_object_with_predict_works():
    class Simple:
        def predict(self, observations, deterministic):
            return model.predict(observations, deterministic=deterministic)[0], "not a state"

    model = trained(PPO, shared())
    with pytest.raises(InputError, match="Pass the model itself"):
        scored(model.predict)
    with pytest.warns(ScenarioWarning, match="Pass its model"):
        assert scored(model.policy) == scored(model) == scored(Simple())


@pytest.mark.parametrize("interface", ["User", "Network"])
def test_a_refusal_says_which_bound_differs(interface):
    space = gymnasium.make(f"eeca_gym/{interface}-v0").observation_space
    high = np.where(np.arange(len(space.high)) == 7, 0.5, space.high).astype(np.float32)
    model = SimpleNamespace(observation_space=gymnasium.spaces.Box(space.low, high), predict=print)
    with pytest.raises(InputError, match=r"Entry 7 runs from 0 to 0\.5 in the model, and from 0 to 1 here"):
        evaluate(model, episodes=1)


@pytest.mark.parametrize("quieter", [0, 1])
@pytest.mark.lengthy
def test_a_wrapper_that_changes_only_the_power_is_seen(quieter):
    settings = {"task": "power-12", "users": 3, "slots": 50, "power_levels": 4}
    env = gymnasium.make("eeca_gym/User-v0", others="priced-response", split="train", **settings)
    env = wrappers.TransformAction(env, lambda action: np.maximum(action - [0, 0, 0, quieter], 0), None)
    model = PPO("MlpPolicy", env, seed=0)
    assert evaluate(model, episodes=2, others="priced-response", **settings).default_power_share == 0
    with pytest.raises(InputError, match="TransformAction") if quieter else nullcontext():
        assert evaluate(model, episodes=2, **settings).default_power_share == 0
