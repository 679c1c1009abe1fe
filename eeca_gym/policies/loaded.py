"""`load_policy`: a policy that runs on observations alone, in the user's own loop."""

import os
import re
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.settings import flag
from eeca_gym.errors import InputError, warn, whole_number
from eeca_gym.policies.learned import learned_in
from eeca_gym.policies.observed_view import ObservedView
from eeca_gym.policies.population import (
    UNSTATED_KINDS,
    FunctionPolicy,
    Group,
    ObservationPolicy,
    changed_settings,
    decision_on,
    decode_rows,
)
from eeca_gym.policies.specs import population
from eeca_gym.radio.rates import level_of, level_share
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import action_kind
from eeca_gym.simulation.actions import Decision, as_numbers
from eeca_gym.simulation.mac.tones import tone_times
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import split_observation
from eeca_gym.simulation.view import View

_DRY_RUN_SLOTS = 3  # so that a refusal comes now, and not in the middle of the user's loop
_PASS = 'Pass actions="{}" to load_policy and to the environment.'


class LoadedPolicy(ObservationPolicy):
    """What `load_policy` returns. `evaluate` and `others` take it too."""

    def __init__(self, group: Group, scenario: Scenario) -> None:
        self.name, self._policy, self._scenario = group.label, group.policy, scenario
        self._actions, self._rng, self._seed = action_kind(scenario), np.random.default_rng(), 0
        self._warned: set[str] = set()
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Start an episode. A seed makes the policy's own draws repeat."""
        if seed is not None:
            self._seed = whole_number("seed", seed)
            self._rng = np.random.default_rng(self._seed)
        self._slot, self._elapsed = 0, np.empty(0)
        self._agents: list[Any] = []  # whose memory each row holds, if they came in a dict

    def predict(
        self,
        observations: Any,
        state: Any = ...,
        episode_start: Any = None,
        deterministic: bool | None = None,
    ) -> Any:
        """Return the actions of one slot. Call it once a slot, with the same radios.

        Args:
            observations: A dict by agent in any order, or a row for each radio in the same order every time.
                Rows may have leading axes.
            state: Stable-Baselines3 passes None here. The policy keeps its memory itself.
            episode_start: Whether an episode begins, for all rows or for each.
            deterministic: Whether every episode uses the same draws, those of the last seed given to `reset`
                or else of seed 0. Radios need their draws to break ties, so those are never left out.

        Returns:
            The actions, in the form of the observations. If any other argument is given, as
            for a model of Stable-Baselines3, it returns the pair `(actions, None)` as such a model does.

        Raises:
            InputError: If the observations do not fit the scenario, or the radios change during an episode.
        """
        if state is not None and state is not ...:
            raise InputError("The policy keeps its memory itself. Pass state=None, as predict returns it.")
        starting = episode_start is not None and _all_start(episode_start)
        repeating = deterministic is not None and flag("deterministic", deterministic)
        by_agent = isinstance(observations, Mapping)
        values, elapsed = self._checked([*observations.values()] if by_agent else observations)
        if starting or not elapsed.any():  # as after a vector environment's autoreset
            self.reset()
        actions = (
            self._predict_by_agent(list(observations), values, elapsed, repeating)
            if by_agent
            else self._predict_rows(values, elapsed, repeating)
        )
        called_as_sb3 = state is not ... or episode_start is not None or deterministic is not None
        return (actions, None) if called_as_sb3 else actions

    def _checked(self, observations: Any) -> tuple[Array, Array]:
        """Return the observations as an array, and the share of the episode that each says has passed."""
        values = as_numbers(observations, what="The observations").astype(np.float32)
        elapsed = split_observation(values, self._scenario)["elapsed"]
        if not values.size or not np.isfinite(values).all():
            raise InputError("The observations must be finite numbers, for at least one radio.")
        return values, elapsed

    def _predict_by_agent(
        self, given: list[Any], values: Array, elapsed: Array, repeating: bool
    ) -> dict[Any, Any]:
        """Return each agent's action, from observations that are in the order of the given agents."""
        numbers = _user_numbers(given, self._scenario.users)
        agents = self._agents = self._agents or (sorted(given, key=numbers.__getitem__) if numbers else given)
        if strangers := set(agents) ^ set(given):
            raise InputError(
                "The agents have changed since the episode began: "
                f"{', '.join(sorted(map(str, strangers))):.200}. Give the same agents in every slot, or call "
                "reset()."
            )
        place = {agent: row for row, agent in enumerate(given)}
        order = [place[agent] for agent in agents]
        user = (
            np.repeat([numbers[agent] for agent in agents], elapsed.size // len(agents)) if numbers else None
        )
        actions = dict(
            zip(agents, self._predict_rows(values[order], elapsed[order], repeating, user), strict=True)
        )
        return {agent: actions[agent] for agent in given}

    def _predict_rows(
        self, values: Array, elapsed: Array, repeating: bool, user: Array | None = None
    ) -> Array:
        if self._slot and elapsed.size != self._elapsed.size:
            raise InputError(f"The episode began with {self._elapsed.size} radios. For others, call reset().")
        if self._slot and elapsed.max() <= self._elapsed.max():
            warn(
                "predict saw no new slot. Give it all radios at once, or load a policy for each radio, each "
                "with its own seed."
            )
        self._elapsed, rows = elapsed, values.reshape(elapsed.size, -1)
        if repeating and not self._slot:
            # Copies that each run some of a network's radios must not all make the same draws.
            whose = [zlib.crc32(rows.tobytes()), *(() if user is None else user)] * (
                len(rows) < self._scenario.users
            )
            self._rng = np.random.default_rng([self._seed, *whose])
        actions = self._act(rows, lambda *shape: self._rng.random((len(rows), *shape)), user)
        if elapsed.shape != values.shape[:-1]:  # a whole network in one row
            return actions.reshape(*values.shape[:-1], -1)
        return actions.reshape(*elapsed.shape, *actions.shape[1:]) if elapsed.ndim else actions[0]

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        if networks.world.slot == 0 and (
            differ := changed_settings(self._scenario.as_dict(), networks.scenario)
        ):
            raise InputError(f"{self.name} was loaded for another {differ[0]}. Give its name instead.")
        view = View(networks, users)
        self._slot = view.slot
        rows = self._act(view.observation, view.random, view._user)
        return decode_rows(rows, self._scenario, networks.jitter()[:, users].ravel())

    def _act(self, rows: Array, random: Callable[..., Array], user: Array | None = None) -> Array:
        scenario, policy = self._scenario, self._policy
        view: Any = ObservedView(scenario, rows, self._slot, random, user)
        self._slot += 1
        if isinstance(policy, FunctionPolicy):
            decision = decode_rows(policy.function(rows), scenario, np.full(len(rows), 0.5), UNSTATED_KINDS)
        else:
            decision = decision_on(policy, view)
        if view.chooses_power and "power" not in decision.further:
            decision = self._with_power_level(decision, view.max_power_w)
        if decision.has_timers and scenario.actions != "timers":
            raise InputError(f"{self.name} runs a timer on each channel. {_PASS.format('timers')}")
        if scenario.actions == "timers" and (decision.defer_any & ~decision.silent).any():
            raise InputError(f"{self.name} uses defer_any, which timers lack. {_PASS.format('box')}")
        actions = self._actions.encode(decision)
        if "rounding" not in self._warned and (part := self._rounded(decision, actions)):
            fix = "" if decision.has_timers else f" {_PASS.format('box')}"
            warn(
                f"actions={scenario.actions} rounds the {part} of {self.name}, so it may not earn what "
                f"evaluate reports.{fix}"
            )
            self._warned.add("rounding")
        return actions

    def _with_power_level(self, decision: Decision, max_power_w: Array) -> Decision:
        """Turn watts into levels. No level is 0 W, so a radio that asks for none stays silent."""
        levels = self._scenario.power_levels
        power_w = np.broadcast_to(decision.further.get("power_w", max_power_w), max_power_w.shape)
        decision, lowest_w = decision.silenced(power_w == 0), max_power_w * level_share(np.zeros(1), levels)
        raised = ~decision.silent & (power_w < lowest_w * (1 - 1e-6))
        if raised.any() and "clipping" not in self._warned:
            warn(
                f"{self.name} asks for {power_w[raised][0]:.3g} W, but the lowest power level is "
                f"{lowest_w[raised][0]:.3g} W. It sends at that level, so it may not earn what evaluate "
                "reports. Raise power_levels for both load_policy and the environment; each level adds 3 dB "
                "below."
            )
            self._warned.add("clipping")
        return decision._replace(further={"power": level_of(power_w / max_power_w, levels)})

    def _rounded(self, wanted: Decision, actions: Array) -> str:
        """The part that the medium would see changed, if any."""
        scenario, learned = self._scenario, learned_in(self._policy)
        given = decode_rows(actions, scenario, np.full(len(actions), 0.5))
        first, second = (
            tone_times(each.as_timers(scenario.channels).backoff, scenario.minislots)
            for each in (wanted, given)
        )
        # Such a network draws within its level, just as the environment will.
        same_levels = (
            learned and learned.backoff_levels == scenario.backoff_levels and self._actions.has_levels
        )
        if not (same_levels or np.allclose(first, second, atol=1e-6)):
            return "backoff"
        moved = (np.abs(given.further[name] - wanted.further[name]) > 1e-6 for name in given.further)
        return "power" * any((each & ~wanted.silent).any() for each in moved)


def _all_start(episode_start: Any) -> bool:
    starts = as_numbers(episode_start, what="episode_start").astype(bool)
    if starts.any() != starts.all():
        raise InputError(
            "Only some rows start an episode. Load a policy for each environment that ends by itself."
        )
    return bool(starts.all())


def _user_numbers(agents: list[Any], users: int) -> dict[Any, int]:
    """Return each agent's number if they are named as our environments name them, and otherwise nothing."""
    found = {agent: re.fullmatch(r"user_(\d{1,9})", str(agent)) for agent in agents}
    numbers = {agent: int(name[1]) for agent, name in found.items() if name and int(name[1]) < users}
    return numbers if len(numbers) == len(agents) else {}


def load_policy(
    name_or_folder: str | os.PathLike[str], task: Task = "ee-16", **settings: Any
) -> LoadedPolicy:
    """A policy for your own loop, with `reset(seed=None)` and `predict(observations)`.

    `predict` gives a row of the task's action space for each radio.

    Args:
        name_or_folder: A name, a training folder, a file from `eeca-gym tune`, or "module:object".
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **settings: The scenario settings that your environment has, such as `users=8` or `actions="box"`.
    """
    scenario = make_scenario(task, **settings)
    players = population(name_or_folder, scenario)
    if players.is_central:
        raise InputError(
            f"{players.label} needs more than observations: it sees the whole network. "
            "Run it with evaluate or trace."
        )
    if len(players.groups) > 1:
        raise InputError(
            f"{players.label} is a mix. Load each of its policies, and give each its own radios."
        )
    group = players.groups[0]
    if isinstance(group.policy, ObservationPolicy) and not isinstance(group.policy, FunctionPolicy):
        raise InputError(f"{players.label} is a model that acts on observations already. Call it directly.")
    loaded = LoadedPolicy(group, scenario)
    population(loaded, scenario).dry_run(scenario, _DRY_RUN_SLOTS)
    loaded.reset()
    return loaded
