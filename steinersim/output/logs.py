"""Describe results in the terms of the user's log: its pace, its bursts and its keys."""

from collections.abc import Iterator, Sequence

from steinersim.analysis.bottlenecks import BurstLimit, Cliff, HotKey
from steinersim.layout_results import ComparisonRow
from steinersim.output.formatting import names, number
from workloads import Workload


def pace(rate: float, workload: Workload) -> str:
    """Format a max rate, as a multiple of the real pace if the workload is a timed log."""
    text = f"{number(rate)} requests a second"
    if workload.real_rate is None:
        return text
    return f"{number(rate / workload.real_rate)} times the log's real pace (on average {text})"


def real_rate_sentence(mean: float, peak: float, rows: Sequence[ComparisonRow] = ()) -> str:
    """Give a log's mean and peak rates, and say which rows meet the target at its real rate."""
    busiest = number(peak) if peak >= 100 else round(peak)
    text = f"The log's real rate is {number(mean)} a second, and {busiest} in its busiest second."
    if not rows or rows[0]["p99_target_ms"] is None:
        return text
    meeting = [row for row in rows if (row["max_rate"] or 0.0) >= mean]
    where = " in every row" if len(rows) > 1 else ""
    if 0 < len(meeting) < len(rows):
        where = f" only under {names(meeting)}"
    outcome = "meets" if meeting else "misses"
    return f"{text} That {outcome} the p99 target of {rows[0]['p99_target_ms']:g} ms{where}."


def cliff_sentence(cliff: Cliff) -> str:
    return (
        f"The rate is sensitive to the target: with --p99-ms {cliff.target_ms:g} it would be "
        f"{number(cliff.rate)} a second, {number(cliff.factor)} times as much."
    )


def chunk_name(chunk: str, hot: HotKey | None) -> str:
    """Name a chunk, together with the key that brings it the most work."""
    if hot is None or hot.key == chunk:
        return repr(chunk)
    return f"{chunk!r} ({hot.share:.0%} of its load is the key {hot.key!r})"


def burst_sentences(limit: BurstLimit) -> Iterator[str]:
    if limit.uneven:
        yield (
            f"The whole log hides its bursts: in windows of {limit.uneven.window:,} requests, the "
            f"imbalance of {limit.row['strategy']} averages {limit.uneven.imbalance:.1f}."
        )
    if limit.isolated_rate:
        yield (
            f"Bursts on single objects, such as {limit.hottest!r}, set the max rate, and no "
            "placement can help much further: with dedicated servers for every hot object it would "
            f"be {number(limit.isolated_rate)} a second."
        )
