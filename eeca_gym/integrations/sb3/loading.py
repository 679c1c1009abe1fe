"""Loading a model that SB3 saved: the one place where eeca-gym unpickles."""

import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import stable_baselines3

from eeca_gym.errors import InputError
from eeca_gym.readers.text import require_file


def load_zip(path: Path) -> Any:
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        module = saved["policy_class"]["__module__"]
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError, RecursionError):
        raise InputError(
            f"{path} is damaged or is not an SB3 model. Save it again with model.save()."
        ) from None
    if not module.startswith("stable_baselines3."):
        raise InputError(
            f"{path} has a policy from {module}. Load it in Python and pass the model to evaluate."
        )
    # A2C and PPO share their policy class, so PPO loads both.
    algorithm = next((name for name in ("dqn", "sac", "td3") if f".{name}." in module), "ppo")
    warnings.warn(f"Unpickling {path}, which runs any code that it holds.", stacklevel=2)
    model = getattr(stable_baselines3, algorithm.upper()).load(path, device="cpu")
    model.name = str(path)
    return model
