"""The user's own fading model: calling it once for each episode, and checking what it returns."""

import numpy as np

from eeca_gym.compiled import Array
from eeca_gym.plugins import Plugin
from eeca_gym.scenario import Scenario

_LARGEST = 1e30  # 300 dB, as for measured gains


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


def _as_power(model: Plugin, values: Array, shape: tuple[int, ...]) -> Array:
    if values.shape != shape:
        axes = ", ".join(("slots + 1", "users", "channels")[-len(shape) :])
        raise model.refusal(f"returned shape {values.shape}. Return shape {shape}, which is ({axes}).")
    power = np.abs(values.astype(complex)) ** 2 if np.iscomplexobj(values) else values
    if not 0 <= power.min() <= power.max() <= _LARGEST:
        worst = power.min() if power.min() < 0 else power.max()
        raise model.refusal(f"returned {worst:g}. Return linear power gains from 0 to {_LARGEST:g}, not dB.")
    return power
