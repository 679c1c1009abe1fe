"""What a benchmark writes: per-episode results, tables, paired differences and plots."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eeca_gym.benchmark.charts import plot_efficiency, plot_scores
from eeca_gym.benchmark.comparisons import comparisons, export
from eeca_gym.benchmark.seeds import paired_difference, runs_of
from eeca_gym.benchmark.tables import latex_table, markdown_table, markdown_text
from eeca_gym.benchmark.views import (
    Results,
    aggregate_rows,
    lead_rows,
    reward_rows,
    score_notes,
    score_tables,
    seed_rows,
)
from eeca_gym.errors import warn
from eeca_gym.evaluation.result import Result
from eeca_gym.scenario import Scenario
from eeca_gym.storage.output import write_csv, write_json, write_text
from eeca_gym.storage.plots import fonts_for
from eeca_gym.version import __version__

RESULTS_FILE = "results.json"
RESULTS_FORMAT = 1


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
    write_csv(
        folder / "paired.csv", ({key: blank_if_nan(value) for key, value in pair.items()} for pair in pairs)
    )

    compared = comparisons(results)
    statistics = [comparison.as_dict() for comparison in compared]
    tables = list(score_tables(results))
    note = f"Score with its 95% interval over {episodes} episodes of seed {seed}, by eeca-gym {__version__}."
    note = " ".join([note, *score_notes(results, tasks)])
    text = f"{markdown_text(note)} The best distributed policy of each kind of radio is in bold.\n"
    text += "".join(f"\n{markdown_table(table)}" for table in tables)
    text += _titled(
        "Each task's leader against its runner-up, on the same episodes", lead_rows(results, tasks)
    )
    by_seed = "By seed. A score's interval covers the seeds alone, and a difference's the episodes too"
    text += _titled(by_seed, seed_rows(results, tasks))
    for number, comparison in enumerate(compared):
        title = f"Over {', '.join(comparison.tasks)}, with 95% stratified bootstrap intervals over seeds"
        text += _titled(title, aggregate_rows(comparison, statistics[number]))
        export(comparison, folder, number + 1)
        for name in (*comparison.seeded, *comparison.baseline_seeds):
            for left_out in comparison.left_out(name):
                text += f"\n{markdown_text(left_out)}\n"
                if name in comparison.seeded:
                    warn(f"{left_out} To use them all, train the others as many.")
    text += _titled("Your own reward, as its mean per user and slot", reward_rows(results))
    write_text(folder / "table.md", text)
    write_text(folder / "table.tex", f"% {' '.join(note.split())}\n" + "\n".join(map(latex_table, tables)))
    with fonts_for([*tasks, *(result.policy for entries in results.values() for result in entries)]):
        plot_scores(results, folder / "scores.png")
        plot_efficiency(results, folder / "efficiency.png")

    by_task = [{"task": task, **task_report(tasks[task], results[task])} for task in tasks]
    report = report_header(episodes, seed) | {"tasks": by_task, "comparisons": statistics}
    write_json(folder / RESULTS_FILE, report)  # last, because this file marks the run as finished
    return text


def _titled(title: str, rows: list[dict[str, str]]) -> str:
    return f"\n{markdown_text(title)}:\n\n{markdown_table(rows)}" if rows else ""


def blank_if_nan(value: str | float) -> str | float:
    return "" if isinstance(value, float) and math.isnan(value) else value


def _episode_rows(results: Results, seed: int) -> Iterator[dict[str, Any]]:
    # Tasks may differ in their metrics, and the file has a column for each.
    metrics = sorted((entries[0].per_episode for entries in results.values()), key=len, reverse=True)
    blanks = dict.fromkeys(itertools.chain(*metrics), "")
    for task, entries in results.items():
        for result in itertools.chain(*map(runs_of, entries)):
            run = {"version": __version__, "task": task, "policy": result.policy, "seed": seed}
            for episode, values in enumerate(zip(*result.per_episode.values(), strict=True)):
                cells = (blank_if_nan(float(value)) for value in values)
                yield run | {"episode": episode} | blanks | dict(zip(result.per_episode, cells, strict=True))
