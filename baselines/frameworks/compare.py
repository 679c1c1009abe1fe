"""The code that all examples in this folder share: their flags, and the scoring of a trained policy.

An example builds its parser with `flags`, reads it with `start`, trains in its own framework, and then calls
`report_budget` and `compare`. measure.py reads the lines of the form "name: number" that those two print.
"""

import argparse
import os
from typing import Any

import torch

import eeca_gym
from eeca_gym.policies.catalogue import DECLARATIONS, best_rule

# The "train" split keeps the training away from the scored episodes. The horizon "terminate" tells the
# learner that nothing is earned after the last slot, so it must not bootstrap a value there.
TRAINING: dict[str, Any] = {"split": "train", "horizon": "terminate"}


def at_least(lowest: int) -> Any:
    """Return an argparse type that accepts a whole number of at least `lowest`."""

    def whole_number(text: str) -> int:
        if int(text) < lowest:
            raise argparse.ArgumentTypeError(f"must be at least {lowest}, not {text}")
        return int(text)

    return whole_number


def flags(description: str, steps: int | None) -> argparse.ArgumentParser:
    """Return a parser with the flags that every example takes.

    `steps` is the default number of agent-steps to train for, or None for a script that does not train.
    """
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--task", default="ee-16", help="a task's name, or a scenario file")
    add("--episodes", type=at_least(1), default=1000, help="the number of episodes to score on")
    add(
        "--score-seed",
        type=at_least(0),
        default=0,
        help="the seed of the scored episodes; use another for tuning",
    )
    if steps:
        add(
            "--steps",
            type=at_least(1),
            default=steps,
            help="agent-steps to train for, rounded up to whole batches",
        )
        add(
            "--seed",
            type=at_least(0),
            default=0,
            help="the seed of the training episodes and the neural network",
        )
    return parser


def start(parser: argparse.ArgumentParser, **preferred: Any) -> argparse.Namespace:
    """Parse the flags, and return them with the scenario to train on added as `scenario`.

    `preferred` holds settings that suit the example. Each of them is applied only if the task leaves that
    setting at its default.
    """
    torch.set_num_threads(1)
    args = parser.parse_args()
    try:
        task = eeca_gym.make_scenario(args.task)
    except eeca_gym.InputError as error:
        parser.error(str(error))
    if not task.carrier_sense:
        preferred.pop("backoff_levels", None)
    set_by_task = {name for name in preferred if getattr(task, name) != getattr(eeca_gym.Scenario, name)}
    if "actions" in set_by_task and task.actions != preferred["actions"]:
        parser.error(
            f"This example needs {preferred['actions']} actions. Remove the setting actions from {args.task}."
        )
    changes = {name: preferred[name] for name in preferred.keys() - set_by_task}
    args.scenario = eeca_gym.make_scenario(task, **changes)
    if preferred:
        print("Training with", ", ".join(f"{name}={getattr(args.scenario, name)}" for name in preferred))
    return args


def report_budget(steps: int) -> None:
    """Print the agent-steps trained, and the CPU minutes so far, including imports and child processes."""
    print(f"agent-steps: {steps}\nminutes: {sum(os.times()[:4]) / 60:.2f}")


def simple_rule(scenario: eeca_gym.Scenario) -> str:
    """Return the name of a simple protocol for the other users of User-v0."""
    if DECLARATIONS["greedy"].why_it_cannot_run(scenario):
        return "aloha"
    return "best-response" if scenario.power == "chosen" else "greedy"


class Grab(eeca_gym.Policy):
    """The simplest selfish policy: take your own best channel at your own best power, with no backoff."""

    def act(self, view: eeca_gym.View) -> eeca_gym.Action | eeca_gym.WithPower:
        action = eeca_gym.Action(view.utility_under(view.noise_rise).argmax(axis=1), backoff=0)
        if not view.chooses_power:
            return action
        power_w = view.best_power_w(view.noise_rise)[range(view.rows), action.channel]
        return eeca_gym.WithPower(action, power_w)


def compare(policy: Any, args: argparse.Namespace, others: str | None = None) -> None:
    """Print the scores of the trained policy, of the task's best protocol and of `random`.

    For a score, all users run the same policy. If `others` names a policy, this also prints the utility that
    a single user earns with each of those policies, and with `Grab`, while all other users run `others`.
    """
    best = best_rule(args.scenario.name)
    scoring = {"task": args.scenario, "episodes": args.episodes, "seed": args.score_seed}
    candidates = {"learned": policy, best: best, "random": "random"}
    for name, candidate in candidates.items():
        print(f"{name}: {eeca_gym.evaluate(candidate, **scoring).score:.4f}")
    if not others:
        return
    for name, candidate in (candidates | {"grab": Grab()}).items():
        utility = eeca_gym.evaluate(candidate, others=others, **scoring).user_utility[0]
        print(f"{name}, utility among {others}: {utility:.4f}")
