"""What a strategy is asked to solve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from placement.demand import Demand, Grouping
from placement.jobs import total_work
from placement.model import Placement
from placement.shapes import Shape
from workloads.types import Floats, Ints, Progress, read_only, silent

DEFAULT_PINS = 10_000


@dataclass(frozen=True, eq=False)
class Problem:
    """A shape, the demand to plan for, and the options of placing. Its arrays are read-only."""

    shape: Shape
    demand: Demand
    routing: str = "even"
    pins: int = DEFAULT_PINS
    extra_replicas: float = 0.0
    scatter_width: int | None = None
    seed: int = 0
    progress: Progress = silent

    @cached_property
    def hashed(self) -> Demand:
        """The demand on each chunk when nothing is pinned."""
        return self.demand.by_chunk(self.shape.chunks)

    @cached_property
    def heat(self) -> Floats:
        """The work that each chunk brings to all of its servers together."""
        return read_only(total_work(self.hashed, self.shape.replicas, self.shape.code))

    @cached_property
    def hottest_first(self) -> Ints:
        """The chunks, from the most work down."""
        return read_only(np.argsort(-self.heat, kind="stable"))

    def placed(self, rows: list[list[int]] | Ints) -> Placement:
        """The placement with chunk i on the servers `rows[i]`, and nothing pinned."""
        grouping = None if self.demand.keys is None else Grouping()
        return Placement.from_rows(
            self.shape.cluster, rows, grouping=grouping, code=self.shape.code
        )
