"""Conclusions drawn from a table of results: the ranking, the bottlenecks and the trade-offs.

To read this package, start with `analyze`, which calls one module for each kind of finding.
Findings are data; `steinersim.output.verdict` turns them into sentences.
"""

from dataclasses import dataclass

from steinersim.analysis.bottlenecks import BurstLimit, FloorLimit, burst_limit, floor_limit
from steinersim.analysis.durability import RarerLoss, RepairGap, rarer_losses, repair_gap
from steinersim.analysis.holdout import Planning, best_planning
from steinersim.analysis.ranking import Ranking, rank
from steinersim.analysis.replica_counts import OtherCounts, other_counts
from steinersim.layout_results import LayoutResults


@dataclass(frozen=True)
class Analysis:
    """The findings for one table. One that does not apply is None or an empty list."""

    ranking: Ranking
    other_counts: list[OtherCounts]
    planning: Planning | None
    floor_limit: FloorLimit | None
    burst_limit: BurstLimit | None
    repair_gap: RepairGap | None
    rarer_losses: list[RarerLoss]


def analyze(table: LayoutResults) -> Analysis:
    """Rank a table's rows and collect its findings. For a log, this runs further simulations."""
    ranking = rank(table)
    return Analysis(
        ranking,
        other_counts(table, ranking),
        best_planning(table),
        floor_limit(table, ranking.least_loaded),
        burst_limit(table, ranking),
        repair_gap(table),
        rarer_losses(table, ranking.best),
    )
