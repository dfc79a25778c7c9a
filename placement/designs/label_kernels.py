"""Compiled searches for labels whose sums all lie from `low` to `high`.

Items get the labels 0, 1, 2 and so on, and item i adds its label to the sums `groups[i]`. The
items are points and the groups blocks, or for the dual the other way round.
"""

import numpy as np

from placement.jit import compiled, inlined
from workloads.types import Ints

FOUND, IMPOSSIBLE, UNFINISHED = range(3)


@inlined
def _penalty(total: int, low: int, high: int) -> float:
    return float(max(low - total, total - high, 0)) ** 2


@inlined
def _shift(groups: Ints, sums: Ints, item: int, amount: int, low: int, high: int) -> float:
    """Add to an item's sums, and return the change in their penalty."""
    change = 0.0
    for position in range(groups.shape[1]):
        group = groups[item, position]
        change += _penalty(sums[group] + amount, low, high) - _penalty(sums[group], low, high)
        sums[group] += amount
    return change


@compiled
def anneal(
    groups: Ints,
    labels: Ints,
    sums: Ints,
    low: int,
    high: int,
    hot: float,
    cold: float,
    moves: int,
    seed: int,
) -> int:
    """Swap labels in place until the sums fit, cooling as it goes. Returns the moves made."""
    np.random.seed(seed)  # noqa: NPY002 (Numba's own generator, not NumPy's)
    count = len(labels)
    holder = np.empty(count, dtype=np.int64)
    for item in range(count):
        holder[labels[item]] = item
    penalty = 0.0
    for total in sums:
        penalty += _penalty(total, low, high)
    temperature, cooling = hot, (cold / hot) ** (1 / moves)
    reach = np.log(count)
    for move in range(moves):
        if penalty < 0.5:
            return move
        temperature *= cooling
        # Distances of every scale are equally likely: far swaps mend quickly, near ones finely.
        distance = min(int(np.exp(reach * np.random.random())), count - 1)  # noqa: NPY002
        lower = int((count - distance) * np.random.random())  # noqa: NPY002
        rising, falling = holder[lower], holder[lower + distance]
        change = _shift(groups, sums, rising, distance, low, high)
        change += _shift(groups, sums, falling, -distance, low, high)
        if change <= 0 or np.random.random() < np.exp(-change / temperature):  # noqa: NPY002
            penalty += change
            labels[rising], labels[falling] = lower + distance, lower
            holder[lower], holder[lower + distance] = falling, rising
        else:
            for position in range(groups.shape[1]):
                sums[groups[rising, position]] -= distance
                sums[groups[falling, position]] += distance
    return moves


@compiled
def backtrack(
    groups: Ints, group_count: int, low: int, high: int, labels: Ints, path: Ints, nodes: int
) -> tuple[int, int]:
    """Try every labelling, giving out the least or the greatest label left at each step.

    `labels` and `path` (the item labelled at each depth) start as -1 and hold the search's
    place, so another call goes on from it. Returns the outcome and the nodes visited.
    """
    count, degree = groups.shape
    sums = np.zeros(group_count, dtype=np.int64)
    free = np.zeros(group_count, dtype=np.int64)
    for item in range(count):
        for position in range(degree):
            sums[groups[item, position]] += max(labels[item], 0)
            free[groups[item, position]] += labels[item] < 0
    depth, least = 0, 0
    while depth < count and path[depth] >= 0 and labels[path[depth]] >= 0:
        least += labels[path[depth]] == least
        depth += 1
    scratch = np.zeros((4, count), dtype=np.int64)
    for node in range(nodes):
        if depth == count:
            return FOUND, node
        greatest = least + count - depth - 1
        item, label = _branch(
            groups, sums, free, labels, low, high, least, greatest, path[depth], scratch
        )
        path[depth] = item
        if item >= 0:
            labels[item], sign = label, 1
            least += label == least
        elif depth == 0:
            return IMPOSSIBLE, node
        else:
            item = path[depth - 1]
            label, sign = labels[item], -1
            labels[item] = -1
            least -= label < least
        depth += sign
        for position in range(degree):
            sums[groups[item, position]] += sign * label
            free[groups[item, position]] -= sign
    return UNFINISHED, nodes


@inlined
def _branch(
    groups: Ints,
    sums: Ints,
    free: Ints,
    labels: Ints,
    low: int,
    high: int,
    least: int,
    greatest: int,
    after: int,
    scratch: Ints,
) -> tuple[int, int]:
    """The next item past `after` that can take the scarcer end label, or -1, and that label."""
    count, degree = groups.shape
    left = greatest - least + 1
    # How far each item must stay from either end, and how many must stay each distance away.
    above, below, tally_above, tally_below = 0, 1, 2, 3
    for distance in range(left):
        scratch[tally_above, distance] = scratch[tally_below, distance] = 0
    for item in range(count):
        if labels[item] >= 0:
            continue
        floor, ceiling = least, greatest
        for position in range(degree):
            group = groups[item, position]
            others = free[group] - 1
            steps = others * (others - 1) // 2
            floor = max(floor, low - sums[group] - others * greatest + steps)
            ceiling = min(ceiling, high - sums[group] - others * least - steps)
        if floor > ceiling:
            return -1, 0
        scratch[above, item], scratch[below, item] = floor - least, greatest - ceiling
        scratch[tally_above, floor - least] += 1
        scratch[tally_below, greatest - ceiling] += 1

    # Hall's condition: the items confined to the j labels at one end number at most j, and if
    # they number exactly j, one of them takes the end label.
    fewest, chosen, label = count + 1, -1, 0
    for side in (below, above):
        confined, limit = 0, 0
        for distance in range(left - 1, 0, -1):
            confined += scratch[tally_above + side, distance]
            if confined > left - distance:
                return -1, 0
            if confined == left - distance:
                limit = max(limit, distance)
        takers, following = 0, -1
        for item in range(count - 1, -1, -1):
            if labels[item] < 0 and scratch[side, item] >= limit and scratch[1 - side, item] == 0:
                takers += 1
                following = item if item > after else following
        if takers < fewest:
            fewest, chosen, label = takers, following, least if side == below else greatest
    return chosen, label
