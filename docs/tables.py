"""Write the tables that the docs take from the code.

A page marks the place of a table with `<!-- table: KIND ARGUMENTS -->` and, on a later line, `<!-- end -->`.
The tables are stored in the pages, so that GitHub shows them too. Run `python docs/tables.py` to renew them
all, or give it the pages to renew. A test fails if a stored table is out of date.
"""

import json
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from meanings import ACTION_PARTS, FLAGS, meanings_on

from eeca_gym.cli.listing import allowed_values, policy_settings, policy_summary, setting_rows
from eeca_gym.evaluation.metrics import METRICS
from eeca_gym.learning.config import ALGORITHMS, MAPPO, MappoSettings, Recipe
from eeca_gym.policies.catalogue import DECLARATIONS, RANKING_FILE, baselines_for
from eeca_gym.scenario import Scenario
from eeca_gym.simulation.model import model_of
from eeca_gym.simulation.observations import observation_size, observation_space, split_observation
from eeca_gym.tasks import TASKS

DOCS = Path(__file__).resolve().parent
MARKED_TABLE = re.compile(r"^(<!-- table: (.+?) -->)\n.*?(<!-- end -->)", re.DOTALL | re.MULTILINE)
Rows = Iterator[list[str]]  # the header, and then the body


def settings(owner: str) -> Rows:
    """List the settings of a scenario, of a training recipe or of `lean-mappo`."""
    yield ["Setting", "Default", "Meaning"]
    dataclass = {"scenario": Scenario, "recipe": Recipe, "mappo": MappoSettings}[owner]
    for name, default, meaning in setting_rows(dataclass):
        yield [f"`{name}`", f"`{default}`", meaning]


def algorithms() -> Rows:
    """List the defaults of each training algorithm."""
    yield ["Algorithm", "Defaults"]
    for name, trainer in ALGORITHMS.items():
        defaults = trainer.recipe | ({} if name == MAPPO else trainer.hyperparameters)
        yield [f"`{name}`", ", ".join(f"`{key}={value}`" for key, value in defaults.items())]


def policy(name: str) -> Rows:
    """List the settings of one named policy, with the symbols that its formulas use."""
    yield ["Setting", "Symbol", "Default", "Allowed", "Meaning"]
    for spec in policy_settings(name):
        symbol = f"${spec.metadata['symbol']}$" if spec.metadata.get("symbol") else ""
        default = "none" if spec.default is None else spec.default
        yield [f"`{spec.name}`", symbol, f"`{default}`", allowed_values(spec), spec.metadata["meaning"]]


def observation(*tasks: str) -> Rows:
    """List every part of an observation. Each task gets a column of indices."""
    scenarios = [TASKS[task] for task in tasks]
    # An observation that holds its own indices shows where `split_observation` finds each part.
    indices = [split_observation(np.arange(observation_size(scenario)), scenario) for scenario in scenarios]
    space = observation_space(scenarios[0])
    meanings = meanings_on(scenarios[0])
    index_headers = ["Indices"] if len(tasks) == 1 else [f"Indices on `{task}`" for task in tasks]
    yield [*index_headers, "Name", "Range", "Meaning"]
    for name, places in indices[0].items():
        first = int(places.min())
        limits = f"{space.low[first]:g} to {space.high[first]:g}"
        spans = [_span(parts[name]) for parts in indices]
        yield [*spans, f"`{name}`", "0 or 1" if name in FLAGS else limits, meanings[name]]


def _span(places: np.ndarray) -> str:
    first, last = int(places.min()), int(places.max())
    return str(first) if first == last else f"{first} to {last}"


def action(*tasks: str) -> Rows:
    """List the parts of the default action. Each task gets a column of values."""
    sizes = [model_of(TASKS[task]).action_parts for task in tasks]
    value_headers = ["Values"] if len(tasks) == 1 else [f"Values on `{task}`" for task in tasks]
    yield ["Index", "Name", *value_headers, "Meaning"]
    for index, name in enumerate(sizes[0]):
        yield [str(index), f"`{name}`", *(f"0 to {parts[name] - 1}" for parts in sizes), ACTION_PARTS[name]]


def baselines(task: str) -> Rows:
    """List the policies that are made for a task, in the order of the task's leaderboard."""
    suitable = baselines_for(TASKS[task])
    ranking = json.loads(RANKING_FILE.read_text())[task]
    yield ["Policy", "Role", "What it does"]
    for name in sorted(suitable, key=ranking.index):
        yield [f"[`{name}`]({_section_of(name)})", DECLARATIONS[name].role, policy_summary(name)]


def _section_of(name: str) -> str:
    """Return the link from a task's page to the section that describes a policy."""
    for page in (DOCS / "protocols").glob("*.md"):
        if f"## `{name}`\n" in page.read_text():
            return f"../protocols/{page.name}#{name}"
    return "../protocols.md"


def metrics() -> Rows:
    """List the metrics that a result can hold."""
    yield ["Metric", "Meaning"]
    for name, metric in METRICS.items():
        yield [f"`{name}`", metric.meaning]


KINDS: dict[str, Callable[..., Rows]] = {
    kind.__name__: kind for kind in (settings, algorithms, policy, observation, action, baselines, metrics)
}


def renewed(text: str) -> str:
    """Return a page's text with each marked table written anew."""

    def table(mark: re.Match[str]) -> str:
        kind, *arguments = mark[2].split()
        header, *body = KINDS[kind](*arguments)
        lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body)]
        return "\n".join([mark[1], "", *lines, "", mark[3]])

    return MARKED_TABLE.sub(table, text)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:]) if sys.argv[1:] else DOCS.rglob("*.md"):
        page.write_text(renewed(page.read_text()))
