"""Even out the overlap between servers: the number of chunks that each pair has in common.

When a server fails, its chunks are copied from the servers that share them. Even overlap spreads
that repair traffic over the whole cluster. This stage runs before load is considered, and the
later stages keep the limit that it reaches.
"""

import math

import numpy as np

from placement.strategies.balanced.state import ReplicasByServer, State
from workloads.types import Progress

# Up to this mean overlap, the search reliably reaches an overlap of 1 with three replicas.
_SPARSE = 0.8
_COOLINGS = 4
_TEMPERATURES = (0.36, 0.3, 0.24, 0.17, 0.1)
# Cool again only if the excess overlap is this small, or has just fallen to this fraction.
_FEW_PAIRS, _GOOD_REDUCTION = 10, 0.8
# How many servers and replicas one try chooses from: in a quick search, and in a thorough one.
_QUICK_CANDIDATES, _THOROUGH_CANDIDATES = 16, 32
_LOOKUPS_PER_TEMPERATURE = 100_000_000
_LOOKUPS_PER_CALL = 1_000_000
# The number of tries at one temperature is a base plus a number for each replica.
_BASE_TRIES, _MAX_QUICK_TRIES = 5_000, 200_000
_SHUFFLES_EACH, _QUICK_TRIES_EACH, _THOROUGH_TRIES_EACH = 3, 20, 8
# Only the fullest racks can be forced to share chunks, so only this many are compared.
_RACKS_COMPARED = 32


def mean_shared(state: State) -> float:
    """Return the mean overlap of pairs of servers in different racks, or of all pairs if higher.

    The first is the least possible: that of chunks with as many replicas in a rack as allowed.
    """
    replicas, rack_sizes = np.diff(state.offsets), np.bincount(state.racks)
    servers, limit = len(state.racks), state.max_per_rack
    across = (replicas**2 - replicas // limit * limit**2 - (replicas % limit) ** 2).sum()
    overall = (replicas * (replicas - 1)).sum() / max(1, servers * (servers - 1))
    return float(max(overall, across / max(1, servers**2 - (rack_sizes**2).sum())))


def overlap_limit(state: State) -> int:
    """Return the limit on `max_shared` that docs/background/balanced.md states for `balanced`."""
    mean = mean_shared(state)
    return 1 if mean <= _SPARSE and np.diff(state.offsets).max() <= 3 else math.ceil(mean) + 1


def even_out_overlap(state: State, rng: np.random.Generator, progress: Progress) -> None:
    """Shuffle the replicas, then bring the highest overlap as near the mean as the search can."""
    replicas = len(state.servers)
    _swap_until_within(
        state, 0, rng, progress, tries=_SHUFFLES_EACH * replicas, temperature=math.inf, candidates=1
    )
    mean, lower_bound = mean_shared(state), _overlap_lower_bound(state)
    tries = min(_BASE_TRIES + _QUICK_TRIES_EACH * replicas, _MAX_QUICK_TRIES)
    for limit in sorted({max(1, math.floor(mean)), max(1, math.ceil(mean)), lower_bound}):
        _swap_until_within(state, limit, rng, progress, tries=tries)
    enforce_overlap_limit(state, rng, progress)


def enforce_overlap_limit(state: State, rng: np.random.Generator, progress: Progress) -> None:
    """Anneal until no pair of servers is over the overlap limit, or progress stalls."""
    limit = max(overlap_limit(state), _overlap_lower_bound(state))
    tries = min(
        _BASE_TRIES + _THOROUGH_TRIES_EACH * len(state.servers),
        int(_LOOKUPS_PER_TEMPERATURE / state.width / _THOROUGH_CANDIDATES),
    )
    excess = _total_excess(state, limit)
    for _ in range(_COOLINGS):
        before = excess
        for temperature in _TEMPERATURES:
            if excess:
                _swap_until_within(
                    state,
                    limit,
                    rng,
                    progress,
                    tries=tries,
                    temperature=temperature,
                    candidates=_THOROUGH_CANDIDATES,
                )
                excess = _total_excess(state, limit)
        if not excess or excess > max(_FEW_PAIRS, _GOOD_REDUCTION * before):
            return


def _total_excess(state: State, limit: int) -> int:
    """Return the overlap above `limit`, summed over all pairs of servers."""
    return int((state.shared[state.shared > limit] - limit).sum()) // 2


def _swap_until_within(
    state: State,
    limit: int,
    rng: np.random.Generator,
    progress: Progress,
    *,
    tries: int,
    temperature: float = _TEMPERATURES[-1],
    candidates: int = _QUICK_CANDIDATES,
) -> None:
    """Swap replicas until no pair of servers shares more than `limit`, or the tries run out."""
    from placement.strategies.balanced.kernel import reduce_overlap

    batch = max(16, min(tries // 8, int(_LOOKUPS_PER_CALL / state.width / candidates)))
    index, start = ReplicasByServer.of(state, rng), 0
    for tried in range(0, tries, batch):
        draws = rng.integers(len(state.servers), size=(batch, candidates))
        thresholds = temperature * rng.standard_exponential(batch)
        start, done = reduce_overlap(state, index, start, draws, thresholds, limit)
        if done:
            return
        progress("Evening out overlap between servers", tried / tries)


def _overlap_lower_bound(state: State) -> int:
    """Return a lower bound on `max_shared` for any placement with these replica counts.

    There are two arguments. A server must share each of its chunks with servers in other racks. And
    two racks that together hold more than one rack can must share at least the excess.
    With uneven racks or capacities, either bound can be above the usual overlap limit.
    """
    limit = state.max_per_rack
    partners = np.diff(state.offsets).min() - limit
    sizes, totals = np.bincount(state.racks), np.bincount(state.racks, state.counts)
    outside = np.maximum(1, len(state.racks) - sizes[state.racks])
    fullest = np.argsort(-totals)[:_RACKS_COMPARED]
    overlaps = limit * (np.add.outer(totals[fullest], totals[fullest]) - limit * state.chunks)
    between = np.triu(overlaps / np.outer(sizes[fullest], sizes[fullest]), 1)
    return math.ceil(max(1, (state.counts * partners / outside).max(), between.max()))
