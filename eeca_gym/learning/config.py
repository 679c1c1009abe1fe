"""Define the settings of training, with all their defaults and checks.

- A `Recipe` holds all the settings of one training run, apart from the scenario and the seed.
- `ALGORITHMS` lists the algorithms, each with its own defaults.
- `MappoSettings` holds the hyperparameters of lean-mappo.

Some defaults depend on the scenario. `recipe_for` and `with_mappo_scenario_defaults` apply those. This is the
only file of the training code that may ask which kind of model a scenario runs, and tests/test_layout.py
checks that.

The tables of settings in docs/training.md and docs/mappo.md are generated from this file.
"""

import os
import pkgutil
import typing
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from eeca_gym._internal.settings import check_fields, choice, flag, setting, unless, warn_unused
from eeca_gym.errors import InputError, check_names, real_number, require_extra, warn, whole_number
from eeca_gym.policies.declaration import HEARING_TRAITS
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.traits import Trait

# A ramp is a hyperparameter that changes during a run. It is given as (first value, last value).
Ramp = tuple[float, float]
LEAN_PPO = "lean-ppo"
MAPPO = "lean-mappo"
# Where nothing changes and nothing collides, the users settle on their channels within this many slots.
_SLOTS_TO_SETTLE = 6
# With any of these traits, the problem is more than giving each channel to one user.
_BEYOND_ASSIGNMENT = {Trait.CHANNEL_REUSE, Trait.PACKETS, Trait.CHOSEN_POWER}
# With any of these traits, the worth of a slot depends on the slots before it.
_BUILD_UP_OVER_AN_EPISODE = {Trait.AGE, Trait.FAIRNESS}
_LONGEST_HISTORY = 1000
_SB3_LEARNER = "eeca_gym.integrations.sb3.learner:SB3Learner"
# The training loop controls these arguments of Stable-Baselines3's constructors, so a recipe cannot set them.
_RESERVED_SB3_ARGUMENTS = {
    "self",
    "policy",
    "env",
    "seed",
    "device",
    "tensorboard_log",
    "policy_kwargs",
    "use_sde",
    "sde_sample_freq",
    "rollout_buffer_class",
    "rollout_buffer_kwargs",
    "replay_buffer_class",
    "_init_setup_model",
}
# These are the lowest values allowed. A whole-numbered hyperparameter that is not listed must be at least 1.
_LOWEST_WHOLE_NUMBERS = {"gradient_steps": -1, "verbose": 0, "learning_starts": 0}
_BETWEEN_0_AND_1 = ("gamma", "gae_lambda", "tau", "exploration_initial_eps", "exploration_final_eps")


def _checked_ramp(name: str, value: Any, *allowed: float) -> tuple[float, ...]:
    """Return a ramp's first and last value. A single number stands for both."""
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    ends = value if is_pair else [value, value]
    return tuple(real_number(name, end, *allowed) for end in ends)


def _checked_names(name: str, value: Any) -> list[str]:
    if not isinstance(value, list | tuple) or not all(isinstance(entry, str) for entry in value):
        raise InputError(f'{name} must be a list of names, such as ["bid"], not {value!r:.60}.')
    return list(value)


def _checked_memory(name: str, value: Any) -> dict[str, list[float]] | None:
    """Return the rates of the running averages for each feature, or None if the setting is left unset."""
    if value is None:
        return None
    if not isinstance(value, dict) or not all(isinstance(rates, list) for rates in value.values()):
        raise InputError(
            f"{name} must be a table of feature names and lists of rates, such as {{won = [0.3, 0.05]}}, "
            f"not {value!r:.60}."
        )
    memory = {}
    for feature, rates in value.items():
        memory[feature] = [real_number(f"Each rate of {feature} in {name}", rate, 0, 1) for rate in rates]
    return memory


def _checked_history(name: str, value: Any) -> dict[str, int]:
    """Return the number of earlier slots to keep for each feature."""
    if not isinstance(value, dict):
        raise InputError(
            f"{name} must be a table of feature names and numbers of slots, such as {{won = 8}}, "
            f"not {value!r:.60}."
        )
    return {
        feature: whole_number(f"The number of slots for {feature} in {name}", slots, 1, _LONGEST_HISTORY)
        for feature, slots in value.items()
    }


def _checked_table(name: str, value: Any) -> dict[str, Any]:
    """Return a table of hyperparameters, with NumPy's scalars made plain so that JSON can store them."""
    if not isinstance(value, dict):
        raise InputError(
            f"{name} must be a table of hyperparameters, not {value!r:.60}. In a recipe file, list them "
            f"under the heading [{name}]. In Python, pass a dict."
        )
    return {key: entry.item() if isinstance(entry, np.generic) else entry for key, entry in value.items()}


def _checked_policy_name(name: str, value: Any) -> str:
    """Return the name of a policy as text that a run can store, or "" if there is no policy."""
    if not isinstance(value, str | os.PathLike | None):
        raise InputError(
            f"{name}={value!r:.60} cannot be stored in the run's settings. Give a policy's name, a training "
            "folder, or your own policy as module:object."
        )
    if isinstance(value, os.PathLike):
        # The leading "./" keeps a folder from being mistaken for a policy of the same name.
        return os.path.join(os.curdir, value)
    return value or ""


@dataclass
class MappoSettings:
    """The hyperparameters of lean-mappo. docs/mappo.md explains them, with their formulas.

    lean-mappo is eeca-gym's own multi-agent PPO. A *ramp* is a hyperparameter that moves from a first value
    to a last value during the run. With *timers*, a user has a backoff on each channel, and not just on one.

    In each `setting`, the two numbers after the meaning are the lowest and the highest value allowed.
    """

    learning_rate: float = setting(
        4e-3,
        "The optimiser keeps this learning rate for the first third of the run, and then lowers it.",
        0,
        1e6,
    )
    batch_size: int = setting(
        4096,
        "Each update learns from about this many agent-steps. The users of one episode share a batch.",
        1,
        1e9,
    )
    clip_range: float = setting(
        0.2, "PPO clips the ratio of an action's new and old probability at this distance from 1.", 0, 1e6
    )
    gamma: Ramp = setting(
        (0.0, 0.9),
        "A reward is discounted by this factor for each slot that it lies ahead. This is a ramp.",
        0,
        1,
        check=_checked_ramp,
    )
    gae_lambda: float = setting(
        0.7,
        "This is the lambda of generalised advantage estimation. A lower value relies more on the critic.",
        0,
        1,
    )
    team: Ramp = setting(
        (0.0, 0.8),
        "The team's advantage has this weight, and the advantage in the user's own reward has the rest. "
        "This is a ramp.",
        0,
        1,
        check=_checked_ramp,
    )
    reach_m: float = setting(
        400.0, "On the spatial medium, a user's team is the links within about this many metres.", 0, 1e6
    )
    novelty: Ramp = setting(
        (0.0, 0.0),
        "With unknown gains, this scales the bonus for winning a channel that the radio has seldom tried. "
        "This is a ramp.",
        0,
        1e6,
        check=_checked_ramp,
    )
    send_cost: float = setting(
        0.0, "In training only, this is subtracted from a user's own reward whenever the user sends.", 0, 1e6
    )
    ramp: float = setting(0.5, "The ramps reach their last values after this share of the run.", 0, 1)
    entropy: float = setting(
        0.04, "This is the entropy bonus for the choice of channel. It falls to 0 during the run.", 0, 1e6
    )
    backoff_entropy: float = setting(
        0.03, "This is the entropy bonus for the backoff and the power. It falls to 0 during the run.", 0, 1e6
    )
    depth: int = setting(2, "The policy has this many hidden layers.", 1, 16)
    recurrent: int = setting(
        0,
        "The policy has this many recurrent units for each channel. With 0 it has no recurrent layer.",
        0,
        1e9,
    )
    critic_width: int = setting(24, "Each layer of the critic has this many units for each channel.", 1, 1e9)
    critic_sees_team: bool = setting(
        False, "The critic also receives the sum of each input over the other users of the network."
    )
    memory: Any = setting(
        None,
        "The policy keeps running averages of these features, at these rates. By default they are chosen to "
        "suit the scenario.",
        check=_checked_memory,
    )
    history: dict[str, int] = setting(
        {},
        "The policy also receives the values that these features had in this many earlier slots.",
        check=_checked_history,
    )
    logarithms: list[str] = setting(
        [], "The policy receives these features on a logarithmic scale.", check=_checked_names
    )
    countdown: bool = setting(
        False, "The policy has an input that rises sharply as the end of the episode comes near."
    )
    ignore: list[str] = setting(
        [], "The policy does not receive these features of the observation.", check=_checked_names
    )
    lean: float = setting(
        0.0,
        "With unknown gains, a radio that has just won channel k starts training with this bonus on the "
        "logit of channel k + 1, if it has not tried that channel yet.",
        0,
        1e6,
    )
    fallbacks: bool = setting(
        False,
        "With timers, the policy draws a first choice and then how much later its other timers end. "
        "Otherwise it draws each timer separately. Without a recipe file, it is on in some scenarios.",
    )
    temperature: float = setting(
        1.0,
        "This sets how randomly the trained policy acts. With 1 it draws as in training, and with 0 it takes "
        "the likeliest action.",
        0,
        1,
    )

    def __post_init__(self) -> None:
        check_fields(self)

    def ramp_value(self, name: str, progress: float) -> float:
        """Return the value of the named ramp when the share `progress` of the run is done."""
        first, last = getattr(self, name)
        ramp_done = min(progress / self.ramp, 1) if self.ramp else 1
        if name == "gamma" and max(first, last) < 1:
            # The horizon, 1 / (1 - gamma), changes by a constant factor in each step.
            return 1 - (1 - first) * ((1 - last) / (1 - first)) ** ramp_done
        return first + (last - first) * ramp_done


class Trainer(NamedTuple):
    """The description of one training algorithm.

    Attributes:
        entry_point: The algorithm's subclass of `Learner`, as "module:class". It is imported only when it is
            needed, because some of these classes import torch.
        actions: The action space on which the algorithm trains.
        recipe: The algorithm's own defaults for fields of `Recipe`.
        hyperparameters: The defaults of its hyperparameters. lean-ppo and lean-mappo accept only these. An
            algorithm of Stable-Baselines3 also accepts the other arguments of its constructor.
    """

    entry_point: str
    actions: str
    recipe: dict[str, Any]
    hyperparameters: dict[str, Any]

    def learner_class(self) -> Any:
        """Import the algorithm's subclass of `Learner`, and return it."""
        if self.entry_point == _SB3_LEARNER:
            require_extra("train", "torch", "stable_baselines3")
        return pkgutil.resolve_name(self.entry_point)


ALGORITHMS = {
    LEAN_PPO: Trainer(
        entry_point="eeca_gym.learning.ppo:LeanPPO",
        actions="box",
        recipe={"steps": 300_000, "width": 24},
        hyperparameters={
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
    ),
    MAPPO: Trainer(
        entry_point="eeca_gym.learning.mappo:LeanMappo",
        actions="multidiscrete",
        recipe={"steps": 5_000_000, "agents": 1536, "reward": "marginal", "final_rate_share": 0.01},
        hyperparameters=asdict(MappoSettings()),
    ),
    "ppo": Trainer(
        entry_point=_SB3_LEARNER,
        actions="box",
        recipe={},
        hyperparameters={
            "n_steps": 32,
            "batch_size": 1024,
            "n_epochs": 2,
            "gamma": 0.7,
            "gae_lambda": 0.7,
            "learning_rate": 2e-3,
        },
    ),
    "a2c": Trainer(
        entry_point=_SB3_LEARNER,
        actions="box",
        recipe={},
        hyperparameters={
            "n_steps": 4,
            "gamma": 0.7,
            "gae_lambda": 0.7,
            "learning_rate": 1e-3,
            "normalize_advantage": True,
        },
    ),
    "dqn": Trainer(
        entry_point=_SB3_LEARNER,
        actions="discrete",
        recipe={},
        hyperparameters={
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
    ),
}
# This maps each hyperparameter to the first algorithm that has a default for it. The loop runs backwards so
# that earlier algorithms overwrite later ones.
ALGORITHM_OF_HYPERPARAMETER = {
    name: algorithm for algorithm in reversed(ALGORITHMS) for name in ALGORITHMS[algorithm].hyperparameters
}

# Where links reuse channels and nothing changes, lean-mappo learns more from many short episodes than from a
# few long ones. These are its defaults there, for the recipe and for the hyperparameters.
_SHORT_EPISODES_RECIPE = {"training_slots": 16, "agents": 768}
_SHORT_EPISODES_HYPERPARAMETERS = {"learning_rate": 6e-3, "ramp": 0.25}


@dataclass
class Recipe:
    """All the settings of one training run, apart from the scenario and the seed.

    Creating a recipe checks its values, and fills `sb3` or `mappo` with the algorithm's default
    hyperparameters. Use `recipe_for` to apply the algorithm's defaults for the other fields too.

    An *agent-step* is one user's action in one slot. A *rollout* is the experience that an algorithm
    collects before it updates the policy. The *copies* of an episode have the same fading and packets, and
    differ only in the actions drawn. So comparing the copies shows which actions were better.
    """

    algorithm: str = setting(
        "ppo", "This algorithm does the training. The default shown is that of a recipe file.", *ALGORITHMS
    )
    steps: int = setting(1_000_000, "The run lasts this many agent-steps, rounded up to whole rollouts.", 1)
    agents: int = setting(
        512, "This many users are simulated at once, rounded to whole networks of users.", 1
    )
    width: int = setting(32, "Each layer of the policy has this many units for each channel.", 1)
    reward: Any = setting(
        "difference", "The policy trains on this reward, unless a scenario file or a flag states another."
    )
    copies: int = setting(
        1,
        "Each episode is simulated this many times. Only `ppo`, `a2c` and `lean-mappo` allow more than 1.",
        1,
    )
    training_slots: int = setting(
        0, "A training episode lasts this many slots. With 0 it is as long as the task's episodes."
    )
    final_rate_share: float = setting(
        0.05, "The learning rate falls linearly, and ends at this share of its first value.", 0, 1
    )
    imitate: str = setting(
        "",
        "`ppo`, `a2c` or `lean-mappo` first learns to imitate this policy, which must try only one channel "
        "in each slot.",
        check=_checked_policy_name,
    )
    imitation_steps: int = setting(1_000_000, "The imitation lasts this many agent-steps.", 1)
    evaluations: int = setting(
        10, "The run is validated and saved this many times, at even intervals, and also at its start.", 1
    )
    evaluation_episodes: int = setting(100, "Each validation plays this many episodes.", 1)
    threads: int = setting(
        1, "Torch or NumPy's BLAS uses this many threads. The policy is too small to gain much from more.", 1
    )
    sb3: dict[str, Any] = setting(
        {}, "This table holds the hyperparameters of `lean-ppo`, `ppo`, `a2c` or `dqn`.", check=_checked_table
    )
    mappo: dict[str, Any] = setting(
        {}, "This table holds the hyperparameters of `lean-mappo`.", check=_checked_table
    )

    def __post_init__(self) -> None:
        check_fields(self)
        for key, is_used in (("imitate", self.imitate), ("copies", self.copies > 1)):
            if is_used and self.algorithm in (LEAN_PPO, "dqn"):
                raise InputError(
                    f"{key} works with ppo, a2c and {MAPPO} only. Leave it out for {self.algorithm}."
                )

        defaults = ALGORITHMS[self.algorithm].hyperparameters
        if self.algorithm == MAPPO:
            if self.sb3:
                raise InputError(
                    f"{MAPPO} does not read the sb3 table. Put its hyperparameters in [mappo] in a recipe "
                    "file, or pass them as mappo= in Python."
                )
            refuse_recipe_keys(self.mappo, "a hyperparameter in the mappo table")
            check_names(f"{MAPPO} hyperparameter", self.mappo, defaults)
            self.mappo = asdict(MappoSettings(**self.mappo))
        elif self.mappo:
            raise InputError(
                f"The mappo table is for the algorithm {MAPPO}, but this run uses {self.algorithm}. "
                f"Set algorithm to {MAPPO}, or leave the table out."
            )
        else:
            self._check_sb3()
            self.sb3 = defaults | self.sb3
        chosen_values = vars(self) | self.sb3
        default_values = vars(Recipe) | defaults
        warn_unused(self._unused_settings(), chosen_values, default_values)

    def _unused_settings(self) -> dict[str, str]:
        """Return the settings that have no effect in this recipe, each with the reason."""
        reasons = {}
        if not self.imitate:
            reasons["imitation_steps"] = "without imitate, which names the policy to imitate"
        if self.copies > 1:
            reasons["gae_lambda"] = "with copies, which replace the critic"
        if not self.sb3.get("use_rms_prop", True):
            reasons["rms_prop_eps"] = "while use_rms_prop is false"
        return reasons

    def _check_sb3(self) -> None:
        """Refuse unknown names and bad values in the `sb3` table.

        Stable-Baselines3 would notice most bad values only after its first rollout.
        """
        annotations = hyperparameter_types(self.algorithm)
        reserved = ", ".join(sorted(_RESERVED_SB3_ARGUMENTS & self.sb3.keys()))
        if reserved:
            raise InputError(f"The training loop sets {reserved} itself. Leave it out of [sb3].")
        check_names(
            f"{self.algorithm} hyperparameter", self.sb3, annotations.keys() - _RESERVED_SB3_ARGUMENTS
        )
        for name, value in self.sb3.items():
            # An annotation is either one type, or a union such as `int | None`.
            types = typing.get_args(annotations[name]) or [annotations[name]]
            if bool in types:
                flag(name, value)
            elif int in types and not isinstance(value, int):
                raise InputError(f"{name} must be a whole number without a point or exponent, not {value!r}.")
            elif int in types:
                whole_number(name, value, _LOWEST_WHOLE_NUMBERS.get(name, 1))
            elif name in _BETWEEN_0_AND_1:
                real_number(name, value, 0, 1)
            elif not name.endswith("_kwargs"):
                real_number(name, value)

    def actions_on(self, scenario: Scenario) -> str:
        """Return the name of the action space that this recipe trains with on the scenario."""
        if self.algorithm == MAPPO and scenario.actions == "timers":
            return "timers"
        return ALGORITHMS[self.algorithm].actions

    def learning_rate_share(self, remaining: float) -> float:
        """Return the share of its first value that the learning rate has at one point of its decay.

        Args:
            remaining: The share of the decay that is still to come. It is 1 at first, and 0 at the end.
        """
        return self.final_rate_share + (1 - self.final_rate_share) * remaining


RECIPE_KEYS = ("seed", *(spec.name for spec in fields(Recipe)))


def hyperparameter_types(algorithm: str) -> dict[str, Any]:
    """Return the type of each hyperparameter of the named algorithm, and refuse an unknown algorithm."""
    check_names("algorithm", [algorithm], ALGORITHMS)
    trainer = ALGORITHMS[algorithm]
    if trainer.entry_point == _SB3_LEARNER:
        return trainer.learner_class().hyperparameter_types(algorithm)
    return {name: type(value) for name, value in trainer.hyperparameters.items()}


def refuse_recipe_keys(names: Iterable[str], mistaken_for: str) -> None:
    """Refuse any of these names that is a key of the recipe, and say where it belongs."""
    for name in names:
        if name in RECIPE_KEYS:
            raise InputError(
                f"{name} is a key of the recipe, and not {mistaken_for}. Put it at the top of a file that "
                f"you give to --recipe, or in Python pass {name}= to train."
            )


def needs_memory(scenario: Scenario) -> bool:
    """Return whether a radio must piece the medium, or the legacy protocols, together over many slots."""
    traits = model_of(scenario).traits
    return Trait.LEGACY in traits or not traits >= HEARING_TRAITS


def _builds_up(scenario: Scenario) -> bool:
    """Return whether what a radio does in one slot changes what it can earn, or may do, in later ones."""
    model = model_of(scenario)
    return (
        needs_memory(scenario)
        or bool(model.traits & _BUILD_UP_OVER_AN_EPISODE)
        or any(addon.restricts for addon in model.addons)
    )


def _slots_are_alike(scenario: Scenario) -> bool:
    """Return whether a short episode shows a learner all that a long one would."""
    return not (scenario.changing or _builds_up(scenario) or scenario.addons or "reward" in scenario.plugins)


def credits_expected_utility(scenario: Scenario) -> bool:
    """Return whether lean-mappo rewards a channel's winner with the expected utility, not the actual one.

    With unknown gains, each gain fades at random in every slot, and the score counts the mean utility over
    that fading. Training on the same mean takes the luck of the fading out of the reward. That is done only
    for plain channel assignment, with a built-in objective and reward.
    """
    traits = model_of(scenario).traits
    complications = traits & {*_BEYOND_ASSIGNMENT, Trait.OWN_OBJECTIVE} or _builds_up(scenario)
    return Trait.SAMPLED_GAINS in traits and not complications and "reward" not in scenario.plugins


def kinds_of_coupling(scenario: Scenario) -> int:
    """Return how many summaries of the other users lean-mappo's critic receives for each user.

    Each summary is a weighted sum over the other users. Where links reuse channels there are three. They
    weight another user by the harm that it causes, by the harm that it suffers, and by whether it is heard.
    Elsewhere there is one sum, in which all users count equally.
    """
    return 3 if Trait.CHANNEL_REUSE in model_of(scenario).traits else 1


def unused_mappo_settings(scenario: Scenario, one_channel: bool) -> dict[str, str]:
    """Return the hyperparameters of lean-mappo that have no effect in this scenario, each with the reason.

    Args:
        scenario: The scenario to train on.
        one_channel: Whether the policy picks one channel as its first choice, instead of only drawing timers.
    """
    traits = model_of(scenario).traits
    has_positions = Trait.CHANNEL_REUSE in traits and (
        scenario.cross_gains is None or scenario.positions is not None
    )
    explores = one_channel and Trait.SAMPLED_GAINS in traits
    plain_unknown_gains = (
        "knowledge is sampled, the objective and the reward are built in, and the scenario has no spatial "
        "medium, packets, chosen power, fairness, age, legacy radios, limits on what radios hear, or "
        "add-ons that restrict the radios"
    )
    return (
        unless(has_positions, "medium is spatial and the links have positions", "reach_m")
        | unless(credits_expected_utility(scenario), plain_unknown_gains, "novelty")
        | unless(explores, "knowledge is sampled and the policy picks one channel in each slot", "lean")
        | unless(scenario.actions == "timers", "actions is timers", "fallbacks")
    )


def recipe_for(scenario: Scenario, given: dict[str, Any]) -> Recipe:
    """Build the recipe for a scenario from the fields that the user gave, and the algorithm's defaults.

    Where nothing changes and nothing collides, the first few slots decide an episode. There lean-ppo trains
    on those slots alone and without a discount, unless the user has set `training_slots`.

    Raises:
        InputError: If a field is not valid, or the radios choose their power and the algorithm cannot.
    """
    algorithm = choice("algorithm", given.get("algorithm", Recipe.algorithm), *ALGORITHMS)
    traits = model_of(scenario).traits
    disturbed = scenario.sensing_errors or Trait.COLLISIONS in traits
    settles_early = scenario.slots > _SLOTS_TO_SETTLE and _slots_are_alike(scenario) and not disturbed
    if algorithm == LEAN_PPO and settles_early and "training_slots" not in given:
        whole_episodes = {"n_steps": _SLOTS_TO_SETTLE, "gamma": 1.0, "gae_lambda": 0.8}
        hyperparameters = whole_episodes | _checked_table("sb3", given.get("sb3", {}))
        given = given | {"training_slots": _SLOTS_TO_SETTLE, "sb3": hyperparameters}
    recipe = Recipe(**ALGORITHMS[algorithm].recipe | given)
    if Trait.CHOSEN_POWER in traits:
        _require_choice_of_power(recipe)
    if recipe.imitate and recipe.actions_on(scenario) == "timers":
        raise InputError(
            "A policy that runs a timer on each channel cannot start by imitating. Leave out either imitate "
            "or actions=timers."
        )
    may_stay_alike = scenario.newcomers > 1 and traits.isdisjoint({Trait.CARRIER_SENSING, Trait.USER_IDS})
    if may_stay_alike and algorithm != MAPPO:
        warn(
            f"A policy from {algorithm} takes its most likely action when it is scored. Without carrier "
            "sensing, radios that observe the same then make the same choice, and collide in every slot. "
            f"Train {MAPPO}, whose policy draws its actions, or set user_ids=true."
        )
    return recipe


def _require_choice_of_power(recipe: Recipe) -> None:
    """Refuse a recipe whose policy would not be able to choose its transmit power."""
    if recipe.imitate:
        method = "a run with imitate"
    elif recipe.algorithm in (LEAN_PPO, "dqn"):
        method = recipe.algorithm
    else:
        return
    raise InputError(
        f"In this scenario the radios choose their power, but {method} cannot choose a power. Train {MAPPO}, "
        "ppo or a2c, without imitate. You can also train your own model on SharedPolicyVecEnv."
    )


def with_mappo_scenario_defaults(scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
    """Return the given fields of a recipe, with lean-mappo's defaults for this kind of scenario added.

    The fields of any other algorithm are returned unchanged. The caller does not apply these defaults to a
    recipe file, so that an existing file keeps training the same policy.
    """
    if str(given.get("algorithm")).lower() != MAPPO:
        return given
    recipe: dict[str, Any] = {}
    hyperparameters: dict[str, Any] = {}
    traits = model_of(scenario).traits
    can_shorten = scenario.slots > _SHORT_EPISODES_RECIPE["training_slots"] and _slots_are_alike(scenario)
    if can_shorten and Trait.CHANNEL_REUSE in traits:
        recipe |= _SHORT_EPISODES_RECIPE
        hyperparameters |= _SHORT_EPISODES_HYPERPARAMETERS
    if scenario.actions == "timers" and scenario.minislots and traits & _BEYOND_ASSIGNMENT:
        hyperparameters["fallbacks"] = True
    hyperparameters |= _checked_table("mappo", given.get("mappo", {}))
    return recipe | given | {"mappo": hyperparameters}
