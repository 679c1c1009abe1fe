"""Train one policy that all users share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from eeca_gym.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_run_options(parser)
    parser.add_argument("--recipe", type=Path, metavar="FILE", help="a TOML recipe; flags override it")
    parser.add_argument("--algorithm", help="ppo (default), a2c or dqn")
    parser.add_argument("--steps", type=int, help="agent-steps to train for")
    parser.add_argument("--seed", type=int, help="default: 0")
    options.add_scenario_options(parser)


def run(args: Namespace) -> None:
    from eeca_gym.learning.request import requested_run
    from eeca_gym.learning.training import train
    from eeca_gym.storage.run_folder import SETTINGS_FILE

    keys = {
        name: getattr(args, name)
        for name in ("algorithm", "steps", "seed")
        if getattr(args, name) is not None
    }
    resumed = args.out if args.resume and (args.out / SETTINGS_FILE).exists() else None
    scenario, recipe, seed = requested_run(
        args.task, options.scenario_changes(args), keys, args.recipe, resumed
    )
    curve = train(scenario, recipe, args.out, seed, resume=args.resume, quiet=args.quiet).curve
    best = max(curve, key=lambda row: row["score"])
    print(
        f"Kept the weights from step {best['steps']}, which score {best['score']:.4f} on the tuning episodes."
    )
    print(f"Weights, settings, learning curve and logs: {args.out}")
