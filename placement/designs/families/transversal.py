"""Transversal designs.

A TD(k, m) has k groups of m points. Each of its m * m blocks takes one point from every group, and
two points of different groups are in exactly one block. It is equivalent to k - 2 mutually
orthogonal Latin squares of order m. Group i holds the points from i * m to i * m + m - 1.
"""

from functools import partial

import numpy as np

from placement.designs.families.fields import Field, factorize
from placement.designs.orders import CannotBuildError, NoSuchDesignError, Recipe, check_plane
from workloads.types import Ints


def transversal_design(order: int, k: int) -> Recipe:
    """Plan a transversal design with `k` groups and `order` points in all."""
    m, extra = divmod(order, k)
    if extra or m < 2:
        raise NoSuchDesignError(f"its points must form {k} equal groups of 2 or more")
    if k > m + 1:
        raise NoSuchDesignError(f"groups of {m} allow at most {m + 1} points in a block")
    if m == 6 and k > 3:
        raise NoSuchDesignError("no two Latin squares of order 6 are orthogonal (Tarry)")
    if k >= m:
        check_plane(m)
    if not has_transversal(k, m):
        raise CannotBuildError(f"one may exist, but there is no construction for groups of {m}")
    return Recipe(m * m, partial(transversal_blocks, k, m))


def has_transversal(k: int, m: int) -> bool:
    """Return whether `transversal_blocks` can build a TD(k, m)."""
    return k <= 3 or all(k <= prime**exponent + 1 for prime, exponent in factorize(m).items())


def transversal_blocks(k: int, m: int) -> Ints:
    """Build a TD(k, m): by addition modulo m for k up to 3, else by MacNeish's product."""
    if k <= 3:
        x, y = np.divmod(np.arange(m * m), m)
        blocks = np.column_stack([x, y, (x + y) % m])[:, :k]
    else:
        blocks = np.zeros((1, k), dtype=np.int64)
        for prime, exponent in factorize(m).items():
            q = prime**exponent
            blocks = (blocks[:, None] * q + _over_field(k, Field(q))).reshape(-1, k)
    return blocks + m * np.arange(k)


def _over_field(k: int, field: Field) -> Ints:
    """Block (x, y) takes point x of the first group, and point c * x + y of group c + 1."""
    x, y = np.divmod(np.arange(field.q**2), field.q)
    return np.column_stack([x, *(field.add(field.multiply(c, x), y) for c in range(k - 1))])
