"""The tables about training seeds."""

from typing import Any

import numpy as np

from eeca_gym.benchmark.comparisons import BEST, Comparison
from eeca_gym.benchmark.seeds import SeedsResult, best_protocol, paired_difference, seed_margin
from eeca_gym.benchmark.tables import markdown_table, markdown_text, signed_span
from eeca_gym.evaluation.result import Result
from eeca_gym.scenario import Scenario

_LEARNER_COLUMNS = (
    *("task", "algorithm", "seeds", "score, over seeds", "worst to best", "steps", "CPU minutes"),
    *("best protocol", "difference", "paired 95% interval"),
)


def learner_table(results: dict[str, list[Result]], tasks: dict[str, Scenario]) -> str:
    rows = [
        [task, *_about_seeds(result), *_against_the_best(result, entries, tasks[task])]
        for task, entries in results.items()
        for result in entries
        if isinstance(result, SeedsResult)
    ]
    lead = "By seed. A score's interval covers the seeds alone, and a difference's the episodes too:"
    return f"\n{lead}\n\n{markdown_table([_LEARNER_COLUMNS, *rows])}"


def _about_seeds(result: SeedsResult) -> list[str]:
    scores = [seed.score for seed in result.seeds]
    margin = f"± {seed_margin(result.seeds):.4f}" if len(scores) > 1 else "(no interval)"
    steps, seconds = ([run[key] for run in result.training if key in run] for key in ("steps", "cpu_seconds"))
    minutes = dict.fromkeys(f"{pick(seconds) / 60:.1f}" for pick in (min, max)) if seconds else ()
    return [
        *(result.policy, str(len(scores)), f"{result.score:.4f} {margin}"),
        *(f"{min(scores):.4f} to {max(scores):.4f}", f"{np.mean(steps) / 1e6:.3g}M" if steps else ""),
        " to ".join(minutes),
    ]


def _against_the_best(result: Result, entries: list[Result], scenario: Scenario) -> list[str]:
    if not (baseline := best_protocol(entries, result.radio)):
        return [""] * 3
    pair = paired_difference(result, baseline, scenario)
    return [baseline.policy, f"{pair['difference']:+.4f}", signed_span(pair["low"], pair["high"])]


def aggregate_table(comparison: Comparison, statistics: dict[str, Any]) -> str:
    """Of the algorithms with seeds, and the best protocols. results.json has every policy."""

    def cell(estimate: dict[str, Any] | None, digits: int) -> str:
        numbers = (estimate[key] for key in ("value", "low", "high")) if estimate else ()
        shown = [f"{number:.{digits}f}" for number in numbers if number is not None]
        return "{} ({} to {})".format(*shown) if shown[1:] else "".join(shown)

    probabilities = {
        (pair["policy"], pair["against"]): pair for pair in statistics["probability_of_improvement"]
    }
    rows = [["policy", "runs", "IQM", *(f"chance that {name} is better" for name in comparison.seeded)]]
    for iqm in statistics["iqm"]:
        if (name := iqm["policy"]) in (*comparison.seeded, *BEST.values()):
            versus = (cell(probabilities.get((first, name)), 2) for first in comparison.seeded)
            rows.append([name, str(iqm["runs"]), cell(iqm, 4), *versus])
    lead = f"Over {', '.join(comparison.tasks)}, with 95% stratified bootstrap intervals over seeds:"
    return f"\n{markdown_text(lead)}\n\n{markdown_table(rows)}"
