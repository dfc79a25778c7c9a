"""Baseline strategies that ignore popularity: random placement, consistent hashing and Copysets.

These model what storage systems do today. All three keep a chunk's replicas or shards in different
racks, and fill servers in proportion to capacity. They need at least as many racks as a chunk has
replicas, which `place` checks.
"""

import math
from collections import OrderedDict
from itertools import islice

import numpy as np
from numpy.random import Generator

from placement.cluster import Cluster
from placement.jobs import read_jobs
from placement.model import Placement
from placement.strategies.problem import Problem
from workloads.types import Floats, Ints

VIRTUAL_NODES = 256
_MAX_RING_POINTS = 2_000_000
_DEFAULT_PERMUTATIONS = 5
_SAMPFORD_ROUNDS = 12
_MIXING_ROUNDS = 20
_FITTING_ROUNDS = 100
_BATCH_ELEMENTS = 1_000_000


def random_placement(problem: Problem) -> Placement:
    """Draw each chunk's servers at random, weighted by capacity, independently of other chunks."""
    shape, rng = problem.shape, np.random.default_rng(problem.seed)
    racks = shape.cluster.rack_ids
    shares = _chunk_shares(shape.cluster, shape.replicas)
    probabilities = np.bincount(racks, shares).astype(np.float64)
    drawn = rng.permuted(_draw_racks(probabilities, shape.chunks, shape.replicas, rng), axis=1)
    # Pick a server within each rack: rack r's servers divide the interval [r, r + 1) by capacity.
    by_rack = np.argsort(racks, kind="stable")
    ends = np.cumsum((shares / probabilities[racks])[by_rack])
    found = np.searchsorted(ends, drawn + rng.uniform(1e-6, 1 - 1e-6, drawn.shape))
    return problem.placed(by_rack[found])


def ring(problem: Problem) -> Placement:
    """Place by consistent hashing: each chunk takes the next servers on a ring, one to a rack.

    A server of mean capacity has `VIRTUAL_NODES` points on the ring.
    """
    shape, rng = problem.shape, np.random.default_rng(problem.seed)
    capacities, racks = shape.cluster.capacities, shape.cluster.rack_ids.tolist()
    total = min(VIRTUAL_NODES * len(capacities), _MAX_RING_POINTS)
    points = np.maximum(np.rint(total * capacities / capacities.sum()), 1).astype(np.int64)
    # Only the order around the ring matters, so a shuffle stands in for hashing. Chunk c is stored
    # as the negative number ~c.
    servers = np.repeat(np.arange(len(capacities)), points)
    circle = rng.permutation(np.concatenate([servers, ~np.arange(shape.chunks)]))
    rows: list[list[int]] = [[]] * shape.chunks
    # Walk the ring backwards, keeping the nearest server ahead in each rack. A first lap over the
    # servers alone handles the wrap-around.
    ahead: OrderedDict[int, int] = OrderedDict()
    for entry in [*circle[circle >= 0].tolist(), *circle.tolist()]:
        if entry >= 0:
            ahead[racks[entry]] = entry
            ahead.move_to_end(racks[entry], last=False)
        else:
            rows[~entry] = list(islice(ahead.values(), shape.replicas))
    return problem.placed(rows)


def default_scatter_width(replicas: int) -> int:
    """Return the scatter width that five permutations give.

    >>> default_scatter_width(3)
    10
    """
    return _DEFAULT_PERMUTATIONS * max(replicas - 1, 1)


def copyset(problem: Problem) -> Placement:
    """Place by Copyset Replication (Cidon et al., USENIX ATC 2013).

    For scatter width S and R replicas, each of ceil(S / (R - 1)) random permutations of the
    servers is cut into copysets of R servers, and every chunk is stored on one copyset. The paper
    picks each chunk's copyset at random. Here the chunks are divided among the copysets in fixed
    numbers and then shuffled, so that no server stays empty.
    """
    shape, rng = problem.shape, np.random.default_rng(problem.seed)
    width = problem.scatter_width
    width = default_scatter_width(shape.replicas) if width is None else width
    if width < 1:
        raise ValueError(f"--scatter-width must be at least 1, not {width}.")
    per_permutation = math.ceil(len(shape.cluster) / shape.replicas)
    usable = max(shape.chunks // per_permutation, 1)
    permutations = min(-(-width // max(shape.replicas - 1, 1)), usable)
    shares = _chunk_shares(shape.cluster, shape.replicas)
    sets = _copysets(shape.cluster.rack_ids, shares, shape.replicas, permutations, rng)
    dealt = np.repeat(sets, _chunks_per_set(sets, shares, shape.chunks), axis=0)
    rows = rng.permuted(rng.permutation(dealt), axis=1).tolist()
    # Under primary routing a chunk's first servers take all its reads, so spread that role evenly.
    read_positions = read_jobs(shape.code)
    primary_load, step = [0.0] * len(shares), (1 / shares).tolist()
    for row in rows:
        for position in range(read_positions):
            primary = min(row[position:], key=lambda server: primary_load[server] + step[server])
            primary_load[primary] += step[primary]
            row.remove(primary)
            row.insert(position, primary)
    # Shuffle again. Consecutive rows now have different primaries, which would be an unfair
    # advantage when chunks are numbered in order of popularity.
    return problem.placed(rng.permutation(np.array(rows)))


def _chunk_shares(cluster: Cluster, replicas: int) -> Floats:
    """Return the fraction of all chunks that each server should hold, at most 1 per rack."""
    limits = np.ones(cluster.rack_count)
    return _divide_with_limits(replicas, cluster.capacities, cluster.rack_ids, limits)


def _divide_with_limits(
    total: float, weights: Floats, racks: Ints, limits: Floats | Ints
) -> Floats:
    """Divide `total` among servers by weight, with a limit on each rack (water-filling)."""
    rack_weights = np.bincount(racks, weights)
    amounts = limits.astype(np.float64)
    free = np.ones(len(limits), dtype=bool)
    while free.any():
        wanted = max(total - amounts[~free].sum(), 0) * rack_weights / rack_weights[free].sum()
        full = free & (wanted >= limits)
        if not full.any():
            amounts[free] = wanted[free]
            break
        free &= ~full
    return amounts[racks] * weights / rack_weights[racks]


def _draw_racks(probabilities: Floats, chunks: int, replicas: int, rng: Generator) -> Ints:
    """Draw different racks for each chunk, including rack r with probability `probabilities[r]`.

    Drawing racks one at a time by weight would overfill the small ones. Sampford's rejection method
    gives the exact probabilities, and is fast unless most draws repeat a rack. The chunks that are
    left after a few rounds use systematic sampling instead.
    """
    certain = probabilities > 1 - 1e-9
    others, wanted = np.flatnonzero(~certain), replicas - int(certain.sum())
    probabilities = probabilities[others]
    drawn = np.empty((0, wanted), dtype=np.int64) if wanted else np.empty((chunks, 0), np.int64)
    odds = probabilities / (1 - probabilities)
    for _ in range(_SAMPFORD_ROUNDS if wanted else 0):
        first = rng.choice(
            len(others), (chunks - len(drawn), 1), p=probabilities / probabilities.sum()
        )
        rest = rng.choice(len(others), (len(first), wanted - 1), p=odds / odds.sum())
        tried = np.sort(np.hstack([first, rest]))
        drawn = np.vstack([drawn, tried[np.diff(tried).all(axis=1)]])
    batches, missing = [drawn], chunks - len(drawn)
    while missing:
        count = min(missing, _BATCH_ELEMENTS // len(others))
        order = rng.permuted(np.tile(np.arange(len(others)), (count, 1)), axis=1)
        batches.append(
            order[_systematic_round(probabilities[order], rng) > 0].reshape(count, wanted)
        )
        missing -= count
    always = np.tile(np.flatnonzero(certain), (chunks, 1))
    return np.hstack([always, others[np.vstack(batches)]])


def _systematic_round(amounts: Floats, rng: Generator) -> Ints:
    """Round up or down at random, keeping the sum of any consecutive entries to within one."""
    start = rng.uniform(1e-4, 1 - 1e-4, (*amounts.shape[:-1], 1))
    return np.diff(np.floor(np.cumsum(amounts, axis=-1) + start), prepend=0).astype(np.int64)


def _copysets(
    racks: Ints, shares: Floats, replicas: int, permutations: int, rng: Generator
) -> Ints:
    """Build the copysets of all permutations.

    Each server appears in proportion to its share, and at least once.
    """
    sizes = np.bincount(racks)
    each = max(math.ceil(len(racks) / replicas), math.ceil(sizes.max() / permutations))
    total = each * permutations
    beyond_one = np.maximum(total * shares - 1, 1e-9)
    appearances = 1 + _divide_with_limits(
        total * replicas - len(racks), beyond_one, racks, total - sizes
    )
    order = np.lexsort([rng.random(len(racks)), rng.permutation(len(sizes))[racks]])
    slots = np.repeat(order, _systematic_round(appearances[order], rng))
    # A rack has at most `total` slots, all adjacent, so round-robin never puts two in one copyset.
    dealt = slots.reshape(replicas, each, permutations).transpose(2, 1, 0)
    return _shuffle_sets(dealt, racks, rng).reshape(total, replicas)


def _shuffle_sets(sets: Ints, racks: Ints, rng: Generator) -> Ints:
    """Shuffle the servers among each permutation's copysets without breaking the rack rule.

    In each round, random pairs of copysets pool their servers and split them again.
    """
    permutations, each, replicas = sets.shape
    paired = each - each % 2
    for _ in range(_MIXING_ROUNDS):
        sets = sets[:, rng.permutation(each)]
        pool = sets[:, :paired].reshape(-1, 2 * replicas)
        pool = np.take_along_axis(pool, np.argsort(racks[pool] + rng.random(pool.shape)), axis=1)
        # Two servers of the same rack sort to opposite ends, and so into different copysets.
        same_rack = np.diff(racks[pool]) == 0
        side = rng.random(pool.shape)
        side[:, :-1][same_rack], side[:, 1:][same_rack] = -1, 2
        pool = np.take_along_axis(pool, np.argsort(side, kind="stable"), axis=1)
        sets[:, :paired] = pool.reshape(permutations, paired, replicas)
    return sets


def _chunks_per_set(sets: Ints, shares: Floats, chunks: int) -> Ints:
    """Return how many chunks each copyset takes, so that each server gets close to its share.

    The numbers are found by iterative proportional fitting.
    """
    if chunks <= len(sets):
        return (np.arange(len(sets)) < chunks).astype(np.int64)
    weights = np.ones(len(sets))
    for _ in range(_FITTING_ROUNDS):
        held = np.bincount(sets.ravel(), np.repeat(weights, sets.shape[1]))
        weights *= np.exp(np.log(chunks * shares / held)[sets].mean(axis=1))
    beyond_one = np.maximum(weights - 1, 1e-9)
    wanted = 1 + (chunks - len(sets)) * beyond_one / beyond_one.sum()
    counts = wanted.astype(np.int64)
    # Break ties one permutation at a time, since a whole permutation adds a chunk to every server.
    counts[np.argsort(np.round(counts - wanted, 6), kind="stable")[: chunks - counts.sum()]] += 1
    return counts
