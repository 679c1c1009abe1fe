"""Against the record of each release. Never regenerate one: add a file for a new release."""

import json

import pytest
import release_record as today
from helpers import ROOT

from eeca_gym import TASKS, Scenario

RECORDS = {path.stem: json.loads(path.read_text()) for path in (ROOT / "tests/release").glob("*.json")}
every_release = pytest.mark.parametrize("version", RECORDS)
every_task = pytest.mark.parametrize(
    ("version", "task"), [(v, t) for v in RECORDS for t in RECORDS[v]["tasks"]]
)


@every_release
def test_released_calls_still_fit(version):
    signatures = today.signatures()
    for name, released in RECORDS[version]["signatures"].items():
        positional = [argument for argument in released if "POSITIONAL" in argument]
        assert signatures[name][: len(positional)] == positional, name
        assert set(released) <= set(signatures[name]), name
        added = set(signatures[name]) - set(released)
        assert not [argument for argument in added if argument.endswith("required")], name


@every_release
def test_released_ids_flags_settings_and_keys_remain(version):
    names = today.names()
    for kind, released in RECORDS[version]["names"].items():
        assert released and set(released) <= set(names[kind]), kind


@every_task
def test_released_tasks_give_the_same_observations_and_rewards(version, task):
    assert TASKS[task] == Scenario(**RECORDS[version]["tasks"][task])
    for case, released in RECORDS[version]["rollouts"][task].items():
        assert today.rollout(task, *case.split()) == pytest.approx(released, abs=1e-6), case


@every_task
def test_released_policies_keep_their_scores(version, task):
    for policy, released in RECORDS[version]["scores"][task].items():
        # The network runs in float32, where another processor's rounding can flip a close choice.
        tolerance = 0.003 if policy == "ppo" else 1e-9
        count = 2 if policy == "ppo" else None
        assert today.scores(task, policy)[:count] == pytest.approx(released[:count], rel=tolerance), policy


@every_release
def test_released_solutions_are_the_same(version):
    for method, released in RECORDS[version]["solutions"].items():
        assert [today.solution(method, False), today.solution(method, True)] == released, method
