"""With the real library, in the environment that `make benchmarl` builds."""

import re
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from helpers import ROOT, run_example

import eeca_gym

pytest.importorskip("benchmarl")

import torch
from benchmarl import algorithms, models
from benchmarl.benchmark import Benchmark
from benchmarl.experiment import Experiment, ExperimentConfig
from torchrl.envs import ExplorationType, check_env_specs, set_exploration_type

from eeca_gym.learning.benchmarl import EecaTask, ExperimentPolicy

pytestmark = pytest.mark.integration
SMALL = {"task": "spatial-12", "users": 3, "slots": 6}


@pytest.fixture
def config(tmp_path):
    config = ExperimentConfig.get_from_yaml()
    for kind in ("on", "off"):
        setattr(config, f"{kind}_policy_n_envs_per_worker", 4)
        setattr(config, f"{kind}_policy_collected_frames_per_batch", 36)  # a batch ends within an episode
    config.on_policy_minibatch_size = config.off_policy_train_batch_size = 18
    config.on_policy_n_minibatch_iters = config.off_policy_n_optimizer_steps = 1
    config.max_n_frames, config.evaluation_interval, config.evaluation_episodes = 72, 36, 5
    config.off_policy_memory_size, config.loggers, config.render = 100, [], False
    config.save_folder = str(tmp_path)
    return config


def experiment_of(config, algorithm="Mappo", model="Mlp", **settings):
    model, critic = (getattr(models, f"{name}Config").get_from_yaml() for name in (model, "Mlp"))
    algorithm = getattr(algorithms, f"{algorithm}Config").get_from_yaml()
    return Experiment(EecaTask(**SMALL | settings), algorithm, model, 7, config, critic)


def own_evaluation(experiment, exploration):
    """Each user's mean utility as BenchMARL itself plays the policy, on `evaluate`'s episodes."""
    env = experiment.test_env
    env.base_env.play("test")
    env.set_seed(0)
    with torch.no_grad(), set_exploration_type(exploration):
        return env.rollout(6, experiment.policy)["next", "user", "info", "utility"][..., 0].mean(1).numpy()


@pytest.mark.parametrize("algorithm", ["mappo", "ippo", "qmix"])
def test_the_example_beats_random(algorithm, short_run, tmp_path):
    words = *short_run, "--algorithm", algorithm, "--steps", 60_000
    printed = run_example("frameworks/benchmarl_train.py", *words, cwd=tmp_path)
    assert printed["learned"] > 1.2 * printed["random"]
    assert list(tmp_path.glob(f"runs/{algorithm}_*/checkpoints/*.pt"))


def test_the_docs_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (block,) = re.findall(r"^```py\n(.*?)^```", (ROOT / "docs/frameworks.md").read_text(), re.M | re.DOTALL)
    exec(block, {})
    assert 0 <= float(capsys.readouterr().out.split()[-1]) < 1


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("task", eeca_gym.TASKS)
def test_every_task_steps_as_the_parallel_environment_does(task, continuous):
    env = EecaTask(task, slots=3, reward="difference").get_env_fun(2, continuous, 5, "cpu")()
    played = env.rollout(6, break_when_any_done=False)
    assert played["next", "terminated"][..., 0].tolist() == [[False, False, True] * 2] * 2

    actions = "box" if continuous else "discrete"
    users = eeca_gym.parallel_env(task, slots=3, reward="difference", actions=actions, split="train")
    users.reset(seed=5, options={"episode": 3})  # the second episode of the second network
    for step in played[1, 3:]:
        np.testing.assert_array_equal(step["state"], users.state())
        seen, rewards, *_ = users.step(dict(zip(users.agents, step["user", "action"].numpy(), strict=True)))
        np.testing.assert_array_equal(step["next", "user", "observation"], list(seen.values()))
        np.testing.assert_allclose(step["next", "user", "reward"][:, 0], list(rewards.values()), atol=1e-6)
    check_env_specs(env)


@pytest.mark.parametrize(
    ("algorithm", "model", "shared", "settings"),
    [
        ("Mappo", "Mlp", True, {}),
        ("Mappo", "Gru", True, {"actions": "discrete", "backoff_levels": 2}),
        ("Ippo", "Lstm", False, {"actions": "timers"}),
        ("Ippo", "Mlp", False, {"actions": "discrete"}),
        ("Qmix", "Mlp", True, {}),
        ("Masac", "Mlp", True, {}),
        ("Maddpg", "Mlp", True, {}),
    ],
)
def test_a_policy_is_scored_as_benchmarl_plays_it(config, algorithm, model, shared, settings):
    config.share_policy_params = shared
    experiment = experiment_of(config, algorithm, model, **settings)
    expected = own_evaluation(experiment, ExplorationType.DETERMINISTIC).mean(axis=0)
    with nullcontext() if shared else pytest.warns(eeca_gym.ScenarioWarning, match="knows its index"):
        policy = ExperimentPolicy(experiment)
    result = eeca_gym.evaluate(policy, episodes=5, batch_size=2, **SMALL)
    assert expected.any() and result.user_utility == pytest.approx(expected, abs=1e-4)

    experiment.run()
    trained = eeca_gym.evaluate(policy, episodes=5, **SMALL)
    assert trained.user_utility == pytest.approx(
        own_evaluation(experiment, ExplorationType.DETERMINISTIC).mean(axis=0), abs=1e-4
    )
    mixed = eeca_gym.evaluate([ExperimentPolicy(experiment), policy, policy], episodes=5, **SMALL)
    assert mixed.user_utility == trained.user_utility


@pytest.mark.parametrize("actions", ["discrete", "box"])
def test_drawn_actions_follow_benchmarls_distribution_and_repeat_in_any_batch(config, actions):
    config.evaluation_deterministic_actions, config.evaluation_episodes = False, 2000
    experiment = experiment_of(config, actions=actions)
    for weights in experiment.policy.parameters():
        weights.data *= 3  # far from uniform
    policy, expected = ExperimentPolicy(experiment), own_evaluation(experiment, ExplorationType.RANDOM)
    result = eeca_gym.evaluate(policy, episodes=2000, **SMALL)
    assert np.mean(result.user_utility) == pytest.approx(expected.mean(), abs=0.01)
    few = eeca_gym.evaluate(policy, episodes=9, batch_size=2, **SMALL)
    assert few.per_episode["score"] == pytest.approx(result.per_episode["score"][:9], abs=1e-4)
    config.evaluation_deterministic_actions = True
    assert eeca_gym.evaluate(policy, episodes=9, **SMALL).score != pytest.approx(few.score, abs=1e-3)


def test_it_trains_on_training_episodes_and_evaluates_on_validation_ones(config):
    qmix, mlp = algorithms.QmixConfig.get_from_yaml(), models.MlpConfig.get_from_yaml()
    for experiment in Benchmark([qmix], mlp, [EecaTask(**SMALL)], {1, 2}, config).get_experiments():
        for env, split in ((experiment.env_func(), "train"), (experiment.test_env, "validation")):
            seen, _ = eeca_gym.parallel_env(split=split, **SMALL).reset(seed=experiment.seed)
            np.testing.assert_array_equal(env.reset()["user", "observation"][0], list(seen.values()))


def test_a_checkpoint_scores_the_same_and_a_video_has_frames(config, tmp_path):
    config.checkpoint_at_end = True
    gains = np.random.default_rng(0).exponential(1e-11, (40, 3, 2))
    task = {"task": "ee-16", "gains": gains, "units": "linear"}
    experiment = experiment_of(config, **task)
    experiment.run()
    again = Experiment.reload_from_file(str(next(tmp_path.glob("*/checkpoints/*.pt"))))
    with pytest.warns(eeca_gym.ScenarioWarning, match="snapshots that it has trained on"):
        first, second = (eeca_gym.evaluate(ExperimentPolicy(each), **task) for each in (experiment, again))
    assert first == second and first.score > 0

    again.test_env.reset()
    assert EecaTask.render_callback(again, again.test_env, None).shape[2] == 3


def test_what_cannot_be_scored_fairly_is_refused(config):
    with pytest.raises(eeca_gym.InputError, match="no multidiscrete"):
        EecaTask(actions="multidiscrete")
    with pytest.raises(eeca_gym.InputError, match="Give a BenchMARL Experiment"):
        ExperimentPolicy("runs/first")
    experiment = experiment_of(config, "Qmix")
    for other in ({"users": 4}, {"channels": 4}, {"task": "ee-16", "channels": 3}):
        with pytest.raises(eeca_gym.InputError, match="trained on spatial-12, with 3 users and 3 channels"):
            eeca_gym.evaluate(ExperimentPolicy(experiment), episodes=1, **SMALL | other)
    with pytest.warns(eeca_gym.ScenarioWarning, match="its own actions, discrete, not box"):
        eeca_gym.evaluate(ExperimentPolicy(experiment), episodes=1, actions="box", **SMALL)
    config.evaluation_deterministic_actions = False
    with pytest.raises(eeca_gym.InputError, match="no distribution"):
        eeca_gym.evaluate(ExperimentPolicy(experiment), episodes=1, **SMALL)
    experiment.model_config = models.GnnConfig(topology="full", self_loops=False, gnn_class=None)
    with pytest.raises(eeca_gym.InputError, match="lets radios talk"):
        ExperimentPolicy(experiment)


def test_a_task_that_an_earlier_release_pickled_opens():
    """It holds one of the user's functions. A new process has imported nothing of ours beforehand."""
    program = "import pickle, sys; task = pickle.load(open(sys.argv[1], 'rb')); s = task.scenario(False)"
    program += "; print(s.users, s.fading)"
    printed = subprocess.check_output(
        [sys.executable, "-c", program, ROOT / "tests/release/0.2.0-task.pkl"], text=True
    )
    assert printed.startswith("3 <numpy")


def test_the_example_learns_to_choose_a_power(tmp_path):
    words = "--task", "power-12", "--steps", 100_000, "--episodes", 20
    printed = run_example("frameworks/benchmarl_train.py", *words, cwd=tmp_path)
    assert printed["learned"] > 3 * printed["random"]


def test_only_the_newcomers_are_agents_and_are_scored_as_benchmarl_plays_them(config):
    settings = {"task": "ack-8", "users": 4, "legacy": "1*tdma:frame=2", "fading": "rayleigh"}
    experiment = experiment_of(config, **settings)
    experiment.run()
    check_env_specs(experiment.test_env)
    played = own_evaluation(experiment, ExplorationType.DETERMINISTIC)
    result = eeca_gym.evaluate(ExperimentPolicy(experiment), episodes=5, **SMALL | settings)
    assert played.shape == (5, 3) and result.user_utility[:3] == pytest.approx(played.mean(axis=0))
