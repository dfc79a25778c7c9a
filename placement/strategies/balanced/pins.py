"""Pin the hottest objects to chosen chunks, leaving all other objects to the hash.

A hash can put several hot objects in one chunk, which no placement of chunks can undo. A small
table of pins avoids that. It is filled greedily, hottest object first, as in the
longest-processing-time rule for scheduling.
"""

import numpy as np

from placement.demand import Demand, Grouping
from placement.jobs import Code, holder_work, read_jobs, total_work
from placement.load import read_shares, server_work
from placement.model import Placement
from placement.routing import Split
from workloads.types import Ints, Progress

# About this many of a server's chunks are tried for each object, to keep large shapes fast.
_MAX_CANDIDATES = 500
# The share of all work that stands for objects not seen yet. It only breaks ties.
_UNSEEN_SHARE = 1e-9


def hottest_objects(demand: Demand, replicas: int, count: int, code: Code | None = None) -> Ints:
    """Return up to `count` objects, hottest first, leaving out those with no requests."""
    heat = total_work(demand, replicas, code)
    return np.argsort(-heat, kind="stable")[: min(count, np.count_nonzero(heat))]


def unpinned_demand(demand: Demand, objects: Ints, chunks: int) -> Demand:
    """Return the demand that hashes to each chunk from all objects other than `objects`.

    Every chunk also gets a tiny number of reads, to stand for objects that have not been seen yet.
    """
    rest = np.ones(len(demand.reads), dtype=bool)
    rest[objects] = False
    chunk_of = demand.chunks_of(chunks)[rest]
    unseen = _UNSEEN_SHARE * (demand.reads.sum() + demand.writes.sum()) / chunks
    return Demand.of(
        np.bincount(chunk_of, demand.reads[rest], chunks) + unseen,
        np.bincount(chunk_of, demand.writes[rest], chunks),
    )


def pin(
    placement: Placement, demand: Demand, objects: Ints, split: Split, progress: Progress
) -> Grouping:
    """Pin each object, hottest first, to the chunk whose servers have the least load so far.

    Every server then gets a similar mix of hot and cold objects. This holds up on future traffic,
    because the noisy count of a rarely seen object is never used to offset that of a hot one.
    """
    assert demand.keys is not None
    rows = placement.servers.reshape(placement.chunks, -1)
    hashed = unpinned_demand(demand, objects, placement.chunks)
    shares = read_shares(placement, hashed, split)
    speeds = placement.cluster.speeds
    loads = server_work(placement, hashed, shares) / speeds
    counts = placement.server_counts
    held = np.split(
        placement.replica_chunks[np.argsort(placement.servers, kind="stable")], counts.cumsum()[:-1]
    )
    if split == "primary":
        read = rows[:, : read_jobs(placement.code)]
        held = [chunks[(read[chunks] == server).any(axis=1)] for server, chunks in enumerate(held)]
        counts = np.array([len(chunks) for chunks in held])
    hashed_chunks = demand.chunks_of(placement.chunks)
    pins = {}
    for done, item in enumerate(objects.tolist()):
        work = holder_work(demand.reads[item], demand.writes[item], shares[: rows.shape[1]])
        least_loaded = np.where(counts > 0, loads + work[0] / speeds, np.inf).argmin()
        candidates = held[least_loaded]
        stride = 1 + len(candidates) // _MAX_CANDIDATES
        # List the object's hashed chunk first: it then wins ties, and needs no pin.
        candidates = np.append(hashed_chunks[item], candidates[done % stride :: stride])
        after = loads[rows[candidates]] + work / speeds[rows[candidates]]
        # Minimize the squared loads, counting each server by the work that the object brings it.
        chunk = int(candidates[(after**2 @ work).argmin()])
        loads[rows[chunk]] += work / speeds[rows[chunk]]
        if chunk != hashed_chunks[item]:
            pins[demand.keys[item]] = chunk
        if done % 1000 == 0:
            progress("Pinning hot objects", done / len(objects))
    return Grouping(pins)
