"""More replicas for the chunks that are too hot for the servers they have."""

import heapq

import numpy as np

from placement.demand import Demand
from placement.jobs import holder_work
from placement.model import Placement
from placement.replica_counts import fair_shares
from placement.strategies.balanced.state import State
from workloads.types import Ints

# The other chunks on a hot chunk's server are taken to bring at most this share of the mean work.
_MOST_OTHERS = 0.8


def replicas_wanted(placement: Placement, chunks: Demand, budget: int) -> Ints:
    """Each chunk's replica count once up to `budget` more have gone to the hottest.

    A further replica takes a share of the reads but repeats every write. Replicas are added for
    as long as an estimate of the hottest server's work falls.
    """
    counts = placement.replica_counts.copy()
    cluster = placement.cluster
    racks = cluster.rack_count
    work = holder_work(chunks.reads, chunks.writes, 1 / counts)
    mean = float(work @ counts) / len(cluster)
    # Several hot chunks cannot all have the lightest beside them, so reckon with typical ones.
    typical = (len(placement.servers) / len(cluster) - 1) * np.median(work)
    others = min(typical, _MOST_OTHERS * mean)
    heap = [(-work[chunk], chunk) for chunk in np.argsort(-work)[: budget + 1].tolist()]
    heapq.heapify(heap)
    added: list[int] = []
    peaks = [max(mean, others - heap[0][0])]
    while len(added) < budget and peaks[-1] > mean:
        chunk = heap[0][1]
        if counts[chunk] == racks or not chunks.reads[chunk]:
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
    """Add replicas in unused racks: on servers short of their share, sharing least, coolest."""
    rows, racks = placement.rows(), state.racks
    short = fair_shares(placement.cluster, placement.chunks, int(wanted.sum())) - state.counts
    shared, loads = state.shared.copy(), state.loads.copy()
    for chunk in np.argsort(-wanted, kind="stable")[: (wanted > placement.replica_counts).sum()]:
        row = rows[chunk]
        work = state.work[state.offsets[chunk] : state.offsets[chunk + 1]].sum() / wanted[chunk]
        sharing = shared[row].max(axis=0)
        while len(row) < wanted[chunk]:
            taken = np.isin(racks, racks[row])
            server = int(np.lexsort((loads, sharing, -np.floor(short), taken))[0])
            sharing = np.maximum(sharing, shared[server])
            shared[row, server] += 1
            shared[server, row] += 1
            loads[server] += work / state.capacities[server]
            short[server] -= 1
            row.append(server)
    return Placement.from_rows(placement.cluster, rows, grouping=placement.grouping)
