"""A labelled design, and the sums that the paper measures it by."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workloads.types import Ints


@dataclass(frozen=True)
class Sums:
    """The paper's min-sum, max-sum, difference-sum and ratio-sum. `ratio` is None if `min` is 0."""

    min: int
    max: int
    difference: int
    ratio: float | None

    @classmethod
    def of(cls, sums: Ints) -> Sums:
        least, most = int(sums.min()), int(sums.max())
        return cls(least, most, most - least, most / least if least else None)


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Blocks of equally many points from 0 to `order - 1`. A block's position is its label.

    `proved` says whether a searched labelling is proved optimal, and is None where nothing is
    claimed. `point_names` are the points as a file named them, if not from 0. After
    `best_labeling`, old point p is labelled `point_labels[p]` and old block b `block_labels[b]`.

    >>> triangle = Design(3, np.array([[0, 1], [0, 2], [1, 2]]))
    >>> triangle.block_sums
    Sums(min=1, max=3, difference=2, ratio=3.0)
    >>> triangle.dual().tolist()
    [[0, 1], [0, 2], [1, 2]]
    """

    order: int
    blocks: Ints
    proved: bool | None = None
    notes: tuple[str, ...] = ()
    point_names: tuple[str, ...] | None = None
    point_labels: Ints | None = None
    block_labels: Ints | None = None

    def __post_init__(self) -> None:
        blocks = as_blocks(self.blocks)
        if blocks is None:
            raise ValueError("A design's blocks are rows of whole numbers, all of one length.")
        if blocks.min() < 0 or blocks.max() >= self.order:
            raise ValueError(f"A design of order {self.order} has points 0 to {self.order - 1}.")
        if self.order > blocks.size:
            raise ValueError(f"Some of the {self.order} points are in no block.")
        if self.point_names is not None and len(self.point_names) != self.order:
            raise ValueError(f"{len(self.point_names)} names were given for {self.order} points.")
        blocks = blocks.view()
        blocks.flags.writeable = False
        object.__setattr__(self, "blocks", blocks)
        object.__setattr__(self, "order", int(self.order))

    def __repr__(self) -> str:
        count, size = self.blocks.shape
        return f"<Design of {count:,} blocks of {size} from {self.order:,} points>"

    @cached_property
    def block_sums(self) -> Sums:
        """Over the blocks, the sum of each one's points."""
        return Sums.of(self.blocks.sum(axis=1))

    @cached_property
    def point_sums(self) -> Sums:
        """Over the points, the sum of the labels of the blocks through each: the dual's sums."""
        return Sums.of(sums_by_point(self.blocks, np.arange(len(self.blocks)), self.order))

    def dual(self) -> Ints:
        """For each point, the labels of the blocks through it, in rising order."""
        points = self.blocks.ravel()
        counts = np.bincount(points, minlength=self.order)
        if counts.min() != counts.max():
            few, many = int(counts.argmin()), int(counts.argmax())
            raise ValueError(
                f"This is not a design: point {self.name_of(few)} is in {counts[few]} blocks "
                f"and point {self.name_of(many)} in {counts[many]}."
            )
        # NumPy sorts 16-bit keys by radix, several times faster than wider ones.
        keys = points.astype(np.min_scalar_type(self.order))
        return np.argsort(keys, kind="stable").reshape(self.order, -1) // self.blocks.shape[1]

    def name_of(self, point: int) -> str:
        """The point as its file named it."""
        return str(point) if self.point_names is None else self.point_names[point]


def as_blocks(rows: object) -> Ints | None:
    """The rows as a table of whole numbers, or None if they are not one."""
    try:
        blocks = np.asarray(rows)
    except ValueError:  # rows of different lengths
        return None
    if blocks.ndim != 2 or blocks.size == 0 or blocks.dtype.kind not in "iu":
        return None
    return np.ascontiguousarray(blocks, dtype=np.int64)


def sums_by_point(blocks: Ints, labels: Ints, order: int) -> Ints:
    """For each point, the sum of `labels` over the blocks through it."""
    sums = np.zeros(order, dtype=np.int64)
    for column in blocks.T:
        np.add.at(sums, column, labels)
    return sums
