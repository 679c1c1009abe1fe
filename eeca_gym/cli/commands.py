"""What each command runs and prints."""

import json
import sys
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from eeca_gym._internal.progress import slots_shown
from eeca_gym._internal.workers import RunOptions
from eeca_gym.benchmark.charts import plot_comparison
from eeca_gym.benchmark.lineup import Algorithm, lineup
from eeca_gym.benchmark.metrics import swept_metrics
from eeca_gym.benchmark.parameter_sweep import sweep_points
from eeca_gym.benchmark.points import points_of
from eeca_gym.benchmark.report import report_header, task_report
from eeca_gym.benchmark.suite import benchmark
from eeca_gym.benchmark.tables import text_table
from eeca_gym.benchmark.tune_command import tune
from eeca_gym.benchmark.views import metric_notes, metric_rows, sweep_rows
from eeca_gym.cli.parser import READING_FLAGS, SCENARIO_FLAGS, setting_help
from eeca_gym.errors import InputError, whole_number
from eeca_gym.evaluation.checks import ShownRewards, warn_if_only_for_learners
from eeca_gym.evaluation.result import scored
from eeca_gym.evaluation.trace import trace_parts
from eeca_gym.learning.command import train_runs
from eeca_gym.paper.reproduce import FULL_TRIALS, reproduce
from eeca_gym.policies.catalogue import DECLARATIONS
from eeca_gym.policies.population import Population
from eeca_gym.policies.specs import population
from eeca_gym.readers.scenarios import FurtherAddOns, make_scenario, refuse_argument_names
from eeca_gym.readers.settings import combine, parse_assignments, parse_lists
from eeca_gym.rendering.viewer import write_gif
from eeca_gym.scenario import PLUGGABLE, Scenario, listed_addons
from eeca_gym.simulation.model import model_of
from eeca_gym.solvers.solve import solve
from eeca_gym.storage.output import atomic_text, prepare_new_file, write_columns
from eeca_gym.storage.plots import fonts_for
from eeca_gym.tasks import DESCRIPTIONS, TASKS


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _changes(args: Namespace) -> dict[str, Any]:
    flags = _given(args, *SCENARIO_FLAGS)
    if args.addon:
        flags["addons"] = FurtherAddOns(listed_addons(",".join(args.addon)))
    refuse_argument_names(settings := parse_assignments(args.set))
    return combine(settings, flags)


def _run_options(args: Namespace) -> RunOptions:
    return RunOptions(args.out, args.resume, args.quiet, args.workers, args.ray)


def _players(args: Namespace, names: list[str], shown: ShownRewards) -> tuple[Scenario, list[Population]]:
    specs: list[Any] = list(names)
    for place, name in enumerate(names):
        if getattr(args, "trust_zip", False) and name.lower().endswith(".zip"):
            from eeca_gym.integrations.sb3.loading import load_zip

            specs[place] = load_zip(Path(name))
    scenario = make_scenario(args.task or "ee-16", **(changes := _changes(args)))
    everyone = [population(spec, scenario) for spec in specs]
    warn_if_only_for_learners(changes, everyone, shown)
    return scenario, everyone


def run_evaluate(args: Namespace) -> None:
    episodes, seed = whole_number("episodes", args.episodes, 1), whole_number("seed", args.seed)
    scenario, everyone = _players(args, args.policies, "own")
    if args.plot:
        if args.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"Cannot draw to {args.plot}. End its name with .png, .pdf or .svg.")
        prepare_new_file(args.plot)
    with slots_shown("scoring", len(everyone) * episodes * scenario.slots, args.quiet):
        results = scored(everyone, scenario, episodes, seed)
    if args.plot:
        with fonts_for([scenario.name, *(result.policy for result in results)]):
            plot_comparison(scenario.name, results, args.plot)
    if args.json:
        print(json.dumps(report_header(episodes, seed) | task_report(scenario, results), allow_nan=False))
        return
    objective = model_of(scenario).objective.description()
    source = ", ".join(filter(None, [scenario.own_channels, objective, scenario.own_models]))
    print(
        f"{args.task or scenario.name}: {scenario.users} users, {scenario.channels} channels, "
        f"{scenario.slots} slots, {source}, {episodes} episodes of seed {seed}\n"
    )
    print(text_table(metric_rows(results, scenario)), "", *metric_notes(results, scenario), sep="\n")
    if args.plot:
        print(f"Plot: {args.plot}")


def run_trace(args: Namespace) -> None:
    scenario, (players,) = _players(args, [args.policy], "all")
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


def run_train(args: Namespace) -> None:
    keys, seeds = _given(args, "algorithm", "steps", "seed"), args.seeds and args.seeds[0]
    if args.seeds and len(args.seeds) > 1:  # one number alone is a count
        seeds = [seed for word in args.seeds for seed in (word if isinstance(word, list) else [word])]
    runs = train_runs(args.task, _changes(args), keys, args.recipe, seeds, _run_options(args))
    for folder, progress in runs.items():
        best, name = progress.best, "" if folder == args.out else f"{folder.name}: "
        own = f"earn the most of your reward, {best['reward']:.4g}, and " if "reward" in best else ""
        merit = f"{own}score {best['score']:.4f} on the validation episodes"
        trained = progress.curve[-1]["steps"]
        print(f"{name}Kept the weights from step {best['steps']} of {trained}, which {merit}.")
    print(f"Weights, settings, learning curve and logs: {args.out}")


def run_solve(args: Namespace) -> int:
    settings = _given(args, "minimize", "max_slots", "seed", "epsilon", *READING_FLAGS)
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


def run_paper(args: Namespace) -> None:
    reproduce(_run_options(args), FULL_TRIALS if args.full else args.trials, args.max_users, args.seed)
    print(f"Four figures, each with its CSV: {args.out}")


def _groups(args: Namespace) -> list[Algorithm]:
    groups = [Algorithm(name, tuple(runs), seeded=True) for name, *runs in args.seeds_of]
    if not all(group.runs for group in groups):
        raise InputError("--seeds-of takes a name and then policies, as in --seeds-of ippo mine:a mine:b.")
    return groups


def run_benchmark(args: Namespace) -> None:
    changes, groups = _changes(args), _groups(args)
    baselines = args.baselines or not (args.policies or groups)
    found = lineup(args.policies, groups, baselines, args.task or (), changes, args.out)
    for task, reason in found.left_out.items():
        print(f"Leaving out {task}. {reason}", file=sys.stderr)
    print(benchmark(found, args.episodes, args.seed, changes, _run_options(args)))
    print(f"Per-episode results, tables and plots: {args.out}")


def run_sweep(args: Namespace) -> None:
    policies, vary, changes = [*args.policies, *_groups(args)], parse_lists(args.vary), _changes(args)
    if not (policies and vary):
        raise InputError("Give policies and what to vary, as in eeca-gym sweep dcf greedy --vary users=4,8.")
    points = points_of(args.task or "ee-16", vary, changes)
    columns = sweep_points(policies, points, args.episodes, args.seed, _run_options(args))
    metrics = swept_metrics(point.scenario for point in points.values())
    print(text_table(sweep_rows(columns, [*vary], metrics), left=len(vary) + 1))
    print(f"\n+- is the 95% interval. Every metric, as CSV and as plots: {args.out}")


def run_tune(args: Namespace) -> None:
    points = points_of(args.task or "ee-16", parse_lists(args.vary), _changes(args))
    found = tune(args.policy, parse_lists(args.range), points, args.trials, args.seed, _run_options(args))
    for point, each in found.items():
        scores = f"{each['score_before']:.4f} to {each['score']:.4f}"
        settings = ",".join(f"{name}={value}" for name, value in each["settings"].items())
        print(f"{point}: " * bool(point) + f"Score from {scores}, with {settings}")
    print(f"Those are the episodes that it was tuned on. To test it, name {args.out} as a policy.")


def run_render(args: Namespace) -> None:
    scenario, everyone = _players(args, args.policies, "none")
    labels = [players.label for players in everyone]
    with fonts_for(labels), slots_shown("drawing", len(everyone) * scenario.slots, args.quiet):
        write_gif(args.out, everyone, scenario, args.seed, args.episode)
    print(f"Wrote {args.out}")


def setting_rows(owner: Any) -> list[list[str]]:
    """Each setting of a dataclass: its name, default and meaning."""
    rows = []
    for spec in fields(owner):
        meaning = setting_help(spec, takes_code=spec.name in PLUGGABLE and owner is Scenario)
        rows.append(
            [
                spec.name,
                "none" if (default := getattr(owner, spec.name, "none")) == () else str(default),
                meaning,
            ]
        )
    return rows


def run_list(args: Namespace) -> None:
    if args.settings:
        print(text_table([["SETTING", "DEFAULT", "MEANING"], *setting_rows(Scenario)], left=3))
        return
    rows = [
        [name, f"{s.users} x {s.channels}", str(s.slots), DESCRIPTIONS[name]] for name, s in TASKS.items()
    ]
    print(text_table([["TASK", "N x K", "SLOTS", "DESCRIPTION"], *rows], left=4), end="\n\n")
    rows = [["POLICY", "DESCRIPTION"]]
    for name, (policy, role, _, requires) in DECLARATIONS.items():
        rows.append([name, policy.__doc__])
        if settings := [spec.name for spec in fields(policy) if spec.init]:
            rows.append(["", f"  settings: {', '.join(settings)}"])
        rows.append(["", f"  role: {role}" + f"; needs {', '.join(requires)}" * bool(requires)])
    print(text_table(rows, left=2))
