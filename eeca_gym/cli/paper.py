"""Reproduce the paper's four figures."""

from argparse import ArgumentParser, Namespace

from eeca_gym.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_sweep_options(parser)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--full", action="store_true", help="the paper's 5,000 trials at every point")
    size.add_argument("--trials", type=int, help="at every point (default: 600, falling to 12 for large N)")
    parser.add_argument("--max-users", type=int, default=1000, metavar="N", help="leave out larger networks")


def run(args: Namespace) -> None:
    from eeca_gym._internal.workers import runner
    from eeca_gym.paper.reproduce import FULL_TRIALS, reproduce

    settings = {name: getattr(args, name) for name in ("max_users", "seed", "resume", "quiet")}
    reproduce(
        args.out, runner(args.workers, args.ray), trials=FULL_TRIALS if args.full else args.trials, **settings
    )
    print(f"Four figures, each with its CSV: {args.out}")
