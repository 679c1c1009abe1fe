"""Turning a model with Stable-Baselines3's `predict` into a policy that acts as the model did in training.

A model is trained inside an environment, often behind wrappers that change its observations or actions. If it
were scored without them, its score would be wrong, and nothing would say so. `adapt` therefore looks at the
model's environment, and does one of three things:

- If the wrappers change nothing, or there is only a `VecNormalize`, the model is called directly. That is
  `PlainModel`, which can act for any users.
- If wrappers may matter, the model plays inside its own environment. That is `WrappedModel`, which must act
  for the same users as in training.
- If neither is possible, the model is refused with a message that says what to do.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, warn
from eeca_gym.integrations.sb3.plain import PlainModel, predict_takes
from eeca_gym.integrations.sb3.stack import WrapperStack
from eeca_gym.integrations.sb3.wrapped import WrappedModel, wrappers_change_nothing
from eeca_gym.policies.population import Masks, ObservationPolicy, warn_if_other_actions
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import (
    ACTION_KINDS,
    action_kinds,
    action_space,
    backoff_levels,
    power_levels,
)
from eeca_gym.simulation.observations import observation_space, split_observation

# Several error messages end with this advice.
_ATTACH_ADVICE = (
    "attach the environment that it was trained in, wrappers included, as in PPO.load(path, env=env) or "
    "model.set_env(env)"
)


def adapt(
    model: Any, scenario: Scenario, users: Array, masks: Masks | None
) -> tuple[ObservationPolicy, dict[str, Any]]:
    """Return a policy that runs the model as it was trained, or refuse the model.

    Args:
        model: Any object with `predict(observations, deterministic=...)`, such as an SB3 model.
        scenario: The scenario to score the model on.
        users: The indices of the users that the model acts for.
        masks: A function that gives the allowed actions for a batch of observations, or None.

    Returns:
        The policy, and a dict that says what the model was taken to be. Results show that dict as the
        settings of the model's group.
    """
    stack = WrapperStack(model)
    maskable = predict_takes(model, "action_masks")
    masks = masks if maskable else None
    if getattr(model, "num_timesteps", 0):  # An untrained model's normaliser has no statistics to lose.
        stack.require_statistics()

    fix_for_own_env = _fix_needed_for_own_env(stack, scenario, users)
    plays_in_own_env = not fix_for_own_env and bool(
        stack.wrappers or (maskable and masks is None and stack.has_masks)
    )
    if plays_in_own_env:
        assert stack.scenario is not None
        policy: ObservationPolicy = WrappedModel(model, stack, masks)
        model_scenario = stack.scenario
        controls_network = stack.controls_network
    else:
        if stack.wrappers and not (stack.envs and wrappers_change_nothing(stack)):
            raise InputError(
                f"The model was trained behind {', '.join(stack.wrappers)}, so it must be scored in its own "
                f"environment. {fix_for_own_env} Or pass a function or a Policy that does what the wrappers "
                "did."
            )
        controls_network = _controls_network(model, scenario, len(users))
        joint_users = len(users) if controls_network else None
        model_scenario = _with_models_actions(model, scenario, stack.scenario, joint_users)
        if stack.normalizer is None:
            _require_raw_observations(model, scenario)
        policy = PlainModel(model, stack, model_scenario, controls_network, masks)

    masked = masks is not None or (maskable and plays_in_own_env and stack.has_masks)
    if maskable and not masked:
        message = "The model is scored without action masks. Pass masks=, a function of the observations."
        if fix_for_own_env:
            message += f" Or, to use the masks of its own environment: {fix_for_own_env}"
        warn(message)
    if hasattr(model, "squash_output"):  # This attribute marks `model.policy`, as opposed to the model.
        warn(
            "This is the policy inside an SB3 model, which does not show the normaliser or wrappers that it "
            "needs. Pass its model instead."
        )
    warn_if_other_actions(scenario, model_scenario)
    return policy, {
        "actions": model_scenario.actions if hasattr(model, "action_space") else None,
        "backoff_levels": model_scenario.backoff_levels,
        "controls_network": controls_network,
        "normalized": bool(stack.normalizer and stack.normalizer.norm_obs),
        "masked": masked,
        "wrappers": stack.wrappers if stack.scenario else None,
    }


def _fix_needed_for_own_env(stack: WrapperStack, scenario: Scenario, users: Array) -> str:
    """Return what must be done before the model can act for these users in its own environment, or ""."""
    if stack.scenario is None or not stack.envs:
        return "Attach that environment in this process, with model.set_env(env) and no SubprocVecEnv."
    if (scenario.users, scenario.channels) != (stack.scenario.users, stack.scenario.channels):
        return f"Pass users={stack.scenario.users} and channels={stack.scenario.channels}, as in training."
    if scenario.newcomers != stack.scenario.newcomers:
        return f"Pass legacy with {scenario.users - stack.scenario.newcomers} radios, as in training."
    if stack.acts_for_one_user and not np.array_equal(users, [0]):
        return "The model plays only user 0 there, so give the other users a policy, as in others='greedy'."
    if not stack.acts_for_one_user and len(users) < scenario.newcomers:
        return "The model acts for all users there, so score it without others or a mix."
    return ""


def _controls_network(model: Any, scenario: Scenario, users: int) -> bool:
    """Return whether the model observes so many users at once, as on Network-v0, and not a single user.

    A model whose observation space is neither of the two is refused. A model without an observation space
    counts as observing a single user.
    """
    model_space = getattr(model, "observation_space", None)
    if not isinstance(model_space, spaces.Space):
        return False
    user_space = observation_space(scenario)
    if model_space == user_space:
        return False
    network_space = observation_space(scenario, users)
    if model_space == network_space:
        return True
    nearest_space = network_space if model_space.shape == network_space.shape else user_space
    raise InputError(
        f"The model observes {_describe_space(model_space)}, but this scenario gives "
        f"{_describe_space(nearest_space)}.{_describe_differing_bound(model_space, nearest_space)} Evaluate "
        "it with the task, users and channels that it was trained on. If a wrapper changed its observations, "
        f"{_ATTACH_ADVICE}."
    )


def _with_models_actions(
    model: Any, scenario: Scenario, trained_on: Scenario | None, joint_users: int | None
) -> Scenario:
    """Return the scenario with the action settings that give exactly the model's action space.

    The model is refused if no such settings can be told for certain.

    Args:
        model: The model. If it has no action space, the scenario is returned as it is.
        scenario: The scenario to score the model on.
        trained_on: The scenario of the model's own environment, if that is known.
        joint_users: The number of users in one action of a central controller, or None for a single user.
    """
    model_space = getattr(model, "action_space", None)
    if not isinstance(model_space, spaces.Space):
        return scenario
    trained_on = trained_on or scenario
    scenario = replace(scenario, power_levels=trained_on.power_levels)
    possible_backoff_levels = [trained_on.backoff_levels]
    # The second part of a multidiscrete action has backoff_levels + 1 values, and that setting runs from 1 to
    # 65536. So such a space shows its number of levels.
    if (
        isinstance(model_space, spaces.MultiDiscrete)
        and model_space.nvec.size > 1
        and 1 < model_space.nvec.flat[1] <= 65537
    ):
        possible_backoff_levels.append(int(model_space.nvec.flat[1]) - 1)
    # A wrapper that takes a score for each channel would have the same space as timers. So timers count only
    # if a scenario names them.
    timers_are_named = "timers" in (scenario.actions, trained_on.actions)
    possible_kinds = [kind for kind in action_kinds(scenario) if timers_are_named or kind != "timers"]
    for kind in possible_kinds:
        for levels in possible_backoff_levels:
            candidate = replace(scenario, actions=kind, backoff_levels=levels)
            if model_space == action_space(candidate, joint_users):
                return candidate
    raise InputError(
        f"The model acts in {_describe_space(model_space)}, which is not an action space of this scenario. "
        f"{_suggest_action_setting(model_space, scenario, joint_users)}"
        f"If a wrapper changed its actions, {_ATTACH_ADVICE}."
    )


def _suggest_action_setting(model_space: Any, scenario: Scenario, joint_users: int | None) -> str:
    """Return a sentence that names a setting which could explain the model's action space, or "".

    The setting is only suggested, because the actions of many wrappers would have a space of the same size.
    """
    if not backoff_levels(scenario):
        return "If it was trained with carrier_sense=true, pass that setting. "
    # A discrete space has (channels + 1) * (backoff_levels + 1) * 2 actions, times any power levels.
    size = int(np.max(getattr(model_space, "n", getattr(model_space, "nvec", 0))))
    backoff_choices, remainder = divmod(size, 2 * (scenario.channels + 1) * (power_levels(scenario) or 1))
    if model_space == ACTION_KINDS["timers"](scenario).space(joint_users):
        return 'If it was trained with actions="timers", pass that setting. '
    if backoff_choices > 1 and not remainder:
        return f"If it was trained with backoff_levels={backoff_choices - 1}, pass that setting. "
    return ""


def _require_raw_observations(model: Any, scenario: Scenario) -> None:
    """Refuse a model that was trained on changed observations, although its space is the usual one.

    SB3 saves a model's last observation with the model. A wrapper such as `VecNormalize` leaves the space as
    it was, but it shows in that observation.
    """
    last_observations = getattr(model, "_last_obs", None)
    if last_observations is None:
        # A model with a rollout buffer keeps `_last_original_obs` only if it was behind VecNormalize.
        was_changed = (
            hasattr(model, "rollout_buffer") and getattr(model, "_last_original_obs", None) is not None
        )
    else:
        was_changed = not _could_be_raw(last_observations, scenario)
    if was_changed:
        raise InputError(
            "The model was trained on observations that VecNormalize or another wrapper had changed. "
            f"To score it, {_ATTACH_ADVICE}. For VecNormalize, env is VecNormalize.load(file, env)."
        )


def _could_be_raw(observations: Any, scenario: Scenario) -> bool:
    """Return whether the observations obey the rules that all observations straight from eeca-gym obey."""
    space = observation_space(scenario)
    rows = np.reshape(observations, (-1, space.shape[0]))
    features = split_observation(rows, scenario)
    flag_names = ("busy", "outside", "won", "lost", "present", "collided")
    possible_inverse_ranks = 1 / np.arange(1, scenario.channels + 1, dtype=np.float32)
    weakest_first = features["inverse_rank"].argsort(axis=1)
    sorted_gains = np.take_along_axis(features["relative_gain"], weakest_first, axis=1)
    return bool(
        np.all((space.low <= rows) & (rows <= space.high))
        and all(np.isin(features[name], (0, 1)).all() for name in flag_names)
        and np.isin(features["inverse_rank"], possible_inverse_ranks).all()
        and np.isin(sorted_gains[:, -1], (0, 1)).all()  # The best relative gain is 1, or 0 on a dead link.
        and np.all(np.diff(sorted_gains) >= 0)
        # A channel that the user won was busy, unless the feedback hides all channels.
        and (np.all(features["won"] <= features["busy"]) or not features["busy"].any())
        and np.all(features["load"] > 0)
    )


def _describe_space(space: Any) -> str:
    """Return a short text for a space. Printing a `Box` itself could list the bounds of all its entries."""
    if isinstance(space, spaces.Box):
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape}, {space.dtype})"
    return f"{space!s:.80}"


def _describe_differing_bound(model_space: Any, scenario_space: spaces.Box) -> str:
    """Return a sentence about the first entry whose bounds differ between two boxes of one shape, or "".

    The short descriptions of two such boxes can be the same, so an error message needs this sentence too.
    """
    if not (isinstance(model_space, spaces.Box) and model_space.shape == scenario_space.shape):
        return ""
    differs = (model_space.low != scenario_space.low) | (model_space.high != scenario_space.high)
    if not differs.any():
        return ""
    entry = np.flatnonzero(differs)[0]
    model_range, scenario_range = (
        f"{space.low[entry]:g} to {space.high[entry]:g}" for space in (model_space, scenario_space)
    )
    return f" Entry {entry} runs from {model_range} in the model, and from {scenario_range} here."
