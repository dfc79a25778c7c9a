"""A lower bound from the best possible assignment of the few hottest chunks to servers.

With racks or mixed capacities, hot chunks compete for a few good servers. Dynamic programming
finds the assignment with the lowest peak load exactly: first over the servers within each rack,
and then over the racks. The code uses three terms:

- A *role* is a share of a chunk's reads, such as the primary's.
- A *tally* counts a chunk's servers in each role, within a server, a rack or the cluster.
- A *pattern* has a tally for each hot chunk. It is encoded as a number with one digit for each.
"""

from itertools import product
from math import log
from operator import add

import numpy as np

from placement.floors.constraints import Constraints
from workloads.types import Floats, Ints

# The most pairs of patterns in one step, which limits how many chunks can be assigned.
_MAX_CASES = 120_000


def hot_assignment_peak(constraints: Constraints, *, max_chunks: int | None = None) -> float:
    """Return the lowest peak load over all assignments of the hottest chunks to servers.

    The rest of each server's replicas are taken to be the lightest chunks.
    """
    # If replica counts differ, assume the fewest replicas and the smallest share for each.
    each = constraints.shares(constraints.replicas[-1])[: constraints.replicas[0]]
    shares, holders = np.unique(each, return_counts=True)
    if not constraints.work(shares[0]).any():  # a role without work constrains nothing
        shares, holders = shares[1:], holders[1:]
    limit = constraints.max_per_rack
    on_one, in_rack, in_all = (_tallies(holders, most) for most in (1, limit, holders.sum()))
    rack_steps = _steps(in_all, in_rack)
    hot = min(int(log(_MAX_CASES, len(rack_steps))), max_chunks or len(constraints.least_work))
    on_server = _loads_by_pattern(constraints, shares, hot)

    ends = np.bincount(constraints.racks).cumsum()[:-1]
    racks = np.split(on_server[np.argsort(constraints.racks)], ends)
    useful = _lowest_rows(np.array([rack.min(axis=0) for rack in racks]), hot * holders.sum())
    within = _Combiner(_steps(in_rack, on_one), hot)
    on_rack = [within.least_peaks(racks[i][_lowest_rows(racks[i], hot * limit)]) for i in useful]
    return float(_Combiner(rack_steps, hot).least_peaks(np.array(on_rack))[-1])


def _loads_by_pattern(constraints: Constraints, shares: Floats, hot: int) -> Floats:
    """Return the least load of each server (row) for each pattern (column) of `hot` chunks."""
    hottest = np.argsort(-constraints.work(shares[-1]), kind="stable")[:hot]
    by_role = np.array([np.zeros(hot), *(constraints.work(share)[hottest] for share in shares)])
    roles = np.array(list(product(range(len(by_role)), repeat=hot)))
    work, held = by_role[roles, np.arange(hot)].sum(axis=1), (roles > 0).sum(axis=1)
    loads = constraints.loads_with(work[:, None], held[:, None]).T
    loads[:, 0] = 0.0  # a server with no hot chunk is left out of this bound
    return loads


def _lowest_rows(loads: Floats, few: int) -> Ints:
    """Return the rows that are among the `few` lowest in any column but the empty pattern's.

    An optimal assignment needs no other servers or racks, so a large cluster stays cheap.
    """
    return np.unique(np.argsort(loads[:, 1:], axis=0, kind="stable")[:few])


def _tallies(holders: Ints, most: int) -> list[tuple[int, ...]]:
    """List one chunk's tallies of up to `most` servers, from the empty one to the fullest."""
    tallies = product(*(range(count + 1) for count in holders))
    return sorted((t for t in tallies if sum(t) <= most), key=lambda t: (sum(t), t[::-1]))


def _steps(totals: list[tuple[int, ...]], parts: list[tuple[int, ...]]) -> Ints:
    """List one chunk's transitions, as positions: (total so far, part added, new total)."""
    positions = {tally: i for i, tally in enumerate(totals)}
    return np.array(
        [
            (i, j, positions[after])
            for (i, total), (j, part) in product(enumerate(totals), enumerate(parts))
            if (after := tuple(map(add, total, part))) in positions
        ]
    )


class _Combiner:
    """The dynamic program that adds servers or racks one at a time.

    `steps` lists the transitions of one chunk's digit, and `digits` is the number of hot chunks.
    """

    def __init__(self, steps: Ints, digits: int) -> None:
        numbers = steps
        for _ in range(digits - 1):
            numbers = (numbers[:, None] * (steps.max(axis=0) + 1) + steps).reshape(-1, 3)
        self.before, self.pattern, after = numbers[np.argsort(numbers[:, 2])].T.copy()
        self.starts = np.flatnonzero(np.diff(after, prepend=-1))

    def least_peaks(self, members: Floats) -> Floats:
        """Return the lowest peak for each sum of patterns, given each member's load by pattern."""
        table = np.full(len(self.starts), np.inf)
        table[0] = 0.0
        for loads in members:
            peaks = np.maximum(table[self.before], loads[self.pattern])
            table = np.minimum.reduceat(peaks, self.starts)
        return table
