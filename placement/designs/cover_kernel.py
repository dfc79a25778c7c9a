"""A compiled local search for a Steiner triple system whose block sums lie in a given range.

It is Stinson's hill-climbing algorithm, extended with a weight for each pair to escape dead ends.
"""

import numpy as np

from workloads.jit import compiled
from workloads.types import Ints


@compiled
def cover_pairs(n: int, low: int, high: int, steps: int, seed: int) -> Ints:
    """Cover every pair of `n` points once, by triples whose sums are from `low` to `high`.

    Returns an (n, n) table of the third point in each pair's block. Pairs that are still uncovered
    after `steps` steps have -1.

    Each step covers a random uncovered pair, and removes the blocks that conflict with the new one.
    A pair's weight rises each time it is picked, and the step chooses the block that uncovers the
    least weight. This gives priority to the pairs that few blocks can cover.
    """
    np.random.seed(seed)  # noqa: NPY002 (Numba's own generator, not NumPy's)
    third = np.full((n, n), -1, dtype=np.int64)
    weight = np.ones((n, n), dtype=np.int64)
    # The uncovered pairs x > y, encoded as x * n + y, and each pair's index in that list.
    uncovered = np.empty(n * n, dtype=np.int64)
    index = np.empty(n * n, dtype=np.int64)
    count = 0
    for x in range(n):
        for y in range(x):
            uncovered[count], index[x * n + y] = x * n + y, count
            count += 1

    for _ in range(steps):
        if count == 0:
            break
        x, y = divmod(uncovered[int(count * np.random.random())], n)  # noqa: NPY002
        weight[x, y] += 1
        weight[y, x] += 1
        z, best = -1, -np.inf
        for candidate in range(max(low - x - y, 0), min(high - x - y, n - 1) + 1):
            if candidate in (x, y):
                continue
            gain = 0.0
            for end in (x, y):
                other = third[end, candidate]
                if other < 0:
                    gain += weight[end, candidate]
                else:
                    gain -= weight[end, other] + weight[candidate, other]
            if gain + 1 > best:
                gain += np.random.random()  # noqa: NPY002 (breaks ties)
                if gain > best:
                    z, best = candidate, gain
        if z < 0:
            break
        for end in (x, y):
            other = third[end, z]
            if other >= 0:
                for a, b in ((end, z), (end, other), (z, other)):
                    third[a, b] = third[b, a] = -1
                    pair = max(a, b) * n + min(a, b)
                    uncovered[count], index[pair] = pair, count
                    count += 1
        for a, b, c in ((x, y, z), (x, z, y), (y, z, x)):
            third[a, b] = third[b, a] = c
            pair = max(a, b) * n + min(a, b)
            count -= 1
            uncovered[index[pair]], index[uncovered[count]] = uncovered[count], index[pair]
    return third
