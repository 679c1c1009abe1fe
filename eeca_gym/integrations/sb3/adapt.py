"""From a model with SB3's `predict` to a policy that acts as it did in training, or a refusal."""

from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError, warn
from eeca_gym.integrations.sb3 import spaces
from eeca_gym.integrations.sb3.plain import PlainModel, takes
from eeca_gym.integrations.sb3.stack import Stack
from eeca_gym.integrations.sb3.wrapped import WrappedModel, changes_nothing
from eeca_gym.policies.population import Masks, ObservationPolicy, warn_if_other_actions
from eeca_gym.scenario import Scenario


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
        controller = spaces.controls_network(model, scenario, len(users))
        own = spaces.with_own_actions(model, scenario, stack.scenario, len(users) if controller else None)
        if stack.normalizer is None:
            spaces.require_raw_observations(model, scenario)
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
