"""`check_addon`, which tests that a user's add-on keeps the rules that fair and repeatable results need."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym.errors import InputError, unwarned
from eeca_gym.evaluation.episodes import play
from eeca_gym.policies.base import Policy
from eeca_gym.policies.specs import population
from eeca_gym.readers.scenarios import Task, make_scenario
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.actions import Action, AnyAction, WithPower
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.network import Networks
from eeca_gym.simulation.rewards import rewards
from eeca_gym.simulation.view import View

Record = dict[str, Array]  # what one slot showed, by name; the first axis of each array is the network
_WORLD = ("who is absent", "which channels are occupied")


def check_addon(addon: Any, task: Task = "ee-16", **settings: Any) -> None:
    """Play a few episodes with an add-on, and raise an error if it breaks a rule of `AddOn`.

    The check finds wrong shapes, draws that do not follow the seed, state that leaks between the networks of
    a batch or between batches, and disturbances that `observe` or `measure` steer. It sees only what happens
    in these episodes, so choose settings under which the add-on is busy.

    Args:
        addon: The add-on's class, an instance of it, its name as "module:Class", or a list of add-ons.
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **settings: Scenario settings that change the task, including the add-on's own.

    Raises:
        InputError: If the add-on breaks a rule. The message says which, where it showed, and what to do.
    """
    if "addons" in settings:
        raise InputError("Give check_addon its add-ons as the first argument, and leave out addons.")
    scenario = make_scenario(task, addons=addon, **settings)
    if not scenario.addons:
        raise InputError("Give check_addon an add-on, as in check_addon(DutyCycle).")
    # With as many networks as users or channels, an array that has its axes swapped would still fit.
    count = min({3, 4, 5} - {scenario.users, scenario.channels})
    episodes = TUNING_EPISODES + np.arange(count)
    with unwarned():
        for policy in (_Persistent(), "random"):
            _check_with(policy, scenario, episodes)
        _check_that_the_world_ignores_actions(scenario, episodes)
        play(population("random", scenario), scenario, 0, [episodes])  # works out the metrics and the score


class _Persistent(Policy):
    """Every radio always tries its best channel, which keeps a limit or a battery busy."""

    def act(self, view: View) -> AnyAction:
        action = Action(view.utility.argmax(axis=1), view.random())
        return WithPower(action, view.max_power_w) if view.chooses_power else action


def _check_with(policy: Any, scenario: Scenario, episodes: Array) -> None:
    def refuse_if_different(played: list[Record], problem: str, rows: Any = slice(None)) -> None:
        if where := _first_difference(usual, played, rows):
            raise InputError(f"{_names(scenario)} fails the check: {where} {problem}")

    usual = list(_records(policy, scenario, episodes))
    refuse_if_different(
        list(_records(policy, scenario, episodes)),
        "differs when the same episodes are played again. Draw only from slot.random, and set up all state "
        "in start, on self and not on the class or in a global.",
    )
    side_by_side = zip(*(_records(policy, scenario, episodes + shift) for shift in (0, 100)), strict=True)
    refuse_if_different(
        [first for first, _ in side_by_side],
        "differs when another batch is played at the same time. Keep all state on self, and not on the class "
        "or in a global.",
    )
    for rows in (np.arange(len(episodes))[::-1], np.array([0]), np.array([len(episodes) - 1])):
        refuse_if_different(
            list(_records(policy, scenario, episodes[rows])),
            "depends on the other networks of the batch. Keep a row of state for each network, reduce only "
            "over later axes (as with axis=1), and draw from slot.random and not from a generator of your "
            "own.",
            rows,
        )
    refuse_if_different(
        list(_records(policy, replace(scenario, reward="marginal"), episodes, with_rewards=True)),
        "differs when slots are replayed for the marginal reward. Keep all state on self.",
    )


def _check_that_the_world_ignores_actions(scenario: Scenario, episodes: Array) -> None:
    """Refuse disturbances that depend on the policy, unless the add-on has a hook that sees actions.

    The oracle is given the disturbances of an add-on without such a hook, so they must be fixed.
    """
    if any(addon.reacts for addon in model_of(scenario).addons):
        return
    first, second = (
        [{name: record[name] for name in _WORLD} for record in _records(policy, scenario, episodes)]
        for policy in (_Persistent(), "random")
    )
    if where := _first_difference(first, second, slice(None)):
        raise InputError(
            f"{_names(scenario)} fails the check: {where} depends on the policy. Change state in update, and "
            "not in observe or measure."
        )


def _records(
    policy: Any, scenario: Scenario, episodes: Array, with_rewards: bool = False
) -> Iterator[Record]:
    networks, players = Networks(scenario, 0, episodes), population(policy, scenario).private_copy()
    while not networks.finished:
        seen = networks.layout.named(networks.observe())
        slot = networks.step(players.act(networks))
        if with_rewards:
            rewards(slot)
        record = dict(zip(_WORLD, (slot.absent, slot.moment.outside), strict=True))
        for addon in networks.world.addons:
            record |= {f"self.{name}": values for name, values in _state_of(addon.addon, len(episodes))}
            record |= {f"the feature {name}": seen[name] for name in addon.kind.rows + addon.kind.own}
        record |= {"who sends on which channel": slot.channel, "who gets through": slot.outcome}
        yield record | {"the utility": slot.earned} | {f"the metric {n}": v for n, v in slot.measured.items()}


def _state_of(addon: Any, networks: int) -> Iterator[tuple[str, Array]]:
    """Yield a copy of each array of state that has a row for each network."""
    settings = getattr(addon, "__dataclass_fields__", {})
    for name, values in getattr(addon, "__dict__", {}).items():
        is_numeric = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
        if is_numeric and values.shape[:1] == (networks,) and not (name in settings and settings[name].init):
            yield name, values.copy()


def _first_difference(usual: list[Record], played: list[Record], rows: Any) -> str:
    """Name the first thing in which `played` differs from these rows of the usual batch, if there is one."""
    for number, (expected, found) in enumerate(zip(usual, played, strict=True)):
        for name in (name for name in expected if name in found):
            # An array may have a row for each network only by coincidence, as a table of three entries has.
            comparable = expected[name][rows].shape == found[name].shape
            is_table = name.startswith("self.") and np.array_equal(expected[name], found[name])
            if (
                comparable
                and not is_table
                and not np.allclose(expected[name][rows], found[name], 1e-6, 0, True)
            ):
                return f"in slot {number}, {name}"
    return ""


def _names(scenario: Scenario) -> str:
    return "The add-on " + " or ".join(each.name for each in scenario.addons)
