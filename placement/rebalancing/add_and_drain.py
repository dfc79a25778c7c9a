"""Growing and draining: the moves that a new cluster forces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placement.cluster import Cluster
from placement.local_search import UNLIMITED
from placement.rebalancing.annealing import Walk
from placement.rebalancing.state import SearchState
from placement.replica_counts import fair_shares, rounded_out
from workloads.types import Floats, Ints

_EXACT = 1e-9
# The price, in moves, of each replica by which a server misses its count. The first is too low to
# cause a move, so it only steers the others; the second pays for one; the third for a detour.
_STEERS, _DIRECT, _DETOUR = 0.15, 1.5, 6.0
_TEMPERATURE, _LEVELLING = 0.07, 0.03
# A round of steps has this many, and more for each server and for each replica still to place.
_ROUND_STEPS, _STEPS_EACH = 10_000, 50
# A dead end is given up after this many fruitless steps for each replica, or this many in all.
_PATIENCE_EACH, _MOST_PATIENCE = 1_000, 2_000_000


@dataclass(frozen=True)
class Resizing:
    """From the `old` cluster to the `new`, whose servers are matched by name."""

    old: Cluster
    new: Cluster

    @cached_property
    def cluster(self) -> Cluster:
        """The old servers in their old positions, as the new cluster has them; then added ones."""
        servers = {server.name: server for server in (*self.old.servers, *self.new.servers)}
        return Cluster(tuple(servers.values()))

    @cached_property
    def staying(self) -> NDArray[np.bool_]:
        names = set(self.new.names)
        return np.array([name in names for name in self.cluster.names])

    @cached_property
    def added(self) -> NDArray[np.bool_]:
        return np.arange(len(self.cluster)) >= len(self.old)

    def part(self, servers: NDArray[np.bool_]) -> Cluster:
        """A cluster of only these servers."""
        return Cluster(tuple(self.cluster.servers[i] for i in np.flatnonzero(servers)))

    def shares(self, draft: SearchState) -> Floats:
        """Each server's share of the replicas on the new cluster."""
        shares = np.zeros(len(self.cluster))
        staying = self.part(self.staying)
        shares[self.staying] = fair_shares(staying, len(draft.offsets) - 1, len(draft.servers))
        return shares

    def left_to_drain(self, draft: SearchState) -> int:
        return int(draft.counts[~self.staying].sum())

    def left_to_fill(self, draft: SearchState) -> int:
        return int((rounded_out(self.shares(draft))[0] - draft.counts)[self.added].clip(0).sum())

    def spread(self, counts: Ints, among: NDArray[np.bool_]) -> float:
        """The range of some servers' replica counts, each taken from its share by capacity."""
        return float(np.ptp(self._deviations(counts, among)))

    def _deviations(self, counts: Ints, among: NDArray[np.bool_]) -> Floats:
        capacities = self.cluster.capacities[among]
        return counts[among] - capacities * (counts[among].sum() / capacities.sum())

    def carry_out(self, walk: Walk, max_moves: int) -> None:
        """Drain, then fill; then hold the counts to the spread that they have."""
        draft, kept = walk.draft, self.staying & ~self.added
        wanted_fewest, wanted_most = rounded_out(self.shares(draft))
        if not kept.all():
            was, shares = self._deviations(draft.counts, kept), self.shares(draft)
            wanted_fewest[kept] = np.minimum(wanted_fewest, np.ceil(shares + was.min()))[kept]
            wanted_most[kept] = np.maximum(wanted_most, np.floor(shares + was.max()))[kept]
            forced = _ForcedMoves(walk, max_moves, wanted_fewest, wanted_most)
            forced.drain()
            forced.mend(self.added)
            if self.spread(draft.counts, self.staying) > max(1, np.ptp(was)) + _EXACT:
                forced.mend(self.staying)
        now = self._deviations(draft.counts, self.staying)
        fewest, most = draft.counts.copy(), draft.counts.copy()
        fewest[self.staying] -= (now - now.min() + _EXACT).astype(np.int64)
        most[self.staying] += (now.max() - now + _EXACT).astype(np.int64)
        # An added server keeps to its share, and not merely to the spread of the others.
        filled = np.maximum(fewest, np.minimum(wanted_fewest, draft.counts))
        full = np.minimum(most, np.maximum(wanted_most, draft.counts))
        draft.fewest[:] = np.where(self.added, filled, fewest).clip(0) * self.staying
        draft.most[:] = np.where(self.added, full, most) * self.staying


@dataclass(frozen=True)
class _ForcedMoves:
    """Brings servers to between `fewest` and `most` replicas, in as few moves as it can."""

    walk: Walk
    max_moves: int
    fewest: Ints
    most: Ints

    def drain(self) -> None:
        """A drain that the other rules forbid overfills a server by one, or raises `max_shared`."""
        walk, draft = self.walk, self.walk.draft
        strict = walk.max_shared
        limits = [(strict + more, 1) for more in (0, 1, 2, UNLIMITED)]
        for max_shared, overfill in (*limits, (UNLIMITED, 2), (UNLIMITED, UNLIMITED)):
            walk.max_shared = max_shared
            if draft.moves() < self.max_moves:
                self.mend(~draft.staying, overfill)
        walk.max_shared = max(strict, int(draft.shared.max()))

    def mend(self, servers: NDArray[np.bool_], overfill: int = 0) -> None:
        """Mend these servers' counts by direct moves, then by detours if the budget allows."""
        draft = self.walk.draft
        draft.fewest[:] = np.minimum(draft.counts, self.fewest)
        draft.most[:] = np.maximum(draft.counts, self.most + overfill * draft.staying)
        self._walk(servers, _DIRECT)
        if draft.moves() + _DETOUR * self._misfits()[servers].sum() <= self.max_moves:
            self._walk(servers, _DETOUR)

    def _misfits(self) -> Ints:
        counts = self.walk.draft.counts
        return np.maximum(self.fewest - counts, counts - self.most).clip(0)

    def _walk(self, servers: NDArray[np.bool_], price: float) -> None:
        draft = self.walk.draft
        costs = self.walk.costs(self.max_moves)._replace(
            wanted_fewest=self.fewest,
            wanted_most=self.most,
            count_prices=np.where(servers, price, _STEERS),
            levelling=_LEVELLING / draft.peak() ** 2,
        )
        least, fruitless = int(self._misfits()[servers].sum()), 0
        patience = min(_PATIENCE_EACH * len(draft.servers), _MOST_PATIENCE)
        while least and fruitless < patience:
            steps = _ROUND_STEPS + _STEPS_EACH * (len(servers) + least)
            sources = _first_found(servers, draft.counts > self.most)
            targets = _first_found(servers, draft.counts < self.fewest)
            # The warm steps get out of dead ends, and the cold ones take back needless moves.
            for temperature in (_TEMPERATURE, 0.0):
                cooled = costs._replace(temperature=temperature)
                self.walk.run(cooled, steps, sources, np.resize(targets, len(servers)))
            left = int(self._misfits()[servers].sum())
            least, fruitless = (left, 0) if left < least else (least, fruitless + 2 * steps)


def _first_found(servers: NDArray[np.bool_], needy: NDArray[np.bool_]) -> Ints:
    """The needy among these servers; failing that, all the needy; failing that, every server."""
    choices = (servers & needy, needy, np.ones_like(needy))
    return next(np.flatnonzero(choice) for choice in choices if choice.any())
