import collections
import csv
import inspect
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import stable_baselines3
import torch
from gymnasium import spaces
from helpers import networks, random_step

from eeca_gym import InputError, ScenarioWarning, evaluate, make_scenario, split_observation
from eeca_gym.integrations.sb3.learner import CopiesBuffer, SB3Learner
from eeca_gym.learning import train
from eeca_gym.learning.command import requested_run
from eeca_gym.learning.config import Recipe
from eeca_gym.learning.monitor import Monitor, Progress, load_checkpoint, save_checkpoint
from eeca_gym.policies.learned import Learned
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import layout_of
from eeca_gym.simulation.view import View

SMALL = {"users": 4, "channels": 4, "slots": 8}
RECIPE = """
steps = 3000
agents = 64
evaluations = 2
evaluation_episodes = 10
[scenario]
users = 4
channels = 4
slots = 8
"""


@pytest.fixture
def recipe(tmp_path):
    (tmp_path / "recipe.toml").write_text(RECIPE)
    return tmp_path / "recipe.toml"


def weights_of(model):
    return {name: tensor.numpy().copy() for name, tensor in model.policy.net.state_dict().items()}


def random_model(algorithm, scenario):
    model = SB3Learner(scenario, Recipe(algorithm=algorithm, agents=16), seed=0).model
    for parameter in model.policy.net.parameters():
        torch.nn.init.normal_(parameter, std=0.15)
    torch.nn.init.constant_(model.policy.net.silence.bias, -100)
    return model


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_numpy_and_torch_take_the_same_actions(algorithm):
    actions, rng = "discrete" if algorithm == "dqn" else "box", np.random.default_rng(0)
    net = networks(8, task="realistic-16", drift=True, channels=5, actions=actions)
    model = random_model(algorithm, net.scenario)
    for _ in range(3):
        random_step(net, rng)
    ours = Learned(weights_of(model)).act(View(net))
    theirs = net.decode(model.predict(View(net).observation, deterministic=True)[0]).map_parts(np.ravel)
    assert len(set(ours.channel)) > 2 and ours.channel.tolist() == theirs.channel.tolist()
    assert ours.backoff == pytest.approx(theirs.backoff, abs=1 / 16 if algorithm == "dqn" else 1e-5)


def test_the_network_treats_channels_alike():
    gains, order = (
        np.random.default_rng(0).exponential(1e-11, (6, 9)),
        np.random.default_rng(1).permutation(9),
    )
    policy = Learned(weights_of(random_model("ppo", make_scenario())))
    plain, shuffled = (policy.act(View(networks(gains=g, units="linear"))) for g in (gains, gains[:, order]))
    assert (plain.channel >= 0).all() and order[shuffled.channel].tolist() == plain.channel.tolist()
    assert shuffled.backoff == pytest.approx(plain.backoff, abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "seed"),
    [
        *(({"sb3": {"n_steps": 8, "batch_size": 128}}, seed) for seed in range(3)),
        *(({}, seed) for seed in range(3)),
        ({"algorithm": "a2c"}, 0),
        ({"copies": 4, "reward": "team", "sb3": {"n_steps": 8, "batch_size": 128, "vf_coef": 0}}, 0),
        (
            {
                "algorithm": "dqn",
                "sb3": {"learning_starts": 500, "target_update_interval": 1000, "batch_size": 128},
            },
            0,
        ),
        ({"imitate": "greedy", "imitation_steps": 40_000, "steps": 1}, 0),
    ],
)
@pytest.mark.slow
def test_training_learns(settings, seed, tmp_path):
    recipe = {"steps": 25_000, "agents": 64, "evaluations": 2, "evaluation_episodes": 30} | settings
    train(SMALL, tmp_path, seed=seed, quiet=True, **recipe)
    learned, random = (evaluate(policy, episodes=100, **SMALL).score for policy in (tmp_path, "random"))
    assert learned > random + 0.2


@pytest.mark.parametrize(
    ("task", "size", "rival"),
    [
        ("unknown-16", {"users": 4, "channels": 4, "slots": 32}, "stake-auction"),
        ("spatial-12", {"users": 6, "area_m": 500, "slots": 8}, "stake-reuse"),
        ("traffic-16", {"users": 8, "channels": 2, "slots": 16}, "urgent-first"),
    ],
)
@pytest.mark.slow
def test_training_learns_an_open_task_and_its_policy_knows_what_it_observes(task, size, rival, tmp_path):
    recipe = {"steps": 25_000, "agents": 64, "evaluations": 2, "evaluation_episodes": 30}
    train(task, tmp_path, quiet=True, **recipe, **size)
    learned, random = (evaluate(policy, task, 100, **size).score for policy in (tmp_path, "random"))
    assert learned > random + 0.04 and rival in (tmp_path / "curve.csv").read_text()
    with pytest.raises(InputError, match="which this scenario lacks"):
        evaluate(tmp_path, "ee-16")


def test_a_policy_picks_its_own_features_from_a_scenario_that_has_more():
    net = networks(4, task="traffic-16", knowledge="sampled", medium="spatial", actions="box")
    random_step(net, np.random.default_rng(0))
    own = make_scenario("traffic-16", medium="spatial")
    model, layout, parts = (
        random_model("ppo", own),
        layout_of(own),
        split_observation(net.observe(), net.scenario),
    )
    observation = np.dstack([parts[name] for name in layout.rows + layout.own]).reshape(64, -1)
    ours = Learned(weights_of(model), observes=layout).act(View(net))
    assert ours.backoff == pytest.approx(
        net.decode(model.predict(observation, deterministic=True)[0]).backoff.ravel(), abs=1e-5
    )


def test_a_protocol_with_timers_cannot_be_imitated(tmp_path):
    with pytest.raises(InputError, match="runs a timer on each channel"):
        train(SMALL, tmp_path / "run", imitate="stable-matching", quiet=True)
    assert not (tmp_path / "run").exists()


def test_advantages_from_copies_worked_by_hand():
    box = spaces.Box(0, 1, (1,))
    buffer = CopiesBuffer(2, box, box, "cpu", gamma=0.5, n_envs=4, copies=2, users=2)
    buffer.episode_starts[0] = 1
    buffer.rewards[:] = [[1, 0, 3, 0], [5, 2, 3, 0]]  # two slots of two copies of two users
    buffer.compute_returns_and_advantage(torch.zeros(4), np.ones(4))
    # The changes in reward are [1, 0, 3, 0] and [4, 2, 0, 0], so the first slot's gains are [3, 1, 3, 0].
    assert buffer.advantages.tolist() == [[0, 0.5, 0, -0.5], [2, 1, -2, -1]]


def test_advantages_from_copies_stop_at_the_end_of_an_episode():
    box = spaces.Box(0, 1, (1,))
    buffer = CopiesBuffer(2, box, box, "cpu", gamma=0.5, n_envs=2, copies=2, users=1)
    buffer.episode_starts[:], buffer.rewards[:] = 1, [[1, 3], [8, 0]]
    buffer.compute_returns_and_advantage(torch.zeros(2), np.ones(2))
    assert buffer.advantages.tolist() == [[-1, 1], [4, -4]]


def test_a_checkpoint_restores_the_weights_and_the_optimizer(tmp_path):
    recipe = Recipe(agents=32, final_rate_share=0.25, steps=2048)
    learners = [SB3Learner(make_scenario(**SMALL), recipe, s) for s in (0, 1)]
    learners[0].learn(lambda steps: {}, tmp_path, True)
    saved, fresh = (learner.model for learner in learners)
    save_checkpoint(tmp_path, learners[0], Progress())
    load_checkpoint(tmp_path, learners[1])
    assert fresh.num_timesteps == 2048
    torch.testing.assert_close(fresh.policy.state_dict(), saved.policy.state_dict())
    torch.testing.assert_close(*(model.policy.optimizer.state_dict()["state"] for model in (fresh, saved)))
    assert saved.policy.optimizer.param_groups[0]["lr"] == pytest.approx(0.25 * 2e-3)


def test_an_actions_probability_is_that_of_its_channel_times_that_of_its_backoff():
    policy = random_model("ppo", make_scenario(**SMALL)).policy.requires_grad_(False)
    observation = torch.as_tensor(networks(**SMALL).observe()[0, :1])
    backoffs, total = torch.linspace(-12, 12, 12_001), 0
    for channel in range(4):  # silence is ruled out
        actions = torch.eye(7)[channel].repeat(len(backoffs), 1)
        actions[:, -2] = backoffs
        density = policy.evaluate_actions(observation.expand(len(backoffs), -1), actions)[1].exp()
        total += torch.trapezoid(density, backoffs).item()
    assert total == pytest.approx(1, abs=0.01)


@pytest.mark.lengthy
def test_training_imitation_and_validation_keep_to_their_own_episodes(tmp_path, monkeypatch):
    begin, met = Networks.__init__, collections.defaultdict(list)

    def spy(self, scenario, seed, episodes):
        met[Path(sys._getframe(1).f_code.co_filename).stem].append(episodes)
        begin(self, scenario, seed, episodes)

    monkeypatch.setattr(Networks, "__init__", spy)
    settings = {"agents": 64, "copies": 2, "imitate": "greedy", "imitation_steps": 1000, "evaluations": 1}
    for steps in (3000, 6000):
        train(SMALL, tmp_path, steps=steps, quiet=True, resume=True, **settings)
    assert met.keys() == {"batch", "teacher", "imitation", "episodes", "checks"}
    met["imitation"] += met["teacher"]
    training, imitation, validation = (
        np.concatenate(met[name]) for name in ("batch", "imitation", "episodes")
    )
    assert training.min() >= 2**40 and training.max() < imitation.min() and imitation.max() < 2**41
    assert validation.min() == 2**41
    assert (
        np.unique(training, return_counts=True)[1] == 2
    ).all()  # two copies, and none again after resuming


def test_training_ends_at_the_horizon_on_the_recipes_reward():
    env = SB3Learner(make_scenario(**SMALL), Recipe(reward="team", training_slots=2), 0).model.env
    env.reset()
    for _ in range(2):
        _, rewards, ended, infos = env.step(np.tile([1.0, 0, 0, 0, 0, 0, 0], (env.num_envs, 1)))
    assert len(set(rewards[:4])) == 1 and ended.all() and not infos[0]["TimeLimit.truncated"]


@pytest.mark.parametrize("algorithm", ["lean-ppo", "ppo"])
def test_the_best_weights_are_kept_and_not_the_last(algorithm, tmp_path, monkeypatch):
    checksums = []

    def second_is_best(self, policy):
        checksums.extend([] if isinstance(policy, str) else [Learned(self._learner.weights()).checksum])
        return SimpleNamespace(score=float(len(checksums) == 2), final_score=0.0, groups=[])

    monkeypatch.setattr(Monitor, "_validate", second_is_best)
    train(SMALL, tmp_path, algorithm=algorithm, steps=8000, agents=64, quiet=True)
    assert len(set(checksums)) > 3 and Learned.load(tmp_path).checksum == checksums[1]


@pytest.mark.parametrize(
    ("recipe", "task", "flags", "expected"),
    [
        ("", "", {}, "difference"),
        ("", "reward = 'individual'", {}, "individual"),
        ("reward = 'team'", "", {}, "team"),
        ("reward = 'team'", "reward = 'individual'", {}, "individual"),
        ("[scenario]\nreward = 'individual'", "", {}, "individual"),
        ("[scenario]\nreward = 'team'", "reward = 'marginal'", {}, "marginal"),
        ("", "reward = 'team'", {"reward": "individual"}, "individual"),
    ],
)
def test_the_reward_that_the_user_wrote_is_trained_on(recipe, task, flags, expected, tmp_path):
    (tmp_path / "recipe.toml").write_text(f"steps = 1\n{recipe}")
    (tmp_path / "task.toml").write_text(f"users = 2\n{task}")
    scenario, plan, _ = requested_run(tmp_path / "task.toml", flags, {}, tmp_path / "recipe.toml", None)
    assert (scenario.users, SB3Learner(scenario, plan, 0).model.env.scenario.reward) == (2, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("imitation_steps = 5", "without imitate"),
        ("copies = 2\n[sb3]\ngae_lambda = 0.9", "gae_lambda has no effect"),
        ("reward = 'team'\n[scenario]\nreward = 'gee'", "reward is given twice"),
        ("task = 'ee-64'\n[scenario]\ntask = 'gee-16'", "task is given twice"),
        ("[scenario]\nactions = 'multidiscrete'", "runs ppo on box actions"),
        ("[scenario]\nbackoff_levels = 4", "backoff_levels has no effect"),
    ],
)
def test_what_a_recipe_cannot_use_is_named(text, message, tmp_path):
    (tmp_path / "recipe.toml").write_text(text)
    with pytest.warns(ScenarioWarning, match=message):
        SB3Learner(*requested_run(None, {}, {}, tmp_path / "recipe.toml", None))


@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "dqn"])
def test_every_real_hyperparameter_takes_a_fraction(algorithm):
    parameters = inspect.signature(getattr(stable_baselines3, algorithm.upper()).__init__).parameters.values()
    real = {each.name: 0.5 for each in parameters if str(each.annotation).count("float")}
    assert SB3Learner(make_scenario(), Recipe(algorithm=algorithm, sb3=real), 0).model.max_grad_norm == 0.5


@pytest.mark.parametrize("algorithm", ["lean-ppo", "ppo"])
@pytest.mark.lengthy
def test_the_folder_and_its_protection(algorithm, cli, recipe, tmp_path):
    command = ["train", "--recipe", recipe, "--algorithm", algorithm, "--seed", 3, "--out"]
    for name in "ab":
        cli(*command, tmp_path / name)
    folder = tmp_path / "a"
    assert Learned.load(folder).checksum == Learned.load(tmp_path / "b").checksum
    assert all((folder / name).stat().st_size for name in ("curve.png", "logs/progress.csv"))
    assert list(folder.glob("logs/events.out.tfevents*"))
    assert json.loads((folder / "settings.json").read_text())["seed"] == 3
    curve = list(csv.DictReader((folder / "curve.csv").read_text().splitlines()))
    best = max(curve, key=lambda row: float(row["score"]))
    assert "greedy" in best and f"step {best['steps']} of" in cli("train", "--out", folder, "--resume").out
    assert 0 < evaluate(folder, users=9, channels=7, episodes=3).score <= 1

    assert "Add --resume" in cli(*command, folder, code=2).err
    assert "its steps: 3000; now: 9" in cli(*command, folder, "--resume", "--steps", 9, code=2).err
    cli("train", "--out", tmp_path / "b", "--resume", "--steps", 9000)
    assert int((tmp_path / "b/curve.csv").read_text().splitlines()[-1].split(",")[0]) >= 9000
    assert "is a file" in cli(*command, recipe, code=2).err
    assert "Not a directory" in cli(*command, recipe / "below", code=2).err
    assert "other files" in cli(*command, tmp_path, code=2).err

    for name, reader in (("checkpoint", ["train", "--resume", "--out"]), ("weights", ["evaluate"])):
        contents = bytearray((folder / f"{name}.npz").read_bytes())
        contents[len(contents) // 2] ^= 1
        for damaged in (contents, contents[:1000], b""):
            (folder / f"{name}.npz").write_bytes(damaged)
            assert f"{name}.npz is damaged" in cli(*reader, folder, code=2).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step = 5", "Did you mean 'steps'"),
        ("[sb3]\ngama = 0.5", "Did you mean 'gamma'"),
        ("[sb3]\ngamma = 2", "gamma must be"),
        ("[sb3]\nn_epochs = 'many'", "n_epochs must be"),
        ("[sb3]\nbatch_size = 1", "rejects"),
        ("[sb3]\nn_steps = 1000000", "memory limit"),
        ("imitate = 'gredy'", "Did you mean 'greedy'"),
        ("algorithm = 'lean-ppo'\n[sb3]\ntarget_kl = 0.1", "Unknown lean-ppo hyperparameter"),
        ("algorithm = 'lean-ppo'\n[sb3]\nbatch_size = 1", "at least 2"),
        ("algorithm = 'lean-ppo'\n[sb3]\nn_steps = 1000000", "memory limit"),
        ("algorithm = 'lean-ppo'\ncopies = 2", "Leave it out for lean-ppo"),
        ("steps = ", "not valid TOML"),
        ("[scenario]\nmin_users = None", 'write "none" in quotes'),
        ("task = 'mine.toml'", "give the scenario file to --task"),
        ("algorithm = 'lean-mappo'\n[mappo]\nimitate = 'greedy'", "Put it at the top"),
        ("format = 2", "Upgrade"),
        ('format = "1"', "without quotes"),
    ],
)
def test_a_bad_recipe_fails_before_anything_is_written(cli, tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    assert message in cli("train", "--recipe", tmp_path / "bad.toml", "--out", tmp_path / "run", code=2).err
    assert not (tmp_path / "run").exists()


def test_training_carries_on_while_its_files_are_open_elsewhere(cli, recipe, tmp_path, monkeypatch):
    replace, refusals = (
        Path.replace,
        {"curve.csv": 99, "curve.png": 99, "weights.npz": 1, "checkpoint.npz": 1},
    )

    def as_on_windows(source, target):
        if refusals.get(target.name):
            refusals[target.name] -= 1
            raise PermissionError(13, "Access is denied", str(source), None, str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert "curve.csv, which may be open" in cli("train", "--recipe", recipe, "--out", tmp_path / "a").err
    assert Learned.load(tmp_path / "a").checksum and not (tmp_path / "a/curve.csv").exists()
    refusals.clear()
    cli("train", "--resume", "--out", tmp_path / "a")
    assert len((tmp_path / "a/curve.csv").read_text().splitlines()) > 2


def test_any_hyperparameter_reaches_sb3():
    model = SB3Learner(
        make_scenario(), Recipe(sb3={"clip_range_vf": 0.3, "target_kl": 0.1, "n_epochs": 7}), 0
    ).model
    assert (model.clip_range_vf(1), model.target_kl, model.n_epochs) == (0.3, 0.1, 7)


@pytest.mark.lengthy
def test_training_on_measured_pairs_and_evaluating_on_all_links(cli, data, tmp_path):
    flags = ["--units", "db", "--set", "circuit_power_w=1e-6"]
    pairs, links = (data / f"grenoble_{name}_rssi_dbm.npy" for name in ("16pairs", "links"))
    cli("train", "--gains", pairs, *flags, "--steps", 20_000, "--out", tmp_path)
    cli("train", "--resume", "--out", tmp_path)
    report = json.loads(cli("evaluate", tmp_path, "--gains", links, *flags, "--episodes", 3, "--json").out)
    assert report["scenario"]["users"] == 195 and 0 <= report["results"][0]["score"] <= 1
