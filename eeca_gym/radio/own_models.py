"""Call the user's own functions for fading, cross gains, positions, path loss and traces, and check them.

Each of these settings may hold a function, which the scenario keeps as a `Plugin`. The function is
called for one network at a time. A function that takes `rng` gets a NumPy generator that is seeded from the
network's key, so an episode is the same for every policy. "Under drift" means with `drift=True`, where the
channels change in every slot.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.matrices import TRACE_AXES
from eeca_gym._internal.plugins import Plugin
from eeca_gym._internal.randomness import TUNING_EPISODES, episode_keys, named_stream
from eeca_gym.errors import warn
from eeca_gym.radio.episode_gains import EpisodeGains
from eeca_gym.radio.geometry import draw_distances
from eeca_gym.scenario import Scenario

# This gain is 300 dB. Measured gains have the same limit.
_LARGEST_GAIN = 1e30
# The function in each setting always receives these two arguments, in this order.
_POSITIONAL_ARGUMENTS = {
    "fading": ("rng", "shape"),
    "cross_gains": ("rng", "shape"),
    "harvest": ("rng", "shape"),
    "outside": ("rng", "shape"),
    "positions": ("rng", "users"),
    "path_loss": ("transmitters", "receivers"),
}
# A fading function gets a warning if its mean is above or below 1 by this factor.
_MEAN_TOLERANCE = 1.5
# These limit the sample from which that mean is estimated.
_FEWEST_LINKS, _MOST_LINKS, _MOST_EPISODES = 64, 4096, 256


def _results_by_network(
    scenario: Scenario,
    setting: str,
    keys: Array,
    arguments_for: Callable[[int], dict[str, Any]],
    checked: Callable[[Plugin, Array], Array],
) -> Iterator[Array]:
    """Call the user's function for each network, and yield the results.

    Args:
        scenario: The settings.
        setting: The name of the setting that holds the function.
        keys: One random key for each network.
        arguments_for: Maps a network's index to the arguments that are available for it, apart from `rng`
            and `scenario`. The function receives its two positional arguments, and any of the others that
            its signature names.
        checked: Checks one result of the function, and returns it in the form that the simulation uses.

    Raises:
        InputError: If a result is invalid, changes its shape, or differs when the call is repeated.
    """
    model = scenario.plugins[setting]
    positional_names = _POSITIONAL_ARGUMENTS[setting]

    def draw(network: int) -> Array:
        key = int(keys[network])
        seed = key if setting == "fading" else [key, named_stream(setting)]
        rng = np.random.Generator(np.random.PCG64(seed))
        arguments = {"rng": rng, "scenario": scenario} | arguments_for(network)
        positional = [arguments.pop(name) for name in positional_names]
        keywords = {name: value for name, value in arguments.items() if name in model.parameters}
        usage = f"{setting}({', '.join(positional_names)})"
        return checked(model, model.result(usage, *positional, **keywords))

    # The first network is drawn twice, to check that the function repeats itself.
    first = draw(0).copy()
    for network in range(len(keys)):
        result = draw(network)
        if result.shape != first.shape:
            raise model.refusal(
                f"returned the shapes {first.shape} and {result.shape}. Return the same shape in every call."
            )
        # The test for equality comes first only because it is much faster.
        if network == 0 and not (
            np.array_equal(first, result) or np.allclose(first, result, rtol=1e-12, atol=0)
        ):
            raise model.refusal(
                "gave two results for one episode, so policies would meet different channels. "
                "Draw only from the rng that it is given, and keep no state."
            )
        yield result


def _call_for_each_network(
    scenario: Scenario,
    setting: str,
    keys: Array,
    arguments_for: Callable[[int], dict[str, Any]],
    checked: Callable[[Plugin, Array], Array],
) -> Array:
    """Stack the results of `_results_by_network`, which has the same arguments, along a new first axis."""
    for network, result in enumerate(_results_by_network(scenario, setting, keys, arguments_for, checked)):
        if network == 0:
            results = np.empty((len(keys), *result.shape))
        results[network] = result
    return results


def _gain_axes(scenario: Scenario, *radio_axes: str) -> dict[str, int]:
    """Return the name and length of each axis of one network's gains. Each radio axis has length `users`."""
    slots = {"slots + 1": scenario.slots + 1} if scenario.drift else {}
    return slots | dict.fromkeys(radio_axes, scenario.users) | {"channels": scenario.channels}


def draw_own_fading(scenario: Scenario, keys: Array, distance_m: Array) -> Array:
    """Draw the fades from the user's `fading` function, as linear factors on the power.

    `distance_m` holds the lengths of the links, as (networks, users). The result is
    (networks, users, channels), or under drift (networks, slots + 1, users, channels).
    """
    axes = _gain_axes(scenario, "users")

    def arguments_for(network: int) -> dict[str, Any]:
        return {"shape": tuple(axes.values()), "distance_m": distance_m[network].copy()}

    return _call_for_each_network(scenario, "fading", keys, arguments_for, partial(_as_power_gains, axes))


def draw_own_trace(scenario: Scenario, setting: str, keys: Array) -> Array:
    """Draw a trace for each network from the user's function in the setting `harvest` or `outside`.

    The result is watts as (networks, slots, users), or flags of 0 and 1 as (networks, slots, channels).
    """
    columns = f"{TRACE_AXES[setting][1]}s"
    shape = scenario.slots, getattr(scenario, columns)

    def checked(function: Plugin, trace: Array) -> Array:
        if trace.shape != shape:
            raise function.refusal(
                f"returned shape {trace.shape}. Return {shape}, which is (slots, {columns})."
            )
        if setting == "outside":
            others = trace[(trace != 0) & (trace != 1)]
            if len(others):
                raise function.refusal(f"returned {others[0]:g}. Return true or false for each channel.")
        elif np.iscomplexobj(trace) or trace.min() < 0:
            raise function.refusal(f"returned {trace.min():g}. Return real watts that are not below 0.")
        return trace.real

    return _call_for_each_network(scenario, setting, keys, lambda network: {"shape": shape}, checked)


def draw_own_cross_gains(scenario: Scenario, keys: Array, positions: Array | None) -> EpisodeGains:
    """Draw the power gain from every transmitter to every receiver from the user's `cross_gains` function.

    The result holds slots + 1 slots under drift, and otherwise one. The function may ask for its network's
    row of `positions`.
    """
    axes = _gain_axes(scenario, "receivers", "transmitters")

    def arguments_for(network: int) -> dict[str, Any]:
        return {
            "shape": tuple(axes.values()),
            "positions": None if positions is None else positions[network].copy(),
        }

    checked = partial(_as_power_gains, axes)
    gains = EpisodeGains(len(keys), axes.get("slots + 1", 1), scenario.users, scenario.channels)
    for result in _results_by_network(scenario, "cross_gains", keys, arguments_for, checked):
        gains.add_network(result)
    return gains


def draw_own_positions(scenario: Scenario, keys: Array) -> Array:
    """Draw the radios' positions in metres from the user's `positions` function.

    The result is (networks, times, users, coordinates). There is one time if the radios stand still, and
    there are slots + 1 if they move. There are 4 coordinates, or 6 with heights.
    """
    users, steps = scenario.users, scenario.slots + 1

    def checked(model: Plugin, values: Array) -> Array:
        *leading, coordinates = values.shape or (0,)
        stands_still = leading == [users]
        moves = scenario.drift and leading == [steps, users]
        if np.iscomplexobj(values) or coordinates not in (4, 6) or not (moves or stands_still):
            raise model.refusal(
                f"returned {values.dtype} of shape {values.shape}. Return metres as ({users}, 4), or with "
                f"heights ({users}, 6). Radios that move need drift=true, and slots + 1 = {steps} such "
                "arrays along a first axis."
            )
        return values.reshape(-1, users, coordinates)

    return _call_for_each_network(scenario, "positions", keys, lambda network: {"users": users}, checked)


def draw_own_path_loss(scenario: Scenario, keys: Array, transmitters: Array, receivers: Array) -> Array:
    """Return the losses in dB from the user's `path_loss` function, as (networks, transmitters, receivers).

    The two arrays of positions must broadcast to (networks, transmitters, receivers, coordinates). The
    user's function has the receivers on its first axis, so its arguments and its result are transposed.
    """
    axes = dict.fromkeys(("receivers", "transmitters"), scenario.users)
    senders, listeners = (ends.swapaxes(1, 2) for ends in np.broadcast_arrays(transmitters, receivers))

    def checked(model: Plugin, loss_db: Array) -> Array:
        _require_shape(model, loss_db, axes)
        if np.iscomplexobj(loss_db) or loss_db.min() < -300 or loss_db.max() < 0:
            raise model.refusal(f"returned {loss_db.min():g}. Return losses in dB, which are positive.")
        return loss_db.T

    def arguments_for(network: int) -> dict[str, Any]:
        return {"transmitters": senders[network].copy(), "receivers": listeners[network].copy()}

    return _call_for_each_network(scenario, "path_loss", keys, arguments_for, checked)


def warn_unless_mean_is_one(scenario: Scenario) -> None:
    """Warn if the user's fading function has a mean far from 1, on either the short or the long links."""
    if "fading" not in scenario.plugins:
        return
    means = _means_far_from_one(scenario)
    if means:
        warn(
            f"{scenario.fading} averages {means[0]:.3g} on short links and {means[1]:.3g} on long ones, not "
            "1. Fading multiplies the path gain, but view.mean_gain assumes that the fading averages 1, so "
            "the radios are misled. Normalise the fading, and give the loss as path_loss or "
            "path_loss_exponent."
        )


@lru_cache(maxsize=16)
def _means_far_from_one(scenario: Scenario) -> tuple[float, ...]:
    """Return the mean fades of the shorter and the longer half of the links, or () if both are near 1.

    A distribution with a heavy tail needs a large sample, so more episodes are drawn for as long as either
    mean is far from 1, up to a limit.
    """
    distances, fades = [], []
    for episode in range(_MOST_EPISODES):
        keys = episode_keys(0, np.array([TUNING_EPISODES + episode]))
        distance_m = draw_distances(scenario, keys)
        drawn = draw_own_fading(scenario, keys, distance_m)
        distances.extend(distance_m[0])
        # Each link contributes its mean over the channels and, under drift, over the slots.
        fades.extend(drawn.mean(axis=-1).reshape(-1, scenario.users).mean(axis=0))
        if len(fades) >= _FEWEST_LINKS:
            fades_by_distance = np.take(fades, np.argsort(distances))
            means = tuple(half.mean() for half in np.array_split(fades_by_distance, 2))
            if all(1 / _MEAN_TOLERANCE < mean < _MEAN_TOLERANCE for mean in means):
                return ()
            if len(fades) >= _MOST_LINKS:
                break
    return means


def _require_shape(model: Plugin, values: Array, axes: dict[str, int]) -> None:
    shape = tuple(axes.values())
    if values.shape != shape:
        raise model.refusal(
            f"returned shape {values.shape}. Return shape {shape}, which is ({', '.join(axes)})."
        )


def _as_power_gains(axes: dict[str, int], model: Plugin, values: Array) -> Array:
    """Check a function's gains, and return them as powers. Complex values are taken as amplitudes."""
    _require_shape(model, values, axes)
    power = np.abs(values.astype(complex)) ** 2 if np.iscomplexobj(values) else values
    if not 0 <= power.min() <= power.max() <= _LARGEST_GAIN:
        worst = power.min() if power.min() < 0 else power.max()
        raise model.refusal(
            f"returned {worst:g}. Return linear power gains from 0 to {_LARGEST_GAIN:g}, not dB."
        )
    return power
