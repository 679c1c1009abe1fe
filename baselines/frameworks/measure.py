"""Train three seeds of every example, and print the tables of docs/frameworks.md.

    make frameworks

Each finished training leaves its printed output in a file under --out. An interrupted run therefore resumes
when you repeat the command.
"""

import argparse
import itertools
import os
import re
import statistics
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from eeca_gym.benchmark.tables import markdown_table
from eeca_gym.policies.catalogue import best_rule

HERE = Path(__file__).resolve().parent
SEEDS = (0, 1, 2)
TASKS = ("ee-16", "spatial-12")
# Each example has the virtual environment that it runs in, and its script with any flags.
EXAMPLES = {
    "ippo.py": (".venv", "../ippo.py --against {best}"),
    "BenchMARL MAPPO": (".venv-benchmarl", "benchmarl_train.py --algorithm mappo"),
    "BenchMARL IPPO": (".venv-benchmarl", "benchmarl_train.py --algorithm ippo"),
    "BenchMARL QMIX": (".venv-benchmarl", "benchmarl_train.py --algorithm qmix"),
    "RLlib PPO": (".venv-frameworks", "rllib_ppo.py"),
    "TorchRL MAPPO": (".venv-frameworks", "torchrl_mappo.py"),
    "SB3 PPO": (".venv-frameworks", "sb3_user.py"),
    "RL Zoo PPO": (".venv-frameworks", "zoo.py"),
}
# This type holds the numbers that one training printed, by name, such as "learned" or "minutes".
Figures = dict[str, float]


def run(out: Path, example: str, task: str, seed: int) -> Figures:
    """Train one example on one task and seed, unless that was process already, and return what it printed."""
    log = out / f"{example} {task} {seed}.txt".replace(" ", "_")
    if not log.exists():
        environment, command = EXAMPLES[example]
        script, *flags = command.format(best=best_rule(task)).split()
        command_line = [str(HERE.parents[1] / environment / "bin/python"), str(HERE / script), *flags]
        variables = os.environ | {"HOME": str(out), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command_line += ["--task", task, "--seed", str(seed)]
        process = subprocess.run(command_line, cwd=out, env=variables, capture_output=True, text=True)
        if process.returncode:
            raise SystemExit(f"{' '.join(command_line)} failed:\n{process.stderr[-2000:]}")
        log.write_text(process.stdout)
    return {name: float(value) for name, value in re.findall(r"^(.+): (-?[\d.]+)$", log.read_text(), re.M)}


def over_seeds(runs: list[Figures], name: str) -> str:
    """Return a table cell with the mean and the range of one figure over the seeds."""
    values = [figures[name] for figures in runs]
    if len(set(values)) == 1:
        # A single value keeps the digits that the example printed, because rounding twice could change it.
        return f"{values[0]:.4f}"
    return f"{statistics.mean(values):.3f} ({min(values):.3f} to {max(values):.3f})"


def table(runs: dict[str, dict[str, list[Figures]]], measure: str, rivals: list[str]) -> str:
    """Return a Markdown table with a row for each example that printed the measure, and for each rival.

    Args:
        runs: The figures of each seed, by example and then by task.
        measure: The text that follows a policy's name in the printed line. It is empty for the score.
        rivals: The policies to show below the examples. "best protocol" stands for each task's best.
    """
    rows = [["", *TASKS, "million agent-steps", "CPU minutes"]]
    for example, by_task in runs.items():
        everything = [figures for seeds in by_task.values() for figures in seeds]
        if f"learned{measure}" in everything[0]:
            minutes = [figures["minutes"] for figures in everything]
            budget = f"{everything[0]['agent-steps'] / 1e6:.2g}", f"{min(minutes):.1f} to {max(minutes):.1f}"
            cells = [over_seeds(seeds, f"learned{measure}") for seeds in by_task.values()]
            rows.append([example, *cells, *budget])
            last_example = by_task
    # Every example also scores the rivals, so their figures can be taken from the last one.
    for rival in rivals:
        names = {task: best_rule(task) if rival == "best protocol" else rival for task in TASKS}
        cells = [over_seeds(last_example[task], name + measure) for task, name in names.items()]
        rows.append([rival, *cells, "", ""])
    return markdown_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, help="a folder for the runs")
    out = parser.parse_args().out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    # The examples use `out` as their home folder. If Ray finds this file there, it does not contact the cloud
    # providers' metadata addresses to find out where it is running.
    (out / "ray_bootstrap_config.yaml").write_text("{}")

    jobs = list(itertools.product(EXAMPLES, TASKS, SEEDS))
    runs: dict[str, dict[str, list[Figures]]] = {example: {} for example in EXAMPLES}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for (example, task, _), figures in zip(jobs, pool.map(lambda job: run(out, *job), jobs), strict=True):
            runs[example].setdefault(task, []).append(figures)
    print(table(runs, "", ["best protocol", "random"]))
    print(table(runs, ", utility among greedy", ["grab", "best protocol", "random"]))


if __name__ == "__main__":
    main()
