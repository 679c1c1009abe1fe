"""The contents of the tables that `evaluate`, `benchmark` and `sweep` show, and the notes that go with them.

A table is a list of rows, and each row is a dict from the column headers to the cells' text. `tables.py`
turns such rows into Markdown, LaTeX or text for a terminal.

Policies are ranked only within a *category*. A result's category says which kind of radio the policy needs,
whether the radios know their ids, and whether the policy failed the check for being distributed.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eeca_gym._internal.compiled import Array
from eeca_gym.benchmark.comparisons import BEST_PROTOCOL_NAMES, Comparison
from eeca_gym.benchmark.metrics import COLUMN_SUFFIXES, column_of
from eeca_gym.benchmark.names import legend_name, table_name
from eeca_gym.benchmark.seeds import (
    SeedsResult,
    best_protocol,
    is_trained,
    paired_difference,
    runs_of,
    seed_margin,
    weight_checksums,
)
from eeca_gym.benchmark.tables import Bold
from eeca_gym.evaluation.metrics import METRICS, Measure, metrics_of
from eeca_gym.evaluation.result import Result
from eeca_gym.evaluation.statistics import has_interval
from eeca_gym.oracles.choice import yardstick_of
from eeca_gym.policies.catalogue import POLICIES, tuned
from eeca_gym.policies.declaration import Family, families_of
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.tasks import TASKS

Results = dict[str, list[Result]]  # The keys are the names of the tasks.
Rows = list[dict[str, str]]
_DISTRIBUTED_CATEGORIES = ("one-channel", "timers", "one-channel with ids", "timers with ids")
# For each kind of oracle, these words complete the sentence "The oracle is ...".
_ORACLE_DESCRIPTIONS = {
    "exact": "the exact optimum",
    "bound": "an upper bound, which may be out of any policy's reach",
    "search": "the best schedule that a search found, so a policy can beat it",
    "estimate": "an estimate that leaves something out, so it may be out of reach, or a policy may beat it",
}
# The table of `evaluate` shows one of the first three groups of metrics. The fourth group follows, and then
# the metrics of the add-ons.
_COLUMNS_IF_NOTHING_SETTLES = ("gee_bit_per_j", "share_served")
_COLUMNS_WITHOUT_PACKETS = ("ee_bit_per_j", "gee_bit_per_j", "share_served", "final_power_w")
_COLUMNS_WITH_PACKETS = ("delivery_ratio", "mean_delay_slots", "p95_delay_slots", "joules_per_packet")
_LEGACY_COLUMNS = ("newcomer_utility", "legacy_utility", "legacy_loss")
_LAST_COLUMNS = ("throughput_bps", "fairness", "reward")
# The table of a sweep has these metrics by default. Its files have all the others too.
_SWEEP_COLUMNS = (
    "score",
    "throughput_bps",
    "ee_bit_per_j",
    "fairness",
    "delivery_ratio",
    "mean_delay_slots",
    *_LEGACY_COLUMNS,
)


def with_margin(value: float, interval: list[float], sign: str, decimals: int = 4) -> str:
    """Format a value with the longer side of its interval, as in "0.9900 ± 0.0300".

    Args:
        value: The mean.
        interval: Its interval, as [low, high].
        sign: The text before the margin, such as "± " or "+-".
        decimals: The number of decimal places.
    """
    if not has_interval(interval):
        return f"{value:.{decimals}f} (no interval)"
    return f"{value:.{decimals}f} {sign}{max(value - interval[0], interval[1] - value):.{decimals}f}"


def _signed_interval(low: float, high: float) -> str:
    return f"{low:+.4f} to {high:+.4f}" if has_interval([low, high]) else "no interval"


def _has_packets(results: list[Result]) -> bool:
    return "mean_delay_slots" in results[0].metrics


def legacy_rows(results: Results) -> Rows:
    """Return what the newcomers and the legacy radios earned, with a row for each task and policy."""
    return [
        {"task": task, "policy": table_name(result)}
        | {METRICS[name].label: f"{result[name]:.4f}" for name in _LEGACY_COLUMNS}
        for task, task_results in results.items()
        for result in task_results
        if "legacy" in result.groups[-1]
    ]


def _can_settle(scenario: Scenario) -> bool:
    """Return whether each slot has an optimum of its own, on which a policy could settle."""
    return yardstick_of(scenario).oracle.highest_slot_score == 1 and not scenario.legacy


def _all_results(results: Results) -> list[Result]:
    return [result for task_results in results.values() for result in task_results]


def metric_rows(results: list[Result], scenario: Scenario) -> Rows:
    """Return the table of `evaluate`, which has a row of metrics for each policy on one task.

    Where users must take turns, as with packets, the assignment of channels never settles. That table
    therefore leaves out the score of the last slot and the slots to converge.
    """
    has_packets = _has_packets(results)
    can_settle = _can_settle(scenario) and not has_packets
    metrics = metrics_of(scenario)
    without_packets = _COLUMNS_WITHOUT_PACKETS if can_settle else _COLUMNS_IF_NOTHING_SETTLES
    first_columns = (*_LEGACY_COLUMNS, *model_of(scenario).welfare.main_metrics)
    first_columns += _COLUMNS_WITH_PACKETS if has_packets else without_packets
    if Family.LITTLE_FEEDBACK in families_of(scenario):
        first_columns += ("collision_share",)
    addon_metrics = [name for name in metrics if metrics[name] is not METRICS.get(name)]
    names = (*first_columns, *_LAST_COLUMNS, *addon_metrics)
    columns = {name: column for name in names if (column := metrics[name].column)}
    rows = []
    for result in results:
        row = {"policy": table_name(result)}
        if result.has_score:
            row["score"] = with_margin(result.score, result.score_ci, "+-")
        if result.has_score and can_settle:
            row["final score"] = with_margin(result.final_score, result.final_score_ci, "+-")
        for name, (header, number_format) in columns.items():
            if header in row:  # An add-on's label may repeat an earlier header.
                header = name
            if any(getattr(other, name) is not None for other in results):
                row[header] = "-" if getattr(result, name) is None else format(result[name], number_format)
        if can_settle:
            row["slots"] = _slots_to_converge_cell(result)
        rows.append(row)
    return rows


def _slots_to_converge_cell(result: Result) -> str:
    if result.slots_to_converge is None:
        return "-"
    prefix = "" if result.converged_share == 1 else ">"
    return f"{prefix}{result.slots_to_converge:.1f}"


def metric_notes(results: list[Result], scenario: Scenario) -> Iterator[str]:
    """Yield the lines that `evaluate` prints under its table."""
    has_score = results[0].has_score
    if has_score:
        yield "The number after +- is the margin of the 95% confidence interval."
    if _has_packets(results):
        yield "Delays are in slots."
    elif _can_settle(scenario):
        yield "The column slots is the mean time to converge. A > means that some episodes did not converge."
    if scenario.legacy:
        yield (
            "The columns newcomers and legacy give each side's utility in a slot. The legacy loss is how "
            "much more the legacy radios earn if the newcomers stay silent."
        )
    if has_score:
        oracle = _ORACLE_DESCRIPTIONS[results[0].yardstick]
        measured_against = model_of(scenario).welfare.describe_oracle(results[0].yardstick_utility or 0)
        yield f"The oracle is {oracle}. {measured_against}"
    else:
        yield "There is no score without the oracle. eeca-gym sweep gives these metrics with intervals."
    with_timers = [result.policy for result in results if result.radio == "timers"]
    if with_timers:
        yield (
            "These policies need a radio with a timer on each channel, so they are ranked apart from the "
            f"rest: {', '.join(with_timers)}."
        )
    yield from _category_notes(results)
    if "reward" in scenario.plugins:
        yield (
            f"The column reward is the mean of {scenario.reward} for each user and slot. It does not affect "
            "the score."
        )
    policy_names = (group["policy"] for result in results for group in result.groups if "legacy" not in group)
    if scenario != TASKS.get(scenario.name) and any(name in POLICIES for name in policy_names):
        yield (
            f"You changed the task {scenario.name}. A policy that is named without settings still uses the "
            "settings or weights that were chosen for the unchanged task."
        )
    for result in results:
        yield from _policy_notes(result)


def _policy_notes(result: Result) -> Iterator[str]:
    """Yield the notes about one policy. A mix of policies has a group of users for each of its members."""
    if result.fallback_share:
        yield f"{result.policy} fell back to the auction in {result.fallback_share:.1%} of the episodes."
    for group in result.groups:
        if group["settings"].get("controls_network"):
            yield f"{group['policy']} is a central controller: it observes all its users at once."
        # Only a Stable-Baselines3 model has this setting. None means that its wrappers are unknown.
        if group["settings"].get("wrappers", ()) is None:
            yield (
                f"The model {group['policy']} has no environment attached, so eeca-gym assumes that it was "
                "trained without wrappers."
            )
    newcomer_groups = [group for group in result.groups if "legacy" not in group]
    if len(newcomer_groups) > 1:
        for group in newcomer_groups:
            yield (
                f"In {result.policy}, the {len(group['users'])} {group['policy']} users have a mean utility "
                f"of {group['utility']:.4f}, and are served in {group['share_of_slots_served']:.1%} of the "
                "slots."
            )


def _category_notes(results: list[Result]) -> Iterator[str]:
    """Yield the notes about user ids, and about policies that are not known to be distributed."""
    if any(result.user_ids for result in results):
        yield (
            "Scores with user ids are a class of their own. Do not compare them with the scores of radios "
            "that have no ids."
        )
    not_central = [result for result in results if result.radio != "central"]
    failed = dict.fromkeys(result.policy for result in not_central if result.local is False)
    if failed:
        yield f"These policies are not distributed, so they are ranked apart: {', '.join(failed)}."
    unchecked = dict.fromkeys(result.policy for result in not_central if result.local is None)
    if unchecked:
        yield (
            f"These policies could not be checked: {', '.join(unchecked)}. It is unknown whether they are "
            "distributed, and they are ranked as usual."
        )


def _ranking(results: list[Result], category: str) -> list[Result]:
    """Return one task's results in a category, with the highest score first.

    A policy is left out if it is also one of an algorithm's training seeds. It would otherwise compete with
    a mean that includes itself.
    """
    seed_checksums: set[str] = set()
    for result in results:
        if isinstance(result, SeedsResult):
            seed_checksums |= weight_checksums(result)

    def is_one_of_the_seeds(result: Result) -> bool:
        return not isinstance(result, SeedsResult) and bool(weight_checksums(result) & seed_checksums)

    ranked = [result for result in results if result.category == category and not is_one_of_the_seeds(result)]
    return sorted(ranked, key=lambda result: -result.score)


def score_tables(results: Results) -> Iterator[Rows]:
    """Yield a benchmark's main tables, which have a row for each policy and a column for each task.

    Tasks that have the same policies share a table. The best score in each distributed category is bold.
    """
    show_seeds = any(isinstance(result, SeedsResult) for result in _all_results(results))
    tasks_by_policies: dict[tuple[str, ...], list[str]] = {}
    for task, task_results in results.items():
        tasks_by_policies.setdefault(tuple(map(table_name, task_results)), []).append(task)
    for tasks in tasks_by_policies.values():
        leaders = {task: _leaders(results[task]) for task in tasks}
        # Each entry holds one policy's result on each of the tasks.
        results_by_policy = zip(*(results[task] for task in tasks), strict=True)
        rows = []
        for policy_results in sorted(results_by_policy, key=_row_order):
            row = {"policy": table_name(policy_results[0])}
            for task, result in zip(tasks, policy_results, strict=True):
                cell = with_margin(result.score, result.score_ci, "± ")
                row[task] = Bold(cell) if result in leaders[task] else cell
            row["radio"] = _categories(policy_results)
            row["distributed"] = _distributed_cell(policy_results)
            if show_seeds:
                seed_counts = {len(runs_of(result)) for result in policy_results if is_trained(result)}
                row["seeds"] = " or ".join(map(str, sorted(seed_counts)))
            rows.append(row)
        yield rows


def _leaders(results: list[Result]) -> list[Result]:
    """Return the best of one task's results in each distributed category."""
    rankings = [_ranking(results, category) for category in _DISTRIBUTED_CATEGORIES]
    return [ranking[0] for ranking in rankings if ranking]


def _categories(policy_results: Sequence[Result]) -> str:
    """Return a policy's category in words. It can differ from task to task."""
    return " or ".join(sorted({result.category for result in policy_results}))


def _distributed_cell(policy_results: Sequence[Result]) -> str:
    """Return whether a policy passed the check for being distributed on all of its tasks."""
    verdicts = {result.local for result in policy_results}
    return "no" if False in verdicts else "not checked" if None in verdicts else "yes"


def _row_order(policy_results: Sequence[Result]) -> tuple[str, float]:
    """Return the key that sorts policies by category, and then from the highest total score down."""
    return _categories(policy_results), -sum(result.score for result in policy_results)


def score_notes(results: Results, tasks: dict[str, Scenario]) -> Iterator[str]:
    """Yield the sentences that open a benchmark's tables.

    They state what a reader needs to interpret the scores, but cannot see from the names in the tables.
    """
    trained = [result for result in _all_results(results) if is_trained(result)]
    if any(len(runs_of(result)) > 1 for result in trained):
        yield "A policy with several training seeds gets their mean score, and its interval covers them too."
    single_seed = dict.fromkeys(result.policy for result in trained if len(runs_of(result)) == 1)
    if single_seed:
        yield f"These policies have only one training seed: {', '.join(single_seed)}."
    yield from _category_notes(_all_results(results))

    # A fact that holds on several tasks is stated once, with all of those tasks.
    tasks_by_fact: dict[str, list[str]] = {}
    for task, fact in _facts_about_tasks(results, tasks):
        tasks_by_fact.setdefault(fact, []).append(task)
    for fact, task_names in tasks_by_fact.items():
        yield f"On {', '.join(task_names)}, {fact}."
    if any(result.policy in tuned().get(tasks[task].name, ()) for task in tasks for result in results[task]):
        yield "A protocol that is named without settings uses the settings that were tuned for the task."


def _facts_about_tasks(results: Results, tasks: dict[str, Scenario]) -> Iterator[tuple[str, str]]:
    """Yield pairs (task, fact), where the fact completes the sentence "On <task>, ..."."""
    for task, scenario in tasks.items():
        if scenario.own_channels:
            yield task, f"the channels are {scenario.own_channels}"
    for task, task_results in results.items():
        oracle_kind = task_results[0].yardstick
        if oracle_kind != "exact":
            yield task, f"the oracle is {_ORACLE_DESCRIPTIONS[oracle_kind]}"
        for result in task_results:
            for group in result.groups:
                if teacher := group["settings"].get("imitated"):
                    yield task, f"{group['policy']} began by imitating {teacher}"


def _difference_cells(first: Result, second: Result | None, scenario: Scenario) -> dict[str, str]:
    """Return the cells for the first policy's lead over the second. They are empty if there is no second."""
    if second is None:
        return {"difference": "", "paired 95% interval": ""}
    pair = paired_difference(first, second, scenario)
    return {
        "difference": f"{pair['difference']:+.4f}",
        "paired 95% interval": _signed_interval(pair["low"], pair["high"]),
    }


def lead_rows(results: Results, tasks: dict[str, Scenario]) -> Rows:
    """Return a table of the best policy's lead over the second best, by task and distributed category."""
    rows = []
    for category, task in itertools.product(_DISTRIBUTED_CATEGORIES, results):
        ranking = _ranking(results[task], category)
        if len(ranking) > 1:
            leader, runner_up = ranking[:2]
            names = {"task": task, "leader": leader.policy, "runner-up": runner_up.policy}
            rows.append(names | _difference_cells(leader, runner_up, tasks[task]) | {"radio": category})
    return rows


def baseline_rows(results: Results, tasks: dict[str, Scenario], baselines: dict[str, set[str]]) -> Rows:
    """Return a table of each entry's lead over the best baseline, for the tasks that have any baseline.

    The best baseline is distributed, and needs no better kind of radio than the entry does.

    Args:
        results: The results on each task.
        tasks: The scenario of each task.
        baselines: For each task, the labels of the entries that are eeca-gym's own policies.
    """
    rows = []
    for task, task_results in results.items():
        ranked = [
            result for category in _DISTRIBUTED_CATEGORIES for result in _ranking(task_results, category)
        ]
        candidates = [result for result in ranked if result.policy in baselines[task]]
        for result in sorted(task_results, key=lambda result: -result.score) if candidates else ():
            rivals = [
                rival for rival in candidates if result.radio != "one-channel" or rival.radio == result.radio
            ]
            best = max(rivals, key=lambda rival: rival.score, default=None)
            rows.append(
                ({"task": task} if len(results) > 1 else {})
                | {"policy": table_name(result), "best baseline": best.policy if best else ""}
                | _difference_cells(result, None if best is result else best, tasks[task])
                | {"distributed": _distributed_cell([result])}
            )
    return rows


def reward_rows(results: Results) -> Rows:
    """Return a table of the user's own reward, by policy and task. It is empty if no task has one."""
    tasks = [task for task, task_results in results.items() if task_results[0].reward is not None]
    rows_by_policy: dict[str, dict[str, str]] = {}
    for task in tasks:
        for result in results[task]:
            name = table_name(result)
            row = rows_by_policy.setdefault(name, {"policy": name} | dict.fromkeys(tasks, ""))
            row[task] = f"{result.reward:.4g}"
    return list(rows_by_policy.values())


def seed_rows(results: Results, tasks: dict[str, Scenario]) -> Rows:
    """Return a table with a row for each algorithm with training seeds, on each task.

    A row gives the spread of the seeds' scores, the cost of training, and the lead over the best protocol.
    """
    rows = []
    for task, task_results in results.items():
        for result in task_results:
            if isinstance(result, SeedsResult):
                rows.append(_seed_row(task, result, best_protocol(task_results, result.radio), tasks[task]))
    return rows


def _seed_row(task: str, result: SeedsResult, rival: Result | None, scenario: Scenario) -> dict[str, str]:
    scores = [seed.score for seed in result.seeds]
    margin = f"± {seed_margin(result.seeds):.4f}" if len(scores) > 1 else "(no interval)"
    steps = [record["steps"] for record in result.training if "steps" in record]
    minutes = [record["cpu_seconds"] / 60 for record in result.training if "cpu_seconds" in record]
    minutes_range = ""
    if minutes:
        shortest, longest = f"{min(minutes):.1f}", f"{max(minutes):.1f}"
        minutes_range = shortest if shortest == longest else f"{shortest} to {longest}"
    row = {
        "task": task,
        "algorithm": result.policy,
        "seeds": str(len(scores)),
        "score, over seeds": f"{result.score:.4f} {margin}",
        "worst to best": f"{min(scores):.4f} to {max(scores):.4f}",
        "steps": f"{np.mean(steps) / 1e6:.3g}M" if steps else "",
        "CPU minutes": minutes_range,
        "best protocol": rival.policy if rival else "",
    }
    return row | _difference_cells(result, rival, scenario)


def aggregate_rows(comparison: Comparison, statistics: dict[str, Any]) -> Rows:
    """Return a table of the interquartile means (IQM) and the probabilities of improvement over tasks.

    The table shows only the algorithms with training seeds and the best protocols. results.json has the
    figures of every policy.

    Args:
        comparison: The algorithms and tasks that are compared.
        statistics: The result of `comparison.as_dict()`.
    """
    improvements = {
        (pair["policy"], pair["against"]): pair for pair in statistics["probability_of_improvement"]
    }
    included = (*comparison.user_algorithms, *comparison.baseline_algorithms, *BEST_PROTOCOL_NAMES.values())
    rows = []
    for iqm in statistics["iqm"]:
        policy = iqm["policy"]
        if policy in included:
            row = {"policy": policy, "runs": str(iqm["runs"]), "IQM": _estimate_cell(iqm, 4)}
            for name in comparison.user_algorithms:
                row[f"chance that {name} is better"] = _estimate_cell(improvements.get((name, policy)), 2)
            rows.append(row)
    return rows


def _estimate_cell(estimate: dict[str, Any] | None, digits: int) -> str:
    """Format an estimate as "value (low to high)", or as its value alone if it has no interval."""
    if not estimate:
        return ""
    value, low, high = estimate["value"], estimate["low"], estimate["high"]
    if low is None:
        return f"{value:.{digits}f}"
    return f"{value:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def _decimals_for(means: Array) -> int:
    """Return the decimal places that show a column's largest mean to five digits. Shares get four places."""
    largest = np.abs(means[np.isfinite(means)]).max(initial=0)
    if largest == 0 or 0.01 <= largest < 10:
        return 4
    return max(4 - math.floor(math.log10(largest)), 0)


def sweep_rows(
    columns: dict[str, Array],
    varied: list[str],
    metrics: dict[str, Measure],
    chosen: Sequence[str],
    sign: str,
) -> Rows:
    """Return the table of a sweep, with a row for each point and policy.

    Args:
        columns: The sweep's result.
        varied: The names of the varied settings.
        metrics: The metrics that the sweep may report, by name.
        chosen: The names of the metrics to show. If there are none, the table shows the main metrics and
            those of the user's add-ons.
        sign: The text before a margin, as for `with_margin`.
    """
    cells_by_header = {name: [*map(str, columns[name])] for name in varied}
    descriptions = (columns[name].tolist() for name in ("policy", "radio", "yardstick", "local"))
    cells_by_header["policy"] = [
        legend_name(policy, [(radio, oracle_kind, local)])
        for policy, radio, oracle_kind, local in zip(*descriptions, strict=True)
    ]
    addon_metrics = [name for name in metrics if metrics[name] is not METRICS.get(name)]
    for name in chosen or (*_SWEEP_COLUMNS, *addon_metrics):
        column = column_of(name, varied)
        if column not in columns:
            continue
        # Each row of this array holds a mean and the two ends of its interval.
        estimates = np.column_stack([columns[column + suffix] for suffix in COLUMN_SUFFIXES])
        header = metrics[name].axis_label
        if header in cells_by_header:  # An add-on's label may repeat an earlier header.
            header = column
        estimates = estimates / metrics[name].scale
        decimals = _decimals_for(estimates[:, 0])
        cells_by_header[header] = [
            "-" if np.isnan(mean) else with_margin(mean, interval, sign, decimals)
            for mean, *interval in estimates
        ]
    return [
        dict(zip(cells_by_header, row, strict=True)) for row in zip(*cells_by_header.values(), strict=True)
    ]
