"""Copysets, and other measures of how servers' contents overlap.

A copyset is the set of servers that hold one chunk (Cidon et al., 2013). Its chunks are lost when
all of its servers fail, or under a K+M erasure code when M + 1 of them do. We call each such
minimal set of failures a fatal set. Fewer copysets make loss rarer, but leave fewer servers to
share a repair.
"""

from dataclasses import dataclass
from math import comb
from typing import TYPE_CHECKING

import numpy as np

from placement.jobs import read_jobs
from placement.model import Placement, check_placement
from workloads.types import Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Rows of the server-by-server matrix to compute at a time, which bounds memory use.
_SERVERS_PER_BATCH = 512
_MAX_OVERLAP_PAIRS = 5_000_000


@dataclass(frozen=True, eq=False)
class Copysets:
    """The distinct copysets of one size.

    `servers` has one sorted row for each copyset, and `chunks` counts the chunks on each. `members`
    lists those chunks, copyset by copyset. A chunk is readable while `needed` of its servers are
    live.
    """

    servers: Ints
    chunks: Ints
    members: Ints
    needed: int

    @property
    def size(self) -> int:
        return self.servers.shape[1]

    @property
    def fatal(self) -> int:
        """The number of a copyset's servers that must fail for its chunks to be lost."""
        return self.size - self.needed + 1

    @property
    def fatal_sets(self) -> int:
        """The number of fatal sets. A set that several copysets share is counted for each."""
        return len(self.chunks) * comb(self.size, self.fatal)


def copysets_by_size(placement: Placement) -> list[Copysets]:
    """Return a placement's copysets, grouped by size, smallest first."""
    counts = placement.replica_counts
    groups = []
    for size in np.flatnonzero(np.bincount(counts)):
        members = np.flatnonzero(counts == size)
        rows = np.sort(placement.servers[placement.offsets[members, None] + np.arange(size)])
        order = np.lexsort(rows.T)
        rows = rows[order]
        firsts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
        chunks = np.diff(firsts, append=len(rows))
        groups.append(Copysets(rows[firsts], chunks, members[order], read_jobs(placement.code)))
    return groups


def fatal_failures(placement: Placement) -> int:
    """Return how many failures lose a typical chunk: its replica count, or M + 1 for a K+M code."""
    return placement.usual_replicas - read_jobs(placement.code) + 1


def max_copyset_overlap(groups: list[Copysets], servers: int) -> int | None:
    """Return the most servers that two copysets share, or None if that is too slow to compute."""
    from scipy import sparse

    members = np.concatenate([group.servers.ravel() for group in groups])
    if (np.bincount(members) ** 2).sum() > _MAX_OVERLAP_PAIRS:
        return None
    sizes = np.concatenate([np.full(len(group.chunks), group.size) for group in groups])
    table = sparse.csr_array(
        (np.ones(len(members), dtype=np.int32), members, np.append(0, np.cumsum(sizes))),
        shape=(len(sizes), servers),
    )
    common = (table @ table.T).tocoo()
    return int(common.data[common.row != common.col].max(initial=0))


def incidence_matrix(placement: Placement) -> "csr_array":
    """Return a sparse matrix with a row for each chunk, and a 1 for each of its servers."""
    from scipy import sparse

    ones = np.ones(len(placement.servers), dtype=np.int32)
    shape = placement.chunks, len(placement.cluster)
    return sparse.csr_array((ones, placement.servers, placement.offsets), shape=shape)


def max_shared(placement: Placement) -> int:
    """Return the largest number of chunks that any two servers have in common.

    This bounds how much of a failed server's data any one other server has to send during repair.

    Parameters
    ----------
    placement : Placement
        The placement to measure.

    Returns
    -------
    int
        A number of chunks. It is 1 for a Steiner system, and 0 if every chunk has one replica.

    Examples
    --------
    >>> from placement import Cluster
    >>> max_shared(Placement.from_rows(Cluster.uniform(4), [[0, 1, 2], [0, 1, 3]]))
    2
    """
    check_placement(placement)
    count, holders = len(placement.cluster), incidence_matrix(placement)
    held = holders.T.tocsr()
    most = 0
    for start in range(0, count, _SERVERS_PER_BATCH):
        shared = (held[start : start + _SERVERS_PER_BATCH] @ holders).tocoo()
        most = max(most, int(shared.data[shared.row + start != shared.col].max(initial=0)))
    return most


def copysets(placement: Placement) -> int:
    """Count the distinct sets of servers that hold a chunk's replicas or shards."""
    return sum(len(group.chunks) for group in copysets_by_size(placement))


def rack_violations(placement: Placement) -> int:
    """Count the chunks with more than `placement.max_per_rack` replicas or shards in one rack."""
    chunks, _, counts = rack_counts(placement)
    return len(np.unique(chunks[counts > placement.max_per_rack]))


def rack_counts(placement: Placement) -> tuple[Ints, Ints, Ints]:
    """Return each (chunk, rack) pair in use, sorted by chunk, and its replicas or shards."""
    racks = placement.cluster.rack_ids
    pairs = placement.replica_chunks * len(racks) + racks[placement.servers]
    pairs, counts = np.unique(pairs, return_counts=True)
    return pairs // len(racks), pairs % len(racks), counts
