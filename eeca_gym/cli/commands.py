"""The commands of `eeca-gym`.

Each function `run_NAME` takes the parsed arguments, does the command's work and prints the result.
A function may return the command's exit code, which is otherwise 0. `parser.py` defines the arguments.
"""

import json
import sys
from argparse import Namespace
from pathlib import Path
from statistics import fmean
from textwrap import indent
from typing import Any

from eeca_gym._internal.progress import slots_shown
from eeca_gym._internal.workers import RunOptions
from eeca_gym.benchmark.charts import plot_comparison
from eeca_gym.benchmark.lineup import Algorithm, lineup
from eeca_gym.benchmark.metrics import chosen_metrics, swept_metrics
from eeca_gym.benchmark.parameter_sweep import sweep_points
from eeca_gym.benchmark.points import points_of
from eeca_gym.benchmark.report import report_header, task_report
from eeca_gym.benchmark.suite import benchmark
from eeca_gym.benchmark.tables import text_table
from eeca_gym.benchmark.tune_command import Search, tune_points
from eeca_gym.benchmark.views import metric_notes, metric_rows, sweep_rows
from eeca_gym.cli import listing
from eeca_gym.cli.parser import READING_FLAGS, SCENARIO_FLAGS
from eeca_gym.errors import InputError, require_extra, whole_number
from eeca_gym.evaluation.checks import ShownRewards, warn_if_only_for_learners
from eeca_gym.evaluation.result import score_policies
from eeca_gym.evaluation.trace import trace_parts
from eeca_gym.learning.command import train_runs
from eeca_gym.learning.config import Recipe
from eeca_gym.learning.monitor import Progress, validate
from eeca_gym.learning.rules_to_beat import rules_to_beat
from eeca_gym.paper.reproduce import FULL_TRIALS, reproduce
from eeca_gym.policies.learned import learned_in
from eeca_gym.policies.population import Population, changed_settings
from eeca_gym.policies.specs import population, split_label
from eeca_gym.readers.scenarios import FurtherAddOns, make_scenario, refuse_argument_names
from eeca_gym.readers.settings import merge_settings, parse_assignments, parse_lists
from eeca_gym.rendering.viewer import write_rendering
from eeca_gym.scenario import Scenario, listed_addons
from eeca_gym.simulation.model import model_of
from eeca_gym.solvers.solve import solve
from eeca_gym.storage.output import atomic_text, prepare_new_file, write_columns
from eeca_gym.storage.plots import FIGURE_SUFFIXES, fonts_for
from eeca_gym.tasks import SCENARIO_FILES


def _flags_given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return the values of those of the named flags that the user gave."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _scenario_changes(args: Namespace) -> dict[str, Any]:
    """Return the settings that the user changed, by their own flags or by --set."""
    from_flags = _flags_given(args, *SCENARIO_FLAGS)
    if args.addon:
        from_flags["addons"] = FurtherAddOns(listed_addons(",".join(args.addon)))
    from_set = parse_assignments(args.set)
    refuse_argument_names(from_set)
    return merge_settings(from_set, from_flags)


def _run_options(args: Namespace) -> RunOptions:
    return RunOptions(args.out, args.resume, args.quiet, args.workers, args.ray)


def _scenario_and_populations(
    args: Namespace, names: list[str], shown: ShownRewards
) -> tuple[Scenario, list[Population]]:
    """Build the scenario, and for each named policy the population of users that run it.

    `shown` says which rewards the command's output shows. Setting any other reward gives a warning.
    """
    labels_and_names = [split_label(text) for text in names]
    specs: list[Any] = [name for _, name in labels_and_names]
    for place, (_, name) in enumerate(labels_and_names):
        if getattr(args, "trust_zip", False) and name.lower().endswith(".zip"):
            from eeca_gym.integrations.sb3.loading import load_zip

            specs[place] = load_zip(Path(name))
    changes = _scenario_changes(args)
    scenario = make_scenario(args.task or "ee-16", **changes)
    populations = [population(spec, scenario) for spec in specs]
    for players, (label, name) in zip(populations, labels_and_names, strict=True):
        if label != name:
            players.label = label
    warn_if_only_for_learners(changes, populations, shown)
    return scenario, populations


def run_evaluate(args: Namespace) -> None:
    episodes = whole_number("episodes", args.episodes, 1)
    seed = whole_number("seed", args.seed)
    scenario, populations = _scenario_and_populations(args, args.policies, "own")
    if args.plot:
        if args.no_oracle:
            raise InputError(
                "--plot draws the scores, but with --no-oracle there are none. Leave out one of the two, or "
                "plot the other metrics with eeca-gym sweep."
            )
        if args.plot.suffix.lower() not in FIGURE_SUFFIXES:
            raise InputError(
                f"Cannot draw to {args.plot}, since its name gives no known format. End the name with .png, "
                ".pdf or .svg."
            )
        prepare_new_file(args.plot)
    with slots_shown("scoring", len(populations) * episodes * scenario.slots, args.quiet):
        results = score_policies(populations, scenario, episodes, seed, oracle=not args.no_oracle)
    if args.plot:
        with fonts_for([scenario.name, *(result.policy for result in results)]):
            plot_comparison(scenario.name, results, args.plot)
    if args.json:
        print(json.dumps(report_header(episodes, seed) | task_report(scenario, results), allow_nan=False))
        return
    objective = model_of(scenario).objective.description()
    welfare = model_of(scenario).welfare.description(scenario)
    parts = (
        scenario.own_channels,
        objective,
        welfare,
        scenario.own_models,
        model_of(scenario).describe_access(),
    )
    model = ", ".join(filter(None, parts))
    print(
        f"{args.task or scenario.name}: {listing.user_count(scenario)} users, {scenario.channels} channels, "
        f"{scenario.slots} slots, {model}, {episodes} episodes of seed {seed}\n"
    )
    print(text_table(metric_rows(results, scenario)), "", *metric_notes(results, scenario), sep="\n")
    _print_known_optimum(args.task, scenario)
    if args.plot:
        print(f"The plot is in {args.plot}")


def run_trace(args: Namespace) -> None:
    scenario, (players,) = _scenario_and_populations(args, [args.policy], "all")
    label, policy = split_label(args.policy)
    # A trace names the policy of each user, so a mix of several keeps its members' names.
    if label != policy and len(players.groups) == 1:
        players.groups[0].label = label
    parts = trace_parts(players, scenario, args.episodes, args.seed)
    slots = args.episodes * scenario.slots
    if args.out in (None, Path("-")):
        # In a terminal, the rows themselves show the progress.
        with slots_shown("tracing", slots, args.quiet or sys.stdout.isatty()):
            write_columns(sys.stdout, parts)
        return
    if args.out.suffix.lower() != ".csv":
        raise InputError(
            f"Cannot write a trace to {args.out}, since a trace is CSV. End the name with .csv, or leave out "
            "--out to print the trace."
        )
    prepare_new_file(args.out)
    with slots_shown("tracing", slots, args.quiet), atomic_text(args.out) as text:
        write_columns(text, parts)
    print(f"Wrote {slots * scenario.users:,} rows to {args.out}")


def run_train(args: Namespace) -> None:
    recipe_keys = _flags_given(args, "algorithm", "steps", "seed")
    changes = _scenario_changes(args)
    scenario, recipe, runs = train_runs(
        args.task, changes, recipe_keys, args.recipe, _seeds(args.seeds), _run_options(args)
    )
    print(f"The weights, settings, learning curve and logs are in {args.out}")
    for folder, progress in runs.items():
        best = progress.best
        run_name = "" if folder == args.out else f"{folder.name}: "
        own_reward = f"earn the most of your reward, {best['reward']:.4g}, and " if "reward" in best else ""
        print(
            f"{run_name}Kept the weights from step {best['steps']} of {progress.curve[-1]['steps']}, which "
            f"{own_reward}score {best['score']:.4f} on the validation episodes."
        )
    _print_beside_the_rules(scenario, recipe, list(runs.values()))
    _print_known_optimum(args.task, scenario)


def _print_known_optimum(task: str | None, scenario: Scenario) -> None:
    """Print the line that states the optimum of a shipped scenario file, if its radios are unchanged."""
    if task and task in SCENARIO_FILES:
        changed = changed_settings(make_scenario(task).as_dict(), scenario)
        if set(changed) <= {"slots"}:
            print(f"{task}: {listing.first_comment(SCENARIO_FILES[task])}")


def _print_beside_the_rules(scenario: Scenario, recipe: Recipe, runs: list[Progress]) -> None:
    """Print the trained policy's score beside the task's best rule, and beside any rule that beats that."""
    rules = rules_to_beat(scenario, recipe, runs[0])  # All runs have the same validation episodes.
    learner = "the trained policy" if len(runs) == 1 else f"the trained policy (mean of {len(runs)} seeds)"
    rows = [[learner, f"{fmean(run.best['score'] for run in runs):.4f}"]]
    if recipe.imitate:
        rows.append(
            ["the same policy just after imitation", f"{fmean(run.curve[0]['score'] for run in runs):.4f}"]
        )
        rows.append(
            [f"{recipe.imitate} (its teacher)", f"{validate(recipe.imitate, scenario, recipe).score:.4f}"]
        )
    if name := rules.best_on_task:
        rows.append([f"{name} (the best rule on {scenario.name})", f"{rules.scores[name]:.4f}"])
    if (name := rules.best_here) != rules.best_on_task:
        rows.append(
            [f"{name} (the best of {len(rules.scores)} rules on these episodes)", f"{rules.scores[name]:.4f}"]
        )
    print(
        "\nThe weights were chosen on the validation episodes, so publish a score from eeca-gym evaluate "
        f"instead.\nScores on the same {recipe.evaluation_episodes} validation episodes:"
    )
    print(indent(text_table(rows), "  "))


def _seeds(words: list[int | list[int]] | None) -> int | list[int] | None:
    """Return the words after --seeds as a count, if they are one number alone, or else as a list."""
    if not words:
        return None
    if len(words) == 1:
        return words[0]
    seeds: list[int] = []
    for word in words:
        seeds += word if isinstance(word, list) else [word]
    return seeds


def run_solve(args: Namespace) -> int:
    settings = _flags_given(args, "minimize", "max_slots", "seed", "epsilon", *READING_FLAGS)
    solution = solve(args.file, args.method, **settings)
    if args.json:
        names = "total", "gap", "slots", "converged", "fell_back", "message"
        report = {name: getattr(solution, name) for name in names}
        print(json.dumps({"method": args.method, "assignment": solution.assignment.tolist(), **report}))
    else:
        fallback = " The protocol fell back to the auction." if solution.fell_back else ""
        print(solution.message + fallback)
        print(f"Total {'cost' if args.minimize else 'utility'}: {solution.total:.15g}")
        print("Each user's channel, counting from 0 (-1 is silent):", *solution.assignment)
    return 0 if solution.converged else 1


def run_paper(args: Namespace) -> None:
    reproduce(_run_options(args), FULL_TRIALS if args.full else args.trials, args.max_users, args.seed)
    print(f"The four figures and their CSV files are in {args.out}")


def _seed_groups(args: Namespace) -> list[Algorithm]:
    """Return an algorithm for each --seeds-of, with the listed policies as its training seeds."""
    groups = [Algorithm(name, tuple(runs), seeded=True) for name, *runs in args.seeds_of]
    if not all(group.runs for group in groups):
        raise InputError("--seeds-of takes a name and then policies, as in --seeds-of ippo mine:a mine:b.")
    return groups


def run_benchmark(args: Namespace) -> None:
    changes, run = _scenario_changes(args), _run_options(args)
    groups = _seed_groups(args)
    with_baselines = args.baselines or not (args.policies or groups)
    entries = lineup(args.policies, groups, with_baselines, args.task or (), changes, args.out)
    for task, reason in entries.left_out.items():
        print(f"Leaving out {task}. {reason}", file=sys.stderr)
    print(benchmark(entries, args.episodes, args.seed, changes, run))
    print(f"The results of each episode, the tables and the plots are in {args.out}")


def run_sweep(args: Namespace) -> None:
    policies = [*args.policies, *_seed_groups(args)]
    vary = parse_lists(args.vary)
    changes = _scenario_changes(args)
    if not (policies and vary):
        raise InputError(
            "A sweep needs at least one policy and a setting to vary, as in eeca-gym sweep dcf greedy "
            "--vary users=4,8."
        )
    points = points_of(args.task or "ee-16", vary, changes)
    columns = sweep_points(
        policies, points, args.episodes, args.seed, _run_options(args), args.metric, oracle=not args.no_oracle
    )
    metrics = swept_metrics(point.scenario for point in points.values())
    rows = sweep_rows(columns, [*vary], metrics, chosen_metrics(args.metric, metrics), "+-")
    print(text_table(rows, left=len(vary) + 1))
    print(
        "\n+- gives the 95% interval. This table in LaTeX, a CSV file and a plot of every metric are in "
        f"{args.out}"
    )


def run_tune(args: Namespace) -> None:
    points = points_of(args.task or "ee-16", parse_lists(args.vary), _scenario_changes(args))
    search = Search.checked(parse_lists(args.range), args.metric, args.minimize, args.trials, args.seed)
    for point, outcome in tune_points(args.policy, search, points, _run_options(args)).items():
        point_name = f"{point}: " if point else ""
        scores = f"{outcome['score_before']:.4f} to {outcome['score']:.4f}"
        settings = ",".join(f"{name}={value}" for name, value in outcome["settings"].items())
        print(f"{point_name}Score from {scores}, with {settings}")
        if search.metric != "score":
            before, after = (
                "nothing" if value is None else f"{value:.5g}"
                for value in (outcome["value_before"], outcome["value"])
            )
            print(f"{point_name}The search aimed at {search.metric}, which went from {before} to {after}.")
    print(
        "These scores, before and after tuning, are from the episodes that the search used. For a fair "
        f"score, give {args.out} to eeca-gym evaluate as a policy."
    )


def run_render(args: Namespace) -> None:
    scenario, populations = _scenario_and_populations(args, args.policies, "none")
    labels = [players.label for players in populations]
    with fonts_for(labels), slots_shown("drawing", len(populations) * scenario.slots, args.quiet):
        write_rendering(
            args.out, populations, scenario, args.seed, args.episode, args.slot, args.floor_height
        )
    print(f"Wrote {args.out}")


def run_export(args: Namespace) -> None:
    require_extra("onnx", "onnx")
    from eeca_gym.integrations.onnx.export import export

    if args.out.suffix.lower() != ".onnx":
        raise InputError(f"Cannot export to {args.out}, since the file is ONNX. End the name with .onnx.")
    scenario, (players,) = _scenario_and_populations(args, [args.policy], "none")
    learned = learned_in(players.groups[0].policy)
    if learned is None or len(players.groups) > 1:
        raise InputError(
            f"{args.policy} is not one network that eeca-gym has trained, so it cannot be exported. Give a "
            "folder that eeca-gym train wrote, or a shipped network such as ppo."
        )
    players.dry_run(scenario)  # This call refuses a network whose actions the task cannot take.
    prepare_new_file(args.out)
    meanings = export(learned, scenario, args.out)
    print(
        f"Wrote {args.out}, for radios with the {scenario.channels} channels of {args.task or scenario.name}."
    )
    for side, meaning_by_name in meanings.items():
        print(f"\nIts {side} are:")
        print(indent(text_table([[*pair] for pair in meaning_by_name.items()], left=2), "  "))


def run_list(args: Namespace) -> None:
    scenario = None if args.task is None else make_scenario(args.task)
    if args.policy is not None:
        print(listing.policy_listing(args.policy, args.task, scenario))
    elif args.settings:
        print(listing.scenario_settings_listing(scenario))
    elif scenario is not None:
        print(listing.task_listing(args.task, scenario))
    else:
        print(listing.overview())
