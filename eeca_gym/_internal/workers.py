"""Running jobs on all cores, or on a Ray cluster."""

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

from eeca_gym.errors import InputError, require_extra, whole_number

Job = Callable[[], Any]
Runner = Callable[[Mapping[Any, Job]], Iterator[tuple[Any, Any]]]  # gives each name and result as it arrives
_WORKER_DIED = "A worker was killed, perhaps for lack of memory. Run the same command with --resume."


def _named(name: Any, job: Job) -> tuple[Any, Any]:
    return name, job()


@dataclass(frozen=True)
class RunOptions:
    """What every long run takes: its folder, and where its jobs go."""

    out: Path
    resume: bool = False
    quiet: bool = False
    workers: int | None = None
    ray: str | None = None  # a cluster's address

    def __post_init__(self) -> None:
        if self.workers is not None and self.ray is not None:
            raise InputError("workers are local processes, and Ray has its own. Give one of the two.")


def runner(workers: int | None = None, ray: str | None = None) -> Runner:
    if ray is not None:
        require_extra("ray", "ray")
        return lambda jobs: _on_ray(jobs, ray)
    count = -1 if workers is None else whole_number("workers", workers, 1)
    return lambda jobs: _on_cores(jobs, count)


def _prepare_worker(parent: int, _pool: object = None) -> None:
    # tqdm's default lock is a semaphore, which Python reports as leaked when Ctrl-C stops the worker.
    tqdm.set_lock(threading.RLock())
    _end_with_parent(parent)


def _end_with_parent(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers, so they watch for it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":  # only there does an orphan get a new parent
        threading.Thread(target=watch, daemon=True).start()


def worker_pool(workers: int = -1, **options: Any) -> Parallel:
    """New arguments give new processes. Reused ones would keep an earlier folder, and the user's old code."""
    return Parallel(workers, initializer=_prepare_worker, initargs=(os.getpid(), uuid.uuid4()), **options)


def _on_cores(jobs: Mapping[Any, Job], workers: int) -> Iterator[tuple[Any, Any]]:
    try:
        yield from _started(jobs, workers)
    except BrokenExecutor:
        raise InputError(_WORKER_DIED) from None


def _started(jobs: Mapping[Any, Job], workers: int) -> Iterator[tuple[Any, Any]]:
    with ExitStack() as stack:
        # Workers inherit this deafness to Ctrl-C, so that only the parent reports it, and then stops them.
        with suppress(ValueError):  # only the main thread handles signals
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        parallel = worker_pool(workers, return_as="generator_unordered", batch_size=1)
        return parallel(delayed(_named)(*job) for job in jobs.items())


@contextmanager
def ray_cluster(address: str) -> Iterator[Any]:
    """The ray module, connected. Leaving stops the jobs that still run."""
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
        task = ray.remote(_named)
        waiting = [task.remote(*job) for job in jobs.items()]
        while waiting:
            done, waiting = ray.wait(waiting)
            yield ray.get(done[0])
