"""Run independent jobs in parallel, either in local worker processes or on a Ray cluster.

A job is a function without arguments. A runner takes a dictionary of jobs by name, and yields the pair
(name, result) for each job as soon as it finishes.
"""

import atexit
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from tqdm import tqdm

from eeca_gym._internal.threads import THREADS_VARIABLE
from eeca_gym.errors import InputError, require_extra, whole_number

Job = Callable[[], Any]
Runner = Callable[[Mapping[Any, Job]], Iterator[tuple[Any, Any]]]
_WORKER_DIED = "A worker was killed, perhaps for lack of memory. Run the same command with --resume."
_QUEUE_THREAD_WAIT_S = 5


def _run_named(name: Any, job: Job) -> tuple[Any, Any]:
    return name, job()


def _run_on_one_core(name: Any, job: Job) -> tuple[Any, Any]:
    """Run a job in a worker of Ray, which gives each job one core of its machine."""
    os.environ.setdefault(THREADS_VARIABLE, "1")
    return _run_named(name, job)


@dataclass(frozen=True)
class RunOptions:
    """The options that every long run takes: where it writes its files, and where its jobs run.

    Attributes:
        out: The run's folder.
        resume: Whether to continue a run that the folder already holds.
        quiet: Whether to hide the progress.
        workers: The number of local worker processes. None means one for each core.
        ray: The address of a Ray cluster to use instead of local workers.
    """

    out: Path
    resume: bool = False
    quiet: bool = False
    workers: int | None = None
    ray: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.ray is not None:
            raise InputError(
                "Both workers and ray were given, but workers are local processes, and Ray has its own. "
                "Give one of the two."
            )
        if self.workers is not None:
            whole_number("workers", self.workers, 1)


def runner(workers: int | None = None, ray: str | None = None) -> Runner:
    """Return a runner for the Ray cluster at the address `ray`, or else for `workers` local processes.

    By default there is one local process for each core.
    """
    if ray is not None:
        require_extra("ray", "ray")
        return lambda jobs: _on_ray(jobs, ray)
    count = -1 if workers is None else whole_number("workers", workers, 1)
    return lambda jobs: _on_cores(jobs, count)


def _prepare_worker(parent: int, _pool: object = None) -> None:
    """Set up a new worker process. `_pool` is unused here, and `worker_pool` explains why it is passed."""
    # tqdm's default lock is a semaphore, which Python reports as leaked when Ctrl-C stops the worker.
    tqdm.set_lock(threading.RLock())
    _end_with_parent(parent)


def _end_with_parent(parent: int) -> None:
    """Start a thread that ends this worker when its parent process is gone.

    A parent that is killed outright cannot stop its workers, so each worker must watch for that itself.
    """

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":  # Only on POSIX systems does an orphaned process get a new parent.
        threading.Thread(target=watch, daemon=True).start()


def worker_pool(workers: int = -1, **options: Any) -> Parallel:
    """Return a joblib pool of new worker processes. With `workers=-1` it has one for each core.

    joblib reuses its processes unless their initial arguments change, so each pool gets a random identifier.
    A reused process would keep an earlier working folder, and an old version of the user's code.
    """
    atexit.unregister(_wait_for_queue_threads)
    atexit.register(_wait_for_queue_threads)
    return Parallel(workers, initializer=_prepare_worker, initargs=(os.getpid(), uuid.uuid4()), **options)


def _wait_for_queue_threads() -> None:
    """Let the threads that sent jobs to the workers end, before Python's exit would freeze them.

    Such a thread may be the last to hold a semaphore. If it is frozen while it deletes that, joblib warns of
    a leak.
    """
    for thread in threading.enumerate():
        # The user's own queues have threads of the same name, which end only later in Python's exit.
        is_the_users = getattr(getattr(thread, "_target", None), "__module__", "") == "multiprocessing.queues"
        if thread.name == "QueueFeederThread" and not is_the_users:
            thread.join(_QUEUE_THREAD_WAIT_S)


def _on_cores(jobs: Mapping[Any, Job], workers: int) -> Iterator[tuple[Any, Any]]:
    try:
        yield from _start_jobs(jobs, workers)
    except BrokenExecutor:
        raise InputError(_WORKER_DIED) from None


def _start_jobs(jobs: Mapping[Any, Job], workers: int) -> Iterator[tuple[Any, Any]]:
    """Start the jobs in local workers, and return an iterator of (name, result) in order of completion."""
    with ExitStack() as stack:
        # Ctrl-C is ignored while the workers start, and they inherit that. Later, only the parent reacts to
        # Ctrl-C: it reports the interruption once, and stops the workers.
        with suppress(ValueError):  # Only the main thread may change the handling of signals.
            previous_handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            stack.callback(signal.signal, signal.SIGINT, previous_handler)
        parallel = worker_pool(workers, return_as="generator_unordered", batch_size=1)
        return parallel(delayed(_run_named)(*job) for job in jobs.items())


@contextmanager
def ray_cluster(address: str) -> Iterator[Any]:
    """Connect to a Ray cluster, and yield the `ray` module.

    Leaving the `with` block disconnects, which stops any jobs that are still running.
    """
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    import ray

    try:
        ray.init(address=address, logging_level="ERROR")
    except (ConnectionError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach Ray at {address} ({error}). Start it with: ray start --head"
        ) from None
    try:
        yield ray
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, InputError):
            raise error.cause from None
        raise
    except ray.exceptions.RayError:
        raise InputError(_WORKER_DIED) from None
    finally:
        ray.shutdown()


def _on_ray(jobs: Mapping[Any, Job], address: str) -> Iterator[tuple[Any, Any]]:
    with ray_cluster(address) as ray:
        task = ray.remote(_run_on_one_core)
        waiting = [task.remote(*job) for job in jobs.items()]
        while waiting:
            done, waiting = ray.wait(waiting)
            yield ray.get(done[0])
