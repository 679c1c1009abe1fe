"""The commands and their flags."""

import textwrap
from argparse import ArgumentParser, ArgumentTypeError, HelpFormatter, Namespace
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, NoReturn

from eeca_gym.errors import InputError, check_names, warn
from eeca_gym.scenario import MATRICES, PLUGGABLE, Scenario
from eeca_gym.version import __version__


def setting_help(spec: Field[Any], takes_code: bool) -> str:
    """Return a setting's meaning, followed by its choices if it has any."""
    choices = [value for value in spec.metadata.get("allowed", ()) if isinstance(value, str)]
    choices += ["a file"] * (spec.name in MATRICES) + ["or your own as module:object"] * takes_code
    return spec.metadata["meaning"] + f": {', '.join(choices)}" * bool(choices)


def _help(name: str) -> str:
    return setting_help(next(spec for spec in fields(Scenario) if spec.name == name), name in PLUGGABLE)


READING_FLAGS = {
    "array": "which array of an .npz or .mat file, or which sheet",
    "axes": "the order of the file's axes, as in users,channels,snapshots",
    "columns": "a table's columns, as in user=src+dst,channel=channel,value=rssi",
    "missing": "outage: a missing link cannot be used (default: refuse)",
    "repeats": "mean: average repeated rows, in the file's units (default: refuse)",
}
SCENARIO_FLAGS: dict[str, dict[str, Any]] = {
    "users": {"type": int, "metavar": "N"},
    "channels": {"type": int, "metavar": "K"},
    "slots": {"type": int, "metavar": "S"},
    "objective": {"help": _help("objective")},
    "fading": {"help": _help("fading")},
    "reward": {"help": _help("reward")},
    "rate_function": {"metavar": "MODULE:FUNCTION", "help": "your own bit/s/Hz for each SINR"},
    "gains": {"metavar": "FILE", "help": "measured gains as (snapshots, users, channels)"},
    "units": {"help": "of the gains: db or linear"},
    "utility": {"metavar": "FILE", "help": "utilities in [0, 1], in place of the radio"},
    "positions": {"metavar": "FILE", "help": "tx_x,tx_y,rx_x,rx_y for each link, or module:object"},
    "cross_gains": {"metavar": "FILE", "help": "from every transmitter to every receiver, or module:object"},
    "links": {"metavar": "PAIRS", "help": "which of their table's nodes form links, as in 0:18,7:3"},
    "path_loss": {"help": _help("path_loss")},
    "hears": {"help": _help("hears")},
    "holdout": {"type": float, "metavar": "SHARE", "help": "of the snapshots or links, for evaluation alone"},
    **{name: {"help": meaning} for name, meaning in READING_FLAGS.items()},
}
_SHARED_FLAGS: dict[str, dict[str, Any]] = {
    "--out": {"type": Path, "required": True, "metavar": "DIR", "help": "a new or empty folder"},
    "--resume": {"action": "store_true", "help": "continue the run in that folder"},
    "--seed": {"type": int, "default": 0, "help": "default: 0"},
    "--json": {"action": "store_true", "help": "print one JSON object"},
    "--trust-zip": {"action": "store_true", "help": "accept SB3 .zip models, which can run any code"},
    "--seeds-of": {
        **{"action": "append", "nargs": "+", "default": [], "metavar": ("NAME", "POLICY")},
        "help": "take these policies as the training seeds of one algorithm; repeat for more",
    },
    "--vary": {
        **{"action": "append", "default": [], "metavar": "NAME=A,B,C"},
        "help": "a setting and its values, as in users=4,8,16; repeat for a second",
    },
    "--quiet": {"action": "store_true", "help": "no progress bar"},
}
_POLICY = (
    "a name with optional settings (auction:epsilon=0.1), a training folder, a file from tune, "
    "module:object, or a mix (4*ppo+auction)"
)


class _WholeNames(HelpFormatter):
    """Keeps names such as tgax-enterprise on one line."""

    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(" ".join(text.split()), width, break_on_hyphens=False)


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")

    def add_shared(self, *flags: str) -> None:
        for each in flags:
            self.add_argument(each, **_SHARED_FLAGS[each])

    def add_run_options(self, folder: bool = True) -> None:
        self.add_shared(*("--out", "--resume") * folder, "--quiet")
        where = self.add_mutually_exclusive_group()
        where.add_argument("--workers", type=int, help="local processes (default: one per core)")
        where.add_argument("--ray", metavar="ADDRESS", help="run on this Ray cluster")

    def add_scenario_options(self, many_tasks: bool = False) -> None:
        add = self.add_argument_group("scenario").add_argument
        default = "; repeat for more (default: all)" if many_tasks else " (default: ee-16)"
        add("--task", action="append" if many_tasks else "store", help=f"a task or a TOML file{default}")
        for name, options in SCENARIO_FLAGS.items():
            add(f"--{name.replace('_', '-')}", **options)
        addon = "an add-on of your own, beside any of the task's; repeat for more, and --set its settings"
        add("--addon", action="append", default=[], metavar="MODULE:CLASS", help=addon)
        meaning = "any other setting; see eeca-gym list --settings"
        add("--set", action="append", default=[], metavar="NAME=VALUE", help=meaning)


def _evaluate(parser: _Parser) -> None:
    """Score policies on the same episodes of a task."""
    parser.add_argument("policies", nargs="+", metavar="POLICY", help=_POLICY)
    parser.add_argument("--episodes", type=int, default=1000, help="default: 1000")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw them to a .png, .pdf or .svg")
    parser.add_shared("--seed", "--json", "--trust-zip", "--quiet")
    parser.add_scenario_options()


def _trace(parser: _Parser) -> None:
    """Write what every user did and got in every slot, as CSV."""
    parser.add_argument("policy", metavar="POLICY", help=_POLICY)
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="default: standard output")
    parser.add_argument("--episodes", type=int, default=10, help="default: 10")
    parser.add_shared("--seed", "--trust-zip", "--quiet")
    parser.add_scenario_options()


def _train(parser: _Parser) -> None:
    """Train one policy that all users share."""
    add = parser.add_argument
    add("--recipe", type=Path, metavar="FILE", help="a TOML recipe; flags override it")
    add("--algorithm", help="lean-ppo (default), lean-mappo, or Stable-Baselines3's ppo, a2c or dqn")
    add("--steps", type=int, help="agent-steps to train for")
    add("--seed", type=int, help="default: 0")
    add("--seeds", type=_seed_words, nargs="+", help="a run for each: a count (5), or a list (3 4 or 3,4)")
    parser.add_run_options()
    parser.add_scenario_options()


def _solve(parser: _Parser) -> None:
    """Run a protocol to convergence on your own utility matrix. Exits with 1 if it does not converge."""
    add = parser.add_argument
    add("file", metavar="FILE", help="a matrix with a row per user and a column per channel")
    method = "a protocol with optional settings (default: auction), or matching for a 0/1 graph"
    add("method", nargs="?", default="auction", metavar="PROTOCOL", help=method)
    add("--epsilon", type=float, help="in the matrix's units")
    goal = parser.add_mutually_exclusive_group()
    goal.add_argument("--minimize", action="store_true", help="the entries are costs; inf forbids a pair")
    goal.add_argument("--maximize", action="store_true", help="the entries are utilities (default)")
    add("--max-slots", type=int, help="stop here if it has not converged")
    for name, meaning in READING_FLAGS.items():
        add(f"--{name}", help=meaning)
    parser.add_shared("--seed", "--json")


def _paper(parser: _Parser) -> None:
    """Reproduce the paper's four figures."""
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--full", action="store_true", help="the paper's 5,000 trials at every point")
    size.add_argument("--trials", type=int, help="at every point (default: 600, falling to 12 for large N)")
    parser.add_argument("--max-users", type=int, default=1000, metavar="N", help="leave out larger networks")
    parser.add_shared("--seed")
    parser.add_run_options()


def _benchmark(parser: _Parser) -> None:
    """Run policies on the suite of tasks, and write tables, paired differences and plots."""
    add, listed = parser.add_argument, f"{_POLICY}, or a folder of seeds; default: each task's baselines"
    add("policies", nargs="*", metavar="POLICY", help=listed)
    parser.add_shared("--seeds-of")
    add("--baselines", action="store_true", help="add each task's baselines to those listed")
    add("--episodes", type=int, default=1000, help="per task (default: 1000)")
    parser.add_shared("--seed")
    parser.add_run_options()
    parser.add_scenario_options(many_tasks=True)


def _sweep(parser: _Parser) -> None:
    """Score policies over one or two settings, and write a CSV and a plot of each metric."""
    parser.add_argument("policies", nargs="*", metavar="POLICY", help=f"{_POLICY}, or a folder of seeds")
    parser.add_argument("--episodes", type=int, default=1000, help="per point (default: 1000)")
    parser.add_shared("--vary", "--seeds-of", "--seed")
    parser.add_run_options()
    parser.add_scenario_options()


def _tune(parser: _Parser) -> None:
    """Tune a rule on validation episodes, and write a file that can be named as a policy."""
    add = parser.add_argument
    add("policy", metavar="POLICY", help="a protocol, whose given settings stay fixed, or module:object")
    add("--out", type=Path, required=True, metavar="FILE.json")
    ranges = "where to search a setting, with ,log after it for a log scale; your own rule needs one for each"
    add("--range", action="append", default=[], metavar="NAME=LOW,HIGH", help=ranges)
    add("--trials", type=int, help="default: five generations for each setting")
    add("--resume", action="store_true", help="keep the points finished before an interruption (the default)")
    parser.add_shared("--vary", "--seed")
    parser.add_run_options(folder=False)
    parser.add_scenario_options()


def _render(parser: _Parser) -> None:
    """Show policies side by side on one episode, as a GIF."""
    parser.add_argument("policies", nargs="+", metavar="POLICY", help=_POLICY)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.gif")
    parser.add_argument("--episode", type=int, default=0, help="which episode of the seed (default: 0)")
    parser.add_shared("--seed", "--quiet")
    parser.add_scenario_options()


def _list(parser: _Parser) -> None:
    """Describe the tasks and policies, or the scenario settings."""
    parser.add_argument("--settings", action="store_true", help="list what --set and scenario files accept")


def _seed_words(text: str) -> int | list[int]:
    try:
        return [int(word) for word in text.split(",") if word] if "," in text else int(text)
    except ValueError:
        raise ArgumentTypeError(f"give a count such as 5, or seeds such as 3,4, not {text!r}") from None


def parse(argv: list[str]) -> Namespace:
    parser = _Parser(prog="eeca-gym", description="Energy-efficient channel allocation over slotted CSMA.")
    parser.add_argument("--version", action="version", version=f"eeca-gym {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for add_flags in (_evaluate, _trace, _train, _solve, _paper, _benchmark, _sweep, _tune, _render, _list):
        name, text = add_flags.__name__.lstrip("_"), add_flags.__doc__
        # No abbreviations: a flag added later could make them ambiguous.
        command = commands.add_parser(
            name, help=text, description=text, allow_abbrev=False, formatter_class=_WholeNames
        )
        add_flags(command)
        command.set_defaults(command=name)
    if not argv or argv[0].startswith("-"):
        return parser.parse_args(argv or ["--help"])
    check_names("command", argv[:1], commands.choices)
    command = commands.choices[argv[0]]
    flags = [word.partition("=")[0] for word in argv if word.startswith("--") and word != "--"]
    check_names("option", flags, command._option_string_actions)
    args = command.parse_intermixed_args(argv[1:])
    for each in dict.fromkeys(flags):
        value = getattr(args, command._option_string_actions[each].dest)
        if flags.count(each) > 1 and not isinstance(value, list | bool):
            warn(f"{each} is given twice. Using the last.")
    return args
