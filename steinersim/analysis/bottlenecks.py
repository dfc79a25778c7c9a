"""Find what limits the best row: the constraint that sets its floor, or bursts in a log."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from placement.floors import FloorBound
from sim.expected_load import ExpectedLoad
from sim.metrics.bursts import Bursts, find_bursts, isolated_max_rate
from steinersim.analysis.holdout import NOTABLE
from steinersim.analysis.ranking import Ranking
from steinersim.layout_results import ComparisonRow, LayoutResults

# Bursts are reported if short windows are this much more imbalanced than in a shuffled log.
_BURST_FACTOR = 1.5
# Placement can help little if dedicated servers for every object gain less than this factor.
_MIN_ISOLATION_GAIN = 1.5
# Advice for a hot chunk suggests enough extra storage for at least this many replicas.
_SUGGESTED_REPLICAS = 3
# A server below this utilization at the max rate is limited by bursts, not by steady load.
_MOSTLY_IDLE = 0.5

Obstacle = Literal[
    "code", "writes", "primary", "every rack", "unforeseen", "mixed servers", "already extra"
]


@dataclass(frozen=True)
class FloorLimit:
    """The constraint that sets a row's floor.

    If it is a hot chunk, `extra_replicas` is the share of extra storage that gives it a few more
    replicas, and `obstacle` is the reason, if any, why they may not help.
    """

    row: ComparisonRow
    bound: FloorBound
    obstacle: Obstacle | None
    extra_replicas: float
    mixed_servers: bool


@dataclass(frozen=True)
class BurstLimit:
    """How the bursts in a log limit a row.

    `uneven` is set if short windows are much more imbalanced than the whole log. `isolated_rate` is
    the max rate with dedicated servers for every object, and is set only if that gains little.
    `hottest` is the object with the largest burst.
    """

    row: ComparisonRow
    uneven: Bursts | None
    isolated_rate: float | None
    hottest: str


def floor_limit(table: LayoutResults, row: ComparisonRow) -> FloorLimit | None:
    """Return what sets a row's floor, or None if the floor is near 1 or does not limit it."""
    bound = table.simulations[row["strategy"]]._floor
    if bound is None or bound.cause is None or row["floor"] < NOTABLE:
        return None
    if table.draws[row["strategy"]].is_randomized:  # a random placement is far above its floor
        return None
    share = min(100, math.ceil(100 * _SUGGESTED_REPLICAS / row["stored_replicas"])) / 100
    mixed = bool(np.ptp(table.draws[row["strategy"]].placement.cluster.capacities))
    obstacle = None if bound.chunk is None else _obstacle(table, row, bound.chunk, mixed)
    return FloorLimit(row, bound, obstacle, share, mixed)


def burst_limit(table: LayoutResults, ranking: Ranking) -> BurstLimit | None:
    """Return how bursts limit the best row, or None if the workload has none that matter."""
    row, settings = ranking.least_loaded, table.settings
    placement = table.draws[row["strategy"]].placement
    if table.workload.length is None:
        return None
    expected = ExpectedLoad(placement, table.workload, settings.computed_routing)
    if (bursts := find_bursts(expected)) is None:
        return None
    uneven = bursts if bursts.imbalance > _BURST_FACTOR * bursts.shuffled_imbalance else None
    isolated_rate = None
    best_rate, target = ranking.best["max_rate"], row["p99_target_ms"]
    if best_rate and target and not settings.needs_simpy:
        isolated = isolated_max_rate(expected, settings, target)
        if isolated < _MIN_ISOLATION_GAIN * best_rate and _is_mostly_idle(ranking.best, best_rate):
            isolated_rate = max(isolated, best_rate)
    hottest = (table.workload.keys or placement.chunk_names)[bursts.hottest]
    return BurstLimit(row, uneven, isolated_rate, hottest) if uneven or isolated_rate else None


def _is_mostly_idle(row: ComparisonRow, rate: float) -> bool:
    """Return whether the row's hottest server is mostly idle at this request rate."""
    return row["peak_utilization"] * rate / row["requests_per_second"] < _MOSTLY_IDLE


def _obstacle(
    table: LayoutResults, row: ComparisonRow, chunk: int, mixed_servers: bool
) -> Obstacle | None:
    """Return the reason, if any, why extra replicas may not relieve a hot chunk."""
    placement, measured = table.draws[row["strategy"]].placement, table.workload.measured
    if placement.code:
        return "code"
    if measured.writes.sum() > measured.reads.sum():
        return "writes"
    if table.settings.routing_rule.split == "primary":
        return "primary"
    if placement.replica_counts[chunk] >= placement.cluster.rack_count:
        return "every rack"
    if row["hot_chunk"] is not None and row["planned_hot_chunk"] != row["hot_chunk"]:
        return "unforeseen"
    if mixed_servers:
        return "mixed servers"
    if row["stored_replicas"] > table.shape.chunks * table.shape.replicas:
        return "already extra"
    return None
