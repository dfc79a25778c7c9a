"""How often each object is read and written, as plain arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from workloads.types import Floats, Ints, read_only
from workloads.workload import hash_keys


@dataclass(frozen=True, eq=False, repr=False)
class Demand:
    """The work of each object's reads and writes, in any unit, counting one job a request.

    Without sizes, that is simply how often it is read and written. Without `keys`, object i is
    chunk i.
    """

    reads: Floats
    writes: Floats
    keys: Sequence[str] | None = None
    _hashes: NDArray[np.uint64] | None = None

    @classmethod
    def of(
        cls,
        reads: ArrayLike | Demand,
        writes: ArrayLike | None = None,
        *,
        keys: Sequence[str] | None = None,
    ) -> Demand:
        """Build from arrays with an entry for each object. A `Demand` passes through."""
        if isinstance(reads, Demand):
            return reads
        read = np.asarray(reads, dtype=np.float64)
        written = np.zeros_like(read) if writes is None else np.asarray(writes, dtype=np.float64)
        return cls(read, written, keys)

    def __post_init__(self) -> None:
        objects = self.reads.size if self.keys is None else len(self.keys)
        if not self.reads.shape == self.writes.shape == (objects,):
            raise ValueError("Reads, writes and keys must be flat lists of one length.")
        both = np.concatenate([self.reads, self.writes])
        if not np.isfinite(both).all() or (both < 0).any() or not both.any():
            raise ValueError("Weights must be finite, not negative, and not all zero.")
        object.__setattr__(self, "reads", read_only(self.reads))
        object.__setattr__(self, "writes", read_only(self.writes))
        if isinstance(self.keys, list):
            object.__setattr__(self, "keys", tuple(self.keys))

    def __repr__(self) -> str:
        kind = "chunks" if self.keys is None else "objects"
        totals = f"{self.reads.sum():,.6g} in reads, {self.writes.sum():,.6g} in writes"
        return f"<Demand on {len(self.reads):,} {kind}: {totals}>"

    @cached_property
    def hashes(self) -> NDArray[np.uint64]:
        """The stable hash of each key."""
        if self._hashes is not None:
            return self._hashes
        return hash_keys(() if self.keys is None else self.keys)

    def chunks_of(self, chunks: int, grouping: Grouping | None = None) -> Ints:
        """Each object's chunk."""
        if self.keys is not None:
            return (grouping or Grouping()).chunks_of(self.keys, chunks, hashes=self.hashes)
        if len(self.reads) != chunks:
            raise ValueError(f"There are {len(self.reads)} weights for {chunks} chunks.")
        return np.arange(chunks)

    def by_chunk(self, chunks: int, grouping: Grouping | None = None) -> Demand:
        """The same demand, summed over the objects of each chunk."""
        owner = self.chunks_of(chunks, grouping)
        if self.keys is None:
            return self
        return Demand.of(
            np.bincount(owner, self.reads, chunks), np.bincount(owner, self.writes, chunks)
        )


@dataclass(frozen=True, repr=False)
class Grouping:
    """An object is in chunk `pins[key]`, or else in chunk `hash(key) % chunks`."""

    pins: Mapping[str, int] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Grouping with {len(self.pins):,} pins>"

    def chunks_of(
        self, keys: Sequence[str], chunks: int, *, hashes: NDArray[np.uint64] | None = None
    ) -> Ints:
        """Each key's chunk. `hashes` saves hashing the same keys again."""
        hashes = hash_keys(keys) if hashes is None else hashes
        result = (hashes % np.uint64(chunks)).astype(np.int64)
        if self.pins:
            pinned = np.fromiter((self.pins.get(key, -1) for key in keys), np.int64, len(keys))
            result = np.where(pinned >= 0, pinned, result)
        return result
