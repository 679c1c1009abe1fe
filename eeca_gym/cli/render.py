"""Show policies side by side on one episode, as a GIF."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from eeca_gym.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("policies", nargs="+", metavar="POLICY", help=options.POLICY_HELP)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.gif")
    parser.add_argument("--episode", type=int, default=0, help="which episode of the seed (default: 0)")
    options.add_seed_option(parser)
    options.add_quiet_option(parser)
    options.add_scenario_options(parser)


def run(args: Namespace) -> None:
    from eeca_gym._internal.progress import slots_shown
    from eeca_gym.rendering.animation import write_gif

    scenario, everyone = options.scenario_and_players(args, args.policies, shown_rewards="none")
    with slots_shown("drawing", len(everyone) * scenario.slots, args.quiet):
        write_gif(args.out, everyone, scenario, args.seed, args.episode)
    print(f"Wrote {args.out}")
