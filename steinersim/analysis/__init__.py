"""What a table shows, as data: who is best, by what measure, how surely, and what limits it.

`steinersim.output.verdict` turns this into sentences.
"""

from dataclasses import dataclass

from steinersim.analysis.bottlenecks import BurstLimit, FloorLimit, burst_limit, floor_limit
from steinersim.analysis.durability import RarerLoss, RepairGap, rarer_losses, repair_gap
from steinersim.analysis.holdout import Planning, planning_of
from steinersim.analysis.ranking import Ranking, rank
from steinersim.analysis.replica_counts import OtherCounts, other_counts
from steinersim.layout_results import LayoutResults


@dataclass(frozen=True)
class Judgement:
    """A finding is None, or its list empty, where there is nothing to say."""

    ranking: Ranking
    other_counts: list[OtherCounts]
    planning: Planning | None
    floor_limit: FloorLimit | None
    burst_limit: BurstLimit | None
    repair_gap: RepairGap | None
    rarer_losses: list[RarerLoss]


def judge(table: LayoutResults) -> Judgement:
    ranking = rank(table)
    return Judgement(
        ranking,
        other_counts(table, ranking),
        planning_of(table),
        floor_limit(table, ranking.least_loaded),
        burst_limit(table, ranking),
        repair_gap(table),
        rarer_losses(table, ranking.best),
    )
