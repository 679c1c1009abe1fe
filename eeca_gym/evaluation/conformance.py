"""The function `check_addon`, which tests that a user's add-on gives fair and repeatable results.

An episode must play out the same however it is played. The check therefore plays a few episodes once, and
records everything that the add-on affects. It then plays them again in other ways: a second time, beside
another batch, in another order, alone, and with the replays of the marginal reward. The first difference from
the first run tells which rule the add-on has broken.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym._internal.randomness import TUNING_EPISODES
from eeca_gym.errors import InputError, scenario_warnings_hidden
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

# A record holds what happened in one slot. Its keys are the words that an error message uses, and the first
# axis of each array is the network.
Record = dict[str, Array]
_ABSENT, _OCCUPIED = "who is absent", "which channels are occupied"  # These keys hold the disturbances.


def check_addon(addon: Any, task: Task = "ee-16", **settings: Any) -> None:
    """Play a few episodes with an add-on, and raise an error if it breaks a rule of `AddOn`.

    The check finds these faults:

    - An array has the wrong shape.
    - Random draws do not follow the seed.
    - State leaks between the networks of a batch, or between batches.
    - A disturbance depends on state that `observe` or `measure` has changed.

    The check sees only what happens in its few episodes. So choose settings under which the add-on is busy,
    such as a limit that radios really reach.

    Args:
        addon: The add-on's class, an instance of it, its name as "module:Class", or a list of add-ons.
        task: A task's name, a scenario file, a `Scenario` or a dict of settings.
        **settings: Scenario settings that change the task, including the add-on's own settings.

    Raises:
        InputError: If the add-on breaks a rule, or if the task or a setting is not valid. For a broken rule,
            the message says in which slot the fault showed, and what to do.

    Examples:
        This add-on loses a tenth of the data at random. It passes, so the check returns without a word.

        >>> import eeca_gym
        >>> class Lossy(eeca_gym.AddOn):
        ...     def lose(self, slot):
        ...         return slot.random() < 0.1
        >>> eeca_gym.check_addon(Lossy, "ee-16", slots=4)

        This one draws from a generator of its own, so its results cannot be repeated.

        >>> import numpy as np
        >>> class Unseeded(eeca_gym.AddOn):
        ...     def lose(self, slot):
        ...         return np.random.default_rng().random(slot.shape) < 0.5
        >>> try:
        ...     eeca_gym.check_addon(Unseeded, "ee-16", slots=4)
        ... except eeca_gym.InputError as error:
        ...     print("Draw only from slot.random" in str(error))
        True
    """
    if "addons" in settings:
        raise InputError(
            "check_addon does not take the setting addons. Give check_addon its add-ons as the first "
            "argument, and leave out addons."
        )
    scenario = make_scenario(task, addons=addon, **settings)
    if not scenario.addons:
        raise InputError(
            "There is nothing to check. Give check_addon an add-on, as in check_addon(DutyCycle)."
        )
    # The number of networks differs from the numbers of users and channels. Otherwise an array with swapped
    # axes would still have the right shape.
    network_count = min({3, 4, 5} - {scenario.users, scenario.channels})
    episodes = TUNING_EPISODES + np.arange(network_count)
    with scenario_warnings_hidden():
        for policy in (_AlwaysSends(), "random"):
            _check_that_episodes_repeat(policy, scenario, episodes)
        _check_that_the_world_ignores_actions(scenario, episodes)
        # Working out the metrics and the score runs their checks too.
        play(population("random", scenario), scenario, 0, [episodes])


class _AlwaysSends(Policy):
    """A policy whose radios try their best channel in every slot, and so soon reach any add-on's limit."""

    def act(self, view: View) -> AnyAction:
        action = Action(view.utility.argmax(axis=1), view.random())
        return WithPower(action, view.max_power_w) if view.chooses_power else action


def _check_that_episodes_repeat(policy: Any, scenario: Scenario, episodes: Array) -> None:
    """Refuse the add-ons unless these episodes come out the same in every way of playing them."""
    first_run = list(_records(policy, scenario, episodes))

    def refuse_if_different(other_run: list[Record], problem: str, rows: Any = slice(None)) -> None:
        if difference := _first_difference(first_run, other_run, rows):
            raise InputError(f"{_addon_names(scenario)} fails the check: {difference} {problem}")

    refuse_if_different(
        list(_records(policy, scenario, episodes)),
        "differs when the same episodes are played again. Draw only from slot.random. Set up all state in "
        "start, and keep it on self, not on the class or in a global variable.",
    )

    # `zip` makes the two batches take turns, slot by slot.
    side_by_side = zip(
        _records(policy, scenario, episodes), _records(policy, scenario, episodes + 100), strict=True
    )
    refuse_if_different(
        [record for record, _ in side_by_side],
        "differs when another batch is played at the same time. Keep all state on self, not on the class or "
        "in a global variable.",
    )

    in_reverse = np.arange(len(episodes))[::-1]
    first_alone, last_alone = np.array([0]), np.array([len(episodes) - 1])
    for rows in (in_reverse, first_alone, last_alone):
        refuse_if_different(
            list(_records(policy, scenario, episodes[rows])),
            "depends on the other networks of the batch. Keep a row of state for each network. Never sum or "
            "average over the first axis, but only over later ones, as with axis=1. Draw from slot.random, "
            "not from a generator of your own.",
            rows,
        )

    refuse_if_different(
        list(_records(policy, replace(scenario, reward="marginal"), episodes, with_rewards=True)),
        "differs when slots are replayed for the marginal reward. A replay copies the add-on, so keep all "
        "state on self.",
    )


def _check_that_the_world_ignores_actions(scenario: Scenario, episodes: Array) -> None:
    """Refuse disturbances that depend on the policy, unless the add-on has a hook that sees actions.

    The oracle plans with the disturbances of an add-on that has no such hook. They must therefore be the same
    for every policy.
    """
    if any(addon.reacts for addon in model_of(scenario).addons):
        return

    def disturbances(policy: Any) -> list[Record]:
        records = _records(policy, scenario, episodes)
        return [{_ABSENT: record[_ABSENT], _OCCUPIED: record[_OCCUPIED]} for record in records]

    if difference := _first_difference(disturbances(_AlwaysSends()), disturbances("random"), slice(None)):
        raise InputError(
            f"{_addon_names(scenario)} fails the check: {difference} depends on the policy. If disturb reads "
            "what the radios did, record that in update, not in observe or measure."
        )


def _records(
    policy: Any, scenario: Scenario, episodes: Array, with_rewards: bool = False
) -> Iterator[Record]:
    """Play a batch of episodes, and yield a record of each slot.

    With `with_rewards`, each slot's rewards are worked out too, because that may replay the add-ons' hooks.
    """
    networks = Networks(scenario, 0, episodes)
    players = population(policy, scenario).private_copy()
    while not networks.finished:
        observation = networks.layout.named(networks.observe())
        slot = networks.step(players.act(networks))
        if with_rewards:
            rewards(slot)
        record = {_ABSENT: slot.absent, _OCCUPIED: slot.moment.outside}
        for running in networks.world.addons:
            for name, values in _state_of(running.addon, len(episodes)):
                record[f"self.{name}"] = values
            for name in running.kind.rows + running.kind.own:
                record[f"the feature {name}"] = observation[name]
        record["who sends on which channel"] = slot.channel
        record["who gets through"] = slot.outcome
        record["the utility"] = slot.earned
        for name, values in slot.measured.items():
            record[f"the metric {name}"] = values
        yield record


def _state_of(addon: Any, network_count: int) -> Iterator[tuple[str, Array]]:
    """Yield the name and a copy of each numeric array on the add-on that has a row for each network."""
    dataclass_fields = getattr(addon, "__dataclass_fields__", {})
    for name, values in getattr(addon, "__dict__", {}).items():
        is_numeric = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
        is_setting = name in dataclass_fields and dataclass_fields[name].init
        if is_numeric and values.shape[:1] == (network_count,) and not is_setting:
            yield name, values.copy()


def _first_difference(first_run: list[Record], other_run: list[Record], rows: Any) -> str:
    """Return words such as "in slot 3, the utility" for the first difference between two runs, or "".

    `rows` selects the networks of the first run that the other run has played.
    """
    for slot, (first_record, other_record) in enumerate(zip(first_run, other_run, strict=True)):
        for name, whole_batch in first_record.items():
            if name not in other_record:
                continue
            expected, actual = whole_batch[rows], other_record[name]
            # An array may have a row for each network by coincidence, as a look-up table of three entries
            # has. Such a table keeps its size and its order in any batch, which is no fault.
            is_table = name.startswith("self.") and np.array_equal(whole_batch, actual)
            if expected.shape != actual.shape or is_table:
                continue
            if not np.allclose(expected, actual, rtol=1e-6, atol=0, equal_nan=True):
                return f"in slot {slot}, {name}"
    return ""


def _addon_names(scenario: Scenario) -> str:
    """Return the start of an error message. It names every add-on, since any of them may be at fault."""
    return "The add-on " + " or ".join(addon.name for addon in scenario.addons)
