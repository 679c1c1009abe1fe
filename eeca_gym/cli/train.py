"""Train one policy that all users share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from eeca_gym.cli import options


def _seed_words(text: str) -> int | list[int]:
    try:
        return [int(word) for word in text.split(",") if word] if "," in text else int(text)
    except ValueError:
        raise ArgumentTypeError(f"give a count such as 5, or seeds such as 3,4, not {text!r}") from None


def _seeds(words: list[Any] | None) -> Any:
    """One number alone is a count."""
    if words is None or len(words) == 1:
        return words and words[0]
    return [seed for word in words for seed in (word if isinstance(word, list) else [word])]


def add_arguments(parser: ArgumentParser) -> None:
    options.add_run_options(parser)
    parser.add_argument("--recipe", type=Path, metavar="FILE", help="a TOML recipe; flags override it")
    parser.add_argument(
        "--algorithm", help="lean-ppo (default), lean-mappo, or Stable-Baselines3's ppo, a2c or dqn"
    )
    parser.add_argument("--steps", type=int, help="agent-steps to train for")
    parser.add_argument("--seed", type=int, help="default: 0")
    parser.add_argument(
        "--seeds",
        type=_seed_words,
        nargs="+",
        help="a run for each of several: a count (5), or a list (3 4 or 3,4)",
    )
    options.add_worker_options(parser)
    options.add_scenario_options(parser)


def run(args: Namespace) -> None:
    from eeca_gym._internal.workers import RunOptions
    from eeca_gym.learning.command import train_runs

    keys = {
        name: getattr(args, name)
        for name in ("algorithm", "steps", "seed")
        if getattr(args, name) is not None
    }
    request = args.task, options.scenario_changes(args), keys, args.recipe, _seeds(args.seeds)
    for folder, progress in train_runs(
        *request, RunOptions(args.out, args.resume, args.quiet, args.workers, args.ray)
    ).items():
        best, name = progress.best, "" if folder == args.out else f"{folder.name}: "
        own = f"earn the most of your reward, {best['reward']:.4g}, and " if "reward" in best else ""
        merit = f"{own}score {best['score']:.4f} on the tuning episodes"
        trained = progress.curve[-1]["steps"]
        print(f"{name}Kept the weights from step {best['steps']} of {trained}, which {merit}.")
    print(f"Weights, settings, learning curve and logs: {args.out}")
