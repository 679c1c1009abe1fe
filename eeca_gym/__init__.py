"""Energy-efficient channel allocation over slotted CSMA, for Gymnasium and PettingZoo.

N radio pairs share K channels and cannot talk to each other. Start with `parallel_env`, which builds an
environment, or with `evaluate`, which scores a policy. `TASKS` holds the named tasks, and `make_scenario`
changes their settings. Importing this package registers the environments' ids with Gymnasium and PettingZoo.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium
import pettingzoo

from eeca_gym.errors import InputError, ScenarioWarning
from eeca_gym.version import __version__

if TYPE_CHECKING:
    from eeca_gym.benchmark.parameter_sweep import sweep
    from eeca_gym.benchmark.tune_function import Tuned, tune
    from eeca_gym.envs.multi_agent import env, parallel_env
    from eeca_gym.evaluation.conformance import check_addon
    from eeca_gym.evaluation.drawn import draw_network
    from eeca_gym.evaluation.result import Result, evaluate
    from eeca_gym.evaluation.trace import trace
    from eeca_gym.metric import Metric
    from eeca_gym.policies.base import Policy
    from eeca_gym.policies.loaded import load_policy
    from eeca_gym.readers.scenarios import make_scenario
    from eeca_gym.scenario import Scenario
    from eeca_gym.simulation.actions import Action, Timers, WithPower
    from eeca_gym.simulation.addons.base import AddOn
    from eeca_gym.simulation.addons.coming_slot import ComingSlot
    from eeca_gym.simulation.observations import split_observation, split_state
    from eeca_gym.simulation.slot_view import SlotView
    from eeca_gym.simulation.view import View
    from eeca_gym.solvers.solve import Solution, solve
    from eeca_gym.tasks import TASKS

__all__ = [
    "TASKS",
    "Action",
    "AddOn",
    "ComingSlot",
    "InputError",
    "Metric",
    "Policy",
    "Result",
    "Scenario",
    "ScenarioWarning",
    "SlotView",
    "Solution",
    "Timers",
    "Tuned",
    "View",
    "WithPower",
    "__version__",
    "check_addon",
    "draw_network",
    "env",
    "evaluate",
    "load_policy",
    "make_scenario",
    "parallel_env",
    "solve",
    "split_observation",
    "split_state",
    "sweep",
    "trace",
    "tune",
]

# Each of these modules is imported only when one of its public names is first used, because Numba is slow
# to import.
_NAMES_BY_MODULE = {
    "benchmark.parameter_sweep": ("sweep",),
    "benchmark.tune_function": ("Tuned", "tune"),
    "envs.multi_agent": ("env", "parallel_env"),
    "evaluation.conformance": ("check_addon",),
    "evaluation.result": ("Result", "evaluate"),
    "evaluation.trace": ("trace",),
    "metric": ("Metric",),
    "policies.base": ("Policy",),
    "policies.loaded": ("load_policy",),
    "readers.scenarios": ("make_scenario",),
    "scenario": ("Scenario",),
    "simulation.actions": ("Action", "Timers", "WithPower"),
    "evaluation.drawn": ("draw_network",),
    "simulation.addons.base": ("AddOn",),
    "simulation.addons.coming_slot": ("ComingSlot",),
    "simulation.observations": ("split_observation", "split_state"),
    "simulation.slot_view": ("SlotView",),
    "simulation.view": ("View",),
    "solvers.solve": ("Solution", "solve"),
    "tasks": ("TASKS",),
}


def __getattr__(name: str) -> Any:
    if name in ("learning", "theory"):
        return importlib.import_module(f"{__name__}.{name}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


# Gymnasium's default wrappers are turned off. The environments check their input and the order of calls
# themselves, and behind a wrapper `env.scenario = ...` would not reach the environment.
_UNWRAPPED: dict[str, Any] = {"order_enforce": False, "disable_env_checker": True}
gymnasium.register(
    "eeca_gym/Network-v0",
    entry_point="eeca_gym.envs.single_agent:NetworkEnv",
    vector_entry_point="eeca_gym.envs.vector:NetworkVectorEnv",
    **_UNWRAPPED,
)
gymnasium.register("eeca_gym/User-v0", entry_point="eeca_gym.envs.single_agent:UserEnv", **_UNWRAPPED)
gymnasium.register("eeca_gym/EPyMARL-v0", entry_point="eeca_gym.envs.epymarl:EPyMARLEnv", **_UNWRAPPED)
if hasattr(pettingzoo, "register"):  # Older releases of PettingZoo have no registry.
    pettingzoo.register("parallel", "eeca_gym/Users-v0", "eeca_gym.envs.multi_agent:parallel_env")
    pettingzoo.register("aec", "eeca_gym/Users-v0", "eeca_gym.envs.multi_agent:env")
