"""Train a policy. `python train.py ...` does the same as `eeca-gym train ...`."""

import sys

from eeca_gym.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
