"""Hold-out evaluation: did planning on past traffic help on later, unseen traffic?

A plan is compared with the same placement after its chunks are shuffled at random. If it did not
help, a permutation test tells whether popularity changed or the log is too short to plan on.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sim.metrics.balance import BalanceMetrics
from steinersim.layout_results import LayoutResults
from workloads import Workload

# Imbalances that differ by less than this factor are not reported as different.
NOTABLE = 1.05
# Popularity has changed if the log's parts differ by this many standard deviations more than
# random splits do, and by this share of the traffic.
_RANDOM_SPLITS = 19
_MIN_DEVIATIONS = 4
_MIN_SHIFT = 0.01

Cause = Literal["drift", "too little data", "hot key"]


@dataclass(frozen=True)
class Planning:
    """Whether a plan helped. `cause` says why it missed its planned imbalance, if known."""

    name: str
    row: BalanceMetrics
    helped: bool
    beats_median: bool
    cause: Cause | None


def best_planning(table: LayoutResults) -> Planning | None:
    """Evaluate the deterministic strategy with the lowest planned imbalance, if any."""
    plans = [row for row in table.rows if not table.draws[row["strategy"]].is_randomized]
    if not plans or not table.workload.unseen:
        return None
    row = min(plans, key=lambda row: row["planned_imbalance"])
    return analyze_planning(row["strategy"], row, table.workload)


def analyze_planning(name: str, row: BalanceMetrics, workload: Workload) -> Planning:
    """Decide whether a plan helped on unseen traffic.

    It must beat the median random assignment. Since that can happen by chance, it must also either
    achieve its planned imbalance or beat the best random assignment.
    """
    planned, measured = row["planned_imbalance"], row["imbalance"]
    fell_short = measured >= planned * NOTABLE
    as_promised = not fell_short and planned < measured * NOTABLE
    beats_median = measured * NOTABLE < row["unplanned_imbalance"]
    helped = beats_median and (as_promised or measured < row["unplanned_imbalance_low"])
    lost_gain = fell_short and not helped and planned * NOTABLE < row["unplanned_imbalance"]
    cause: Cause | None = None
    if lost_gain:
        cause = "hot key" if _hot_key_lasted(row, workload) else _shortfall_cause(workload)
    return Planning(name, row, helped, beats_median, cause)


def _hot_key_lasted(row: BalanceMetrics, workload: Workload) -> bool:
    """Return whether a log's hottest key stayed the hottest, and makes most of the peak load."""
    first, second = (part.reads + part.writes for part in (workload.planned, workload.measured))
    dominates = row["hot_chunk"] is not None and 2 * row["floor"] > row["imbalance"]
    return workload.length is not None and bool(first.argmax() == second.argmax()) and dominates


def _shortfall_cause(workload: Workload) -> Cause | None:
    """Test whether popularity changed between the two parts of a log.

    This is a permutation test: the total variation distance between the parts is compared with that
    between random splits of the same requests.
    """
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
    if shift <= _MIN_DEVIATIONS * np.std(by_chance):
        return "too little data"
    return "drift" if shift > _MIN_SHIFT else None
