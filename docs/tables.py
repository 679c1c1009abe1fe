"""Write the tables that the docs take from the code.

A page marks the place of a table with `<!-- table: KIND ARGUMENTS -->` and, on a later line, `<!-- end -->`.
The tables are stored in the pages, so that GitHub shows them too. Run `python docs/tables.py` to renew them
all, or give it the pages to renew. A test fails if a stored table is out of date.
"""

import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import fields
from pathlib import Path

from eeca_gym.cli.commands import setting_rows
from eeca_gym.evaluation.metrics import METRICS
from eeca_gym.learning.config import ALGORITHMS, MAPPO, MappoSettings, Recipe
from eeca_gym.policies.catalogue import POLICIES
from eeca_gym.scenario import Scenario

DOCS = Path(__file__).resolve().parent
MARKED_TABLE = re.compile(r"^(<!-- table: (.+?) -->)\n.*?(<!-- end -->)", re.DOTALL | re.MULTILINE)
Rows = Iterator[list[str]]  # the header, and then the body


def settings(owner: str) -> Rows:
    """List the settings of a scenario, of a training recipe or of `lean-mappo`."""
    yield ["Setting", "Default", "Meaning"]
    dataclass = {"scenario": Scenario, "recipe": Recipe, "mappo": MappoSettings}[owner]
    for name, default, meaning in setting_rows(dataclass):
        yield [f"`{name}`", f"`{default or 'none'}`", meaning]


def algorithms() -> Rows:
    """List the defaults of each training algorithm."""
    yield ["Algorithm", "Defaults"]
    for name, trainer in ALGORITHMS.items():
        defaults = trainer.recipe | ({} if name == MAPPO else trainer.hyperparameters)
        yield [f"`{name}`", ", ".join(f"`{key}={value}`" for key, value in defaults.items())]


def policy(name: str) -> Rows:
    """List the settings of one named policy, with the symbols that its formulas use."""
    yield ["Setting", "Symbol", "Default", "Allowed", "Meaning"]
    for spec in fields(POLICIES[name]):
        if spec.init:
            limits, symbol = spec.metadata.get("allowed", ()), spec.metadata.get("symbol")
            allowed = (" or " if isinstance(spec.default, str) else " to ").join(map(str, limits))
            meaning = spec.metadata["meaning"]
            yield [f"`{spec.name}`", f"${symbol}$" if symbol else "", f"`{spec.default}`", allowed, meaning]


def metrics() -> Rows:
    """List the metrics that a result can hold."""
    yield ["Metric", "Meaning"]
    for name, metric in METRICS.items():
        yield [f"`{name}`", metric.meaning]


KINDS: dict[str, Callable[..., Rows]] = {
    kind.__name__: kind for kind in (settings, algorithms, policy, metrics)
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
