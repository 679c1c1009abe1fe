"""Train one policy that all users share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from eeca_gym.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_run_options(parser)
    parser.add_argument("--recipe", type=Path, metavar="FILE", help="a TOML recipe; flags override it")
    parser.add_argument("--algorithm", help="ppo (default), a2c or dqn")
    parser.add_argument("--steps", type=int, help="agent-steps to train for")
    parser.add_argument("--seed", type=int, help="default: 0")
    options.add_scenario_options(parser)


def run(args: Namespace) -> None:
    from eeca_gym.files.run_folder import SETTINGS_FILE
    from eeca_gym.learning.recipe import Recipe, read_recipe
    from eeca_gym.learning.training import saved_run, train
    from eeca_gym.tasks import make_scenario

    recipe: dict[str, Any]
    if args.recipe:
        recipe, task, changes = read_recipe(args.recipe)
    elif args.resume and (args.out / SETTINGS_FILE).exists():
        recipe, task, changes = saved_run(args.out)
        changes = {} if args.task else changes
    else:
        recipe, task, changes = {}, make_scenario(), {}
    recipe |= {
        name: getattr(args, name)
        for name in ("algorithm", "steps", "seed")
        if getattr(args, name) is not None
    }
    changes |= options.scenario_changes(args)
    seed = recipe.pop("seed", 0)
    scenario = make_scenario(args.task or task, **changes)
    if "reward" in changes or scenario.reward != "individual":  # asked for, so it overrides the recipe's
        recipe["reward"] = scenario.reward

    curve = train(scenario, Recipe(**recipe), args.out, seed, resume=args.resume, quiet=args.quiet).curve
    best = max(curve, key=lambda row: row["score"])
    print(
        f"Kept the weights from step {best['steps']}, which score {best['score']:.4f} on the tuning episodes."
    )
    print(f"Weights, settings, learning curve and logs: {args.out}")
