"""Even out how many chunks each pair of servers shares, which spreads repair."""

import math

import numpy as np

from placement.strategies.balanced.state import Index, State
from workloads.types import Progress

# Up to this mean, a search reliably finds triples of which no two share a pair.
_SPARSE = 0.8
_COOLINGS = 4
_TEMPERATURES = (0.36, 0.3, 0.24, 0.17, 0.1)
# A further cooling is tried if few pairs are still over the limit, or the last one cut them well.
_FEW_PAIRS, _WELL_CUT = 10, 0.8
# How many servers and replicas one try chooses from: in a quick search, and in a thorough one.
_QUICK, _THOROUGH = 16, 32
_LOOKUPS_PER_TEMPERATURE = 100_000_000
_LOOKUPS_PER_CALL = 1_000_000
# The tries at one temperature: this many, and more for each replica.
_BASE_TRIES, _MOST_QUICK_TRIES = 5_000, 200_000
_SHUFFLES_EACH, _QUICK_TRIES_EACH, _THOROUGH_TRIES_EACH = 3, 20, 8
# Only the fullest racks can be forced to share chunks, so only this many are compared.
_RACKS_COMPARED = 32


def mean_shared(state: State) -> float:
    """The mean over the pairs of servers that the rack rule lets share a chunk."""
    replicas, rack_sizes = np.diff(state.offsets), np.bincount(state.racks)
    allowed = len(state.racks) ** 2 - (rack_sizes**2).sum()
    return float((replicas * (replicas - 1)).sum() / max(1, allowed))


def promised_limit(state: State) -> int:
    """The `max_shared` that `balanced` holds itself to."""
    mean = mean_shared(state)
    return 1 if mean <= _SPARSE and np.diff(state.offsets).max() <= 3 else math.ceil(mean) + 1


def even_pairs(state: State, rng: np.random.Generator, progress: Progress) -> None:
    """Shuffle the replicas, then get as near to the mean as a bounded search can."""
    replicas = len(state.servers)
    _thin(state, 0, rng, progress, tries=_SHUFFLES_EACH * replicas, temperature=math.inf, choices=1)
    mean, unavoidable = mean_shared(state), _unavoidable(state)
    tries = min(_BASE_TRIES + _QUICK_TRIES_EACH * replicas, _MOST_QUICK_TRIES)
    for limit in sorted({max(1, math.floor(mean)), max(1, math.ceil(mean)), unavoidable}):
        _thin(state, limit, rng, progress, tries=tries)
    keep_promise(state, rng, progress)


def keep_promise(state: State, rng: np.random.Generator, progress: Progress) -> None:
    """Search harder, until no pair is over the promised limit."""
    limit = max(promised_limit(state), _unavoidable(state))
    tries = min(
        _BASE_TRIES + _THOROUGH_TRIES_EACH * len(state.servers),
        int(_LOOKUPS_PER_TEMPERATURE / state.width / _THOROUGH),
    )
    excess = _excess(state, limit)
    for _ in range(_COOLINGS):
        before = excess
        for temperature in _TEMPERATURES:
            if excess:
                _thin(
                    state,
                    limit,
                    rng,
                    progress,
                    tries=tries,
                    temperature=temperature,
                    choices=_THOROUGH,
                )
                excess = _excess(state, limit)
        if not excess or excess > max(_FEW_PAIRS, _WELL_CUT * before):
            return


def _excess(state: State, limit: int) -> int:
    return int((state.shared[state.shared > limit] - limit).sum()) // 2


def _thin(
    state: State,
    limit: int,
    rng: np.random.Generator,
    progress: Progress,
    *,
    tries: int,
    temperature: float = _TEMPERATURES[-1],
    choices: int = _QUICK,
) -> None:
    """Swap replicas until no pair shares more than `limit`, or the tries run out."""
    from placement.strategies.balanced.kernel import thin_pairs

    batch = max(16, min(tries // 8, int(_LOOKUPS_PER_CALL / state.width / choices)))
    index, start = Index.of(state, rng), 0
    for tried in range(0, tries, batch):
        draws = rng.integers(len(state.servers), size=(batch, choices))
        allowed = temperature * rng.standard_exponential(batch)
        start, done = thin_pairs(state, index, start, draws, allowed, limit)
        if done:
            return
        progress("Evening out pairs of servers", tried / tries)


def _unavoidable(state: State) -> int:
    """A `max_shared` that no placement with these counts is below.

    Each server's partners are in other racks, and two racks share at least the chunks that they
    hold beyond the total. Uneven racks or capacities can lift either above the promised limit.
    """
    chunks, partners = state.chunks, np.diff(state.offsets).min() - 1
    sizes, totals = np.bincount(state.racks), np.bincount(state.racks, state.counts)
    outside = np.maximum(1, len(state.racks) - sizes[state.racks])
    fullest = np.argsort(-totals)[:_RACKS_COMPARED]
    overlaps = np.add.outer(totals[fullest], totals[fullest]) - chunks
    between = np.triu(overlaps / np.outer(sizes[fullest], sizes[fullest]), 1)
    return math.ceil(max(1, (state.counts * partners / outside).max(), between.max()))
