"""A stand-in for `View` that is built from observations alone.

A protocol normally reads a `View` of the running simulation. A policy from `load_policy` gets only the
observations that an environment returned, so this file recovers from them as much of a view as they hold.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import power_levels
from eeca_gym.simulation.actions import NO_CHOICE_OF_POWER
from eeca_gym.simulation.addons.user_ids import NO_USER_IDS
from eeca_gym.simulation.mac.tones import IDLE, OUTSIDE
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.observations import layout_of
from eeca_gym.simulation.receiver import snr_and_noise_rise
from eeca_gym.simulation.view import View
from eeca_gym.simulation.welfare import NO_AGES, age_scale


class ObservedView:
    """The attributes of a `View` that can be worked out from observations. `View` describes each of them.

    Reading any other attribute of a view, such as `gain`, raises `InputError`.

    Args:
        scenario: The scenario that the observations come from.
        rows: The observations, of shape (radios, features).
        slot: The number of the coming slot, from 0.
        random: The function that stands in for `View.random`.
        user: The user that each row belongs to, of shape (radios,). It matters for settings that differ
            between users. Any user ids in the observations take priority. With neither, row i is taken to be
            user i mod N.
    """

    def __init__(
        self,
        scenario: Scenario,
        rows: Array,
        slot: int,
        random: Callable[..., Array],
        user: Array | None = None,
    ) -> None:
        self._layout = layout_of(scenario)
        self.observation = rows
        self.random = random
        self.rows = len(rows)
        self.slot = slot
        self.chooses_power = bool(power_levels(scenario))
        for name in ("slots", "users", "channels", "minislots", "changing", "drift"):
            setattr(self, name, getattr(scenario, name))

        features = self._layout.named(rows.astype(float))
        if "user_id" in features:  # User n observes n / N.
            user = self.user_id = np.rint(features["user_id"] * scenario.users).astype(int)
        elif user is None:
            user = np.arange(len(rows)) % scenario.newcomers
        self.max_power_w = np.full(len(rows), of_users(scenario.max_power_w, user))

        # A radio observes its number of packets divided by its deadline. Without packet traffic, it counts
        # as always having one packet.
        deadline = of_users(scenario.deadline_slots, user) if "queue" in features else 1
        self.deadline_slots = np.full(len(rows), deadline)
        self.queue = np.rint(features.get("queue", 1) * self.deadline_slots).astype(int)

        self.present = features["present"] > 0
        self.collided = features["collided"] > 0
        self.won = features["won"].any(axis=1)
        tried = features["won"] + features["lost"]  # This is 1 on the channel that the radio last tried.
        self.channel = np.where(tried.any(axis=1), tried.argmax(axis=1), -1)
        self.backoff = np.where(self.channel < 0, 1.0, features["backoff"])
        tone_onset = np.where(features["busy"], 1 - features["bid"], IDLE)
        self.onset = np.where(features["outside"], OUTSIDE, tone_onset)
        self.utility = features["utility"]
        self.usable_utility = self.utility * (1 - features["outside"]) * (self.queue > 0)[:, None]

        # After n samples, a radio observes n / (n + 1). Exactly known gains count as infinitely many samples.
        scaled_samples = features.get("samples", np.ones(self.utility.shape))
        self.samples = np.rint(ratio(scaled_samples, 1 - scaled_samples, np.inf))

        self._model, self._user = model_of(scenario), user
        if "age" in self._model.welfare.own:  # A radio observes age / (age + scale).
            self.age = np.rint(age_scale(scenario) * features["age"] / (1 - features["age"])).astype(int)
        if self.chooses_power:
            self.snr, self.noise_rise = snr_and_noise_rise(features)

    feature = _exact_feature = View.feature
    best_power_w = View.best_power_w
    power_for_packets_w = View.power_for_packets_w

    def utility_under(self, noise_rise: Array, power_w: Any = None) -> Array:
        """Return what `View.utility_under` does. Observations hold enough for that only with chosen power."""
        if not self.chooses_power:
            raise _needs_more("utility_under")
        if power_w is not None:
            return View._utility_at_power(self, noise_rise, power_w)  # type: ignore[arg-type]
        needed_w = self._power_for_peak_rate(noise_rise)
        return self._model.objective.link_utility(None, needed_w, self._user[:, None])

    def _power_for_peak_rate(self, noise_rise: Array) -> Array:
        if not self.chooses_power:
            raise InputError(NO_CHOICE_OF_POWER)
        max_sinr = 10 ** (self._model.scenario.max_sinr_db / 10)
        return self.max_power_w[:, None] * max_sinr / self.snr * noise_rise

    def __getattr__(self, name: str) -> Any:
        """Work out an attribute that `__init__` has not set, or explain why observations do not hold it."""
        if not hasattr(View, name):
            raise AttributeError(f"A view has no attribute {name!r}")
        if name == "user_id":
            raise InputError(NO_USER_IDS)
        if name == "age":
            raise InputError(NO_AGES)
        # A view's own formula works here if it reads only the settings and the features.
        formula = getattr(getattr(View, name), "func", None)
        if formula and not name.startswith("_"):
            with suppress(AttributeError, InputError):
                return formula(self)
        raise _needs_more(name)


def _needs_more(name: str) -> InputError:
    return InputError(
        f"The policy needs more than observations: it reads view.{name}. Run it with evaluate or trace."
    )
