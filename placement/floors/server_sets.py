"""Bounds from the work that replica counts and racks force onto a set of servers."""

import numpy as np

from placement.floors.constraints import Rules, descending, running_sums
from workloads.types import Floats, Ints

# How many heights are tried for the cut through the chunks' work. Every height gives a bound.
_CUTS = 48


def crowding(rules: Rules) -> float:
    """The larger of the two bounds, as an imbalance."""
    return max(full_rack(rules) / rules.mean_load, overflow(rules))


def full_rack(rules: Rules) -> float:
    """A rack with many replicas is busy even if they are the lightest. Without racks, a server."""
    held = np.bincount(rules.racks, rules.fewest).astype(np.int64)
    return float((rules.lightest(held) / np.bincount(rules.racks, rules.capacities)).max())


def overflow(rules: Rules) -> float:
    """What some servers cannot take falls on the rest. This bound is an imbalance."""
    all_work = rules.total(rules.replicas[0]).sum()
    bound = 0.0
    for order in _emptiest_first(rules):
        taken = sum(_most_taken(rules, order, *part) for part in _parts(rules))
        remaining = rules.capacities[order][::-1].cumsum()[::-1]
        # The margin covers the rounding of a difference, which a small remainder would magnify.
        left = 1 - taken / all_work - 1e-12
        bound = max(bound, (left * remaining[0] / remaining).max())
    return float(bound)


def _parts(rules: Rules) -> list[tuple[Floats, int]]:
    """Work in parts: the most that a chunk brings to one server, and to how many at most."""
    fewest, most = rules.replicas[[0, -1]]
    if rules.split == "even":
        return [(rules.work(rules.shares(fewest)[0]), most)]
    return [(rules.units.writes, most), (rules.units.reads, rules.read_jobs)]


def _emptiest_first(rules: Rules) -> list[Ints]:
    """The servers by their room for their capacity; with racks, also whole racks by theirs."""
    racks = rules.racks
    orders = [np.argsort(rules.room / rules.capacities)]
    if rules.has_racks:
        room = np.minimum(np.bincount(racks, rules.room), len(rules.units.reads))
        orders.append(np.lexsort((racks, (room / np.bincount(racks, rules.capacities))[racks])))
    return orders


def _most_taken(rules: Rules, order: Ints, work: Floats, copies: int) -> Floats:
    """The most of this part of the work that the first 0, 1, 2, ... servers in `order` can take.

    Cut each chunk's work at some height. Below the cut a rack takes at most the heaviest chunks
    that it has room for. What is above the cut exists only `copies` times in all.
    """
    work = np.append(descending(work), 0.0)  # the lowest cut is at 0
    sums = running_sums(work)
    # How many chunks are above each cut: from none to all, most finely among the hottest.
    above = np.unique(np.linspace(0, 1, _CUTS) ** 2 * (len(work) - 1) // 1).astype(np.int64)
    above, cut = above[:, None], work[above, None]

    def below_cut(room: Ints) -> Floats:
        room = np.minimum(room, len(work))
        return cut * np.minimum(room, above) + np.maximum(sums[room] - sums[above], 0)

    room = rules.room[order]
    earlier = _earlier_in_rack(rules.racks[order], room)
    added = below_cut(earlier + room) - below_cut(earlier)
    taken = (added.cumsum(axis=1) + copies * (sums[above] - cut * above)).min(axis=0)
    return np.append(0.0, taken[:-1])


def _earlier_in_rack(racks: Ints, values: Ints) -> Ints:
    """For each server, the sum of the values of those before it that are in its rack."""
    by_rack = np.argsort(racks, kind="stable")
    before = values[by_rack].cumsum() - values[by_rack]
    sums = np.empty_like(values)
    sums[by_rack] = before - before[np.searchsorted(racks[by_rack], racks[by_rack])]
    return sums
