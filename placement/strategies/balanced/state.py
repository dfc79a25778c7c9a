"""A placement under change, as the arrays that the compiled loops work on."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placement.demand import Demand
from placement.load import read_shares, replica_work
from placement.local_search import (
    count_pairs,
    move_pairs,
)
from placement.model import Placement
from workloads.types import Floats, Ints


class State(NamedTuple):
    """A replica is a position in `servers`: its chunk and its work are fixed, its server is not.

    Work is scaled so that a load of 1 is the mean. `shared` is empty where no change can alter
    which servers share chunks.
    """

    offsets: Ints
    owners: Ints
    servers: Ints
    work: Floats
    loads: Floats
    capacities: Floats
    racks: Ints
    counts: Ints
    fewest: Ints
    most: Ints
    shared: NDArray[np.int32]

    @classmethod
    def of(cls, placement: Placement, *, pairs: bool) -> State:
        """With no work yet, and every server held to the count it has."""
        cluster, counts = placement.cluster, placement.server_counts
        side = len(cluster) if pairs else 0
        state = cls(
            offsets=np.array(placement.offsets, dtype=np.int64),
            owners=np.array(placement.replica_chunks, dtype=np.int64),
            servers=np.array(placement.servers, dtype=np.int64),
            work=np.zeros(len(placement.servers)),
            loads=np.zeros(len(cluster)),
            capacities=cluster.capacities / cluster.capacities.mean(),
            racks=cluster.rack_ids.copy(),
            counts=counts.copy(),
            fewest=counts.copy(),
            most=counts.copy(),
            shared=np.zeros((side, side), dtype=np.int32),
        )
        count_pairs(state.shared, state.owners, state.servers, 1)
        return state

    def weigh(self, placement: Placement, chunks: Demand, split: str) -> None:
        """Set each replica's work, for the `even` or the `primary` split of reads."""
        shares = read_shares(placement, chunks, split)
        work = replica_work(placement, chunks, shares)
        self.work[:] = work / work.sum() * len(self.loads)
        self.recount()

    def recount(self) -> None:
        """Sum the loads afresh, which also clears rounding errors."""
        self.counts[:] = np.bincount(self.servers, minlength=len(self.loads))
        self.loads[:] = np.bincount(self.servers, self.work, len(self.loads)) / self.capacities

    def restore(self, servers: Ints) -> None:
        """Go back to an earlier copy of `servers`."""
        move_pairs(self.shared, self.owners, self.servers, servers)
        self.servers[:] = servers
        self.recount()

    @property
    def chunks(self) -> int:
        return len(self.offsets) - 1

    @property
    def width(self) -> float:
        """The mean number of replicas of a chunk."""
        return len(self.servers) / self.chunks

    def chunk_work(self) -> Floats:
        return np.add.reduceat(self.work, self.offsets[:-1])

    def peak(self) -> float:
        return float(self.loads.max())

    def replicas_above(self, load: float) -> Ints:
        return np.flatnonzero((self.loads > load)[self.servers])

    def placed(self, like: Placement) -> Placement:
        return replace(like, servers=self.servers.copy())


class Index(NamedTuple):
    """Server s holds the replicas `held[starts[s]:starts[s + 1]]`; `places` inverts `held`."""

    held: Ints
    starts: Ints
    places: Ints

    @classmethod
    def of(cls, state: State, rng: np.random.Generator) -> Index:
        held = np.lexsort((rng.random(len(state.servers)), state.servers))
        return cls(held, np.append(0, state.counts.cumsum()), np.argsort(held))


class Goal(NamedTuple):
    """What a change costs, and the limit on pairs that it must keep.

    A server costs capacity * (`levelling` * load² + (load above `ceiling`)²). A change may take
    a pair over `max_shared` only if it lowers the cost by `pair_price`.
    """

    ceiling: float
    levelling: float
    max_shared: int
    pair_price: float = np.inf
