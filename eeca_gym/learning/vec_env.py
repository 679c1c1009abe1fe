"""Keep `SharedPolicyVecEnv` importable from here, because pickled environments name it by this path."""

from eeca_gym.integrations.sb3.vec_env import SharedPolicyVecEnv

__all__ = ["SharedPolicyVecEnv"]
