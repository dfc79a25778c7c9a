"""Generate Poisson request streams from per-object totals.

Requests are drawn in blocks with the alias method, so memory does not grow with their number.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workloads.types import Floats, Ints
from workloads.workload import BLOCK_REQUESTS, Requests, Traffic


class AliasTable:
    """Walker's alias method: equally likely cells, each shared by at most two outcomes.

    SciPy's `DiscreteAliasUrn` draws one value at a time, and stalls on a cache miss for each draw
    from a large table. Drawing a block with array operations is several times as fast.
    """

    def __init__(self, weights: Floats) -> None:
        weights = np.trim_zeros(weights, "b")
        own_share, aliases = _build_alias_table(weights / weights.mean())
        # One memory fetch per draw: the integer part is the alias, the fraction is `own_share`.
        self.cells = aliases + own_share.clip(0, 1)
        whole = np.flatnonzero(self.cells == aliases + 1)
        self.cells[whole] = whole

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        points = rng.random(count)
        points *= len(self.cells)
        cell = points.astype(np.int64)
        points -= cell
        cells = self.cells.take(cell)
        drawn = cells.astype(np.int64)
        cells -= drawn
        cell -= drawn
        cell *= points < cells
        drawn += cell
        return drawn


def _build_alias_table(sizes: Floats) -> tuple[Floats, Ints]:
    """Return the fraction of each cell that its own outcome keeps, and each cell's alias.

    `sizes` must have mean 1. Large outcomes fill the cells of small ones in order. When a large
    outcome has given away more than its excess, the next one fills the rest of its cell.
    """
    is_large = sizes >= min(1.0, sizes.max())
    small, large = np.flatnonzero(~is_large), np.flatnonzero(is_large)
    needed = np.append(0.0, np.cumsum(1 - sizes[small]))
    spare = np.cumsum(sizes[large] - 1)[:-1]  # the last one fills whatever is left
    own_share, aliases = np.minimum(sizes, 1.0), np.full(len(sizes), large[-1])
    aliases[small] = large[spare.searchsorted(needed[:-1], side="right")]
    given = needed[np.minimum(needed.searchsorted(spare), len(small))]
    own_share[large[:-1]] = 1 - (given - spare)
    aliases[large[:-1]] = large[1:]
    return own_share, aliases


@dataclass(frozen=True, eq=False)
class Sampler:
    """A request stream that draws objects and operations independently, weighted by `traffic`."""

    traffic: Traffic
    mean_gap: float = 1.0

    def __call__(self, count: int, seed: int) -> Iterator[Requests]:
        timing, choosing = np.random.Generator(np.random.SFC64([seed, 1])).spawn(2)
        objects = len(self.traffic.reads)
        for start in range(0, count, BLOCK_REQUESTS):
            size = min(BLOCK_REQUESTS, count - start)
            drawn = self._table.draw(choosing, size)
            writes = drawn >= objects
            if writes.any():
                drawn -= objects * writes
            yield Requests(timing.exponential(self.mean_gap, size), drawn, writes)

    @cached_property
    def _table(self) -> AliasTable:
        return AliasTable(np.concatenate([self.traffic.reads, self.traffic.writes]))
