"""A proven lower bound on the imbalance that any plan can reach with a given number of moves.

For a load ceiling, count the moves that every plan needs to bring all servers under it. If that
exceeds the budget, the ceiling is a lower bound, and bisection finds the highest such ceiling. The
steps named in the comments are those of the proof in docs/background/rebalancing.md.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from placement.demand import Demand
from placement.jobs import holder_work, read_jobs, total_work
from placement.load import read_shares, replica_work
from placement.model import Placement
from placement.routing import Split
from workloads.types import Floats, Ints

# Every comparison is relaxed by this margin, so that rounding cannot make the bound too high.
_MARGIN = 1e-8
# The bisection steps for the requested budget, and for the other points of the curve.
_FINE_HALVINGS, _COARSE_HALVINGS = 30, 14
_CURVE_POINTS = 80
# The curve extends to this multiple of the budget, or of a few moves if the budget is smaller.
_LOOK_AHEAD, _FEW_MOVES = 3, 4
# The thresholds τ above which a replica counts as heavy, as quantiles of replica work.
_HEAVY_QUANTILES = (0.5, 0.75, 0.9)


class MoveBound:
    """The lower bound on imbalance, as a function of the move budget.

    It covers plans that start from `before`, empty the servers that are not `staying`, and leave at
    least `min_counts` replicas on the others. `least` is a known bound for unlimited moves.
    """

    def __init__(
        self,
        before: Placement,
        chunks: Demand,
        split: Split,
        staying: NDArray[np.bool_],
        min_counts: Ints,
        least: float = 1.0,
    ) -> None:
        self.least = least
        speeds = before.cluster.speeds[staying]
        mean = total_work(chunks, before.replica_counts, before.code).sum() / speeds.sum()
        self._fair_work = speeds * mean
        self.forced = int(before.server_counts[~staying].sum())

        # Step 3 of the proof treats the hottest chunk separately.
        hottest, self._hot_work, self._hot_servers = _hottest_chunk(before, chunks, split)
        is_hot = before.replica_chunks == hottest
        self._holds_hot = np.isin(np.flatnonzero(staying), before.servers[is_hot])
        # A move of the hottest chunk is counted where it arrives, and so not again as forced.
        self._forced_others = self.forced - int((~staying[before.servers[is_hot]]).sum())
        # Its lighter replicas, if it has any, may count toward any server's minimum count.
        self._hot_elsewhere = int(is_hot.sum() > self._hot_servers)

        work = _least_work(before, chunks, split)
        lightest = np.delete(np.minimum.reduceat(work, before.offsets[:-1]), hottest)
        # The last entry serves a server that must hold every chunk.
        self._lightest = np.concatenate([[0.0], np.sort(lightest), [self._hot_work]]).cumsum()
        heavy = np.unique(np.quantile(work, _HEAVY_QUANTILES))
        self._heavy_from = heavy[heavy > mean * _MARGIN]

        # The other replicas, server by server and heaviest first, as running sums of work.
        listed = staying[before.servers] & ~is_hot
        servers, work = (staying.cumsum() - 1)[before.servers[listed]], work[listed]
        self._counts = np.bincount(servers, minlength=len(speeds))
        self._spare = self._counts - min_counts[staying]
        self._starts = self._counts.cumsum() - self._counts
        self._sums = np.append(0.0, work[np.lexsort((-work, servers))].cumsum())
        self._work = self._sums[self._starts + self._counts] - self._sums[self._starts]
        self._needed = cache(self._moves_needed)
        self._top = float(((self._work + self._hot_work) / self._fair_work).max())

    def at(self, moves: int, halvings: int = _FINE_HALVINGS) -> float:
        """Return the highest ceiling found that provably needs more than this many moves."""
        low, high = self.least, max(self.least, self._top)
        for _ in range(halvings):
            middle = (low + high) / 2
            low, high = (middle, high) if self._needed(middle) > moves else (low, middle)
        return low

    def curve(self, max_moves: int) -> tuple[tuple[int, float], ...]:
        """Return (moves, bound) for `max_moves`, and for some smaller and larger budgets."""
        last = _LOOK_AHEAD * max(max_moves, self.forced, _FEW_MOVES)
        # The bound falls fastest at first, so the points are closest there.
        budgets = self.forced + (last - self.forced) * np.linspace(0, 1, _CURVE_POINTS) ** 2
        bounds = {
            moves: self.at(moves, _COARSE_HALVINGS)
            for moves in budgets.round().astype(int).tolist()
        }
        if max_moves >= self.forced:
            bounds[max_moves] = self.at(max_moves)
        # A bound also holds for any smaller budget, which recovers some of the coarse precision.
        listed = sorted(bounds)
        monotone = np.maximum.accumulate([bounds[moves] for moves in reversed(listed)])[::-1]
        return tuple(zip(listed, monotone.tolist(), strict=True))

    def _moves_needed(self, ceiling: float) -> float:
        """Return the moves needed for this ceiling, with the hottest chunk placed optimally."""
        excess = self._work - self._fair_work * ceiling * (1 + _MARGIN)
        without = self._server_moves(excess, self._spare + self._hot_elsewhere)
        if np.isinf(without).any():
            return math.inf
        with_it = self._server_moves(excess + self._hot_work, self._spare + 1) + ~self._holds_hot
        added = np.sort(with_it - without)[:, : self._hot_servers]
        totals = without.sum(axis=1) + added.sum(axis=1)
        # The first row counts each departure as a whole move; the others could price it at 0.
        return float(max(totals[0] + self._forced_others, totals.max())) * (1 - _MARGIN)

    def _server_moves(self, excess: Floats, spare: Ints) -> Floats:
        """Return the moves charged to each server: one row by step 1, then one per τ by step 2."""
        moves = np.zeros((1 + len(self._heavy_from), len(excess)))
        moves[0] = self._departures(excess, spare)
        moves[1:] = moves[0]
        over = np.flatnonzero((moves[0] > 0) & np.isfinite(moves[0]))
        if not over.size:
            return moves
        least = moves[0, over].astype(np.int64)
        # One entry for each server and each number of heavy replicas that might leave it. A
        # larger number than these is charged more than `least` is, so it cannot be the cheapest.
        sizes = np.minimum(2 * least + (-spare[over]).clip(0), self._counts[over]) + 1
        firsts = sizes.cumsum() - sizes
        servers, heavy = np.repeat(over, sizes), np.arange(sizes.sum()) - np.repeat(firsts, sizes)
        left = excess[servers] - self._heaviest(servers, heavy)
        arrivals = (np.maximum(heavy, np.repeat(least, sizes)) - spare[servers]).clip(0)
        priced = heavy + (left / self._heavy_from[:, None] + arrivals).clip(0)
        moves[1:, over] = np.minimum.reduceat(priced, firsts, axis=1)
        return moves

    def _departures(self, excess: Floats, spare: Ints) -> Floats:
        """Return the fewest replicas that must leave each server, if the lightest replace them."""
        servers = np.arange(len(excess))

        def shed(leaving: Ints) -> Floats:
            arriving = (leaving - spare).clip(0)
            return self._heaviest(servers, leaving) - self._lightest[arriving]

        # What a server sheds rises with its departures and then falls, so bisection finds the
        # first number that is enough or is the best.
        low, high = np.zeros_like(self._counts), self._counts
        while (low < high).any():
            middle = (low + high) // 2
            now = shed(middle)
            done = (now >= excess) | (shed(np.minimum(middle + 1, self._counts)) <= now)
            low, high = np.where(done, low, middle + 1), np.where(done, middle, high)
        return np.where(shed(low) >= excess, low, np.inf)

    def _heaviest(self, servers: Ints, count: Ints) -> Floats:
        return self._sums[self._starts[servers] + count] - self._sums[self._starts[servers]]


def _least_work(placement: Placement, chunks: Demand, split: Split) -> Floats:
    """Return each replica's minimum work over all choices of primaries and read shares."""
    if split == "even" or (split == "primary" and placement.code):
        shares = read_shares(placement, chunks, split)
    else:
        shares = (placement.replica_counts[placement.replica_chunks] == 1).astype(np.float64)
    return replica_work(placement, chunks, shares)


def _hottest_chunk(placement: Placement, chunks: Demand, split: Split) -> tuple[int, float, int]:
    """Return the chunk with the most unavoidable work per server, that work, and the servers.

    The last is the number of servers that must each take that much work.
    """
    jobs, holders = read_jobs(placement.code), placement.replica_counts
    work = holder_work(chunks.reads, chunks.writes, 1.0 if split == "primary" else jobs / holders)
    hottest = int(work.argmax())
    servers = {"even": int(holders[hottest]), "primary": jobs, "weighted": 1}[split]
    return hottest, float(work[hottest]), servers
