"""Add replicas of hot chunks, so that their reads are spread over more servers.

Once a single chunk overloads its servers, no rearrangement helps. This module decides greedily how
many extra replicas each chunk gets, and chooses their first servers.
"""

import heapq

import numpy as np

from placement.demand import Demand
from placement.jobs import holder_work
from placement.model import Placement
from placement.replica_counts import fair_shares, rack_slots
from placement.strategies.balanced.state import State
from workloads.types import Ints

# Assume that the other chunks on a hot chunk's server bring at most this share of the mean load.
_MAX_OTHER_WORK = 0.8


def replicas_wanted(placement: Placement, chunks: Demand, budget: int) -> Ints:
    """Return each chunk's replica count after adding up to `budget` replicas to the hottest.

    An extra replica takes a share of the reads but repeats every write. Replicas are therefore
    added only up to the point where the estimated peak load is lowest.
    """
    counts = placement.replica_counts.copy()
    cluster = placement.cluster
    most = rack_slots(cluster, placement.max_per_rack).sum()
    work = holder_work(chunks.reads, chunks.writes, 1 / counts)
    mean = float(work @ counts) / len(cluster)
    # Not every hot chunk can share a server with the lightest chunks, so assume median ones.
    typical = (len(placement.servers) / len(cluster) - 1) * np.median(work)
    others = min(typical, _MAX_OTHER_WORK * mean)
    heap = [(-work[chunk], chunk) for chunk in np.argsort(-work)[: budget + 1].tolist()]
    heapq.heapify(heap)
    added: list[int] = []
    peaks = [max(mean, others - heap[0][0])]
    while len(added) < budget and peaks[-1] > mean:
        chunk = heap[0][1]
        if counts[chunk] == most or not chunks.reads[chunk]:
            break
        added.append(chunk)
        counts[chunk] += 1
        mean += chunks.writes[chunk] / len(cluster)
        each = holder_work(chunks.reads[chunk], chunks.writes[chunk], 1 / counts[chunk])
        heapq.heapreplace(heap, (-each, chunk))
        peaks.append(max(mean, others - heap[0][0]))
    worthwhile = np.array(added[: int(np.argmin(peaks))], dtype=np.int64)
    return placement.replica_counts + np.bincount(worthwhile, minlength=len(counts))


def with_replicas(placement: Placement, state: State, wanted: Ints) -> Placement:
    """Add replicas until each chunk has its `wanted` count, keeping the rack rule.

    The preferred server is the one furthest below its fair share of replicas, then the one with the
    least overlap with the chunk's other servers, then the least loaded.
    """
    rows, racks = placement.rows(), state.racks
    limit = placement.max_per_rack
    shares = fair_shares(placement.cluster, placement.chunks, int(wanted.sum()), limit)
    shortfall = shares - state.counts
    shared, loads = state.shared.copy(), state.loads.copy()
    for chunk in np.argsort(-wanted, kind="stable")[: (wanted > placement.replica_counts).sum()]:
        row = rows[chunk]
        work = state.work[state.offsets[chunk] : state.offsets[chunk + 1]].sum() / wanted[chunk]
        sharing = shared[row].max(axis=0)
        while len(row) < wanted[chunk]:
            taken = np.bincount(racks[row], minlength=len(racks))[racks] >= limit
            taken[row] = True
            server = int(np.lexsort((loads, sharing, -np.floor(shortfall), taken))[0])
            sharing = np.maximum(sharing, shared[server])
            shared[row, server] += 1
            shared[server, row] += 1
            loads[server] += work / state.speeds[server]
            shortfall[server] -= 1
            row.append(server)
    return Placement.from_rows(
        placement.cluster, rows, grouping=placement.grouping, max_per_rack=limit
    )
