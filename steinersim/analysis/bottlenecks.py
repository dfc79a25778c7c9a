"""What keeps the best row from doing better: what sets the floor, and a log's bursts."""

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

# Bursts matter where short windows are this much more uneven than chance makes them.
_BURSTY = 1.5
# No placement can help much where servers for every object would not raise the rate by this.
_LITTLE_ROOM = 1.5
# The advice on a hot chunk is to add at least this many replicas.
_FEW_REPLICAS = 3
# A server that is less busy than this on average is held back by bursts, not by steady load.
_MOSTLY_IDLE = 0.5

Obstacle = Literal[
    "code", "writes", "primary", "every rack", "unforeseen", "mixed servers", "already extra"
]


@dataclass(frozen=True)
class FloorLimit:
    """What sets a row's floor. For a hot chunk, `obstacle` is why more replicas may not lower it,
    and `extra_replicas` the share that gives it a few more."""

    row: ComparisonRow
    bound: FloorBound
    obstacle: Obstacle | None
    extra_replicas: float
    mixed_servers: bool


@dataclass(frozen=True)
class BurstLimit:
    """`uneven` is set where short windows are far less even than the whole log.

    `isolated_rate` is set where servers of its own for every object would gain little, and
    `hottest` is then the object with the largest burst.
    """

    row: ComparisonRow
    uneven: Bursts | None
    isolated_rate: float | None
    hottest: str


def floor_limit(table: LayoutResults, row: ComparisonRow) -> FloorLimit | None:
    bound = table.simulations[row["strategy"]]._floor
    if bound is None or bound.cause is None or row["floor"] < NOTABLE:
        return None
    if table.draws[row["strategy"]].is_randomized:  # it is far from its floor
        return None
    share = min(100, math.ceil(100 * _FEW_REPLICAS / row["stored_replicas"])) / 100
    mixed = bool(np.ptp(table.draws[row["strategy"]].placement.cluster.capacities))
    obstacle = None if bound.chunk is None else _obstacle(table, row, bound.chunk, mixed)
    return FloorLimit(row, bound, obstacle, share, mixed)


def burst_limit(table: LayoutResults, ranking: Ranking) -> BurstLimit | None:
    row, settings = ranking.least_loaded, table.settings
    placement = table.draws[row["strategy"]].placement
    if table.workload.length is None:
        return None
    expected = ExpectedLoad(placement, table.workload, settings.computed_routing)
    if (bursts := find_bursts(expected)) is None:
        return None
    uneven = bursts if bursts.imbalance > _BURSTY * bursts.shuffled_imbalance else None
    isolated_rate = None
    if ranking.best["max_rate"] and not callable(settings.routing):
        isolated = isolated_max_rate(expected, settings, row["p99_target_ms"])
        if isolated < _LITTLE_ROOM * ranking.best["max_rate"] and _is_mostly_idle(ranking.best):
            isolated_rate = max(isolated, ranking.best["max_rate"])
    hottest = (table.workload.keys or placement.chunk_names)[bursts.hottest]
    return BurstLimit(row, uneven, isolated_rate, hottest) if uneven or isolated_rate else None


def _is_mostly_idle(row: ComparisonRow) -> bool:
    """Whether the hottest server is mostly idle even at the row's max rate."""
    busy = row["peak_utilization"] * row["max_rate"] / row["requests_per_second"]
    return bool(busy < _MOSTLY_IDLE)


def _obstacle(
    table: LayoutResults, row: ComparisonRow, chunk: int, mixed_servers: bool
) -> Obstacle | None:
    placement, measured = table.draws[row["strategy"]].placement, table.workload.measured
    if placement.code:
        return "code"
    if measured.writes.sum() > measured.reads.sum():
        return "writes"
    if table.settings.routing == "primary":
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
