"""Lower bounds from the work that replica counts and racks force onto a set of servers.

These bounds apply even if all chunks are equally popular. With three replicas in three racks, for
example, the smallest rack holds every chunk, however few servers it has.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placement.floors.constraints import Constraints, descending, running_sums
from workloads.types import Floats, Ints

# The number of thresholds that `_most_absorbed` tries.
_CUTS = 48


def crowding(constraints: Constraints) -> float:
    """Return the largest of the bounds below, as an imbalance."""
    peak = full_rack(constraints)
    if constraints.placement.cluster.has_speeds:  # otherwise all are about equally full
        peak = max(peak, fullest_in_rack(constraints))
    return max(peak / constraints.mean_load, overflow(constraints))


def full_rack(constraints: Constraints) -> float:
    """Bound the peak load by each rack's load if it held only the lightest chunks.

    Without racks, each server counts as a rack.
    """
    held = np.bincount(constraints.racks, constraints.fewest).astype(np.int64)
    work = _in_layers(constraints.lightest, held, constraints.rack_slots)
    return float((work / np.bincount(constraints.racks, constraints.speeds)).max())


def fullest_in_rack(constraints: Constraints) -> float:
    """Apply `full_rack` to the n servers of each rack with the most replicas for their speed."""
    order = np.argsort(-constraints.fewest / constraints.speeds, kind="stable")
    held, speed, servers = (
        earlier_in_rack(constraints.racks[order], values) + values
        for values in (constraints.fewest[order], constraints.speeds[order], np.ones_like(order))
    )
    work = _in_layers(constraints.lightest, held, np.minimum(servers, constraints.max_per_rack))
    return float((work / speed).max())


def wide_hot_chunk(constraints: Constraints) -> float:
    """Bound the peak by the mean load of the hottest chunk's servers, if they are most servers.

    Every other chunk must then be on some of them too, however hot it is.
    """
    holders, work = int(constraints.replicas[0]), constraints.least_work
    overlap = 2 * holders - len(constraints.speeds)
    if not 0 < overlap < holders or constraints.pinned:
        return 0.0
    forced = holders * work.max() + overlap * (work.sum() - work.max())
    others = np.sort(constraints.fewest)[:holders].sum() - holders - overlap * (len(work) - 1)
    fill = _in_layers(constraints.lightest, np.array(max(others, 0)), np.array(holders - overlap))
    return float((forced + fill) / descending(constraints.speeds)[:holders].sum())


def overflow(constraints: Constraints) -> float:
    """Bound the imbalance by the work that a set of servers cannot take and the rest must."""
    all_work = constraints.total(constraints.replicas[0]).sum()
    bound = 0.0
    for order in _emptiest_first(constraints):
        taken = sum(
            _most_absorbed(constraints, order, *part) for part in _work_components(constraints)
        )
        remaining = constraints.speeds[order][::-1].cumsum()[::-1]
        # The margin covers rounding error, which dividing by a small speed would magnify.
        left = 1 - taken / all_work - 1e-12
        bound = max(bound, (left * remaining[0] / remaining).max())
    return float(bound)


def _work_components(constraints: Constraints) -> list[tuple[Floats, int]]:
    """Split the work into components that can be bounded separately.

    Each is a pair: the most work that each chunk brings to one server, and to how many servers.
    """
    fewest, most = constraints.replicas[[0, -1]]
    if constraints.split == "even":
        return [(constraints.work(constraints.shares(fewest)[0]), most)]
    return [(constraints.units.writes, most), (constraints.units.reads, constraints.read_jobs)]


def _emptiest_first(constraints: Constraints) -> list[Ints]:
    """Order the servers by room per unit of speed. With racks, also order whole racks so."""
    racks = constraints.racks
    orders = [np.argsort(constraints.room / constraints.speeds)]
    if constraints.has_racks:
        room = np.minimum(
            np.bincount(racks, constraints.room),
            len(constraints.units.reads) * constraints.rack_slots,
        )
        orders.append(np.lexsort((racks, (room / np.bincount(racks, constraints.speeds))[racks])))
    return orders


def _most_absorbed(constraints: Constraints, order: Ints, work: Floats, copies: int) -> Floats:
    """Return the most of `work` that the first 0, 1, 2, ... servers in `order` can take.

    Cut each chunk's work at some threshold. Below the cut, a rack takes at most the heaviest chunks
    that it has room for. The work above the cut exists only `copies` times in the whole cluster.
    Every threshold gives an upper bound, and the smallest is used.
    """
    work = np.append(descending(work), 0.0)  # the lowest cut is at 0
    sums = running_sums(work)
    # How many chunks are above each cut: from none to all, in finer steps among the hottest.
    above = np.unique(np.linspace(0, 1, _CUTS) ** 2 * (len(work) - 1) // 1).astype(np.int64)
    above, cut = above[:, None], work[above, None]

    def below_cut(room: Ints) -> Floats:
        room = np.minimum(room, len(work))
        return cut * np.minimum(room, above) + np.maximum(sums[room] - sums[above], 0)

    room = constraints.room[order]
    earlier = earlier_in_rack(constraints.racks[order], room)
    # The first n servers of a rack hold a chunk at most n times, and within the rack rule.
    before = earlier_in_rack(constraints.racks[order], np.ones_like(room))
    limit = min(constraints.max_per_rack, copies)
    added = _in_layers(below_cut, earlier + room, np.minimum(before + 1, limit))
    added -= _in_layers(below_cut, earlier, np.clip(before, 1, limit))
    taken = (added.cumsum(axis=1) + copies * (sums[above] - cut * above)).min(axis=0)
    return np.append(0.0, taken[:-1])


def _in_layers(work_of: Callable[[Ints], Floats], replicas: Ints, layers: Ints) -> Floats:
    """Bound the work of `replicas` among which each chunk occurs at most `layers` times.

    They form that many layers of different chunks, and `work_of(n)` bounds a layer of n. Equal
    layers are the extreme case, for the lightest chunks and for the heaviest.
    """
    each, larger = np.divmod(replicas, layers)
    return (layers - larger) * work_of(each) + larger * work_of(each + (larger > 0))


def earlier_in_rack(racks: Ints, values: NDArray[Any]) -> NDArray[Any]:
    """Return, for each server, the sum of `values` over the earlier servers in the same rack."""
    by_rack = np.argsort(racks, kind="stable")
    before = values[by_rack].cumsum() - values[by_rack]
    sums = np.empty_like(values)
    sums[by_rack] = before - before[np.searchsorted(racks[by_rack], racks[by_rack])]
    return sums
