"""The neighborhood of the search: the changes that one annealing step may try.

There are four kinds. Two chunks swap all their servers; two replicas swap servers; one replica
moves to another server; or two replicas of one chunk swap roles, which changes its primary.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from placement.strategies.balanced.state import State
from workloads.types import Floats, Ints

SWAP_CHUNKS, SWAP_REPLICAS, MOVE_REPLICA, SWAP_ROLES = range(4)
# The relative frequency of each kind of change, where it is allowed.
_FREQUENCIES = {SWAP_CHUNKS: 4, SWAP_REPLICAS: 4, MOVE_REPLICA: 1, SWAP_ROLES: 3}
_DISTANCES = 4096
NO_REPLICAS = np.zeros(0, dtype=np.int64)


class SortedByWork(NamedTuple):
    """The movable chunks or replicas, sorted by work, for choosing swap partners of similar work.

    `ranks` inverts `heaviest_first`, and is -1 for an item that may not move. `distances` is a
    table of log-uniformly distributed rank differences to sample from.
    """

    heaviest_first: Ints
    ranks: Ints
    distances: Ints

    @classmethod
    def of(cls, work: Floats, free: Ints | None = None) -> SortedByWork:
        free = np.arange(len(work)) if free is None else free
        heaviest_first = free[np.argsort(-work[free], kind="stable")]
        ranks = np.full(len(work), -1)
        ranks[heaviest_first] = np.arange(len(free))
        distances = np.geomspace(1, len(free) + 1, _DISTANCES, endpoint=False)
        return cls(heaviest_first, ranks, distances.astype(np.int64))


class Neighborhood(NamedTuple):
    """The allowed changes. Steps cycle through `kinds`, and half of them start from `focus`."""

    kinds: Ints
    chunks: SortedByWork
    replicas: SortedByWork
    focus: Ints

    @classmethod
    def of(cls, state: State, *, replicas: Ints | None = None, roles: bool = False) -> Neighborhood:
        """Build the neighborhood of a state whose work is set. Whole chunks may always swap.

        `replicas` lists those that may change server individually, and None means all. `roles`
        allows a chunk's servers to be reordered, which matters when only the first ones are read.
        """
        ranked = SortedByWork.of(state.work, replicas)
        single = len(ranked.heaviest_first) > 0
        allowed = {
            SWAP_CHUNKS: True,
            SWAP_REPLICAS: single,
            MOVE_REPLICA: single and (state.fewest < state.most).any(),
            SWAP_ROLES: roles,
        }
        kinds = [
            kind
            for kind, frequency in _FREQUENCIES.items()
            if allowed[kind]
            for _ in range(frequency)
        ]
        return cls(np.array(kinds), SortedByWork.of(state.chunk_work()), ranked, NO_REPLICAS)
