"""A workload: the traffic that is planned for, the traffic that is measured, and its requests."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from workloads.types import Floats, Ints

# Small enough that a block's arrays stay in the processor's cache.
BLOCK_REQUESTS = 32_768


@dataclass(frozen=True, eq=False, repr=False)
class Traffic:
    """Totals for each object. The bytes are None where requests have no sizes."""

    reads: Floats
    writes: Floats
    read_bytes: Floats | None = None
    write_bytes: Floats | None = None

    def __repr__(self) -> str:
        totals = f"{self.reads.sum():,.6g} reads and {self.writes.sum():,.6g} writes"
        return f"<Traffic: {totals} of {len(self.reads):,} objects>"


@dataclass(frozen=True, eq=False, repr=False)
class Requests:
    """A block of requests in order of arrival.

    `gaps` holds the time since the request before, in units that make the long-run mean 1.
    `sizes` is in bytes.
    """

    gaps: Floats
    objects: Ints
    writes: NDArray[np.bool_]
    sizes: Floats | None = None

    def __repr__(self) -> str:
        return f"<{len(self.objects):,} Requests>"


# Given a count and a seed, yields exactly that many requests; the same ones on every call.
Stream = Callable[[int, int], Iterator[Requests]]


@dataclass(frozen=True, eq=False, repr=False)
class Workload:
    """What strategies plan for and what they are then measured on.

    Without `keys`, object i is chunk i. `length` is the number of requests in the measured part
    of a log, and None where requests are sampled. `timed` is set where a log's own timing is used,
    and `real_rate` is then the requests a second at which its measured part was recorded.
    """

    description: str
    planned: Traffic
    measured: Traffic
    stream: Stream
    keys: Sequence[str] | None = None
    length: int | None = None
    timed: bool = False
    notes: tuple[str, ...] = ()
    real_rate: float | None = None

    def __repr__(self) -> str:
        return f"<Workload: {self.description}, {len(self.planned.reads):,} objects>"

    @cached_property
    def key_hashes(self) -> NDArray[np.uint64] | None:
        """The keys' hashes, kept because every placement needs them and they are slow to make."""
        return None if self.keys is None else hash_keys(self.keys)

    @property
    def unseen(self) -> bool:
        """Whether the traffic measured differs from the traffic planned for."""
        pairs = zip(vars(self.planned).values(), vars(self.measured).values(), strict=True)
        return not all(np.array_equal(planned, measured) for planned, measured in pairs)


HASH_NAME = "blake2b-64"


def hash_keys(keys: Sequence[str]) -> NDArray[np.uint64]:
    """The 8-byte BLAKE2b digest of each key's UTF-8, read as a big-endian number."""
    digests = b"".join(blake2b(key.encode(), digest_size=8).digest() for key in keys)
    hashes = np.frombuffer(digests, dtype=">u8").astype(np.uint64)
    hashes.flags.writeable = False
    return hashes
