"""Describe the tasks and policies, or the scenario settings."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--settings", action="store_true", help="list what --set and scenario files accept")


def setting_rows() -> list[list[str]]:
    """Each setting's name, default and meaning."""
    from eeca_gym.scenario import PLUGGABLE, Scenario

    rows = []
    for spec in fields(Scenario):
        choices = ", ".join(value for value in spec.metadata.get("allowed", ()) if isinstance(value, str))
        choices += ", or your own as module:object" * (spec.name in PLUGGABLE)
        rows.append([spec.name, str(spec.default), spec.metadata["meaning"] + f": {choices}" * bool(choices)])
    return rows


def run(args: Namespace) -> None:
    from eeca_gym.benchmark.tables import text_table
    from eeca_gym.policies.catalogue import POLICIES
    from eeca_gym.tasks import DESCRIPTIONS, TASKS

    if args.settings:
        print(text_table([["SETTING", "DEFAULT", "MEANING"], *setting_rows()], left=3))
        return
    tasks = [
        [name, f"{s.users} x {s.channels}", str(s.slots), DESCRIPTIONS[name]] for name, s in TASKS.items()
    ]
    print(text_table([["TASK", "N x K", "SLOTS", "DESCRIPTION"], *tasks], left=4), end="\n\n")
    rows = [["POLICY", "DESCRIPTION"]]
    for name, policy in POLICIES.items():
        rows.append([name, policy.__doc__])
        if settings := [spec.name for spec in fields(policy) if spec.init]:
            rows.append(["", f"  settings: {', '.join(settings)}"])
    print(text_table(rows, left=2))
