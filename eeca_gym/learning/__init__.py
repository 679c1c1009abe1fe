"""Training with Stable-Baselines3: the only part of eeca-gym that imports torch."""

from eeca_gym.errors import require_extra

require_extra("train", "torch", "stable_baselines3")

from eeca_gym.learning.command import train  # noqa: E402
from eeca_gym.learning.vec_env import SharedPolicyVecEnv  # noqa: E402

__all__ = ["SharedPolicyVecEnv", "train"]
