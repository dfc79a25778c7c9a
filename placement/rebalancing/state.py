"""A plan under change, as the arrays that the compiled loop works on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placement.demand import Demand
from placement.load import read_shares, replica_work
from placement.local_search import count_pairs, move_pairs
from placement.model import Placement
from workloads.types import Floats, Ints


class SearchState(NamedTuple):
    """A replica is a position in `servers`: its chunk and its work are fixed, its server is not.

    `homes` has the server that each started on. Work is scaled so that a load of 1 is the mean of
    the servers that are `staying`. Each server ends with `fewest` to `most` replicas. `shared`
    counts the chunks of each pair of servers.
    """

    offsets: Ints
    owners: Ints
    homes: Ints
    servers: Ints
    work: Floats
    loads: Floats
    capacities: Floats
    racks: Ints
    staying: NDArray[np.bool_]
    counts: Ints
    fewest: Ints
    most: Ints
    shared: NDArray[np.int32]
    coded: bool
    free_primaries: bool

    @classmethod
    def of(
        cls, before: Placement, chunks: Demand, split: str, staying: NDArray[np.bool_]
    ) -> SearchState:
        """With no move yet. Weighted routing is planned as the even split that it improves on."""
        cluster, owners = before.cluster, before.replica_chunks
        shares = read_shares(before, chunks, "primary" if split == "primary" else "even")
        work = replica_work(before, chunks, shares)
        draft = cls(
            offsets=np.array(before.offsets, dtype=np.int64),
            owners=np.array(owners, dtype=np.int64),
            homes=np.array(before.servers, dtype=np.int64),
            servers=np.array(before.servers, dtype=np.int64),
            work=work / work.sum() * staying.sum(),
            loads=np.zeros(len(cluster)),
            capacities=cluster.capacities / cluster.capacities[staying].mean(),
            racks=cluster.rack_ids.copy(),
            staying=staying.copy(),
            counts=before.server_counts.copy(),
            fewest=before.server_counts.copy(),
            most=before.server_counts.copy(),
            shared=np.zeros((len(cluster), len(cluster)), dtype=np.int32),
            coded=before.code is not None,
            free_primaries=split == "primary" and before.code is None,
        )
        count_pairs(draft.shared, draft.owners, draft.servers, 1)
        draft.recount()
        return draft

    def recount(self) -> None:
        """Sum the loads afresh, which also clears rounding errors."""
        self.counts[:] = np.bincount(self.servers, minlength=len(self.loads))
        self.loads[:] = np.bincount(self.servers, self.work, len(self.loads)) / self.capacities

    def restore(self, servers: Ints) -> None:
        """Go back to an earlier copy of `servers`."""
        move_pairs(self.shared, self.owners, self.servers, servers)
        self.servers[:] = servers
        self.recount()

    def peak(self) -> float:
        return float(self.loads.max())

    def moves(self) -> int:
        """How many replicas are on a server that did not hold their chunk at first."""
        changed = np.flatnonzero(self.servers != self.homes)
        cells = self.owners[changed] * len(self.loads)
        return len(np.setdiff1d(cells + self.servers[changed], cells + self.homes[changed]))


class Costs(NamedTuple):
    """What a draft costs, in moves, and the limits that it must keep.

    A server's load costs exp((load - `ceiling`) / `softness`) + `levelling` * load², times its
    capacity. Each replica by which it is under `wanted_fewest` or over `wanted_most` costs its
    entry of `count_prices`, and a new primary costs `primary_price`. A change that adds cost is
    taken with the chance exp(-cost / `temperature`).
    """

    max_moves: int
    max_shared: int
    wanted_fewest: Ints
    wanted_most: Ints
    count_prices: Floats
    ceiling: float = np.inf
    softness: float = 1.0
    levelling: float = 0.0
    primary_price: float = 1.0
    temperature: float = 0.0


class Choices(NamedTuple):
    """What changes are drawn from. It may be out of date, which only makes them less apt.

    Server s holds `held[starts[s]:starts[s + 1]]`, lightest first, and `held_work` is their work.
    `arrived` names a replica that has moved to each server, if one is known. `sources` are the
    servers to relieve, and `targets` those to fill. `trades` is the share of the changes in which
    two chunks trade all their servers.
    """

    held: Ints
    held_work: Floats
    starts: Ints
    arrived: Ints
    sources: Ints
    targets: Ints
    trades: float
