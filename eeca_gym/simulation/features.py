"""What the open models add to an observation, under the names that `layout_of` lists."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.radio.power import noise_power_w
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.csi import ExactCSI
from eeca_gym.simulation.packets import queues
from eeca_gym.simulation.slot import Slot

_LOUDEST_DB = 60  # above the noise


def further_features(
    scenario: Scenario, csi: ExactCSI, packets: Array, last: Slot | None
) -> dict[str, Array]:
    features = {}
    if scenario.sampled:
        samples = csi.samples.astype(np.float32)
        features["samples"] = np.divide(samples, samples + 1, out=samples)
    if scenario.spatial:
        rise = noise_rise(scenario, csi, last)
        power_w = np.zeros(rise.shape[:2]) if last is None else last.transmit_power_w
        features["interference"] = np.minimum(10 * np.log10(rise) / _LOUDEST_DB, 1)
        features["interfered_utility"] = csi.utility_at(csi.links.rate, csi.links.power * rise)
        features["power"] = power_w / (power_w + scenario.circuit_power_w)
    if scenario.packets:
        length, oldest_age, next_age = queues(packets)
        features["queue"] = length / scenario.deadline_slots
        features["urgency"] = (oldest_age + 1) / scenario.deadline_slots
        features["next_urgency"] = (next_age + 1) / scenario.deadline_slots
        features["slept"] = np.ones(packets.shape[:2]) if last is None else ~last.offer.awake
    return features


def noise_rise(scenario: Scenario, csi: ExactCSI, last: Slot | None) -> Array:
    """Noise and the interference that each receiver measured in the last slot, over the noise alone."""
    if last is None:
        return np.ones(csi.links.utility.shape)
    return 1 + last.interference_w / noise_power_w(scenario)
