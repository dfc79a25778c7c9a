"""Expected load on each server, for a routing that does not watch the queues."""

import numpy as np
from numpy.typing import ArrayLike

from placement.demand import Demand
from placement.jobs import fixed_shares, holder_work, read_jobs
from placement.model import Placement
from workloads.types import Floats

# Routing that watches the queues has no fixed split, so its figures are those of an even one.
SPLITS = {
    "even": "even",
    "primary": "primary",
    "weighted": "weighted",
    "least-loaded": "even",
    "two-choices": "even",
}
# Reads below this share of a mean server's work drown in the solver's tolerance, and stay even.
_LEAST_READS = 1e-6


def split_of(routing: str) -> str:
    """The fixed split of reads that stands for a routing: even, primary or weighted."""
    if routing not in SPLITS:
        raise ValueError(f"Unknown routing {routing!r}; choose from {', '.join(SPLITS)}.")
    return SPLITS[routing]


def read_shares(placement: Placement, demand: Demand, routing: str = "even") -> Floats:
    """For each entry of `placement.servers`, the share of its chunk's reads that it serves."""
    split = split_of(routing)
    if split == "weighted":
        return _best_shares(placement, demand.by_chunk(placement.chunks, placement.grouping))
    owners = placement.replica_chunks
    positions = np.arange(len(owners)) - placement.offsets[owners]
    return fixed_shares(positions, placement.replica_counts[owners], split, placement.code)


def replica_work(placement: Placement, chunks: Demand, shares: Floats) -> Floats:
    """For each entry of `placement.servers`, the work that it brings from a demand by chunk."""
    owners = placement.replica_chunks
    return holder_work(chunks.reads[owners], chunks.writes[owners], shares)


def server_work(placement: Placement, demand: Demand, shares: Floats) -> Floats:
    """The work that reaches each server, in the demand's unit."""
    chunks = demand.by_chunk(placement.chunks, placement.grouping)
    work = replica_work(placement, chunks, shares)
    return np.bincount(placement.servers, work, len(placement.cluster)).astype(np.float64)


def loads(placement: Placement, demand: Demand | ArrayLike, *, routing: str = "even") -> Floats:
    """Each server's share of all work. A plain array is the reads of each chunk."""
    demand = Demand.of(demand)
    work = server_work(placement, demand, read_shares(placement, demand, routing))
    return work / work.sum()


def relative_loads(work: Floats, capacities: Floats) -> Floats:
    """Each server's load per capacity, over the cluster's mean."""
    return (work / capacities) / (work.sum() / capacities.sum())


def imbalance(placement: Placement, demand: Demand | ArrayLike, *, routing: str = "even") -> float:
    """The largest load per capacity over the cluster's mean; 1 is perfect.

    >>> from placement import Cluster
    >>> imbalance(Placement.from_rows(Cluster.uniform(2), [[0], [1]]), [3, 1])
    1.5
    """
    work = loads(placement, demand, routing=routing)
    return float(relative_loads(work, placement.cluster.capacities).max())


def _best_shares(placement: Placement, chunks: Demand) -> Floats:
    """The split with the least imbalance, by linear programming.

    Many splits reach that optimum, and a solver's own pushes every server it can up to the peak.
    A second program therefore picks the one that moves the fewest reads from an even split.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    even = read_shares(placement, chunks)
    capacities = placement.cluster.capacities
    work = server_work(placement, chunks, even)
    start = relative_loads(work, capacities)
    # The variables are reads moved off, then onto, each replica; a mean server's work is 1.
    reads = chunks.reads[placement.replica_chunks] * len(capacities) / work.sum()
    reads[reads < _LEAST_READS] = 0
    slots = np.arange(len(even))
    speed = capacities[placement.servers] / capacities.mean()
    onto_server = sparse.csr_array((1 / speed, (placement.servers, slots)), (len(start), len(even)))
    in_chunk = sparse.csr_array((np.ones(len(even)), (placement.replica_chunks, slots)))
    below_peak = sparse.hstack([-onto_server, onto_server, -np.ones((len(start), 1))])
    conserved = sparse.hstack([-in_chunk, in_chunk, np.zeros((placement.chunks, 1))])
    upper = np.concatenate([reads * even, reads * (1 - even), [np.inf]])

    def solve(cost: Floats) -> Floats:
        bounds = np.column_stack([np.zeros_like(upper), upper])
        zeros = np.zeros(placement.chunks)
        result = linprog(cost, below_peak, -start, conserved, zeros, bounds, method="highs-ipm")
        if not result.success:
            raise RuntimeError(f"The program for weighted routing failed: {result.message}")
        return np.asarray(result.x)

    peak_only = np.append(np.zeros(2 * len(even)), 1.0)
    upper[-1] = solve(peak_only)[-1] * (1 + 1e-7)
    off, onto = np.split(solve(1 - peak_only)[:-1], 2)
    moved = np.divide(onto - off, reads, out=np.zeros_like(even), where=reads > 0)
    shares = np.maximum(even + moved, 0.0)
    totals = np.bincount(placement.replica_chunks, shares) / read_jobs(placement.code)
    return np.minimum(shares / totals[placement.replica_chunks], 1.0)
