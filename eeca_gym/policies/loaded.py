"""`load_policy`, which gives a policy that users can call in their own loop with an environment.

Inside the simulation, a policy reads a `View`, and its backoff and power are real numbers. An environment
gives only observations, and takes only actions from its action space. `LoadedPolicy` translates in both
directions. It builds an `ObservedView` from the observations, lets the policy act on it, and encodes the
result as the nearest actions in the action space. It warns if that encoding changes what the radios do.
"""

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
    INFERRED_ACTION_KINDS,
    FunctionPolicy,
    Group,
    ObservationPolicy,
    changed_settings,
    decision_from_view,
    decode_rows,
)
from eeca_gym.policies.specs import population
from eeca_gym.radio.rates import level_of, level_share
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.action_spaces import action_kind, backoff_levels
from eeca_gym.simulation.actions import Decision, as_numbers
from eeca_gym.simulation.mac.blind import NO_TIMERS
from eeca_gym.simulation.mac.tones import tone_times
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.observations import split_observation
from eeca_gym.simulation.view import View

# `load_policy` plays this many slots, so that an error comes at once, and not later in the user's loop.
_DRY_RUN_SLOTS = 3
_ACTIONS_ADVICE = 'Pass actions="{}" to load_policy and to the environment.'


class LoadedPolicy(ObservationPolicy):
    """A policy that turns an environment's observations into its actions. `load_policy` builds one.

    Call `reset` at the start of an episode, and `predict` once in every slot. You can also pass this object
    to `evaluate`, or as `others`. It then plays with the same rounding to the action space as in your loop.

    Attributes:
        name: The name under which results show the policy.
    """

    def __init__(self, group: Group, scenario: Scenario) -> None:
        self.name = group.label
        self._policy = group.policy
        self._scenario = scenario
        self._action_kind = action_kind(scenario)
        self._rng = np.random.default_rng()
        self._seed = 0
        self._warnings_given: set[str] = set()
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Start a new episode, in which the radios remember nothing of the last one.

        `predict` does this by itself when it is given the first observations of an episode.

        Args:
            seed: A seed for the policy's own random draws, which makes them repeatable. Without a seed, the
                draws go on from where they were.

        Raises:
            InputError: If the seed is not a whole number of at least 0.
        """
        if seed is not None:
            self._seed = whole_number("seed", seed)
            self._rng = np.random.default_rng(self._seed)
        self._slot = 0
        self._last_elapsed = np.empty(0)
        # If observations come in a dict, this lists the agent that each row of the policy's memory is for.
        self._agents: list[Any] = []

    def predict(
        self,
        observations: Any,
        state: Any = ...,
        episode_start: Any = None,
        deterministic: bool | None = None,
    ) -> Any:
        """Return the radios' actions for one slot.

        The policy may have a memory for each radio. So call this method exactly once in every slot, and give
        it the same radios each time. The last three arguments let it stand in for the `predict` of a
        Stable-Baselines3 model.

        Args:
            observations: A dict from agent to observation, in any order. Or an array of shape
                (..., features) with a row for each radio, in the same order in every slot. Or the
                observations of Network-v0, of shape (..., N * features).
            state: Only None is allowed. Stable-Baselines3 passes a recurrent state here, but this policy
                keeps its memory itself.
            episode_start: Whether a new episode begins, as one value or as one for each row. All rows must
                agree. Observations whose `elapsed` is 0 begin a new episode in any case.
            deterministic: Whether every episode uses the same random draws. They come from the last seed
                that `reset` was given, or else from seed 0. The draws are never left out, because radios
                need them to break ties.

        Returns:
            The actions, in the same form as the observations: a dict by agent, or an array with an action in
            place of each observation. If any of the last three arguments is given, the result is the pair
            `(actions, None)`, as from a Stable-Baselines3 model.

        Raises:
            InputError: If the observations do not fit the scenario or are not finite, if the radios change
                during an episode, if only some rows start an episode, or if `state` is not None.
        """
        # The default `...` tells a call without `state` from one with `state=None`.
        if state is not None and state is not ...:
            raise InputError(
                "predict was given a state, but the policy keeps its memory itself. Pass state=None, which "
                "is what predict returns as the state."
            )
        starts_episode = episode_start is not None and _all_rows_start(episode_start)
        repeat_draws = deterministic is not None and flag("deterministic", deterministic)
        by_agent = isinstance(observations, Mapping)
        values, elapsed = self._checked_observations([*observations.values()] if by_agent else observations)
        # A vector environment starts new episodes by itself, which shows only in the observations.
        if starts_episode or not elapsed.any():
            self.reset()
        if by_agent:
            actions = self._predict_by_agent(list(observations), values, elapsed, repeat_draws)
        else:
            actions = self._predict_rows(values, elapsed, repeat_draws)
        called_as_sb3 = state is not ... or episode_start is not None or deterministic is not None
        return (actions, None) if called_as_sb3 else actions

    def _checked_observations(self, observations: Any) -> tuple[Array, Array]:
        """Return the observations as a float32 array, and each radio's `elapsed` share of the episode."""
        values = as_numbers(observations, what="The observations").astype(np.float32)
        elapsed = split_observation(values, self._scenario)["elapsed"]
        if not values.size or not np.isfinite(values).all():
            raise InputError(
                "The observations are empty, or hold NaN or infinity. Give finite numbers, for at least one "
                "radio."
            )
        return values, elapsed

    def _predict_by_agent(
        self, given_agents: list[Any], values: Array, elapsed: Array, repeat_draws: bool
    ) -> Any:
        """Return a dict with each agent's action. `values` and `elapsed` are in the order of `given_agents`.

        The policy keeps its memory by row. So the first slot of an episode fixes an order of the agents, and
        the observations of every slot are put in that order.
        """
        user_numbers = _user_numbers(given_agents, self._scenario.users)
        if not self._agents:
            self._agents = (
                sorted(given_agents, key=user_numbers.__getitem__) if user_numbers else given_agents
            )
        agents = self._agents
        added_or_missing = set(agents) ^ set(given_agents)
        if added_or_missing:
            names = ", ".join(sorted(map(str, added_or_missing)))
            raise InputError(
                f"The agents have changed since the episode began: {names:.200}. Give the same agents in "
                "every slot, or call reset()."
            )
        given_row = {agent: row for row, agent in enumerate(given_agents)}
        order = [given_row[agent] for agent in agents]
        user = None
        if user_numbers:
            rows_per_agent = elapsed.size // len(agents)
            user = np.repeat([user_numbers[agent] for agent in agents], rows_per_agent)
        action_rows = self._predict_rows(values[order], elapsed[order], repeat_draws, user)
        actions = dict(zip(agents, action_rows, strict=True))
        return {agent: actions[agent] for agent in given_agents}

    def _predict_rows(
        self, values: Array, elapsed: Array, repeat_draws: bool, user: Array | None = None
    ) -> Array:
        """Return the actions for an array of observations, with the same leading axes.

        Args:
            values: The observations, of shape (..., features) or (..., N * features).
            elapsed: The share of the episode that has passed, with an entry for each radio.
            repeat_draws: Whether an episode's random draws begin again from the last seed.
            user: The user that each radio is, of shape (radios,), if that is known.
        """
        if self._slot and elapsed.size != self._last_elapsed.size:
            raise InputError(
                f"The episode began with {self._last_elapsed.size} radios, but these observations are of "
                f"{elapsed.size}. Give the same radios in every slot, or call reset()."
            )
        if self._slot and elapsed.max() <= self._last_elapsed.max():
            warn(
                "predict saw no new slot in these observations, but the policy counts each call as a slot. "
                "Give it all radios at once, or load a policy for each radio, each with its own seed."
            )
        self._last_elapsed = elapsed
        rows = values.reshape(elapsed.size, -1)
        if repeat_draws and not self._slot:
            seed_parts = [self._seed]
            if len(rows) < self._scenario.newcomers:
                # Other copies of the policy may run the network's other radios with the same seed. They must
                # not make the same draws, so the seed also depends on which radios these are.
                seed_parts.append(zlib.crc32(rows.tobytes()))
                if user is not None:
                    seed_parts.extend(user)
            self._rng = np.random.default_rng(seed_parts)
        actions = self._act(rows, lambda *shape: self._rng.random((len(rows), *shape)), user)
        if elapsed.shape != values.shape[:-1]:  # Each observation holds a whole network, as in Network-v0.
            return actions.reshape(*values.shape[:-1], -1)
        if not elapsed.ndim:  # There was a single observation, with no leading axis.
            return actions[0]
        return actions.reshape(*elapsed.shape, *actions.shape[1:])

    def act_for(self, networks: Networks, users: slice | Array) -> Decision:
        """Act inside eeca-gym's own simulation. `evaluate` and User-v0 call this, and your loop need not."""
        if networks.world.slot == 0:
            differing = changed_settings(self._scenario.as_dict(), networks.scenario)
            if differing:
                raise InputError(
                    f"{self.name} was loaded for another {differing[0]} setting than this scenario has. Load "
                    "it for this scenario, or give its name in place of the loaded policy."
                )
        view = View(networks, users)
        self._slot = view.slot
        actions = self._act(view.observation, view.random, view._user)
        return decode_rows(actions, self._scenario, networks.jitter()[:, users].ravel())

    def _act(self, rows: Array, random: Callable[..., Array], user: Array | None = None) -> Array:
        """Run the policy for one slot, and return its actions as rows of the scenario's action space.

        `ObservedView` describes the arguments.
        """
        scenario, policy = self._scenario, self._policy
        view: Any = ObservedView(scenario, rows, self._slot, random, user)
        self._slot += 1
        if isinstance(policy, FunctionPolicy):
            mid_level = np.full(len(rows), 0.5)
            decision = decode_rows(policy.function(rows), scenario, mid_level, INFERRED_ACTION_KINDS)
        else:
            decision = decision_from_view(policy, view)
        if view.chooses_power and "power" not in decision.further:
            decision = self._with_power_level(decision, view.max_power_w)
        if not backoff_levels(scenario):  # These actions hold no backoff, so encoding one loses nothing.
            if decision.has_timers:
                raise InputError(f"{NO_TIMERS} Make {self.name} return an Action.")
            decision = decision._replace(backoff=np.zeros(len(rows)))
        if decision.has_timers and scenario.actions != "timers":
            raise InputError(
                f"{self.name} runs a timer on each channel, which {scenario.actions} actions cannot express. "
                + _ACTIONS_ADVICE.format("timers")
            )
        if scenario.actions == "timers" and (decision.defer_any & ~decision.silent).any():
            raise InputError(
                f"{self.name} uses defer_any, which timers actions cannot express. "
                + _ACTIONS_ADVICE.format("box")
            )
        actions = self._action_kind.encode(decision)
        if "rounding" not in self._warnings_given and (part := self._rounded_part(decision, actions)):
            advice = "" if decision.has_timers else f" {_ACTIONS_ADVICE.format('box')}"
            warn(
                f"actions={scenario.actions} rounds the {part} of {self.name}, so it may not earn what "
                f"evaluate reports.{advice}"
            )
            self._warnings_given.add("rounding")
        return actions

    def _with_power_level(self, decision: Decision, max_power_w: Array) -> Decision:
        """Return the decision with its powers converted from watts to the action spaces' scale of 0 to 1.

        A policy that states no power sends at its maximum. No point on the scale means 0 W, so a radio that
        asks for 0 W stays silent.
        """
        levels = self._scenario.power_levels
        power_w = np.broadcast_to(decision.further.get("power_w", max_power_w), max_power_w.shape)
        decision = decision.silenced(power_w == 0)
        lowest_w = max_power_w * level_share(np.zeros(1), levels)
        too_low = ~decision.silent & (power_w < lowest_w * (1 - 1e-6))  # The margin allows for rounding.
        if too_low.any() and "clipping" not in self._warnings_given:
            warn(
                f"{self.name} asks for {power_w[too_low][0]:.3g} W, but the lowest power level is "
                f"{lowest_w[too_low][0]:.3g} W. It sends at that level, so it may not earn what evaluate "
                "reports. Raise power_levels for both load_policy and the environment. Each further level "
                "lowers the lowest power by 3 dB."
            )
            self._warnings_given.add("clipping")
        return decision._replace(further={"power": level_of(power_w / max_power_w, levels)})

    def _rounded_part(self, wanted: Decision, actions: Array) -> str:
        """Return "backoff" or "power" if encoding the wanted decision as these actions changed that part.

        The result is "" if neither changed. A backoff that stays in its mini-slot counts as unchanged.
        """
        scenario = self._scenario
        encoded = decode_rows(actions, scenario, np.full(len(actions), 0.5))
        wanted_times, encoded_times = (
            tone_times(decision.as_timers(scenario.channels).backoff, scenario.minislots)
            for decision in (wanted, encoded)
        )
        # A network that was trained with the same backoff levels picks a level, and then a random time within
        # it. The environment does the same with that level, so nothing is lost.
        learned = learned_in(self._policy)
        same_levels = (
            learned and learned.backoff_levels == scenario.backoff_levels and self._action_kind.has_levels
        )
        if not (same_levels or np.allclose(wanted_times, encoded_times, atol=1e-6)):
            return "backoff"
        for name in encoded.further:
            changed = np.abs(encoded.further[name] - wanted.further[name]) > 1e-6
            if (changed & ~wanted.silent).any():
                return "power"
        return ""


def _all_rows_start(episode_start: Any) -> bool:
    """Return whether all rows start an episode, and refuse the case in which only some of them do."""
    starts = as_numbers(episode_start, what="episode_start").astype(bool)
    if starts.any() != starts.all():
        raise InputError(
            "Only some rows start an episode, but one loaded policy starts all its radios together. Load a "
            "separate policy for each environment whose episodes end at other times."
        )
    return bool(starts.all())


def _user_numbers(agents: list[Any], users: int) -> dict[Any, int]:
    """Map each agent `user_n` to n. Return {} unless every agent has such a name with n below `users`."""
    numbers = {}
    for agent in agents:
        name = re.fullmatch(r"user_(\d{1,9})", str(agent))
        if name and int(name[1]) < users:
            numbers[agent] = int(name[1])
    return numbers if len(numbers) == len(agents) else {}


def load_policy(
    name_or_folder: str | os.PathLike[str], task: Task = "ee-16", **settings: Any
) -> LoadedPolicy:
    """Load a protocol or a trained policy, so that you can call it in your own loop with an environment.

    Give this function the same task and settings as the environment. The discrete action spaces round a
    continuous backoff or power, which gives a warning. To avoid the rounding, pass `actions="box"` both here
    and to the environment. Loading and running a policy needs no torch.

    Args:
        name_or_folder: A policy's name such as "ppo" or "auction:epsilon=0.1", a training folder, a file from
            `eeca-gym tune`, or "module:object" for your own code.
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **settings: The scenario settings that your environment has, such as `users=8` or `actions="box"`.

    Returns:
        An object with two methods. `reset(seed=None)` starts an episode, and a seed makes the policy's random
        draws repeatable. `predict(observations)` returns the actions for one slot, and must be called once
        in every slot with the same radios. It takes a dict by agent, an array with a row for each radio, or
        the observations of any of eeca-gym's Gymnasium environments, and it answers in the same form.

    Raises:
        InputError: If the policy or a setting is unknown, or if the action space cannot express the policy's
            actions. Also if the policy is central, is a mix, is another library's model, or reads more than
            observations hold, such as its gains.

    Examples:
        Under the protocol `greedy`, the user to whom a channel is worth most wins that channel. So `user_0`
        takes channel 0, and `user_1` ends up on channel 1.

        >>> import eeca_gym
        >>> settings = {"utility": [[0.9, 0.8], [0.7, 0.1]], "actions": "box"}
        >>> policy = eeca_gym.load_policy("greedy", **settings)
        >>> env = eeca_gym.parallel_env(**settings)
        >>> observations, infos = env.reset(seed=0)
        >>> policy.reset(seed=0)
        >>> while env.agents:
        ...     actions = policy.predict(observations)
        ...     observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> rewards
        {'user_0': 0.9, 'user_1': 0.1}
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
            f"{players.label} is a mix, but load_policy loads a single policy. Load each of the policies "
            "separately, and give each the observations of its own radios."
        )
    group = players.groups[0]
    if isinstance(group.policy, ObservationPolicy) and not isinstance(group.policy, FunctionPolicy):
        raise InputError(f"{players.label} is a model that acts on observations already. Call it directly.")
    loaded = LoadedPolicy(group, scenario)
    population(loaded, scenario).dry_run(scenario, _DRY_RUN_SLOTS)
    loaded.reset()
    return loaded
