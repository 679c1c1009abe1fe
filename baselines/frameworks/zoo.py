"""RL Zoo on User-v0: runs its trainer with zoo.yml, then scores the model that it saved."""

import subprocess
import sys
import tempfile
from pathlib import Path

from compare import TRAINING, compare
from stable_baselines3 import PPO

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as logs:
        command = [sys.executable, "-m", "rl_zoo3.train", "--algo", "ppo", "--env", "eeca_gym/User-v0"]
        command += ["--gym-packages", "eeca_gym", "--conf-file", str(Path(__file__).with_name("zoo.yml"))]
        command += ["--env-kwargs", *(f"{name}:{value!r}" for name, value in TRAINING.items())]
        subprocess.run([*command, "--seed", "1000", "--num-threads", "1", "--log-folder", logs], check=True)
        compare(PPO.load(next(Path(logs).glob("ppo/*/eeca_gym-User-v0.zip"))), others="greedy")
