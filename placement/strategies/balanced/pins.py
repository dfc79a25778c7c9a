"""Pin the hottest objects to chunks, and leave the rest to the hash."""

import numpy as np

from placement.demand import Demand, Grouping
from placement.jobs import Code, holder_work, read_jobs, total_work
from placement.load import read_shares, server_work
from placement.model import Placement
from workloads.types import Ints, Progress

# Of a server's chunks, about this many are tried for each object, to keep large shapes quick.
_MOST_CHOICES = 500
# The share of all work that stands for objects not seen yet. It only breaks ties.
_UNSEEN = 1e-9


def hottest_objects(demand: Demand, replicas: int, count: int, code: Code | None = None) -> Ints:
    """Up to `count` objects, hottest first. One that was never asked for is left out."""
    heat = total_work(demand, replicas, code)
    return np.argsort(-heat, kind="stable")[: min(count, np.count_nonzero(heat))]


def without(demand: Demand, objects: Ints, chunks: int) -> Demand:
    """What the hash brings to each chunk besides `objects`.

    Every chunk also gets a few reads, for the objects that have not been seen yet.
    """
    rest = np.ones(len(demand.reads), dtype=bool)
    rest[objects] = False
    owners = demand.chunks_of(chunks)[rest]
    unseen = _UNSEEN * (demand.reads.sum() + demand.writes.sum()) / chunks
    return Demand.of(
        np.bincount(owners, demand.reads[rest], chunks) + unseen,
        np.bincount(owners, demand.writes[rest], chunks),
    )


def pin(
    placement: Placement, demand: Demand, objects: Ints, split: str, progress: Progress
) -> Grouping:
    """Put each object, hottest first, in the chunk whose servers have the least load so far.

    Every server then gets a like mix of hot and cold objects. An object seen once, whose count
    says little, is never the counterweight of one whose count is reliable.
    """
    assert demand.keys is not None
    rows = placement.servers.reshape(placement.chunks, -1)
    hashed = without(demand, objects, placement.chunks)
    shares = read_shares(placement, hashed, split)
    capacities = placement.cluster.capacities
    loads = server_work(placement, hashed, shares) / capacities
    counts = placement.server_counts
    held = np.split(
        placement.replica_chunks[np.argsort(placement.servers, kind="stable")], counts.cumsum()
    )
    if split == "primary":
        read = rows[:, : read_jobs(placement.code)]
        held = [chunks[(read[chunks] == server).any(axis=1)] for server, chunks in enumerate(held)]
        counts = np.array([len(chunks) for chunks in held[:-1]])
    homes = demand.chunks_of(placement.chunks)
    pins = {}
    for done, item in enumerate(objects.tolist()):
        work = holder_work(demand.reads[item], demand.writes[item], shares[: rows.shape[1]])
        coolest = np.where(counts > 0, loads + work[0] / capacities, np.inf).argmin()
        choices = held[coolest]
        stride = 1 + len(choices) // _MOST_CHOICES
        # Of chunks that do equally well, the object's own needs no pin.
        choices = np.append(homes[item], choices[done % stride :: stride])
        after = loads[rows[choices]] + work / capacities[rows[choices]]
        chunk = int(choices[(after**2 @ work).argmin()])
        loads[rows[chunk]] += work / capacities[rows[chunk]]
        if chunk != homes[item]:
            pins[demand.keys[item]] = chunk
        if done % 1000 == 0:
            progress("Pinning hot objects", done / len(objects))
    return Grouping(pins)
