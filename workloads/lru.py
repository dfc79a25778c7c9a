"""A compiled LRU cache of object numbers. It is apart from `cache.py` because it loads Numba."""

import numpy as np

from workloads.jit import compiled


class LruCache:
    """A circular doubly linked list in arrays. Node `objects` is its head; -1 means not cached."""

    def __init__(self, capacity: int, objects: int) -> None:
        self._links = np.full((2, objects + 1), -1, np.int32)
        self._links[:, objects] = objects
        self._free = capacity

    def misses(self, objects: np.ndarray, writes: np.ndarray) -> np.ndarray:
        """Apply these requests in order, and return whether each is a read that missed."""
        missed = np.zeros(len(objects), np.bool_)
        older, newer = self._links
        self._free = _access(objects.copy(), writes.copy(), older, newer, self._free, missed)
        return missed


@compiled
def _access(
    objects: np.ndarray,
    writes: np.ndarray,
    older: np.ndarray,
    newer: np.ndarray,
    free: int,
    missed: np.ndarray,
) -> int:
    head = len(older) - 1
    for i in range(len(objects)):
        if writes[i]:
            continue
        item = objects[i]
        missed[i] = older[item] < 0
        if missed[i] and free:
            free -= 1
        else:
            unlinked = newer[head] if missed[i] else item  # evict the oldest, or move to the front
            older[newer[unlinked]], newer[older[unlinked]] = older[unlinked], newer[unlinked]
            older[unlinked] = -1
        newest = older[head]
        older[item], newer[item] = newest, head
        newer[newest] = older[head] = item
    return free
