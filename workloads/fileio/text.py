"""Reading a user's text file whole, and keeping their text as text in a spreadsheet."""

import os

PathLike = str | os.PathLike[str]

# A `ceph pg dump` of 100,000 groups fits.
MAX_BYTES = 512 * 2**20

_GUARD = "'"


def read_text(path: PathLike) -> str:
    """The text of a file, which may be compressed, with every line ending in a plain newline.

    UTF-8, UTF-16 and UTF-32 are recognised. Western text that is none of them is Windows-1252.
    """
    return read_text_with_notes(path)[0]


def read_text_with_notes(path: PathLike) -> tuple[str, tuple[str, ...]]:
    """As `read_text`, with a note if the encoding was a guess."""
    from workloads.fileio.source import whole_text

    return whole_text(path, MAX_BYTES)


def as_text(cell: str) -> str:
    """A CSV cell that no spreadsheet takes for a formula. `from_text` is the inverse.

    >>> as_text("=1+1"), as_text("osd.3")
    ("'=1+1", 'osd.3')
    """
    return _GUARD + cell if _needs_guard(cell) else cell


def from_text(cell: str) -> str:
    """What a CSV cell stands for, without the padding around it or the mark `as_text` adds."""
    cell = cell.lstrip()
    return cell[1:] if cell.startswith(_GUARD) and _needs_guard(cell) else cell.rstrip()


def _needs_guard(cell: str) -> bool:
    """Besides formulas, readers would drop a comment and trim spaces."""
    body = cell.lstrip(_GUARD)
    return body.startswith(("=", "+", "-", "@", "#")) or body != body.strip()
