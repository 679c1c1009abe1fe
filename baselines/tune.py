"""Tune the protocols on each task, and write their settings into eeca_gym/policies/tuned.json.

    python baselines/tune.py [TASK...] [--protocol NAME]...

A protocol that is named without settings, such as `dcf`, takes its settings from that file. This script
uses the same search as `eeca-gym tune`.

It only tunes the entries that the file lacks, and it saves each result at once. An interrupted run therefore
resumes when you repeat the command. To tune an entry from the start again, delete it from the file. Never do
that to an entry that has been released, because released protocols must keep their scores.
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

# `central-reuse` is slow, because it runs a search in every slot, so its tuning gets a smaller budget. The
# two numbers are the user-slots in each block of episodes, and the number of trials.
LESS_EFFORT = {"central-reuse": (15_000, 101)}


def _entry(task: str, protocol: str) -> tuple[str, dict[str, Any]]:
    """Tune one protocol on one task. Return the task's name and the entry {protocol: settings}."""
    # A protocol that is not among the task's usual baselines is one that needs user ids.
    scenario = replace(TASKS[task], user_ids=protocol not in baselines_for(TASKS[task]))
    space = search_space(protocol, scenario)
    if not space:
        return task, {protocol: {}}
    rule = Rule(protocol, {})
    if protocol == "reuse-timers":
        # This protocol extends `stake-reuse`, and keeps the settings that were tuned for that. A search over
        # all of its 25 settings does worse.
        rule = Rule(protocol, tuned()[task]["stake-reuse"])
        space = {name: ends for name, ends in space.items() if name not in rule.settings}
    user_slots, trials = LESS_EFFORT.get(protocol, (0, None))
    began = time.monotonic()
    result = Tuning(rule, space, scenario, 0, user_slots).run(trials)
    print(f"{task:13} {protocol:18} in {time.monotonic() - began:.0f} s: {result}", flush=True)
    return task, {protocol: result["settings"]}


def main() -> None:
    tunable = [name for name, policy in POLICIES.items() if issubclass(policy, Tunable)]
    parser = argparse.ArgumentParser(description="Tune the protocols that tuned.json lacks.")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="the tasks to tune on (default: all)")
    parser.add_argument(
        "--protocol", action="append", choices=tunable, help="a protocol to tune; repeatable (default: all)"
    )
    parser.add_argument(
        "--again", action="store_true", help="also tune existing entries, starting from their settings"
    )
    parser.add_argument("--workers", type=int, default=-1, help="worker processes (default: one per core)")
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
