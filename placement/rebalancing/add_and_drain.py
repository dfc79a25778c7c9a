"""The moves that a change of cluster forces: draining removed servers and filling added ones.

These moves are made first, and whatever is left of the budget is then used to lower the peak load.
They use the same annealer, with a penalty for each replica that a server is off its target count.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placement.cluster import Cluster
from placement.files.imported import merge_speeds
from placement.local_search import UNLIMITED
from placement.rebalancing.annealing import Annealer
from placement.rebalancing.state import SearchState
from placement.replica_counts import fair_shares, rounded_out
from workloads.types import Floats, Ints

_TOLERANCE = 1e-9
# The penalty, in moves, for each replica by which a server misses its target count. The first is
# too low to cause a move and only guides other moves. The second pays for one direct move, and the
# third for a detour through other servers.
_GUIDE_PENALTY, _DIRECT_PENALTY, _DETOUR_PENALTY = 0.15, 1.5, 6.0
_TEMPERATURE, _LEVELLING = 0.07, 0.03
# The steps in a round, and the extra steps for each server and each replica still to place.
_ROUND_STEPS, _STEPS_EACH = 10_000, 50
# Give up after this many steps without progress for each replica, or this many in total.
_PATIENCE_PER_REPLICA, _MAX_PATIENCE = 1_000, 2_000_000


@dataclass(frozen=True)
class Resizing:
    """A change from the `old` cluster to the `new` one. Servers are matched by name."""

    old: Cluster
    new: Cluster

    @cached_property
    def cluster(self) -> Cluster:
        """The old servers in order, with their new racks and capacities, then the added ones."""
        old, new = ({server.name: server for server in c.servers} for c in (self.old, self.new))
        both = old | new
        speeds = merge_speeds([*map(old.get, both)], [*map(new.get, both)])
        return Cluster(tuple(replace(both[name], speed=speeds[i]) for i, name in enumerate(both)))

    @cached_property
    def staying(self) -> NDArray[np.bool_]:
        names = set(self.new.names)
        return np.array([name in names for name in self.cluster.names])

    @cached_property
    def added(self) -> NDArray[np.bool_]:
        return np.arange(len(self.cluster)) >= len(self.old)

    def subcluster(self, servers: NDArray[np.bool_]) -> Cluster:
        """Return a cluster of only these servers."""
        return Cluster(tuple(self.cluster.servers[i] for i in np.flatnonzero(servers)))

    def shares(self, state: SearchState) -> Floats:
        """Return each server's fair number of replicas on the new cluster."""
        shares = np.zeros(len(self.cluster))
        staying = self.subcluster(self.staying)
        shares[self.staying] = fair_shares(
            staying, len(state.offsets) - 1, len(state.servers), state.max_per_rack
        )
        return shares

    def left_to_drain(self, state: SearchState) -> int:
        return int(state.counts[~self.staying].sum())

    def left_to_fill(self, state: SearchState) -> int:
        return int((rounded_out(self.shares(state))[0] - state.counts)[self.added].clip(0).sum())

    def spread(self, counts: Ints, among: NDArray[np.bool_]) -> float:
        """Return the range of these servers' deviations from their fair replica counts."""
        return float(np.ptp(self._deviations(counts, among)))

    def _deviations(self, counts: Ints, among: NDArray[np.bool_]) -> Floats:
        capacities = self.cluster.capacities[among]
        return counts[among] - capacities * (counts[among].sum() / capacities.sum())

    def make_forced_moves(self, annealer: Annealer, max_moves: int) -> None:
        """Drain and fill servers, then set the state's count limits to the resulting spread."""
        state, kept = annealer.state, self.staying & ~self.added
        target_min, target_max = rounded_out(self.shares(state))
        if not kept.all():
            old_deviations, shares = self._deviations(state.counts, kept), self.shares(state)
            target_min[kept] = np.minimum(target_min, np.ceil(shares + old_deviations.min()))[kept]
            target_max[kept] = np.maximum(target_max, np.floor(shares + old_deviations.max()))[kept]
            forced = _ForcedMoves(annealer, max_moves, target_min, target_max)
            forced.drain()
            forced.fix_counts(self.added)
            allowed_spread = max(1, np.ptp(old_deviations)) + _TOLERANCE
            if self.spread(state.counts, self.staying) > allowed_spread:
                forced.fix_counts(self.staying)
        deviations = self._deviations(state.counts, self.staying)
        min_counts, max_counts = state.counts.copy(), state.counts.copy()
        min_counts[self.staying] -= (deviations - deviations.min() + _TOLERANCE).astype(np.int64)
        max_counts[self.staying] += (deviations.max() - deviations + _TOLERANCE).astype(np.int64)
        # An added server must stay at its fair share, not just within the spread of the others.
        filled = np.maximum(min_counts, np.minimum(target_min, state.counts))
        full = np.minimum(max_counts, np.maximum(target_max, state.counts))
        state.min_counts[:] = np.where(self.added, filled, min_counts).clip(0) * self.staying
        state.max_counts[:] = np.where(self.added, full, max_counts) * self.staying


@dataclass(frozen=True)
class _ForcedMoves:
    """Brings servers to between `min_counts` and `max_counts` replicas in few moves."""

    annealer: Annealer
    max_moves: int
    min_counts: Ints
    max_counts: Ints

    def drain(self) -> None:
        """Empty the removed servers, relaxing the count and overlap limits only as needed."""
        annealer, state = self.annealer, self.annealer.state
        strict = annealer.max_shared
        limits = [(strict + more, 1) for more in (0, 1, 2, UNLIMITED)]
        for max_shared, overfill in (*limits, (UNLIMITED, 2), (UNLIMITED, UNLIMITED)):
            annealer.max_shared = max_shared
            if state.moves() < self.max_moves:
                self.fix_counts(~state.staying, overfill)
        annealer.max_shared = max(strict, int(state.shared.max()))

    def fix_counts(self, servers: NDArray[np.bool_], overfill: int = 0) -> None:
        """Fix these servers' counts by direct moves, then by detours if the budget allows."""
        state = self.annealer.state
        state.min_counts[:] = np.minimum(state.counts, self.min_counts)
        state.max_counts[:] = np.maximum(state.counts, self.max_counts + overfill * state.staying)
        self._anneal(servers, _DIRECT_PENALTY)
        if state.moves() + _DETOUR_PENALTY * self._count_errors()[servers].sum() <= self.max_moves:
            self._anneal(servers, _DETOUR_PENALTY)

    def _count_errors(self) -> Ints:
        counts = self.annealer.state.counts
        return np.maximum(self.min_counts - counts, counts - self.max_counts).clip(0)

    def _anneal(self, servers: NDArray[np.bool_], penalty: float) -> None:
        state = self.annealer.state
        objective = self.annealer.objective(self.max_moves)._replace(
            target_min=self.min_counts,
            target_max=self.max_counts,
            count_penalties=np.where(servers, penalty, _GUIDE_PENALTY),
            levelling=_LEVELLING / state.peak() ** 2,
        )
        best_error, stalled_steps = int(self._count_errors()[servers].sum()), 0
        patience = min(_PATIENCE_PER_REPLICA * len(state.servers), _MAX_PATIENCE)
        while best_error and stalled_steps < patience:
            steps = _ROUND_STEPS + _STEPS_EACH * (len(servers) + best_error)
            sources = _servers_to_favour(servers, state.counts > self.max_counts)
            targets = _servers_to_favour(servers, state.counts < self.min_counts)
            # The warm steps escape local minima, and the cold ones undo needless moves.
            for temperature in (_TEMPERATURE, 0.0):
                cooled = objective._replace(temperature=temperature)
                self.annealer.run(cooled, steps, sources, np.resize(targets, len(servers)))
            error = int(self._count_errors()[servers].sum())
            stalled_steps = 0 if error < best_error else stalled_steps + 2 * steps
            best_error = min(best_error, error)


def _servers_to_favour(servers: NDArray[np.bool_], out_of_range: NDArray[np.bool_]) -> Ints:
    """Return the given servers that are out of range, or else all that are, or else all servers."""
    masks = (servers & out_of_range, out_of_range, np.ones_like(out_of_range))
    return next(np.flatnonzero(mask) for mask in masks if mask.any())
