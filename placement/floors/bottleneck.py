"""Explain a floor: find what causes it, and the chunk, rack or server responsible.

The cause tells a user what would have to change for any placement to do better. It is found by
comparing the floor with the bounds that each single constraint would give alone.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from placement.demand import Demand
from placement.floors import hot_chunks, server_sets
from placement.floors.bounds import ROUNDING, Bounds, hot_bound
from placement.floors.constraints import Constraints, descending
from placement.floors.hot_assignment import hot_assignment_peak
from placement.model import Placement
from placement.replica_counts import fair_shares_of, rounded_out
from workloads import defaults
from workloads.types import Floats, Ints

Cause = Literal[
    "hot chunk", "hot chunks", "few chunks", "racks", "large server", "speed", "counts", "design"
]

# A floor below this is too close to 1 to need an explanation.
_MIN_FLOOR_TO_EXPLAIN = 1.005
# A chunk counts as hot if it has at least this many times the mean chunk's work.
_HOT_CHUNK_FACTOR = 2.0


@dataclass(frozen=True)
class FloorBound:
    """A floor and its cause. docs/background/floor.md explains each cause and what lowers it.

    `chunk` and `server` are positions, and `rack` is a name. Each is None unless it is involved.
    """

    value: float
    cause: Cause | None = None
    chunk: int | None = None
    rack: str | None = None
    server: int | None = None


def floor_with_cause(
    placement: Placement, demand: Demand | ArrayLike, *, routing: str = defaults.ROUTING
) -> FloorBound:
    """Return the `floor` together with its cause and the chunk, rack or server involved."""
    constraints = Constraints.of(placement, Demand.of(demand), routing)
    bounds = Bounds.of(constraints)
    value = bounds.floor
    if value < _MIN_FLOOR_TO_EXPLAIN:
        return FloorBound(value)
    if bounds.crowding * (1 + ROUNDING) > value:
        return _crowding_cause(constraints, value)
    if not _explains_most(bounds.hot, value):
        return FloorBound(value, "design")

    work = constraints.total(constraints.replicas[0])
    is_hot = work.max() >= _HOT_CHUNK_FACTOR * work.sum() / placement.chunks
    each_alone = _imbalance_alone(constraints)
    chunk = int(_chunk_of_each_unit(constraints)[each_alone.argmax()])
    racked = constraints.with_racks()
    if racked and not _explains_most(hot_bound(constraints), value):
        if is_hot and (rack := _rack_crowding_large_servers(racked)) is not None:
            return FloorBound(value, "hot chunk", chunk=chunk, rack=rack)
        if _explains_most(bounds.crowding, value):
            return _crowding_cause(constraints, value)
    if not is_hot:
        return FloorBound(value, "few chunks")
    assigned = max(
        hot_chunks.hot_server(constraints), hot_assignment_peak(racked or constraints, max_chunks=1)
    )
    alone = max(assigned / constraints.mean_load, each_alone.max())
    return FloorBound(value, "hot chunk" if _explains_most(alone, value) else "hot chunks", chunk)


def hot_chunk(
    placement: Placement, demand: Demand | ArrayLike, *, routing: str = defaults.ROUTING
) -> int | None:
    """Return the chunk that would overload even the fastest servers by itself, or None.

    With pins, this is the chunk of an object that would do so.
    """
    constraints = Constraints.of(placement, Demand.of(demand), routing)
    alone = _imbalance_alone(constraints)
    if alone.max() <= 1 + ROUNDING:
        return None
    return int(_chunk_of_each_unit(constraints)[alone.argmax()])


def _imbalance_alone(constraints: Constraints) -> Floats:
    """Return the imbalance that each unit would cause if it had the fastest servers to itself."""
    replicas = constraints.placement.replica_counts[_chunk_of_each_unit(constraints)]
    work, largest = constraints.total(replicas), descending(constraints.speeds)
    if constraints.split == "primary":
        peaks = constraints.work(1.0) / largest[constraints.read_jobs - 1]
    elif constraints.split == "even":
        peaks = work / replicas / largest[replicas - 1]
    else:
        peaks = work / largest.cumsum()[replicas - 1]
    return np.asarray(peaks / (work.sum() / largest.sum()))


def _crowding_cause(constraints: Constraints, value: float) -> FloorBound:
    """Explain why some servers hold more replicas than their capacity warrants."""
    placement, counts = constraints.placement, constraints.placement.server_counts
    shares = fair_shares_of(placement)
    capacities = placement.cluster.capacities
    by_capacity = capacities / capacities.sum() * len(placement.servers)
    # Fair shares differ from those by capacity where a rack or server is too large to be filled.
    with_fair_counts = server_sets.crowding(constraints.within(*rounded_out(shares)))
    # How far each server's share of the data is above its share of the speed.
    mismatch = capacities / constraints.speeds * (constraints.speeds.sum() / capacities.sum())
    if _explains_most(min(with_fair_counts, mismatch.max()), value):
        # If the racks would overload some servers even at speeds that follow size, blame them.
        by_size = replace(placement, cluster=placement.cluster.with_speed("size"))
        if not _explains_most(Bounds.of(replace(constraints, placement=by_size)).crowding, value):
            return FloorBound(value, "speed", server=int(mismatch.argmax()))
    if _explains_most(min(with_fair_counts, (shares / by_capacity).max()), value):
        if not placement.cluster.has_racks:
            return FloorBound(value, "large server", server=int(capacities.argmax()))
        if racked := constraints.with_racks():
            in_smallest = np.bincount(racked.racks, constraints.speeds)[racked.racks].argmin()
            return FloorBound(value, "racks", rack=_rack_name(constraints, int(in_smallest)))
    if (abs(counts - shares) < 1).all():
        return FloorBound(value, "few chunks")
    return FloorBound(value, "counts", server=int((counts / shares).argmax()))


def _explains_most(part: float, whole: float) -> bool:
    """Return whether the imbalance `part` is at least halfway from 1 to `whole`."""
    return part - 1 >= (whole - 1) / 2


def _rack_crowding_large_servers(constraints: Constraints) -> str | None:
    """Return a rack with several of the fastest servers, if it forces a chunk onto smaller ones."""
    needed = constraints.busiest_holders
    largest = np.argsort(-constraints.speeds, kind="stable")
    racks = constraints.racks[largest]
    usable = largest[
        server_sets.earlier_in_rack(racks, np.ones_like(racks)) < constraints.max_per_rack
    ]
    if constraints.speeds[usable[needed - 1]] == constraints.speeds[largest[needed - 1]]:
        return None
    crowded = np.bincount(racks[:needed]).argmax()
    return _rack_name(constraints, int(largest[(racks == crowded).argmax()]))


def _rack_name(constraints: Constraints, server: int) -> str | None:
    return constraints.placement.cluster.servers[server].rack


def _chunk_of_each_unit(constraints: Constraints) -> Ints:
    placement = constraints.placement
    if constraints.pinned:
        return constraints.units.chunks_of(placement.chunks, placement.grouping)
    return np.arange(placement.chunks)
