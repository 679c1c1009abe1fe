"""The names under which policies are shown, which claim no more than we know. Stored results keep theirs."""

from collections.abc import Iterable

from eeca_gym.evaluation.result import Result
from eeca_gym.policies.population import presented_name


def table_name(result: Result) -> str:
    return presented_name(result.policy, result.yardstick)


def legend_name(policy: str, runs: Iterable[tuple[str, str, bool | None]]) -> str:
    """Return a policy's name for a plot, with the marks that a table would give in a column or a note.

    Args:
        policy: Its label.
        runs: Its kind of radio, the kind of oracle, and whether it is distributed, at each point of the plot.
    """
    name, marks = policy, dict[str, None]()
    for radio, oracle_kind, local in runs:
        name = presented_name(name, oracle_kind)
        applying = {
            radio: radio != "one-channel",
            "not local": local is False and radio != "central",
            "not checked": local is None,
            "best found": policy.lower() == "optimum" and oracle_kind == "search",
        }
        marks |= dict.fromkeys(mark for mark, applies in applying.items() if applies)
    return f"{name} ({', '.join(marks)})" if marks else name
