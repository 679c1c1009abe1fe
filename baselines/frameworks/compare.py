"""What the examples share: their flags, and scoring a policy beside the best protocol and `random`."""

import argparse
import os
from typing import Any

import torch

import eeca_gym
from eeca_gym.policies.catalogue import best_rule

# Other episodes than are scored, with no value left to bootstrap after the last slot.
TRAINING: dict[str, Any] = {"split": "train", "horizon": "terminate"}


def at_least(lowest: int) -> Any:
    def whole_number(text: str) -> int:
        if int(text) < lowest:
            raise argparse.ArgumentTypeError(f"must be at least {lowest}, not {text}")
        return int(text)

    return whole_number


def flags(description: str, steps: int | None) -> argparse.ArgumentParser:
    """`steps` is the default budget, or None where the script does not train."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--task", default="ee-16", help="a task's name, or a scenario file")
    add("--episodes", type=at_least(1), default=1000, help="to score on")
    add("--score-seed", type=at_least(0), default=0, help="of those episodes; while you tune, use another")
    if steps:
        add("--steps", type=at_least(1), default=steps, help="agent-steps, rounded up to whole batches")
        add("--seed", type=at_least(0), default=0, help="of the training episodes and the network")
    return parser


def start(parser: argparse.ArgumentParser, **preferred: Any) -> argparse.Namespace:
    """The flags, and the `scenario` to train on: the task, with these settings where it has none."""
    torch.set_num_threads(1)
    args = parser.parse_args()
    try:
        task = eeca_gym.make_scenario(args.task)
    except eeca_gym.InputError as error:
        parser.error(str(error))
    stated = {name for name in preferred if getattr(task, name) != getattr(eeca_gym.Scenario, name)}
    if "actions" in stated and task.actions != preferred["actions"]:
        parser.error(f"This example needs {preferred['actions']} actions. Take actions out of {args.task}.")
    args.scenario = eeca_gym.make_scenario(
        task, **{name: preferred[name] for name in preferred.keys() - stated}
    )
    if preferred:
        print("Training with", ", ".join(f"{name}={getattr(args.scenario, name)}" for name in preferred))
    return args


def report_budget(steps: int) -> None:
    """The minutes are of CPU time, with the imports and any child process."""
    print(f"agent-steps: {steps}\nminutes: {sum(os.times()[:4]) / 60:.2f}")


class Grab(eeca_gym.Policy):
    """The plainest selfish rule: its best channel and power, at once."""

    def act(self, view: eeca_gym.View) -> eeca_gym.Action | eeca_gym.WithPower:
        action = eeca_gym.Action(view.utility_under(view.noise_rise).argmax(axis=1), backoff=0)
        if not view.chooses_power:
            return action
        return eeca_gym.WithPower(
            action, view.best_power_w(view.noise_rise)[range(view.rows), action.channel]
        )


def compare(policy: Any, args: argparse.Namespace, others: str | None = None) -> None:
    """Prints the scores when all users run a policy. With `others`, also what one user earns among those."""
    best = best_rule(args.scenario.name)
    scoring = {"task": args.scenario, "episodes": args.episodes, "seed": args.score_seed}
    candidates = {"learned": policy, best: best, "random": "random"}
    for name, candidate in candidates.items():
        print(f"{name}: {eeca_gym.evaluate(candidate, **scoring).score:.4f}")
    for name, candidate in (candidates | {"grab": Grab()}).items() if others else ():
        utility = eeca_gym.evaluate(candidate, others=others, **scoring).user_utility[0]
        print(f"{name}, utility among {others}: {utility:.4f}")
