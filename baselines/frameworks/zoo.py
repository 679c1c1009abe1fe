"""Train PPO on User-v0 with RL Zoo and the settings in zoo.yml, and score the model that it saves."""

import subprocess
import sys
import tempfile
from pathlib import Path

from compare import TRAINING, compare, flags, report_budget, simple_rule, start
from stable_baselines3 import PPO

if __name__ == "__main__":
    args = start(flags(__doc__, steps=100_000))
    others = simple_rule(args.scenario)
    keywords = {"task": args.task, "others": others, **TRAINING}
    with tempfile.TemporaryDirectory() as logs:
        command = [sys.executable, "-m", "rl_zoo3.train", "--algo", "ppo", "--env", "eeca_gym/User-v0"]
        command += ["--gym-packages", "eeca_gym", "--conf-file", str(Path(__file__).with_name("zoo.yml"))]
        # RL Zoo chooses best_model.zip on a second environment, which must not replay the training episodes.
        for flag, split in (("--env-kwargs", "train"), ("--eval-env-kwargs", "validation")):
            command += [flag, *(f"{name}:{value!r}" for name, value in (keywords | {"split": split}).items())]
        command += ["--n-timesteps", str(args.steps), "--seed", str(args.seed)]
        subprocess.run([*command, "--num-threads", "1", "--log-folder", logs], check=True)
        model = PPO.load(next(Path(logs).glob("ppo/*/eeca_gym-User-v0.zip")))
    report_budget(model.num_timesteps)
    compare(model, args, others=others)
