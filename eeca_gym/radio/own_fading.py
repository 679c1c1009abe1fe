"""The user's own fading model: calling it once for each episode, and checking what it returns."""

from functools import lru_cache

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.plugins import Plugin
from eeca_gym._internal.randomness import TUNING_EPISODES, episode_keys
from eeca_gym.errors import warn
from eeca_gym.radio.geometry import draw_distances
from eeca_gym.scenario import Scenario

_LARGEST = 1e30  # 300 dB, as for measured gains
_FAR = 1.5  # a mean that is off by this factor
_FEWEST_LINKS, _MOST_LINKS, _MOST_TRIALS = 64, 4096, 256


def draw_own_fading(scenario: Scenario, keys: Array, distances: Array) -> Array:
    """Power gains as (networks, users, channels), or under drift (networks, slots + 1, users, channels)."""
    model = scenario.plugins["fading"]
    shape = (scenario.slots + 1,) * scenario.drift + (scenario.users, scenario.channels)

    def draw(network: int) -> Array:
        offered = {"scenario": scenario, "distance_m": distances[network].copy()}
        extras = {name: value for name, value in offered.items() if name in model.parameters}
        rng = np.random.Generator(np.random.PCG64(int(keys[network])))
        return _as_power(model, model.result("fading(rng, shape)", rng, shape, **extras), shape)

    fades = np.empty((len(keys), *shape))
    for network in range(len(keys)):
        fades[network] = draw(network)
    if not np.allclose(draw(0), fades[0], rtol=1e-12, atol=0):
        raise model.refusal(
            "gave two results for one episode, so policies would meet different channels. "
            "Draw only from the rng that it is given, and keep no state."
        )
    return fades


def warn_unless_mean_is_one(scenario: Scenario) -> None:
    if "fading" in scenario.plugins and (means := _means_far_from_one(scenario)):
        warn(
            f"{scenario.fading} averages {means[0]:.3g} on short links and {means[1]:.3g} on long ones, not "
            "1. It multiplies the path gain, and view.mean_gain does not follow it, which misleads "
            "radios. Normalise it, and set the loss with path_loss_exponent or noise_figure_db."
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


def _as_power(model: Plugin, values: Array, shape: tuple[int, ...]) -> Array:
    if values.shape != shape:
        axes = ", ".join(("slots + 1", "users", "channels")[-len(shape) :])
        raise model.refusal(f"returned shape {values.shape}. Return shape {shape}, which is ({axes}).")
    power = np.abs(values.astype(complex)) ** 2 if np.iscomplexobj(values) else values
    if not 0 <= power.min() <= power.max() <= _LARGEST:
        worst = power.min() if power.min() < 0 else power.max()
        raise model.refusal(f"returned {worst:g}. Return linear power gains from 0 to {_LARGEST:g}, not dB.")
    return power
