"""Write what every user did and got in every slot, as CSV."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from eeca_gym.cli import options
from eeca_gym.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("policy", metavar="POLICY", help=options.POLICY_HELP)
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="default: standard output")
    parser.add_argument("--episodes", type=int, default=10, help="default: 10")
    options.add_seed_option(parser)
    options.add_trust_option(parser)
    options.add_quiet_option(parser)
    options.add_scenario_options(parser)


def run(args: Namespace) -> None:
    from eeca_gym._internal.progress import slots_shown
    from eeca_gym.evaluation.trace import trace_parts
    from eeca_gym.storage.output import atomic_text, prepare_new_file, write_columns

    policy = options.trusted(args, args.policy)
    scenario, (players,) = options.scenario_and_players(args, [policy], shown_rewards="all")
    parts = trace_parts(players, scenario, args.episodes, args.seed)
    slots = args.episodes * scenario.slots
    if args.out in (None, Path("-")):
        with slots_shown("tracing", slots, args.quiet or sys.stdout.isatty()):  # there the rows show it
            write_columns(sys.stdout, parts)
        return
    if args.out.suffix.lower() != ".csv":
        raise InputError(f"trace writes CSV. End {args.out} with .csv, or leave out --out and use a pipe.")
    prepare_new_file(args.out)
    with slots_shown("tracing", slots, args.quiet), atomic_text(args.out) as text:
        write_columns(text, parts)
    print(f"Wrote {slots * scenario.users:,} rows to {args.out}")
