"""A lower bound from the best possible assignment of the few hottest chunks to servers.

With racks or mixed capacities, hot chunks compete for a few good servers. Dynamic programming
finds the assignment with the lowest peak load exactly: first over the servers within each rack,
and then over the racks. The code uses three terms:

- A *role* is a share of a chunk's reads, such as the primary's.
- A *pattern* describes what a server or rack holds: one role, or none, for each hot chunk.
- A *tally* counts how many servers each hot chunk has so far in each role.

Patterns and tallies are encoded as numbers with one digit for each hot chunk.
"""

from itertools import product
from math import log

import numpy as np

from placement.floors.constraints import Constraints
from workloads.types import Floats, Ints

# The most (tally, pattern) pairs in one step, which limits how many chunks can be assigned.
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
    tally_steps = _tally_steps(holders)
    hot = min(int(log(_MAX_CASES, len(tally_steps))), max_chunks or len(constraints.least_work))
    on_server = _loads_by_pattern(constraints, shares, hot)

    racks = np.split(
        on_server[np.argsort(constraints.racks)], np.bincount(constraints.racks).cumsum()[:-1]
    )
    useful = _lowest_rows(np.array([rack.min(axis=0) for rack in racks]), hot * holders.sum())
    within_rack = _Combiner(_pattern_steps(len(shares)), hot)
    on_rack = [within_rack.least_peaks(racks[i][_lowest_rows(racks[i], hot)]) for i in useful]
    return float(_Combiner(tally_steps, hot).least_peaks(np.array(on_rack))[-1])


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


def _pattern_steps(roles: int) -> Ints:
    """List one chunk's transitions: (role in the rack, role on the next server, new role)."""
    pairs = product(range(roles + 1), repeat=2)
    return np.array([(one, other, one + other) for one, other in pairs if not (one and other)])


def _tally_steps(holders: Ints) -> Ints:
    """List one chunk's transitions: (tally, role in the next rack, new tally).

    The last tally is the one in which the chunk has all its replicas.
    """
    tallies = list(product(*(range(count + 1) for count in holders)))
    steps = []
    for before, tally in enumerate(tallies):
        steps.append((before, 0, before))
        for role in np.flatnonzero(tally < holders).tolist():
            after = (*tally[:role], tally[role] + 1, *tally[role + 1 :])
            steps.append((before, role + 1, tallies.index(after)))
    return np.array(steps)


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
