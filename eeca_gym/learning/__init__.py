"""Training. Our own algorithms need no torch."""

from typing import TYPE_CHECKING, Any

from eeca_gym.errors import require_extra
from eeca_gym.learning.command import train

if TYPE_CHECKING:
    from eeca_gym.integrations.sb3.vec_env import SharedPolicyVecEnv

__all__ = ["SharedPolicyVecEnv", "train"]


def __getattr__(name: str) -> Any:
    if name != "SharedPolicyVecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("train", "torch", "stable_baselines3")
    from eeca_gym.integrations.sb3.vec_env import SharedPolicyVecEnv

    return SharedPolicyVecEnv
