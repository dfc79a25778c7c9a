"""Build the printed summary of one shape: the answer, two short tables and other findings."""

from collections.abc import Callable
from dataclasses import dataclass

from sim.simulation import DEFAULT_PEAK_UTILIZATION
from steinersim.analysis import Analysis
from steinersim.analysis.durability import NEGLIGIBLE_CHANCE
from steinersim.layout_results import ComparisonRow, LayoutResults
from steinersim.options import name_of
from steinersim.output.formatting import chance, mebibytes, number, with_margin
from steinersim.output.verdict import answer, findings

Columns = dict[str, Callable[[ComparisonRow], str]]
# An estimate is marked with ~ if the ends of its interval differ by this factor.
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


def summarize(table: LayoutResults, analysis: Analysis) -> TableSummary:
    return TableSummary(
        str(table.shape),
        answer(analysis.ranking),
        [_load_grid(table), _repair_grid(table)],
        _conditions(table) + _target(table),
        findings(table, analysis),
    )


def _p99(row: ComparisonRow) -> str:
    if row["overloaded"]:
        return "overloaded"
    return with_margin(row["latency_p99_ms"], row["latency_p99_high_ms"])


def _load_grid(table: LayoutResults) -> Grid:
    rows, legend = table.rows, []
    columns: Columns = {}
    if table.workload.unseen:
        columns["planned"] = lambda row: f"{row['planned_imbalance']:.3f}"
    columns["imbalance"] = lambda row: f"{row['imbalance']:.3f}"
    if drawn := [row["draws"] for row in rows if row["imbalance_low"] is not None]:
        columns["range"] = lambda row: _range(row["imbalance_low"], row["imbalance_high"])
        legend.append(f"range: 5% to 95% of {max(drawn)} draws; the row is the median draw.")
    columns["floor"] = lambda row: f"{row['floor']:.3f}"
    if rows[0]["p99_target_ms"] is not None:
        columns["max rate"] = lambda row: number(row["max_rate"])
        legend.append("max rate: the highest throughput (requests a second) within the p99 target.")
    if any(row["max_rate_high"] for row in rows):
        columns["replays"] = lambda row: _range(row["max_rate_low"], row["max_rate_high"])
        legend.append("replays: its range when the log is replayed with other service times.")
    columns["p99 ms"] = _p99
    if any(row["latency_p99_high_ms"] for row in rows):
        legend.append("± on a time: its 95% confidence interval.")
    return _grid(rows, columns, legend)


def _repair_grid(table: LayoutResults) -> Grid:
    rows, settings = table.rows, table.settings
    columns: Columns = {}
    if settings.fail:
        columns["helpers"] = lambda row: str(row["repair_helpers"])
        columns["repair\nMiB"] = lambda row: mebibytes(row["repair_bytes"])
        columns["repair s"] = lambda r: with_margin(r["repair_seconds"], r["repair_seconds_high"])
        if settings.rebuild == "spare":
            columns["imbalance\nafter"] = lambda row: number(row["repaired_imbalance"])
    columns["max\nshared"] = lambda row: str(row["max_shared"])
    columns["loss in\na year"] = annual_loss
    columns[f"loss if\n{rows[0]['loss_failures']} fail"] = loss_at_once
    yearly = f"{100 * settings.afr:g}%"
    legend = [
        f"loss in a year: probability if servers fail independently, {yearly} a year.",
        "loss if N fail: probability when N servers fail at once, as in a power cut.",
    ]
    if any("~" in annual_loss(row) + loss_at_once(row) for row in rows):
        legend.append("~: an estimate; results.csv has its confidence interval.")
    return _grid(rows, columns, legend)


def annual_loss(row: ComparisonRow) -> str:
    """Format the annual loss probability, or its upper bound if it is unknown or negligible."""
    likely = row["annual_loss_probability"]
    low, high = row["annual_loss_probability_low"], row["annual_loss_probability_high"]
    if low is None or high is None:
        return "-"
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


def _range(low: float | None, high: float | None) -> str:
    return "" if low is None else f"{number(low)}-{number(high)}"


def _target(table: LayoutResults) -> str:
    """State the p99 target, which differs between tables and so is not in the legend."""
    target = table.rows[0]["p99_target_ms"]
    return "" if target is None else f" The p99 target is {target:g} ms."


def _conditions(table: LayoutResults) -> str:
    """Describe the workload, routing and request rate of the run."""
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
    return text + (" under an even split." if table.queue_aware_routing else ".")
