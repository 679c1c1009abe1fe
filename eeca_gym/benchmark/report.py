"""What a benchmark writes: per-episode results, tables, paired differences and plots."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eeca_gym.benchmark.charts import plot_efficiency, plot_scores
from eeca_gym.benchmark.comparisons import comparisons, export
from eeca_gym.benchmark.seed_tables import aggregate_table, learner_table
from eeca_gym.benchmark.seeds import SeedsResult, checksums, is_trained, paired_difference, runs_of
from eeca_gym.benchmark.tables import (
    Bold,
    latex_table,
    markdown_table,
    markdown_text,
    signed_span,
    with_margin,
)
from eeca_gym.errors import warn
from eeca_gym.evaluation.result import Result
from eeca_gym.policies.catalogue import tuned
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import write_csv, write_json, write_text
from eeca_gym.version import __version__

RESULTS_FILE = "results.json"
RESULTS_FORMAT = 1
Results = dict[str, list[Result]]  # by task
_DISTRIBUTED = ("one-channel", "timers")  # the kinds of radio, which are ranked apart
ORACLES = {
    "exact": "the exact optimum",
    "bound": "an upper bound that may be out of reach",
    "search": "the best that a search found, and can be beaten",
}


def task_report(scenario: Scenario, results: list[Result]) -> dict[str, Any]:
    return {"scenario": scenario.as_dict(), "results": [result.as_dict() for result in results]}


def report_header(episodes: int, seed: int) -> dict[str, Any]:
    return {"format": RESULTS_FORMAT, "version": __version__, "episodes": episodes, "seed": seed}


def write_report(folder: Path, tasks: dict[str, Scenario], results: Results, episodes: int, seed: int) -> str:
    pairs = [
        {"task": task, **paired_difference(first, second, tasks[task])}
        for task in tasks
        for first, second in itertools.permutations(results[task], 2)
    ]
    write_csv(folder / "episodes.csv", _episode_rows(results, seed))
    write_csv(folder / "paired.csv", ({key: _cell(value) for key, value in pair.items()} for pair in pairs))

    compared = comparisons(results)
    tables = [_score_rows(alike, with_seeds=bool(compared)) for alike in _by_lineup(results)]
    note = f"Score with its 95% interval over {episodes} episodes of seed {seed}, by eeca-gym {__version__}."
    note += _seed_note(results) + _task_notes(tasks, results)
    if any(result.policy in tuned().get(tasks[task].name, ()) for task in tasks for result in results[task]):
        note += " A protocol's bare name means its settings as tuned for the task."
    text = f"{markdown_text(note)} The best distributed policy of each kind of radio is in bold.\n"
    text += "".join(f"\n{markdown_table(table)}" for table in tables)
    if len(leads := _lead_rows(results, tasks)) > 1:
        text += (
            f"\nEach task's leader against its runner-up, on the same episodes:\n\n{markdown_table(leads)}"
        )
    statistics = [comparison.as_dict() for comparison in compared]
    text += learner_table(results, tasks) if compared else ""
    for number, comparison in enumerate(compared):
        text += aggregate_table(comparison, statistics[number])
        export(comparison, folder, number + 1)
        for left_out in comparison.left_out():
            warn(f"{left_out} To use them all, train the others as many.")
            text += f"\n{markdown_text(left_out)}\n"
    if len(rewards := _reward_rows(results)) > 1:
        text += f"\nYour own reward, as its mean per user and slot:\n\n{markdown_table(rewards)}"
    write_text(folder / "table.md", text)
    write_text(folder / "table.tex", f"% {' '.join(note.split())}\n" + "\n".join(map(latex_table, tables)))
    plot_scores(results, folder / "scores.png")
    plot_efficiency(results, folder / "efficiency.png")

    by_task = [{"task": task, **task_report(tasks[task], results[task])} for task in tasks]
    # Last, because this file marks the run as finished.
    write_json(
        folder / RESULTS_FILE, report_header(episodes, seed) | {"tasks": by_task, "comparisons": statistics}
    )
    return text


def _cell(value: str | float) -> str | float:
    return "" if isinstance(value, float) and math.isnan(value) else value


def _episode_rows(results: Results, seed: int) -> Iterator[dict[str, Any]]:
    # Tasks may differ in their metrics, and the file has a column for each.
    metrics = sorted((entries[0].per_episode for entries in results.values()), key=len, reverse=True)
    blanks = dict.fromkeys(itertools.chain(*metrics), "")
    for task, entries in results.items():
        for result in itertools.chain(*map(runs_of, entries)):
            run = {"version": __version__, "task": task, "policy": result.policy, "seed": seed}
            for episode, values in enumerate(zip(*result.per_episode.values(), strict=True)):
                cells = (_cell(float(value)) for value in values)
                yield run | {"episode": episode} | blanks | dict(zip(result.per_episode, cells, strict=True))


def _seed_note(results: Results) -> str:
    trained = [result for entries in results.values() for result in entries if is_trained(result)]
    single = dict.fromkeys(result.policy for result in trained if len(runs_of(result)) == 1)
    several = " Where there are several training seeds, it is their mean, and the interval covers them too."
    note = several * any(len(runs_of(result)) > 1 for result in trained)
    return note + (f" One training seed only: {', '.join(single)}." if single else "")


def _task_notes(tasks: dict[str, Scenario], results: Results) -> str:
    """What the table's names do not show, and without which it could be taken for another comparison."""
    facts = [(task, f"the channels are {s.own_channels}") for task, s in tasks.items() if s.own_channels]
    for task, entries in results.items():
        if (kind := entries[0].yardstick) != "exact":
            facts.append((task, f"the yardstick is {ORACLES[kind]}"))
        for group in (group for result in entries for group in result.groups):
            if teacher := group["settings"].get("imitated"):
                facts.append((task, f"{group['policy']} began by imitating {teacher}"))
    holds_on: dict[str, list[str]] = {}
    for task, fact in facts:
        holds_on.setdefault(fact, []).append(task)
    return "".join(f" On {', '.join(names)}, {fact}." for fact, names in holds_on.items())


def _ranked(entries: list[Result], radio: str) -> list[Result]:
    """A policy that is one of an algorithm's seeds does not compete with their mean."""
    pooled = set().union(*(checksums(result) for result in entries if isinstance(result, SeedsResult)))
    ranked = (r for r in entries if isinstance(r, SeedsResult) or not checksums(r) & pooled)
    return sorted((result for result in ranked if result.radio == radio), key=lambda result: -result.score)


def _by_lineup(results: Results) -> list[Results]:
    """Tasks that have the same policies share a table."""
    tables: dict[tuple[str, ...], Results] = {}
    for task, entries in results.items():
        tables.setdefault(tuple(result.policy for result in entries), {})[task] = entries
    return list(tables.values())


def _score_rows(results: Results, with_seeds: bool) -> list[list[str]]:
    def radio(row: tuple[Result, ...]) -> str:
        return " or ".join(sorted({result.radio for result in row}))

    by_policy = sorted(
        zip(*results.values(), strict=True), key=lambda row: (radio(row), -sum(r.score for r in row))
    )
    leaders = [
        [best for kind in _DISTRIBUTED for best in _ranked(entries, kind)[:1]] for entries in results.values()
    ]
    rows = [["policy", *results, "radio", *["seeds"] * with_seeds]]
    for row in by_policy:
        cells = [
            (Bold if result in leading else str)(with_margin(result.score, result.score_ci, "± "))
            for result, leading in zip(row, leaders, strict=True)
        ]
        counts = sorted({len(runs_of(result)) for result in row if is_trained(result)})
        rows.append([row[0].policy, *cells, radio(row), *[" or ".join(map(str, counts))] * with_seeds])
    return rows


def _reward_rows(results: Results) -> list[list[str]]:
    own = {
        task: {result.policy: f"{result.reward:.4g}" for result in entries}
        for task, entries in results.items()
        if entries[0].reward is not None
    }
    policies = dict.fromkeys(itertools.chain(*own.values()))
    return [
        ["policy", *own],
        *([name, *(cells.get(name, "") for cells in own.values())] for name in policies),
    ]


def _lead_rows(results: Results, tasks: dict[str, Scenario]) -> list[list[str]]:
    rows = [["task", "leader", "runner-up", "difference", "paired 95% interval", "radio"]]
    for radio, task in itertools.product(_DISTRIBUTED, results):
        if len(ranked := _ranked(results[task], radio)) > 1:
            pair = paired_difference(ranked[0], ranked[1], tasks[task])
            span = signed_span(pair["low"], pair["high"])
            rows.append([task, pair["policy"], pair["against"], f"{pair['difference']:+.4f}", span, radio])
    return rows
