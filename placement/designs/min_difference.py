"""Steiner triple systems whose largest and smallest block sums are as close as possible.

Relabelling a fixed system is not enough for this, so the blocks and the labels are chosen together.
A direct construction gets within 6 of the lower bound, and a local search improves small orders.
"""

from itertools import cycle, islice

import numpy as np

from placement.designs.design import Design
from workloads.types import Ints, Progress

# At this order, the search already takes seconds to improve on the construction by 1.
MAX_SEARCHED_ORDER = 57
# Up to this order, the tests confirm the published lower bound with an integer program.
MAX_PROVED_ORDER = 27
_RUNS = 24
_STEPS_PER_RUN = 400_000


def min_difference(n: int, seed: int, progress: Progress) -> Design:
    """Build an STS(n) with a difference-sum of at most n + 7, then reduce it by search."""
    # The paper's Proposition 3 gives n. From order 13 it is n + 1 (Lusi's dissertation, 2021).
    lower_bound = n if n < 13 else n + 1
    best = Design(n, zero_sum_system(n))
    rng = np.random.default_rng(seed)
    while n <= MAX_SEARCHED_ORDER and best.block_sums.difference > lower_bound:
        blocks = _search(n, best.block_sums.difference - 1, rng, progress)
        if blocks is None:
            break
        best = Design(n, blocks)
    progress("Narrowing the block sums", 1.0)
    if best.block_sums.difference == lower_bound and n <= MAX_PROVED_ORDER:
        return Design(n, best.blocks, proved=True)
    note = (
        f"A difference-sum of {best.block_sums.difference} is the best found, and is not proved "
        f"optimal here. The published lower bound for an STS({n}) is {lower_bound}."
    )
    return Design(n, best.blocks, proved=False, notes=(note,))


def zero_sum_system(n: int) -> Ints:
    """Construct an STS(n) whose block sums are between n - 5 and 2n + 2.

    Any three distinct nonzero residues that add up to 0 modulo v = n - 2 form a block, whose sum is
    v or 2v. This leaves the pairs {x, -x} and {x, -2x} uncovered, and their sums are within v/2 of
    v. They split into three matchings, each of which is joined to a new point labelled near v/2.
    """
    v = n - 2
    half = (v - 1) // 2
    residues = np.arange(v)
    label = np.where(residues <= half, residues - 1, residues + 2)
    new = half + np.arange(3)

    x, y = np.triu_indices(v, 1)
    z = -(x + y) % v
    keep = (x > 0) & (y < z)
    zero_sum = label[np.column_stack([x[keep], y[keep], z[keep]])]
    joined = [(label[x], label[y], new[matching]) for x, y, matching in _leftover_matchings(v)]
    return np.concatenate([zero_sum, np.sort(joined, axis=1), [new]])


def _leftover_matchings(v: int) -> list[tuple[int, int, int]]:
    """List the pairs {x, -x} and {x, -2x} modulo v, each with its matching (0, 1 or 2)."""
    pairs = []
    seen = {0}
    for start in range(v):
        if start in seen:
            continue
        orbit = [start]
        while (following := -2 * orbit[-1] % v) != start:
            orbit.append(following)
        # A tour of the orbit and its negatives has even length, so its steps split into two
        # matchings. Each residue is in one more pair, and those make the third.
        tour = orbit if v - start in orbit else orbit + [v - x for x in reversed(orbit)]
        for step, x in enumerate(tour):
            before, after = tour[step - 1], tour[(step + 1) % len(tour)]
            (across,) = {v - x, -2 * x % v, x * (v - 1) // 2 % v} - {before, after}
            pairs.append((x, after, step % 2))
            if x < across:
                pairs.append((x, across, 2))
        seen.update(tour)
    return pairs


def _search(n: int, width: int, rng: np.random.Generator, progress: Progress) -> Ints | None:
    """Search for an STS(n) whose block sums differ by at most `width`. None if none is found."""
    from placement.designs.cover_kernel import cover_pairs

    # The min-sum is at most n. Windows below the middle are reflections of those above it.
    lows = range(-((width - 3 * n + 3) // 2), n + 1)[::-1]  # the best ratio-sum first
    x, y = np.triu_indices(n, 1)
    for run, low in enumerate(islice(cycle(lows), _RUNS)):
        progress(f"Searching for a difference-sum of {width}", run / _RUNS)
        steps = min(_STEPS_PER_RUN, n**4)
        z = cover_pairs(n, low, low + width, steps, int(rng.integers(2**32)))[x, y]
        if z.min() >= 0:
            return np.column_stack([x, y, z])[y < z]
    return None
