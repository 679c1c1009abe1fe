"""Everything that resuming needs, in one file and without pickle."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eeca_gym._internal.compiled import Array
from eeca_gym.learning.learner import Learner
from eeca_gym.storage.formats import in_sections, read_archive, section, write_archive

CHECKPOINT_FILE = "checkpoint.npz"
CHECKPOINT_FORMAT = 1


@dataclass
class Progress:
    curve: list[dict[str, float]] = field(default_factory=list)  # a row for each evaluation
    best_weights: dict[str, Array] = field(default_factory=dict)
    cpu_seconds: float = 0.0  # unlike the curve's seconds, these do not grow when runs share a core

    @property
    def best(self) -> dict[str, float]:
        """The first row with the highest score, or with the highest of the user's own reward."""
        return max(self.curve, key=lambda row: row.get("reward", row["score"]))


def save_checkpoint(folder: Path, learner: Learner, progress: Progress) -> None:
    arrays = learner.state() | in_sections(best=progress.best_weights)
    header = {"steps": learner.steps, "curve": progress.curve, "cpu_seconds": progress.cpu_seconds}
    write_archive(folder / CHECKPOINT_FILE, CHECKPOINT_FORMAT, header, arrays)


def saved_steps(folder: Path) -> int:
    return _read(folder)[0]["steps"] if (folder / CHECKPOINT_FILE).exists() else 0


def _read(folder: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    fix = "Restore it, or delete it to train from the start. weights.npz holds the best policy so far."
    return read_archive(folder / CHECKPOINT_FILE, CHECKPOINT_FORMAT, fix)


def load_checkpoint(folder: Path, learner: Learner) -> Progress:
    header, arrays = _read(folder)
    learner.restore(arrays, header["steps"])
    return Progress(header["curve"], section(arrays, "best"), header.get("cpu_seconds", 0.0))
