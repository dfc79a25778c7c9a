"""The `steinersim` command."""

import os
import sys
from collections.abc import Sequence

import typer

from steinersim.cli.app import app
from steinersim.cli.terminal import complain

BAD_INPUT = 2
INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input ends in a line or two on stderr, never a traceback."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        status = app(arguments, prog_name="steinersim", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except (typer.TyperException, ValueError, OSError, MemoryError) as error:
        complain(_cause(error))
        status = BAD_INPUT
    sys.exit(status or 0)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Try a smaller shape or trace."
    if usage := getattr(error, "format_message", None):
        return f"{usage().rstrip('.')}. See --help."
    return str(error)
