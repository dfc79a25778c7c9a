"""Latencies in fixed memory."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from workloads.types import Floats

# A bin is a float's exponent and its first 7 bits of mantissa, so none is wider than 1/128
# (0.8%) of its values. They run from under a nanosecond to years.
_SHIFT = 52 - 7
_FIRST, _LAST = (np.array([2.0**-32, 2.0**28]).view(np.int64) >> _SHIFT).tolist()
_EDGES = (np.arange(_FIRST, _LAST + 2) << _SHIFT).view(np.float64)


class Histogram:
    """The mean is exact, and quantiles are within 1%."""

    def __init__(self) -> None:
        self.count = 0
        self._total = 0.0
        self._least, self._most = np.inf, 0.0
        self._bins = np.zeros(_LAST - _FIRST + 1, dtype=np.int64)

    @classmethod
    def merged(cls, parts: Iterable[Histogram]) -> Histogram:
        whole = cls()
        for part in parts:
            whole.count += part.count
            whole._total += part._total
            whole._least, whole._most = min(whole._least, part._least), max(whole._most, part._most)
            whole._bins += part._bins
        return whole

    def add(self, values: Floats) -> None:
        if len(values) == 0:
            return
        least, most = float(values.min()), float(values.max())
        self.count += len(values)
        self._total += float(values.sum())
        self._least, self._most = min(self._least, least), max(self._most, most)
        if least < _EDGES[0] or most > _EDGES[-2]:
            values = values.clip(_EDGES[0], _EDGES[-2])
        bins = values.view(np.int64) >> _SHIFT
        bins -= _FIRST
        self._bins += np.bincount(bins, minlength=len(self._bins))

    def mean(self) -> float | None:
        return self._total / self.count if self.count else None

    def quantile(self, share: float) -> float | None:
        """The value that this share of the values do not exceed, interpolated within its bin."""
        if not self.count:
            return None
        reached = np.cumsum(self._bins)
        rank = share * self.count
        at = int(reached.searchsorted(rank))
        left_over = (reached[at] - rank) / self._bins[at]
        value = _EDGES[at + 1] - left_over * (_EDGES[at + 1] - _EDGES[at])
        return float(min(max(value, self._least), self._most))
