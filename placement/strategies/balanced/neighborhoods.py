"""The changes that the annealing may try."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from placement.strategies.balanced.state import State
from workloads.types import Floats, Ints

SWAP_CHUNKS, SWAP_REPLICAS, MOVE_REPLICA, SWAP_ROLES = range(4)
# How often each kind is tried, where it is allowed.
_TURNS = {SWAP_CHUNKS: 4, SWAP_REPLICAS: 4, MOVE_REPLICA: 1, SWAP_ROLES: 3}
_DISTANCES = 4096
NO_REPLICAS = np.zeros(0, dtype=np.int64)


class Ranking(NamedTuple):
    """The chunks or replicas that may change, by work. The others have a rank of -1.

    `distances` are differences in rank to draw from, with every order of magnitude as likely.
    """

    heaviest_first: Ints
    ranks: Ints
    distances: Ints

    @classmethod
    def of(cls, work: Floats, free: Ints | None = None) -> Ranking:
        free = np.arange(len(work)) if free is None else free
        heaviest_first = free[np.argsort(-work[free], kind="stable")]
        ranks = np.full(len(work), -1)
        ranks[heaviest_first] = np.arange(len(free))
        distances = np.geomspace(1, len(free) + 1, _DISTANCES, endpoint=False)
        return cls(heaviest_first, ranks, distances.astype(np.int64))


class Choices(NamedTuple):
    """The `kinds` of change take turns. Half of the changes are to the replicas in `focus`."""

    kinds: Ints
    chunks: Ranking
    replicas: Ranking
    focus: Ints

    @classmethod
    def of(cls, state: State, *, replicas: Ints | None = None, roles: bool = False) -> Choices:
        """For a state whose work is set. Whole chunks may always trade servers.

        `replicas` may change server on their own, and None stands for all. `roles` lets a chunk's
        servers change places, which matters where only some are read.
        """
        ranked = Ranking.of(state.work, replicas)
        single = len(ranked.heaviest_first) > 0
        allowed = {
            SWAP_CHUNKS: True,
            SWAP_REPLICAS: single,
            MOVE_REPLICA: single and (state.fewest < state.most).any(),
            SWAP_ROLES: roles,
        }
        kinds = [kind for kind, turns in _TURNS.items() if allowed[kind] for _ in range(turns)]
        return cls(np.array(kinds), Ranking.of(state.chunk_work()), ranked, NO_REPLICAS)
