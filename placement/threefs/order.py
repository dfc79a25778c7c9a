"""The order of a chain table. A file is striped over consecutive chains, of any number."""

import numpy as np

from workloads.types import Ints

# The next chain is chosen among those of so many of the least used nodes.
_NODES_CONSIDERED = 8
# Swaps mend the end of a greedy order, which in a longer table is too small a part to matter.
_MOST_TO_SWAP, _SWEEPS = 500, 6
# Chains count as neighbours within so many rounds. A round has enough chains for every node.
_ROUNDS = 3
# A short table's order varies with its start, so several are tried: up to so many chains in all.
_MOST_STARTS, _CHAINS_IN_ALL = 12, 1500
# They are judged at the stripe of 3FS's setup guide.
_USUAL_STRIPE = 16


def spread_order(nodes: Ints) -> Ints:
    """An order of the rows of `nodes` in which neighbours share few nodes, the last and first too.

    Every node must be in equally many rows.

    >>> spread_order(np.array([[0, 1], [1, 2], [2, 3], [3, 0]])).tolist()
    [0, 2, 3, 1]
    """
    if len(nodes) > _MOST_TO_SWAP:
        return _greedy_order(nodes)
    # Where a file takes the whole table, no order is better than another.
    starts = min(_MOST_STARTS, _CHAINS_IN_ALL // len(nodes)) if len(nodes) > _USUAL_STRIPE else 1
    count = int(nodes.max()) + 1
    # Ties go to the lowest node, so numbering the nodes from another one gives another order.
    renumbered = ((nodes + shift) % count for shift in range(starts))
    orders = (_with_swaps(start, _greedy_order(start)) for start in renumbered)
    return min(orders, key=lambda order: _busiest_node(nodes[order]))


def _busiest_node(table: Ints) -> float:
    """How many of a file's chains its busiest node is in, as a mean over all starts."""
    members = np.zeros((len(table), table.max() + 1), dtype=np.int64)
    np.put_along_axis(members, table, 1, axis=1)
    files = np.sum([np.roll(members, -step, axis=0) for step in range(_USUAL_STRIPE)], axis=0)
    return float(files.max(axis=1).mean())


def _greedy_order(nodes: Ints) -> Ints:
    """Each next chain has the nodes that were used least, and among those the longest ago."""
    chains, count = len(nodes), int(nodes.max()) + 1
    chains_of = np.argsort(nodes.ravel(), kind="stable").reshape(count, -1) // nodes.shape[1]
    decay = 0.5 ** (nodes.shape[1] / count)  # a half in each round
    uses, recent = np.zeros(count), np.zeros(count)
    waiting, order = np.ones(chains, dtype=bool), np.empty(chains, dtype=np.int64)
    for place in range(chains):
        busy = uses - uses.min() + recent
        least_used = np.argsort(np.where(uses < chains_of.shape[1], busy, np.inf), kind="stable")
        options = chains_of[least_used[:_NODES_CONSIDERED]].ravel()
        options = options[waiting[options]]
        order[place] = chain = options[(busy[nodes[options]] ** 2).sum(axis=1).argmin()]
        waiting[chain] = False
        recent *= decay
        recent[nodes[chain]] += 1
        uses[nodes[chain]] += 1
    return order


def _with_swaps(nodes: Ints, order: Ints) -> Ints:
    """Swap chains while that lowers the sum, over pairs, of their shared nodes times closeness."""
    places, count = np.arange(len(order)), int(nodes.max()) + 1
    reach = _ROUNDS * count // nodes.shape[1]
    # Whole numbers, so that rounding cannot make a swap look like a gain.
    weights = np.maximum(reach - np.minimum(places, len(order) - places), 0) ** 2 * (places > 0)
    rows = nodes[order]
    # What a node would cost at each place, through the chains that have it at other places.
    costs = np.zeros((len(order), count), dtype=np.int64)
    for place in places:
        costs[:, rows[place]] += np.roll(weights, place)[:, None]
    for _ in range(_SWEEPS):
        start = order.copy()
        for place in places[::-1]:
            closeness, row = np.roll(weights, place), rows[place]
            own = np.take_along_axis(costs, rows, axis=1).sum(axis=1)
            unshared = nodes.shape[1] - (rows[:, :, None] == row).sum(axis=(1, 2))
            swapped = costs[place][rows].sum(axis=1) + costs[:, row].sum(axis=1)
            gains = own + own[place] - swapped + 2 * closeness * unshared
            if gains[other := int(gains.argmax())] > 0:
                shift = (np.roll(weights, other) - closeness)[:, None]
                costs[:, row] += shift
                costs[:, rows[other]] -= shift
                rows[[place, other]] = rows[[other, place]]
                order[[place, other]] = order[[other, place]]
        if (order == start).all():
            break
    return order
