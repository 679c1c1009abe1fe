"""Everything that resuming needs, in one file and without pickle."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from eeca_gym.compiled import Array
from eeca_gym.storage.archive import read_archive, write_archive

CHECKPOINT_FILE = "checkpoint.npz"
CHECKPOINT_FORMAT = 1


@dataclass
class Progress:
    curve: list[dict[str, float]] = field(default_factory=list)  # a row for each evaluation
    best_weights: dict[str, Array] = field(default_factory=dict)

    @property
    def best(self) -> dict[str, float]:
        """The first row with the highest score, or with the highest of the user's own reward."""
        return max(self.curve, key=lambda row: row.get("reward", row["score"]))


def save_checkpoint(folder: Path, model: Any, progress: Progress) -> None:
    arrays = {f"policy/{name}": tensor.numpy() for name, tensor in model.policy.state_dict().items()}
    arrays |= {f"best/{name}": array for name, array in progress.best_weights.items()}
    for index, state in model.policy.optimizer.state_dict()["state"].items():
        arrays |= {f"optimizer/{index}/{name}": tensor.numpy() for name, tensor in state.items()}
    header = {"steps": model.num_timesteps, "curve": progress.curve}
    write_archive(folder / CHECKPOINT_FILE, CHECKPOINT_FORMAT, header, arrays)


def load_checkpoint(folder: Path, model: Any) -> Progress:
    fix = "Restore it, or delete it to train from the start. weights.npz holds the best policy so far."
    header, arrays = read_archive(folder / CHECKPOINT_FILE, CHECKPOINT_FORMAT, fix)

    def section(prefix: str) -> dict[str, Array]:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    model.policy.load_state_dict({name: torch.as_tensor(array) for name, array in section("policy/").items()})
    optimizer = model.policy.optimizer.state_dict()
    for key, array in section("optimizer/").items():
        index, name = key.split("/")
        optimizer["state"].setdefault(int(index), {})[name] = torch.as_tensor(array)
    model.policy.optimizer.load_state_dict(optimizer)
    model.num_timesteps = header["steps"]
    return Progress(header["curve"], section("best/"))
