"""As much of a `View` as observations hold."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eeca_gym._internal.arrays import of_users, ratio
from eeca_gym._internal.compiled import Array
from eeca_gym.errors import InputError
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import power_levels
from eeca_gym.simulation.addons.user_ids import NO_USER_IDS
from eeca_gym.simulation.mac.tones import IDLE, OUTSIDE
from eeca_gym.simulation.observations import layout_of
from eeca_gym.simulation.view import View


class ObservedView:
    """Unless ids or `user` say otherwise, row i is taken to be user i mod N."""

    def __init__(
        self,
        scenario: Scenario,
        rows: Array,
        slot: int,
        random: Callable[..., Array],
        user: Array | None = None,
    ) -> None:
        self._layout, self.observation, self.random = layout_of(scenario), rows, random
        self.rows, self.slot, self.chooses_power = len(rows), slot, bool(power_levels(scenario))
        for name in ("slots", "users", "channels", "minislots", "changing", "drift"):
            setattr(self, name, getattr(scenario, name))
        seen = self._layout.named(rows.astype(float))
        if "user_id" in seen:
            user = self.user_id = np.rint(seen["user_id"] * scenario.users).astype(int)
        elif user is None:
            user = np.arange(len(rows)) % scenario.users
        self.max_power_w = np.full(len(rows), of_users(scenario.max_power_w, user))
        deadline = of_users(scenario.deadline_slots, user) if "queue" in seen else 1
        self.deadline_slots = np.full(len(rows), deadline)
        self.queue = np.rint(seen.get("queue", 1) * self.deadline_slots).astype(int)
        self.present, self.collided = seen["present"] > 0, seen["collided"] > 0
        self.won, tried = seen["won"].any(axis=1), seen["won"] + seen["lost"]
        self.channel = np.where(tried.any(axis=1), tried.argmax(axis=1), -1)
        self.backoff = np.where(self.channel < 0, 1.0, seen["backoff"])
        self.onset = np.where(seen["outside"], OUTSIDE, np.where(seen["busy"], 1 - seen["bid"], IDLE))
        self.utility = seen["utility"]
        self.usable_utility = self.utility * (1 - seen["outside"]) * (self.queue > 0)[:, None]
        share = seen.get("samples", np.ones(self.utility.shape))
        self.samples = np.rint(ratio(share, 1 - share, np.inf))

    feature = View.feature

    def __getattr__(self, name: str) -> Any:
        if not hasattr(View, name):
            raise AttributeError(f"A view has no attribute {name!r}")
        if name == "user_id":
            raise InputError(NO_USER_IDS)
        raise InputError(
            f"The policy needs more than observations: it reads view.{name}. Run it with evaluate or trace."
        )
