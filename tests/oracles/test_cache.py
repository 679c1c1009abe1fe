"""Oracles on disk. A new `Memoised` stands for a new process."""

import itertools
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ROOT

from eeca_gym import evaluate
from eeca_gym.oracles import cache, hindsight, powers, spatial
from eeca_gym.oracles.cache import Memoised


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EECA_GYM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def thirds(numbers):
    """Asks for each, as a new process, and returns those that had to be worked out."""
    solved = []

    @Memoised
    def third(number):
        solved.append(number)
        return np.array([[number / 3, -1e-300]])

    for number in numbers:
        assert third(number).tolist() == [[number / 3, -1e-300]]
    return solved


def test_a_schedule_is_remembered_by_the_values_that_it_came_from():
    calls = itertools.count()
    numbered = Memoised(lambda *arguments: np.array(next(calls)))
    problems = [(np.ones(4), 1), (np.ones(4), 2), (np.ones((2, 2)), 1), (np.ones(4), 1)]
    assert [numbered(*problem) for problem in problems] == [0, 1, 2, 0]


@pytest.mark.parametrize(
    ("task", "memoised"),
    [
        ("spatial-12", spatial._solved_senders),
        ("spatial-48", spatial._searched_senders),
        ("traffic-16", hindsight.best_schedule),
        ("cells-20", powers.searched_powers),
    ],
)
def test_a_later_command_solves_nothing_and_scores_the_same(task, memoised, monkeypatch):
    def scored_afresh(function):
        for name, value in {"_function": function, "_lines": {}, "_read_up_to": 0}.items():
            monkeypatch.setattr(memoised, name, value)
        return evaluate("dcf", task, 2).per_episode["score"]

    first = scored_afresh(memoised._function)
    assert np.array_equal(scored_afresh(None), first)


def test_only_what_is_new_is_worked_out():
    assert [thirds(numbers) for numbers in ([1, 2, 1], [2, 3], [3, 1])] == [[1, 2], [3], []]


@pytest.mark.parametrize(
    ("damage", "lost"),
    [
        (lambda stored: b"", [1, 2, 4]),
        (lambda stored: stored[:-9], [4]),
        (lambda stored: stored.replace(b"0.6666", b"0.6667"), [2]),
        (lambda stored: bytes(range(256)) + stored, []),
        (lambda stored: stored[:40] + bytes(9) + stored[49:], [1]),
    ],
)
def test_damage_costs_only_the_answers_that_it_touches_and_only_once(damage, lost, folder):
    thirds([1, 2, 4])
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [thirds([1, 2, 4]) for _ in range(2)] == [lost, []]


def test_the_file_is_bounded_and_keeps_the_latest(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 1000)
    for number in range(50):
        thirds([number])
        assert sum(file.stat().st_size for file in folder.iterdir()) <= 1000
    assert thirds([49, 0]) == [0]


def test_writers_side_by_side_lose_nothing():
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(thirds, [range(first, 400, 3) for first in range(4)]))
    assert thirds(range(400)) == []


@pytest.mark.parametrize("place", ["", "a file", "a file/below"])
def test_with_nowhere_to_write_a_process_still_remembers(place, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EECA_GYM_CACHE", place)
    (tmp_path / "a file").touch()
    assert [thirds([1, 1]) for _ in range(2)] == [[1], [1]]
    assert [file.name for file in tmp_path.iterdir()] == ["a file"]


@pytest.mark.parametrize(("variable", "below"), [("XDG_CACHE_HOME", "."), ("HOME", ".cache")])
def test_the_default_folder_is_the_users_cache(variable, below, tmp_path, monkeypatch):
    for name in ("EECA_GYM_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv(variable, str(tmp_path))
    thirds([1])
    assert (tmp_path / below / "eeca-gym/third.oracles").exists()


@pytest.mark.slow
def test_an_edit_to_the_package_outdates_every_answer(tmp_path):
    def stored_after_adding(text):
        with (package / "_internal/randomness.py").open("a") as file:
            file.write(text)
        program = "import numpy, eeca_gym.oracles.cache as c; c.Memoised(numpy.ones)(2)"
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
        return (tmp_path / "cache/ones.oracles").read_text().count("[1.0,1.0]")

    ignored = shutil.ignore_patterns("__pycache__", "weights")
    package = shutil.copytree(ROOT / "eeca_gym", tmp_path / "eeca_gym", ignore=ignored)
    assert [stored_after_adding(text) for text in ("", "", "SENDERS = 3\n")] == [1, 1, 2]


@pytest.mark.parametrize(
    ("task", "policy", "memoised"),
    [
        ("spatial-12", "central-reuse", spatial._solved_senders),
        ("spatial-48", "stake-reuse", spatial._searched_senders),
        ("cells-20", "central-reuse", powers.searched_powers),
    ],
)
def test_the_number_of_cores_changes_no_result(task, policy, memoised, monkeypatch):
    def scored_on(cores):
        monkeypatch.setattr("eeca_gym._internal.threads._usable_cores", lambda: cores)
        monkeypatch.setattr(memoised, "_lines", {})
        return evaluate(policy, task, 7, slots=3).as_dict()

    monkeypatch.setenv("EECA_GYM_CACHE", "")
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert scored_on(3) == scored_on(1)


def test_many_problems_keep_their_order_and_each_is_solved_once():
    solved = []
    squared = Memoised(lambda number: solved.append(number) or np.array([number**2]))
    numbers = np.random.default_rng(0).integers(60, size=300).tolist()
    assert squared.for_each((number,) for number in numbers).tolist() == [[number**2] for number in numbers]
    assert sorted(solved) == sorted(set(numbers))
