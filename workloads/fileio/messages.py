"""Small pieces of the messages about files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from workloads.fileio.text import PathLike


@contextmanager
def about(path: PathLike) -> Iterator[None]:
    """Put the file's name before any complaint about its content."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def shown(value: object) -> str:
    """A value from a file, quoted, on one line and short."""
    text = repr(value)
    return text if len(text) <= 50 else text[:47] + "..."


def counted(number: float, noun: str) -> str:
    """A number with its noun, as in '1 line' and '1,200 lines'."""
    return f"{number:,.15g} {noun}{'' if number == 1 else 's'}"


def some(names: Sequence[str], noun: str) -> str:
    """A count with the first few names.

    >>> some(["a", "b", "c", "d"], "server")
    '4 servers (a, b, c, ...)'
    """
    first = [name if name.isprintable() and len(name) < 50 else shown(name) for name in names[:3]]
    return f"{counted(len(names), noun)} ({', '.join(first)}{', ...' if len(names) > 3 else ''})"
