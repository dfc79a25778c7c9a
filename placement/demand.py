"""The load that a placement has to carry, and the mapping from objects to chunks.

A `Demand` holds the read and write work of each object as plain arrays. Placements deal in
chunks, so a `Grouping` maps each object to a chunk: by a hash of its key, unless it is pinned.
"""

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
    """The read and write load on each object or chunk.

    Values are in any unit of work, and count one job for each request: replication of writes is
    added later. If request sizes are ignored, they are simply request counts or rates. They must be
    finite, non-negative and not all zero.

    Parameters
    ----------
    reads : ndarray of float, shape (objects,)
        The work of each object's reads.
    writes : ndarray of float, shape (objects,)
        The work of each object's writes, in the same unit.
    keys : sequence of str, optional
        Each object's key, which decides its chunk. Without keys, object i is chunk i.

    Examples
    --------
    >>> Demand.of([6, 3, 1], writes=[0, 2, 0])
    <Demand on 3 chunks: 10 in reads, 2 in writes>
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
        """Build a demand from per-object arrays; writes default to 0. A `Demand` is unchanged."""
        if isinstance(reads, Demand):
            return reads
        read = _as_weights(reads)
        return cls(read, np.zeros_like(read) if writes is None else _as_weights(writes), keys)

    def __post_init__(self) -> None:
        object.__setattr__(self, "reads", read_only(_as_weights(self.reads)))
        object.__setattr__(self, "writes", read_only(_as_weights(self.writes)))
        objects = self.reads.size if self.keys is None else len(self.keys)
        if not self.reads.shape == self.writes.shape == (objects,):
            raise ValueError("Reads, writes and keys must all have the same length.")
        both = np.concatenate([self.reads, self.writes])
        if not np.isfinite(both).all() or (both < 0).any() or not both.any():
            raise ValueError("Weights must be finite, not negative, and not all zero.")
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
        """Return the chunk of each object, given the number of chunks."""
        if self.keys is not None:
            return (grouping or Grouping()).chunks_of(self.keys, chunks, hashes=self.hashes)
        if len(self.reads) != chunks:
            raise ValueError(f"There are {len(self.reads)} weights for {chunks} chunks.")
        return np.arange(chunks)

    def by_chunk(self, chunks: int, grouping: Grouping | None = None) -> Demand:
        """Return the demand on each chunk, summed over its objects."""
        owner = self.chunks_of(chunks, grouping)
        if self.keys is None:
            return self
        return Demand.of(
            np.bincount(owner, self.reads, chunks), np.bincount(owner, self.writes, chunks)
        )


@dataclass(frozen=True, repr=False)
class Grouping:
    """The mapping from object keys to chunks.

    An object is in chunk `pins[key]` if it is pinned, and otherwise in `hash(key) % chunks`. The
    hash is 64-bit BLAKE2b, so it is the same on every machine.

    Parameters
    ----------
    pins : mapping of str to int, optional
        The chunk of each object that overrides the hash. Empty by default.

    Examples
    --------
    >>> Grouping({"hot.jpg": 3}).chunks_of(["hot.jpg"], chunks=8).tolist()
    [3]
    """

    pins: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not hasattr(self.pins, "get"):
            raise TypeError(f"pins must map object keys to chunks, not {type(self.pins).__name__}.")

    def __repr__(self) -> str:
        return f"<Grouping with {len(self.pins):,} pins>"

    def chunks_of(
        self, keys: Sequence[str], chunks: int, *, hashes: NDArray[np.uint64] | None = None
    ) -> Ints:
        """Return the chunk of each key. Pass the keys' `hashes`, if known, to skip hashing."""
        hashes = hash_keys(keys) if hashes is None else hashes
        result = (hashes % np.uint64(chunks)).astype(np.int64)
        if self.pins:
            pinned = np.fromiter((self.pins.get(key, -1) for key in keys), np.int64, len(keys))
            result = np.where(pinned >= 0, pinned, result)
        return result


def _as_weights(values: ArrayLike) -> Floats:
    """Convert to a one-dimensional array of floats, or raise an error that says what is needed."""
    message = (
        "Expected a flat list of numbers, one for each chunk or object, but got a value of type "
        f"{type(values).__name__}. A demand argument may also be a Demand, or a Workload such as "
        "trace.workload()."
    )
    try:
        weights = np.asarray(values, dtype=np.float64)
    except TypeError as error:
        raise TypeError(message) from error
    except ValueError as error:
        raise ValueError(message) from error
    if weights.ndim != 1:
        raise ValueError(message)
    return weights
