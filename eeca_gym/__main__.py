"""The entry point of `python -m eeca_gym`, which is the same as the command `eeca-gym`."""

from eeca_gym.cli import console

if __name__ == "__main__":
    console()
