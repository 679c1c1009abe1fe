"""Writing a benchmark's files: the results of each episode, the tables, the paired differences and the plots.

A *paired difference* is the mean difference between two policies' scores on the same episodes. `views.py`
builds the rows of the tables, and `tables.py` formats them.
"""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eeca_gym.benchmark.charts import plot_efficiency, plot_scores
from eeca_gym.benchmark.comparisons import Comparison, comparisons_of, write_exports
from eeca_gym.benchmark.seeds import paired_difference, runs_of
from eeca_gym.benchmark.tables import latex_table, markdown_table, markdown_text
from eeca_gym.benchmark.views import (
    Results,
    aggregate_rows,
    baseline_rows,
    lead_rows,
    legacy_rows,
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
    """Return one task's scenario and results, ready for JSON."""
    return {"scenario": scenario.as_dict(), "results": [result.as_dict() for result in results]}


def report_header(episodes: int, seed: int) -> dict[str, Any]:
    """Return the keys with which both results.json and the output of `evaluate --json` begin."""
    return {"format": RESULTS_FORMAT, "version": __version__, "episodes": episodes, "seed": seed}


def write_report(
    folder: Path,
    tasks: dict[str, Scenario],
    results: Results,
    baselines: dict[str, set[str]],
    episodes: int,
    seed: int,
) -> str:
    """Write all of a benchmark's output files, and return the text of table.md.

    Args:
        folder: The output folder.
        tasks: The scenario of each task, by the task's name.
        results: The results on each task, by the task's name.
        baselines: For each task, the labels of the entries that are eeca-gym's own policies.
        episodes: The number of episodes that were played on each task.
        seed: The seed of those episodes.
    """
    pairs = [
        {"task": task, **paired_difference(first, second, tasks[task])}
        for task in tasks
        for first, second in itertools.permutations(results[task], 2)
    ]
    write_csv(folder / "episodes.csv", _episode_rows(results, seed))
    write_csv(
        folder / "paired.csv", ({key: blank_if_nan(value) for key, value in pair.items()} for pair in pairs)
    )

    comparisons = comparisons_of(results)
    statistics = [comparison.as_dict() for comparison in comparisons]
    tables = list(score_tables(results))
    opening = (
        f"Each cell gives a policy's mean score and its 95% interval, over {episodes} episodes of seed "
        f"{seed}, measured with eeca-gym {__version__}."
    )
    note = " ".join([opening, *score_notes(results, tasks)])
    text = f"{markdown_text(note)} The best distributed policy of each kind of radio is in bold.\n"
    text += "".join(f"\n{markdown_table(table)}" for table in tables)
    differences = baseline_rows(results, tasks, baselines)
    text += _introduced_table(
        "This table compares each entry with the best of eeca-gym's own distributed policies that ran, on "
        "the same episodes. An entry without timers is compared only with baselines without timers",
        differences,
    )
    text += _introduced_table(
        "This table compares the best policy on each task with the second best, on the same episodes",
        lead_rows(results, tasks),
    )
    text += _introduced_table(
        "This table shows how the scores vary between training seeds. The interval of a score covers only "
        "the seeds. The interval of the difference from the best protocol covers the episodes too",
        seed_rows(results, tasks),
    )
    for index, comparison in enumerate(comparisons):
        text += _introduced_table(
            f"This table sums up the scores on {', '.join(comparison.tasks)}. It gives their interquartile "
            "mean (IQM), and the chance that an algorithm with training seeds beats each row. The brackets "
            "hold 95% intervals from a stratified bootstrap over the seeds",
            aggregate_rows(comparison, statistics[index]),
        )
        write_exports(comparison, folder, index + 1)
        text += _report_unused_seeds(comparison)
    text += _introduced_table(
        "This table gives the mean of your own reward for each user and slot", reward_rows(results)
    )
    text += _introduced_table(
        "This table gives the utility of each side in an average slot, and how much more the legacy radios "
        "earn if the newcomers stay silent",
        legacy_rows(results),
    )
    write_text(folder / "table.md", text)

    latex_comment = f"% {' '.join(note.split())}\n"
    write_text(folder / "table.tex", latex_comment + "\n".join(map(latex_table, tables)))
    if differences:
        names_of_rows = list(differences[0]).index("difference")
        write_text(folder / "differences.tex", latex_comment + latex_table(differences, left=names_of_rows))
    policy_names = [result.policy for task_results in results.values() for result in task_results]
    with fonts_for([*tasks, *policy_names]):
        plot_scores(results, folder / "scores.png")
        plot_efficiency(results, folder / "efficiency.png")

    by_task = [{"task": task, **task_report(tasks[task], results[task])} for task in tasks]
    report = report_header(episodes, seed) | {"tasks": by_task, "comparisons": statistics}
    write_json(folder / RESULTS_FILE, report)  # This file comes last, because it marks the run as finished.
    return text


def _introduced_table(introduction: str, rows: list[dict[str, str]]) -> str:
    """Return a Markdown table after its introduction, or "" if the table has no rows."""
    return f"\n{markdown_text(introduction)}:\n\n{markdown_table(rows)}" if rows else ""


def _report_unused_seeds(comparison: Comparison) -> str:
    """Return Markdown that names the seeds which a comparison leaves out, and warn if they are the user's."""
    text = ""
    for name in (*comparison.user_algorithms, *comparison.baseline_algorithms):
        for note in comparison.notes_on_unused_seeds(name):
            text += f"\n{markdown_text(note)}\n"
            if name in comparison.user_algorithms:
                warn(f"{note} To use them all, train the same number of seeds for every task and algorithm.")
    return text


def blank_if_nan(value: str | float) -> str | float:
    """Return "" in place of NaN, so that an undefined value becomes an empty cell in a CSV file."""
    return "" if isinstance(value, float) and math.isnan(value) else value


def _episode_rows(results: Results, seed: int) -> Iterator[dict[str, Any]]:
    """Yield the rows of episodes.csv, one for each task, policy or training seed, and episode."""
    # Tasks may have different metrics, and the file has a column for every one of them. The task with the
    # most metrics sets the order of the columns.
    metrics_by_task = [task_results[0].per_episode for task_results in results.values()]
    blank_cells = dict.fromkeys(itertools.chain(*sorted(metrics_by_task, key=len, reverse=True)), "")
    for task, task_results in results.items():
        for run in itertools.chain(*map(runs_of, task_results)):
            identity = {"version": __version__, "task": task, "policy": run.policy, "seed": seed}
            for episode, values in enumerate(zip(*run.per_episode.values(), strict=True)):
                row = identity | {"episode": episode} | blank_cells
                for metric, value in zip(run.per_episode, values, strict=True):
                    row[metric] = blank_if_nan(float(value))
                yield row
