"""The eeca-gym command. Each command imports what it needs only when it runs, so that --help is instant."""

import argparse
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from eeca_gym.cli import benchmark, evaluate, listing, paper, render, solve, trace, train
from eeca_gym.errors import InputError, MissingExtraError, check_names, warn
from eeca_gym.version import __version__

__all__ = ["main"]

_COMMANDS = {
    "evaluate": evaluate,
    "trace": trace,
    "train": train,
    "solve": solve,
    "paper": paper,
    "benchmark": benchmark,
    "render": render,
    "list": listing,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="eeca-gym", description="Energy-efficient channel allocation over slotted CSMA.")
    parser.add_argument("--version", action="version", version=f"eeca-gym {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        # No abbreviations: a flag added later could make them ambiguous.
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    if not argv or argv[0].startswith("-"):
        return parser.parse_args(argv or ["--help"])
    check_names("command", argv[:1], _COMMANDS)
    command = commands.choices[argv[0]]
    flags = [word.partition("=")[0] for word in argv if word.startswith("--") and word != "--"]
    check_names("option", flags, command._option_string_actions)
    args = command.parse_intermixed_args(argv[1:])
    for flag in dict.fromkeys(flags):
        value = getattr(args, command._option_string_actions[flag].dest)
        if flags.count(flag) > 1 and not isinstance(value, list | bool):
            warn(f"{flag} is given twice. Using the last.")
    return args


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    from tqdm import tqdm

    tqdm.write(f"warning: {message}", sys.stderr)  # above any progress bar


@contextmanager
def _saying_what_was_read() -> Iterator[None]:
    log, handler = logging.getLogger("eeca_gym.readers"), logging.StreamHandler(sys.stderr)
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings(), _saying_what_was_read():
            warnings.showwarning = _show_warning
            try:
                args = _parse(list(sys.argv[1:] if argv is None else argv))
                return args.run(args) or 0
            finally:
                sys.stdout.flush()  # so that a closed pipe shows here, and not as Python exits
    except (InputError, MissingExtraError, Warning) as error:  # PYTHONWARNINGS can make warnings errors
        problem = str(error)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        problem = f"{error}. Check the path, its permissions and the free space."
    except KeyboardInterrupt:
        print("\nInterrupted. train, benchmark and paper continue with --resume.", file=sys.stderr)
        return 130
    print(f"error: {problem}", file=sys.stderr)
    return 2


def console() -> NoReturn:
    """The entry point. It spares short runs the garbage collection of importing and exiting."""
    gc.set_threshold(50_000)
    code = main()
    gc.freeze()
    sys.exit(code)
