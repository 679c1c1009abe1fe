"""The eeca-gym command. It imports the commands only after parsing, so that --help is instant."""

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
    from tqdm import tqdm

    tqdm.write(f"warning: {message}", sys.stderr)  # above any progress bar


@contextmanager
def _saying_what_was_read() -> Iterator[None]:
    log, handler = logging.getLogger("eeca_gym.readers"), logging.StreamHandler(sys.stderr)
    level, said = log.level, set[str]()

    def is_new(record: logging.LogRecord) -> bool:
        """A sweep reads a file for each point."""
        before = len(said)
        said.add(record.getMessage())
        return len(said) > before

    handler.addFilter(is_new)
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
                args = parse(list(sys.argv[1:] if argv is None else argv))
                return pkgutil.resolve_name(f"eeca_gym.cli.commands:run_{args.command}")(args) or 0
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
        print(
            "\nInterrupted. train, benchmark, sweep, tune and paper continue with --resume.", file=sys.stderr
        )
        return 130
    print(f"error: {problem}", file=sys.stderr)
    return 2


def console() -> NoReturn:
    """The entry point. It spares short runs the garbage collection of importing and exiting."""
    gc.set_threshold(50_000)
    code = main()
    gc.freeze()
    sys.exit(code)
