"""Every table of results, as rows whose keys are the headers, and the notes that go with them."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.benchmark.comparisons import BEST, Comparison
from eeca_gym.benchmark.metrics import SUFFIXES, column_of
from eeca_gym.benchmark.names import legend_name, table_name
from eeca_gym.benchmark.seeds import (
    SeedsResult,
    best_protocol,
    checksums,
    is_trained,
    paired_difference,
    runs_of,
    seed_margin,
)
from eeca_gym.benchmark.tables import Bold
from eeca_gym.evaluation.metrics import METRICS, Measure, metrics_of
from eeca_gym.evaluation.result import Result
from eeca_gym.evaluation.statistics import has_interval
from eeca_gym.policies.catalogue import POLICIES, tuned
from eeca_gym.scenario import Scenario
from eeca_gym.tasks import TASKS

Results = dict[str, list[Result]]  # by task
Rows = list[dict[str, str]]
_DISTRIBUTED = ("one-channel", "timers", "one-channel with ids", "timers with ids")  # each is ranked apart
ORACLES = {
    "exact": "the exact optimum",
    "bound": "an upper bound that may be out of reach",
    "search": "the best that a search found, and can be beaten",
    "estimate": "a search that ignores the add-ons, and may be out of reach or be beaten",
}
# The order of the metrics in the table of `evaluate`. Those of the user's add-ons follow.
_COLUMNS = ("ee_bit_per_j", "gee_bit_per_j", "share_served", "final_power_w")
_PACKET_COLUMNS = ("delivery_ratio", "mean_delay_slots", "p95_delay_slots", "joules_per_packet")
_LAST_COLUMNS = ("throughput_bps", "fairness", "reward")


def with_margin(value: float, interval: list[float], sign: str) -> str:
    """The margin is the interval's longer side."""
    if not has_interval(interval):
        return f"{value:.4f} (no interval)"
    return f"{value:.4f} {sign}{max(value - interval[0], interval[1] - value):.4f}"


def signed_span(low: float, high: float) -> str:
    return f"{low:+.4f} to {high:+.4f}" if has_interval([low, high]) else "no interval"


def _reports_delays(results: list[Result]) -> bool:
    return "mean_delay_slots" in results[0].metrics


def metric_rows(results: list[Result], scenario: Scenario) -> Rows:
    """Of one task. Packets never settle, so their table has no last slot and no convergence."""
    settles, rows, metrics = not _reports_delays(results), [], metrics_of(scenario)
    names = (
        *(_COLUMNS if settles else _PACKET_COLUMNS),
        *_LAST_COLUMNS,
        *(n for n in metrics if n not in METRICS),
    )
    columns = {name: column for name in names if (column := metrics[name].column)}
    for r in results:
        row = {"policy": table_name(r), "score": with_margin(r.score, r.score_ci, "+-")}
        if settles:
            row["final score"] = with_margin(r.final_score, r.final_score_ci, "+-")
        for name, (title, style) in columns.items():
            title = name if title in row else title
            if any(getattr(each, name) is not None for each in results):
                row[title] = "-" if getattr(r, name) is None else format(r[name], style)
        if settles:
            unfinished = ">" * (r.converged_share != 1)
            row["slots"] = "-" if r.slots_to_converge is None else f"{unfinished}{r.slots_to_converge:.1f}"
        rows.append(row)
    return rows


def metric_notes(results: list[Result], scenario: Scenario) -> Iterator[str]:
    first, slots = results[0], "Slots are those to converge; > means that some episodes ended first."
    yield f"+- is the 95% interval. {'Delays are in slots.' if _reports_delays(results) else slots}"
    yield f"The oracle is {ORACLES[first.yardstick]}. It earns {first.yardstick_utility:.4g} a slot."
    if timers := [result.policy for result in results if result.radio == "timers"]:
        yield f"With a timer on each channel, and so ranked apart from the rest: {', '.join(timers)}."
    yield from _category_notes(results)
    if "reward" in scenario.plugins:
        yield f"Reward is the mean of {scenario.reward} per user and slot. It does not enter the score."
    if scenario != TASKS.get(scenario.name) and any(result.policy in POLICIES for result in results):
        yield f"Bare policy names keep the settings and weights of the unchanged {scenario.name}."
    for result in results:
        if result.fallback_share:
            yield f"{result.policy} fell back to the auction in {result.fallback_share:.1%} of episodes."
        for group in result.groups:
            if group["settings"].get("controls_network"):
                yield f"{group['policy']} is a central controller: it observes all its users at once."
            if group["settings"].get("wrappers", ()) is None:
                yield f"{group['policy']} has no environment attached, and is taken to need no wrapper."
        for group in result.groups if len(result.groups) > 1 else ():
            yield (
                f"In {result.policy}, the {len(group['users'])} {group['policy']} users average utility "
                f"{group['utility']:.4f} and are served in {group['share_of_slots_served']:.1%} of slots."
            )


def _category_notes(results: list[Result]) -> Iterator[str]:
    if any(result.user_ids for result in results):
        yield "With user ids, scores are a class of their own, and do not compare with those without."
    for local, note in (
        (False, "Not distributed, and so ranked apart"),
        (None, "Could not be checked for being distributed"),
    ):
        if names := dict.fromkeys(r.policy for r in results if r.local is local and r.radio != "central"):
            yield f"{note}: {', '.join(names)}."


def _ranked(entries: list[Result], radio: str) -> list[Result]:
    """A policy that is one of an algorithm's seeds does not compete with their mean."""
    pooled = set().union(*(checksums(result) for result in entries if isinstance(result, SeedsResult)))
    ranked = (r for r in entries if isinstance(r, SeedsResult) or not checksums(r) & pooled)
    return sorted((result for result in ranked if result.category == radio), key=lambda result: -result.score)


def score_tables(results: Results) -> Iterator[Rows]:
    """Tasks that have the same policies share one."""
    with_seeds = any(isinstance(result, SeedsResult) for entries in results.values() for result in entries)
    alike: dict[tuple[str, ...], list[str]] = {}
    for task, entries in results.items():
        alike.setdefault(tuple(map(table_name, entries)), []).append(task)
    for tasks in alike.values():
        leaders = {t: [r for radio in _DISTRIBUTED for r in _ranked(results[t], radio)[:1]] for t in tasks}
        rows = []
        for of_policy in sorted(zip(*map(results.__getitem__, tasks), strict=True), key=_by_radio_and_score):
            row = {"policy": table_name(of_policy[0])}
            for task, r in zip(tasks, of_policy, strict=True):
                row[task] = (Bold if r in leaders[task] else str)(with_margin(r.score, r.score_ci, "± "))
            counts = sorted({len(runs_of(result)) for result in of_policy if is_trained(result)})
            seeds = {"seeds": " or ".join(map(str, counts))} if with_seeds else {}
            rows.append(row | {"radio": _by_radio_and_score(of_policy)[0]} | seeds)
        yield rows


def _by_radio_and_score(of_policy: Sequence[Result]) -> tuple[str, float]:
    return " or ".join(sorted({r.category for r in of_policy})), -sum(r.score for r in of_policy)


def score_notes(results: Results, tasks: dict[str, Scenario]) -> Iterator[str]:
    """What the tables' names do not show, and without which they could be taken for another comparison."""
    trained = [result for entries in results.values() for result in entries if is_trained(result)]
    if any(len(runs_of(result)) > 1 for result in trained):
        yield "Where there are several training seeds, it is their mean, and the interval covers them too."
    if single := dict.fromkeys(result.policy for result in trained if len(runs_of(result)) == 1):
        yield f"One training seed only: {', '.join(single)}."
    yield from _category_notes([*itertools.chain(*results.values())])
    facts = [(task, f"the channels are {s.own_channels}") for task, s in tasks.items() if s.own_channels]
    for task, entries in results.items():
        if (kind := entries[0].yardstick) != "exact":
            facts.append((task, f"the oracle is {ORACLES[kind]}"))
        for group in (group for result in entries for group in result.groups):
            if teacher := group["settings"].get("imitated"):
                facts.append((task, f"{group['policy']} began by imitating {teacher}"))
    for fact in dict.fromkeys(fact for _, fact in facts):
        yield f"On {', '.join(task for task, each in facts if each == fact)}, {fact}."
    if any(result.policy in tuned().get(tasks[task].name, ()) for task in tasks for result in results[task]):
        yield "A protocol's bare name means its settings as tuned for the task."


def _difference(first: Result, second: Result | None, scenario: Scenario) -> dict[str, str]:
    pair = second and paired_difference(first, second, scenario)
    cells = (f"{pair['difference']:+.4f}", signed_span(pair["low"], pair["high"])) if pair else ("", "")
    return dict(zip(("difference", "paired 95% interval"), cells, strict=True))


def lead_rows(results: Results, tasks: dict[str, Scenario]) -> Rows:
    rows = []
    for radio, task in itertools.product(_DISTRIBUTED, results):
        if len(ranked := _ranked(results[task], radio)) > 1:
            names = {"task": task, "leader": ranked[0].policy, "runner-up": ranked[1].policy}
            rows.append(names | _difference(ranked[0], ranked[1], tasks[task]) | {"radio": radio})
    return rows


def reward_rows(results: Results) -> Rows:
    own = {task: entries for task, entries in results.items() if entries[0].reward is not None}
    rows: dict[str, dict[str, str]] = {}
    for task, entries in own.items():
        for r in entries:
            name = table_name(r)
            rows.setdefault(name, {"policy": name} | dict.fromkeys(own, ""))[task] = f"{r.reward:.4g}"
    return list(rows.values())


def seed_rows(results: Results, tasks: dict[str, Scenario]) -> Rows:
    seeded = ((task, r) for task, entries in results.items() for r in entries if isinstance(r, SeedsResult))
    rows = []
    for task, result in seeded:
        scores, best = [seed.score for seed in result.seeds], best_protocol(results[task], result.radio)
        margin = f"± {seed_margin(result.seeds):.4f}" if len(scores) > 1 else "(no interval)"
        steps, seconds = ([run[k] for run in result.training if k in run] for k in ("steps", "cpu_seconds"))
        minutes = dict.fromkeys(f"{pick(seconds) / 60:.1f}" for pick in (min, max)) if seconds else ()
        row = {
            "task": task,
            "algorithm": result.policy,
            "seeds": str(len(scores)),
            "score, over seeds": f"{result.score:.4f} {margin}",
            "worst to best": f"{min(scores):.4f} to {max(scores):.4f}",
            "steps": f"{np.mean(steps) / 1e6:.3g}M" if steps else "",
            "CPU minutes": " to ".join(minutes),
            "best protocol": best.policy if best else "",
        }
        rows.append(row | _difference(result, best, tasks[task]))
    return rows


def aggregate_rows(comparison: Comparison, statistics: dict[str, Any]) -> Rows:
    """Of the algorithms with seeds, and the best protocols. results.json has every policy."""

    def cell(estimate: dict[str, Any] | None, digits: int) -> str:
        numbers = (estimate[key] for key in ("value", "low", "high")) if estimate else ()
        shown = [f"{number:.{digits}f}" for number in numbers if number is not None]
        return "{} ({} to {})".format(*shown) if shown[1:] else "".join(shown)

    better = {(pair["policy"], pair["against"]): pair for pair in statistics["probability_of_improvement"]}
    return [
        {"policy": iqm["policy"], "runs": str(iqm["runs"]), "IQM": cell(iqm, 4)}
        | {
            f"chance that {name} is better": cell(better.get((name, iqm["policy"])), 2)
            for name in comparison.seeded
        }
        for iqm in statistics["iqm"]
        if iqm["policy"] in (*comparison.seeded, *comparison.baseline_seeds, *BEST.values())
    ]


def sweep_rows(columns: dict[str, Array], varied: list[str], metrics: dict[str, Measure]) -> Rows:
    """Return the main metrics of a sweep, and those of the user's add-ons."""
    cells = {name: [*map(str, columns[name])] for name in varied}
    runs = zip(*(columns[name].tolist() for name in ("policy", "radio", "yardstick", "local")), strict=True)
    cells["policy"] = [legend_name(policy, [(radio, kind, local)]) for policy, radio, kind, local in runs]
    of_addons = (name for name in metrics if name not in METRICS)
    for name in ("score", "throughput_bps", "ee_bit_per_j", "fairness", "delivery_ratio", *of_addons):
        if (column := column_of(name, varied)) in columns:
            values = np.column_stack([columns[column + suffix] for suffix in SUFFIXES]) / metrics[name].scale
            title = metrics[name].axis_label
            cells[column if title in cells else title] = [
                "-" if np.isnan(value) else with_margin(value, ends, "+-") for value, *ends in values
            ]
    return [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
