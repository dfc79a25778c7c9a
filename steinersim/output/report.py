"""Render a comparison as text, as HTML for a notebook, or as a folder with a full report."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from steinersim.layout_results import ComparisonRow
from steinersim.output.overwrite_guard import check_folder, figure_name, write_results
from steinersim.output.style import MAKER, render
from steinersim.output.summary import TableSummary
from steinersim.output.tables import to_csv
from steinersim.output.text import escape_controls, plain_console, print_summaries

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Each figure's name and caption.
CAPTIONS = {
    "imbalance": "Imbalance against the floor",
    "load": "Load on each server",
    "latency": "Latency of the healthy cluster",
    "repair": "Repair downloads from each helper, in one failure",
    "timeline": "Latency around one failure; other failures differ",
}
_TABLES = ("results", "servers", "timeline")
_PAGE = "report.html"
_TEXT_WIDTH = 100


@dataclass(frozen=True)
class Contents:
    """The parts of a report. `tables` and `figures` are keyed by file name, without suffix."""

    summaries: Sequence[TableSummary]
    notes: Sequence[str]
    details: Sequence[str]
    rows: list[ComparisonRow]
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Figure]
    command: str
    seed: int


def to_text(summaries: Sequence[TableSummary], notes: Sequence[str]) -> str:
    text = io.StringIO()
    console = plain_console(text, _TEXT_WIDTH)
    print_summaries(console, summaries)
    for note in notes:
        console.print(f"Note: {escape_controls(note)}")
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def to_html(summaries: Sequence[TableSummary], notes: Sequence[str]) -> str:
    return _render_template("summaries.html", summaries=summaries, notes=notes)


def check_report_folder(out: Path, figure_format: str, inputs: Iterable[str], force: bool) -> None:
    """Raise a ValueError if writing a report to `out` would overwrite the user's files."""
    figures = [figure_name(name, figure_format) for name in CAPTIONS]
    check_folder(out, [*(f"{name}.csv" for name in _TABLES), *figures, _PAGE], inputs, force)


def write_report(contents: Contents, out: Path, figure_format: str) -> list[Path]:
    """Write the tables, the figures and the HTML page. Return their paths, the page last."""
    from importlib.metadata import version

    files: dict[Path, str | bytes] = {
        out / f"{name}.csv": to_csv(contents.tables[name]) for name in _TABLES
    }
    images = {}
    for name, figure in contents.figures.items():
        png = render(figure, "png")
        images[CAPTIONS[name]] = base64.b64encode(png).decode()
        content = png if figure_format == "png" else render(figure, figure_format)
        files[out / figure_name(name, figure_format)] = content
    files[out / _PAGE] = _render_template(
        _PAGE, **vars(contents), images=images, maker=MAKER, version=version("steinersim")
    )
    write_results(files)
    return list(files)


def _render_template(template: str, **values: Any) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader("steinersim.output", "."), autoescape=True, undefined=StrictUndefined
    )
    return templates.get_template(template).render(**values)
