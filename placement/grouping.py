"""From objects to chunks: a stable hash of the key, and pins that override it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from workloads.hashing import hash_keys
from workloads.types import Ints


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
