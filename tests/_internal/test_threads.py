"""Calls on all cores."""

import subprocess
import sys
import threading

import joblib
import pytest

from eeca_gym import InputError
from eeca_gym._internal import threads
from eeca_gym._internal.threads import call_on_all_cores, thread_count
from eeca_gym._internal.workers import runner


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "_usable_cores", lambda: 2)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)


def test_calls_run_side_by_side_and_their_results_keep_their_order():
    both_have_begun = threading.Barrier(2, timeout=60)

    def power(base, exponent):
        both_have_begun.wait()
        return base**exponent

    assert call_on_all_cores(power, [(2, exponent) for exponent in range(6)]) == [1, 2, 4, 8, 16, 32]
    assert call_on_all_cores(power, []) == []


def test_a_lone_call_and_a_limit_of_one_stay_in_the_calling_thread(monkeypatch):
    assert call_on_all_cores(threading.get_ident, [()]) == [threading.get_ident()]
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert set(call_on_all_cores(threading.get_ident, [()] * 50)) == {threading.get_ident()}


@pytest.mark.parametrize("in_the_caller", [True, False])
def test_an_error_in_any_thread_reaches_the_caller(in_the_caller):
    caller, both_have_begun = threading.get_ident(), threading.Barrier(2, timeout=60)

    def fail():
        both_have_begun.wait()
        if (threading.get_ident() == caller) == in_the_caller:
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        call_on_all_cores(fail, [(), ()])


@pytest.mark.lengthy
def test_a_thread_that_outlives_the_main_thread_still_gets_its_results():
    program = (
        "import threading; from eeca_gym._internal.threads import call_on_all_cores as call; "
        "work = lambda: threading.main_thread().join() or print(call(abs, [(-1,), (-2,)])); "
        "threading.Thread(target=work).start()"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[1, 2]\n"


@pytest.mark.parametrize("limit", ["0", "two", "1.5"])
def test_a_bad_limit_is_refused(limit, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", limit)
    with pytest.raises(InputError, match="NUMBA_NUM_THREADS is"):
        thread_count()


@pytest.mark.slow
def test_workers_share_the_cores_among_them():
    counts = dict(runner(2)({"first": thread_count, "second": thread_count}))
    assert sum(counts.values()) <= max(joblib.cpu_count(), 2)
