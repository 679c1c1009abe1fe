"""Loading a model that Stable-Baselines3 (SB3) has saved.

This is the only place where eeca-gym unpickles a file that the user names. Unpickling can run any code, so
the command line comes here only if it is given --trust-zip.
"""

import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import stable_baselines3

from eeca_gym.errors import InputError
from eeca_gym.readers.text import require_file


def load_zip(path: Path) -> Any:
    """Return the SB3 model in a zip file, on the CPU and with the path as its `name`.

    The algorithm is recognised by the module of the model's policy class, which the zip records as JSON.
    """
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
            f"{path} has a policy from {module}, but the command line can load only the policies of "
            "Stable-Baselines3 itself. Load it in Python and pass the model to evaluate."
        )
    # A2C and PPO share their policy class, so PPO loads both.
    algorithm = next((name for name in ("dqn", "sac", "td3") if f".{name}." in module), "ppo")
    warnings.warn(f"Unpickling {path}, which runs any code that it holds.", stacklevel=2)
    model = getattr(stable_baselines3, algorithm.upper()).load(path, device="cpu")
    model.name = str(path)
    return model
