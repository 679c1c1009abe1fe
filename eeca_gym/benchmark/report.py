"""What a benchmark writes: per-episode results, tables, paired differences and plots."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from eeca_gym.benchmark.charts import plot_efficiency, plot_scores
from eeca_gym.benchmark.tables import Bold, latex_table, markdown_table, markdown_text, with_margin
from eeca_gym.evaluation.result import Result
from eeca_gym.evaluation.statistics import difference_interval, has_interval
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import write_csv, write_json, write_text
from eeca_gym.version import __version__

RESULTS_FILE = "results.json"
RESULTS_FORMAT = 1
Results = dict[str, list[Result]]  # by task
_DISTRIBUTED = ("one-channel", "timers")  # the kinds of radio, which are ranked apart
YARDSTICKS = {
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
    write_csv(folder / "paired.csv", pairs)

    tables = [_score_rows(alike) for alike in _by_lineup(results)]
    note = f"Score with its 95% interval over {episodes} episodes of seed {seed}, by eeca-gym {__version__}."
    note += _task_notes(tasks, results)
    text = f"{markdown_text(note)} The best distributed policy of each kind of radio is in bold.\n"
    text += "".join(f"\n{markdown_table(table)}" for table in tables)
    if len(leads := _lead_rows(results, tasks)) > 1:
        text += (
            f"\nEach task's leader against its runner-up, on the same episodes:\n\n{markdown_table(leads)}"
        )
    if len(rewards := _reward_rows(results)) > 1:
        text += f"\nYour own reward, as its mean per user and slot:\n\n{markdown_table(rewards)}"
    write_text(folder / "table.md", text)
    write_text(folder / "table.tex", f"% {' '.join(note.split())}\n" + "\n".join(map(latex_table, tables)))
    plot_scores(results, folder / "scores.png")
    plot_efficiency(results, folder / "efficiency.png")

    by_task = [{"task": task, **task_report(tasks[task], results[task])} for task in tasks]
    # Last, because this file marks the run as finished.
    write_json(folder / RESULTS_FILE, report_header(episodes, seed) | {"tasks": by_task})
    return text


def paired_difference(first: Result, second: Result, scenario: Scenario) -> dict[str, Any]:
    differences = first.per_episode["score"] - second.per_episode["score"]
    own, rival = (None if result.is_optimum else result.per_episode["score"] for result in (first, second))
    low, high = difference_interval(own, rival, scenario)
    names = {"policy": first.policy, "against": second.policy}
    return names | {"difference": float(differences.mean()), "low": low, "high": high}


def _episode_rows(results: Results, seed: int) -> Iterator[dict[str, Any]]:
    # Tasks may differ in their metrics, and the file has a column for each.
    metrics = sorted((entries[0].per_episode for entries in results.values()), key=len, reverse=True)
    blanks = dict.fromkeys(itertools.chain(*metrics), "")
    for task, entries in results.items():
        for result in entries:
            run = {"version": __version__, "task": task, "policy": result.policy, "seed": seed}
            for episode, values in enumerate(zip(*result.per_episode.values(), strict=True)):
                cells = ("" if np.isnan(value) else float(value) for value in values)
                yield run | {"episode": episode} | blanks | dict(zip(result.per_episode, cells, strict=True))


def _task_notes(tasks: dict[str, Scenario], results: Results) -> str:
    """What the table's names do not show, and without which it could be taken for another comparison."""
    facts = [(task, f"the channels are {s.own_channels}") for task, s in tasks.items() if s.own_channels]
    for task, entries in results.items():
        if (kind := entries[0].yardstick) != "exact":
            facts.append((task, f"the yardstick is {YARDSTICKS[kind]}"))
        for group in (group for result in entries for group in result.groups):
            if teacher := group["settings"].get("imitated"):
                facts.append((task, f"{group['policy']} began by imitating {teacher}"))
    holds_on: dict[str, list[str]] = {}
    for task, fact in facts:
        holds_on.setdefault(fact, []).append(task)
    return "".join(f" On {', '.join(names)}, {fact}." for fact, names in holds_on.items())


def _ranked(entries: list[Result], radio: str) -> list[Result]:
    return sorted((result for result in entries if result.radio == radio), key=lambda result: -result.score)


def _by_lineup(results: Results) -> list[Results]:
    """Tasks that have the same policies share a table."""
    tables: dict[tuple[str, ...], Results] = {}
    for task, entries in results.items():
        tables.setdefault(tuple(result.policy for result in entries), {})[task] = entries
    return list(tables.values())


def _score_rows(results: Results) -> list[list[str]]:
    def radio(row: tuple[Result, ...]) -> str:
        return " or ".join(sorted({result.radio for result in row}))

    by_policy = sorted(
        zip(*results.values(), strict=True), key=lambda row: (radio(row), -sum(r.score for r in row))
    )
    leaders = [
        [best for kind in _DISTRIBUTED for best in _ranked(entries, kind)[:1]] for entries in results.values()
    ]
    rows = [["policy", *results, "radio"]]
    for row in by_policy:
        cells = [
            (Bold if result in leading else str)(with_margin(result.score, result.score_ci, "± "))
            for result, leading in zip(row, leaders, strict=True)
        ]
        rows.append([row[0].policy, *cells, radio(row)])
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
            ends = [pair["low"], pair["high"]]
            span = "{:+.4f} to {:+.4f}".format(*ends) if has_interval(ends) else "no interval"
            rows.append([task, pair["policy"], pair["against"], f"{pair['difference']:+.4f}", span, radio])
    return rows
