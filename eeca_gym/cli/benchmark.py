"""Run policies on the suite of tasks, and write tables, paired differences and plots."""

import sys
from argparse import ArgumentParser, Namespace

from eeca_gym.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "policies", nargs="*", metavar="POLICY", help=f"{options.POLICY_HELP}; default: each task's baselines"
    )
    parser.add_argument("--baselines", action="store_true", help="add each task's baselines to those listed")
    parser.add_argument("--episodes", type=int, default=1000, help="per task (default: 1000)")
    options.add_sweep_options(parser)
    options.add_scenario_options(parser, many_tasks=True)


def run(args: Namespace) -> None:
    from eeca_gym.benchmark.lineup import lineup
    from eeca_gym.benchmark.suite import benchmark
    from eeca_gym.workers import runner

    changes = options.scenario_changes(args)
    baselines = args.baselines or not args.policies
    tasks, policies, left_out = lineup(args.policies, baselines, args.task or (), changes, args.out)
    for task, reason in left_out.items():
        print(f"Leaving out {task}. {reason}", file=sys.stderr)
    settings = {name: getattr(args, name) for name in ("episodes", "seed", "resume", "quiet")}
    print(benchmark(policies, tasks, args.out, runner(args.workers, args.ray), changes=changes, **settings))
    print(f"Per-episode results, tables and plots: {args.out}")
