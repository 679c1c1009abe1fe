"""Utilities in place of the radio."""

import json
import shutil

import numpy as np
import pytest
from helpers import PROTOCOLS, ROOT, csv_rows, networks
from scipy.optimize import linear_sum_assignment

from eeca_gym import InputError, Scenario, ScenarioWarning, evaluate, make_scenario, split_observation
from eeca_gym.evaluation.statistics import score_interval

pytestmark = pytest.mark.filterwarnings("error::eeca_gym.ScenarioWarning")
MATRIX = np.array([[0.9, 0.8, 0], [0.7, 0.1, 0.2]])
SNAPSHOTS = np.random.default_rng(0).random((40, 4, 3))


def of_the_radio(names):
    return [name for name in names if name.endswith(("bit_per_j", "power_w"))]


def test_greedy_worked_by_hand():
    result = evaluate("greedy", utility=MATRIX, slots=4, episodes=2)
    assert result.efficiency == pytest.approx(np.array([0.9, 1.1, 1.1, 1.1]) / 1.5)
    assert (result.share_served, result.gee_bit_per_j, result.final_power_w) == (7 / 8, None, None)
    assert not of_the_radio([*result.as_dict(), *result.per_episode])


@pytest.mark.filterwarnings("ignore:.*too little data")
@pytest.mark.parametrize("drift", [False, True])
def test_episodes_and_slots_walk_through_the_snapshots(drift):
    best = np.array([matrix[linear_sum_assignment(-matrix)].sum() for matrix in SNAPSHOTS])
    met = (np.arange(50)[:, None] + drift * np.arange(3)) % 40
    result = evaluate("hungarian", utility=SNAPSHOTS, drift=drift, slots=3, episodes=50)
    assert sum(result.user_utility) == pytest.approx(best[met].mean())


@pytest.mark.parametrize("policy", [*PROTOCOLS, "random"])
def test_a_radios_own_utilities_give_the_radios_scores(policy):
    links = networks(30, task="realistic-16").world.links
    radio, given = (evaluate(policy, "realistic-16", 30, utility=each) for each in (None, links.utility))
    assert given.per_episode["score"].tolist() == radio.per_episode["score"].tolist()


def test_utilities_stand_in_for_gains_in_observations_but_not_in_views():
    net = networks(utility=MATRIX)
    parts = split_observation(net.observe()[0, 1], net.scenario)
    assert parts["relative_gain"] == pytest.approx([1, 1 / 7, 2 / 7])
    assert parts["inverse_rank"] == pytest.approx([1, 1 / 3, 1 / 2])
    with pytest.raises(InputError, match="asks for its gains"):
        evaluate("fast-matching:good=quantile", utility=MATRIX)


def test_the_interval_sees_the_memory_of_a_trace_of_zeros_and_ones():
    rng = np.random.default_rng(0)
    graphs, scores = rng.random((400, 4, 4)) < 0.5, rng.uniform(0.3, 0.7, 400)
    fresh, held = (make_scenario(utility=each) for each in (graphs, np.repeat(graphs[:4], 100, axis=0)))
    assert np.ptp(score_interval(scores, fresh)) < 0.03 and np.isnan(score_interval(scores, held)).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"utility": [[0.5, 2]]}, "user 0, channel 1 .* is above 1"),
        ({"utility": [[0.5], [-np.inf]]}, "user 1, channel 0 .* is negative"),
        ({"utility": [[np.nan]]}, "is NaN"),
        ({"utility": [[0.5j]]}, "complex"),
        ({"utility": [0.5, 0.2]}, r"shape \(2,\)"),
        ({"utility": MATRIX, "users": 3}, "utilities have 2 users, not 3"),
        ({"utility": MATRIX, "units": "db"}, "utilities have none"),
        ({"utility": MATRIX, "reward": "gee"}, "needs a radio"),
        ({"utility": MATRIX, "gains": MATRIX}, "both give the channels"),
        ({"task": make_scenario(utility=MATRIX), "gains": SNAPSHOTS}, "both give the channels"),
    ],
)
def test_bad_utilities(settings, message):
    with pytest.raises(InputError, match=message):
        make_scenario(**settings)


def test_a_scenario_checks_and_keeps_its_own_copy():
    for bad in (2 * MATRIX, np.nan * MATRIX):
        with pytest.raises(InputError, match="from 0 to 1"):
            Scenario(users=2, channels=3, utility=bad[None])
    matrix = MATRIX.copy()
    scenario = make_scenario(utility=matrix)
    matrix[0, 0] = 0
    assert scenario == make_scenario(utility=MATRIX) != make_scenario(utility=matrix)


@pytest.mark.parametrize(("value", "message"), [(0, "Every utility is 0"), (0.5, "equally good")])
def test_utilities_that_leave_no_choice_are_named(value, message):
    with pytest.warns(ScenarioWarning, match=message):
        evaluate("greedy", utility=np.full((2, 2), value), episodes=2)


def test_files_on_the_command_line(cli, tmp_path):
    np.savetxt(tmp_path / "u.csv", MATRIX, delimiter=",")
    np.savez(tmp_path / "u.npz", a=SNAPSHOTS, b=MATRIX)
    (tmp_path / "file.toml").write_text("utility = 'u.csv'")
    (tmp_path / "inline.toml").write_text(f"utility = {MATRIX.tolist()}")
    expected = evaluate("auction", utility=MATRIX, episodes=3).as_dict()
    for words in (
        ["--utility", tmp_path / "u.csv"],
        ["--utility", tmp_path / "u.npz", "--array", "b"],
        *(["--task", file] for file in tmp_path.glob("*.toml")),
    ):
        command = "evaluate", "auction", "--episodes", 3, *words
        assert json.loads(cli(*command, "--json").out)["results"] == [expected]
    table = cli(*command).out
    assert "2 users, 3 channels, 32 slots, given utilities" in table and "bit/J" not in table
    words = "--utility", tmp_path / "u.csv", "--episodes", 2, "--workers", 1, "--out", tmp_path / "b"
    assert "On ee-16, the channels are given utilities." in cli("benchmark", "auction", *words).out


def test_a_benchmark_of_tasks_with_and_without_a_radio(cli, tmp_path):
    (tmp_path / "u.toml").write_text(f"utility = {MATRIX.tolist()}")
    tasks = "--task", tmp_path / "u.toml", "--task", "ee-16"
    cli("benchmark", "greedy", *tasks, "--episodes", 1, "--workers", 1, "--out", tmp_path / "b")
    given, radio = csv_rows(tmp_path / "b/episodes.csv")
    assert len(of_the_radio(radio)) == 6 and all(
        radio[name] and not given[name] for name in of_the_radio(radio)
    )
    assert float(given["final_score"]) == pytest.approx(1.1 / 1.5)


@pytest.mark.lengthy
def test_training_keeps_its_utilities_and_resumes_on_them(cli, tmp_path):
    np.save(tmp_path / "u.npy", SNAPSHOTS)
    flags = "--holdout", 0.25, "--slots", 4, "--steps", 4096
    cli("train", "--utility", tmp_path / "u.npy", *flags, "--out", tmp_path / "run")
    (tmp_path / "u.npy").unlink()
    cli("train", "--resume", "--out", tmp_path / "run")
    assert np.array_equal(np.load(tmp_path / "run/utility.npy"), SNAPSHOTS)


def test_a_run_from_before_the_setting_is_not_resumed_on_utilities(cli, tmp_path):
    folder = shutil.copytree(ROOT / "tests/formats/v1/ppo", tmp_path / "ppo")
    np.save(tmp_path / "u.npy", np.eye(3, 4))
    error = cli("train", "--resume", "--out", folder, "--utility", tmp_path / "u.npy", code=2).err
    assert "different run (its utility: None" in error
