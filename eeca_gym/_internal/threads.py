"""Run many searches of one process on all its cores. Kernels release Python's lock, so threads can do that.

This pays only for a function that spends nearly all its time in a few long calls of kernels.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import joblib

from eeca_gym.errors import InputError

# This environment variable limits the threads. joblib sets it in each worker to that worker's share of cores.
THREADS_VARIABLE = "NUMBA_NUM_THREADS"
Result = TypeVar("Result")


def thread_count() -> int:
    """Return the most threads that `call_on_all_cores` uses."""
    limit = os.environ.get(THREADS_VARIABLE, "").strip()
    if not limit:
        return _usable_cores()
    if not limit.isdecimal() or int(limit) < 1:
        raise InputError(f"{THREADS_VARIABLE} is {limit!r}. Set it to a whole number from 1, or unset it.")
    return min(int(limit), _usable_cores())


def call_on_all_cores(function: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]) -> list[Result]:
    """Call a function with each tuple of arguments, several at once, and return the results in order.

    The function must not change anything that its calls share. The results then do not depend on the number
    of threads.
    """
    waiting = deque(enumerate(arguments))
    results: list[Any] = [None] * len(waiting)

    def work_until_none_is_left() -> None:
        try:
            while True:
                try:
                    index, next_arguments = waiting.popleft()
                except IndexError:
                    return
                results[index] = function(*next_arguments)
        finally:
            waiting.clear()  # After an error or Ctrl-C, no thread begins another call.

    # The calling thread works too. So it makes a lone call itself, which may be a long search that Ctrl-C
    # could not stop in another thread.
    helper_count = min(thread_count(), len(waiting)) - 1
    helpers = []
    with suppress(RuntimeError):  # A pool takes no more work once the program's main thread has ended.
        for _ in range(helper_count):
            helpers.append(_helper_threads(os.getpid()).submit(work_until_none_is_left))
    work_until_none_is_left()
    for helper in helpers:
        helper.result()
    return results


@cache
def _usable_cores() -> int:
    """Return the number of cores, within the limits that a container or a job scheduler has set."""
    return joblib.cpu_count()


@cache
def _helper_threads(_process_id: int) -> ThreadPoolExecutor:
    """Return this process's pool of threads. A forked process inherits no threads, so it needs its own."""
    return ThreadPoolExecutor(_usable_cores(), thread_name_prefix="eeca-gym")
