"""Inspecting the environment that is attached to a model.

That environment is a stack of layers. The model talks to the top layer. At the bottom are one or more of
eeca-gym's environments, and wrappers lie in between. This file finds the layers, says which of them may
change what the model observes or does, and lets `evaluate` use them without disturbing a training run.
"""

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

_KNOWN_LIBRARIES = ("eeca_gym", "gymnasium", "pettingzoo", "stable_baselines3", "sb3_contrib", "supersuit")
# These wrappers only record statistics or videos.
_RECORDERS = {"Monitor", "VecMonitor", "RecordEpisodeStatistics", "RecordVideo", "VecVideoRecorder"}
# These layers change neither what a model observes nor what its actions do.
_HARMLESS_LAYERS = _RECORDERS | {
    # These are eeca-gym's own environments.
    "UserEnv",
    "NetworkEnv",
    "UsersEnv",
    "SharedPolicyVecEnv",
    "_TrainingVecEnv",
    # These put several environments or agents side by side.
    "DummyVecEnv",
    "SubprocVecEnv",
    "SB3VecEnvWrapper",
    "ConcatVecEnv",
    "MarkovVectorEnv",
    # These add checks, a limit on an episode's length, or a method for action masks.
    "OrderEnforcing",
    "PassiveEnvChecker",
    "TimeLimit",
    "VecCheckNan",
    "ActionMasker",
}
_STEPPING_METHODS = ("reset", "step", "step_async", "step_wait")


def _is_env(value: Any) -> bool:
    """Return whether the value is an environment or a wrapper. An SB3 `VecEnv` is known by `step_wait`."""
    return isinstance(value, Env | VectorEnv | ParallelEnv | AECEnv) or hasattr(type(value), "step_wait")


def _inner_layers(layer: Any) -> list[Any]:
    """Return the environments that a layer holds in its attributes, either directly or in a list."""
    if isinstance(layer, BaseEnv):
        return []
    inner_layers = []
    for value in vars(layer).values():
        candidates = value if isinstance(value, list) else [value]
        inner_layers += [candidate for candidate in candidates if _is_env(candidate)]
    return inner_layers


def _library_class_name(layer: Any) -> str | None:
    """Return the name of the layer's class, if that name can be trusted to say what the layer does.

    The result is None for a class of the user's own, and for an object whose stepping methods were replaced.
    """
    is_from_library = type(layer).__module__.startswith(_KNOWN_LIBRARIES)
    if is_from_library and not vars(layer).keys() & set(_STEPPING_METHODS):
        return type(layer).__name__
    return None


def _all_layers(top: Any) -> list[Any]:
    """Return the top layer and every layer below it, once each and depth first."""
    layers_by_id: dict[int, Any] = {}
    waiting = [top]
    while waiting:
        layer = waiting.pop()
        if id(layer) not in layers_by_id:
            layers_by_id[id(layer)] = layer
            waiting += reversed(_inner_layers(layer))
    return list(layers_by_id.values())


class WrapperStack:
    """The layers of a model's environment. The stack is empty if the model has no environment attached.

    Attributes:
        top: The outermost layer, which `model.get_env()` returns, or None.
        layers: All the layers in this process, from the top down.
        envs: The layers that are eeca-gym's own environments. Those in other processes are not included.
        scenario: The scenario of the first of eeca-gym's environments, even in another process, or None.
        normalizer: The outermost `VecNormalize`, or None.
        wrappers: The class names of the other layers that may change observations or actions.
    """

    def __init__(self, model: Any) -> None:
        self.top: Any = model.get_env() if hasattr(model, "get_env") else None
        self.layers = [] if self.top is None else _all_layers(self.top)
        self.envs = [layer for layer in self.layers if isinstance(layer, BaseEnv)]
        self.scenario: Scenario | None = self.envs[0].scenario if self.envs else None
        self.normalizer = self._first_layer_named("VecNormalize")
        wrapper_names = [
            type(layer).__name__
            for layer in self.layers
            if layer is not self.normalizer and _library_class_name(layer) not in _HARMLESS_LAYERS
        ]
        self.wrappers = list(dict.fromkeys(wrapper_names + self._look_into_workers()))

    def _first_layer_named(self, class_name: str) -> Any:
        return next((layer for layer in self.layers if _library_class_name(layer) == class_name), None)

    def _look_into_workers(self) -> list[str]:
        """Return the names of the wrappers that may matter in the processes of any `SubprocVecEnv`.

        This method also sets `scenario` from the first of those processes.
        """
        workers = self._first_layer_named("SubprocVecEnv")
        if workers is None or workers.closed:
            return []
        if workers.has_attr("scenario"):
            self.scenario = workers.get_attr("scenario", 0)[0]
        # The layers in another process cannot be inspected. But Gymnasium prints a wrapped environment as
        # "<Outer<Inner<...>>>", which gives their names.
        names = re.findall(r"<(\w+)[< ]", "".join(workers.env_method("__str__")))
        return [name for name in names if name not in _HARMLESS_LAYERS]

    @property
    def acts_for_one_user(self) -> bool:
        """Whether the model acts only for user 0, among users with other policies, as on User-v0."""
        return any(env.batch.others.groups for env in self.envs)

    @property
    def users(self) -> slice:
        """The users of each network that the model acts for, as a slice of the user axis."""
        return self.envs[0].acts_for if self.envs else slice(None)

    @property
    def controls_network(self) -> bool:
        """Whether the model is a single agent that acts for all users, as on Network-v0."""
        return any(isinstance(env, Env) for env in self.envs) and not self.acts_for_one_user

    @property
    def has_masks(self) -> bool:
        """Whether the environment is in this process and offers the method `action_masks`."""
        return bool(self.envs) and self.top.has_attr("action_masks")

    def normalized(self, observations: Array) -> Array:
        """Return the observations as the normaliser, if there is one, would pass them to the model."""
        return observations if self.normalizer is None else self.normalizer.normalize_obs(observations)

    def require_statistics(self) -> None:
        """Refuse a normaliser that has seen no observation, since it cannot be the one from training."""
        for layer in self.layers:
            # `obs_rms` holds a normaliser's running mean and variance of the observations.
            if "obs_rms" in vars(layer) and getattr(layer.obs_rms, "count", 1) < 1:
                raise InputError(
                    f"The model's {type(layer).__name__} is new, and lacks the statistics from training. "
                    "Attach the saved one, as in PPO.load(path, env=VecNormalize.load(file, env))."
                )

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Let a `with` block reset and step the environment, and afterwards put it back as it was.

        Inside the block, normalisers do not update their statistics, and nothing is recorded or rendered. So
        a model can be scored in the middle of its training.

        Each layer works on copies of its attributes during the block. The layers themselves are not copied,
        because a function that was given to a wrapper may refer to them.
        """
        original_attributes = [dict(vars(layer)) for layer in self.layers]
        shared_objects = (*self.layers, *(env.scenario for env in self.envs))
        memo = {id(shared): shared for shared in shared_objects}
        recorders = [layer for layer in self.layers if _library_class_name(layer) in _RECORDERS]
        try:
            for layer in self.layers:
                attributes = copied_attributes(layer, memo)
                if "obs_rms" in attributes:
                    # The first flag freezes SB3's normaliser, and the second freezes Gymnasium's.
                    for flag in attributes.keys() & {"training", "_update_running_mean"}:
                        attributes[flag] = False
                vars(layer).update(attributes)
            # A recorder is bypassed by giving it the methods of the layer below it. The innermost goes first,
            # so that recorders which lie on top of each other are all bypassed.
            for recorder in reversed(recorders):
                inner = _inner_layers(recorder)[0]
                methods = {name: getattr(inner, name) for name in _STEPPING_METHODS if hasattr(inner, name)}
                vars(recorder).update(methods)
            for env in self.envs:
                env.render_mode = None
            yield
        finally:
            for layer, original in zip(self.layers, original_attributes, strict=True):
                vars(layer).clear()
                vars(layer).update(original)
