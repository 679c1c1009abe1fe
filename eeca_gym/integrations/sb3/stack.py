"""The environment that a model has attached: ours at the bottom, and the layers around it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gymnasium import Env
from gymnasium.vector import VectorEnv
from pettingzoo import AECEnv, ParallelEnv

from eeca_gym._internal.compiled import Array
from eeca_gym.envs.base import BaseEnv
from eeca_gym.errors import InputError
from eeca_gym.policies.copying import copied_attributes
from eeca_gym.scenario import Scenario

_LIBRARIES = ("eeca_gym", "gymnasium", "pettingzoo", "stable_baselines3", "sb3_contrib", "supersuit")
_RECORDERS = {"Monitor", "VecMonitor", "RecordEpisodeStatistics", "RecordVideo", "VecVideoRecorder"}
# These change neither what a model observes nor what its actions do.
_PLAIN = _RECORDERS | {
    *("UserEnv", "NetworkEnv", "UsersEnv", "SharedPolicyVecEnv", "_TrainingVecEnv"),
    *("DummyVecEnv", "SubprocVecEnv", "SB3VecEnvWrapper", "ConcatVecEnv", "MarkovVectorEnv"),
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "VecCheckNan", "ActionMasker"),
}
_STEPPING = ("reset", "step", "step_async", "step_wait")


def _is_env(value: Any) -> bool:
    return isinstance(value, Env | VectorEnv | ParallelEnv | AECEnv) or hasattr(type(value), "step_wait")


def _inner(layer: Any) -> list[Any]:
    values = [] if isinstance(layer, BaseEnv) else vars(layer).values()
    return [
        env for value in values for env in (value if isinstance(value, list) else [value]) if _is_env(env)
    ]


def _library_name(layer: Any) -> str | None:
    """None for the user's own class, or an object whose methods were replaced."""
    untouched = type(layer).__module__.startswith(_LIBRARIES) and not vars(layer).keys() & set(_STEPPING)
    return type(layer).__name__ if untouched else None


class Stack:
    """It is empty for a model that was loaded without an environment."""

    def __init__(self, model: Any) -> None:
        self.top: Any = model.get_env() if hasattr(model, "get_env") else None
        found: dict[int, Any] = {}
        waiting = [self.top] if self.top is not None else []
        while waiting:
            if id(layer := waiting.pop()) not in found:
                found[id(layer)] = layer
                waiting += reversed(_inner(layer))
        self.layers = list(found.values())
        self.envs = [layer for layer in self.layers if isinstance(layer, BaseEnv)]
        self.scenario: Scenario | None = self.envs[0].scenario if self.envs else None
        self.normalizer = next((each for each in self.layers if _library_name(each) == "VecNormalize"), None)
        others = (layer for layer in self.layers if layer is not self.normalizer)
        names = [type(layer).__name__ for layer in others if _library_name(layer) not in _PLAIN]
        self.wrappers = list(dict.fromkeys(names + self._look_into_workers()))  # those that may matter

    def _look_into_workers(self) -> list[str]:
        """Other processes can tell only the names of their wrappers."""
        workers = next((each for each in self.layers if _library_name(each) == "SubprocVecEnv"), None)
        if workers is None or workers.closed:
            return []
        if workers.has_attr("scenario"):
            self.scenario = workers.get_attr("scenario", 0)[0]
        names = re.findall(r"<(\w+)[< ]", "".join(workers.env_method("__str__")))
        return [name for name in names if name not in _PLAIN]

    @property
    def one_user(self) -> bool:
        """Whether the model acts for user 0 among others."""
        return self.users != slice(None)

    @property
    def users(self) -> slice:
        """Those of each network that the model acts for."""
        return self.envs[0].acts_for if self.envs else slice(None)

    @property
    def controls_network(self) -> bool:
        return any(isinstance(env, Env) for env in self.envs) and not self.one_user

    @property
    def has_masks(self) -> bool:
        return bool(self.envs) and self.top.has_attr("action_masks")

    def normalized(self, observations: Array) -> Array:
        return observations if self.normalizer is None else self.normalizer.normalize_obs(observations)

    def require_statistics(self) -> None:
        for layer in self.layers:
            if "obs_rms" in vars(layer) and getattr(layer.obs_rms, "count", 1) < 1:
                raise InputError(
                    f"The model's {type(layer).__name__} is new, and lacks the statistics from training. "
                    "Attach the saved one, as in PPO.load(path, env=VecNormalize.load(file, env))."
                )

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Inside, it can be stepped: normalisers are frozen and nothing is recorded. Then it is as it was.

        The layers get copies of their state, and are not copied themselves, since a wrapper's function
        may refer to them.
        """
        originals = [dict(vars(layer)) for layer in self.layers]
        memo = {id(kept): kept for kept in (*self.layers, *(env.scenario for env in self.envs))}
        recorders = [layer for layer in self.layers if _library_name(layer) in _RECORDERS]
        try:
            for layer in self.layers:
                state = copied_attributes(layer, memo)
                if "obs_rms" in state:
                    state |= dict.fromkeys(state.keys() & {"training", "_update_running_mean"}, False)
                vars(layer).update(state)
            for layer in reversed(recorders):
                inner = _inner(layer)[0]
                vars(layer).update({name: getattr(inner, name) for name in _STEPPING if hasattr(inner, name)})
            for env in self.envs:
                env.render_mode = None
            yield
        finally:
            for layer, original in zip(self.layers, originals, strict=True):
                vars(layer).clear()
                vars(layer).update(original)
