"""Run policies on the suite of tasks, and write tables, paired differences and plots."""

from argparse import ArgumentParser, Namespace

from eeca_gym.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "policies", nargs="*", metavar="POLICY", help=f"{options.POLICY_HELP}; default: all names"
    )
    parser.add_argument("--baselines", action="store_true", help="add all the named policies to those listed")
    parser.add_argument("--episodes", type=int, default=1000, help="per task (default: 1000)")
    options.add_sweep_options(parser)
    options.add_scenario_options(parser, many_tasks=True)


def run(args: Namespace) -> None:
    from eeca_gym.benchmark.jobs import runner
    from eeca_gym.benchmark.suite import benchmark
    from eeca_gym.policies.registry import POLICIES
    from eeca_gym.readers.scenarios import make_scenario, matrix_settings
    from eeca_gym.tasks import TASKS

    policies = list(args.policies)
    if args.baselines or not policies:
        policies += [name for name in POLICIES if name not in policies]
    changes = options.scenario_changes(args)
    tasks = {}
    # Without their radios and sizes, most tasks would be the same.
    for task in args.task or (["ee-16"] if "utility" in changes else TASKS):
        tasks[task] = make_scenario(task, **changes)
        for name in changes.keys() & tasks[task].matrices.keys():  # read once only, since it may be a pipe
            changes |= matrix_settings(name, tasks[task].matrices[name])
    settings = {name: getattr(args, name) for name in ("episodes", "seed", "resume", "quiet")}
    print(benchmark(policies, tasks, args.out, runner(args.workers, args.ray), changes=changes, **settings))
    print(f"Per-episode results, tables and plots: {args.out}")
