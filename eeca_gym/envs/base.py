"""The base classes of all environments.

They handle what can be set on any environment: its scenario, its render mode, its random generator and the
options of `reset`.
"""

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
from eeca_gym.simulation.action_spaces import ACTION_SETTINGS, action_kind, power_levels
from eeca_gym.simulation.model import SETTINGS_OF_THE_LAYOUT
from eeca_gym.simulation.observations import layout_of

# These settings decide the size of one user's observation space and action space.
SINGLE_USER_SPACE_SETTINGS = ("channels", *ACTION_SETTINGS)
# Either of these two reset options replaces the whole scenario.
_SCENARIO_OPTIONS = ("task", "scenario")
# PettingZoo's API test and Gymnasium's vector environments pass these reset options, so they give no warning.
_OTHER_LIBRARIES_OPTIONS = ("options", "reset_mask")


class BaseEnv:
    """The part that every environment shares, whichever library's interface it has.

    Code that integrates another library may use only `batch` and `acts_for`, beside the public interface.

    Attributes:
        batch: The simulation. A subclass creates it in its constructor.
    """

    batch: Batch
    _np_random: np.random.Generator | None = None
    _np_random_seed: int | None = None
    # These settings decide the size of this environment's spaces, so a new scenario must not change them.
    _SPACE_SETTINGS: tuple[str, ...] = ("users", *SINGLE_USER_SPACE_SETTINGS)

    @property
    def acts_for(self) -> slice:
        """The users of each network whose actions `step` takes, as a slice of the user axis."""
        return slice(self.batch.agents)

    @property
    def scenario(self) -> Scenario:
        """The settings of the simulation.

        You can assign a new scenario, or anything else that `make_scenario` takes as a task. It takes effect
        when the next episode starts. The assignment raises `InputError` if the new scenario would change
        the observation space or the action space.
        """
        return self.batch.scenario

    @scenario.setter
    def scenario(self, task: Task) -> None:
        old = self.scenario
        new = self._with_env_defaults(make_scenario(task))
        # A number of levels shapes the action space only if the actions have such levels.
        affects_spaces = {
            "backoff_levels": action_kind(old).has_levels,
            "power_levels": power_levels(old),
        }
        if "users" in self._SPACE_SETTINGS and new.users == old.users and new.newcomers != old.newcomers:
            raise InputError(
                f"The new setting legacy leaves {new.newcomers} agents, but this environment has "
                f"{old.newcomers}. Keep the number of legacy radios as it is, or build a new environment."
            )
        for name in (*self._SPACE_SETTINGS, *SETTINGS_OF_THE_LAYOUT):
            if affects_spaces.get(name, True) and getattr(new, name) != getattr(old, name):
                raise InputError(
                    f"Changing {name} from {getattr(old, name)} to {getattr(new, name)} would change this "
                    f"environment's spaces. Keep {name} as it is, or build a new environment."
                )
        if layout_of(new) != layout_of(old) and new.addons == old.addons:
            features_before, features_now = (
                {*layout.rows, *layout.own} for layout in map(layout_of, (old, new))
            )
            changed = ", ".join(sorted(features_before ^ features_now))
            raise InputError(
                f"The new settings add or remove these features of the observation: {changed}. That would "
                "change this environment's spaces, so build a new environment with those settings."
            )
        if layout_of(new) != layout_of(old):
            raise InputError(
                "The new scenario's add-ons add other features to the observation, which would change this "
                "environment's spaces. Pass the same addons again, even when you name a new task, or build a "
                "new environment."
            )
        if new != old:
            self._change_scenario(new)

    def _with_env_defaults(self, scenario: Scenario) -> Scenario:
        """Return the scenario with any defaults that are special to this kind of environment filled in."""
        return scenario

    def _change_scenario(self, scenario: Scenario) -> None:
        """Switch to a scenario that keeps the spaces. A subclass also updates what depends on it."""
        self.batch.set_scenario(scenario)

    @property
    def render_mode(self) -> str | None:
        """The way of rendering: "human", "rgb_array", "ansi" or None. You can assign it at any time."""
        return self.batch.render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        if mode != self.render_mode:
            self.batch.set_render_mode(mode)

    @property
    def np_random(self) -> np.random.Generator:
        """The generator from which `reset` draws a seed, if it has never been given one.

        After you assign a generator, the next `reset` without a seed draws a new seed from it.
        """
        if self._np_random is None:
            self._np_random, self._np_random_seed = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator
        self._np_random_seed = -1  # Gymnasium marks an unknown seed with -1.
        self.batch.seed = None

    def render(self) -> Any:
        """Render the first network as it is after the latest slot.

        Returns:
            A uint8 array of shape (height, width, 3) in the mode "rgb_array", or a string in the mode "ansi".
            The result is None without a mode, and in the mode "human", where `reset` and `step` draw.

        Raises:
            gymnasium.error.ResetNeeded: If the mode is "rgb_array" or "ansi", and no episode has started.
        """
        return self.batch.render()

    def _settings_in_options(self, options: dict[str, Any], tasks: list[Task]) -> dict[str, Any]:
        """Return the reset options that are scenario settings, and warn about options that are unknown.

        Args:
            options: All the options that `reset` was given.
            tasks: A list that holds the new task if the options name one, and is empty otherwise.
        """
        special_options = "episode", *_SCENARIO_OPTIONS, *_OTHER_LIBRARIES_OPTIONS
        given = {name: value for name, value in options.items() if name not in special_options}
        if all(name in SETTINGS for name in given):
            return given
        # The remaining names may be settings that the user's own code, such as an add-on, declares.
        base, stated_by_task = task_settings(tasks[0] if tasks else self.scenario)
        known = setting_names(base, stated_by_task | given)
        for name in given.keys() - known:
            complaint = unknown("reset option", name, ["episode", *_SCENARIO_OPTIONS, *known])
            warn(f"{complaint} It has no effect.")
        return {name: value for name, value in given.items() if name in known}

    def _start_episodes(self, seed: int | Sequence[int] | None, options: Mapping[str, Any] | None) -> Array:
        """Apply the arguments of `reset`, and start the next episode in every network.

        The arguments are checked before anything is changed, so bad input leaves the environment as it was.

        Returns:
            The first observations, of shape (networks, agents, features).
        """
        options = dict(options or {})
        episode = whole_number("episode", options["episode"], 0, 2**62) if "episode" in options else None
        seed = self.batch.checked_seed(seed)

        tasks = [options[name] for name in _SCENARIO_OPTIONS if name in options]
        if len(tasks) > 1:
            raise InputError(
                "The reset options hold both task and scenario, which mean the same. Give one of them."
            )
        settings = self._settings_in_options(options, tasks)
        if tasks or settings:
            self.scenario = make_scenario(tasks[0] if tasks else self.scenario, **settings)

        if seed is not None:
            first_seed = seed if isinstance(seed, int) else seed[0]
            self._np_random, self._np_random_seed = seeding.np_random(first_seed)
        elif self.batch.seed is None:
            seed = int(self.np_random.integers(2**63))
        return self.batch.reset(seed, episode)


class GymnasiumEnv(BaseEnv):
    """The base of the Gymnasium environments. It keeps their `spec` in step with their scenario."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """The specification from which `gymnasium.make` rebuilds this environment with its current scenario.

        The specification still works after it has been written to JSON and read back.
        """
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        if spec is None:
            return
        # JSON holds neither an enum, such as Gymnasium's AutoresetMode, nor a Scenario, array or function.
        spec.kwargs = {
            name: value.value if isinstance(value, Enum) else value for name, value in spec.kwargs.items()
        }
        scenario_keywords = "task", *SETTINGS, *self.scenario.own_settings
        given_values = [spec.kwargs[name] for name in scenario_keywords if name in spec.kwargs]
        if not all(type(value) in (bool, int, float, str) for value in given_values):
            self._write_scenario_into_spec()

    def _change_scenario(self, scenario: Scenario) -> None:
        super()._change_scenario(scenario)
        self._write_scenario_into_spec()

    def _write_scenario_into_spec(self) -> None:
        """Replace the task and the settings in the spec with one dict that holds the whole scenario."""
        if self._spec is not None:
            # Any keyword that the constructor does not name is a setting, either of eeca-gym or of the user's
            # own code. The new task holds all of those.
            arguments = inspect.signature(type(self).__init__).parameters
            kept = {name: value for name, value in self._spec.kwargs.items() if name in arguments}
            self._spec = replace(self._spec, kwargs=kept | {"task": portable_task(self.scenario)})
