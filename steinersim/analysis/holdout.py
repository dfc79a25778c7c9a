"""Whether planning helped on unseen traffic, and if a plan did not hold, why."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from steinersim.layout_results import ComparisonRow, LayoutResults
from workloads import Workload

# Smaller differences between planned, measured and unplanned imbalance are not worth a sentence.
NOTABLE = 1.05
# Popularity has changed if the log's parts differ by this many standard deviations more than
# random splits do, and by this share of the traffic.
_RANDOM_SPLITS = 19
_DEVIATIONS = 4
_LEAST_SHIFT = 0.01

Cause = Literal["drift", "too little data"]


@dataclass(frozen=True)
class Planning:
    """`cause` is why a plan that did not help also fell short of its promise, if that is known."""

    name: str
    row: ComparisonRow
    helped: bool
    beats_median: bool
    cause: Cause | None


def planning_of(table: LayoutResults) -> Planning | None:
    """For the row with the best plan, unless it is that good by luck."""
    plans = [row for row in table.rows if not table.draws[row["strategy"]].is_randomized]
    if not plans or not table.workload.unseen:
        return None
    row = min(plans, key=lambda row: row["planned_imbalance"])
    return judge_planning(row["strategy"], row, table.workload)


def judge_planning(name: str, row: ComparisonRow, workload: Workload) -> Planning:
    """Beating the median of no plan may be luck, unless the plan got what it promised."""
    planned, measured = row["planned_imbalance"], row["imbalance"]
    fell_short = measured >= planned * NOTABLE
    as_promised = not fell_short and planned < measured * NOTABLE
    beats_median = measured * NOTABLE < row["unplanned_imbalance"]
    helped = beats_median and (as_promised or measured < row["unplanned_imbalance_low"])
    cause = _cause(workload) if fell_short and not helped else None
    return Planning(name, row, helped, beats_median, cause)


def _cause(workload: Workload) -> Cause | None:
    """Set the log's two parts against random splits of all its requests: a permutation test."""
    if workload.length is None:
        return "drift"
    first, second = (part.reads + part.writes for part in (workload.planned, workload.measured))
    counts = np.rint(first + second).astype(np.int64)
    share = first.sum() / counts.sum()

    def distance(part: np.ndarray) -> float:
        rest = counts - part
        return float(np.abs(part / max(part.sum(), 1) - rest / max(rest.sum(), 1)).sum() / 2)

    rng = np.random.default_rng(0)
    by_chance = [distance(rng.binomial(counts, share)) for _ in range(_RANDOM_SPLITS)]
    shift = distance(first) - np.mean(by_chance)
    if shift <= _DEVIATIONS * np.std(by_chance):
        return "too little data"
    return "drift" if shift > _LEAST_SHIFT else None
