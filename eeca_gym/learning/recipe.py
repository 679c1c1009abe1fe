"""A training recipe: the scenario, the algorithm and its hyperparameters."""

import inspect
import os
import pkgutil
import typing
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym.errors import InputError, check_names, real_number, require_extra, warn, whole_number
from eeca_gym.learning.mappo_settings import Settings
from eeca_gym.readers.scenarios import scenario_settings
from eeca_gym.readers.settings import combine, read_toml
from eeca_gym.scenario import Scenario

LEAN, MAPPO = "lean-ppo", "lean-mappo"
_SLOTS_TO_SETTLE = 6
# By algorithm. Ours takes just these, under Stable-Baselines3's names; its own take any that it has.
HYPERPARAMETERS: dict[str, dict[str, Any]] = {
    LEAN: {
        "n_steps": 8,
        "batch_size": 1024,
        "n_epochs": 2,
        "gamma": 0.8,
        "gae_lambda": 0.7,
        "learning_rate": 4e-3,
        "clip_range": 0.2,
        "ent_coef": 0.0,
        "vf_coef": 0.5,
        "max_grad_norm": 0.5,
    },
    MAPPO: {},  # it has a table of its own
    "ppo": {
        "n_steps": 32,
        "batch_size": 1024,
        "n_epochs": 2,
        "gamma": 0.7,
        "gae_lambda": 0.7,
        "learning_rate": 2e-3,
    },
    "a2c": {
        "n_steps": 4,
        "gamma": 0.7,
        "gae_lambda": 0.7,
        "learning_rate": 1e-3,
        "normalize_advantage": True,
    },
    "dqn": {
        "buffer_size": 100_000,
        "batch_size": 512,
        "train_freq": 1,
        "gamma": 0.5,
        "learning_rate": 2e-3,
        "learning_starts": 5000,
        "target_update_interval": 20_000,
        "exploration_fraction": 0.3,
        "exploration_final_eps": 0.02,
    },
}
_NAMES = HYPERPARAMETERS | {MAPPO: asdict(Settings())}
TUNABLE_IN = {name: [a for a in _NAMES if name in _NAMES[a]] for names in _NAMES.values() for name in names}
# The training loop sets these itself.
_RESERVED = {
    "self",
    "policy",
    "env",
    "seed",
    "device",
    "tensorboard_log",
    "policy_kwargs",
    "_init_setup_model",
}
_RESERVED |= {
    "rollout_buffer_class",
    "rollout_buffer_kwargs",
    "replay_buffer_class",
    "use_sde",
    "sde_sample_freq",
}


@dataclass
class Recipe:
    """docs/training.md describes each field."""

    algorithm: str = "ppo"
    steps: int = 1_000_000
    agents: int = 512
    width: int = 32
    reward: Any = "difference"  # a name, or the user's own
    copies: int = 1
    training_slots: int = 0
    final_rate_share: float = 0.05
    imitate: str = ""
    imitation_steps: int = 1_000_000
    evaluations: int = 10
    evaluation_episodes: int = 100
    threads: int = 1
    sb3: dict[str, Any] = field(default_factory=dict)
    mappo: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.algorithm = str(self.algorithm).lower()
        check_names("algorithm", [self.algorithm], HYPERPARAMETERS)
        for spec in fields(self):
            value = getattr(self, spec.name)
            if spec.type is int:
                setattr(self, spec.name, whole_number(spec.name, value, spec.name != "training_slots"))
            elif spec.type is float:
                setattr(self, spec.name, real_number(spec.name, value, 0, 1))
        if not isinstance(self.imitate, str | os.PathLike | None):
            raise InputError(
                f"A run cannot record imitate={self.imitate!r:.60}. Give a name, a folder or module:object."
            )
        self.imitate = self.imitate or ""
        if isinstance(self.imitate, os.PathLike):
            self.imitate = os.path.join(os.curdir, self.imitate)  # a path, even if it is named like a policy
        if self.algorithm not in ("ppo", "a2c") and (self.imitate or self.copies > 1):
            raise InputError(
                f"imitate and copies work with ppo and a2c only. Leave them out for {self.algorithm}."
            )
        if not isinstance(self.sb3, dict):
            raise InputError("sb3 must be a table of hyperparameters, headed [sb3], or a dict.")
        self._check_mappo()
        self.sb3 = {name: v.item() if isinstance(v, np.generic) else v for name, v in self.sb3.items()}
        kinds = _hyperparameter_kinds(self.algorithm)
        if reserved := _RESERVED & self.sb3.keys():
            raise InputError(
                f"The training loop sets {', '.join(sorted(reserved))} itself. Leave it out of [sb3]."
            )
        check_names(f"{self.algorithm} hyperparameter", self.sb3, kinds.keys() - _RESERVED)
        for name, value in self.sb3.items():
            _check_hyperparameter(name, value, kinds[name])
        self.sb3 = HYPERPARAMETERS[self.algorithm] | self.sb3
        self._warn_if_unused()

    def _check_mappo(self) -> None:
        if not isinstance(self.mappo, dict):
            raise InputError("mappo must be a table of hyperparameters, headed [mappo], or a dict.")
        if self.algorithm == MAPPO:
            if self.sb3:
                raise InputError(
                    f"{MAPPO} takes its hyperparameters in [mappo], or as mappo=. Move them there."
                )
            check_names(f"{MAPPO} hyperparameter", self.mappo, [spec.name for spec in fields(Settings)])
            self.mappo = asdict(Settings(**self.mappo))
        elif self.mappo:
            raise InputError(f"mappo is for the algorithm {MAPPO}. Name that, or leave the table out.")

    def actions_on(self, scenario: Scenario) -> str:
        if self.algorithm == MAPPO:
            return "timers" if scenario.actions == "timers" else "multidiscrete"
        return "discrete" if self.algorithm == "dqn" else "box"

    def _warn_if_unused(self) -> None:
        if not self.imitate and self.imitation_steps != Recipe.imitation_steps:
            warn("imitation_steps has no effect without imitate. Name a policy to imitate, or leave it out.")
        if self.copies > 1 and self.sb3["gae_lambda"] != HYPERPARAMETERS[self.algorithm]["gae_lambda"]:
            warn("gae_lambda has no effect with copies, which replace the critic. Leave it out.")
        if "rms_prop_eps" in self.sb3 and not self.sb3.get("use_rms_prop", True):
            warn("rms_prop_eps has no effect while use_rms_prop is false. Leave it out.")


MAPPO_DEFAULTS = {"steps": 5_000_000, "agents": 1536, "reward": "marginal", "final_rate_share": 0.01}


def with_lean_defaults(given: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Where nothing changes or collides, the first slots decide an episode, so it trains on those alone."""
    given = {"steps": 300_000, "width": 24} | given
    disturbed = scenario.changing or scenario.sensing_errors or scenario.model.mac.can_collide(scenario)
    shorter = scenario.slots > _SLOTS_TO_SETTLE and "training_slots" not in given
    if (
        shorter
        and not disturbed
        and "reward" not in scenario.plugins
        and isinstance(given.get("sb3", {}), dict)
    ):
        whole_episodes = {"n_steps": _SLOTS_TO_SETTLE, "gamma": 1.0, "gae_lambda": 0.8}
        given |= {"training_slots": _SLOTS_TO_SETTLE, "sb3": whole_episodes | given.get("sb3", {})}
    return given


def takes(algorithm: str, hyperparameter: str) -> bool:
    check_names("algorithm", [algorithm], HYPERPARAMETERS)
    return hyperparameter in _NAMES[algorithm] or hyperparameter in _hyperparameter_kinds(algorithm)


def _hyperparameter_kinds(algorithm: str) -> dict[str, Any]:
    if algorithm in (LEAN, MAPPO):
        return {name: type(value) for name, value in HYPERPARAMETERS[algorithm].items()}
    require_extra("train", "torch", "stable_baselines3")
    parameters = inspect.signature(pkgutil.resolve_name(f"stable_baselines3:{algorithm.upper()}")).parameters
    return {name: parameter.annotation for name, parameter in parameters.items()}


def _check_hyperparameter(name: str, value: Any, annotation: Any) -> None:
    """SB3 would trip over most bad values only after the first rollout."""
    kinds = typing.get_args(annotation) or [annotation]
    if bool in kinds:
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}.")
    elif int in kinds:
        if not isinstance(value, int):
            raise InputError(f"{name} must be a whole number without a point or exponent, not {value!r}.")
        whole_number(name, value, {"gradient_steps": -1, "verbose": 0, "learning_starts": 0}.get(name, 1))
    elif name in ("gamma", "gae_lambda", "tau", "exploration_initial_eps", "exploration_final_eps"):
        real_number(name, value, 0, 1)
    elif not name.endswith("_kwargs"):
        real_number(name, value)


def read_recipe(path: Path) -> tuple[dict[str, Any], Scenario, dict[str, Any]]:
    """A recipe file's recipe fields, its task, and its changes to that task."""
    table = read_toml(path)
    known = ["task", "scenario", "seed", *(spec.name for spec in fields(Recipe))]
    check_names(f"setting in {path}:", [name for name in table if name not in TUNABLE_IN], known)
    changes = table.pop("scenario", {})
    if not isinstance(changes, dict):
        raise InputError(f"In {path}, scenario must be a table of settings, headed [scenario].")
    # These two can stand in both places.
    changes = combine(
        {name: table[name] for name in ("task", "reward") if name in table and name in changes}, changes
    )
    task, changes = scenario_settings({"task": table.pop("task", "ee-16")} | changes, path)
    return table, task, changes
