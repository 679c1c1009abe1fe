"""What a model's spaces and last observation say about the env that it was trained on."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ACTION_KINDS, action_space
from eeca_gym.simulation.observations import observation_space, split_observation

ATTACH = (
    "attach the environment that it was trained in, wrappers included, as in PPO.load(path, env=env) or "
    "model.set_env(env)"
)


def controls_network(model: Any, scenario: Scenario, users: int) -> bool:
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
        f"users and channels that it was trained on. If a wrapper changed its observations, {ATTACH}."
    )


def with_own_actions(model: Any, scenario: Scenario, trained: Scenario | None, users: int | None) -> Scenario:
    """The scenario with the `actions` and `backoff_levels` that give exactly the model's action space."""
    own = getattr(model, "action_space", None)
    if not isinstance(own, spaces.Space):
        return scenario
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
    steps, rest = divmod(size, 2 * (scenario.channels + 1))
    hint = f"If it was trained with backoff_levels={steps - 1}, pass that setting. " * (
        steps > 1 and not rest
    )
    if own == ACTION_KINDS["timers"](scenario).space(users):
        hint = 'If it was trained with actions="timers", pass that setting. '
    raise InputError(
        f"The model acts in {_described(own)}, which is no action space of this scenario. {hint}"
        f"If a wrapper changed its actions, {ATTACH}."
    )


def require_raw_observations(model: Any, scenario: Scenario) -> None:
    """SB3 saves a model's last observation with it, which shows wrappers that left the space as it was."""
    last = getattr(model, "_last_obs", None)
    # On-policy models keep this second one under VecNormalize only.
    normalized = hasattr(model, "rollout_buffer") and getattr(model, "_last_original_obs", None) is not None
    if normalized if last is None else not _could_be_raw(last, scenario):
        raise InputError(
            "The model was trained on observations that VecNormalize or another wrapper had changed. "
            f"To score it, {ATTACH}. For VecNormalize, env is VecNormalize.load(file, env)."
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
