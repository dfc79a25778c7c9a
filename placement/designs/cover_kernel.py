"""A compiled local search for triples that cover every pair once, with sums in a window."""

import numpy as np

from placement.jit import compiled
from workloads.types import Ints


@compiled
def cover_pairs(n: int, low: int, high: int, steps: int, seed: int) -> Ints:
    """The third point of each pair's block, or -1 for the pairs that `steps` left uncovered.

    A step covers a random open pair, dropping the blocks in its way. A pair grows heavier each
    time it is picked, and the step uncovers the least weight it can. So the pairs with few
    blocks to choose from come to be served first.
    """
    np.random.seed(seed)  # noqa: NPY002 (Numba's own generator, not NumPy's)
    third = np.full((n, n), -1, dtype=np.int64)
    weight = np.ones((n, n), dtype=np.int64)
    # The open pairs x > y as x * n + y, and where each stands in that list.
    waiting = np.empty(n * n, dtype=np.int64)
    place = np.empty(n * n, dtype=np.int64)
    count = 0
    for x in range(n):
        for y in range(x):
            waiting[count], place[x * n + y] = x * n + y, count
            count += 1

    for _ in range(steps):
        if count == 0:
            break
        x, y = divmod(waiting[int(count * np.random.random())], n)  # noqa: NPY002
        weight[x, y] += 1
        weight[y, x] += 1
        z, best = -1, -np.inf
        for option in range(max(low - x - y, 0), min(high - x - y, n - 1) + 1):
            if option in (x, y):
                continue
            gain = 0.0
            for end in (x, y):
                other = third[end, option]
                if other < 0:
                    gain += weight[end, option]
                else:
                    gain -= weight[end, other] + weight[option, other]
            if gain + 1 > best:
                gain += np.random.random()  # noqa: NPY002 (breaks ties)
                if gain > best:
                    z, best = option, gain
        if z < 0:
            break
        for end in (x, y):
            other = third[end, z]
            if other >= 0:
                for a, b in ((end, z), (end, other), (z, other)):
                    third[a, b] = third[b, a] = -1
                    pair = max(a, b) * n + min(a, b)
                    waiting[count], place[pair] = pair, count
                    count += 1
        for a, b, c in ((x, y, z), (x, z, y), (y, z, x)):
            third[a, b] = third[b, a] = c
            pair = max(a, b) * n + min(a, b)
            count -= 1
            waiting[place[pair]], place[waiting[count]] = waiting[count], place[pair]
    return third
