"""Train one policy that all users share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from eeca_gym.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_run_options(parser)
    parser.add_argument("--recipe", type=Path, metavar="FILE", help="a TOML recipe; flags override it")
    parser.add_argument("--algorithm", help="lean-ppo (default), or Stable-Baselines3's ppo, a2c or dqn")
    parser.add_argument("--steps", type=int, help="agent-steps to train for")
    parser.add_argument("--seed", type=int, help="default: 0")
    options.add_scenario_options(parser)


def run(args: Namespace) -> None:
    from eeca_gym.learning.command import run_command

    keys = {
        name: getattr(args, name)
        for name in ("algorithm", "steps", "seed")
        if getattr(args, name) is not None
    }
    request = args.task, args.out, options.scenario_changes(args), keys, args.recipe
    best = run_command(*request, resume=args.resume, quiet=args.quiet).best
    own = f"earn the most of your reward, {best['reward']:.4g}, and " if "reward" in best else ""
    merit = f"{own}score {best['score']:.4f} on the tuning episodes"
    print(f"Kept the weights from step {best['steps']}, which {merit}.")
    print(f"Weights, settings, learning curve and logs: {args.out}")
