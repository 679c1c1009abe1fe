"""The entry point of the command `eeca-gym`, which turns errors and warnings into plain messages.

The code of the commands is imported only after the arguments are parsed, so that --help answers at once.
"""

import gc
import logging
import os
import pkgutil
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from eeca_gym.cli.parser import parse
from eeca_gym.errors import InputError, MissingExtraError

__all__ = ["main"]


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    """Print a warning as one line, above any progress bar."""
    from tqdm import tqdm

    tqdm.write(f"warning: {message}", sys.stderr)


@contextmanager
def _printing_the_readers_log() -> Iterator[None]:
    """Print the messages in which the file readers say how they understood the user's files."""
    log = logging.getLogger("eeca_gym.readers")
    handler = logging.StreamHandler(sys.stderr)
    earlier_level = log.level
    printed: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        """Let each message through once, since a sweep reads the same file again for every point."""
        if record.getMessage() in printed:
            return False
        printed.add(record.getMessage())
        return True

    handler.addFilter(is_new)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(earlier_level)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command.

    Args:
        argv: The words after `eeca-gym`. By default they are those of the running program.

    Returns:
        The exit code. It is 0 for success, 1 if `solve` did not converge, 2 for bad input, and 130 after an
        interruption.
    """
    try:
        with warnings.catch_warnings(), _printing_the_readers_log():
            warnings.showwarning = _show_warning
            try:
                args = parse(list(sys.argv[1:] if argv is None else argv))
                run_command = pkgutil.resolve_name(f"eeca_gym.cli.commands:run_{args.command}")
                return run_command(args) or 0
            finally:
                sys.stdout.flush()  # A closed pipe then raises here, and not while Python exits.
    except (InputError, MissingExtraError, Warning) as error:  # PYTHONWARNINGS can raise warnings.
        problem = str(error)
    except BrokenPipeError:  # The program that reads the output, such as head, has closed the pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        problem = f"{error}. Check the path, its permissions and the free space."
    except KeyboardInterrupt:
        print(
            "\nInterrupted. To continue train, benchmark, sweep, tune or paper, repeat it with --resume.",
            file=sys.stderr,
        )
        return 130
    print(f"error: {problem}", file=sys.stderr)
    return 2


def console() -> NoReturn:
    """Run the command as a program of its own, and exit with its code."""
    # A short command would spend much of its time collecting garbage, both while importing and at its exit.
    gc.set_threshold(50_000)
    code = main()
    gc.freeze()
    sys.exit(code)
