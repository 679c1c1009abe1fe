"""The names under which tables and plots show policies.

A shown name must not claim more than is known. For example, the policy `optimum` is shown as "oracle's
schedule" if the oracle is only a bound. Stored results always keep the policy's own name.
"""

from collections.abc import Iterable

from eeca_gym.evaluation.result import Result
from eeca_gym.policies.population import display_name


def table_name(result: Result) -> str:
    """Return the name to show for a result's policy in a table."""
    return display_name(result.policy, result.yardstick)


def legend_name(policy: str, points: Iterable[tuple[str, str, bool | None]]) -> str:
    """Return a policy's name for a plot, followed by any marks in brackets, as in "optimum (central)".

    The marks say what a table would say in a column or a note.

    Args:
        policy: The policy's label.
        points: The result's fields `radio`, `yardstick` and `local` at each point of the plot. They give the
            kind of radio, the kind of oracle, and whether the policy is distributed.
    """
    name = policy
    marks = []
    for radio, oracle_kind, local in points:
        name = display_name(name, oracle_kind)
        if radio != "one-channel":
            marks.append(radio)
        if local is False and radio != "central":
            marks.append("not local")
        if local is None:
            marks.append("not checked")
        if policy.lower() == "optimum" and oracle_kind == "search":
            marks.append("best found")
    return f"{name} ({', '.join(dict.fromkeys(marks))})" if marks else name
