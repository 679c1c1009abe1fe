"""Options that several commands share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eeca_gym.evaluation.checks import ShownRewards

POLICY_HELP = (
    "a name with optional settings (auction:epsilon=0.1), a training folder, module:object, "
    "or a mix (4*ppo+auction)"
)
READING_FLAGS = ("array", "axes", "columns", "missing", "repeats")
_SCENARIO_FLAGS = (
    "users",
    "channels",
    "slots",
    "objective",
    "fading",
    "reward",
    "gains",
    "units",
    "utility",
    "holdout",
    *READING_FLAGS,
)


def add_scenario_options(parser: ArgumentParser, *, many_tasks: bool = False) -> None:
    group = parser.add_argument_group("scenario")
    if many_tasks:
        group.add_argument(
            "--task", action="append", help="a task or a TOML file; repeat for more (default: all)"
        )
    else:
        group.add_argument("--task", help="a task or a TOML file (default: ee-16)")
    group.add_argument("--users", type=int, metavar="N")
    group.add_argument("--channels", type=int, metavar="K")
    group.add_argument("--slots", type=int, metavar="S")
    group.add_argument("--objective", help="ee, goodput or gee")
    group.add_argument("--fading", help="rayleigh, epa, eva, etu, or your own as module:object")
    group.add_argument("--reward", help="what learners get: a name, or your own as module:object")
    group.add_argument("--gains", metavar="FILE", help="measured gains as (snapshots, users, channels)")
    group.add_argument("--units", help="of the gains: db or linear")
    group.add_argument("--utility", metavar="FILE", help="utilities in [0, 1], in place of the radio")
    group.add_argument(
        "--holdout", type=float, metavar="SHARE", help="of the snapshots, for evaluation alone"
    )
    add_reading_options(group)
    meaning = "any other setting; see eeca-gym list --settings"
    group.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=meaning)


def add_reading_options(parser: Any) -> None:
    parser.add_argument("--array", metavar="NAME", help="which array of an .npz or .mat file, or which sheet")
    parser.add_argument("--axes", help="the order of the file's axes, as in users,channels,snapshots")
    parser.add_argument("--columns", help="a table's columns, as in user=src+dst,channel=channel,value=rssi")
    parser.add_argument("--missing", help="outage: a missing link cannot be used (default: refuse)")
    parser.add_argument(
        "--repeats", help="mean: average repeated rows, in the file's units (default: refuse)"
    )


def scenario_changes(args: Namespace) -> dict[str, Any]:
    from eeca_gym.readers.settings import combine, parse_assignments

    flags = {name: getattr(args, name) for name in _SCENARIO_FLAGS if getattr(args, name) is not None}
    return combine(parse_assignments(args.set), flags)


def scenario_and_players(
    args: Namespace, policies: list[Any], *, shown_rewards: "ShownRewards"
) -> tuple[Any, list[Any]]:
    from eeca_gym.evaluation.checks import warn_if_only_for_learners
    from eeca_gym.policies.specs import population
    from eeca_gym.readers.scenarios import make_scenario

    changes = scenario_changes(args)
    scenario = make_scenario(args.task or "ee-16", **changes)
    everyone = [population(policy, scenario) for policy in policies]
    warn_if_only_for_learners(changes, everyone, shown_rewards)
    return scenario, everyone


def add_trust_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--trust-zip", action="store_true", help="accept SB3 .zip models, which can run any code"
    )


def trusted(args: Namespace, policy: str) -> Any:
    if not (args.trust_zip and policy.lower().endswith(".zip")):
        return policy
    from eeca_gym.integrations.sb3.loading import load_zip

    return load_zip(Path(policy))


def add_seed_option(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="default: 0")


def add_quiet_option(parser: ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="no progress bar")


def add_run_options(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    parser.add_argument("--resume", action="store_true", help="continue the run in that folder")
    add_quiet_option(parser)


def add_sweep_options(parser: ArgumentParser) -> None:
    add_run_options(parser)
    add_seed_option(parser)
    add_worker_options(parser)


def add_worker_options(parser: ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, help="local processes (default: one per core)")
    where.add_argument("--ray", metavar="ADDRESS", help="run on this Ray cluster")
