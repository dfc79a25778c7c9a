"""Random changes to a draft, in compiled code. Each is made as it is drawn, and can be undone.

Most are chains: a replica leaves a server for a second, one of that server's leaves for a third,
and so on, until the chain stops or returns to the first. So one change can be a move, a swap, or
the replacement of a planned move by a better one.

Numba caches this code as part of kernel.py, and sees an edit here only once that file changes too.
"""

from random import random
from typing import NamedTuple

from placement.jit import helper
from placement.rebalancing.state import Choices, Draft
from workloads.types import Ints

LONGEST_CHAIN = 4
NO_REPLICA = -1

# How often each way of going on is taken. The results depend little on the exact shares.
_RETURN_HOME = 0.35  # A replica that has moved goes back.
_TO_MOVED = 0.25  # It takes the place of another replica that has moved.
_STOP = 0.4  # The chain ends where the counts let it.
_CLOSE = 0.6  # The next replica goes to the server that the chain began on.
_PASS_ON = 0.3  # The next replica is one that has arrived at its server.
_BEST_FIT = 0.7  # Failing that, it is the one whose work suits the loads best.
_FAVOUR_HEAVY = 0.5  # A replica drawn from a server is likely to be one of its heaviest.
_HAND_ON = 0.75  # A new primary hands the lead of another chunk on.
_UNDO_FIRST = 0.7  # A chunk that has traded servers first trades back.


class Change(NamedTuple):
    """Step i takes `replicas[i]` from `sources[i]` to `targets[i]`. Only the first few are used."""

    replicas: Ints
    sources: Ints
    targets: Ints


@helper
def below(count: int) -> int:
    return int(random() * count)


@helper
def put(draft: Draft, replica: int, target: int) -> None:
    source = draft.servers[replica]
    draft.loads[source] -= draft.work[replica] / draft.capacities[source]
    draft.loads[target] += draft.work[replica] / draft.capacities[target]
    draft.counts[source] -= 1
    draft.counts[target] += 1
    draft.servers[replica] = target


@helper
def sibling_on(draft: Draft, servers: Ints, replica: int, server: int) -> int:
    """The replica of the same chunk that `servers` has on `server`, or NO_REPLICA."""
    chunk, found = draft.owners[replica], NO_REPLICA
    for other in range(draft.offsets[chunk], draft.offsets[chunk + 1]):
        found = other if servers[other] == server else found
    return found


@helper
def any_held(choices: Choices, server: int) -> int:
    """One of the server's replicas, with the heavy ones favoured."""
    first, end = choices.starts[server], choices.starts[server + 1]
    share = random()
    share = share * share * share if random() < _FAVOUR_HEAVY else share
    return choices.held[end - 1 - int((end - first) * share)]


@helper
def _held_near(choices: Choices, server: int, work: float) -> int:
    """One of the two replicas on the server whose work is on either side of `work`."""
    first, end = choices.starts[server], choices.starts[server + 1]
    low, high = first, end
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if choices.held_work[middle] < work else (low, middle)
    return choices.held[low - (low == end or (low > first and random() < 0.5))]


@helper
def _levelling_work(draft: Draft, source: int, target: int) -> float:
    """The work that would leave two servers with equal loads, if it went from one to the other."""
    gap = draft.loads[source] - draft.loads[target]
    return gap / (1 / draft.capacities[source] + 1 / draft.capacities[target])


@helper
def _add(draft: Draft, change: Change, length: int, replica: int, target: int) -> int:
    change.replicas[length], change.targets[length] = replica, target
    change.sources[length] = draft.servers[replica]
    put(draft, replica, target)
    return length + 1


@helper
def draw_chain(
    draft: Draft, choices: Choices, change: Change, replica: int, moved: int, ceiling: float
) -> int:
    """Make a chain that begins with `replica` and may pass through `moved`. Returns its length."""
    servers, counts = draft.servers, draft.counts
    origin, length, closing = servers[replica], 0, False
    while True:
        following = NO_REPLICA
        if closing:
            target = origin
        elif servers[replica] != draft.homes[replica] and random() < _RETURN_HOME:
            target = draft.homes[replica]
        elif moved != NO_REPLICA and random() < _TO_MOVED:
            target, following = servers[moved], moved
        else:
            target = choices.targets[below(len(choices.targets))]
        if target == servers[replica]:
            return length
        sibling = sibling_on(draft, servers, replica, target)
        length = _add(draft, change, length, replica, target)

        can_stop = counts[origin] >= draft.fewest[origin] and counts[target] <= draft.most[target]
        if target == origin or length == LONGEST_CHAIN:
            return length
        if can_stop and sibling == NO_REPLICA and random() < _STOP:
            return length
        closing = length == LONGEST_CHAIN - 1 or random() < _CLOSE
        arrived = choices.arrived[target]
        if sibling != NO_REPLICA:
            replica = sibling
        elif following != NO_REPLICA:
            replica = following
        elif arrived != NO_REPLICA and servers[arrived] == target and random() < _PASS_ON:
            replica = arrived
        elif random() < _BEST_FIT:
            excess = (draft.loads[target] - ceiling) * draft.capacities[target]
            work = _levelling_work(draft, target, origin) if closing else excess
            replica = _held_near(choices, target, work)
        else:
            replica = any_held(choices, target)


@helper
def draw_trades(draft: Draft, choices: Choices, change: Change, replica: int) -> int:
    """Let the replica's chunk trade all its servers with another, which keeps every pair's count.

    It may first undo an earlier trade, so that one change replaces a partner.
    """
    length, home = 0, draft.homes[replica]
    partner = choices.arrived[home]
    if draft.servers[replica] != home and partner != NO_REPLICA and random() < _UNDO_FIRST:
        length = _trade(draft, change, length, replica, partner)
        if random() > _UNDO_FIRST:
            return length
    source, target = draft.servers[replica], choices.targets[below(len(choices.targets))]
    work = draft.work[replica] - 2 * random() * _levelling_work(draft, source, target)
    return _trade(draft, change, length, replica, _held_near(choices, target, work))


@helper
def _trade(draft: Draft, change: Change, length: int, one: int, other: int) -> int:
    first, second = draft.offsets[draft.owners[one]], draft.offsets[draft.owners[other]]
    width = draft.offsets[draft.owners[one] + 1] - first
    if first != second and width == draft.offsets[draft.owners[other] + 1] - second:
        for i in range(width):
            server = draft.servers[first + i]
            length = _add(draft, change, length, first + i, draft.servers[second + i])
            length = _add(draft, change, length, second + i, server)
    return length


@helper
def draw_primaries(draft: Draft, choices: Choices, change: Change, replica: int) -> int:
    """Give the replica's chunk a new primary, which may hand on about as much work in turn."""
    length = 0
    while True:
        chunk = draft.owners[replica]
        primary = draft.offsets[chunk]
        if replica == primary:
            replica += below(draft.offsets[chunk + 1] - primary - 1) + 1
        if replica == draft.offsets[chunk + 1]:  # the chunk has no other replica
            return length
        old, new = draft.servers[primary], draft.servers[replica]
        length = _add(draft, change, length, primary, new)
        length = _add(draft, change, length, replica, old)
        if length == LONGEST_CHAIN or random() > _HAND_ON:
            return length
        replica = _held_near(choices, new, draft.work[primary])
