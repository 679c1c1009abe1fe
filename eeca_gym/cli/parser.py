"""The flags and help texts of the commands.

Each function in `_COMMANDS` adds one command's flags. The function's name is the command's name, and its
docstring is the command's help. This file imports nothing that is slow to load, so --help answers at once.
"""

import inspect
import textwrap
from argparse import ArgumentParser, ArgumentTypeError, HelpFormatter, Namespace
from collections.abc import Collection
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, NoReturn

from eeca_gym.errors import InputError, check_names, warn
from eeca_gym.scenario import ARRAYS, PLUGGABLE, Scenario
from eeca_gym.version import __version__


def setting_help(spec: Field[Any], takes_code: bool) -> str:
    """Return a setting's meaning, followed by the kinds of value that it takes if they are not numbers.

    Args:
        spec: The dataclass field that declares the setting.
        takes_code: Whether the setting also takes a function of the user's.
    """
    choices = [value for value in spec.metadata.get("allowed", ()) if isinstance(value, str)]
    if spec.name in ARRAYS:
        choices.append("a file")
    if takes_code:
        choices.append("your own function as module:object")
    if not choices:
        return spec.metadata["meaning"]
    *others, last = choices
    listed = f"{', '.join(others)} or {last}" if others else last
    return f"{spec.metadata['meaning']} Give {listed}."


def _scenario_help(name: str) -> str:
    spec = next(spec for spec in fields(Scenario) if spec.name == name)
    return setting_help(spec, takes_code=name in PLUGGABLE)


# These flags say how to read a file of the user's.
READING_FLAGS = {
    "array": "The array to read from an .npz or .mat file, or the sheet to read from a workbook.",
    "axes": "The order of the axes in the file, as in users,channels,snapshots.",
    "columns": "The role of each column in a table, as in user=src+dst,channel=channel,value=rssi.",
    "missing": "Give outage to treat a link that the file lacks as unusable. By default the file is refused.",
    "repeats": "Give mean to average repeated rows, in the file's units. By default the file is refused.",
}
# These settings of a scenario have a flag of their own. All others are given with --set.
SCENARIO_FLAGS: dict[str, dict[str, Any]] = {
    "users": {"type": int, "metavar": "N", "help": _scenario_help("users")},
    "channels": {"type": int, "metavar": "K", "help": _scenario_help("channels")},
    "slots": {"type": int, "metavar": "T", "help": _scenario_help("slots")},
    "objective": {"help": _scenario_help("objective")},
    "fading": {"help": _scenario_help("fading")},
    "reward": {"help": _scenario_help("reward")},
    "rate_function": {"metavar": "MODULE:FUNCTION", "help": _scenario_help("rate_function")},
    "gains": {"metavar": "FILE", "help": _scenario_help("gains")},
    "units": {"help": "The units of the gains in your file. Give db or linear."},
    "utility": {"metavar": "FILE", "help": _scenario_help("utility")},
    "positions": {
        "metavar": "FILE",
        "help": f"{_scenario_help('positions')} A table of links has the columns tx_x,tx_y,rx_x,rx_y. "
        "A table of nodes has the columns id,x,y, and needs --links, as a trace from SUMO does.",
    },
    "cross_gains": {"metavar": "FILE", "help": _scenario_help("cross_gains")},
    "links": {
        "metavar": "PAIRS",
        "help": "The nodes that form links, in a table of nodes or of cross gains. Give transmitter:receiver "
        "pairs such as 0:18,7:3, a file of such pairs, or a rule such as sta:nearest-ap or all:nearest.",
    },
    "path_loss": {"help": _scenario_help("path_loss")},
    "hears": {"help": _scenario_help("hears")},
    "holdout": {"type": float, "metavar": "SHARE", "help": _scenario_help("holdout")},
    **{name: {"help": meaning} for name, meaning in READING_FLAGS.items()},
}
# Several commands take each of these flags.
_SHARED_FLAGS: dict[str, dict[str, Any]] = {
    "--out": {
        "type": Path,
        "required": True,
        "metavar": "DIR",
        "help": "The folder to write to. It must be new or empty, unless you resume.",
    },
    "--resume": {"action": "store_true", "help": "Continue the interrupted run in the --out folder."},
    "--seed": {"type": int, "default": 0, "help": "The seed of all random draws. The default is 0."},
    "--json": {"action": "store_true", "help": "Print the results as one JSON object."},
    "--no-oracle": {
        "action": "store_true",
        "help": "Do not solve the oracle, which takes most of the time on a large network. You get the "
        "physical metrics, such as the throughput, but no score.",
    },
    "--trust-zip": {
        "action": "store_true",
        "help": "Accept Stable-Baselines3 .zip models as policies. Loading such a file can run any code.",
    },
    "--seeds-of": {
        "action": "append",
        "nargs": "+",
        "default": [],
        "metavar": ("NAME", "POLICY"),
        "help": "Treat these policies as the training seeds of one algorithm with this name. Repeat the flag "
        "for more algorithms.",
    },
    "--vary": {
        "action": "append",
        "default": [],
        "metavar": "NAME=A,B,C",
        "help": "A setting and the values that it takes, as in users=4,8,16. Repeat the flag to vary a "
        "second setting.",
    },
    "--quiet": {"action": "store_true", "help": "Do not show a progress bar."},
}
_POLICY_HELP = (
    "A policy is a name from eeca-gym list, perhaps with settings (auction:epsilon=0.1); a folder that train "
    "wrote; an .onnx file; a file that tune wrote; your own code as module:object; or a mix (4*ppo+auction "
    "gives four users ppo and the rest auction)."
)
_POLICY_HELP += " Put a label before it, as in Ours=runs/first, to show it under that name."
_POLICY_OR_SEEDS_HELP = f"{_POLICY_HELP} A folder from train --seeds counts as one algorithm."


class _HyphenKeepingFormatter(HelpFormatter):
    """A help formatter that does not break a name such as tgax-enterprise at its hyphen."""

    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(" ".join(text.split()), width, break_on_hyphens=False)


class _Parser(ArgumentParser):
    """A parser that raises `InputError` for bad arguments, and can add the flags that commands share."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")

    def add_shared(self, *flags: str) -> None:
        for flag in flags:
            self.add_argument(flag, **_SHARED_FLAGS[flag])

    def add_run_options(self, writes_a_folder: bool = True) -> None:
        """Add the flags of a long run, which say where it writes and on which processes it runs."""
        if writes_a_folder:
            self.add_shared("--out", "--resume")
        self.add_shared("--quiet")
        processes = self.add_mutually_exclusive_group()
        processes.add_argument(
            "--workers", type=int, help="The number of local processes. The default is one for each core."
        )
        processes.add_argument("--ray", metavar="ADDRESS", help="Run on the Ray cluster at this address.")

    def add_scenario_options(self, many_tasks: bool = False) -> None:
        """Add --task, and the flags that change the task's settings."""
        group = self.add_argument_group("scenario", "These flags choose the task and change its settings.")
        task = "A task from eeca-gym list, or a scenario file in TOML."
        if many_tasks:
            group.add_argument(
                "--task", action="append", help=f"{task} Repeat the flag for more. The default is all tasks."
            )
        else:
            group.add_argument("--task", help=f"{task} The default is ee-16.")
        for name, options in SCENARIO_FLAGS.items():
            group.add_argument(f"--{name.replace('_', '-')}", **options)
        group.add_argument(
            "--addon",
            action="append",
            default=[],
            metavar="MODULE:CLASS",
            help="An add-on of your own, which runs beside any that the task has. Repeat the flag for more, "
            "and give their settings with --set.",
        )
        group.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="Change any other setting. Repeat the flag for more. eeca-gym list --settings explains "
            "them all.",
        )


def _evaluate(parser: _Parser) -> None:
    """Score policies on the same episodes of a task.

    A score is the utility that the users earned, divided by what the task's central oracle earns.
    """
    add = parser.add_argument
    add("policies", nargs="+", metavar="POLICY", help=_POLICY_HELP)
    add("--episodes", type=int, default=1000, help="The number of episodes. The default is 1000.")
    add("--plot", type=Path, metavar="FILE", help="Also draw the results in a .png, .pdf or .svg file.")
    parser.add_shared("--seed", "--no-oracle", "--json", "--trust-zip", "--quiet")
    parser.add_scenario_options()


def _trace(parser: _Parser) -> None:
    """Write what every user did and earned in every slot, as CSV."""
    add = parser.add_argument
    add("policy", metavar="POLICY", help=_POLICY_HELP)
    add("--out", type=Path, metavar="FILE.csv", help="The file to write. The default is standard output.")
    add("--episodes", type=int, default=10, help="The number of episodes. The default is 10.")
    parser.add_shared("--seed", "--trust-zip", "--quiet")
    parser.add_scenario_options()


def _train(parser: _Parser) -> None:
    """Train one policy that all users share.

    The --out folder gets the weights and a learning curve. Other commands accept that folder as a policy.
    """
    add = parser.add_argument
    add(
        "--recipe",
        type=Path,
        metavar="FILE",
        help="A TOML file that gives the task and the training's settings. Flags override the file.",
    )
    add(
        "--algorithm",
        help="Give lean-ppo or lean-mappo, which need no torch, or Stable-Baselines3's ppo, a2c or dqn. The "
        "default is lean-ppo. It is lean-mappo with chosen power, timers, little feedback or legacy radios, "
        "and it is ppo in a recipe file.",
    )
    add(
        "--steps",
        type=int,
        help="The number of agent-steps to train for. One is one user's action in a slot.",
    )
    add("--seed", type=int, help="The seed of the training run. The default is 0.")
    add(
        "--seeds",
        type=_seed_count_or_list,
        nargs="+",
        help="Train once for each of several seeds. Give their count (5), or list them (3 4, or 3,4).",
    )
    parser.add_run_options()
    parser.add_scenario_options()


def _solve(parser: _Parser) -> None:
    """Run a protocol on your own matrix of utilities until it converges.

    The command prints each user's channel. Its exit code is 1 if the protocol does not converge.
    """
    add = parser.add_argument
    add("file", metavar="FILE", help="A matrix with a row for each user and a column for each channel.")
    add(
        "method",
        nargs="?",
        default="auction",
        metavar="PROTOCOL",
        help="A protocol, perhaps with settings. The default is auction. Give matching to find a perfect "
        "matching in a matrix of zeros and ones.",
    )
    add(
        "--epsilon",
        type=float,
        help="The auction's smallest bid increment, in the matrix's units. A smaller one ends nearer to the "
        "optimum, and takes longer.",
    )
    goal = parser.add_mutually_exclusive_group()
    goal.add_argument(
        "--minimize", action="store_true", help="Treat the entries as costs. An entry of inf forbids a pair."
    )
    goal.add_argument(
        "--maximize", action="store_true", help="Treat the entries as utilities, which is the default."
    )
    add("--max-slots", type=int, help="Stop after this many slots if the protocol has not converged.")
    for name, meaning in READING_FLAGS.items():
        add(f"--{name}", help=meaning)
    parser.add_shared("--seed", "--json")


def _paper(parser: _Parser) -> None:
    """Reproduce the four figures of the paper by Naparstek et al. (arXiv 1401.1671)."""
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--full", action="store_true", help="Run the paper's 5,000 trials at every point.")
    size.add_argument(
        "--trials",
        type=int,
        help="The number of trials at every point. The default is 600, and falls to 12 for large networks.",
    )
    parser.add_argument(
        "--max-users",
        type=int,
        default=1000,
        metavar="N",
        help="Leave out the networks with more users than this. The default is 1000.",
    )
    parser.add_shared("--seed")
    parser.add_run_options()


def _benchmark(parser: _Parser) -> None:
    """Compare policies on several tasks, and write tables, paired differences and plots."""
    add = parser.add_argument
    add(
        "policies",
        nargs="*",
        metavar="POLICY",
        help=f"{_POLICY_OR_SEEDS_HELP} Without any policy, each task's baselines are run.",
    )
    parser.add_shared("--seeds-of")
    add("--baselines", action="store_true", help="Run each task's baselines beside the listed policies.")
    add(
        "--episodes", type=int, default=1000, help="The number of episodes of each task. The default is 1000."
    )
    parser.add_shared("--seed")
    parser.add_run_options()
    parser.add_scenario_options(many_tasks=True)


def _sweep(parser: _Parser) -> None:
    """Score policies while one or two settings vary, and write a CSV file, plots and a LaTeX table."""
    add = parser.add_argument
    add("policies", nargs="*", metavar="POLICY", help=_POLICY_OR_SEEDS_HELP)
    add(
        "--episodes",
        type=int,
        default=1000,
        help="The number of episodes at each point. The default is 1000.",
    )
    add(
        "--metric",
        action="append",
        metavar="NAME,NAME",
        help="The metrics that the printed table and the LaTeX table show, as in score,throughput_bps. The "
        "default is the main ones. The CSV file and the plots always have them all.",
    )
    parser.add_shared("--vary", "--seeds-of", "--seed", "--no-oracle")
    parser.add_run_options()
    parser.add_scenario_options()


def _tune(parser: _Parser) -> None:
    """Search for the best settings of a protocol, and write them to a file.

    The search uses validation episodes, which evaluate never plays. Other commands accept the file as a
    policy.
    """
    add = parser.add_argument
    add(
        "policy",
        metavar="POLICY",
        help="A protocol from eeca-gym list, or your own as module:object. Settings that you give with the "
        "name, as in auction:restart=8, stay fixed.",
    )
    add("--out", type=Path, required=True, metavar="FILE.json", help="The file to write.")
    add(
        "--metric",
        default="score",
        help="The metric to aim at, such as mean_delay_slots. The default is score.",
    )
    goal = parser.add_mutually_exclusive_group()
    goal.add_argument(
        "--minimize",
        action="store_true",
        default=None,
        help="Lower values of the metric are better. Your add-on's metric needs this or --maximize.",
    )
    goal.add_argument(
        "--maximize", dest="minimize", action="store_false", default=None, help="Higher values are better."
    )
    add(
        "--range",
        action="append",
        default=[],
        metavar="NAME=LOW,HIGH",
        help="The range in which to search a setting. Add ,log at the end for a log scale. Your own protocol "
        "needs a range for each setting that is to be tuned.",
    )
    add(
        "--trials",
        type=int,
        help="The number of candidates that the evolutionary search tries. The default is about five "
        "generations for each setting. The steps that refine the best candidate take further time.",
    )
    add(
        "--resume",
        action="store_true",
        help="Keep the points of --vary that were finished before an interruption. This is also the default.",
    )
    parser.add_shared("--vary", "--seed")
    parser.add_run_options(writes_a_folder=False)
    parser.add_scenario_options()


def _render(parser: _Parser) -> None:
    """Show policies side by side on one episode, as a GIF, or in one slot as a PNG, PDF or SVG file."""
    add = parser.add_argument
    add("policies", nargs="+", metavar="POLICY", help=_POLICY_HELP)
    add("--out", type=Path, required=True, metavar="FILE", help="The .gif, .png, .pdf or .svg file to write.")
    add("--episode", type=int, default=0, help="The number of the seed's episode to show. The default is 0.")
    add(
        "--slot",
        type=int,
        help="The slot to show in a still picture, counting from 1. The default is the last.",
    )
    add(
        "--floor-height",
        type=float,
        metavar="METRES",
        help="Draw the floors of a building apart, taking them to be this high. Under tgax-residential, the "
        "default is 3. Otherwise there is one map for all heights.",
    )
    parser.add_shared("--seed", "--quiet")
    parser.add_scenario_options()


def _export(parser: _Parser) -> None:
    """Write a trained policy as an ONNX file, which runs without Python.

    The file reads the observations of the given task. Other commands accept it as a policy.
    """
    add = parser.add_argument
    add("policy", metavar="POLICY", help="A folder that train wrote, or a shipped network such as ppo.")
    add("--out", type=Path, required=True, metavar="FILE.onnx", help="The file to write.")
    parser.add_scenario_options()


def _list(parser: _Parser) -> None:
    """Describe the tasks, the policies or their settings.

    Without arguments, the command lists all tasks, and all policies grouped by their role.
    """
    add = parser.add_argument
    add(
        "policy",
        nargs="?",
        metavar="POLICY",
        help="Describe this policy, and list its settings with their meanings.",
    )
    add(
        "--task",
        help="List only the policies that suit this task or scenario file. With POLICY or --settings, show "
        "the values that the settings have on this task.",
    )
    add(
        "--settings",
        action="store_true",
        help="List the settings of a scenario, which --set and scenario files accept. With POLICY, list that "
        "policy's settings instead.",
    )


_COMMANDS = (_list, _evaluate, _trace, _train, _solve, _paper, _benchmark, _sweep, _tune, _render, _export)


def _seed_count_or_list(text: str) -> int | list[int]:
    try:
        if "," in text:
            return [int(word) for word in text.split(",") if word]
        return int(text)
    except ValueError:
        raise ArgumentTypeError(f"give a count such as 5, or seeds such as 3,4, not {text!r}") from None


def parse(argv: list[str]) -> Namespace:
    """Parse the words after `eeca-gym`. The result's attribute `command` is the name of the command."""
    parser = _Parser(
        prog="eeca-gym",
        description="Simulate radios that share channels by carrier sensing, and train and score policies "
        "for them.",
        epilog="Run eeca-gym list to see the tasks and policies, and eeca-gym COMMAND --help for a command's "
        "flags.",
    )
    parser.add_argument("--version", action="version", version=f"eeca-gym {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for add_flags in _COMMANDS:
        name = add_flags.__name__.lstrip("_")
        description = inspect.getdoc(add_flags) or ""
        command = commands.add_parser(
            name,
            help=description.partition("\n")[0],
            description=description,
            allow_abbrev=False,  # A flag that is added later could make an abbreviation ambiguous.
            formatter_class=_HyphenKeepingFormatter,
        )
        add_flags(command)
        command.set_defaults(command=name)
    if not argv or argv[0].startswith("-"):
        return parser.parse_args(argv or ["--help"])

    # Our own check suggests the nearest name for a misspelt one, which argparse does not.
    check_names("command", argv[:1], commands.choices)
    command = commands.choices[argv[0]]
    flags = [word.partition("=")[0] for word in argv if word.startswith("--") and word != "--"]
    _refuse_settings_as_flags(flags, command._option_string_actions)
    if "--no-oracle" in flags and "--no-oracle" not in command._option_string_actions:
        raise InputError(f"{argv[0]} has no option --no-oracle. Only evaluate and sweep can skip the oracle.")
    unknown_flags = [flag for flag in flags if flag not in command._option_string_actions]
    if argv[0] == "train" and unknown_flags:
        from eeca_gym.learning.config import refuse_recipe_keys  # Importing it sooner would slow down --help.

        refuse_recipe_keys((flag[2:].replace("-", "_") for flag in unknown_flags), "an option")
    check_names("option", flags, command._option_string_actions)
    args = command.parse_intermixed_args(argv[1:])
    for flag in dict.fromkeys(flags):
        value = getattr(args, command._option_string_actions[flag].dest)
        if flags.count(flag) > 1 and not isinstance(value, list | bool):
            warn(f"{flag} is given twice. The last value is used.")
    return args


def _refuse_settings_as_flags(flags: list[str], known_flags: Collection[str]) -> None:
    """Refuse a flag that is named after a setting which only --set can change."""
    for flag in flags:
        name = flag.removeprefix("--").replace("-", "_")
        if flag not in known_flags and "--set" in known_flags and name in Scenario.__dataclass_fields__:
            raise InputError(f"There is no option {flag}. To change that setting, write --set {name}=VALUE.")
