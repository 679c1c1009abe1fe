"""Score policies on the same episodes of a task."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from eeca_gym.cli import options
from eeca_gym.errors import InputError, whole_number

_COLUMNS = {
    "ee_bit_per_j": ("EE bit/J", ".3e"),
    "gee_bit_per_j": ("GEE bit/J", ".3e"),
    "share_served": ("served", ".1%"),
    "final_power_w": ("final power W", ".3e"),
    "fairness": ("Jain", ".3f"),
    "reward": ("reward", ".4g"),
}
_PACKET_COLUMNS = {
    "delivery_ratio": ("delivered", ".1%"),
    "mean_delay_slots": ("mean delay", ".2f"),
    "p95_delay_slots": ("95% delay", ".2f"),
    "joules_per_packet": ("J/packet", ".3e"),
    **{name: _COLUMNS[name] for name in ("fairness", "reward")},
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("policies", nargs="+", metavar="POLICY", help=options.POLICY_HELP)
    options.add_scenario_options(parser)
    parser.add_argument("--episodes", type=int, default=1000, help="default: 1000")
    options.add_seed_option(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of the table")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="also draw the results to a .png, .pdf or .svg"
    )
    options.add_trust_option(parser)
    options.add_quiet_option(parser)


def run(args: Namespace) -> None:
    from eeca_gym._internal.progress import slots_shown
    from eeca_gym.evaluation.checks import warn_if_irrelevant, warn_if_no_interval
    from eeca_gym.evaluation.leakage import warn_if_trained_on
    from eeca_gym.evaluation.result import measure
    from eeca_gym.storage.output import prepare_new_file

    episodes, seed = whole_number("episodes", args.episodes, 1), whole_number("seed", args.seed)
    specs = [options.trusted(args, spec) for spec in args.policies]
    scenario, everyone = options.scenario_and_players(args, specs, shown_rewards="own")
    if args.plot:
        if args.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"Cannot draw to {args.plot}. End its name with .png, .pdf or .svg.")
        prepare_new_file(args.plot)
    with slots_shown("scoring", len(everyone) * episodes * scenario.slots, args.quiet):
        warn_if_irrelevant(scenario)
        warn_if_trained_on(seed, scenario, everyone)
        results = [measure(players, scenario, episodes, seed) for players in everyone]
    warn_if_no_interval(results, scenario)
    _report(results, scenario, args)


def _report(results: list[Any], scenario: Any, args: Namespace) -> None:
    from eeca_gym.benchmark.charts import plot_comparison
    from eeca_gym.benchmark.report import report_header, task_report

    episodes, seed = args.episodes, args.seed
    if args.plot:
        plot_comparison(scenario.name, results, args.plot)
    if args.json:
        print(json.dumps(report_header(episodes, seed) | task_report(scenario, results), allow_nan=False))
        return
    packets = not scenario.model.traffic.saturated
    objective = "packets less their energy" if packets else f"objective {scenario.objective}"
    source = ", ".join(filter(None, [scenario.own_channels, objective * scenario.has_radio]))
    print(
        f"{args.task or scenario.name}: {scenario.users} users, {scenario.channels} channels, "
        f"{scenario.slots} slots, {source}, {episodes} episodes of seed {seed}\n"
    )
    print(_table(results, packets), *_notes(results, scenario, packets), sep="\n")
    if args.plot:
        print(f"Plot: {args.plot}")


def _table(results: list[Any], packets: bool) -> str:
    """Packets never settle, so their table has no last slot and no convergence."""
    from eeca_gym.benchmark.tables import text_table, with_margin

    columns = _PACKET_COLUMNS if packets else _COLUMNS
    rows = []
    for r in results:
        row = {"policy": r.policy, "score": with_margin(r.score, r.score_ci, "+-")}
        if not packets:
            row["final score"] = with_margin(r.final_score, r.final_score_ci, "+-")
        for name, (title, style) in columns.items():
            if any(name in each.as_dict() for each in results):
                row[title] = format(r[name], style) if name in r.as_dict() else "-"
        if not packets:
            sent = r.slots_to_converge is not None
            row["slots"] = f"{'>' * (r.converged_share < 1)}{r.slots_to_converge:.1f}" if sent else "-"
        rows.append(list(row.values()))
    return text_table([list(row), *rows])


def _notes(results: list[Any], scenario: Any, packets: bool) -> list[str]:
    from eeca_gym.benchmark.report import ORACLES
    from eeca_gym.policies.catalogue import POLICIES
    from eeca_gym.tasks import TASKS

    first = results[0]
    slots = "Slots are those to converge; > means that some episodes ended first."
    notes = [
        "",
        f"+- is the 95% interval. {'Delays are in slots.' if packets else slots}",
        f"The yardstick is {ORACLES[first.yardstick]}. It earns {first.yardstick_utility:.4g} a slot.",
    ]
    if timers := [result.policy for result in results if result.radio == "timers"]:
        notes.append(f"With a timer on each channel, and so ranked apart from the rest: {', '.join(timers)}.")
    if "reward" in scenario.plugins:
        notes.append(
            f"Reward is the mean of {scenario.reward} per user and slot. It does not enter the score."
        )
    if scenario != TASKS.get(scenario.name) and any(result.policy in POLICIES for result in results):
        notes.append(f"Bare policy names keep the settings and weights of the unchanged {scenario.name}.")
    for result in results:
        if result.fallback_share:
            notes.append(
                f"{result.policy} fell back to the auction in {result.fallback_share:.1%} of episodes."
            )
        for group in result.groups:
            if group["settings"].get("controls_network"):
                notes.append(f"{group['policy']} is a central controller: it observes all its users at once.")
            if group["settings"].get("wrappers", ()) is None:
                notes.append(
                    f"{group['policy']} has no environment attached, and is taken to need no wrapper."
                )
        for group in result.groups if len(result.groups) > 1 else ():
            notes.append(
                f"In {result.policy}, the {len(group['users'])} {group['policy']} users average utility "
                f"{group['utility']:.4f} and are served in {group['share_of_slots_served']:.1%} of slots."
            )
    return notes
