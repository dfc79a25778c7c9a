"""Figures of a placement as a fractional repetition code: an MDS code under the replicas."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np
from numpy.typing import NDArray

from placement.cluster import Cluster
from placement.designs import Design, best_labeling
from placement.durability.copysets import max_shared
from placement.durability.simultaneous import Copysets, copysets_by_size, most_overlap
from placement.jobs import read_jobs
from placement.model import Placement
from workloads.types import Ints

# These keep a call under about a second.
_MOST_SERVERS_ENUMERATED = 20
_MOST_SHARING_WORK = 20_000_000
_MOST_GREEDY_WORK = 20_000_000
_MOST_GREEDY_STARTS = 16
_MOST_SEARCH_WORK = 1_500_000
_MOST_SEARCH_BITS = 100_000_000
_OFFERS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class CodeFigures:
    """What the paper calls D, the overhead, and K.

    `repair_degree` is the most helpers that the repair of one server draws on, when it
    spreads its downloads as evenly as possible, and so over as many helpers as it can.
    `storage_overhead` is the bytes stored for each byte of data: (K + M) / K under a K+M code.
    The fewest servers that always hold enough chunks to read the file, whichever they are, is
    proved to lie from `servers_to_read_low` to `servers_to_read_high`.
    """

    repair_degree: int
    storage_overhead: float
    servers_to_read_low: int
    servers_to_read_high: int


def code_figures(placement: Placement) -> CodeFigures:
    """The figures of a placement whose file can be read from all but `len(parity)` chunks.

    >>> figures = code_figures(opening_example(balanced=False))
    >>> figures.repair_degree, figures.servers_to_read_high
    (4, 3)
    """
    servers, data_chunks = len(placement.cluster), placement.chunks - len(placement.parity)
    # Servers are too few to read from just when the failure of the others would lose data.
    at_least, at_most = fewest_to_lose(placement)
    return CodeFigures(
        repair_degree=_repair_degree(placement),
        storage_overhead=len(placement.servers) / read_jobs(placement.code) / data_chunks,
        servers_to_read_low=servers - at_most + 1,
        servers_to_read_high=servers - at_least + 1,
    )


def opening_example(*, balanced: bool) -> Placement:
    """The paper's five servers, each pair of which shares one of ten chunks.

    Chunks are named by rank from 1, and the last is parity. A server's ranks sum to between 10
    and 30, or to between 21 and 23 in the `balanced` order that a search finds.
    """
    design = Design(5, np.array(list(combinations(range(5), 2))))
    if balanced:
        design = best_labeling(design, objective="dual-min-sum")
    names = [str(rank) for rank in range(1, 11)]
    return Placement.from_rows(Cluster.uniform(5), design.blocks, chunk_names=names, parity=[9])


def _repair_degree(placement: Placement) -> int:
    """The most even repair uses as many helpers as a largest matching of downloads to them."""
    from scipy import sparse
    from scipy.sparse.csgraph import maximum_bipartite_matching

    count, downloads = len(placement.cluster), read_jobs(placement.code)
    holders = sparse.csr_array(
        (np.ones(len(placement.servers), dtype=np.int8), placement.servers, placement.offsets),
        shape=(placement.chunks, count),
    )
    held = holders.T.tocsr()
    offers = downloads * (held @ placement.replica_counts)
    ceiling = np.minimum(downloads * placement.server_counts, count - 1)
    waiting = np.argsort(-ceiling, kind="stable")
    best, width = 0, 1
    while len(waiting := waiting[ceiling[waiting] > best]):
        fitting = int(np.searchsorted(np.cumsum(offers[waiting[:width]]), _OFFERS_AT_ONCE))
        failed, waiting = np.split(waiting, [max(fitting, 1)])
        # The repairs of a batch form one graph, with a copy of each helper for each of them.
        owner = np.repeat(failed, downloads * placement.server_counts[failed])
        edges = holders[np.repeat(held[failed].indices, downloads)].tocoo()
        row, helper = (side[edges.col != owner[edges.row]] for side in (edges.row, edges.col))
        copies, column = np.unique(owner[row] * count + helper, return_inverse=True)
        graph = sparse.csr_array(
            (np.ones(len(row), dtype=np.int8), (row, column)), shape=(len(owner), len(copies) + 1)
        )
        matched = maximum_bipartite_matching(graph, perm_type="column") >= 0
        best = max(best, int(np.bincount(owner[matched]).max(initial=0)))
        width *= 8
    return best


def fewest_to_lose(placement: Placement) -> tuple[int, int]:
    """Bounds on the fewest servers whose failure loses data.

    With P parity chunks, those are the fewest that hold every replica of P + 1 chunks.
    """
    servers, chunks = len(placement.cluster), len(placement.parity) + 1
    if chunks == 1:
        return (int(placement.replica_counts.min()) - read_jobs(placement.code) + 1,) * 2
    if servers <= _MOST_SERVERS_ENUMERATED:
        return (_enumerate(placement, chunks),) * 2
    groups = copysets_by_size(placement)
    at_least = _counting_bound(placement, groups, chunks)
    at_most = _greedy(placement, groups, chunks, at_least)
    return _search(groups, servers, chunks, at_least, at_most)


def _enumerate(placement: Placement, chunks: int) -> int:
    servers = len(placement.cluster)
    masks = np.add.reduceat(1 << placement.servers, placement.offsets[:-1])
    enclosed = np.bincount(masks, minlength=1 << servers)
    for server in range(servers):  # each set of servers gathers the chunks of its subsets
        halves = enclosed.reshape(-1, 2, 1 << server)
        halves[:, 1] += halves[:, 0]
    return int(np.bitwise_count(np.flatnonzero(enclosed >= chunks)).min())


def _counting_bound(placement: Placement, groups: list[Copysets], chunks: int) -> int:
    """The fewest servers that no counting argument rules out."""
    servers = len(placement.cluster)
    sizes = np.sort(placement.replica_counts)[:chunks]
    holdings = np.sort(placement.server_counts)
    fullest = [np.cumsum(np.append(0, np.sort(group.chunks)[::-1])) for group in groups]
    quick = (placement.replica_counts**2).sum() <= _MOST_SHARING_WORK
    shared = max_shared(placement) if quick else int(holdings[-1])

    def possible(inside: int) -> bool:
        # So many servers contain only so many copysets.
        room = sum(
            int(totals[min(comb(inside, group.size), len(totals) - 1)])
            for group, totals in zip(groups, fullest, strict=True)
        )
        # Each shares only so many chunks with the others inside.
        each = shared * (inside - 1) // (sizes[0] - 1) if sizes[0] > 1 else holdings[-1]
        replicas = np.minimum(holdings[servers - inside :], each).sum()
        # The servers outside must miss all the enclosed chunks.
        outside = _least_union(holdings[: servers - inside], shared)
        return room >= chunks and replicas >= sizes.sum() and outside + chunks <= placement.chunks

    fewest = bisect_left(range(servers + 1), True, lo=1, key=possible)
    if all(group.chunks.max() == 1 for group in groups):
        overlap = most_overlap(groups, servers)
        fewest = fewest if overlap is None else max(fewest, _least_union(sizes, overlap))
    return fewest


def _least_union(sizes: Ints, overlap: int) -> int:
    """A floor on the union of sets of at least these rising sizes, no two sharing more."""
    count, total = len(sizes), int(sizes.sum())
    if total == 0:
        return 0
    one_by_one = int(np.maximum(sizes[::-1] - overlap * np.arange(count), 0).sum())
    corradi = -(-(total**2) // (total + overlap * count * (count - 1)))
    return max(one_by_one, corradi)


def _greedy(placement: Placement, groups: list[Copysets], chunks: int, enough: int) -> int:
    """The smallest enclosing set found by shrinking the cluster or growing from a copyset."""
    servers = len(placement.cluster)
    steps = max(_MOST_GREEDY_WORK // 4 // len(placement.servers), 4)
    best = servers
    starts = [row for g in groups for row in g.servers[np.argsort(-g.chunks)[:_MOST_GREEDY_STARTS]]]
    for start in starts[: max(min(2 * steps // chunks, _MOST_GREEDY_STARTS), 1)]:
        inside = np.zeros(servers, dtype=bool)
        inside[start] = True
        while (short := chunks - np.count_nonzero((gaps := _gaps(placement, inside)) == 0)) > 0:
            nearest = np.flatnonzero(gaps == gaps[gaps > 0].min())
            joining = np.zeros(placement.chunks, dtype=bool)
            joining[nearest[: min(short, -(-chunks // steps))]] = True
            inside[placement.servers[joining[placement.replica_chunks]]] = True
        best = min(best, int(inside.sum()))
        if best == enough:
            return best

    inside = np.ones(servers, dtype=bool)
    while (enclosed := _gaps(placement, inside) == 0).sum() >= chunks:
        best = min(best, int(inside.sum()))
        uses = np.bincount(placement.servers[enclosed[placement.replica_chunks]], minlength=servers)
        members = np.flatnonzero(inside)
        leaving = members[np.argsort(uses[members], kind="stable")]
        spare = int(np.searchsorted(np.cumsum(uses[leaving]), enclosed.sum() - chunks, "right"))
        inside[leaving[: max(min(spare, -(-servers // steps)), 1)]] = False
    return best


def _gaps(placement: Placement, inside: NDArray[np.bool_]) -> Ints:
    """How many of each chunk's servers are not inside."""
    return np.add.reduceat(~inside[placement.servers], placement.offsets[:-1], dtype=np.int64)


def _search(
    groups: list[Copysets], servers: int, chunks: int, at_least: int, at_most: int
) -> tuple[int, int]:
    """Branch and bound over unions of copysets. The bounds meet if it ends within its budget."""
    if at_least == at_most or sum(len(g.chunks) for g in groups) * servers > _MOST_SEARCH_BITS:
        return at_least, at_most
    copysets = [
        (sum(1 << server for server in row), count)
        for group in groups
        for row, count in zip(group.servers.tolist(), group.chunks.tolist(), strict=True)
    ]
    budget = _MOST_SEARCH_WORK // (1 + servers // 1000)
    stack = [(0, 0, copysets)]  # a union, the chunks it encloses, and the copysets it may take
    while stack and at_least < at_most:
        if budget < 0:
            return at_least, at_most
        union, enclosed, options = stack[-1]
        if not options:
            stack.pop()
            continue
        mask, count = options.pop()
        union, enclosed, further = union | mask, enclosed + count, []
        budget -= len(options) + 10
        for option in options:
            if (joined := union | option[0]) == union:
                enclosed += option[1]
            elif joined.bit_count() < at_most:
                further.append(option)
        if enclosed >= chunks:
            at_most = min(at_most, union.bit_count())
        elif enclosed + sum(count for _, count in further) >= chunks:
            stack.append((union, enclosed, further))
    return at_most, at_most
