"""The path by which pickled environments name SharedPolicyVecEnv."""

from eeca_gym.integrations.sb3.vec_env import SharedPolicyVecEnv

__all__ = ["SharedPolicyVecEnv"]
