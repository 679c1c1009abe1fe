"""Write the leaderboard's tables into the two READMEs, from the results stored in baselines/results.

    python baselines/leaderboard.py
    python baselines/leaderboard.py [PART...] --out runs/leaderboard

With --out it first runs those benchmarks again and stores their results. It resumes when run again.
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

from eeca_gym import TASKS
from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.benchmark.views import with_margin
from eeca_gym.policies.catalogue import POLICIES, RANKING_FILE, baselines_for, central_reference
from eeca_gym.storage.output import write_csv
from eeca_gym.tasks import DESCRIPTIONS, OPEN_TASKS

HERE = Path(__file__).parent
RESULTS, PAGES = HERE / "results", (HERE.parent / "README.md", HERE / "README.md")
EPISODES_ELSEWHERE = 200
STANDARD_DCF = "dcf:window=16,stages=6"  # IEEE 802.11's CWmin of 15 and CWmax of 1023
LEARNER, WITH_TIMERS, WITH_IDS, DEAF = "seeds/ppo", "seeds/ppo-timers", "seeds/ppo-ids", "seeds/deaf"
IDS_TASK = "traffic-16 with ids"
CLASSES = [
    (IDS_TASK, "one-channel", WITH_IDS),
    ("traffic-16", "timers", WITH_TIMERS),
    ("spatial-12", "timers", WITH_TIMERS),
]
# Those after which a rule was written.
LEARNERS = dict.fromkeys(("unknown-16", "spatial-12", "spatial-48", "traffic-16"), LEARNER)
LEARNERS |= dict.fromkeys(("drift-16", "realistic-16"), WITH_TIMERS)
# The rule that was written after each of those learners, and the protocol that the learner first met.
RIVALS = {
    "unknown-16": ("stake-auction", "ucb-auction"),
    **dict.fromkeys(("spatial-12", "spatial-48"), ("stake-reuse", "polite-reuse")),
    "traffic-16": ("urgent-first", "deadline-index"),
    **dict.fromkeys(("drift-16", "realistic-16"), ("relative-timers", "timer-auction")),
}
# Another size at the same load, and then another load.
ELSEWHERE = dict.fromkeys(LEARNERS, ("users=32 channels=32", "users=24")) | {
    "spatial-12": ("users=48 area_m=1400", "users=18"),
    "spatial-48": ("users=12 area_m=700", "users=64"),
    "traffic-16": ("users=32 channels=8", "arrival_probability=0.35"),
}
ASSIGNMENT_TASKS = [task for task in TASKS if task not in OPEN_TASKS]
Row = dict[str, str]


def read_rows(files: Iterable[Path], *key: str) -> dict[tuple[str, ...], Row]:
    rows = (row for file in files for row in csv.DictReader(file.read_text().splitlines()))
    return {tuple(row[name] for name in key): row for row in rows}


class Results:
    """The scores and the paired differences in a folder's CSV files."""

    def __init__(self, folder: Path) -> None:
        self._scores = read_rows(folder.glob("*scores.csv"), "task", "policy")
        self._pairs = read_rows(folder.glob("*paired.csv"), "task", "policy", "against")

    def score(self, task: str, policy: str) -> str:
        if policy in POLICIES and task in TASKS and policy not in baselines_for(TASKS[task]):
            return ""
        return f"{float(self._scores[task, policy]['score']):.3f}"

    def best(self, task: str, *radios: str) -> str:
        """Of the protocols."""
        rows = (row for row in self._scores.values() if row["task"] == task and row["radio"] in radios)
        scores = {row["policy"]: float(row["score"]) for row in rows if "ppo" not in row["policy"]}
        return max(scores, key=scores.__getitem__, default="")

    def ranking(self) -> str:
        """Return the text of the file from which eeca-gym knows each task's best rule."""
        by_score = sorted(self._scores.values(), key=lambda row: -float(row["score"]))
        named = [row for row in by_score if row["policy"] in POLICIES]
        ranked = {task: [row["policy"] for row in named if row["task"] == task] for task in TASKS}
        return (
            "{\n" + ",\n".join(f' "{task}": {json.dumps(names)}' for task, names in ranked.items()) + "\n}\n"
        )

    def lead(self, task: str, policy: str, against: str) -> str:
        lead, *ends = (
            float(self._pairs[task, policy, against][key]) for key in ("difference", "low", "high")
        )
        return "+" * (lead >= 0) + with_margin(lead, ends, "± ")

    def leads(self, task: str) -> Row:
        """Of the task's learner."""
        learner = LEARNERS[task]
        rule, earlier = RIVALS[task]
        names = {"earlier protocol": earlier, "rule after the learner": rule}
        leads = {f"lead over the {kind.split()[0]}": self.lead(task, learner, names[kind]) for kind in names}
        return {"task": task, "learner": self.score(task, learner)} | names | leads


def summary(results: Results) -> str:
    rows = []
    for task in (*OPEN_TASKS, *ASSIGNMENT_TASKS):
        best, timers = (results.best(task, radio) for radio in ("one-channel", "timers"))
        row = {"task": task} | {name: results.score(task, name) for name in ("random", "auction")}
        row |= {"best protocol": f"{results.score(task, best)} {best}", "ppo": results.score(task, LEARNER)}
        row["its lead"] = results.lead(task, LEARNER, best)
        row["central"] = results.score(task, central_reference(TASKS[task])) if task in OPEN_TASKS else ""
        rows.append(row | {"best protocol with timers": timers and f"{results.score(task, timers)} {timers}"})
    return markdown_table(rows)


def headline(results: Results) -> str:
    rows = []
    for task in OPEN_TASKS:
        shown = {"best protocol": results.best(task, "one-channel"), "ppo": LEARNER}
        shown |= {"central": central_reference(TASKS[task]), "oracle": "optimum"}
        row = {"task": task, "problem": DESCRIPTIONS[task].removeprefix("Open: ")}
        rows.append(row | {title: results.score(task, policy) for title, policy in shown.items()})
    return markdown_table(rows)


def classes(results: Results) -> str:
    """Of the radios with ids or timers. One with timers can also keep to one channel."""
    rows = []
    for task, radio, learner in CLASSES:
        best = results.best(task, radio, "one-channel")
        row = {"task": task, "radio": radio, "best protocol": f"{results.score(task, best)} {best}"}
        row["learner"] = f"{results.score(task, learner)} {learner.removeprefix('seeds/')}"
        rows.append(row | {"its lead": results.lead(task, learner, best)})
    return markdown_table(rows)


def control(results: Results) -> str:
    rows = ({"": name} | {task: results.score(task, name) for task in OPEN_TASKS} for name in (LEARNER, DEAF))
    return markdown_table(list(rows))


def published(page: Path) -> str:
    """The page, with each table between its two marks up to date."""
    results = Results(RESULTS)
    tables = {table.__name__: table(results) for table in (summary, headline, classes, control)}
    tables["leads"] = markdown_table([results.leads(task) for task in LEARNERS])
    marked = re.compile(r"(<!-- leaderboard: (\w+) -->).*?(<!-- end -->)", re.DOTALL)
    return marked.sub(lambda found: f"{found[1]}\n\n{tables[found[2]]}\n{found[3]}", page.read_text())


def benchmark(out: Path, *words: str) -> None:
    command = [sys.executable, "-m", "eeca_gym", "benchmark", *words, "--out", str(out.resolve()), "--resume"]
    if failure := subprocess.run(command, cwd=HERE, stdout=subprocess.DEVNULL).returncode:
        sys.exit(failure)
    scores = [
        {"task": task["task"]} | {key: result[key] for key in ("policy", "radio", "score")}
        for task in json.loads((out / "results.json").read_text())["tasks"]
        for result in task["results"]
    ]
    write_csv(out / "scores.csv", scores)


def repeated(flag: str, values: Iterable[str]) -> list[str]:
    return [word for value in values for word in (flag, value)]


def rerun(part: str, out: Path) -> str:
    """Stores a part's files, and returns its page."""
    if part == "elsewhere":
        return elsewhere(out)
    if part == "transfer":
        return transfer(out)
    if part == "ids":
        policies = WITH_IDS, "round-robin", LEARNER, "anonymous-round-robin", "central-scheduler"
        benchmark(out, *policies, "--task", "traffic-16", "--set", "user_ids=true")
        for name in ("scores.csv", "paired.csv"):
            (RESULTS / f"ids-{name}").write_text((out / name).read_text().replace("traffic-16", IDS_TASK))
        return f"# All scores with user ids\n\n{(out / 'table.md').read_text()}"
    if part == "control":
        benchmark(out, DEAF, *repeated("--task", OPEN_TASKS))
        shutil.copyfile(out / "scores.csv", RESULTS / "control-scores.csv")
        return f"# Learners that sense nothing\n\n{(out / 'table.md').read_text()}"
    tasks = OPEN_TASKS if part == "open" else ASSIGNMENT_TASKS
    benchmark(out, LEARNER, WITH_TIMERS, STANDARD_DCF, "--baselines", *repeated("--task", tasks))
    for name in ("scores.csv", "paired.csv", "scores.png", "efficiency.png"):
        shutil.copyfile(out / name, RESULTS / f"{part}-{name}")
    tables = (out / "table.md").read_text().replace("| dcf |", "| dcf (tuned) |")
    plots = f"![Scores]({part}-scores.png)\n![Efficiency over the slots]({part}-efficiency.png)"
    return f"# All scores on the {part} tasks\n\n{tables}\n{plots}\n"


def elsewhere(out: Path) -> str:
    rows = []
    for task, changes in ELSEWHERE.items():
        policies = LEARNERS[task], *RIVALS[task]
        for kind, settings in zip(("size", "load"), changes, strict=True):
            folder, flags = out / f"{task}-{kind}", repeated("--set", settings.split())
            benchmark(folder, *policies, "--task", task, "--episodes", str(EPISODES_ELSEWHERE), *flags)
            rows.append({"task": task, "scored with": settings} | Results(folder).leads(task))
    note = f"Nothing is trained or tuned again. These are {EPISODES_ELSEWHERE} episodes, with all seeds."
    return f"# At another size and load\n\n{note}\n\n{markdown_table(rows)}"


def transfer(out: Path) -> str:
    """Each policy as it is, on a network that it was not trained for."""
    large = repeated("--set", ("users=480", f"area_m={TASKS['spatial-48'].area_m * 10**0.5:.0f}"))
    benchmark(out / "large", LEARNER, "stake-reuse", "--task", "spatial-48", "--episodes", "20", *large)
    seeds = "--seeds-of", "ppo of spatial-12", *(f"ppo:task=spatial-12,seed={seed}" for seed in range(5))
    benchmark(out / "city", LEARNER, "stake-reuse", "--task", "munich-12", *seeds)
    titles = {
        "large": "Ten times the users of spatial-48, at the same density",
        "city": "From spatial-12 to Munich",
    }
    parts = (f"\n## {title}\n\n{(out / name / 'table.md').read_text()}" for name, title in titles.items())
    return f"# On another network\n{''.join(parts)}"


def main() -> None:
    parts = "open", "ids", "control", "assignment", "elsewhere", "transfer"
    parser = argparse.ArgumentParser(description="Write the leaderboard's tables from its stored results.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--out", type=Path, help="run the parts again first, in this folder")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    if args.parts and not args.out:
        parser.error("to run a part again, add --out and a folder")
    for part in (args.parts or parts) if args.out else ():
        (RESULTS / f"{part}.md").write_text(rerun(part, args.out / part))
    RANKING_FILE.write_text(Results(RESULTS).ranking())
    for page in PAGES:
        page.write_text(published(page))


if __name__ == "__main__":
    main()
