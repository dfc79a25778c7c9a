"""What systems do without knowing popularity: random servers, a hash ring, and Copysets.

All three keep a chunk's replicas or shards in different racks and fill servers by capacity. They
need at least as many racks as a chunk has servers, which `place` checks.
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
_NUMBERS_AT_ONCE = 1_000_000


def random_placement(problem: Problem) -> Placement:
    """Each chunk on servers drawn independently of the other chunks', by capacity."""
    shape, rng = problem.shape, np.random.default_rng(problem.seed)
    racks = shape.cluster.rack_ids
    shares = _shares(shape.cluster, shape.replicas)
    chances = np.bincount(racks, shares).astype(np.float64)
    drawn = rng.permuted(_draw_racks(chances, shape.chunks, shape.replicas, rng), axis=1)
    # Rack r covers the stretch from r to r + 1, which its servers divide by capacity.
    by_rack = np.argsort(racks, kind="stable")
    ends = np.cumsum((shares / chances[racks])[by_rack])
    found = np.searchsorted(ends, drawn + rng.uniform(1e-6, 1 - 1e-6, drawn.shape))
    return problem.placed(by_rack[found])


def ring(problem: Problem) -> Placement:
    """Consistent hashing: a chunk is on the next servers along the ring that are in new racks.

    A server of mean capacity has `VIRTUAL_NODES` points on the ring.
    """
    shape, rng = problem.shape, np.random.default_rng(problem.seed)
    capacities, racks = shape.cluster.capacities, shape.cluster.rack_ids.tolist()
    total = min(VIRTUAL_NODES * len(capacities), _MAX_RING_POINTS)
    points = np.maximum(np.rint(total * capacities / capacities.sum()), 1).astype(np.int64)
    # Hashing puts points and chunks in a random order, and only the order matters.
    servers = np.repeat(np.arange(len(capacities)), points)
    circle = rng.permutation(np.concatenate([servers, ~np.arange(shape.chunks)]))
    rows: list[list[int]] = [[]] * shape.chunks
    # Walking backwards, the racks met last are the ones next ahead. The first lap fills this in.
    ahead: OrderedDict[int, int] = OrderedDict()
    for entry in [*circle[circle >= 0].tolist(), *circle.tolist()]:
        if entry >= 0:
            ahead[racks[entry]] = entry
            ahead.move_to_end(racks[entry], last=False)
        else:
            rows[~entry] = list(islice(ahead.values(), shape.replicas))
    return problem.placed(rows)


def default_scatter_width(replicas: int) -> int:
    """The scatter width that five permutations give.

    >>> default_scatter_width(3)
    10
    """
    return _DEFAULT_PERMUTATIONS * max(replicas - 1, 1)


def copyset(problem: Problem) -> Placement:
    """Copyset Replication (Cidon et al., USENIX ATC 2013).

    For scatter width S and R replicas, each of ceil(S / (R - 1)) random permutations of the
    servers is cut into copysets of R, and every chunk is on one copyset. The paper draws a chunk's
    copyset at random. Here chunks are dealt out in random order, so that no server stays empty.
    """
    shape, rng = problem.shape, np.random.default_rng(problem.seed)
    width = problem.scatter_width
    width = default_scatter_width(shape.replicas) if width is None else width
    if width < 1:
        raise ValueError(f"--scatter-width must be at least 1, not {width}.")
    per_permutation = math.ceil(len(shape.cluster) / shape.replicas)
    usable = max(shape.chunks // per_permutation, 1)
    permutations = min(-(-width // max(shape.replicas - 1, 1)), usable)
    shares = _shares(shape.cluster, shape.replicas)
    sets = _copysets(shape.cluster.rack_ids, shares, shape.replicas, permutations, rng)
    dealt = np.repeat(sets, _chunks_per_set(sets, shares, shape.chunks), axis=0)
    rows = rng.permuted(rng.permutation(dealt), axis=1).tolist()
    # Under primary routing a chunk's first servers take its reads, so servers take turns at that.
    leaders = read_jobs(shape.code)
    led, step = [0.0] * len(shares), (1 / shares).tolist()
    for row in rows:
        for position in range(leaders):
            leader = min(row[position:], key=lambda server: led[server] + step[server])
            led[leader] += step[leader]
            row.remove(leader)
            row.insert(position, leader)
    # The loop's order shows in the primaries, and a chunk's number may be its rank.
    return problem.placed(rng.permutation(np.array(rows)))


def _shares(cluster: Cluster, replicas: int) -> Floats:
    """The share of the chunks that each server should hold; a rack holds each at most once."""
    limits = np.ones(cluster.rack_count)
    return _divide(replicas, cluster.capacities, cluster.rack_ids, limits)


def _divide(total: float, weights: Floats, racks: Ints, limits: Floats | Ints) -> Floats:
    """`total` divided among the servers by weight, except that no rack passes its limit."""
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


def _draw_racks(chances: Floats, chunks: int, replicas: int, rng: Generator) -> Ints:
    """Different racks for each chunk, which include rack r with probability `chances[r]`.

    Drawing one rack after another by weight would overfill the small racks. Sampford's method is
    exact, and quick unless most draws repeat a rack; systematic sampling then does the rest.
    """
    certain = chances > 1 - 1e-9
    others, wanted = np.flatnonzero(~certain), replicas - int(certain.sum())
    chances = chances[others]
    drawn = np.empty((0, wanted), dtype=np.int64) if wanted else np.empty((chunks, 0), np.int64)
    odds = chances / (1 - chances)
    for _ in range(_SAMPFORD_ROUNDS if wanted else 0):
        first = rng.choice(len(others), (chunks - len(drawn), 1), p=chances / chances.sum())
        rest = rng.choice(len(others), (len(first), wanted - 1), p=odds / odds.sum())
        tried = np.sort(np.hstack([first, rest]))
        drawn = np.vstack([drawn, tried[np.diff(tried).all(axis=1)]])
    batches, missing = [drawn], chunks - len(drawn)
    while missing:
        count = min(missing, _NUMBERS_AT_ONCE // len(others))
        order = rng.permuted(np.tile(np.arange(len(others)), (count, 1)), axis=1)
        batches.append(order[_round_fairly(chances[order], rng) > 0].reshape(count, wanted))
        missing -= count
    always = np.tile(np.flatnonzero(certain), (chunks, 1))
    return np.hstack([always, others[np.vstack(batches)]])


def _round_fairly(amounts: Floats, rng: Generator) -> Ints:
    """Round up or down at random, keeping the sum of any run of a row to within one."""
    start = rng.uniform(1e-4, 1 - 1e-4, (*amounts.shape[:-1], 1))
    return np.diff(np.floor(np.cumsum(amounts, axis=-1) + start), prepend=0).astype(np.int64)


def _copysets(
    racks: Ints, shares: Floats, replicas: int, permutations: int, rng: Generator
) -> Ints:
    """The copysets of every permutation. Servers appear by their shares, and at least once."""
    sizes = np.bincount(racks)
    each = max(math.ceil(len(racks) / replicas), math.ceil(sizes.max() / permutations))
    total = each * permutations
    beyond_one = np.maximum(total * shares - 1, 1e-9)
    turns = 1 + _divide(total * replicas - len(racks), beyond_one, racks, total - sizes)
    order = np.lexsort([rng.random(len(racks)), rng.permutation(len(sizes))[racks]])
    slots = np.repeat(order, _round_fairly(turns[order], rng))
    # A rack's slots are adjacent and at most `total`, so dealing them out repeats no rack in a set.
    dealt = slots.reshape(replicas, each, permutations).transpose(2, 1, 0)
    return _mixed(dealt, racks, rng).reshape(total, replicas)


def _mixed(sets: Ints, racks: Ints, rng: Generator) -> Ints:
    """Shuffle each permutation under the rack rule: pairs of sets pool servers and split again."""
    permutations, each, replicas = sets.shape
    paired = each - each % 2
    for _ in range(_MIXING_ROUNDS):
        sets = sets[:, rng.permutation(each)]
        pool = sets[:, :paired].reshape(-1, 2 * replicas)
        pool = np.take_along_axis(pool, np.argsort(racks[pool] + rng.random(pool.shape)), axis=1)
        # Two servers of one rack go to opposite ends.
        twin = np.diff(racks[pool]) == 0
        side = rng.random(pool.shape)
        side[:, :-1][twin], side[:, 1:][twin] = -1, 2
        pool = np.take_along_axis(pool, np.argsort(side, kind="stable"), axis=1)
        sets[:, :paired] = pool.reshape(permutations, paired, replicas)
    return sets


def _chunks_per_set(sets: Ints, shares: Floats, chunks: int) -> Ints:
    """How many chunks each copyset takes, fitted so that servers fill by their shares."""
    if chunks <= len(sets):
        return (np.arange(len(sets)) < chunks).astype(np.int64)
    weights = np.ones(len(sets))
    for _ in range(_FITTING_ROUNDS):
        held = np.bincount(sets.ravel(), np.repeat(weights, sets.shape[1]))
        weights *= np.exp(np.log(chunks * shares / held)[sets].mean(axis=1))
    beyond_one = np.maximum(weights - 1, 1e-9)
    wanted = 1 + (chunks - len(sets)) * beyond_one / beyond_one.sum()
    counts = wanted.astype(np.int64)
    # Ties go permutation by permutation, which adds one chunk to every server in turn.
    counts[np.argsort(np.round(counts - wanted, 6), kind="stable")[: chunks - counts.sum()]] += 1
    return counts
