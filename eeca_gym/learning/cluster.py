"""Training on Ray without a shared disk: a run works in a scratch folder and sends each checkpoint home."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from eeca_gym._internal.workers import ray_cluster
from eeca_gym.learning.checkpoint import Progress
from eeca_gym.storage.output import atomic
from eeca_gym.storage.run_folder import SETTINGS_FILE

Files = dict[str, bytes]  # by path within a run's folder
_SECONDS_BETWEEN_LOOKS = 0.2


def _read(folder: Path) -> Files:
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _write(folder: Path, files: Files) -> None:
    for name in sorted(files, key=SETTINGS_FILE.__ne__):  # without its settings, a folder cannot resume
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic(folder / name) as file:
            file.write(files[name])


def _on_a_node(train: Callable[..., Progress], seed: int, at_home: Files, mail: Any) -> Progress:
    def send_changes() -> None:
        changed = {name: content for name, content in _read(folder).items() if content != at_home.get(name)}
        mail.put((seed, changed))
        at_home.update(changed)

    with tempfile.TemporaryDirectory() as scratch:
        _write(folder := Path(scratch), at_home)
        return train(folder, seed, on_saved=send_changes)


def train_on_ray(
    train: Callable[..., Progress], folders: dict[int, Path], address: str
) -> dict[Path, Progress]:
    with ray_cluster(address) as ray:
        from ray.util.queue import Queue

        # Ray's own retry would start from the files that were sent, and overwrite later checkpoints.
        task, mail = ray.remote(max_retries=0)(_on_a_node), Queue(actor_options={"num_cpus": 0})
        runs = {seed: task.remote(train, seed, _read(folder), mail) for seed, folder in folders.items()}
        waiting = list(runs.values())
        while waiting:
            done, waiting = ray.wait(waiting, timeout=_SECONDS_BETWEEN_LOOKS)
            for seed, files in mail.get_nowait_batch(mail.size()):
                _write(folders[seed], files)
            ray.get(done)  # raises what a run raised
        return {folders[seed]: ray.get(run) for seed, run in runs.items()}
