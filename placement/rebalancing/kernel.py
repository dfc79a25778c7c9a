"""The compiled loop: draw a change, and keep it if it obeys the rules and costs little enough."""

from __future__ import annotations

import math
import random
from typing import NamedTuple

import numpy as np

from placement.jit import compiled, jit_internal
from placement.rebalancing.state import Choices, Costs, SearchState
from workloads.types import Floats, Ints

# Between these exponents a load's cost is exponential. Below, it is next to nothing; above, it
# goes on as a straight line, which cannot overflow.
_FLATTEST, _STEEPEST = -12.0, 20.0
# How often a change begins with a replica that has moved; and if not, with one of the `sources`.
_FROM_MOVED, _FROM_SOURCES = 0.6, 0.6
# Where primaries are free to change, the share of the changes that change nothing else.
_NEW_PRIMARIES = 0.4


class Workspace(NamedTuple):
    """The loop's memory. `priced_at` has the step at which each server's cost was last compared."""

    change: Change
    moved: Ints
    arrived: Ints
    server_costs: Floats
    priced_at: Ints

    @classmethod
    def of(cls, draft: SearchState) -> Workspace:
        servers = len(draft.loads)
        # Two trades each move the replicas of two chunks.
        longest = max(LONGEST_CHAIN, 4 * int(np.diff(draft.offsets).max()))
        return cls(
            change=Change(*np.zeros((3, longest), dtype=np.int64)),
            # A replica that goes home and moves again can be listed twice.
            moved=np.zeros(2 * len(draft.servers), dtype=np.int64),
            arrived=np.full(servers, NO_REPLICA),
            server_costs=np.zeros(servers),
            priced_at=np.zeros(servers, dtype=np.int64),
        )


@compiled
def try_changes(
    draft: SearchState, choices: Choices, costs: Costs, space: Workspace, steps: int, seed: int
) -> int:
    """Draw `steps` changes and keep some. Returns the moves that the draft then has."""
    random.seed(seed)
    servers, homes, change, moved = draft.servers, draft.homes, space.change, space.moved
    for server in range(len(draft.loads)):
        space.server_costs[server], space.priced_at[server] = _cost(draft, costs, server), -1
    listed = moves = 0
    for replica in range(len(servers)):
        if servers[replica] != homes[replica]:
            moved[listed] = choices.arrived[servers[replica]] = replica
            listed += 1
            moves += sibling_on(draft, homes, replica, servers[replica]) == NO_REPLICA

    for step in range(steps):
        if listed and random.random() < _FROM_MOVED:
            place = below(listed)
            replica = moved[place]
            if servers[replica] == homes[replica]:
                listed -= 1
                moved[place] = moved[listed]
                continue
            choices.arrived[servers[replica]] = replica
        elif random.random() < _FROM_SOURCES:
            replica = any_held(choices, choices.sources[below(len(choices.sources))])
        else:
            replica = any_held(choices, below(len(draft.loads)))
        if draft.free_primaries and random.random() < _NEW_PRIMARIES:
            length = draw_primaries(draft, choices, change, replica)
        elif random.random() < choices.trades:
            length = draw_trades(draft, choices, change, replica)
        else:
            other = moved[below(listed)] if listed else NO_REPLICA
            length = draw_chain(draft, choices, change, replica, other, costs.ceiling)

        added = _moves_added(draft, change, length)
        good = moves + added <= costs.max_moves and _keeps_counts(draft, change, length)
        if good:
            rise = added + _rise(draft, costs, space, length, step)
            good = rise < -costs.temperature * math.log(1 - random.random())
        good = good and _keeps_racks(draft, change, length)
        for i in range(length - 1, -1, -1):
            put(draft, change.replicas[i], change.sources[i])
        if good and _make(draft, change, length, costs.max_shared):
            moves += added
            for i in range(length):
                replica, source, target = change.replicas[i], change.sources[i], change.targets[i]
                space.server_costs[source] = _cost(draft, costs, source)
                space.server_costs[target] = _cost(draft, costs, target)
                choices.arrived[target] = replica
                if source == homes[replica] and listed < len(moved):
                    moved[listed] = replica
                    listed += 1
    return moves


@jit_internal
def _cost(draft: SearchState, costs: Costs, server: int) -> float:
    load, count = draft.loads[server], draft.counts[server]
    exponent = (load - costs.ceiling) / costs.softness
    cost = costs.levelling * load * load
    if exponent > _STEEPEST:
        cost += math.exp(_STEEPEST) * (1 + exponent - _STEEPEST)
    elif exponent > _FLATTEST:
        cost += math.exp(exponent)
    under, over = costs.wanted_fewest[server] - count, count - costs.wanted_most[server]
    misfit = under * (under > 0) + over * (over > 0)
    return cost * draft.capacities[server] + misfit * costs.count_prices[server]


@jit_internal
def _rise(draft: SearchState, costs: Costs, space: Workspace, length: int, step: int) -> float:
    """What the change adds to the costs of servers and of new primaries."""
    change, rise = space.change, 0.0
    for i in range(length):
        replica, source, target = change.replicas[i], change.sources[i], change.targets[i]
        if draft.free_primaries and replica == draft.offsets[draft.owners[replica]]:
            # A primary that moves to a new server is paid for as a move.
            was_new = sibling_on(draft, draft.homes, replica, source) > replica
            is_new = sibling_on(draft, draft.homes, replica, target) > replica
            rise += costs.primary_price * (is_new - was_new)
        for server in (source, target):
            if space.priced_at[server] != step:
                space.priced_at[server] = step
                rise += _cost(draft, costs, server) - space.server_costs[server]
    return rise


@jit_internal
def _moves_added(draft: SearchState, change: Change, length: int) -> int:
    added = 0
    for i in range(length):
        chunk = draft.owners[change.replicas[i]]
        for other in range(draft.offsets[chunk], draft.offsets[chunk + 1]):
            home = draft.homes[other]
            added += (home == change.sources[i]) - (home == change.targets[i])
    return added


@jit_internal
def _keeps_counts(draft: SearchState, change: Change, length: int) -> bool:
    keeps = True
    for i in range(length):
        source, target = change.sources[i], change.targets[i]
        keeps &= draft.counts[source] >= draft.fewest[source]
        keeps &= draft.counts[target] <= draft.most[target]
    return keeps


@jit_internal
def _keeps_racks(draft: SearchState, change: Change, length: int) -> bool:
    """Whether the plan's moves, in any order, put no further replica in a rack that has one."""
    racks, keeps = draft.racks, True
    for i in range(length):
        replica = change.replicas[i]
        chunk, server, home = draft.owners[replica], draft.servers[replica], draft.homes[replica]
        now = at_first = 0
        for other in range(draft.offsets[chunk], draft.offsets[chunk + 1]):
            now += racks[draft.servers[other]] == racks[server]
            at_first += racks[draft.homes[other]] == racks[server]
            keeps &= (other == replica) | (draft.servers[other] != server)
            # Shards differ, so one that took the place of another would have to wait for it.
            keeps &= (other == replica) | (draft.homes[other] != server) | (not draft.coded)
        keeps &= (now == 1) | (now <= at_first)
        keeps &= (at_first == 0) | (racks[server] == racks[home]) | (not draft.coded)
        keeps &= draft.staying[server] | (server == home)
    return keeps


@jit_internal
def _make(draft: SearchState, change: Change, length: int, max_shared: int) -> bool:
    """Make the change and count its pairs, unless some pair would then share too many chunks."""
    for i in range(length):
        _put_with_pairs(draft, change.replicas[i], change.targets[i])
    keeps = True
    for i in range(length):
        chunk, server = draft.owners[change.replicas[i]], draft.servers[change.replicas[i]]
        for other in range(draft.offsets[chunk], draft.offsets[chunk + 1]):
            keeps &= draft.shared[server, draft.servers[other]] <= max_shared
    for i in range(0 if keeps else length):
        _put_with_pairs(draft, change.replicas[length - 1 - i], change.sources[length - 1 - i])
    return keeps


@jit_internal
def _put_with_pairs(draft: SearchState, replica: int, target: int) -> None:
    chunk, source = draft.owners[replica], draft.servers[replica]
    for other in range(draft.offsets[chunk], draft.offsets[chunk + 1]):
        server = draft.servers[other]
        # Part way through a change, two replicas of a chunk can be on one server.
        lost, gained = server != source, (server != target) & (other != replica)
        draft.shared[source, server] -= lost
        draft.shared[server, source] -= lost
        draft.shared[target, server] += gained
        draft.shared[server, target] += gained
    put(draft, replica, target)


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


@jit_internal
def below(count: int) -> int:
    return int(random.random() * count)


@jit_internal
def put(draft: SearchState, replica: int, target: int) -> None:
    source = draft.servers[replica]
    draft.loads[source] -= draft.work[replica] / draft.capacities[source]
    draft.loads[target] += draft.work[replica] / draft.capacities[target]
    draft.counts[source] -= 1
    draft.counts[target] += 1
    draft.servers[replica] = target


@jit_internal
def sibling_on(draft: SearchState, servers: Ints, replica: int, server: int) -> int:
    """The replica of the same chunk that `servers` has on `server`, or NO_REPLICA."""
    chunk, found = draft.owners[replica], NO_REPLICA
    for other in range(draft.offsets[chunk], draft.offsets[chunk + 1]):
        found = other if servers[other] == server else found
    return found


@jit_internal
def any_held(choices: Choices, server: int) -> int:
    """One of the server's replicas, with the heavy ones favoured."""
    first, end = choices.starts[server], choices.starts[server + 1]
    share = random.random()
    share = share * share * share if random.random() < _FAVOUR_HEAVY else share
    return choices.held[end - 1 - int((end - first) * share)]


@jit_internal
def _held_near(choices: Choices, server: int, work: float) -> int:
    """One of the two replicas on the server whose work is on either side of `work`."""
    first, end = choices.starts[server], choices.starts[server + 1]
    low, high = first, end
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if choices.held_work[middle] < work else (low, middle)
    return choices.held[low - (low == end or (low > first and random.random() < 0.5))]


@jit_internal
def _levelling_work(draft: SearchState, source: int, target: int) -> float:
    """The work that would leave two servers with equal loads, if it went from one to the other."""
    gap = draft.loads[source] - draft.loads[target]
    return gap / (1 / draft.capacities[source] + 1 / draft.capacities[target])


@jit_internal
def _add(draft: SearchState, change: Change, length: int, replica: int, target: int) -> int:
    change.replicas[length], change.targets[length] = replica, target
    change.sources[length] = draft.servers[replica]
    put(draft, replica, target)
    return length + 1


@jit_internal
def draw_chain(
    draft: SearchState, choices: Choices, change: Change, replica: int, moved: int, ceiling: float
) -> int:
    """Make a chain that begins with `replica` and may pass through `moved`. Returns its length."""
    servers, counts = draft.servers, draft.counts
    origin, length, closing = servers[replica], 0, False
    while True:
        following = NO_REPLICA
        if closing:
            target = origin
        elif servers[replica] != draft.homes[replica] and random.random() < _RETURN_HOME:
            target = draft.homes[replica]
        elif moved != NO_REPLICA and random.random() < _TO_MOVED:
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
        if can_stop and sibling == NO_REPLICA and random.random() < _STOP:
            return length
        closing = length == LONGEST_CHAIN - 1 or random.random() < _CLOSE
        arrived = choices.arrived[target]
        if sibling != NO_REPLICA:
            replica = sibling
        elif following != NO_REPLICA:
            replica = following
        elif arrived != NO_REPLICA and servers[arrived] == target and random.random() < _PASS_ON:
            replica = arrived
        elif random.random() < _BEST_FIT:
            excess = (draft.loads[target] - ceiling) * draft.capacities[target]
            work = _levelling_work(draft, target, origin) if closing else excess
            replica = _held_near(choices, target, work)
        else:
            replica = any_held(choices, target)


@jit_internal
def draw_trades(draft: SearchState, choices: Choices, change: Change, replica: int) -> int:
    """Let the replica's chunk trade all its servers with another, which keeps every pair's count.

    It may first undo an earlier trade, so that one change replaces a partner.
    """
    length, home = 0, draft.homes[replica]
    partner = choices.arrived[home]
    if draft.servers[replica] != home and partner != NO_REPLICA and random.random() < _UNDO_FIRST:
        length = _trade(draft, change, length, replica, partner)
        if random.random() > _UNDO_FIRST:
            return length
    source, target = draft.servers[replica], choices.targets[below(len(choices.targets))]
    work = draft.work[replica] - 2 * random.random() * _levelling_work(draft, source, target)
    return _trade(draft, change, length, replica, _held_near(choices, target, work))


@jit_internal
def _trade(draft: SearchState, change: Change, length: int, one: int, other: int) -> int:
    first, second = draft.offsets[draft.owners[one]], draft.offsets[draft.owners[other]]
    width = draft.offsets[draft.owners[one] + 1] - first
    if first != second and width == draft.offsets[draft.owners[other] + 1] - second:
        for i in range(width):
            server = draft.servers[first + i]
            length = _add(draft, change, length, first + i, draft.servers[second + i])
            length = _add(draft, change, length, second + i, server)
    return length


@jit_internal
def draw_primaries(draft: SearchState, choices: Choices, change: Change, replica: int) -> int:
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
        if length == LONGEST_CHAIN or random.random() > _HAND_ON:
            return length
        replica = _held_near(choices, new, draft.work[primary])
