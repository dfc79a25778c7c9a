"""The least peak load that the few hottest chunks allow, found exactly by dynamic programming.

A *role* is a share of a chunk's reads, such as a primary's. A *pattern* gives each hot chunk one
role or none, and says what a server or a rack holds. A *tally* counts the servers that each hot
chunk has in each role. Both are numbers with one digit for each hot chunk.
"""

from itertools import product
from math import log

import numpy as np

from placement.floors.constraints import Rules
from workloads.types import Floats, Ints

# The pairs of a tally and a pattern that one step may look at. This sets how many chunks are hot.
_MOST_PAIRS = 120_000


def hottest_seated(rules: Rules, *, most_chunks: int | None = None) -> float:
    """Put the hottest chunks on the best servers, and top each of those up with the lightest."""
    # Where replica counts differ, a chunk has at least the fewest, each with the least share.
    each = rules.shares(rules.replicas[-1])[: rules.replicas[0]]
    shares, holders = np.unique(each, return_counts=True)
    if not rules.work(shares[0]).any():  # a role without work constrains nothing
        shares, holders = shares[1:], holders[1:]
    tally_steps = _tally_steps(holders)
    hot = min(int(log(_MOST_PAIRS, len(tally_steps))), most_chunks or len(rules.least))
    on_server = _loads_by_pattern(rules, shares, hot)

    racks = np.split(on_server[np.argsort(rules.racks)], np.bincount(rules.racks).cumsum()[:-1])
    useful = _best_few(np.array([rack.min(axis=0) for rack in racks]), hot * holders.sum())
    within_rack = _Combiner(_pattern_steps(len(shares)), hot)
    on_rack = [within_rack.least_peaks(racks[i][_best_few(racks[i], hot)]) for i in useful]
    return float(_Combiner(tally_steps, hot).least_peaks(np.array(on_rack))[-1])


def _loads_by_pattern(rules: Rules, shares: Floats, hot: int) -> Floats:
    """For each server and each pattern of the `hot` hottest chunks, the least load."""
    hottest = np.argsort(-rules.work(shares[-1]), kind="stable")[:hot]
    by_role = np.array([np.zeros(hot), *(rules.work(share)[hottest] for share in shares)])
    roles = np.array(list(product(range(len(by_role)), repeat=hot)))
    work, held = by_role[roles, np.arange(hot)].sum(axis=1), (roles > 0).sum(axis=1)
    loads = rules.loads_with(work[:, None], held[:, None]).T
    loads[:, 0] = 0.0  # a server with no hot chunk is left out of this bound
    return loads


def _best_few(loads: Floats, few: int) -> Ints:
    """The rows that are among the `few` lowest in some column but the empty pattern's."""
    return np.unique(np.argsort(loads[:, 1:], axis=0, kind="stable")[:few])


def _pattern_steps(roles: int) -> Ints:
    """One chunk's (role in the rack, role on a further server, role in the rack then)."""
    pairs = product(range(roles + 1), repeat=2)
    return np.array([(one, other, one + other) for one, other in pairs if not (one and other)])


def _tally_steps(holders: Ints) -> Ints:
    """One chunk's (tally, role in a further rack, tally then). The last tally is the full one."""
    tallies = list(product(*(range(count + 1) for count in holders)))
    steps = []
    for before, tally in enumerate(tallies):
        steps.append((before, 0, before))
        for role in np.flatnonzero(tally < holders).tolist():
            after = (*tally[:role], tally[role] + 1, *tally[role + 1 :])
            steps.append((before, role + 1, tallies.index(after)))
    return np.array(steps)


class _Combiner:
    """Adds up the patterns of servers or racks, given the `steps` that one digit may take."""

    def __init__(self, steps: Ints, digits: int) -> None:
        numbers = steps
        for _ in range(digits - 1):
            numbers = (numbers[:, None] * (steps.max(axis=0) + 1) + steps).reshape(-1, 3)
        self.before, self.pattern, after = numbers[np.argsort(numbers[:, 2])].T.copy()
        self.starts = np.flatnonzero(np.diff(after, prepend=-1))

    def least_peaks(self, members: Floats) -> Floats:
        """The least peak for each sum of patterns, given each member's load for each pattern."""
        table = np.full(len(self.starts), np.inf)
        table[0] = 0.0
        for loads in members:
            peaks = np.maximum(table[self.before], loads[self.pattern])
            table = np.minimum.reduceat(peaks, self.starts)
        return table
