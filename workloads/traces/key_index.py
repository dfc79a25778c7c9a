"""A vectorized hash table that numbers keys in order of first appearance.

Arrow's `dictionary_encode` cannot keep its table between calls, so it would rehash every known key
for each block. This table persists, and Arrow is used only to number the new keys.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from workloads.types import Ints

Words = NDArray[np.uint64]
# A row for each key: its hash, its length, and its first HEAD_BYTES as two words.
Digests = NDArray[np.uint64]
Numbers = NDArray[np.int32]

MAX_OBJECTS = 2**30
HEAD_BYTES = 16
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_LOW_BYTES = np.array([2 ** (8 * n) - 1 for n in range(9)], dtype=np.uint64)


def grow(array: NDArray, length: int) -> NDArray:
    """Return the array, zero-padded to at least `length` rows. Its capacity grows by doubling."""
    if length <= len(array):
        return array
    larger = np.zeros((max(length, 2 * len(array)), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class KeyIndex:
    """Open addressing with linear probing. Keys too long for a digest are compared in full."""

    def __init__(self) -> None:
        self.size = 0
        self._slots = np.full(1024, -1, np.int32)
        self._digests = np.zeros((1, 4), np.uint64)
        self._offsets = np.zeros(2, np.int64)
        self._text = np.zeros(1, np.uint8)

    def keys(self) -> pa.Array:
        buffers = pa.py_buffer(self._offsets), pa.py_buffer(self._text)
        return pa.LargeStringArray.from_buffers(self.size, *buffers)

    def number(self, keys: pa.Array) -> Numbers:
        keys = keys.cast(pa.large_string())
        numbers = self._find(keys, _digest(keys))
        missing = np.flatnonzero(numbers < 0)
        if len(missing):
            new = pc.dictionary_encode(keys.take(missing))
            numbers[missing] = self.size + new.indices.to_numpy()
            self._add(new.dictionary)
        return numbers

    def _home_slots(self, digests: Digests) -> NDArray[np.int64]:
        return (digests[:, 0] >> np.uint64(65 - len(self._slots).bit_length())).view(np.int64)

    def _find(self, keys: pa.Array, digests: Digests) -> Numbers:
        slots = self._home_slots(digests)
        numbers = self._probe(slots, digests)
        rows = self._false_matches(keys, numbers, np.flatnonzero(digests[:, 1] > HEAD_BYTES))
        while len(rows):
            further = slots[rows] + 1
            numbers[rows] = self._probe(further, digests[rows])
            slots[rows] = further
            rows = self._false_matches(keys, numbers, rows)
        return numbers

    def _probe(self, slots: NDArray[np.int64], digests: Digests) -> Numbers:
        """Advance each of `slots` in place until it reaches an equal digest or an empty slot."""

        def occupied(found: Numbers, wanted: Digests) -> NDArray[np.bool_]:
            # Four booleans as one integer: NumPy's `any` is slow along a short axis.
            differ = (self._digests.take(found, axis=0) != wanted).view(np.uint32).ravel()
            return (differ > 0) & (found >= 0)

        numbers = self._slots.take(slots, mode="wrap")
        rows = np.flatnonzero(occupied(numbers, digests))
        while len(rows):
            slots[rows] += 1
            numbers[rows] = found = self._slots.take(slots[rows], mode="wrap")
            rows = rows[occupied(found, digests.take(rows, axis=0))]
        return numbers

    def _false_matches(self, keys: pa.Array, numbers: Numbers, rows: Ints) -> Ints:
        """Return the rows whose digest matched a different key."""
        if not self.size:
            return rows[:0]
        given = numbers[rows]
        # Prefetch with NumPy, which overlaps cache misses; Arrow would take them one at a time.
        self._text.take(self._offsets.take(given), mode="clip")
        wanted = keys if len(rows) == len(keys) else keys.take(rows)
        differ = pc.not_equal(self.keys().take(np.maximum(given, 0)), wanted)
        return rows[differ.to_numpy(zero_copy_only=False) & (given >= 0)]

    def _add(self, keys: pa.Array) -> None:
        first, self.size = self.size, self.size + len(keys)
        if self.size > MAX_OBJECTS:
            raise ValueError(f"The trace has over {MAX_OBJECTS:,} objects; read a part of it.")
        offsets, text = _buffers(keys)
        end = self._offsets[first]
        self._text = grow(self._text, end + len(text))
        self._text[end : end + len(text)] = text
        self._offsets = grow(self._offsets, self.size + 1)
        self._offsets[first : self.size + 1] = end + offsets
        self._digests = grow(self._digests, self.size)
        self._digests[first : self.size] = _digest(keys)
        if 3 * self.size > len(self._slots):
            self._slots = np.full(1 << (6 * self.size).bit_length(), -1, np.int32)
            first = 0
        numbers = np.arange(first, self.size, dtype=np.int32)
        slots = self._home_slots(self._digests[first : self.size])
        while len(numbers):
            free = self._slots[slots] < 0
            self._slots[slots[free]] = numbers[free]
            collided = self._slots[slots] != numbers
            numbers, slots = numbers[collided], (slots[collided] + 1) % len(self._slots)


def _buffers(keys: pa.Array) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    _, offset_buffer, text = keys.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(keys) + 1, 8 * keys.offset)
    return offsets - offsets[0], np.frombuffer(text, np.uint8)[offsets[0] : offsets[-1]]


def _digest(keys: pa.Array) -> Digests:
    offsets, text = _buffers(keys)
    padded = np.concatenate([text, np.zeros(HEAD_BYTES, np.uint8)])
    words: Words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    starts, lengths = offsets[:-1], np.diff(offsets)

    def word(starts: Ints, left: Ints) -> Words:
        return words[starts] & _LOW_BYTES.take(left, mode="clip")

    first, second = word(starts, lengths), word(starts + 8, lengths - 8)
    hashes = _mix(_mix(lengths.view(np.uint64) * _HASH_MULTIPLIER, first), second)
    rows = np.flatnonzero(lengths > HEAD_BYTES)
    starts, left, running = starts[rows] + HEAD_BYTES, lengths[rows] - HEAD_BYTES, hashes[rows]
    while len(rows):
        running = _mix(running, word(starts, left))
        starts, left = starts + 8, left - 8
        if left.min() <= 0:
            hashes[rows], longer = running, np.flatnonzero(left > 0)
            rows, running = rows[longer], running[longer]
            starts, left = starts[longer], left[longer]
    return np.stack([hashes, lengths.view(np.uint64), first, second], axis=1)


def _mix(hashes: Words, words: Words) -> Words:
    mixed = (hashes ^ words) * _HASH_MULTIPLIER
    return (mixed ^ (mixed >> np.uint64(32))) * _HASH_MULTIPLIER
