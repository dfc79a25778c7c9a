"""Read a whole text file, and escape CSV cells so that spreadsheets treat them as text."""

import os

from workloads.fileio.source import whole_text
from workloads.fileio.units import MIB
from workloads.types import PathLike

# Large enough for a `ceph pg dump` of 100,000 placement groups.
MAX_BYTES = 512 * MIB

_ESCAPE = "'"


def read_text(path: PathLike) -> str:
    """Read a text file, which may be compressed, and convert its line endings to newlines.

    UTF-8, UTF-16 and UTF-32 are detected. Other Western text is read as Windows-1252.
    """
    return read_text_with_notes(path)[0]


def read_text_with_notes(path: PathLike) -> tuple[str, tuple[str, ...]]:
    """Read a file like `read_text`, and also return a note if the encoding was guessed."""
    check_path(path)
    return whole_text(path, MAX_BYTES)


def check_path(path: object) -> None:
    """Raise a TypeError unless the value is a file path."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"Expected a file's path, as a str or a Path, not {type(path).__name__}.")


def escape_cell(cell: str) -> str:
    """Prefix an apostrophe to a CSV cell that a spreadsheet would evaluate as a formula.

    >>> escape_cell("=1+1"), escape_cell("osd.3")
    ("'=1+1", 'osd.3')
    """
    return _ESCAPE + cell if _needs_escape(cell) else cell


def unescape_cell(cell: str) -> str:
    """Strip a CSV cell's padding, and undo `escape_cell`."""
    cell = cell.lstrip()
    return cell[1:] if cell.startswith(_ESCAPE) and _needs_escape(cell) else cell.rstrip()


def _needs_escape(cell: str) -> bool:
    """Return whether a cell would be read as a formula or a comment, or lose its spaces."""
    body = cell.lstrip(_ESCAPE)
    return body.startswith(("=", "+", "-", "@", "#")) or body != body.strip()
