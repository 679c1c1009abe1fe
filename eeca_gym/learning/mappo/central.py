"""What training may know and a radio may not: the critic's inputs, and whose fortunes an action bears on."""

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.radio import power
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.channels import Links

_OF_ITSELF, _OF_THE_OTHERS = 3, 4  # inputs for each channel
_USUAL_NOISE_RISE = 2


def central_size(scenario: Scenario) -> int:
    return _OF_ITSELF + _OF_THE_OTHERS * (3 if scenario.spatial else 1)


class Ties:
    """Between the users of each network of a batch, as they are when its episodes begin."""

    def __init__(self, scenario: Scenario, links: Links, reach_m: float) -> None:
        self._users, self._ties, self.nearness = scenario.users, None, None
        if scenario.spatial:
            others, harm = 1 - np.eye(scenario.users), _harm(scenario, links)
            kinds = harm, harm.swapaxes(2, 3), np.broadcast_to(links.places.hears, harm.shape)
            self._ties = np.concatenate([kind * others for kind in kinds], axis=3, dtype=np.float32)
            distance_m = np.abs(links.places.transmitters[:, :, None] - links.places.transmitters[:, None])
            self.nearness = np.exp(-((distance_m / max(reach_m, 1e-9)) ** 2)).astype(np.float32)

    def critic_inputs(
        self, networks: slice, rows: Array, worth: Array, chances: Array, backoff: Array, won: Array
    ) -> Array:
        """The radios' `rows`, and what each and its rivals will do. The rest are (channels, users)."""
        channels, count = chances.shape
        early = np.clip(1 - backoff, 0, 1)
        itself = np.stack([4 * worth - 2, 3 * chances, 2 * early - 1], axis=1)
        waiting = won if self._ties is None else worth * (1 - chances.sum(axis=0))
        claims = np.stack([chances, chances * early, chances * worth, waiting], axis=1)
        claims = claims.reshape(channels, _OF_THE_OTHERS, -1, self._users)
        if self._ties is None:
            others = (claims @ np.ones(self._users, np.float32))[..., None] - claims
        else:
            others = claims.swapaxes(1, 2) @ self._ties[:, networks]
            others = others.reshape(*others.shape[:3], -1, self._users).transpose(0, 2, 3, 1, 4)
        return np.concatenate([rows, itself, others.reshape(channels, -1, count) - 0.5], axis=1)

    def of_the_team(self, advantages: Array) -> Array:
        """For each user, the sum of (slots, users) over its network. Distant links count for less."""
        by_network = advantages.reshape(len(advantages), -1, self._users)
        if self.nearness is None:
            return by_network.sum(axis=2).repeat(self._users, axis=1)
        return (by_network.swapaxes(0, 1) @ self.nearness).swapaxes(0, 1).reshape(advantages.shape)


def _harm(scenario: Scenario, links: Links) -> Array:
    """About what a sender costs another on its channel, as (channels, networks, senders, others)."""
    sent_w = np.minimum(_USUAL_NOISE_RISE * links.power, scenario.max_power_w)
    rise = 1 + sent_w[:, :, None] * links.cross_gain / power.noise_power_w(scenario)
    alone, disturbed = (
        1 / (1 + links.power[:, None] * each / scenario.circuit_power_w) for each in (1, rise)
    )
    return (alone - disturbed).transpose(3, 0, 1, 2)
