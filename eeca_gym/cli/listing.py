"""The texts that `eeca-gym list` prints: the tasks, the policies by role, and settings with meanings."""

import inspect
import shutil
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from eeca_gym.benchmark.tables import text_table
from eeca_gym.cli.parser import setting_help
from eeca_gym.errors import check_names
from eeca_gym.policies.catalogue import DECLARATIONS, POLICIES, baselines_for, best_rule
from eeca_gym.policies.declaration import Role
from eeca_gym.policies.rules import named_rule
from eeca_gym.scenario import PLUGGABLE, Scenario
from eeca_gym.tasks import DESCRIPTIONS, SCENARIO_FILES, TASKS

ROLE_HEADINGS = {
    Role.PAPER: "Protocols from the paper by Naparstek et al.",
    Role.STANDARD: "Standard protocols from the literature",
    Role.OURS: "Protocols designed for eeca-gym",
    Role.AFTER_A_LEARNER: "Protocols designed for eeca-gym after studying a trained policy",
    Role.LEARNED: "Trained policies",
    Role.CENTRAL: "Central references, which know more than any one radio",
}
_WIDEST_TEXT = 120  # Longer lines are hard to read, however wide the terminal is.
_NARROWEST_LAST_COLUMN = 30


def _width() -> int:
    return min(shutil.get_terminal_size((_WIDEST_TEXT, 0)).columns, _WIDEST_TEXT)


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(" ".join(text.split()), width, break_on_hyphens=False, break_long_words=False)


def _paragraph(text: str) -> str:
    return "\n".join(_wrapped(text, _width()))


def _table(rows: Sequence[Sequence[str]]) -> str:
    """Lay out an indented table. Its last column is wrapped to fit the terminal."""
    *first_columns, _ = zip(*rows, strict=True)
    taken = 2 + sum(max(map(len, column)) + 2 for column in first_columns)
    lines = []
    for *cells, text in rows:
        first_line, *further_lines = _wrapped(text, max(_width() - taken, _NARROWEST_LAST_COLUMN)) or [""]
        lines.append([*cells, first_line])
        lines += [[""] * len(cells) + [line] for line in further_lines]
    return textwrap.indent(text_table(lines, left=len(rows[0])), "  ")


def _value_text(value: Any) -> str:
    """Return a setting's value as it would be typed, or the shape of an array."""
    if value is None or value in ("", (), [], {}):
        return "none"
    if isinstance(value, dict) and "shape" in value:
        return f"array {tuple(value['shape'])}"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def setting_rows(owner: Any) -> list[list[str]]:
    """Return the name, the default and the meaning of each setting of a dataclass such as `Scenario`."""
    rows = []
    for spec in fields(owner):
        takes_code = owner is Scenario and spec.name in PLUGGABLE
        default = getattr(owner, spec.name, None)  # A class has no attribute for a default that is a list.
        rows.append([spec.name, _value_text(default), setting_help(spec, takes_code)])
    return rows


def policy_settings(name: str) -> list[Field[Any]]:
    """Return the dataclass fields of the settings that a named policy takes."""
    return [spec for spec in fields(POLICIES[name]) if spec.init]


def allowed_values(spec: Field[Any]) -> str:
    """Describe the range or the choices of a policy's setting, if it declares any."""
    separator = " or " if isinstance(spec.default, str) else " to "
    return separator.join(map(_value_text, spec.metadata.get("allowed", ())))


def policy_summary(name: str) -> str:
    """Return the one sentence that says what a named policy does."""
    return (inspect.getdoc(POLICIES[name]) or "").partition("\n")[0]


def _policies_by_role(names: Iterable[str]) -> list[str]:
    """Return a heading and a table for each role that any of these policies has."""
    names = list(names)
    name_width = max(map(len, names))
    groups = []
    for role, heading in ROLE_HEADINGS.items():
        members = [name for name in names if DECLARATIONS[name].role is role]
        if members:
            groups.append(
                f"{heading}:\n" + _table([[name.ljust(name_width), policy_summary(name)] for name in members])
            )
    return groups


def user_count(scenario: Scenario) -> str:
    """Return the number of users in an episode as text, such as "16" or "3 to 8"."""
    is_fixed = scenario.min_users in (None, scenario.users)
    return str(scenario.users) if is_fixed else f"{scenario.min_users} to {scenario.users}"


def first_comment(file: Path) -> str:
    """Return the first line of a shipped scenario file, which describes it."""
    return file.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")


def overview() -> str:
    """Describe all tasks, and all policies by role."""
    tasks = [
        [name, user_count(task), str(task.channels), str(task.slots), DESCRIPTIONS[name]]
        for name, task in TASKS.items()
    ]
    scenario_files = [[name, first_comment(file)] for name, file in SCENARIO_FILES.items()]
    further_commands = [
        ["eeca-gym list --task NAME", "shows the policies that suit a task."],
        ["eeca-gym list POLICY", "describes a policy and its settings."],
        ["eeca-gym list --settings", "explains the settings of a scenario."],
    ]
    return "\n\n".join(
        [
            "Tasks:\n" + _table([["TASK", "USERS", "CHANNELS", "SLOTS", "DESCRIPTION"], *tasks]),
            _paragraph("On an open task, the best protocols fall well short of the central oracle."),
            "Scenario files, which you can name like a task:\n" + _table(scenario_files),
            *_policies_by_role(POLICIES),
            "To learn more:\n" + _table(further_commands),
        ]
    )


def task_listing(task: str, scenario: Scenario) -> str:
    """Describe a task or a scenario file, and the policies that are made for it."""
    facts = [
        ["Size", f"{user_count(scenario)} users, {scenario.channels} channels and {scenario.slots} slots"]
    ]
    if task in TASKS:
        facts.append(["Problem", DESCRIPTIONS[task]])
    elif task in SCENARIO_FILES:
        facts += [["Problem", first_comment(SCENARIO_FILES[task])], ["File", str(SCENARIO_FILES[task])]]
    suitable = baselines_for(scenario)
    parts = [f"{task}\n{_table(facts)}", *_policies_by_role(suitable)]
    best, best_with_timers = best_rule(scenario.name), best_rule(scenario.name, timers=True)
    if best in suitable:
        verdict = f"On the leaderboard of {scenario.name}, the best protocol is {best}."
        if best_with_timers != best:
            verdict += f" If a radio may run a timer on every channel, the best is {best_with_timers}."
        parts.append(_paragraph(verdict))
    parts.append(f"To see a policy's settings here, run: eeca-gym list POLICY --task {task}")
    return "\n\n".join(parts)


def policy_listing(typed_name: str, task: str | None, scenario: Scenario | None) -> str:
    """Describe one policy and its settings. With a task, also give the values that they have there."""
    name = typed_name.lower().replace("_", "-")
    check_names("policy", [name], POLICIES)
    declared = DECLARATIONS[name]
    description = f"{name}: {inspect.getdoc(declared.policy)}"
    facts = [
        ["Role", ROLE_HEADINGS[declared.role]],
        ["Made for", "tasks with " + " or ".join(declared.made_for)],
    ]
    if declared.requires:
        facts.append(["Needs", ", ".join(declared.requires)])
    parts = [*map(_paragraph, description.split("\n\n")), _table(facts)]

    if scenario is not None and (reason := declared.why_it_cannot_run(scenario)):
        parts.append(_paragraph(f"{name} cannot run on {task}. {reason}"))
        scenario = None
    settings = policy_settings(name)
    if not settings:
        return "\n\n".join([*parts, f"{name} has no settings."])

    rows = [["SETTING", "DEFAULT", "ALLOWED", "MEANING"]]
    for spec in settings:
        rows.append([spec.name, _value_text(spec.default), allowed_values(spec), spec.metadata["meaning"]])
    if scenario is None:
        advice = "A task has its own tuned values, which replace these defaults. Add --task NAME to see them."
    else:
        policy = named_rule(name, {}, scenario).build()
        values = ["ON THE TASK", *(_value_text(getattr(policy, spec.name)) for spec in settings)]
        for row, value in zip(rows, values, strict=True):
            row.insert(1, value)
        advice = f"ON THE TASK is the value that {name} uses on {task}, and DEFAULT is the untuned value."
    advice += f" To change a setting, name the policy as {name}:{settings[0].name}=VALUE."
    return "\n\n".join([*parts, _table(rows), _paragraph(advice)])


def scenario_settings_listing(scenario: Scenario | None) -> str:
    """Explain every setting of a scenario, with its default or with its value in the given scenario."""
    rows = setting_rows(Scenario)
    if scenario is not None:
        values = scenario.as_dict()
        own_settings = values.pop("own_settings")
        rows = [[name, _value_text(values[name]), meaning] for name, _, meaning in rows if name in values]
        rows += [
            [name, _value_text(value), "A setting of your own code."] for name, value in own_settings.items()
        ]
    header = ["SETTING", "DEFAULT" if scenario is None else "VALUE", "MEANING"]
    advice = "To change a setting, give a command --set NAME=VALUE, or write it in a scenario file."
    return f"{_table([header, *rows])}\n\n{_paragraph(advice)}"
