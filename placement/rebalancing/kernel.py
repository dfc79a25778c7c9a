"""The inner loop of the rebalancing search, compiled with Numba.

Each step proposes a small change, and accepts it by the Metropolis rule if it keeps the move
budget, the replica counts, the rack rule and the overlap limit. A proposal is an ejection chain
(each replica pushes the next off its server), a swap of two chunks' servers, or new primaries.

The proposals are in this file because Numba's cache does not notice edits to other files.
"""

from __future__ import annotations

import math
import random
from typing import NamedTuple

import numpy as np

from placement.rebalancing.state import Neighborhood, Objective, SearchState
from workloads.jit import compiled, jit_internal
from workloads.types import Floats, Ints

# A server's cost is exponential between these exponents. Below them it is taken as zero, and above
# them it continues linearly, to avoid overflow.
_MIN_EXPONENT, _MAX_EXPONENT = -12.0, 20.0
# The probability of starting a proposal from a replica that has already moved, and otherwise from
# one on the `sources`.
_FROM_MOVED, _FROM_SOURCES = 0.6, 0.6
# When primaries may change, the fraction of proposals that change only primaries.
_NEW_PRIMARIES = 0.4

MAX_CHAIN = 4
NO_REPLICA = -1

# The probability of each choice within a proposal. Results are not sensitive to these values.
_MOVE_BACK = 0.35  # A replica that has moved goes back.
_TO_MOVED = 0.25  # It takes the place of another replica that has moved.
_STOP = 0.4  # The chain ends early, if the replica counts allow it.
_CLOSE = 0.6  # The next replica goes to the server that the chain began on.
_PASS_ON = 0.3  # The next replica is one that has arrived at its server.
_BEST_FIT = 0.7  # Otherwise, it is the one whose work best evens out the loads.
_FAVOUR_HEAVY = 0.5  # A replica drawn from a server is likely to be one of its heaviest.
_NEXT_PRIMARY = 0.75  # A new primary stops being another chunk's primary.
_UNDO_FIRST = 0.7  # A chunk that has swapped servers first swaps back.


class Change(NamedTuple):
    """A proposal: step i moves `replicas[i]` from `sources[i]` to `targets[i]`."""

    replicas: Ints
    sources: Ints
    targets: Ints


class Workspace(NamedTuple):
    """Scratch arrays. `costed_at` has the last step at which each server's cost was evaluated."""

    change: Change
    moved: Ints
    arrived: Ints
    server_costs: Floats
    costed_at: Ints

    @classmethod
    def of(cls, state: SearchState) -> Workspace:
        servers = len(state.loads)
        # The longest change is two swaps, each of which moves all the replicas of two chunks.
        longest = max(MAX_CHAIN, 4 * int(np.diff(state.offsets).max()))
        return cls(
            change=Change(*np.zeros((3, longest), dtype=np.int64)),
            # A replica that moves back and then moves again can be listed twice.
            moved=np.zeros(2 * len(state.servers), dtype=np.int64),
            arrived=np.full(servers, NO_REPLICA),
            server_costs=np.zeros(servers),
            costed_at=np.zeros(servers, dtype=np.int64),
        )


@compiled
def try_changes(
    state: SearchState,
    neighborhood: Neighborhood,
    objective: Objective,
    workspace: Workspace,
    steps: int,
    seed: int,
) -> int:
    """Run `steps` annealing steps, and return the number of moves in the resulting state."""
    random.seed(seed)
    servers, initial = state.servers, state.initial
    change, moved = workspace.change, workspace.moved
    for server in range(len(state.loads)):
        workspace.server_costs[server] = _server_cost(state, objective, server)
        workspace.costed_at[server] = -1
    listed = moves = 0
    for replica in range(len(servers)):
        if servers[replica] != initial[replica]:
            moved[listed] = neighborhood.arrived[servers[replica]] = replica
            listed += 1
            moves += _sibling_on(state, initial, replica, servers[replica]) == NO_REPLICA

    for step in range(steps):
        if listed and random.random() < _FROM_MOVED:
            place = _random_index(listed)
            replica = moved[place]
            if servers[replica] == initial[replica]:
                listed -= 1
                moved[place] = moved[listed]
                continue
            neighborhood.arrived[servers[replica]] = replica
        elif random.random() < _FROM_SOURCES:
            source = neighborhood.sources[_random_index(len(neighborhood.sources))]
            replica = _random_replica(neighborhood, source)
        else:
            replica = _random_replica(neighborhood, _random_index(len(state.loads)))
        if state.free_primaries and random.random() < _NEW_PRIMARIES:
            length = _propose_primaries(state, neighborhood, change, replica)
        elif random.random() < neighborhood.swap_share:
            length = _propose_swaps(state, neighborhood, change, replica)
        else:
            other = moved[_random_index(listed)] if listed else NO_REPLICA
            length = _propose_chain(state, neighborhood, change, replica, other, objective.ceiling)

        added = _moves_added(state, change, length)
        accept = moves + added <= objective.max_moves and _keeps_counts(state, change, length)
        if accept:
            increase = added + _cost_increase(state, objective, workspace, length, step)
            accept = increase < -objective.temperature * math.log(1 - random.random())
        accept = accept and _keeps_racks(state, change, length)
        for i in range(length - 1, -1, -1):
            _put(state, change.replicas[i], change.sources[i])
        if accept and _commit(state, change, length, objective.max_shared):
            moves += added
            for i in range(length):
                replica, source, target = change.replicas[i], change.sources[i], change.targets[i]
                workspace.server_costs[source] = _server_cost(state, objective, source)
                workspace.server_costs[target] = _server_cost(state, objective, target)
                neighborhood.arrived[target] = replica
                if source == initial[replica] and listed < len(moved):
                    moved[listed] = replica
                    listed += 1
    return moves


@jit_internal
def _server_cost(state: SearchState, objective: Objective, server: int) -> float:
    load, count = state.loads[server], state.counts[server]
    exponent = (load - objective.ceiling) / objective.softness
    cost = objective.levelling * load * load
    if exponent > _MAX_EXPONENT:
        cost += math.exp(_MAX_EXPONENT) * (1 + exponent - _MAX_EXPONENT)
    elif exponent > _MIN_EXPONENT:
        cost += math.exp(exponent)
    under, over = objective.target_min[server] - count, count - objective.target_max[server]
    count_error = under * (under > 0) + over * (over > 0)
    return cost * state.speeds[server] + count_error * objective.count_penalties[server]


@jit_internal
def _cost_increase(
    state: SearchState, objective: Objective, workspace: Workspace, length: int, step: int
) -> float:
    """Return how much the change adds to the costs of servers and of new primaries."""
    change, increase = workspace.change, 0.0
    for i in range(length):
        replica, source, target = change.replicas[i], change.sources[i], change.targets[i]
        if state.free_primaries and replica == state.offsets[state.chunk_of[replica]]:
            # A primary that moves to a new server is already counted as a move.
            was_new = _sibling_on(state, state.initial, replica, source) > replica
            is_new = _sibling_on(state, state.initial, replica, target) > replica
            increase += objective.primary_penalty * (is_new - was_new)
        for server in (source, target):
            if workspace.costed_at[server] != step:
                workspace.costed_at[server] = step
                increase += _server_cost(state, objective, server) - workspace.server_costs[server]
    return increase


@jit_internal
def _moves_added(state: SearchState, change: Change, length: int) -> int:
    added = 0
    for i in range(length):
        chunk = state.chunk_of[change.replicas[i]]
        for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
            initial_server = state.initial[other]
            added += (initial_server == change.sources[i]) - (initial_server == change.targets[i])
    return added


@jit_internal
def _keeps_counts(state: SearchState, change: Change, length: int) -> bool:
    keeps = True
    for i in range(length):
        source, target = change.sources[i], change.targets[i]
        keeps &= state.counts[source] >= state.min_counts[source]
        keeps &= state.counts[target] <= state.max_counts[target]
    return keeps


@jit_internal
def _keeps_racks(state: SearchState, change: Change, length: int) -> bool:
    """Return whether the plan's moves, in any order, add no replica to a rack that is full."""
    racks, keeps = state.racks, True
    for i in range(length):
        replica = change.replicas[i]
        chunk = state.chunk_of[replica]
        server, initial_server = state.servers[replica], state.initial[replica]
        now = initially = ever = 0
        for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
            is_here = racks[state.servers[other]] == racks[server]
            was_here = racks[state.initial[other]] == racks[server]
            now, initially, ever = now + is_here, initially + was_here, ever + (is_here | was_here)
            keeps &= (other == replica) | (state.servers[other] != server)
            # Shards are distinct, so a move to another shard's server would have to wait for it.
            keeps &= (other == replica) | (state.initial[other] != server) | (not state.coded)
        keeps &= (now <= state.max_per_rack) | (now <= initially)
        # A shard may arrive before another has left, so the rack needs room for both.
        has_room = (ever <= state.max_per_rack) | (racks[server] == racks[initial_server])
        keeps &= has_room | (not state.coded)
        keeps &= state.staying[server] | (server == initial_server)
    return keeps


@jit_internal
def _commit(state: SearchState, change: Change, length: int, max_shared: int) -> bool:
    """Apply the change and update `shared`, or undo it if that would exceed `max_shared`."""
    for i in range(length):
        _put_with_pairs(state, change.replicas[i], change.targets[i])
    keeps = True
    for i in range(length):
        chunk, server = state.chunk_of[change.replicas[i]], state.servers[change.replicas[i]]
        for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
            keeps &= state.shared[server, state.servers[other]] <= max_shared
    for i in range(0 if keeps else length):
        _put_with_pairs(state, change.replicas[length - 1 - i], change.sources[length - 1 - i])
    return keeps


@jit_internal
def _put_with_pairs(state: SearchState, replica: int, target: int) -> None:
    chunk, source = state.chunk_of[replica], state.servers[replica]
    for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
        server = state.servers[other]
        # Part way through a change, two replicas of a chunk can be on one server.
        lost, gained = server != source, (server != target) & (other != replica)
        state.shared[source, server] -= lost
        state.shared[server, source] -= lost
        state.shared[target, server] += gained
        state.shared[server, target] += gained
    _put(state, replica, target)


# Proposals. Each applies its change to the state, and records it in `change`.


@jit_internal
def _random_index(count: int) -> int:
    return int(random.random() * count)


@jit_internal
def _put(state: SearchState, replica: int, target: int) -> None:
    source = state.servers[replica]
    state.loads[source] -= state.work[replica] / state.speeds[source]
    state.loads[target] += state.work[replica] / state.speeds[target]
    state.counts[source] -= 1
    state.counts[target] += 1
    state.servers[replica] = target


@jit_internal
def _sibling_on(state: SearchState, servers: Ints, replica: int, server: int) -> int:
    """Return the replica of the same chunk that `servers` puts on `server`, or NO_REPLICA."""
    chunk, found = state.chunk_of[replica], NO_REPLICA
    for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
        found = other if servers[other] == server else found
    return found


@jit_internal
def _random_replica(neighborhood: Neighborhood, server: int) -> int:
    """Draw one of the server's replicas, favouring those with the most work."""
    first, end = neighborhood.starts[server], neighborhood.starts[server + 1]
    share = random.random()
    share = share * share * share if random.random() < _FAVOUR_HEAVY else share
    return neighborhood.held[end - 1 - int((end - first) * share)]


@jit_internal
def _replica_near_work(neighborhood: Neighborhood, server: int, work: float) -> int:
    """Draw one of the server's two replicas whose work is just above or below `work`."""
    first, end = neighborhood.starts[server], neighborhood.starts[server + 1]
    low, high = first, end
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if neighborhood.held_work[middle] < work else (low, middle)
    return neighborhood.held[low - (low == end or (low > first and random.random() < 0.5))]


@jit_internal
def _levelling_work(state: SearchState, source: int, target: int) -> float:
    """Return the work to transfer from `source` to `target` to make their loads equal."""
    gap = state.loads[source] - state.loads[target]
    return gap / (1 / state.speeds[source] + 1 / state.speeds[target])


@jit_internal
def _append_step(state: SearchState, change: Change, length: int, replica: int, target: int) -> int:
    change.replicas[length], change.targets[length] = replica, target
    change.sources[length] = state.servers[replica]
    _put(state, replica, target)
    return length + 1


@jit_internal
def _propose_chain(
    state: SearchState,
    neighborhood: Neighborhood,
    change: Change,
    replica: int,
    moved: int,
    ceiling: float,
) -> int:
    """Propose an ejection chain from `replica`, possibly through `moved`. Return its length."""
    servers, counts = state.servers, state.counts
    origin, length, closing = servers[replica], 0, False
    while True:
        following = NO_REPLICA
        if closing:
            target = origin
        elif servers[replica] != state.initial[replica] and random.random() < _MOVE_BACK:
            target = state.initial[replica]
        elif moved != NO_REPLICA and random.random() < _TO_MOVED:
            target, following = servers[moved], moved
        else:
            target = neighborhood.targets[_random_index(len(neighborhood.targets))]
        if target == servers[replica]:
            return length
        sibling = _sibling_on(state, servers, replica, target)
        length = _append_step(state, change, length, replica, target)

        can_stop = (
            counts[origin] >= state.min_counts[origin]
            and counts[target] <= state.max_counts[target]
        )
        if target == origin or length == MAX_CHAIN:
            return length
        if can_stop and sibling == NO_REPLICA and random.random() < _STOP:
            return length
        closing = length == MAX_CHAIN - 1 or random.random() < _CLOSE
        arrived = neighborhood.arrived[target]
        if sibling != NO_REPLICA:
            replica = sibling
        elif following != NO_REPLICA:
            replica = following
        elif arrived != NO_REPLICA and servers[arrived] == target and random.random() < _PASS_ON:
            replica = arrived
        elif random.random() < _BEST_FIT:
            excess = (state.loads[target] - ceiling) * state.speeds[target]
            work = _levelling_work(state, target, origin) if closing else excess
            replica = _replica_near_work(neighborhood, target, work)
        else:
            replica = _random_replica(neighborhood, target)


@jit_internal
def _propose_swaps(
    state: SearchState, neighborhood: Neighborhood, change: Change, replica: int
) -> int:
    """Propose that the replica's chunk swap all its servers with another chunk.

    This leaves every overlap unchanged. It may first undo an earlier swap, so that a single
    proposal can replace a swap partner.
    """
    length, initial_server = 0, state.initial[replica]
    partner = neighborhood.arrived[initial_server]
    has_swapped = state.servers[replica] != initial_server and partner != NO_REPLICA
    if has_swapped and random.random() < _UNDO_FIRST:
        length = _swap_chunks(state, change, length, replica, partner)
        if random.random() > _UNDO_FIRST:
            return length
    source = state.servers[replica]
    target = neighborhood.targets[_random_index(len(neighborhood.targets))]
    work = state.work[replica] - 2 * random.random() * _levelling_work(state, source, target)
    partner = _replica_near_work(neighborhood, target, work)
    return _swap_chunks(state, change, length, replica, partner)


@jit_internal
def _swap_chunks(state: SearchState, change: Change, length: int, one: int, other: int) -> int:
    first, second = state.offsets[state.chunk_of[one]], state.offsets[state.chunk_of[other]]
    width = state.offsets[state.chunk_of[one] + 1] - first
    if first != second and width == state.offsets[state.chunk_of[other] + 1] - second:
        for i in range(width):
            server = state.servers[first + i]
            length = _append_step(state, change, length, first + i, state.servers[second + i])
            length = _append_step(state, change, length, second + i, server)
    return length


@jit_internal
def _propose_primaries(
    state: SearchState, neighborhood: Neighborhood, change: Change, replica: int
) -> int:
    """Propose a new primary for the replica's chunk, which may then shed similar work in turn."""
    length = 0
    while True:
        chunk = state.chunk_of[replica]
        primary = state.offsets[chunk]
        if replica == primary:
            replica += _random_index(state.offsets[chunk + 1] - primary - 1) + 1
        if replica == state.offsets[chunk + 1]:  # the chunk has no other replica
            return length
        old, new = state.servers[primary], state.servers[replica]
        length = _append_step(state, change, length, primary, new)
        length = _append_step(state, change, length, replica, old)
        if length == MAX_CHAIN or random.random() > _NEXT_PRIMARY:
            return length
        replica = _replica_near_work(neighborhood, new, state.work[primary])
