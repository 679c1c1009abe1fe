"""Legacy radios and blind access in each environment, trainer and command."""

import json
import pickle
from dataclasses import dataclass

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import csv_rows
from pettingzoo.test import api_test, parallel_api_test
from PIL import Image

import eeca_gym
from eeca_gym import AddOn, InputError, evaluate, make_scenario, trace
from eeca_gym.learning import SharedPolicyVecEnv, train

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")
SMALL = {"users": 4, "channels": 2, "slots": 6}
CASES = {
    "blind": SMALL | {"task": "ack-8", "legacy": ["1*tdma+1*aloha", "2*window-aloha"], "reward": "marginal"},
    "sensing": SMALL | {"task": "queues-12", "feedback": "channel", "legacy": "2*least-power"},
}
BRIEF = {"agents": 4, "evaluations": 1, "evaluation_episodes": 2, "quiet": True}
# One legacy radio sends in the even slots of the only channel.
BESIDE_TDMA = {"task": "dlma-tdma", "users": 3, "slots": 4, "legacy": "1*tdma:frame=2,offset=0"}
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@each_case
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_environments_pass_their_api_checks(case):
    parallel_api_test(eeca_gym.parallel_env(**case), num_cycles=8)
    api_test(eeca_gym.env(**case), num_cycles=8)
    for name in ("User-v0", "Network-v0"):
        check_env(gymnasium.make(f"eeca_gym/{name}", **case).unwrapped, skip_render_check=True)


def first_agents_utility(kind):
    """Return a function that plays a slot in which only the first of the two agents sends."""
    if kind == "PettingZoo":
        env = eeca_gym.parallel_env(**BESIDE_TDMA)
        env.reset(seed=0)
        assert env.agents == ["user_0", "user_1"] and env.state() in env.state_space
        return lambda: env.step({"user_0": [0], "user_1": [1]})[1]["user_0"]
    if kind == "VecEnv":
        env = SharedPolicyVecEnv(**BESIDE_TDMA, networks=3)
        assert len(env.reset()) == 6
        return lambda: env.step(np.array([[0], [1]] * 3))[3][4]["utility"]
    if kind == "vector":
        env = gymnasium.make_vec("eeca_gym/Network-v0", 3, **BESIDE_TDMA)
        assert env.reset(seed=0)[0] in env.observation_space
        return lambda: 2 * env.step(np.array([[0, 1]] * 3))[1][2]  # The reward is the mean of the agents'.
    arguments, action, own_reward = {
        "Network-v0": ({}, np.array([0, 1]), lambda reward: 2 * reward),
        "User-v0": ({"others": "tdma:count=0"}, np.array([0]), float),
        "EPyMARL-v0": ({"reward": "individual"}, (0, 1), lambda rewards: rewards[0]),
    }[kind]
    env = gymnasium.make(f"eeca_gym/{kind}", **BESIDE_TDMA, **arguments, disable_env_checker=True)
    assert env.reset(seed=0)[0] in env.observation_space
    return lambda: own_reward(env.step(action)[1])


@pytest.mark.parametrize("kind", ["PettingZoo", "VecEnv", "vector", "Network-v0", "User-v0", "EPyMARL-v0"])
def test_only_the_newcomers_are_agents_and_the_legacy_radio_takes_its_slots(kind):
    play_slot = first_agents_utility(kind)
    assert [play_slot() for _ in range(4)] == [0, 1, 0, 1]


def test_the_team_reward_counts_the_legacy_radios():
    env = eeca_gym.parallel_env(**BESIDE_TDMA, reward="team")
    env.reset(seed=0)
    assert env.step({"user_0": [1], "user_1": [1]})[1] == {"user_0": 1 / 3, "user_1": 1 / 3}


def test_a_result_shows_what_each_side_earned_and_what_the_legacy_radios_lost():
    """User 0 sends in slots 0 and 1 of the 4. It spoils slot 0, and leaves slot 2 to the legacy radio."""
    result = evaluate(["tdma:frame=4,count=2,offset=0", "tdma:count=0"], episodes=2, **BESIDE_TDMA)
    assert (result.newcomer_utility, result.legacy_utility) == (0.25, 0.25)
    assert (result.legacy_utility_alone, result.legacy_loss) == (0.5, 0.25)
    assert (result.score, result.yardstick) == (0.5, "bound")
    assert [(group["users"], "legacy" in group) for group in result.groups] == [([0], 0), ([1], 0), ([2], 1)]
    assert evaluate("random", "ack-8", 1).legacy_loss is None


def test_legacy_radios_take_plain_defaults_that_are_recorded():
    result = evaluate("aloha", "crowded-32", 1, legacy="2*aloha+1*dcf:stages=1")
    tuned, aloha, dcf = (group["settings"] for group in result.groups)
    assert aloha == {"p": 0.5, "focus": 4.0, "floor": 0.0} != tuned
    assert (dcf["stages"], dcf["floor"]) == (1, 0)


def test_legacy_radios_act_the_same_in_an_environment_as_in_evaluate():
    settings = SMALL | {
        "task": "ack-8",
        "slots": 30,
        "legacy": ["1*aloha+1*window-aloha", "2*adaptive-aloha"],
    }
    env, utilities = gymnasium.make("eeca_gym/Network-v0", **settings), []
    for episode in range(6):
        env.reset(seed=3, options={"episode": episode})
        utilities += [env.step(np.array([0, 1]))[4]["utility"] for _ in range(30)]
    rows = trace(["tdma:frame=1,channel=0", "tdma:frame=1,channel=1"], episodes=6, seed=3, **settings)
    assert any(utilities) and utilities == rows["utility"].reshape(-1, 4).sum(axis=1).tolist()


def test_others_and_legacy_give_user_0_the_same_episode():
    def observations(**settings):
        env = gymnasium.make("eeca_gym/User-v0", task="ack-8", users=4, min_users=None, **settings)
        env.reset(seed=0)
        return [env.step(np.array([slot % 3]))[0] for slot in range(40)]

    rule = "window-aloha:window=3,stages=1"
    assert np.array_equal(observations(others=rule), observations(legacy=f"3*{rule}"))


def test_each_episode_draws_one_mix_and_keeps_it():
    mixes = ["1*tdma:frame=1,channel=0", "1*tdma:frame=1,channel=1"]
    rows = trace("random", "ack-8", 200, slots=3, legacy=mixes, batch_size=64)
    is_legacy = rows["user"] == 7
    channels = rows["channel"][is_legacy].reshape(200, 3)
    assert (channels == channels[:, :1]).all() and 0.4 < channels.mean() < 0.6
    assert [int(label[-1]) for label in rows["policy"][is_legacy]] == channels.ravel().tolist()


def test_an_environment_can_be_copied_in_the_middle_of_an_episode():
    env = gymnasium.make("eeca_gym/Network-v0", **CASES["blind"] | {"slots": 30}).unwrapped
    env.reset(seed=0)
    env.step(np.array([0, 1]))
    copied = pickle.loads(pickle.dumps(env))
    assert all(env.step(np.array([0, 2]))[4] == copied.step(np.array([0, 2]))[4] for _ in range(20))


def test_a_curriculum_may_change_the_legacy_protocol_but_not_the_number_of_agents():
    env = eeca_gym.parallel_env(**BESIDE_TDMA)
    env.reset(seed=0, options={"legacy": "1*tdma:count=0"})
    assert env.step({"user_0": [0], "user_1": [1]})[1]["user_0"] == 1
    with pytest.raises(InputError, match="leaves 1 agents, but this environment has 2"):
        env.reset(options={"legacy": "2*tdma"})


def test_episodes_without_a_newcomer_give_a_warning():
    with pytest.warns(eeca_gym.ScenarioWarning, match="in some episodes no other radio is present"):
        make_scenario("ack-8", legacy="3*tdma")


@pytest.mark.parametrize(
    ("legacy", "message"),
    [
        ("tdma", "needs a count"),
        ("1*tdma+aloha", "'aloha' has none"),
        (["1*tdma", "2*aloha"], "differ in size"),
        ("1*tdma:frame=4,1*aloha", "neither a mix nor a list"),
        ("[1*tdma,1*aloha]", "with the double quotes"),
        ([], "must be a mix"),
        ("8*tdma", "none is left for your policy"),
        ("4*tdma", "min_users=3 is below the 4 radios"),
        ("1*tmda", "Did you mean 'tdma'"),
        ("1*aloha:p=2", "In legacy, aloha:p=2 cannot run"),
        ("1*dcf", "needs carrier sensing"),
        ("1*hungarian", "central controller"),
    ],
)
def test_a_bad_mix_is_refused(legacy, message):
    with pytest.raises(InputError, match=message):
        eeca_gym.parallel_env("ack-8", legacy=legacy)


@each_case
@pytest.mark.parametrize("algorithm", ["lean-mappo", pytest.param("ppo", marks=pytest.mark.lengthy)])
def test_each_trainer_trains_the_newcomers(case, algorithm, tmp_path):
    train(**case, **BRIEF, steps=48, algorithm=algorithm, out=tmp_path)
    result = evaluate(tmp_path, make_scenario(**case), 2)
    assert result.groups[0]["users"] == [0, 1] and result.local and result.default_power_share in (0, None)
    with pytest.raises(InputError, match=r"Set feedback=channel|Set fairness_alpha above 0"):
        evaluate(tmp_path, "queues-12", 1)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "recipe",
    [
        {"algorithm": "lean-ppo"},
        {"algorithm": "dqn"},
        {"algorithm": "a2c", "imitate": "aloha", "imitation_steps": 48},
    ],
    ids=str,
)
def test_the_other_trainers_run_without_carrier_sensing_too(recipe, tmp_path):
    with pytest.warns(eeca_gym.ScenarioWarning, match="collide in every slot"):
        train(**CASES["blind"], **BRIEF, **recipe, steps=48, out=tmp_path)
    assert evaluate(tmp_path, make_scenario(**CASES["blind"]), 2).groups[0]["users"] == [0, 1]


@pytest.mark.parametrize("settings", [{"carrier_sense": False}, {"feedback": "ack"}, {"legacy": "1*tdma"}])
def test_the_default_trainer_has_a_memory_where_that_is_needed(settings, tmp_path):
    train(**SMALL, **settings, **BRIEF, steps=48, out=tmp_path)
    assert json.loads((tmp_path / "settings.json").read_text())["recipe"]["algorithm"] == "lean-mappo"


@pytest.mark.lengthy
def test_a_learner_finds_the_slots_that_a_legacy_radio_leaves_free(tmp_path):
    """The legacy radio sends in every other slot. Sending always, or never, would score 0.5."""
    scenario = make_scenario("dlma-tdma", slots=16, legacy="1*tdma:frame=2")
    train(scenario, steps=100_000, agents=64, out=tmp_path, quiet=True, evaluations=1, evaluation_episodes=20)
    assert evaluate(tmp_path, scenario, 50).score > 0.9


@pytest.mark.parametrize("policy", ["roll-call", "window-aloha"])
def test_a_loaded_rule_earns_in_an_environment_about_what_evaluate_reports(policy):
    settings = {"task": "ack-8", "legacy": "1*tdma:frame=4", "slots": 64}
    loaded, total = eeca_gym.load_policy(policy, **settings), 0
    env = SharedPolicyVecEnv(**settings, networks=150)
    env.seed(0)
    observations = env.reset()
    for _ in range(64):
        observations, _, _, infos = env.step(loaded.predict(observations))
        total += sum(info["utility"] for info in infos)
    assert total / 150 / 64 == pytest.approx(
        evaluate(policy, episodes=150, **settings).newcomer_utility, rel=0.05
    )


@pytest.mark.lengthy
def test_the_commands_report_both_sides(cli, tmp_path):
    words = "--task", "dlma-tdma", "--slots", 20, "--episodes", 3
    printed = cli("evaluate", "tdma:frame=1", *words).out
    assert all(text in printed for text in ("legacy loss", "feedback channel", "The optimum is 1 delivery"))
    assert "The optimum" not in cli("evaluate", "aloha", *words, "--set", "legacy=1*aloha").out
    (result,) = json.loads(cli("evaluate", "tdma:frame=1", *words, "--json").out)["results"]
    assert (result["newcomer_utility"], result["legacy_loss"]) == pytest.approx((0.8, 0.2))

    mixes = 'legacy="1*tdma:frame=10,count=2",1*tdma:frame=2'
    cli("sweep", "tdma:frame=1", *words, "--vary", mixes, "--workers", 1, "--out", tmp_path / "sweep")
    losses = [float(row["legacy_loss"]) for row in csv_rows(tmp_path / "sweep/sweep.csv")]
    assert losses == pytest.approx([0.2, 0.5]) and (tmp_path / "sweep/legacy_loss.png").exists()

    cli("benchmark", "tdma:frame=1", *words, "--workers", 1, "--out", tmp_path / "benchmark")
    assert "| 0.8000 | 0.0000 | 0.2000 |" in (tmp_path / "benchmark/table.md").read_text()
    cli("render", "aloha", "--task", "dlma-tdma", "--slots", 2, "--out", tmp_path / "slots.gif")
    assert Image.open(tmp_path / "slots.gif").n_frames >= 2


@dataclass
class OwnFeedback(AddOn):
    """An add-on that was written before eeca-gym used these names."""

    feedback: float = 0.5
    legacy: int = 3
    features = ("sensed",)

    def observe(self, slot):
        return {"sensed": self.feedback}


def test_an_addon_keeps_the_names_that_eeca_gym_took_later():
    scenario = make_scenario(SMALL, addons=[OwnFeedback], feedback=0.25, legacy=9)
    assert (scenario.feedback, scenario.legacy) == ("all", None)
    assert scenario.own_settings == {"feedback": 0.25, "legacy": 9}
    assert evaluate("greedy", scenario, 2).score == evaluate("greedy", SMALL, 2).score


def test_a_setting_that_is_given_as_a_flag_is_pointed_to_set(cli):
    assert "write --set min_users=VALUE" in cli("evaluate", "aloha", "--min-users", 2, code=2).err


def test_a_shortened_dlma_case_takes_a_trace_of_its_own_length(cli, tmp_path):
    (tmp_path / "busy.csv").write_text("0\n1\n" * 10)
    words = "--task", "dlma-tdma", "--slots", 20, "--set", f"outside={tmp_path / 'busy.csv'}"
    printed = cli("evaluate", "aloha", *words, "--episodes", 3).out
    assert "a trace of busy channels" in printed and "The optimum" not in printed
