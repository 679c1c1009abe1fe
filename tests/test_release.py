"""Against the record of each release. Never regenerate one: add a file for a new release."""

import json
import pkgutil

import pytest
import release_record as today
from helpers import ROOT

from eeca_gym import TASKS, Scenario

pytestmark = pytest.mark.filterwarnings("ignore::eeca_gym.ScenarioWarning")

RECORDS = {
    path.stem: json.loads(path.read_text()) for path in sorted((ROOT / "tests/release").glob("*.json"))
}

# Wrong in the release. The first two were [0, 1] for no interval, and the last was wide with nothing random.
CORRECTED = {
    ("gains", "result score_ci"),
    ("gains", "result final_score_ci"),
    ("utility", "result final_score_ci"),
}


# Central references that 0.4.0 corrects. Ties at the cap on the SINR gave dinkelbach weak channels.
# central-reuse is corrected too, where a link is dead or with chosen power on up to four links. No recorded
# episode is of that kind.
CORRECTED_POLICIES = {("power-12", "dinkelbach"), ("cells-20", "dinkelbach"), ("sampled power", "dinkelbach")}


def close(figures, tolerance):
    return [pytest.approx(x, rel=tolerance, abs=1e-12) if isinstance(x, float) else x for x in figures]


def each(part):
    """Runs a test with that part of every record that has it."""
    found = [pytest.param(record[part], id=version) for version, record in RECORDS.items() if part in record]
    return pytest.mark.parametrize("released", found)


def each_task(part):
    found = [
        pytest.param(task, values, id=f"{version}-{task}")
        for version, record in RECORDS.items()
        for task, values in record.get(part, {}).items()
    ]
    return pytest.mark.parametrize(("task", "released"), found)


@each("signatures")
def test_released_calls_still_fit(released):
    signatures = today.signatures()
    for name, arguments in released.items():
        positional = [argument for argument in arguments if "POSITIONAL" in argument]
        assert signatures[name][: len(positional)] == positional, name
        assert set(arguments) <= set(signatures[name]), name
        added = set(signatures[name]) - set(arguments)
        assert not [argument for argument in added if argument.endswith("required")], name


@each("lengths")
def test_released_actions_still_unpack(released):
    assert released.items() <= today.lengths().items()


@each("paths")
def test_released_environments_import_from_where_they_were(released):
    now = {pkgutil.resolve_name(path) for path in today.paths()}
    assert released and {pkgutil.resolve_name(path) for path in released} <= now


@each("names")
def test_released_ids_flags_settings_and_keys_remain(released):
    names = today.names()
    for kind, values in released.items():
        assert values and set(values) <= set(names[kind]), kind


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
@pytest.mark.lengthy
def test_released_files_keys_columns_and_training_defaults_remain():
    written = today.written()
    for version in RECORDS.keys() - {"0.1.0"}:  # that one recorded no files
        for file, keys in RECORDS[version]["written"].items():
            assert set(keys) <= set(written[file]), (version, file)


@each_task("tasks")
def test_released_tasks_keep_their_settings(task, released):
    """A record holds an array as its shape and checksum."""
    assert TASKS[task].as_dict() == Scenario().as_dict() | released


@each_task("spaces")
def test_released_tasks_keep_their_spaces(task, released):
    assert today.spaces(task) == pytest.approx(released, abs=1e-6)


@each_task("rollouts")
def test_released_tasks_give_the_same_observations_and_rewards(task, released):
    for case, fingerprints in released.items():
        assert today.rollout(task, *case.split()) == pytest.approx(fingerprints, abs=1e-6), case


@each_task("scores")
def test_released_policies_keep_their_scores(task, released):
    for policy, figures in released.items():
        # A network runs in float32, where another processor's rounding can flip a close choice.
        count, tolerance = (2, 0.003) if policy.startswith("ppo") else (None, 1e-9)
        assert today.scores(task, policy)[:count] == close(figures[:count], tolerance), policy


@each_task("earnings")
def test_released_policies_earn_the_same_and_a_search_finds_no_less(task, released):
    for policy, figures in released.items():
        now = today.earnings(task, policy)
        assert now["oracle"] >= figures["oracle"] * (1 - 1e-9), policy
        if policy == "optimum":  # it plays whatever the search finds
            assert now["utility"] == pytest.approx(now["oracle"], rel=1e-9)
            continue
        if (task, policy) in CORRECTED_POLICIES:
            assert now["utility"] > figures["utility"], policy
            continue
        is_network = policy.startswith("ppo")
        names = ("utility", "throughput_bps") if is_network else ("utility", *today.PHYSICAL)
        expected = close([figures[name] for name in names], 0.003 if is_network else 1e-9)
        assert [now[name] for name in names] == expected, policy


@each_task("outputs")
def test_released_results_and_traces_keep_their_keys_and_numbers(task, released):
    outputs = today.outputs(task)
    for key, value in released.items():
        assert (task, key) in CORRECTED or [outputs[key]] == close([value], 1e-7), key


@each("solutions")
def test_released_solutions_are_the_same(released):
    for method, solutions in released.items():
        assert [today.solution(method, False), today.solution(method, True)] == solutions, method
