import numpy as np
import pandas as pd
import pytest

import eeca_gym
from eeca_gym import InputError, evaluate, load_policy, make_scenario, split_observation, trace
from eeca_gym.cli import main
from eeca_gym.policies.catalogue import baselines_for
from eeca_gym.simulation.addons.user_ids import round_robin


class OwnChannel(eeca_gym.Policy):
    def act(self, view):
        return eeca_gym.Action(view.user_id, 0)


@pytest.mark.parametrize("task", ["ee-16", "traffic-16", "power-12"])
def test_the_id_is_one_more_number_and_nothing_else_changes(task):
    plain, env = (eeca_gym.parallel_env(task, users=4, user_ids=ids) for ids in (False, True))
    without, seen = (np.array([*each.reset(seed=0)[0].values()]) for each in (plain, env))
    assert np.array_equal(seen[:, :-1], without) and seen[0] in env.observation_space(env.agents[0])
    assert split_observation(seen, env.scenario)["user_id"].tolist() == [0, 0.25, 0.5, 0.75]
    assert env.state() in env.state_space
    assert (
        evaluate("random", task, 2, users=4).score
        == evaluate("random", task, 2, users=4, user_ids=True).score
    )


def test_a_view_has_the_index_also_in_a_mix():
    played = pd.DataFrame(trace(["greedy", OwnChannel, OwnChannel], users=3, episodes=2, user_ids=True))
    assert (played.channel == played.user)[played.user > 0].all()


def test_a_loaded_policy_reads_the_id_from_the_observation_and_not_from_the_row():
    env = eeca_gym.parallel_env(users=5, user_ids=True)
    seen = np.array([*env.reset(seed=0)[0].values()])
    policy = load_policy(f"{__name__}:OwnChannel", users=5, user_ids=True, actions="multidiscrete")
    assert policy.predict(seen[[4, 2]])[:, 0].tolist() == [4, 2]


@pytest.mark.parametrize("run", [evaluate, load_policy])
def test_without_ids_a_policy_that_reads_them_is_told_the_setting(run):
    with pytest.raises(InputError, match="Set user_ids=true"):
        run(f"{__name__}:OwnChannel")


@pytest.mark.parametrize(("users", "channels"), [(16, 4), (5, 7), (1, 1)])
def test_turns_are_distinct_and_even_out(users, channels):
    turns = np.array([round_robin(np.arange(users), slot, users, channels) for slot in range(64)])
    assert np.allclose(np.sort(turns, axis=1), (np.arange(users)[:, None] + 0.5) / users)
    assert np.abs(turns.mean(axis=0) - 0.5).max() < 0.02


def test_round_robin_never_collides_and_beats_the_rules_without_ids():
    result = evaluate("round-robin", "traffic-16", 40, user_ids=True)
    assert result.collision_share == 0 and result.category == "one-channel with ids" and result["user_ids"]
    assert result.score > evaluate("urgent-first", "traffic-16", 40).score + 0.01
    assert [
        "round-robin" in baselines_for(make_scenario("traffic-16", user_ids=ids)) for ids in (False, True)
    ] == [False, True]


def test_a_benchmark_ranks_them_as_a_class(tmp_path):
    words = "benchmark round-robin random --task traffic-16 --set user_ids=true --episodes 3 --workers 1"
    main([*words.split(), "--out", str(tmp_path)])
    table = (tmp_path / "table.md").read_text()
    assert "a class of their own" in table and table.count("| one-channel with ids |") == 3
