"""Limits and pair counting that both annealers share."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from placement.model import MAX_REPLICAS
from workloads.types import Ints

UNLIMITED = 2**30
# A peak within this factor of its bound is not worth more steps, or more moves.
CLOSE = 1.0001
# The table of pairs takes 4 bytes for each, 400 MB at this size.
MAX_SERVERS = 10_000


def check_size(servers: int, replicas: int) -> None:
    for count, limit, what in (
        (servers, MAX_SERVERS, "servers"),
        (replicas, MAX_REPLICAS, "replicas"),
    ):
        if count > limit:
            raise ValueError(
                f"The search takes up to {limit:,} {what}, not {count:,}. "
                "Place each pool or part of the cluster on its own."
            )


def count_pairs(shared: NDArray[np.int32], owners: Ints, servers: Ints, sign: int) -> None:
    """Add to `shared`, or take away, the pairs of these replicas, listed chunk by chunk."""
    owners = np.append(owners, -1)
    firsts, gap = np.arange(len(servers)), 0
    while shared.size and firsts.size:
        gap += 1
        firsts = firsts[owners[firsts + gap] == owners[firsts]]
        one, other = servers[firsts], servers[firsts + gap]
        for cells in (one * len(shared) + other, other * len(shared) + one):
            np.add.at(shared.reshape(-1), cells, np.int32(sign))


def move_pairs(shared: NDArray[np.int32], owners: Ints, old: Ints, new: Ints) -> None:
    """Update `shared` for replicas that go from the `old` servers to the `new`."""
    changed = np.isin(owners, owners[old != new], kind="table")
    count_pairs(shared, owners[changed], old[changed], -1)
    count_pairs(shared, owners[changed], new[changed], 1)
