"""Render summaries as terminal text. Markup is off, so users' names are printed unchanged."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import IO, TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    from steinersim.output.summary import TableSummary

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def escape_controls(text: object) -> str:
    """Escape control characters, so that users' text cannot send commands to the terminal."""
    return _CONTROL.sub(lambda found: ascii(found.group())[1:-1], str(text))


def plain_console(file: IO[str], width: int | None = None) -> Console:
    """Return a Rich console that interprets no markup or emoji codes."""
    return Console(
        file=file, width=width, markup=False, emoji=False, highlight=False, force_jupyter=False
    )


def text_table(headings: Sequence[str], rows: Iterable[Sequence[object]], texts: int = 1) -> Table:
    """Build a table whose first `texts` columns are text that may wrap; the rest are numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column, heading in enumerate(headings):
        is_text = column < texts
        table.add_column(
            heading, justify="left" if is_text else "right", no_wrap=not is_text, overflow="fold"
        )
    for row in rows:
        table.add_row(*(escape_controls(cell).replace("\n", "\\n") for cell in row))
    return table


def print_summaries(console: Console, summaries: Sequence[TableSummary]) -> None:
    """Print each shape's answer, tables and findings, followed by one shared legend."""
    legend: list[str] = []
    for summary in summaries:
        console.print(escape_controls(summary.title), style="bold")
        console.print(escape_controls(summary.answer))
        for grid in summary.grids:
            console.print()
            console.print(text_table(grid.headings, grid.cells))
            legend += grid.legend
        console.print()
        for finding in summary.findings:
            console.print(escape_controls(finding))
        console.print(escape_controls(summary.conditions), style="dim", end="\n\n")
    console.print("\n".join(dict.fromkeys(legend)), style="dim")
    if closing := next((summary.closing for summary in summaries if summary.closing), None):
        console.print(closing)
