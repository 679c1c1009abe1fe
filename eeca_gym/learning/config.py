"""Every default of training: the recipe, the table of algorithms, and lean-mappo's hyperparameters."""

import os
import pkgutil
import typing
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.settings import check_fields, choice, flag, setting, unless, warn_unused
from eeca_gym.errors import InputError, check_names, real_number, require_extra, whole_number
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.traits import Trait

Ramp = tuple[float, float]  # its first and its last value
LEAN, MAPPO = "lean-ppo", "lean-mappo"
_SLOTS_TO_SETTLE = 6
_BEYOND_ASSIGNMENT = {Trait.CHANNEL_REUSE, Trait.PACKETS, Trait.CHOSEN_POWER}
_SB3 = "eeca_gym.integrations.sb3.learner:SB3Learner"
# The training loop sets these itself.
_RESERVED = {"self", "policy", "env", "seed", "device", "tensorboard_log", "policy_kwargs", "use_sde"}
_RESERVED |= {"rollout_buffer_class", "rollout_buffer_kwargs", "replay_buffer_class", "sde_sample_freq"}
_RESERVED |= {"_init_setup_model"}


def _ramp(name: str, value: Any, *allowed: float) -> tuple[float, ...]:
    ends = value if isinstance(value, list | tuple) and len(value) == 2 else [value, value]
    return tuple(real_number(name, end, *allowed) for end in ends)


def _names(name: str, value: Any) -> list[str]:
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        raise InputError(f'{name} is a list of names, such as ["bid"], not {value!r:.60}.')
    return list(value)


def _rates(name: str, value: Any) -> dict[str, list[float]] | None:
    if value is None:
        return None
    if not isinstance(value, dict) or not all(isinstance(rates, list) for rates in value.values()):
        raise InputError(f"{name} is a table of names and lists of rates, such as {{won = [0.3, 0.05]}}.")
    return {of: [real_number(f"A memory's rate for {of}", rate, 0, 1) for rate in value[of]] for of in value}


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table of hyperparameters, headed [{name}], or a dict.")
    return {key: each.item() if isinstance(each, np.generic) else each for key, each in value.items()}


def _policy_name(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike | None):
        raise InputError(f"A run cannot record {name}={value!r:.60}. Give a name, a folder or module:object.")
    # A path stays one, even if it is named like a policy.
    return os.path.join(os.curdir, value) if isinstance(value, os.PathLike) else value or ""


@dataclass
class MappoSettings:
    learning_rate: float = setting(4e-3, "steady for the first third of the run", 0, 1e6)
    batch_size: int = setting(4096, "rounded to whole networks", 1, 1e9)
    clip_range: float = setting(0.2, "PPO's epsilon", 0, 1e6)
    gamma: Ramp = setting((0.0, 0.9), "the discount", 0, 1, check=_ramp)
    gae_lambda: float = setting(0.7, "of generalised advantage estimation", 0, 1)
    team: Ramp = setting((0.0, 0.8), "the share of the team's advantage", 0, 1, check=_ramp)
    reach_m: float = setting(400.0, "a link at distance d counts in the team by exp(-(d / this)^2)", 0, 1e6)
    novelty: Ramp = setting((0.0, 0.0), "the exploration bonus for unknown gains", 0, 1e6, check=_ramp)
    send_cost: float = setting(0.0, "taken off a sender's own credit, in training only", 0, 1e6)
    ramp: float = setting(0.5, "the share of the run that the ramps take", 0, 1)
    entropy: float = setting(0.04, "the entropy bonus of the channel, which falls to 0", 0, 1e6)
    backoff_entropy: float = setting(0.03, "that of the backoff, and of the power", 0, 1e6)
    depth: int = setting(2, "the policy's layers", 1, 16)
    recurrent: int = setting(0, "the units per channel of a recurrent layer", 0, 1e9)
    critic_width: int = setting(24, "the critic's units per channel", 1, 1e9)
    memory: Any = setting(None, "rates of running averages; unset, they suit the scenario", check=_rates)
    ignore: list[str] = setting([], "observations that the policy does not get", check=_names)
    lean: float = setting(0.0, "the first bias towards the untried channel after the one won", 0, 1e6)
    fallbacks: bool = setting(False, "with timers: draw a first choice, and how much later the others end")
    temperature: float = setting(1.0, "of the trained policy's draws; 0 takes the likeliest action", 0, 1)

    def __post_init__(self) -> None:
        check_fields(self)

    def at(self, name: str, progress: float) -> float:
        """A ramp's value, once this share of the run is done."""
        (first, last), share = getattr(self, name), min(progress / self.ramp, 1) if self.ramp else 1
        if name == "gamma" and max(first, last) < 1:  # the horizon grows by a constant factor
            return 1 - (1 - first) * ((1 - last) / (1 - first)) ** share
        return first + (last - first) * share


class Trainer(NamedTuple):
    entry_point: str  # of its Learner
    actions: str
    recipe: dict[str, Any]  # where its defaults differ from Recipe's
    hyperparameters: dict[str, Any]  # ours take just these; those of Stable-Baselines3 take any that it has

    def learner(self) -> Any:
        if self.entry_point == _SB3:
            require_extra("train", "torch", "stable_baselines3")
        return pkgutil.resolve_name(self.entry_point)


_PPO = {"batch_size": 1024, "n_epochs": 2, "gamma": 0.7, "gae_lambda": 0.7}
_LEAN_PPO = {"n_steps": 8, **_PPO, "gamma": 0.8, "learning_rate": 4e-3, "clip_range": 0.2, "ent_coef": 0.0}
_LEAN_PPO |= {"vf_coef": 0.5, "max_grad_norm": 0.5}
_MAPPO_RECIPE = {"steps": 5_000_000, "agents": 1536, "reward": "marginal", "final_rate_share": 0.01}
# Where links share channels and nothing changes, more and shorter episodes teach more.
_SHORT_EPISODES = {"training_slots": 16, "agents": 768}
_SHORT_EPISODES_MAPPO = {"learning_rate": 6e-3, "ramp": 0.25}
_A2C = {"n_steps": 4, "gamma": 0.7, "gae_lambda": 0.7, "learning_rate": 1e-3, "normalize_advantage": True}
_DQN = {"buffer_size": 100_000, "batch_size": 512, "train_freq": 1, "gamma": 0.5, "learning_rate": 2e-3}
_DQN |= {"learning_starts": 5000, "target_update_interval": 20_000}
_DQN |= {"exploration_fraction": 0.3, "exploration_final_eps": 0.02}
ALGORITHMS = {
    LEAN: Trainer("eeca_gym.learning.ppo:LeanPPO", "box", {"steps": 300_000, "width": 24}, _LEAN_PPO),
    MAPPO: Trainer(
        "eeca_gym.learning.mappo:LeanMappo", "multidiscrete", _MAPPO_RECIPE, asdict(MappoSettings())
    ),
    "ppo": Trainer(_SB3, "box", {}, {"n_steps": 32, **_PPO, "learning_rate": 2e-3}),
    "a2c": Trainer(_SB3, "box", {}, _A2C),
    "dqn": Trainer(_SB3, "discrete", {}, _DQN),
}
# Each hyperparameter, with the first algorithm that has a default for it.
HYPERPARAMETERS = {name: each for each in reversed(ALGORITHMS) for name in ALGORITHMS[each].hyperparameters}


@dataclass
class Recipe:
    algorithm: str = setting("ppo", "what trains", *ALGORITHMS)
    steps: int = setting(1_000_000, "agent-steps, rounded up to whole rollouts", 1)
    agents: int = setting(512, "users simulated at once, rounded to whole networks", 1)
    width: int = setting(32, "units per channel", 1)
    reward: Any = setting("difference", "to train on, unless a scenario file or a flag states one")
    copies: int = setting(1, "networks that play each episode, for ppo, a2c and lean-mappo", 1)
    training_slots: int = setting(0, "the length of a training episode; 0 is the task's")
    final_rate_share: float = setting(0.05, "the learning rate falls linearly to this share", 0, 1)
    imitate: str = setting("", "a one-channel policy that ppo or a2c imitates first", check=_policy_name)
    imitation_steps: int = setting(1_000_000, "agent-steps of that", 1)
    evaluations: int = setting(10, "how often to validate and save", 1)
    evaluation_episodes: int = setting(100, "in each validation", 1)
    threads: int = setting(1, "of torch or BLAS; more rarely help so small a network", 1)
    sb3: dict[str, Any] = setting({}, "hyperparameters of the other algorithms", check=_table)
    mappo: dict[str, Any] = setting({}, "hyperparameters of lean-mappo", check=_table)

    def __post_init__(self) -> None:
        check_fields(self)
        if self.algorithm not in ("ppo", "a2c") and self.imitate:
            raise InputError(f"imitate works with ppo and a2c only. Leave it out for {self.algorithm}.")
        if self.algorithm in (LEAN, "dqn") and self.copies > 1:
            raise InputError(f"copies works with ppo, a2c and {MAPPO}. Leave it out for {self.algorithm}.")
        usual = ALGORITHMS[self.algorithm].hyperparameters
        if self.algorithm == MAPPO:
            if self.sb3:
                raise InputError(
                    f"{MAPPO} takes its hyperparameters in [mappo], or as mappo=. Move them there."
                )
            check_names(f"{MAPPO} hyperparameter", self.mappo, usual)
            self.mappo = asdict(MappoSettings(**self.mappo))
        elif self.mappo:
            raise InputError(f"mappo is for the algorithm {MAPPO}. Name that, or leave the table out.")
        else:
            self._check_sb3()
            self.sb3 = usual | self.sb3
        unused = {} if self.imitate else {"imitation_steps": "without imitate, which names the policy"}
        unused |= {"gae_lambda": "with copies, which replace the critic"} if self.copies > 1 else {}
        unused |= (
            {} if self.sb3.get("use_rms_prop", True) else {"rms_prop_eps": "while use_rms_prop is false"}
        )
        warn_unused(unused, vars(self) | self.sb3, vars(Recipe) | usual)

    def _check_sb3(self) -> None:
        """SB3 would trip over most bad values only after the first rollout."""
        annotations = hyperparameter_types(self.algorithm)
        if reserved := ", ".join(sorted(_RESERVED & self.sb3.keys())):
            raise InputError(f"The training loop sets {reserved} itself. Leave it out of [sb3].")
        check_names(f"{self.algorithm} hyperparameter", self.sb3, annotations.keys() - _RESERVED)
        for name, value in self.sb3.items():
            types = typing.get_args(annotations[name]) or [annotations[name]]
            if bool in types:
                flag(name, value)
            elif int in types and not isinstance(value, int):
                raise InputError(f"{name} must be a whole number without a point or exponent, not {value!r}.")
            elif int in types:
                whole_number(
                    name, value, {"gradient_steps": -1, "verbose": 0, "learning_starts": 0}.get(name, 1)
                )
            elif name in ("gamma", "gae_lambda", "tau", "exploration_initial_eps", "exploration_final_eps"):
                real_number(name, value, 0, 1)
            elif not name.endswith("_kwargs"):
                real_number(name, value)

    def actions_on(self, scenario: Scenario) -> str:
        timers = self.algorithm == MAPPO and scenario.actions == "timers"
        return "timers" if timers else ALGORITHMS[self.algorithm].actions

    def rate_share(self, left: float) -> float:
        """Of the learning rate, with this share of its fall still to come."""
        return self.final_rate_share + (1 - self.final_rate_share) * left


RECIPE_KEYS = ("seed", *(spec.name for spec in fields(Recipe)))


def hyperparameter_types(algorithm: str) -> dict[str, Any]:
    check_names("algorithm", [algorithm], ALGORITHMS)
    trainer = ALGORITHMS[algorithm]
    if trainer.entry_point == _SB3:
        return trainer.learner().hyperparameter_types(algorithm)
    return {name: type(value) for name, value in trainer.hyperparameters.items()}


def _slots_are_alike(scenario: Scenario) -> bool:
    """Return whether a short episode shows a learner all that a long one would."""
    return not (scenario.changing or scenario.addons or "reward" in scenario.plugins)


def credits_expected_utility(scenario: Scenario) -> bool:
    """Return whether a win's expected utility, which the score counts, can stand in for its luck."""
    traits = model_of(scenario).traits
    plain = not (traits & {*_BEYOND_ASSIGNMENT, Trait.RESTRICTIONS, Trait.OWN_OBJECTIVE})
    return Trait.SAMPLED_GAINS in traits and plain and "reward" not in scenario.plugins


def kinds_of_coupling(scenario: Scenario) -> int:
    """Return in how many ways the critic weighs the other users: by harm each way and hearing, or alike."""
    return 3 if Trait.CHANNEL_REUSE in model_of(scenario).traits else 1


def unused_mappo_settings(scenario: Scenario, one_channel: bool) -> dict[str, str]:
    """Return the hyperparameters of lean-mappo that have no effect in this scenario, each with the reason."""
    traits = model_of(scenario).traits
    placed = Trait.CHANNEL_REUSE in traits and (
        scenario.cross_gains is None or scenario.positions is not None
    )
    explores = one_channel and Trait.SAMPLED_GAINS in traits
    return (
        unless(placed, "medium is spatial, with positions", "reach_m")
        | unless(
            credits_expected_utility(scenario), "gains alone are unknown, and the reward ours", "novelty"
        )
        | unless(explores, "knowledge is sampled, with one channel a slot", "lean")
        | unless(scenario.actions == "timers", "actions is timers", "fallbacks")
    )


def recipe_for(scenario: Scenario, given: dict[str, Any]) -> Recipe:
    """Where nothing changes or collides, the first slots decide an episode, so lean-ppo trains on those."""
    algorithm = choice("algorithm", given.get("algorithm", Recipe.algorithm), *ALGORITHMS)
    traits = model_of(scenario).traits
    disturbed = scenario.sensing_errors or Trait.COLLISIONS in traits
    settles = scenario.slots > _SLOTS_TO_SETTLE and _slots_are_alike(scenario) and not disturbed
    if algorithm == LEAN and settles and "training_slots" not in given:
        whole = {"n_steps": _SLOTS_TO_SETTLE, "gamma": 1.0, "gae_lambda": 0.8}
        given = given | {
            "training_slots": _SLOTS_TO_SETTLE,
            "sb3": whole | _table("sb3", given.get("sb3", {})),
        }
    recipe = Recipe(**ALGORITHMS[algorithm].recipe | given)
    timers = recipe.actions_on(scenario) == "timers"
    if Trait.CHOSEN_POWER in traits and (timers or recipe.imitate or algorithm in (LEAN, "dqn")):
        what = "imitate" if recipe.imitate else f"{algorithm}{' with timers' * timers}"
        raise InputError(
            f"{what} cannot choose a power. Train {MAPPO}, ppo or a2c, from scratch and on one channel a "
            "slot, or your own model on SharedPolicyVecEnv."
        )
    return recipe


def with_further_defaults(scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
    """Of lean-mappo. A recipe file does not get them, so that it trains as it always has."""
    if str(given.get("algorithm")).lower() != MAPPO:
        return given
    recipe, mappo = dict[str, Any](), dict[str, Any]()
    traits = model_of(scenario).traits
    settles = scenario.slots > _SHORT_EPISODES["training_slots"] and _slots_are_alike(scenario)
    if settles and Trait.CHANNEL_REUSE in traits:
        recipe, mappo = _SHORT_EPISODES, _SHORT_EPISODES_MAPPO
    if scenario.actions == "timers" and scenario.minislots and traits & _BEYOND_ASSIGNMENT:
        mappo = mappo | {"fallbacks": True}
    return recipe | given | {"mappo": mappo | _table("mappo", given.get("mappo", {}))}
