"""File names and comments, as both kinds of Ceph script write them."""

import textwrap
from collections.abc import Iterable
from pathlib import Path

_WIDTH = 96


def undo_path(path: Path) -> Path:
    """Return the path of a script's undo file: `plan.undo.sh` for `plan.sh`."""
    if not path.name or (path.exists() and not path.is_file()):
        raise ValueError(f"{path} is not a file's name; the undo file is written beside it.")
    return path.with_name(f"{path.stem}.undo{path.suffix}")


def comment_lines(opening: str, points: Iterable[str] = ()) -> list[str]:
    """Format a paragraph and a bulleted list as shell comments.

    Control characters are replaced, so that a name from the cluster cannot start a command.
    """
    lines = textwrap.wrap(opening, _WIDTH, break_on_hyphens=False)
    listed = [
        line
        for point in points
        for line in textwrap.wrap(
            point, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
        )
    ]
    lines += ["", *listed] if listed else []
    printable = ("".join(c if c.isprintable() else "?" for c in line) for line in lines)
    return [f"# {line}".rstrip() for line in printable]
