"""The state, objective and neighborhood of the rebalancing search.

They are NamedTuples of arrays, so that they can be passed to the Numba kernel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placement.demand import Demand
from placement.load import read_shares, replica_work
from placement.local_search import count_pairs, move_pairs
from placement.model import Placement
from placement.routing import Split
from workloads.types import Floats, Ints


class SearchState(NamedTuple):
    """The placement that the search modifies, with its loads and limits.

    A replica is an index into `servers`. Its chunk (`chunk_of`) and `work` are fixed, and the
    search changes its server; `initial` is the server that it started on. Work is scaled so that
    the mean load is 1 on the servers that are `staying` in the cluster. Each server must end with
    `min_counts` to `max_counts` replicas. `shared` counts the chunks that two servers share.
    """

    offsets: Ints
    chunk_of: Ints
    initial: Ints
    servers: Ints
    work: Floats
    loads: Floats
    speeds: Floats
    racks: Ints
    staying: NDArray[np.bool_]
    counts: Ints
    min_counts: Ints
    max_counts: Ints
    shared: NDArray[np.int32]
    max_per_rack: int
    coded: bool
    free_primaries: bool

    @classmethod
    def of(
        cls, before: Placement, chunks: Demand, split: Split, staying: NDArray[np.bool_]
    ) -> SearchState:
        """Build the state before any move. Weighted routing is planned as an even split."""
        cluster, chunk_of = before.cluster, before.replica_chunks
        shares = read_shares(before, chunks, "primary" if split == "primary" else "even")
        work = replica_work(before, chunks, shares)
        state = cls(
            offsets=np.array(before.offsets, dtype=np.int64),
            chunk_of=np.array(chunk_of, dtype=np.int64),
            initial=np.array(before.servers, dtype=np.int64),
            servers=np.array(before.servers, dtype=np.int64),
            work=work / work.sum() * staying.sum(),
            loads=np.zeros(len(cluster)),
            speeds=cluster.speeds / cluster.speeds[staying].mean(),
            racks=cluster.rack_ids.copy(),
            staying=staying.copy(),
            counts=before.server_counts.copy(),
            min_counts=before.server_counts.copy(),
            max_counts=before.server_counts.copy(),
            shared=np.zeros((len(cluster), len(cluster)), dtype=np.int32),
            max_per_rack=int(before.max_per_rack),
            coded=before.code is not None,
            free_primaries=split == "primary" and before.code is None,
        )
        count_pairs(state.shared, state.chunk_of, state.servers, 1)
        state.recount()
        return state

    def recount(self) -> None:
        """Recompute the counts and loads, which also clears accumulated rounding errors."""
        self.counts[:] = np.bincount(self.servers, minlength=len(self.loads))
        self.loads[:] = np.bincount(self.servers, self.work, len(self.loads)) / self.speeds

    def restore(self, servers: Ints) -> None:
        """Go back to an earlier copy of `servers`."""
        move_pairs(self.shared, self.chunk_of, self.servers, servers)
        self.servers[:] = servers
        self.recount()

    def peak(self) -> float:
        return float(self.loads.max())

    def moves(self) -> int:
        """Count the replicas on a server that did not initially hold their chunk."""
        changed = np.flatnonzero(self.servers != self.initial)
        keys = self.chunk_of[changed] * len(self.loads)
        return len(np.setdiff1d(keys + self.servers[changed], keys + self.initial[changed]))


class Objective(NamedTuple):
    """The cost function, in units of one move, and the hard limits of the search.

    A server costs exp((load - `ceiling`) / `softness`) + `levelling` * load², times its speed.
    Each replica by which it is under `target_min` or over `target_max` costs its entry of
    `count_penalties`, and a new primary costs `primary_penalty`. A change that raises the cost is
    accepted with probability exp(-increase / `temperature`), which is the Metropolis rule.
    """

    max_moves: int
    max_shared: int
    target_min: Ints
    target_max: Ints
    count_penalties: Floats
    ceiling: float = np.inf
    softness: float = 1.0
    levelling: float = 0.0
    primary_penalty: float = 1.0
    temperature: float = 0.0


class Neighborhood(NamedTuple):
    """The lists that proposals are drawn from. If stale, they only give worse proposals.

    Server s holds `held[starts[s]:starts[s + 1]]`, sorted by work, and `held_work` is that work.
    `arrived` gives, for each server, a replica that has moved there, if one is known. `sources`
    are the servers to unload and `targets` those to fill. `swap_share` is the fraction of proposals
    in which two chunks swap all their servers.
    """

    held: Ints
    held_work: Floats
    starts: Ints
    arrived: Ints
    sources: Ints
    targets: Ints
    swap_share: float
