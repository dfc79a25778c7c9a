"""Table columns and sentences about failures, repair and data loss."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from steinersim.analysis import Analysis
from steinersim.analysis.durability import NEGLIGIBLE_CHANCE, RarerLoss, RepairGap
from steinersim.layout_results import ComparisonRow, LayoutResults
from steinersim.output.formatting import chance, mebibytes, names, number, with_margin

Columns = dict[str, Callable[[ComparisonRow], str]]
# An estimate is marked with ~ if the ends of its interval differ by this factor.
_ROUGH = 1.5


@dataclass(frozen=True)
class NamedFailure:
    """What a failure that the user named does: a headline, and a table of it for all rows."""

    headline: str
    columns: Columns
    legend: list[str]


def named_failure(table: LayoutResults, best: ComparisonRow) -> NamedFailure | None:
    """Describe the failure in `--fail`, or return None if the user did not name one."""
    if table.settings.fail in ((), ("any",)):
        return None
    columns: Columns = {
        "p99 ms\nbefore": lambda row: number(row["before_latency_p99_ms"]),
        "p99 ms\nduring": lambda row: number(row["repair_latency_p99_ms"]),
        "p99 ms\nafter": lambda row: number(row["after_latency_p99_ms"]),
        "failed\nrequests": lambda row: f"{row['failed_requests']:,}",
        "lost\nchunks": lambda row: f"{row['lost_chunks']:,}",
        "repair s": lambda row: number(row["repair_seconds"]),
    }
    return NamedFailure(f"Failed: {', '.join(table.settings.fail)}.", columns, [])


def main_columns(table: LayoutResults) -> tuple[Columns, list[str]]:
    """Return the main table's columns on repair and loss, and their legend."""
    columns: Columns = {
        "restore\nhours": lambda row: number(row["server_repair_hours"]),
        "loss in\na year": _annual_loss,
    }
    legend = [
        f"restore hours: to rebuild an idle server of {table.settings.server_size / 1e12:g} TB.",
        f"loss in a year: if servers fail independently, {100 * table.settings.afr:g}% a year.",
    ]
    return columns, legend


def detail_columns(table: LayoutResults) -> tuple[Columns, list[str]]:
    """Return the columns of the detailed table on repair and loss, and their legend."""
    rows, settings = table.rows, table.settings
    columns: Columns = {}
    if settings.fail:
        columns["helpers"] = lambda row: str(row["repair_helpers"])
        columns["repair\nMiB"] = lambda row: mebibytes(row["repair_bytes"])
        columns["repair s"] = lambda r: with_margin(r["repair_seconds"], r["repair_seconds_high"])
        if settings.rebuild == "spare":
            columns["imbalance\nafter"] = lambda row: number(row["repaired_imbalance"])
    columns["max\nshared"] = lambda row: str(row["max_shared"])
    columns[f"loss if\n{rows[0]['loss_failures']} fail"] = _loss_at_once
    legend = ["loss if N fail: probability when N servers fail at once, as in a power cut."]
    return columns, legend


def rack_warnings(table: LayoutResults) -> list[str]:
    """Return the sentences on racks that must be printed before any annual loss."""
    breaking = [row for row in table.rows if row["rack_violations"]]
    return [f"The rack rule is broken by {names(breaking)} (marked *)."] if breaking else []


def failure_findings(table: LayoutResults, analysis: Analysis) -> list[str]:
    """Return the significant differences between rows in repair time and in data loss."""
    gap = [_repair_gap(analysis.repair_gap)] if analysis.repair_gap else []
    return [*gap, *_rarer_losses(analysis.rarer_losses)]


def single_row_sentences(table: LayoutResults) -> list[str]:
    """Return what `simulate` prints about the repair and the durability of its one row."""
    (row,) = table.rows
    return [
        *_repair_sentences(row, table.workload.timed),
        f"{row['loss_failures']} failures at once lose data with chance {_loss_at_once(row)}, and "
        f"{row['expected_lost_chunks']:.3g} chunks on average.",
        f"A year of independent failures loses data with chance {_annual_loss(row)}.",
    ]


def _annual_loss(row: ComparisonRow) -> str:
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


def _loss_at_once(row: ComparisonRow) -> str:
    return ("" if row["loss_exact"] else "~") + chance(row["loss_probability"])


def _repair_gap(gap: RepairGap) -> str:
    fastest, slowest = gap.fastest, gap.slowest
    return (
        f"Repair takes {number(fastest['repair_seconds'])} s under {fastest['strategy']}, against "
        f"{number(slowest['repair_seconds'])} s under {slowest['strategy']}"
        + ("." if gap.same_bytes else ", though they move different amounts of data.")
    )


def _rarer_losses(losses: list[RarerLoss]) -> Iterator[str]:
    for position, loss in enumerate(losses):
        row, best = loss.row, loss.best
        when = "In a year of independent failures"
        rarer, usual = row["annual_loss_probability"], best["annual_loss_probability"]
        if loss.kind == "at once":
            when = f"When {row['loss_failures']} servers fail at once"
            rarer, usual = row["loss_probability"], best["loss_probability"]
        chances = f"{chance(rarer)} against {chance(usual)}"
        if position and (losses[0].row, losses[0].larger) == (row, loss.larger):
            yield f"{when}, the chances are {chances}."
            continue
        text = (
            f"{when}, {row['strategy']} loses data less often than {best['strategy']} ({chances})"
        )
        if loss.larger:
            text += ", but more each time"
        text += ": the expected loss is the same." if loss.same_expected else "."
        if loss.parity_reverses:
            text += " With --parity 1 that order reverses."
        if row["lost_chunks"]:
            text += f" In this run, though, it lost {row['lost_chunks']:,} of its chunks."
        yield text


def _repair_sentences(row: ComparisonRow, is_replay: bool) -> Iterator[str]:
    if row["failed_servers"]:
        yield (
            f"Failed: {', '.join(row['failed_servers'])}. Repair downloaded "
            f"{row['repair_downloads']:,} {'shards' if row['code'] else 'chunks'} from "
            f"{row['repair_helpers']} helpers, at most {row['repair_max_per_helper']} from one, "
            f"and {row['failed_requests']:,} requests failed."
        )
    if row["repair_seconds"] is None:
        return
    yield (
        f"Repairing {mebibytes(row['repair_bytes'])} MiB takes "
        f"{with_margin(row['repair_seconds'], row['repair_seconds_high'], ' s')} and leaves an "
        f"imbalance of {number(row['repaired_imbalance'])}."
    )
    # In a log, the three phases differ more because of its bursts than because of the failure.
    if is_replay:
        return
    p99 = row["before_latency_p99_ms"], row["repair_latency_p99_ms"], row["after_latency_p99_ms"]
    busy = (
        row["before_peak_utilization"],
        row["repair_peak_utilization"],
        row["after_peak_utilization"],
    )
    yield (
        f"Before, during and after repair, p99 was {', '.join(map(number, p99))} ms, and the "
        f"busiest server's utilization {', '.join(map(number, busy))}."
    )
