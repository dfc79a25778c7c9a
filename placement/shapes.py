"""From the shape options to a `Shape`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal

from placement.cluster import MAX_SERVERS, Cluster
from placement.designs import Design, check_order
from placement.jobs import Code
from placement.model import MAX_REPLICAS
from workloads.types import Ints, read_only

DEFAULT_ORDER = 31
# Near the hundred that Ceph aims at, below 3FS's limit of 100, and divisible by 2, 3, 4 and 6.
_REPLICAS_PER_SERVER = 96
# The last orders whose blocks stay within the limits on servers and on replicas.
_LARGEST_PRIMAL_ORDER = 1095
_LARGEST_DUAL_ORDER = 1999


def make_shape(
    *,
    order: int | None = None,
    layout: str | None = None,
    servers: int | None = None,
    chunks: int | None = None,
    replicas: int | None = None,
    racks: int | None = None,
    cluster: Cluster | None = None,
    design: Design | None = None,
    code: str | Code | None = None,
) -> Shape:
    """The shape of STS(`order`) or of `design` in a layout, or of any servers and chunks.

    The keywords are the shape options of the command line; `code` is text such as "4+2".

    >>> shape = make_shape(order=31, layout="primal")
    >>> len(shape.cluster), shape.chunks, shape.replicas
    (155, 31, 15)
    """
    if layout not in (None, "primal", "dual"):
        raise ValueError(f"--layout is primal or dual, not {layout!r}.")
    code = None if code is None else Code.of(code)
    if code and replicas is not None:
        raise ValueError(f"--code {code} takes the place of replicas; leave out --replicas.")
    if order is None and design is None and (servers is not None or cluster is not None):
        servers = len(cluster) if servers is None and cluster else servers
        assert servers is not None
        return _any_shape(_cluster(servers, racks, cluster), chunks, replicas, layout, code)
    if (servers, chunks, replicas) != (None, None, None):
        raise ValueError(
            "--order and --design fix the servers, chunks and replicas. "
            "For another shape, give --servers N [--chunks C] [--replicas R] without them."
        )
    if design is None:
        order = DEFAULT_ORDER if order is None else order
        _check_largest_order(order, layout)
        check_order(order)
        points, blocks, size = order, order * (order - 1) // 6, 3
    elif order in (None, design.order):
        points, (blocks, size) = design.order, design.blocks.shape
    else:
        raise ValueError(f"The design has {design.order} points, not --order {order}.")
    _check_total(blocks * size)
    given = None if design is None else design.blocks
    if layout == "primal":
        through_point = blocks * size // points
        shape = Shape(_cluster(blocks, racks, cluster), points, through_point, "primal", given)
    else:
        shape = Shape(_cluster(points, racks, cluster), blocks, size, "dual", given)
    if code and code.shards != shape.replicas:
        raise ValueError(
            f"--code {code} has {code.shards} shards, but the design puts each chunk on "
            f"{shape.replicas} servers. Give --servers N for any shape."
        )
    return replace(shape, code=code)


def steiner_layouts(servers: int, chunks: int, replicas: int) -> list[Layout]:
    """The layouts of a Steiner triple system that have these numbers."""

    def fits(points: int, blocks: int) -> bool:
        return points >= 7 and points % 6 in (1, 3) and 6 * blocks == points * (points - 1)

    layouts: list[Layout] = []
    if fits(servers, chunks) and replicas == 3:
        layouts.append("dual")
    if fits(chunks, servers) and 2 * replicas == chunks - 1:
        layouts.append("primal")
    return layouts


def _any_shape(
    cluster: Cluster,
    chunks: int | None,
    replicas: int | None,
    layout: str | None,
    code: Code | None,
) -> Shape:
    if replicas is None:
        replicas = code.shards if code else 3
    if chunks is None:
        chunks = len(cluster) * max(1, _REPLICAS_PER_SERVER // max(1, replicas))
    if chunks < 1:
        raise ValueError(f"--chunks must be at least 1, not {chunks}.")
    layouts = steiner_layouts(len(cluster), chunks, replicas)
    if not layouts and not code and not 2 <= replicas <= 16:
        raise ValueError(f"--replicas must be from 2 to 16, not {replicas}.")
    if replicas > len(cluster):
        raise ValueError(
            f"{replicas} {'shards' if code else 'replicas'} need {replicas} different servers, but "
            f"there are {len(cluster)}. Add servers or lower {'--code' if code else '--replicas'}."
        )
    _check_total(chunks * replicas)
    matching = [name for name in layouts if layout in (None, name)]
    if layout is not None and not matching:
        raise ValueError(
            f"{len(cluster)} servers with {chunks} chunks of {replicas} replicas are not the "
            f"{layout} layout of a Steiner triple system. Use --order N for one."
        )
    return Shape(cluster, chunks, replicas, matching[0] if matching else None, code=code)


def _cluster(servers: int, racks: int | None, cluster: Cluster | None) -> Cluster:
    if cluster is None:
        return Cluster.uniform(servers, racks=racks)
    if len(cluster) != servers:
        raise ValueError(f"The shape has {servers} servers, but --cluster lists {len(cluster)}.")
    if racks is not None and cluster.has_racks:
        raise ValueError("--cluster already gives the racks; leave out --racks.")
    return cluster if racks is None else cluster.in_racks(racks)


def _check_largest_order(order: int, layout: str | None) -> None:
    largest = _LARGEST_PRIMAL_ORDER if layout == "primal" else _LARGEST_DUAL_ORDER
    if isinstance(order, Integral) and order > largest:
        limit = f"{MAX_SERVERS:,} servers" if layout == "primal" else f"{MAX_REPLICAS:,} replicas"
        raise ValueError(f"--order {order} is past the limit of {limit}. Use up to {largest}.")


def _check_total(replicas: int) -> None:
    if replicas > MAX_REPLICAS:
        raise ValueError(
            f"That shape has {replicas:,} replicas in all; the limit is {MAX_REPLICAS:,}."
        )


Layout = Literal["primal", "dual"]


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
