"""What people read about one shape: the answer, two short tables, and the other findings."""

from collections.abc import Callable
from dataclasses import dataclass

from sim.simulation import DEFAULT_PEAK_UTILIZATION
from steinersim.analysis import Judgement
from steinersim.analysis.durability import NEGLIGIBLE_CHANCE
from steinersim.layout_results import ComparisonRow, LayoutResults
from steinersim.options import name_of
from steinersim.output.formatting import chance, number, with_margin
from steinersim.output.verdict import answer, findings

Columns = dict[str, Callable[[ComparisonRow], str]]
_MIB = 2**20
# An interval whose ends differ by this factor is marked.
_ROUGH = 1.5


@dataclass(frozen=True)
class Grid:
    """A table of text that fits 80 columns."""

    headings: list[str]
    cells: list[list[str]]
    legend: list[str]


@dataclass(frozen=True)
class TableSummary:
    title: str
    answer: str
    grids: list[Grid]
    conditions: str
    findings: list[str]


def summarize(table: LayoutResults, judgement: Judgement) -> TableSummary:
    return TableSummary(
        str(table.shape),
        answer(judgement.ranking),
        [_load_grid(table), _repair_grid(table)],
        _conditions(table) + _target(table),
        findings(table, judgement),
    )


def latency(row: ComparisonRow, figure: str) -> str:
    if row["overloaded"]:
        return "overloaded"
    return with_margin(row[f"latency_{figure}_ms"], row[f"latency_{figure}_high_ms"])


def _load_grid(table: LayoutResults) -> Grid:
    rows, legend = table.rows, []
    columns: Columns = {}
    if table.workload.unseen:
        columns["planned"] = lambda row: f"{row['planned_imbalance']:.3f}"
    columns["imbalance"] = lambda row: f"{row['imbalance']:.3f}"
    if drawn := [row["draws"] for row in rows if row["imbalance_low"] is not None]:
        columns["range"] = lambda row: _range(row, "imbalance")
        legend.append(f"range: 5% to 95% of {max(drawn)} draws; the row is the median draw.")
    columns["floor"] = lambda row: f"{row['floor']:.3f}"
    if rows[0]["p99_target_ms"] is not None:
        columns["max rate"] = lambda row: number(row["max_rate"])
        legend.append("max rate: the most requests a second with p99 within the target.")
    if any(row["max_rate_high"] for row in rows):
        columns["replays"] = lambda row: _range(row, "max_rate")
        legend.append("replays: its range when the log is replayed with other service times.")
    columns["p99 ms"] = lambda row: latency(row, "p99")
    if any(row["latency_p99_high_ms"] for row in rows):
        legend.append("± on a time: its uncertainty, at 95%.")
    return _grid(rows, columns, legend)


def _repair_grid(table: LayoutResults) -> Grid:
    rows, settings = table.rows, table.settings
    columns: Columns = {}
    if settings.fail:
        columns["helpers"] = lambda row: str(row["repair_helpers"])
        columns["repair\nMiB"] = lambda row: number(row["repair_bytes"] / _MIB)
        columns["repair s"] = lambda r: with_margin(r["repair_seconds"], r["repair_seconds_high"])
        if settings.rebuild == "spare":
            columns["imbalance\nafter"] = lambda row: number(row["repaired_imbalance"])
    columns["max\nshared"] = lambda row: str(row["max_shared"])
    columns["loss in\na year"] = annual_loss
    columns[f"loss if\n{rows[0]['loss_failures']} fail"] = loss_at_once
    yearly = f"{100 * settings.afr:g}%"
    legend = [
        f"loss in a year: its chance if servers fail independently, {yearly} a year.",
        "loss if N fail: its chance when N servers fail at once, as in a power cut.",
    ]
    if any("~" in annual_loss(row) + loss_at_once(row) for row in rows):
        legend.append("~: an estimate; the full rows have its interval.")
    return _grid(rows, columns, legend)


def annual_loss(row: ComparisonRow) -> str:
    """Where the analysis gives only bounds, or the chance is negligible, the upper bound."""
    likely, low, high = (row[f"annual_loss_probability{end}"] for end in ("", "_low", "_high"))
    if high < NEGLIGIBLE_CHANCE:
        return f"< {NEGLIGIBLE_CHANCE:g}"
    if likely is None:
        return "-" if high >= 1 else f"< {chance(high)}"
    return ("~" if high > _ROUGH * low else "") + chance(likely)


def loss_at_once(row: ComparisonRow) -> str:
    return ("" if row["loss_exact"] else "~") + chance(row["loss_probability"])


def _grid(rows: list[ComparisonRow], columns: Columns, legend: list[str]) -> Grid:
    cells = [
        [row["strategy"] + "*" * bool(row["rack_violations"]), *(f(row) for f in columns.values())]
        for row in rows
    ]
    return Grid(["strategy", *columns], cells, legend)


def _range(row: ComparisonRow, field: str) -> str:
    low, high = row[f"{field}_low"], row[f"{field}_high"]
    return "" if low is None else f"{number(low)}-{number(high)}"


def _target(table: LayoutResults) -> str:
    """Tables share a legend, but each has a target of its own."""
    target = table.rows[0]["p99_target_ms"]
    return "" if target is None else f" The p99 target is {target:g} ms."


def _conditions(table: LayoutResults) -> str:
    """What the rows were run under."""
    settings, rows = table.settings, table.rows
    routing = settings.routing if isinstance(settings.routing, str) else name_of(settings.routing)
    first = min(rows, key=lambda row: row["utilization"])
    text = (
        f"Workload: {table.workload.description}, {routing} routing. {first['requests']:,} "
        f"requests at {number(first['requests_per_second'])} a second "
        f"({chance(first['utilization'])} utilization)"
    )
    if settings.utilization is not None or settings.rate is not None:
        return f"{text}."
    several = len(rows) > 1
    if table.workload.length is not None and any(row["max_rate"] != 0 for row in rows):
        text += ", the median row's max rate" if several else ", its max rate"
        return text + (" under even routing." if first["max_rate"] is None else ".")
    whose = "the worst row's" if several else "the"
    text += f", which keeps {whose} hottest server {DEFAULT_PEAK_UTILIZATION:.0%} busy"
    return text + (" under an even split." if table.watches_queues else ".")
