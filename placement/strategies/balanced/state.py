"""The working state and the objective of the search, as arrays that compiled code can use.

Numba accepts NamedTuples of arrays, but not ordinary objects. A `Placement` is therefore unpacked
into a `State`, modified in place, and packed up again at the end.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placement.demand import Demand
from placement.load import read_shares, replica_work
from placement.local_search import count_pairs, move_pairs
from placement.model import Placement
from placement.routing import Split
from workloads.types import Floats, Ints


class State(NamedTuple):
    """A placement that is being modified.

    A replica is an index into `servers`, `chunk_of` and `work`. Its chunk and work are fixed, and
    the search changes its server. Work is scaled so that the mean of `loads` by speed is 1.
    Server s has `counts[s]` replicas, and may have from `fewest[s]` to `most[s]`. `shared` is the
    overlap matrix, and is empty if the search makes no change that could affect overlap.
    """

    offsets: Ints
    chunk_of: Ints
    servers: Ints
    work: Floats
    loads: Floats
    speeds: Floats
    racks: Ints
    counts: Ints
    fewest: Ints
    most: Ints
    shared: NDArray[np.int32]
    max_per_rack: int

    @classmethod
    def of(cls, placement: Placement, *, track_overlap: bool) -> State:
        """Unpack a placement, with zero work and each server limited to its present count."""
        cluster, counts = placement.cluster, placement.server_counts
        side = len(cluster) if track_overlap else 0
        state = cls(
            offsets=np.array(placement.offsets, dtype=np.int64),
            chunk_of=np.array(placement.replica_chunks, dtype=np.int64),
            servers=np.array(placement.servers, dtype=np.int64),
            work=np.zeros(len(placement.servers)),
            loads=np.zeros(len(cluster)),
            speeds=cluster.speeds / cluster.speeds.mean(),
            racks=cluster.rack_ids.copy(),
            counts=counts.copy(),
            fewest=counts.copy(),
            most=counts.copy(),
            shared=np.zeros((side, side), dtype=np.int32),
            max_per_rack=int(placement.max_per_rack) if cluster.has_racks else 1,
        )
        count_pairs(state.shared, state.chunk_of, state.servers, 1)
        return state

    def set_work(self, placement: Placement, chunks: Demand, split: Split) -> None:
        """Set each replica's work from the demand by chunk, for an `even` or `primary` split."""
        shares = read_shares(placement, chunks, split)
        work = replica_work(placement, chunks, shares)
        self.work[:] = work / work.sum() * len(self.loads)
        self.recount()

    def recount(self) -> None:
        """Recompute the counts and loads from scratch, which clears accumulated rounding error."""
        self.counts[:] = np.bincount(self.servers, minlength=len(self.loads))
        self.loads[:] = np.bincount(self.servers, self.work, len(self.loads)) / self.speeds

    def restore(self, servers: Ints) -> None:
        """Roll back to an earlier copy of `servers`."""
        move_pairs(self.shared, self.chunk_of, self.servers, servers)
        self.servers[:] = servers
        self.recount()

    @property
    def chunks(self) -> int:
        return len(self.offsets) - 1

    @property
    def width(self) -> float:
        """The mean number of replicas per chunk."""
        return len(self.servers) / self.chunks

    def chunk_work(self) -> Floats:
        return np.add.reduceat(self.work, self.offsets[:-1])

    def peak(self) -> float:
        return float(self.loads.max())

    def replicas_above(self, load: float) -> Ints:
        """Return the replicas on servers whose load is above `load`."""
        return np.flatnonzero((self.loads > load)[self.servers])

    def to_placement(self, like: Placement) -> Placement:
        """Return a copy of the placement `like` with this state's servers."""
        return replace(like, servers=self.servers.copy())


class ReplicasByServer(NamedTuple):
    """An index from each server to its replicas.

    Server s holds `held[starts[s]:starts[s + 1]]`, and replica r is at `held[places[r]]`.
    """

    held: Ints
    starts: Ints
    places: Ints

    @classmethod
    def of(cls, state: State, rng: np.random.Generator) -> ReplicasByServer:
        held = np.lexsort((rng.random(len(state.servers)), state.servers))
        return cls(held, np.append(0, state.counts.cumsum()), np.argsort(held))


class Objective(NamedTuple):
    """The cost function that annealing minimizes, and its limit on overlap.

    A server costs speed * (`level_weight` * load² + (load above `ceiling`)²). The first term
    evens out all loads, and the second pushes down the peak. A change may take a pair of servers
    above `max_shared` common chunks only if it lowers the cost by at least `overlap_penalty`.
    """

    ceiling: float
    level_weight: float
    max_shared: int
    overlap_penalty: float = np.inf
