"""What a strategy is asked to solve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from placement.cluster import Cluster
from placement.demand import Demand
from placement.grouping import Grouping
from placement.jobs import Code, total_work
from placement.model import Placement
from workloads.types import Floats, Ints, Progress, read_only, silent

Layout = Literal["primal", "dual"]
DEFAULT_PINS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Shape:
    """A cluster and what it must hold.

    `layout` is set where the numbers are those of a design. `blocks` is then the user's own
    design, or None for a Steiner triple system of the strategy's choice. Under a `code`,
    `replicas` is the number of shards.
    """

    cluster: Cluster
    chunks: int
    replicas: int
    layout: Layout | None = None
    blocks: Ints | None = None
    code: Code | None = None

    def __post_init__(self) -> None:
        if self.blocks is not None:
            object.__setattr__(self, "blocks", read_only(self.blocks))

    def __str__(self) -> str:
        each = f"{self.code} shards" if self.code else f"{self.replicas} replicas"
        sizes = f"{len(self.cluster):,} servers, {self.chunks:,} chunks of {each}"
        if self.cluster.has_racks:
            sizes += f", {self.cluster.rack_count} racks"
        return f"{self.layout.capitalize()} layout: {sizes}" if self.layout else sizes

    def __repr__(self) -> str:
        return f"<Shape: {self}>"

    @property
    def order(self) -> int | None:
        """The number of points of the design, if this is a design's shape."""
        if self.layout is None:
            return None
        return self.chunks if self.layout == "primal" else len(self.cluster)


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
