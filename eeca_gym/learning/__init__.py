"""Train one policy that all users share.

`train` runs one of eeca-gym's own algorithms, which need no torch, or one of Stable-Baselines3's.
`SharedPolicyVecEnv` is an environment for training a Stable-Baselines3 model yourself.
"""

from typing import TYPE_CHECKING, Any

from eeca_gym.errors import require_extra
from eeca_gym.learning.command import train

if TYPE_CHECKING:
    from eeca_gym.integrations.sb3.vec_env import SharedPolicyVecEnv

__all__ = ["SharedPolicyVecEnv", "train"]


def __getattr__(name: str) -> Any:
    """Import `SharedPolicyVecEnv` on first use, so that importing this package does not import torch."""
    if name != "SharedPolicyVecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("train", "torch", "stable_baselines3")
    from eeca_gym.integrations.sb3.vec_env import SharedPolicyVecEnv

    return SharedPolicyVecEnv
