"""Poisson requests drawn from totals, which are never expanded."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workloads.types import Floats, Ints
from workloads.workload import BLOCK_REQUESTS, Requests, Traffic


class AliasTable:
    """Walker's method: equally likely cells, each shared by at most two outcomes.

    SciPy's `DiscreteAliasUrn` draws one at a time, and so waits for memory at every draw from a
    large table. Drawing a block with array operations is several times as fast.
    """

    def __init__(self, weights: Floats) -> None:
        weights = np.trim_zeros(weights, "b")
        kept, aliases = _share_cells(weights / weights.mean())
        # One number to a cell, and so one fetch: the alias, plus the part that is not the alias's.
        self.cells = aliases + kept.clip(0, 1)
        whole = np.flatnonzero(self.cells == aliases + 1)
        self.cells[whole] = whole

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        points = rng.random(count)
        points *= len(self.cells)
        own = points.astype(np.int64)
        points -= own
        cells = self.cells.take(own)
        drawn = cells.astype(np.int64)
        cells -= drawn
        own -= drawn
        own *= points < cells
        drawn += own
        return drawn


def _share_cells(sizes: Floats) -> tuple[Floats, Ints]:
    """For sizes with mean 1: the part of each cell that its outcome keeps, and who gets the rest.

    Large outcomes fill the small ones' cells in turn. One that has given more than its excess
    has the rest of its own cell filled by the next.
    """
    is_large = sizes >= min(1.0, sizes.max())
    small, large = np.flatnonzero(~is_large), np.flatnonzero(is_large)
    needed = np.append(0.0, np.cumsum(1 - sizes[small]))
    spare = np.cumsum(sizes[large] - 1)[:-1]  # the last one fills whatever is left
    kept, aliases = np.minimum(sizes, 1.0), np.full(len(sizes), large[-1])
    aliases[small] = large[spare.searchsorted(needed[:-1], side="right")]
    given = needed[np.minimum(needed.searchsorted(spare), len(small))]
    kept[large[:-1]] = 1 - (given - spare)
    aliases[large[:-1]] = large[1:]
    return kept, aliases


@dataclass(frozen=True, eq=False)
class Sampler:
    """A request stream in which each object and operation is as likely as in `traffic`."""

    traffic: Traffic

    def __call__(self, count: int, seed: int) -> Iterator[Requests]:
        timing, choosing = np.random.Generator(np.random.SFC64([seed, 1])).spawn(2)
        objects = len(self.traffic.reads)
        for start in range(0, count, BLOCK_REQUESTS):
            size = min(BLOCK_REQUESTS, count - start)
            drawn = self._table.draw(choosing, size)
            writes = drawn >= objects
            if writes.any():
                drawn -= objects * writes
            yield Requests(timing.standard_exponential(size), drawn, writes)

    @cached_property
    def _table(self) -> AliasTable:
        return AliasTable(np.concatenate([self.traffic.reads, self.traffic.writes]))
