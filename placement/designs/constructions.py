"""The Bose and Skolem constructions, with the mappings and block orders of Dau and Milenkovic.

Names follow the paper. Point (x, i) is numbered i * m + x, and infinity comes last. Blocks are
listed in the natural order, or with `yxi` in the YXI order.
"""

import numpy as np

from workloads.types import Ints

_LEVELS = np.arange(3)


def triple_system(n: int, *, yxi: bool = False) -> Ints:
    """The blocks of an STS(n), by whichever construction fits n."""
    return bose(n, yxi=yxi) if n % 6 == 3 else skolem(n, yxi=yxi)


def bose(n: int, *, yxi: bool = False) -> Ints:
    """The blocks of the Bose STS(n), for n = 3m with m odd."""
    m = n // 3
    x = np.arange(m)[::-1] if yxi else np.arange(m)
    type_1 = _blocks(m, (x, 0), (x, 1), (x, 2))

    x, y, i = _pairs(m, yxi)
    type_2 = _blocks(m, (x, i), (y, i), (_bose_plus(x, y, m), (i + 1) % 3))
    return np.concatenate([type_1, type_2])


def skolem(n: int, *, yxi: bool = False) -> Ints:
    """The blocks of the Skolem STS(n), for n = 3m + 1 with m even."""
    m = n // 3
    infinity = (0, 3)
    x = np.arange(m // 2)
    type_1 = _blocks(m, (x, 0), (x, 1), (x, 2))

    x, y, i = _pairs(m, yxi)
    type_2 = _blocks(m, (x, i), (y, i), (_skolem_plus(x, y, m), (i + 1) % 3))

    x = np.arange(m // 2)[:, None]
    type_3 = _blocks(m, infinity, (x + m // 2, i), (x, (i + 1) % 3))
    if yxi:
        labels = np.hstack([m // 2 + 2 * x, x, m // 2 + 2 * x + 1])  # for i = 0, 1, 2
        type_3 = type_3[np.argsort(labels.ravel())]
    return np.concatenate([type_1, type_2, type_3])


def bose_mapping(n: int) -> Ints:
    """The label of each point that gives the Bose STS(n) min-sum n."""
    m = n // 3
    x = y = np.arange(m)
    label = np.empty((3, m), dtype=np.int64)  # label[i, x] is that of point (x, i)
    label[0, x] = x
    label[1, _bose_plus(0, y, m)] = n - y
    label[1, 0] = 2 * m
    label[2, x] = m + _bose_plus(0, m - x, m)
    return label.ravel()


def skolem_mapping(n: int) -> Ints:
    """The label of each point that gives the Skolem STS(n) min-sum n."""
    m = n // 3
    x = y = np.arange(m)
    label = np.empty((3, m), dtype=np.int64)  # label[i, x] is that of point (x, i)
    label[0, x] = m - 1 - x
    label[1, _skolem_plus(m - 1, y, m)] = 2 * m + 2 + y
    label[1, m // 2 - 1] = 2 * m + 1
    label[2, x] = m + 1 + _skolem_plus(0, x, m)
    return np.append(label.ravel(), m)  # infinity


def _bose_plus(x: Ints | int, y: Ints, m: int) -> Ints:
    return (m + 1) // 2 * (x + y) % m


def _skolem_plus(x: Ints | int, y: Ints, m: int) -> Ints:
    total = (x + y) % m
    return np.where(total % 2 == 0, total // 2, (total + m - 1) // 2)


def _pairs(m: int, yxi: bool) -> tuple[Ints, Ints, Ints]:
    """Every x < y as columns, and i as a row. The slowest to change is x, or y in the YXI order."""
    x, y = np.tril_indices(m, -1)[::-1] if yxi else np.triu_indices(m, 1)
    return x[:, None], y[:, None], _LEVELS


def _blocks(m: int, *points: tuple[Ints | int, Ints | int]) -> Ints:
    """One block for each value that the three points (x, i) take together."""
    columns = np.broadcast_arrays(*(i * m + x for x, i in points))
    return np.stack(columns, axis=-1).reshape(-1, 3)
