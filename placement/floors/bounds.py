"""Combine the individual lower bounds into the floor.

Each bound gives one reason why some server must carry a certain load, such as a very hot chunk or
a small rack. All of them hold at once, so the floor is the largest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from placement.demand import Demand
from placement.floors import hot_chunks, server_sets, steiner
from placement.floors.constraints import Constraints
from placement.floors.hot_assignment import hot_assignment_peak
from placement.jobs import demand_to_measure, routing_for
from placement.load import imbalance
from placement.model import Placement, check_placement
from workloads import Workload, defaults
from workloads.types import Ints

# Imbalances within this relative difference are equal apart from floating-point rounding.
ROUNDING = 1e-9


class Bounds(NamedTuple):
    """The floor, and the bounds from the hottest chunks alone and from replica counts alone.

    All three are imbalances.
    """

    floor: float
    hot: float
    crowding: float

    @classmethod
    def of(cls, constraints: Constraints) -> Bounds:
        racked = constraints.with_racks()
        hottest = hot_bound(constraints, racked)
        crowding = max(server_sets.crowding(each) for each in (constraints, racked) if each)
        value = max(hottest, crowding, steiner.steiner_peak(constraints) / constraints.mean_load)
        return cls(_guard_rounding(value, constraints), hottest, crowding)


def floor(
    placement: Placement, demand: Workload | Demand | ArrayLike, *, routing: str = defaults.ROUTING
) -> float:
    """Compute a proven lower bound on the imbalance of any placement like this one.

    The bound covers every placement with the same constraints, which are read off `placement`:

    - the replica counts of the chunks, in any order;
    - the replica counts of the servers, in any order among equal servers;
    - at most `max_per_rack` replicas of a chunk in a rack, if every chunk keeps to that;
    - being a Steiner system, if it is one.

    If the placement pins objects to chunks, the bound covers every table of pins. A placement whose
    imbalance equals its floor is optimal, but the floor is not always attainable.

    Parameters
    ----------
    placement : Placement
        The placement whose constraints apply.
    demand : Workload, Demand or array_like of shape (chunks,)
        The load. A `Workload` means its measured traffic, as in a result row. An array gives the
        reads of each chunk.
    routing : str, default "even"
        How reads are divided among replicas: "even", "primary" or "weighted". The queue-aware rules
        "least-loaded" and "two-choices" are treated as "even".

    Returns
    -------
    float
        A lower bound on the highest load per unit of speed divided by the cluster's mean.

    Examples
    --------
    The server with the hottest chunk carries at least 5 + 1, and the mean is 5.

    >>> from placement import Cluster
    >>> two_each = Placement.from_rows(Cluster.uniform(2), [[0], [0], [1], [1]])
    >>> floor(two_each, [5, 2, 2, 1])
    1.2
    """
    check_placement(placement)
    routing = routing_for(demand, placement.code, routing)
    measured = demand_to_measure(demand, placement.code)
    return Bounds.of(Constraints.of(placement, measured, routing)).floor


def floor_within(
    placement: Placement,
    demand: Demand,
    fewest: Ints,
    most: Ints,
    *,
    routing: str = defaults.ROUTING,
) -> float:
    """Return the floor if each server may hold any count from `fewest` to `most` replicas.

    The searches use it as their target. It does not assume a Steiner system.
    """
    constraints = Constraints.of(placement, demand, routing).within(fewest, most)
    return max(server_sets.crowding(constraints), hot_bound(constraints))


def hot_bound(constraints: Constraints, racked: Constraints | None = None) -> float:
    """Return the imbalance that the hottest chunks force.

    If `racked` is given, the exact assignment of hot chunks to servers respects its racks.
    """
    peak = max(
        hot_chunks.hot_server(constraints),
        hot_chunks.hot_group(constraints),
        hot_chunks.pigeonhole(constraints),
        hot_chunks.busiest_primary(constraints),
    )
    strictest = racked or constraints
    if strictest.max_per_rack > 1:  # this is what lets a chunk span most of a racked cluster
        peak = max(peak, server_sets.wide_hot_chunk(constraints))
    # The exact assignment is by far the slowest bound, and adds little on equal, rackless servers.
    if strictest.has_racks or np.ptp(strictest.speeds) or strictest.placement.cluster.has_speeds:
        peak = max(peak, hot_assignment_peak(strictest))
    return max(1.0, peak / constraints.mean_load)


def clamp_rounding(bound: float, reached: float) -> float:
    """Return `bound`, lowered to the imbalance `reached` if only rounding puts it above that.

    For an optimal placement the two are the same sum added up in different orders, and the
    placement must not appear to beat its lower bound. A larger excess is a bug, and stays visible.

    >>> clamp_rounding(0.1 + 0.2, 0.3), clamp_rounding(1.2, 1.5), clamp_rounding(1.6, 1.5)
    (0.3, 1.2, 1.6)
    """
    return reached if reached < bound < reached * (1 + ROUNDING) else bound


def _guard_rounding(value: float, constraints: Constraints) -> float:
    """Keep rounding error from lifting the floor above the placement's own imbalance."""
    if constraints.split == "weighted":  # its imbalance needs a linear program; use a margin
        return value * (1 - 1e-13)
    return clamp_rounding(
        value, imbalance(constraints.placement, constraints.units, routing=constraints.split)
    )
