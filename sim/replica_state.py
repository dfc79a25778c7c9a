"""Which replicas or shards can serve right now. Repair changes this, and the engines read it."""

import numpy as np

from placement.jobs import MAX_SHARDS, read_jobs
from placement.model import Placement
from workloads.types import Floats, Ints


class Replicas:
    """Chunk c's live servers are the first `live[c]` entries of `holders[offsets[c]:]`.

    A slot is a position in `placement.servers`: one replica or shard. `homes` has the server that
    holds each slot, or is to rebuild it. A read takes `needed` of a chunk's live servers.
    """

    def __init__(self, placement: Placement, shares: Floats) -> None:
        self.placement = placement
        self.needed = read_jobs(placement.code)
        self.homes = placement.servers.copy()
        # Every request reads these at random, so they are packed to miss the cache less often,
        # and unsigned so that compiled code need not check for an index from the end.
        packed = np.column_stack([placement.offsets, np.append(placement.replica_counts, 0)])
        self.offsets, live = packed.astype(np.uint32).T
        self.live = live[:-1]
        # The room at the end is where the compiled engine lists the shards left to choose from.
        self.holders = np.append(placement.servers, np.zeros(MAX_SHARDS)).astype(np.uint32)
        self.shares = shares.copy()
        # How many chunks a read fetches from each server to decode a chunk with no live replica.
        # All zero where that cannot be done.
        self.decoding = np.zeros(len(placement.cluster), dtype=np.int64)
        # Failures are scheduled, so an engine may look ahead to see which jobs will not finish.
        self.next_failure = np.full(len(placement.cluster), np.inf)
        self._planned_shares = shares
        self._is_live = np.ones(len(placement.servers), dtype=bool)

    def holders_of(self, chunk: int) -> list[int]:
        start = self.offsets.item(chunk)
        return self.holders[start : start + self.live.item(chunk)].tolist()

    def live_slots(self, chunk: int) -> Ints:
        """The slots that `holders_of(chunk)` hold, in the same order."""
        start = self.offsets.item(chunk)
        return start + self._is_live[start : self.offsets.item(chunk + 1)].nonzero()[0]

    def live_counts(self) -> Ints:
        """How many live replicas or shards each server holds."""
        return np.bincount(self.homes[self._is_live], minlength=len(self.placement.cluster))

    def slots_on(self, server: int) -> Ints:
        return np.flatnonzero(self.homes == server)

    def empty(self, server: int) -> None:
        slots = self.slots_on(server)
        self._is_live[slots] = False
        for chunk in self.placement.replica_chunks[slots].tolist():
            self._refresh(chunk)

    def restore(self, slot: int) -> None:
        self._is_live[slot] = True
        self._refresh(self.placement.replica_chunks[slot])

    def _refresh(self, chunk: int) -> None:
        slots, start = self.live_slots(chunk), self.offsets.item(chunk)
        front = slice(start, start + len(slots))
        self.live[chunk] = len(slots)
        self.holders[front] = self.homes[slots]
        self.shares[front] = rescaled(self._planned_shares[slots].tolist(), self.needed)


def rescaled(shares: list[float], total: int) -> list[float]:
    """Shares in the same proportions that add up to `total`, except that none passes 1.

    Servers with no share take equal parts of what the others cannot.

    >>> rescaled([0.75, 0.25, 0.25], 2), rescaled([1.0, 0.0, 0.0], 2)
    ([1.0, 0.5, 0.5], [1.0, 0.5, 0.5])
    """
    if len(shares) <= total:
        return [1.0] * len(shares)
    whole = sum(shares)
    if whole == 0:
        return [total / len(shares)] * len(shares)
    if max(shares) * total <= whole:
        return [share * total / whole for share in shares]
    largest = shares.index(max(shares))
    others = rescaled(shares[:largest] + shares[largest + 1 :], total - 1)
    return [*others[:largest], 1.0, *others[largest:]]
