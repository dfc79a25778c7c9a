"""The compiled inner loops of the search.

`try_changes` anneals to lower the load, and `reduce_overlap` anneals to even out the overlap
between servers. Both evaluate a change by applying it, and undo it if it is rejected. They receive
their random numbers as arrays, because calling a generator would make them slow to compile.
"""

from placement.local_search import UNLIMITED
from placement.strategies.balanced.neighborhoods import (
    MOVE_REPLICA,
    SWAP_CHUNKS,
    SWAP_ROLES,
    Neighborhood,
    SortedByWork,
)
from placement.strategies.balanced.state import Objective, ReplicasByServer, State
from workloads.jit import compiled, jit_internal
from workloads.types import Floats, Ints

_NO_REPLICA = -1
# The fractions of swaps whose partner is among the lightest items, and among the heaviest.
_WITH_LIGHTEST, _WITH_HEAVIEST = 1 / 5, 1 / 15
# `reduce_overlap` returns after scanning this many replicas per try, so that Ctrl-C is prompt.
_SCANS_PER_TRY = 256


@compiled
def try_changes(
    state: State,
    neighborhood: Neighborhood,
    objective: Objective,
    draws: Floats,
    thresholds: Floats,
) -> None:
    """Try one random change for each of `draws`, which are uniform between 0 and 1.

    A change is kept if it satisfies the constraints and raises the cost by less than that step's
    entry in `thresholds`.
    """
    kinds, focus = neighborhood.kinds, neighborhood.focus
    turn = 0
    for step in range(len(thresholds)):
        # Random numbers are a large part of a step's time, so the low bits of one supply two more.
        # `pick` chooses the replica, `direction` its new server or whether its partner is heavier
        # or lighter, and `spread` how far the partner is in rank.
        pick = draws[step]
        direction, spread = _fraction(pick * 2**24), _fraction(pick * 2**40)
        # Each kind of change gets two steps: one on a replica in `focus`, then one on any replica.
        kind = kinds[turn >> 1]
        turn = turn + 1 if turn + 1 < 2 * len(kinds) else 0
        first = int(pick * len(state.servers))
        if turn & 1 and len(focus):
            first = focus[int(pick * len(focus))]
        chunk = state.chunk_of[first]
        if kind == SWAP_CHUNKS:
            other = _pick_partner(neighborhood.chunks, chunk, direction, spread)
            _try_swap_chunks(state, chunk, other, objective, thresholds[step])
        elif kind == SWAP_ROLES:
            _try_swap_roles(state, first, direction, objective, thresholds[step])
        elif neighborhood.replicas.ranks[first] >= 0:
            second, target = _NO_REPLICA, int(direction * len(state.loads))
            if kind != MOVE_REPLICA:
                second = _pick_partner(neighborhood.replicas, first, direction, spread)
                target = state.servers[second]
            conflict = _rack_conflict(state, first, target)
            if conflict < 0 or neighborhood.replicas.ranks[conflict] >= 0:
                _try_move_replica(
                    state, first, conflict, second, target, objective, thresholds[step]
                )


@jit_internal
def _fraction(number: float) -> float:
    return number - int(number)


@jit_internal
def _pick_partner(by_work: SortedByWork, item: int, direction: float, spread: float) -> int:
    """Pick an item to swap with, at a log-uniformly distributed distance in rank.

    Partners of similar rank make the fine adjustments. Some swaps instead take one of the lightest
    items, which relieve a hot server, or one of the heaviest, which decide where the peak is.
    """
    last = len(by_work.heaviest_first) - 1
    distance = by_work.distances[int(spread * len(by_work.distances))]
    rank = by_work.ranks[item] + (
        distance if direction > (1 + _WITH_LIGHTEST + _WITH_HEAVIEST) / 2 else -distance
    )
    rank = distance - 1 if direction < _WITH_LIGHTEST + _WITH_HEAVIEST else rank
    rank = last + 1 - distance if direction < _WITH_LIGHTEST else rank
    rank = last - abs(last - abs(rank))  # reflected at either end
    return by_work.heaviest_first[rank if rank > 0 else 0]


@jit_internal
def _try_swap_chunks(
    state: State, one: int, other: int, objective: Objective, threshold: float
) -> None:
    """Try swapping all servers of two chunks, which cannot affect racks, counts or overlap."""
    first, second = state.offsets[one], state.offsets[other]
    width = state.offsets[one + 1] - first
    if width != state.offsets[other + 1] - second:
        return
    cost = 0.0
    for i in range(width):
        cost += _exchange(state, first + i, second + i, objective)
    if cost >= threshold:
        for i in range(width):
            _exchange(state, first + i, second + i, objective)


@jit_internal
def _try_swap_roles(
    state: State, first: int, direction: float, objective: Objective, threshold: float
) -> None:
    """Try swapping the servers of two replicas of one chunk, so that another server is read."""
    start, end = state.offsets[state.chunk_of[first]], state.offsets[state.chunk_of[first] + 1]
    second = start + int(direction * (end - start))
    first = start if state.work[first] == state.work[second] else first
    if _exchange(state, first, second, objective) >= threshold:
        _exchange(state, first, second, objective)


@jit_internal
def _try_move_replica(
    state: State,
    first: int,
    conflict: int,
    second: int,
    target: int,
    objective: Objective,
    threshold: float,
) -> None:
    """Try moving the replica `first` to `target`, in exchange for `second` if there is one.

    If the target's rack is full for this chunk, the replica `conflict` there takes over the old
    server of `first`. This lets a primary reach any server in one step.
    """
    source = state.servers[first if conflict < 0 else conflict]
    stuck = (
        state.counts[source] <= state.fewest[source] or state.counts[target] >= state.most[target]
    )
    if source == target or (second < 0 and stuck):
        return
    work = state.work[first] - (0.0 if second < 0 else state.work[second])
    cost = 0.0 if conflict < 0 else _exchange(state, first, conflict, objective)
    cost += _shift_work(state, source, target, work, objective)
    if cost < threshold and (second < 0 or _rack_conflict(state, second, source) < 0):
        rise = _update_overlap(state, first, second, source, target, objective.max_shared)
        if rise <= 0 or cost + objective.overlap_penalty * rise < 0:
            state.servers[first] = target
            if second < 0:
                state.counts[source] -= 1
                state.counts[target] += 1
            else:
                state.servers[second] = source
            return
        _update_overlap(state, first, second, target, source, objective.max_shared)
    _shift_work(state, target, source, work, objective)
    if conflict >= 0:
        _exchange(state, first, conflict, objective)


@jit_internal
def _exchange(state: State, first: int, second: int, objective: Objective) -> float:
    """Swap two replicas' servers and return the change in cost. A second call undoes it."""
    source, target = state.servers[first], state.servers[second]
    state.servers[first], state.servers[second] = target, source
    return _shift_work(state, source, target, state.work[first] - state.work[second], objective)


@jit_internal
def _shift_work(state: State, source: int, target: int, work: float, objective: Objective) -> float:
    """Move `work` from one server's load to another's, and return the change in cost."""
    rise = 0.0
    for server, added in ((source, -work), (target, work)):
        before, speed = state.loads[server], state.speeds[server]
        state.loads[server] = after = before + added / speed
        rise += speed * (_cost(after, objective) - _cost(before, objective))
    return rise


@jit_internal
def _cost(load: float, objective: Objective) -> float:
    above = load - objective.ceiling if load > objective.ceiling else 0.0
    return objective.level_weight * load * load + above * above


@jit_internal
def _rack_conflict(state: State, replica: int, target: int) -> int:
    """Return the replica of the same chunk that stops this one moving to `target`, if any.

    That is the one on `target`, or else one in its rack if the rack is at its limit.
    """
    chunk, rack = state.chunk_of[replica], state.racks[target]
    found, on_target, in_rack = _NO_REPLICA, _NO_REPLICA, 0
    for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
        same_rack = (state.racks[state.servers[other]] == rack) & (other != replica)
        in_rack += same_rack
        found = other if same_rack else found
        on_target = other if same_rack & (state.servers[other] == target) else on_target
    return found if (in_rack >= state.max_per_rack) & (on_target < 0) else on_target


@jit_internal
def _update_overlap(
    state: State, first: int, second: int, source: int, target: int, limit: int
) -> int:
    """Update the overlap matrix for `first` moving from `source` to `target`, and `second` back.

    Returns the change in the overlap cost. A pair of servers that is e over `limit` costs
    1 + 2 + ... + e, so large excesses are reduced first.
    """
    rise = 0
    for replica, old, new in ((first, source, target), (second, target, source)):
        if replica < 0:
            break
        chunk = state.chunk_of[replica]
        for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
            server = state.servers[other]
            if other != replica:
                lost, gained = state.shared[old, server], state.shared[new, server] + 1
                rise += (gained - limit) * (gained > limit) - (lost - limit) * (lost > limit)
                state.shared[old, server] = state.shared[server, old] = lost - 1
                state.shared[new, server] = state.shared[server, new] = gained
    return rise


@jit_internal
def _excess_overlap(state: State, replica: int, server: int, limit: int) -> int:
    """Return the total overlap above `limit` that the replica would be part of on `server`."""
    chunk, arrives = state.chunk_of[replica], server != state.servers[replica]
    excess = 0
    for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
        over = state.shared[server, state.servers[other]] + arrives - limit
        excess += over * (over > 0) * (other != replica)
    return excess


@compiled
def reduce_overlap(
    state: State, index: ReplicasByServer, first: int, draws: Ints, thresholds: Floats, limit: int
) -> tuple[int, bool]:
    """Scan the replicas cyclically from `first`, and try a swap for each with excess overlap.

    Each try uses one row of `draws`, which holds random replicas. It picks the best of their
    servers as the target, and then the best of several replicas there to swap with. Returns the
    replica at which the scan stopped, and whether all pairs of servers are within `limit`.
    """
    servers, racks = state.servers, state.racks
    held, starts, places = index
    tried = clean_run = scanned = 0
    while clean_run < len(servers) and tried < len(draws) and scanned < _SCANS_PER_TRY * len(draws):
        first = first + 1 if first + 1 < len(servers) else 0
        source = servers[first]
        scanned += 1
        clean_run += 1
        if not _excess_overlap(state, first, source, limit):
            continue
        clean_run = 0
        tried += 1

        target, least = source, UNLIMITED
        for n in range(draws.shape[1]):
            drawn = draws[tried - 1, n]
            server, chunk = servers[drawn], state.chunk_of[drawn]
            # Where a chunk spans most racks, only a server in the same rack is likely to fit.
            for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
                if racks[servers[other]] == racks[source] and servers[other] != source:
                    server = servers[other]
            excess = _excess_overlap(state, first, server, limit)
            if excess < least and server != source and _rack_conflict(state, first, server) < 0:
                target, least = server, excess
        if target == source:
            continue

        there, least = -1, UNLIMITED
        count = starts[target + 1] - starts[target]
        for n in range(count if count < draws.shape[1] else draws.shape[1]):
            place = starts[target] + (draws[tried - 1, 0] + n) % count
            second = held[place]
            rise = _excess_overlap(state, second, source, limit) - _excess_overlap(
                state, second, target, limit
            )
            if rise < least and _rack_conflict(state, second, source) < 0:
                there, least = place, rise
        if there < 0:
            continue

        second = held[there]
        if _update_overlap(state, first, second, source, target, limit) <= thresholds[tried - 1]:
            servers[first], servers[second] = target, source
            here = places[first]
            held[here], held[there] = second, first
            places[first], places[second] = there, here
        else:
            _update_overlap(state, first, second, target, source, limit)
    return first, clean_run >= len(servers)
