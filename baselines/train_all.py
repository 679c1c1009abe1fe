"""Train each task's recipe, and copy its weights into the package as that task's `ppo`.

python baselines/train_all.py [TASK...] --out runs/shipped
"""

import argparse
import shutil
import sys
from pathlib import Path

from eeca_gym.cli import main as eeca_gym
from eeca_gym.policies.learned import WEIGHTS_FILE, shipped_weights

RECIPES = Path(__file__).parent / "recipes"


def main() -> None:
    parser = argparse.ArgumentParser(description="Train and ship the ppo policies.")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="default: all that have a recipe")
    parser.add_argument("--out", type=Path, required=True, help="a folder for the runs; they resume from it")
    args = parser.parse_args()
    for task in args.tasks or sorted(recipe.stem for recipe in RECIPES.glob("*.toml")):
        recipe, folder = RECIPES / f"{task}.toml", args.out / task
        if code := eeca_gym(["train", "--recipe", str(recipe), "--out", str(folder), "--resume"]):
            sys.exit(code)
        shutil.copyfile(folder / WEIGHTS_FILE, shipped_weights(task))


if __name__ == "__main__":
    main()
