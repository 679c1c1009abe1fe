"""Write the leaderboard's tables into README.md and baselines/README.md, from the stored results.

    python baselines/leaderboard.py
    python baselines/leaderboard.py [PART...] --out runs/leaderboard

The first command only reads the CSV files in baselines/results. It also writes policies/ranking.json, from
which eeca-gym knows each task's best protocol.

The second command first runs the benchmarks again, and replaces their files in baselines/results. A part is
one page of that folder, such as `open` for open.md. An interrupted run resumes when you repeat the command.
"""

import argparse
import csv
import json
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from train_all import CONTROL_TASKS

from eeca_gym import TASKS
from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.benchmark.views import with_margin
from eeca_gym.policies.catalogue import POLICIES, RANKING_FILE, baselines_for, central_reference
from eeca_gym.storage.output import write_csv
from eeca_gym.tasks import DESCRIPTIONS, OPEN_TASKS

HERE = Path(__file__).parent
RESULTS = HERE / "results"
PAGES = (HERE.parent / "README.md", HERE / "README.md")
EPISODES_ELSEWHERE = 200
# These settings give IEEE 802.11's contention windows: a CWmin of 15 and a CWmax of 1023.
STANDARD_DCF = "dcf:window=16,stages=6"
# Each of these names stands for the mean over a learner's training seeds. The deaf learner senses nothing.
LEARNER, WITH_TIMERS, WITH_IDS, DEAF = "seeds/ppo", "seeds/ppo-timers", "seeds/ppo-ids", "seeds/deaf"
FROM_SCRATCH = "seeds/scratch"  # This learner imitates no protocol, unlike the shipped one on its task.
# The results with user ids are stored under this name, to keep them apart from those without ids.
IDS_TASK = "traffic-16 with ids"
# These are the rows of the table for radios with ids or timers: the task, the kind of radio and the learner.
CLASSES = [
    (IDS_TASK, "one-channel", WITH_IDS),
    ("traffic-16", "timers", WITH_TIMERS),
    ("spatial-12", "timers", WITH_TIMERS),
]
# On each of these tasks, a protocol was written to copy what this learner does.
LEARNERS = dict.fromkeys(
    ("unknown-16", "spatial-12", "spatial-48", "traffic-16", "harvest-16", "queues-12", "ack-8"), LEARNER
)
LEARNERS |= dict.fromkeys(("drift-16", "realistic-16"), WITH_TIMERS)
# Each pair is the protocol that copies the learner, and the best protocol from before the learner.
RIVALS = {
    "unknown-16": ("stake-auction", "ucb-auction"),
    **dict.fromkeys(("spatial-12", "spatial-48"), ("stake-reuse", "polite-reuse")),
    "traffic-16": ("urgent-first", "deadline-index"),
    "harvest-16": ("energy-stake", "energy-index"),
    "queues-12": ("batch-rhythm", "batch-index"),
    "ack-8": ("relay", "roll-call"),
    **dict.fromkeys(("drift-16", "realistic-16"), ("relative-timers", "timer-auction")),
}
# Each task is also scored with two changes of its settings. The first changes the network's size and keeps
# its load. The second changes the load.
ELSEWHERE = dict.fromkeys(LEARNERS, ("users=32 channels=32", "users=24")) | {
    "spatial-12": ("users=48 area_m=1400", "users=18"),
    "spatial-48": ("users=12 area_m=700", "users=64"),
    "traffic-16": ("users=32 channels=8", "arrival_probability=0.35"),
    "harvest-16": ("users=32 channels=8", "users=24"),
    "queues-12": ("users=24 channels=6", "users=18"),
    "ack-8": ("users=16 min_users=6 channels=4", "users=12"),
}
ASSIGNMENT_TASKS = [task for task in TASKS if task not in OPEN_TASKS]
# These parts list every baseline of some tasks. Each has its title, its tasks and any further policies.
FULL_RESULTS = {
    "open": ("All scores on the open tasks", CONTROL_TASKS, [LEARNER, WITH_TIMERS, STANDARD_DCF]),
    "energy": ("All scores on the energy tasks", ["harvest-16", "queues-12"], []),
    "ack": ("All scores on ack-8", ["ack-8"], [FROM_SCRATCH]),
    "assignment": (
        "All scores on the assignment tasks",
        ASSIGNMENT_TASKS,
        [LEARNER, WITH_TIMERS, STANDARD_DCF],
    ),
}
ELSEWHERE_INTRODUCTION = f"""\
# At another size and load

This page shows how each learner compares with two protocols on a network that differs from its task. Nothing
is trained or tuned again. Each row covers {EPISODES_ELSEWHERE} episodes and all of the learner's training
seeds.

Each task has two rows. The first changes the size of the network and keeps its load, and the second changes
the load. The column *scored with* lists the changed settings. The other columns are explained on the
leaderboard, under [Learners and rules](../README.md#learners-and-rules).
"""
# Each stored page of benchmark tables starts with one of these paragraphs, followed by the pointer below.
INTRODUCTIONS = {
    "open": "This page lists the score of every policy on seven of the open tasks.\n"
    "On an open task, the best known protocols fall well short of the oracle.",
    "energy": "This page lists the score of every policy on the open tasks with batteries or with queues.",
    "ack": "This page lists the score of every policy on `ack-8`, where a radio learns only whether its\n"
    "own data arrived. The learner `seeds/ppo` began by imitating `relay`, and `seeds/scratch` did not.",
    "assignment": "This page lists the score of every policy on the assignment tasks. In these tasks each\n"
    "radio knows its own channels, and the aim is to give each channel to the right user.",
    "ids": "This page lists the scores on `traffic-16` when each radio knows its own number\n"
    "(`user_ids=true`), so that the radios can take turns.",
    "control": "This page lists the scores of `seeds/deaf`. That learner is trained like `seeds/ppo`, but\n"
    "it neither hears the other radios nor sees the outcomes of its own attempts.",
    "transfer": "This page scores policies on networks that they were not trained or tuned for. In the\n"
    "first section, `spatial-48` has 480 users. In the second, the learner from `spatial-12` runs on\n"
    "`munich-12`, beside a learner and a protocol that were trained and tuned there.",
}
HOW_TO_READ = "The leaderboard explains [how to read these tables](../README.md#reading-the-full-results)."
Row = dict[str, str]


def read_rows(files: Iterable[Path], *key_columns: str) -> dict[tuple[str, ...], Row]:
    """Return the rows of all these CSV files, keyed by their values in the given columns."""
    rows = (row for file in files for row in csv.DictReader(file.read_text().splitlines()))
    return {tuple(row[name] for name in key_columns): row for row in rows}


class Results:
    """The scores of policies, and the differences between pairs of them, from a folder's CSV files."""

    def __init__(self, folder: Path) -> None:
        self._scores = read_rows(folder.glob("*scores.csv"), "task", "policy")
        self._pairs = read_rows(folder.glob("*paired.csv"), "task", "policy", "against")

    def score(self, task: str, policy: str) -> str:
        """Return a policy's score as a table cell. It is empty if the policy is not meant for the task."""
        if policy in POLICIES and task in TASKS and policy not in baselines_for(TASKS[task]):
            return ""
        return f"{float(self._scores[task, policy]['score']):.3f}"

    def best(self, task: str, *radios: str) -> str:
        """Return the name of the task's best protocol for these kinds of radio, or "" if there is none.

        Learned policies do not count as protocols.
        """
        rows = (row for row in self._scores.values() if row["task"] == task and row["radio"] in radios)
        protocols = (row for row in rows if not row["policy"].startswith(("ppo", "seeds/")))
        scores = {row["policy"]: float(row["score"]) for row in protocols}
        return max(scores, key=scores.__getitem__, default="")

    def ranking(self) -> str:
        """Return the text of ranking.json, which lists each task's named policies from best to worst."""
        by_score = sorted(self._scores.values(), key=lambda row: -float(row["score"]))
        named = [row for row in by_score if row["policy"] in POLICIES]
        lines = []
        for task in TASKS:
            names = [row["policy"] for row in named if row["task"] == task]
            lines.append(f' "{task}": {json.dumps(names)}')
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def lead(self, task: str, policy: str, against: str) -> str:
        """Return the score of `policy` minus that of `against` as a table cell, with its 95% margin."""
        pair = self._pairs[task, policy, against]
        lead = float(pair["difference"])
        interval = [float(pair["low"]), float(pair["high"])]
        sign = "+" if lead >= 0 else ""
        return sign + with_margin(lead, interval, "± ")

    def leads(self, task: str) -> Row:
        """Return the table row that compares the task's learner with its two protocols from `RIVALS`."""
        learner = LEARNERS[task]
        copying_protocol, earlier_protocol = RIVALS[task]
        return {
            "task": task,
            "learner's score": self.score(task, learner),
            "earlier protocol": earlier_protocol,
            "copied rule": copying_protocol,
            "lead over the earlier protocol": self.lead(task, learner, earlier_protocol),
            "lead over the copied rule": self.lead(task, learner, copying_protocol),
        }


def summary(results: Results) -> str:
    """Return the leaderboard's main table, which has a row for every task."""
    rows = []
    for task in (*OPEN_TASKS, *ASSIGNMENT_TASKS):
        best = results.best(task, "one-channel")
        best_with_timers = results.best(task, "timers")
        timers_cell = (
            f"{results.score(task, best_with_timers)} {best_with_timers}" if best_with_timers else ""
        )
        rows.append(
            {
                "task": task,
                "random": results.score(task, "random"),
                "auction": results.score(task, "auction"),
                "best protocol": f"{results.score(task, best)} {best}",
                "ppo": results.score(task, LEARNER),
                "lead of ppo": results.lead(task, LEARNER, best),
                "central": results.score(task, central_reference(TASKS[task])) if task in OPEN_TASKS else "",
                "best protocol with timers": timers_cell,
            }
        )
    return markdown_table(rows)


def headline(results: Results) -> str:
    """Return the short table of the open tasks for the project's README."""
    rows = []
    for task in OPEN_TASKS:
        shown = {
            "best protocol": results.best(task, "one-channel"),
            "ppo": LEARNER,
            "central": central_reference(TASKS[task]),
        }
        row = {"task": task, "problem": DESCRIPTIONS[task].removeprefix("Open: ")}
        rows.append(row | {title: results.score(task, policy) for title, policy in shown.items()})
    return markdown_table(rows)


def classes(results: Results) -> str:
    """Return the table for radios with user ids or with timers."""
    rows = []
    for task, radio, learner in CLASSES:
        # A radio with timers can also run a protocol that tries only one channel, so those compete too.
        best = results.best(task, radio, "one-channel")
        row = {"task": task, "radio": radio, "best protocol": f"{results.score(task, best)} {best}"}
        row["learner"] = f"{results.score(task, learner)} {learner.removeprefix('seeds/')}"
        rows.append(row | {"lead of the learner": results.lead(task, learner, best)})
    return markdown_table(rows)


def control(results: Results) -> str:
    """Return the table that compares the usual learner with the learner that senses nothing."""
    rows = []
    for learner in (LEARNER, DEAF):
        rows.append({"learner": learner} | {task: results.score(task, learner) for task in CONTROL_TASKS})
    return markdown_table(rows)


def published(page: Path) -> str:
    """Return the text of a page, with each table between `<!-- leaderboard: NAME -->` markers renewed."""
    results = Results(RESULTS)
    tables = {table.__name__: table(results) for table in (summary, headline, classes, control)}
    tables["leads"] = markdown_table([results.leads(task) for task in LEARNERS])
    marked = re.compile(r"(<!-- leaderboard: (\w+) -->).*?(<!-- end -->)", re.DOTALL)
    return marked.sub(lambda match: f"{match[1]}\n\n{tables[match[2]]}\n{match[3]}", page.read_text())


def benchmark(out: Path, *arguments: str) -> None:
    """Run or resume `eeca-gym benchmark` in the folder `out`, and add a scores.csv to its files."""
    command = [sys.executable, "-m", "eeca_gym", "benchmark", *arguments]
    command += ["--out", str(out.resolve()), "--resume"]
    exit_code = subprocess.run(command, cwd=HERE, stdout=subprocess.DEVNULL).returncode
    if exit_code:
        sys.exit(exit_code)
    scores = [
        {"task": task["task"]} | {key: result[key] for key in ("policy", "radio", "score")}
        for task in json.loads((out / "results.json").read_text())["tasks"]
        for result in task["results"]
    ]
    write_csv(out / "scores.csv", scores)


def repeated(flag: str, values: Iterable[str]) -> list[str]:
    """Return command-line arguments that give the flag once for each value, as in --task a --task b."""
    return [word for value in values for word in (flag, value)]


def page_opening(title: str, part: str) -> str:
    """Return the heading and the introduction of a part's stored page."""
    return f"# {title}\n\n{INTRODUCTIONS[part]}\n{HOW_TO_READ}\n"


def rerun(part: str, out: Path) -> str:
    """Run one part's benchmarks in `out`, store its CSV files and plots, and return the text of its page."""
    if part == "elsewhere":
        return elsewhere(out)
    if part == "transfer":
        return transfer(out)
    if part == "ids":
        policies = WITH_IDS, "round-robin", LEARNER, "anonymous-round-robin", "central-scheduler"
        benchmark(out, *policies, "--task", "traffic-16", "--set", "user_ids=true")
        for name in ("scores.csv", "paired.csv"):
            (RESULTS / f"ids-{name}").write_text((out / name).read_text().replace("traffic-16", IDS_TASK))
        return f"{page_opening('All scores with user ids', part)}\n{(out / 'table.md').read_text()}"
    if part == "control":
        benchmark(out, DEAF, *repeated("--task", CONTROL_TASKS))
        shutil.copyfile(out / "scores.csv", RESULTS / "control-scores.csv")
        return f"{page_opening('Learners that sense nothing', part)}\n{(out / 'table.md').read_text()}"
    title, tasks, further_policies = FULL_RESULTS[part]
    benchmark(out, *further_policies, "--baselines", *repeated("--task", tasks))
    for name in ("scores.csv", "paired.csv", "scores.png", "efficiency.png"):
        shutil.copyfile(out / name, RESULTS / f"{part}-{name}")
    tables = (out / "table.md").read_text().replace("| dcf |", "| dcf (tuned) |")
    plots = f"![Scores]({part}-scores.png)\n![Efficiency over the slots]({part}-efficiency.png)"
    return f"{page_opening(title, part)}\n{tables}\n{plots}\n"


def elsewhere(out: Path) -> str:
    """Score each learner and its two protocols at another size and load, and return the text of the page."""
    rows = []
    for task, changes in ELSEWHERE.items():
        policies = LEARNERS[task], *RIVALS[task]
        for kind, settings in zip(("size", "load"), changes, strict=True):
            folder = out / f"{task}-{kind}"
            flags = repeated("--set", settings.split())
            benchmark(folder, *policies, "--task", task, "--episodes", str(EPISODES_ELSEWHERE), *flags)
            rows.append({"task": task, "scored with": settings} | Results(folder).leads(task))
    return f"{ELSEWHERE_INTRODUCTION}\n{markdown_table(rows)}"


def transfer(out: Path) -> str:
    """Score policies on networks that they were not trained for, and return the text of the page."""
    large = repeated("--set", ("users=480", f"area_m={TASKS['spatial-48'].area_m * 10**0.5:.0f}"))
    benchmark(out / "large", LEARNER, "stake-reuse", "--task", "spatial-48", "--episodes", "20", *large)
    seeds = "--seeds-of", "ppo of spatial-12", *(f"ppo:task=spatial-12,seed={seed}" for seed in range(5))
    benchmark(out / "city", LEARNER, "stake-reuse", "--task", "munich-12", *seeds)
    titles = {
        "large": "Ten times the users of spatial-48, at the same density",
        "city": "From spatial-12 to Munich",
    }
    parts = (f"\n## {title}\n\n{(out / name / 'table.md').read_text()}" for name, title in titles.items())
    return page_opening("On another network", "transfer") + "".join(parts)


def main() -> None:
    parts = *FULL_RESULTS, "ids", "control", "elsewhere", "transfer"
    parser = argparse.ArgumentParser(description="Write the leaderboard's tables from its stored results.")
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"the results to measure: {', '.join(parts)} (default: all)"
    )
    parser.add_argument("--out", type=Path, help="measure the results again first, working in this folder")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    if args.parts and not args.out:
        parser.error("to run a part again, add --out and a folder")
    if args.out:
        for part in args.parts or parts:
            (RESULTS / f"{part}.md").write_text(rerun(part, args.out / part))
    RANKING_FILE.write_text(Results(RESULTS).ranking())
    for page in PAGES:
        page.write_text(published(page))


if __name__ == "__main__":
    main()
