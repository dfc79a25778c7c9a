"""What sets a floor, and which chunk, rack or server is to blame."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from placement.demand import Demand
from placement.floors import hot_chunks, server_sets
from placement.floors.bounds import ROUNDING, Bounds, hot_bound
from placement.floors.constraints import Rules, descending
from placement.floors.hot_assignment import hottest_seated
from placement.model import Placement
from placement.replica_counts import fair_shares, rounded_out
from workloads.types import Floats, Ints

Cause = Literal[
    "hot chunk", "hot chunks", "few chunks", "racks", "large server", "counts", "design"
]

# A floor below this has no cause worth naming.
_NOTABLE = 1.005
# A chunk is called hot from this many times the work of the mean chunk.
_HOT = 2.0


@dataclass(frozen=True)
class FloorBound:
    """A floor and what sets it; docs/floor.md explains each cause and what lowers it.

    `chunk` and `server` are positions and `rack` is a name. Each is None unless it plays a part.
    """

    value: float
    cause: Cause | None = None
    chunk: int | None = None
    rack: str | None = None
    server: int | None = None


def floor_with_cause(
    placement: Placement, demand: Demand | ArrayLike, *, routing: str = "even"
) -> FloorBound:
    """The `floor`, with what sets it and the chunk, rack or server concerned."""
    rules = Rules.of(placement, Demand.of(demand), routing)
    bounds = Bounds.of(rules)
    value = bounds.floor
    if value < _NOTABLE:
        return FloorBound(value)
    if bounds.crowding * (1 + ROUNDING) > value:
        return _crowding_cause(rules, value)
    if not _is_most_of(bounds.hot, value):
        return FloorBound(value, "design")

    work = rules.total(rules.replicas[0])
    is_hot = work.max() >= _HOT * work.sum() / placement.chunks
    each_alone = _imbalance_alone(rules)
    chunk = int(_owners(rules)[each_alone.argmax()])
    racked = rules.with_racks()
    if racked and not _is_most_of(hot_bound(rules), value):
        if is_hot and (rack := _rack_of_the_largest(racked)) is not None:
            return FloorBound(value, "hot chunk", chunk=chunk, rack=rack)
        if _is_most_of(bounds.crowding, value):
            return _crowding_cause(rules, value)
    if not is_hot:
        return FloorBound(value, "few chunks")
    seated = max(hot_chunks.hot_server(rules), hottest_seated(racked or rules, most_chunks=1))
    alone = max(seated / rules.mean_load, each_alone.max())
    return FloorBound(value, "hot chunk" if _is_most_of(alone, value) else "hot chunks", chunk)


def hot_chunk(
    placement: Placement, demand: Demand | ArrayLike, *, routing: str = "even"
) -> int | None:
    """The chunk that alone outweighs the fair share of its servers, even the largest ones.

    With pins, it is the chunk of an object that does so. None if there is no such chunk.
    """
    rules = Rules.of(placement, Demand.of(demand), routing)
    alone = _imbalance_alone(rules)
    return int(_owners(rules)[alone.argmax()]) if alone.max() > 1 + ROUNDING else None


def _imbalance_alone(rules: Rules) -> Floats:
    """The imbalance that each unit would cause with the largest servers to itself."""
    replicas = rules.placement.replica_counts[_owners(rules)]
    work, largest = rules.total(replicas), descending(rules.capacities)
    if rules.split == "primary":
        peaks = rules.work(1.0) / largest[rules.read_jobs - 1]
    elif rules.split == "even":
        peaks = work / replicas / largest[replicas - 1]
    else:
        peaks = work / largest.cumsum()[replicas - 1]
    return np.asarray(peaks / (work.sum() / largest.sum()))


def _crowding_cause(rules: Rules, value: float) -> FloorBound:
    """Why some servers hold more replicas than their capacity is due."""
    placement, counts = rules.placement, rules.placement.server_counts
    shares = fair_shares(placement.cluster, placement.chunks, len(placement.servers))
    by_capacity = rules.capacities / rules.capacities.sum() * len(placement.servers)
    # Fair shares differ from those by capacity where a rack or server is too large to be filled.
    with_fair_counts = server_sets.crowding(rules.within(*rounded_out(shares)))
    if _is_most_of(min(with_fair_counts, (shares / by_capacity).max()), value):
        if not placement.cluster.has_racks:
            return FloorBound(value, "large server", server=int(rules.capacities.argmax()))
        if racked := rules.with_racks():
            in_smallest = np.bincount(racked.racks, rules.capacities)[racked.racks].argmin()
            return FloorBound(value, "racks", rack=_rack_name(rules, int(in_smallest)))
    if (abs(counts - shares) < 1).all():
        return FloorBound(value, "few chunks")
    return FloorBound(value, "counts", server=int((counts / shares).argmax()))


def _is_most_of(part: float, whole: float) -> bool:
    """Whether the imbalance `part` is at least halfway from 1 to `whole`."""
    return part - 1 >= (whole - 1) / 2


def _rack_of_the_largest(rules: Rules) -> str | None:
    """A rack with several of the largest servers, if that keeps a hot chunk on a smaller one."""
    needed = rules.busiest_holders
    largest = np.argsort(-rules.capacities, kind="stable")
    racks = rules.racks[largest]
    one_per_rack = largest[np.sort(np.unique(racks, return_index=True)[1])]
    if rules.capacities[one_per_rack[needed - 1]] == rules.capacities[largest[needed - 1]]:
        return None
    crowded = np.bincount(racks[:needed]).argmax()
    return _rack_name(rules, int(largest[(racks == crowded).argmax()]))


def _rack_name(rules: Rules, server: int) -> str | None:
    return rules.placement.cluster.servers[server].rack


def _owners(rules: Rules) -> Ints:
    """The chunk of each unit."""
    placement = rules.placement
    if rules.pinned:
        return rules.units.chunks_of(placement.chunks, placement.grouping)
    return np.arange(placement.chunks)
