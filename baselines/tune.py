"""Tune the protocols on each task, and write the settings that bare policy names use.

    python baselines/tune.py [TASK...] [--protocol NAME]...

It tunes what tuned.json lacks and saves each result at once, so it resumes when run again. To tune an entry
afresh, delete it, unless it has been released: released protocols keep their scores.

It runs the search of `eeca-gym tune`.
"""

import argparse
import json
import time
from dataclasses import replace
from typing import Any

from joblib import delayed

from eeca_gym import TASKS
from eeca_gym._internal.workers import worker_pool
from eeca_gym.benchmark.tuning import Tuning, search_space
from eeca_gym.policies.base import Tunable
from eeca_gym.policies.catalogue import POLICIES, TUNED_FILE, baselines_for, tuned
from eeca_gym.policies.rules import Rule
from eeca_gym.storage.output import write_json

LESS_EFFORT = {"central-reuse": (15_000, 101)}  # user-slots in a block, and trials: it searches in every slot


def _entry(task: str, protocol: str) -> tuple[str, dict[str, Any]]:
    scenario = replace(TASKS[task], user_ids=protocol not in baselines_for(TASKS[task]))
    if not (space := search_space(protocol, scenario)):
        return task, {protocol: {}}
    rule = Rule(protocol, {})
    if protocol == "reuse-timers":  # a search of all its 25 settings found nothing as good as its parent's
        rule = Rule(protocol, tuned()[task]["stake-reuse"])
        space = {name: ends for name, ends in space.items() if name not in rule.settings}
    user_slots, trials = LESS_EFFORT.get(protocol, (0, None))
    began, found = time.monotonic(), Tuning(rule, space, scenario, 0, user_slots).run(trials)
    print(f"{task:13} {protocol:18} in {time.monotonic() - began:.0f} s: {found}", flush=True)
    return task, {protocol: found["settings"]}


def main() -> None:
    tunable = [name for name, policy in POLICIES.items() if issubclass(policy, Tunable)]
    parser = argparse.ArgumentParser(description="Tune the protocols that tuned.json lacks.")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="default: all")
    parser.add_argument("--protocol", action="append", choices=tunable, help="default: all")
    parser.add_argument("--again", action="store_true", help="tune on from the present settings")
    parser.add_argument("--workers", type=int, default=-1)
    args = parser.parse_args()
    if unknown := set(args.tasks) - set(TASKS):
        parser.error(f"unknown task {unknown.pop()}; choose from {', '.join(TASKS)}")
    if args.again and not args.protocol:
        parser.error("--again needs --protocol, since released protocols keep their settings")
    stored = json.loads(TUNED_FILE.read_text())
    jobs = [
        (task, protocol)
        for task in args.tasks or TASKS
        for protocol in args.protocol or tunable
        if protocol in baselines_for(replace(TASKS[task], user_ids=True))
        and (args.again or protocol not in stored.get(task, {}))
    ]
    print(f"{len(jobs)} entries of {TUNED_FILE.name} to tune.", flush=True)
    pool = worker_pool(args.workers, batch_size=1, return_as="generator_unordered")
    for task, entry in pool(delayed(_entry)(*job) for job in jobs):
        stored[task] = dict(sorted((stored.get(task, {}) | entry).items()))
        write_json(TUNED_FILE, {name: stored[name] for name in TASKS if name in stored})


if __name__ == "__main__":
    main()
