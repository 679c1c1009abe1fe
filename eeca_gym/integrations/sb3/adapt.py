"""From a model with SB3's `predict` to a policy that acts as it did in training, or a refusal."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, warn
from eeca_gym.integrations.sb3.plain import PlainModel, takes
from eeca_gym.integrations.sb3.stack import Stack
from eeca_gym.integrations.sb3.wrapped import WrappedModel, changes_nothing
from eeca_gym.policies.population import Masks, ObservationPolicy, warn_if_other_actions
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ACTION_KINDS, action_space, power_levels
from eeca_gym.simulation.observations import observation_space, split_observation

_ATTACH = (
    "attach the environment that it was trained in, wrappers included, as in PPO.load(path, env=env) or "
    "model.set_env(env)"
)


def adapt(
    model: Any, scenario: Scenario, users: Array, masks: Masks | None
) -> tuple[ObservationPolicy, dict[str, Any]]:
    """The policy, and what we took the model to be."""
    stack, maskable = Stack(model), takes(model, "action_masks")
    masks = masks if maskable else None
    if getattr(model, "num_timesteps", 0):
        stack.require_statistics()
    obstacle = _obstacle(stack, scenario, users)
    wrapped = not obstacle and bool(stack.wrappers or (maskable and masks is None and stack.has_masks))
    if wrapped:
        assert stack.scenario is not None
        policy: ObservationPolicy = WrappedModel(model, stack, masks)
        own, controller = stack.scenario, stack.controls_network
    else:
        if stack.wrappers and not (stack.envs and changes_nothing(stack)):
            raise InputError(
                f"The model was trained behind {', '.join(stack.wrappers)}, so it must be scored in its own "
                f"environment. {obstacle} Or pass a function or a Policy that does what the wrappers did."
            )
        controller = _controls_network(model, scenario, len(users))
        own = _with_own_actions(model, scenario, stack.scenario, len(users) if controller else None)
        if stack.normalizer is None:
            _require_raw_observations(model, scenario)
        policy = PlainModel(model, stack, own, controller, masks)

    masked = masks is not None or (maskable and wrapped and stack.has_masks)
    if maskable and not masked:
        fix = f" Or, to use those of its environment: {obstacle}" if obstacle else ""
        warn(f"The model is scored without action masks. Pass masks=, a function of the observations.{fix}")
    if hasattr(model, "squash_output"):
        warn("An SB3 policy does not show the normaliser or wrappers that it needs. Pass its model instead.")
    warn_if_other_actions(scenario, own)
    return policy, {
        "actions": own.actions if hasattr(model, "action_space") else None,
        "backoff_levels": own.backoff_levels,
        "controls_network": controller,
        "normalized": bool(stack.normalizer and stack.normalizer.norm_obs),
        "masked": masked,
        "wrappers": stack.wrappers if stack.scenario else None,
    }


def _obstacle(stack: Stack, scenario: Scenario, users: Array) -> str:
    """What the user must do before these users can be scored in the model's environment, if anything."""
    if stack.scenario is None or not stack.envs:
        return "Attach that environment in this process, with model.set_env(env) and no SubprocVecEnv."
    if (scenario.users, scenario.channels) != (stack.scenario.users, stack.scenario.channels):
        return f"Pass users={stack.scenario.users} and channels={stack.scenario.channels}, as in training."
    if stack.one_user and not np.array_equal(users, [0]):
        return "It is user 0 there, so give the other users a policy, as in others='greedy'."
    if not stack.one_user and len(users) < scenario.users:
        return "It acts for all users there, so score it without others or a mix."
    return ""


def _controls_network(model: Any, scenario: Scenario, users: int) -> bool:
    """Whether it observes all these users at once, as on Network-v0, or one. Anything else is refused."""
    observed = getattr(model, "observation_space", None)
    if not isinstance(observed, spaces.Space) or observed == observation_space(scenario):
        return False
    if observed == observation_space(scenario, users):
        return True
    own = observation_space(scenario)
    if observed.shape == (whole := observation_space(scenario, users)).shape:
        own = whole
    raise InputError(
        f"The model observes {_described(observed)}, but this scenario gives "
        f"{_described(own)}.{_difference(observed, own)} Evaluate it with the models, "
        f"users and channels that it was trained on. If a wrapper changed its observations, {_ATTACH}."
    )


def _with_own_actions(
    model: Any, scenario: Scenario, trained: Scenario | None, users: int | None
) -> Scenario:
    """The scenario with the `actions` and `backoff_levels` that give exactly the model's action space."""
    own = getattr(model, "action_space", None)
    if not isinstance(own, spaces.Space):
        return scenario
    scenario = replace(scenario, power_levels=(trained or scenario).power_levels)
    levels = [(trained or scenario).backoff_levels]
    if isinstance(own, spaces.MultiDiscrete) and own.nvec.size > 1 and 1 < own.nvec.flat[1] <= 65537:
        levels.append(int(own.nvec.flat[1]) - 1)
    # A wrapper's K scores for the channels would look just like timers, so the user must say.
    timers = "timers" in (scenario.actions, (trained or scenario).actions)
    for kind in (kind for kind in ACTION_KINDS if timers or kind != "timers"):
        for count in levels:
            if own == action_space(candidate := replace(scenario, actions=kind, backoff_levels=count), users):
                return candidate
    # Many other sets of actions have the same size as a flat space of ours, so the user must say.
    size = int(np.max(getattr(own, "n", getattr(own, "nvec", 0))))
    steps, rest = divmod(size, 2 * (scenario.channels + 1) * (power_levels(scenario) or 1))
    hint = f"If it was trained with backoff_levels={steps - 1}, pass that setting. " * (
        steps > 1 and not rest
    )
    if own == ACTION_KINDS["timers"](scenario).space(users):
        hint = 'If it was trained with actions="timers", pass that setting. '
    raise InputError(
        f"The model acts in {_described(own)}, which is no action space of this scenario. {hint}"
        f"If a wrapper changed its actions, {_ATTACH}."
    )


def _require_raw_observations(model: Any, scenario: Scenario) -> None:
    """SB3 saves a model's last observation with it, which shows wrappers that left the space as it was."""
    last = getattr(model, "_last_obs", None)
    # On-policy models keep this second one under VecNormalize only.
    normalized = hasattr(model, "rollout_buffer") and getattr(model, "_last_original_obs", None) is not None
    if normalized if last is None else not _could_be_raw(last, scenario):
        raise InputError(
            "The model was trained on observations that VecNormalize or another wrapper had changed. "
            f"To score it, {_ATTACH}. For VecNormalize, env is VecNormalize.load(file, env)."
        )


def _could_be_raw(observations: Any, scenario: Scenario) -> bool:
    space = observation_space(scenario)
    rows = np.reshape(observations, (-1, space.shape[0]))
    seen = split_observation(rows, scenario)
    flags = ("busy", "outside", "won", "lost", "present", "collided")
    by_rank = np.take_along_axis(seen["relative_gain"], seen["inverse_rank"].argsort(axis=1), axis=1)
    return bool(
        np.all((space.low <= rows) & (rows <= space.high))
        and all(np.isin(seen[name], (0, 1)).all() for name in flags)
        and np.isin(seen["inverse_rank"], 1 / np.arange(1, scenario.channels + 1, dtype=np.float32)).all()
        and np.isin(by_rank[:, -1], (0, 1)).all()
        and np.all(np.diff(by_rank) >= 0)
        and np.all(seen["won"] <= seen["busy"])
        and np.all(seen["load"] > 0)
    )


def _described(space: Any) -> str:
    if isinstance(space, spaces.Box):
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape}, {space.dtype})"
    return f"{space!s:.80}"


def _difference(model: Any, own: spaces.Box) -> str:
    """Where their descriptions may not show it."""
    if isinstance(model, spaces.Box) and model.shape == own.shape:
        for at in np.flatnonzero((model.low != own.low) | (model.high != own.high))[:1]:
            theirs, ours = (f"{space.low[at]:g} to {space.high[at]:g}" for space in (model, own))
            return f" Entry {at} runs from {theirs} in the model, and from {ours} here."
    return ""
