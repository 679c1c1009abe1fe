"""The user's functions for fading, positions, path loss and cross gains: calling and checking them."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.plugins import Plugin
from eeca_gym._internal.randomness import TUNING_EPISODES, episode_keys, named_stream
from eeca_gym.errors import warn
from eeca_gym.radio.geometry import draw_distances
from eeca_gym.scenario import Scenario

_LARGEST = 1e30  # 300 dB, as for measured gains
_ARGUMENTS = {
    "fading": ("rng", "shape"),
    "cross_gains": ("rng", "shape"),
    "positions": ("rng", "users"),
    "path_loss": ("transmitters", "receivers"),
}
_FAR = 1.5  # a mean that is off by this factor
_FEWEST_LINKS, _MOST_LINKS, _MOST_TRIALS = 64, 4096, 256


def _for_each(
    scenario: Scenario,
    setting: str,
    keys: Array,
    offered: Callable[[int], dict[str, Any]],
    checked: Callable[[Plugin, Array], Array],
) -> Array:
    """Its result for each key. It gets its two arguments, and any others on offer that it names."""
    model = scenario.plugins[setting]

    def draw(row: int) -> Array:
        key = int(keys[row])
        rng = np.random.Generator(
            np.random.PCG64(key if setting == "fading" else [key, named_stream(setting)])
        )
        arguments = {"rng": rng, "scenario": scenario} | offered(row)
        given = [arguments.pop(name) for name in _ARGUMENTS[setting]]
        extras = {name: value for name, value in arguments.items() if name in model.parameters}
        usage = f"{setting}({', '.join(_ARGUMENTS[setting])})"
        return checked(model, model.result(usage, *given, **extras))

    first = draw(0).copy()
    results = np.empty((len(keys), *first.shape))
    for row in range(len(keys)):
        if (result := draw(row)).shape != first.shape:
            raise model.refusal(f"returned the shapes {first.shape} and {result.shape}. Keep to one.")
        results[row] = result
    if not np.allclose(first, results[0], rtol=1e-12, atol=0):
        raise model.refusal(
            "gave two results for one episode, so policies would meet different channels. "
            "Draw only from the rng that it is given, and keep no state."
        )
    return results


def _shape(scenario: Scenario, *axes: str) -> dict[str, int]:
    """Of gains between these axes' radios."""
    slots = {"slots + 1": scenario.slots + 1} if scenario.drift else {}
    return slots | dict.fromkeys(axes, scenario.users) | {"channels": scenario.channels}


def draw_own_fading(scenario: Scenario, keys: Array, distance_m: Array) -> Array:
    """Power gains as (networks, users, channels), or under drift (networks, slots + 1, users, channels)."""
    shape = _shape(scenario, "users")

    def offered(row: int) -> dict[str, Any]:
        return {"shape": tuple(shape.values()), "distance_m": distance_m[row].copy()}

    return _for_each(scenario, "fading", keys, offered, partial(_as_power, shape))


def draw_own_cross_gains(scenario: Scenario, keys: Array, positions: Array | None) -> Array:
    """As (networks, receivers, transmitters, channels), under drift with slots + 1 as the second axis."""
    shape = _shape(scenario, "receivers", "transmitters")

    def offered(row: int) -> dict[str, Any]:
        return {
            "shape": tuple(shape.values()),
            "positions": None if positions is None else positions[row].copy(),
        }

    return _for_each(scenario, "cross_gains", keys, offered, partial(_as_power, shape))


def draw_own_positions(scenario: Scenario, keys: Array) -> Array:
    """As (networks, 1 or slots + 1, users, 4 or 6)."""
    users, steps = scenario.users, scenario.slots + 1

    def checked(model: Plugin, values: Array) -> Array:
        *leading, width = values.shape or (0,)
        moves = scenario.drift and leading == [steps, users]
        if np.iscomplexobj(values) or width not in (4, 6) or not (moves or leading == [users]):
            raise model.refusal(
                f"returned {values.dtype} of shape {values.shape}. Return metres as ({users}, 4), or with "
                f"heights ({users}, 6). Radios that move need drift=true, and slots + 1 = {steps} of those."
            )
        return values.reshape(-1, users, width)

    return _for_each(scenario, "positions", keys, lambda row: {"users": users}, checked)


def draw_own_path_loss(scenario: Scenario, keys: Array, transmitters: Array, receivers: Array) -> Array:
    """In dB, as (networks, transmitters, receivers). The user's function has the receivers first."""
    shape = dict.fromkeys(("receivers", "transmitters"), scenario.users)
    senders, listeners = (ends.swapaxes(1, 2) for ends in np.broadcast_arrays(transmitters, receivers))

    def checked(model: Plugin, loss_db: Array) -> Array:
        _require_shape(model, loss_db, shape)
        if np.iscomplexobj(loss_db) or loss_db.min() < -300 or loss_db.max() < 0:
            raise model.refusal(f"returned {loss_db.min():g}. Return losses in dB, which are positive.")
        return loss_db.T

    def offered(row: int) -> dict[str, Any]:
        return {"transmitters": senders[row].copy(), "receivers": listeners[row].copy()}

    return _for_each(scenario, "path_loss", keys, offered, checked)


def warn_unless_mean_is_one(scenario: Scenario) -> None:
    if "fading" in scenario.plugins and (means := _means_far_from_one(scenario)):
        warn(
            f"{scenario.fading} averages {means[0]:.3g} on short links and {means[1]:.3g} on long ones, not "
            "1. It multiplies the path gain, and view.mean_gain does not follow it, which misleads "
            "radios. Normalise it, and give the loss as path_loss or path_loss_exponent."
        )


@lru_cache(maxsize=16)
def _means_far_from_one(scenario: Scenario) -> tuple[float, ...]:
    """Of the shorter and the longer links. It draws more while in doubt, as a heavy tail needs."""
    distances, fades = [], []
    for episode in range(_MOST_TRIALS):
        keys = episode_keys(0, np.array([TUNING_EPISODES + episode]))
        drawn = draw_own_fading(scenario, keys, distance_m := draw_distances(scenario, keys))
        distances.extend(distance_m[0])
        fades.extend(drawn.mean(axis=-1).reshape(-1, scenario.users).mean(axis=0))
        if len(fades) >= _FEWEST_LINKS:
            means = tuple(part.mean() for part in np.array_split(np.take(fades, np.argsort(distances)), 2))
            if all(1 / _FAR < mean < _FAR for mean in means):
                return ()
            if len(fades) >= _MOST_LINKS:
                break
    return means


def _require_shape(model: Plugin, values: Array, axes: dict[str, int]) -> None:
    if values.shape != (shape := tuple(axes.values())):
        raise model.refusal(
            f"returned shape {values.shape}. Return shape {shape}, which is ({', '.join(axes)})."
        )


def _as_power(shape: dict[str, int], model: Plugin, values: Array) -> Array:
    _require_shape(model, values, shape)
    power = np.abs(values.astype(complex)) ** 2 if np.iscomplexobj(values) else values
    if not 0 <= power.min() <= power.max() <= _LARGEST:
        worst = power.min() if power.min() < 0 else power.max()
        raise model.refusal(f"returned {worst:g}. Return linear power gains from 0 to {_LARGEST:g}, not dB.")
    return power
