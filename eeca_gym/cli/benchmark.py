"""Run policies on the suite of tasks, and write tables, paired differences and plots."""

import sys
from argparse import ArgumentParser, Namespace

from eeca_gym.cli import options
from eeca_gym.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "policies",
        nargs="*",
        metavar="POLICY",
        help=f"{options.POLICY_HELP}, or a folder of seeds; default: each task's baselines",
    )
    parser.add_argument(
        "--seeds-of",
        action="append",
        nargs="+",
        default=[],
        metavar=("NAME", "POLICY"),
        help="rank these policies as the training seeds of one algorithm; repeat for more",
    )
    parser.add_argument("--baselines", action="store_true", help="add each task's baselines to those listed")
    parser.add_argument("--episodes", type=int, default=1000, help="per task (default: 1000)")
    options.add_sweep_options(parser)
    options.add_scenario_options(parser, many_tasks=True)


def run(args: Namespace) -> None:
    from eeca_gym._internal.workers import runner
    from eeca_gym.benchmark.lineup import Algorithm, lineup
    from eeca_gym.benchmark.suite import benchmark

    changes = options.scenario_changes(args)
    groups = [Algorithm(name, tuple(runs), seeded=True) for name, *runs in args.seeds_of]
    if not all(group.runs for group in groups):
        raise InputError("--seeds-of takes a name and then policies, as in --seeds-of ippo mine:a mine:b.")
    baselines = args.baselines or not (args.policies or groups)
    tasks, algorithms, left_out = lineup(args.policies, groups, baselines, args.task or (), changes, args.out)
    for task, reason in left_out.items():
        print(f"Leaving out {task}. {reason}", file=sys.stderr)
    settings = {name: getattr(args, name) for name in ("episodes", "seed", "resume", "quiet")}
    print(benchmark(algorithms, tasks, args.out, runner(args.workers, args.ray), changes=changes, **settings))
    print(f"Per-episode results, tables and plots: {args.out}")
