"""Run a protocol to convergence on your own utility matrix. Exits with 1 if it does not converge."""

import json
from argparse import ArgumentParser, Namespace

from eeca_gym.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a matrix with a row per user and a column per channel")
    parser.add_argument(
        "method",
        nargs="?",
        default="auction",
        metavar="PROTOCOL",
        help="a protocol with optional settings (default: auction), or matching for a 0/1 graph",
    )
    parser.add_argument("--epsilon", type=float, help="in the matrix's units")
    goal = parser.add_mutually_exclusive_group()
    goal.add_argument("--minimize", action="store_true", help="the entries are costs; inf forbids a pair")
    goal.add_argument("--maximize", action="store_true", help="the entries are utilities (default)")
    parser.add_argument("--max-slots", type=int, help="stop here if it has not converged")
    options.add_reading_options(parser)
    options.add_seed_option(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: Namespace) -> int:
    from eeca_gym.solvers.solve import solve

    settings = {
        name: getattr(args, name) for name in ("minimize", "max_slots", "seed", *options.READING_FLAGS)
    }
    if args.epsilon is not None:
        settings["epsilon"] = args.epsilon
    solution = solve(args.file, args.method, **settings)
    if args.json:
        names = "total", "gap", "slots", "converged", "fell_back", "message"
        report = {name: getattr(solution, name) for name in names}
        print(json.dumps({"method": args.method, "assignment": solution.assignment.tolist(), **report}))
    else:
        print(solution.message + " It fell back to the auction." * solution.fell_back)
        print(f"Total {'cost' if args.minimize else 'utility'}: {solution.total:.15g}")
        print("Each user's channel, counting from 0 (-1 is silent):", *solution.assignment)
    return 0 if solution.converged else 1
