"""What users can set on any environment: its scenario, render mode, generator and reset options."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import seeding

from eeca_gym._internal.compiled import Array
from eeca_gym.envs.batch import Batch
from eeca_gym.errors import InputError, unknown, warn, whole_number
from eeca_gym.readers.scenarios import (
    SETTINGS,
    Task,
    make_scenario,
    portable_task,
    setting_names,
    task_settings,
)
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import ACTION_KINDS, ACTION_SETTINGS, power_levels
from eeca_gym.simulation.model import SETTINGS_OF_THE_LAYOUT
from eeca_gym.simulation.observations import layout_of

_SCENARIO_OPTIONS = ("task", "scenario")
SETTINGS_OF_A_USERS_SPACES = ("channels", *ACTION_SETTINGS)
_FOREIGN_OPTIONS = ("options", "reset_mask")  # from PettingZoo's API test, and Gymnasium's vectors


class BaseEnv:
    batch: Batch  # what integrations may use of an environment, with `acts_for`
    acts_for = slice(None)  # the users of each network whose actions it takes
    _np_random: np.random.Generator | None = None
    _np_random_seed: int | None = None
    _SETTINGS_OF_SPACES: tuple[str, ...] = ("users", *SETTINGS_OF_A_USERS_SPACES)

    @property
    def scenario(self) -> Scenario:
        """A new one holds from the next episode. It must keep the spaces as they are."""
        return self.batch.scenario

    @scenario.setter
    def scenario(self, task: Task) -> None:
        old, new = self.scenario, self._completed(make_scenario(task))
        in_use = {"backoff_levels": ACTION_KINDS[old.actions].has_levels, "power_levels": power_levels(old)}
        for name in (*self._SETTINGS_OF_SPACES, *SETTINGS_OF_THE_LAYOUT):
            if in_use.get(name, True) and getattr(new, name) != getattr(old, name):
                raise InputError(
                    f"Changing {name} from {getattr(old, name)} to {getattr(new, name)} would change this "
                    f"environment's spaces. Keep {name} as it is, or build a new environment."
                )
        if layout_of(new) != layout_of(old):
            raise InputError(
                "The new scenario's add-ons have other features, which would change this environment's "
                "spaces. Give the same addons again, also beside a new task, or build a new environment."
            )
        if new != old:
            self._change_scenario(new)

    def _completed(self, scenario: Scenario) -> Scenario:
        """With any default of this environment's own."""
        return scenario

    def _change_scenario(self, scenario: Scenario) -> None:
        self.batch.set_scenario(scenario)

    @property
    def render_mode(self) -> str | None:
        return self.batch.render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        if mode != self.render_mode:
            self.batch.set_render_mode(mode)

    @property
    def np_random(self) -> np.random.Generator:
        """Unless reset() is given a seed, it draws one from here."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self.batch.seed = None

    def render(self) -> Any:
        return self.batch.render()

    def _settings_among(self, options: dict[str, Any], tasks: list[Task]) -> dict[str, Any]:
        """Return the reset options that are settings, and warn of those that mean nothing."""
        others = "episode", *_SCENARIO_OPTIONS, *_FOREIGN_OPTIONS
        given = {name: value for name, value in options.items() if name not in others}
        if given.keys() <= set(SETTINGS):
            return given
        base, stated = task_settings(*tasks or [self.scenario])
        known = setting_names(base, stated | given)
        for name in given.keys() - known:
            warn(
                f"{unknown('reset option', name, ['episode', *_SCENARIO_OPTIONS, *known])} It has no effect."
            )
        return {name: value for name, value in given.items() if name in known}

    def _start(self, seed: int | Sequence[int] | None, options: Mapping[str, Any] | None) -> Array:
        """Begins the next episodes. Bad input changes nothing."""
        options = dict(options or {})
        episode = whole_number("episode", options["episode"], 0, 2**62) if "episode" in options else None
        seed = self.batch.checked_seed(seed)

        tasks = [options[name] for name in _SCENARIO_OPTIONS if name in options]
        if len(tasks) > 1:
            raise InputError("The reset options task and scenario mean the same. Give one of them.")
        settings = self._settings_among(options, tasks)
        if tasks or settings:
            self.scenario = make_scenario(*tasks or [self.scenario], **settings)

        if seed is not None:
            self._np_random, self._np_random_seed = seeding.np_random(
                seed if isinstance(seed, int) else seed[0]
            )
        elif self.batch.seed is None:
            seed = int(self.np_random.integers(2**63))
        return self.batch.reset(seed, episode)


class GymnasiumEnv(BaseEnv):
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """It builds the current scenario, also after a trip through JSON."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        if spec is None:
            return
        spec.kwargs = {name: v.value if isinstance(v, Enum) else v for name, v in spec.kwargs.items()}
        names = "task", *SETTINGS, *self.scenario.own_settings
        given = [spec.kwargs[name] for name in names if name in spec.kwargs]
        if not all(type(value) in (bool, int, float, str) for value in given):
            self._spell_out_spec()

    def _change_scenario(self, scenario: Scenario) -> None:
        super()._change_scenario(scenario)
        self._spell_out_spec()

    def _spell_out_spec(self) -> None:
        if self._spec is not None:
            # What is neither a setting nor an argument of the environment is a setting of the user's code.
            arguments = inspect.signature(type(self).__init__).parameters
            others = {name: value for name, value in self._spec.kwargs.items() if name in arguments}
            self._spec = replace(self._spec, kwargs=others | {"task": portable_task(self.scenario)})
