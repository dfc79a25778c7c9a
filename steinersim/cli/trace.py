"""The `trace` command: show how a trace was parsed, summarize it, and plot its popularity."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from steinersim.cli import terminal
from steinersim.inputs.workload import open_trace
from steinersim.options import Options
from steinersim.output.overwrite_guard import check_folder, check_not_inputs
from steinersim.output.style import (
    FIGURE_FORMATS,
    check_figure_format,
    log_axis,
    panels,
    render,
    theme,
)
from workloads import Trace, zipf_weights
from workloads.fileio.atomic import write_files

# Ranks beyond the first hundred or so are thinned evenly on the log axis.
_PLOT_POINTS = 600
# Times from 1990 to 2100 are shown as dates; others are taken as relative times.
_FIRST_DATE, _LAST_DATE = 6.3e8, 4.1e9


def show_trace(
    files: list[str],
    options: Options,
    out: Path | None,
    figure_format: str,
    as_json: bool,
    force: bool,
) -> None:
    if out and out.suffix[1:].lower() in FIGURE_FORMATS:
        picture, figure_format = out, out.suffix[1:].lower()
    else:
        picture = (out or Path()) / f"rank_frequency.{figure_format}"
    check_figure_format(figure_format)
    if out:
        # An explicitly named image file is overwritten, as with -o in other commands.
        check_not_inputs([picture], files, force)
        check_folder(picture.parent, [picture.name], files, force or picture == out)
    with terminal.showing_progress() as progress:
        trace = open_trace(files, options, progress)
        summary = trace.summary()
    if as_json:
        terminal.show_json(summary | {"first_records": [x._asdict() for x in trace.first_records]})
        terminal.show_notes([trace.understood])
    else:
        terminal.say(f"{trace.understood}\n")
        _show_first_records(trace)
        _show_summary(summary, trace.traffic.requests)
    terminal.show_notes(trace.notes)
    if out:
        write_files({picture: _plot(trace, summary, figure_format)})
        terminal.show_written([picture])


def _show_first_records(trace: Trace) -> None:
    """Print the first records, omitting the columns that the trace does not have."""
    records = trace.first_records
    columns = {
        "time": [_format_time(record.time) for record in records],
        "operation": [record.op for record in records],
        "object": [record.key for record in records],
        "bytes": ["" if x.size is None else f"{x.size:,.12g}" for x in records],
        "requests": [f"{record.requests:,.12g}" for record in records],
    }
    shown = {name: cells for name, cells in columns.items() if any(cells)}
    terminal.say("The first records, as parsed:")
    terminal.show_table(list(shown), zip(*shown.values(), strict=True), texts=2 + ("time" in shown))
    terminal.say()


def _format_time(seconds: float | None) -> str:
    if seconds is None:
        return ""
    if not _FIRST_DATE <= seconds < _LAST_DATE:
        return f"{seconds:,.6f} s"
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3]


def _show_summary(summary: dict[str, Any], total: float) -> None:
    counts = ("records", "reads", "writes", "other", "skipped", "objects")
    terminal.show_table(counts, [[f"{summary[name]:,.12g}" for name in counts]], texts=0)
    terminal.say()
    terminal.show_table(
        ["hottest objects", "count", "share"],
        (
            [row["key"], f"{row['count']:,.12g}", f"{row['count'] / total:.2%}"]
            for row in summary["top"]
        ),
    )
    terminal.say()
    if summary["span_seconds"] is not None:
        terminal.say(f"The trace spans {summary['span_seconds']:,.6g} seconds.")
    if summary["zipf_alpha"] is not None:
        terminal.say(
            f"The maximum-likelihood Zipf α is {summary['zipf_alpha']:.2f}. Its fit is "
            f"{summary['zipf_fit']} (Kolmogorov-Smirnov distance {summary['zipf_distance']:.3f})."
        )
    if summary["repeat_share"] is not None:
        terminal.say(
            f"{summary['repeat_share']:.0%} of the second half's traffic goes to objects seen in "
            "the first."
        )


def _plot(trace: Trace, summary: dict[str, Any], figure_format: str) -> bytes:
    counts = np.sort(trace.traffic.reads + trace.traffic.writes)[::-1]
    counts = counts[counts > 0]
    ranks = np.unique(np.geomspace(1, len(counts), _PLOT_POINTS).round().astype(int))
    with theme():
        figure, (axes,) = panels()
        axes.plot(ranks, counts[ranks - 1], ".", color="#0072B2", label="objects")
        if (alpha := summary["zipf_alpha"]) is not None:
            fitted = counts.sum() * zipf_weights(len(counts), alpha)[ranks - 1]
            label = f"Zipf, α = {alpha:.2f} ({summary['zipf_fit']} fit)"
            axes.plot(ranks, fitted, color="#D55E00", label=label)
        log_axis(axes, "x")
        log_axis(axes, "y")
        axes.set(xlabel="Rank of the object", ylabel="Reads and writes", title="Popularity by rank")
        axes.legend()
    return render(figure, figure_format)
