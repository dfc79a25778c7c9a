"""The compiled loops. They take their random numbers as arrays, which keeps them quick to compile.

`try_changes` lowers load, and `thin_pairs` evens out pairs.
"""

from placement.jit import compiled, jit_internal
from placement.local_search import UNLIMITED
from placement.strategies.balanced.neighborhoods import (
    MOVE_REPLICA,
    SWAP_CHUNKS,
    SWAP_ROLES,
    Choices,
    Ranking,
)
from placement.strategies.balanced.state import Goal, Index, State
from workloads.types import Floats, Ints

# In place of a replica, where there is none.
_NO_REPLICA = -1
# The shares of swaps whose partner is among the lightest, and among the heaviest.
_WITH_LIGHTEST, _WITH_HEAVIEST = 1 / 5, 1 / 15
# `thin_pairs` returns after looking at this many replicas for each try, so that Ctrl-C is prompt.
_LOOKS_PER_TRY = 256


@compiled
def try_changes(state: State, choices: Choices, goal: Goal, draws: Floats, allowed: Floats) -> None:
    """Try a random change for each of `draws`, which are from 0 to 1.

    Keep it if it keeps the rules, and raises the cost by less than that step's `allowed`.
    """
    kinds, focus = choices.kinds, choices.focus
    turn = 0
    for step in range(len(allowed)):
        # Drawing is much of a step's time, so one number's later digits serve as two more. `pick`
        # chooses the replica, `way` its server or its partner's side, and `reach` their distance.
        pick = draws[step]
        way, reach = _fraction(pick * 2**24), _fraction(pick * 2**40)
        # Each kind takes two steps in turn: one in the focus, then one anywhere.
        kind = kinds[turn >> 1]
        turn = turn + 1 if turn + 1 < 2 * len(kinds) else 0
        first = int(pick * len(state.servers))
        if turn & 1 and len(focus):
            first = focus[int(pick * len(focus))]
        chunk = state.owners[first]
        if kind == SWAP_CHUNKS:
            other = _partner(choices.chunks, chunk, way, reach)
            _try_chunks(state, chunk, other, goal, allowed[step])
        elif kind == SWAP_ROLES:
            _try_roles(state, first, way, goal, allowed[step])
        elif choices.replicas.ranks[first] >= 0:
            second, target = _NO_REPLICA, int(way * len(state.loads))
            if kind != MOVE_REPLICA:
                second = _partner(choices.replicas, first, way, reach)
                target = state.servers[second]
            rival = _rival(state, first, target)
            if rival < 0 or choices.replicas.ranks[rival] >= 0:
                _try_replica(state, first, rival, second, target, goal, allowed[step])


@jit_internal
def _fraction(number: float) -> float:
    return number - int(number)


@jit_internal
def _partner(ranking: Ranking, item: int, way: float, reach: float) -> int:
    """Another item, at a distance in rank of any order of magnitude.

    Near ranks make the fine adjustments. Some swaps take one of the very lightest, which a hot
    server needs, or of the very heaviest, which decide where the peak is.
    """
    last = len(ranking.heaviest_first) - 1
    distance = ranking.distances[int(reach * len(ranking.distances))]
    rank = ranking.ranks[item] + (
        distance if way > (1 + _WITH_LIGHTEST + _WITH_HEAVIEST) / 2 else -distance
    )
    rank = distance - 1 if way < _WITH_LIGHTEST + _WITH_HEAVIEST else rank
    rank = last + 1 - distance if way < _WITH_LIGHTEST else rank
    rank = last - abs(last - abs(rank))  # reflected at either end
    return ranking.heaviest_first[rank if rank > 0 else 0]


@jit_internal
def _try_chunks(state: State, one: int, other: int, goal: Goal, allowed: float) -> None:
    """Two chunks trade all their servers, which leaves racks, counts and pairs as they are."""
    first, second = state.offsets[one], state.offsets[other]
    width = state.offsets[one + 1] - first
    if width != state.offsets[other + 1] - second:
        return
    cost = 0.0
    for i in range(width):
        cost += _exchange(state, first + i, second + i, goal)
    if cost >= allowed:
        for i in range(width):
            _exchange(state, first + i, second + i, goal)


@jit_internal
def _try_roles(state: State, first: int, way: float, goal: Goal, allowed: float) -> None:
    """Two replicas of one chunk trade servers, so that a different server is read."""
    start, end = state.offsets[state.owners[first]], state.offsets[state.owners[first] + 1]
    second = start + int(way * (end - start))
    first = start if state.work[first] == state.work[second] else first
    if _exchange(state, first, second, goal) >= allowed:
        _exchange(state, first, second, goal)


@jit_internal
def _try_replica(
    state: State, first: int, rival: int, second: int, target: int, goal: Goal, allowed: float
) -> None:
    """`first` goes to `target`, and the replica `second` from there, if any, comes back.

    A `rival` of the same chunk in the target's rack makes way, and takes the server of `first`.
    So a primary can reach any server in one step.
    """
    source = state.servers[first if rival < 0 else rival]
    stuck = (
        state.counts[source] <= state.fewest[source] or state.counts[target] >= state.most[target]
    )
    if source == target or (second < 0 and stuck):
        return
    work = state.work[first] - (0.0 if second < 0 else state.work[second])
    cost = 0.0 if rival < 0 else _exchange(state, first, rival, goal)
    cost += _carry(state, source, target, work, goal)
    if cost < allowed and (second < 0 or _rival(state, second, source) < 0):
        rise = _regroup(state, first, second, source, target, goal.max_shared)
        if rise <= 0 or cost + goal.pair_price * rise < 0:
            state.servers[first] = target
            if second < 0:
                state.counts[source] -= 1
                state.counts[target] += 1
            else:
                state.servers[second] = source
            return
        _regroup(state, first, second, target, source, goal.max_shared)
    _carry(state, target, source, work, goal)
    if rival >= 0:
        _exchange(state, first, rival, goal)


@jit_internal
def _exchange(state: State, first: int, second: int, goal: Goal) -> float:
    """Trade two replicas' servers, and return the rise in cost. Doing it again undoes it."""
    source, target = state.servers[first], state.servers[second]
    state.servers[first], state.servers[second] = target, source
    return _carry(state, source, target, state.work[first] - state.work[second], goal)


@jit_internal
def _carry(state: State, source: int, target: int, work: float, goal: Goal) -> float:
    """Take work from one server's load to another's, and return the rise in cost."""
    rise = 0.0
    for server, added in ((source, -work), (target, work)):
        before, capacity = state.loads[server], state.capacities[server]
        state.loads[server] = after = before + added / capacity
        rise += capacity * (_cost(after, goal) - _cost(before, goal))
    return rise


@jit_internal
def _cost(load: float, goal: Goal) -> float:
    above = load - goal.ceiling if load > goal.ceiling else 0.0
    return goal.levelling * load * load + above * above


@jit_internal
def _rival(state: State, replica: int, target: int) -> int:
    """The other replica of the same chunk that is in the rack of `target`, if there is one."""
    chunk, rack, found = state.owners[replica], state.racks[target], _NO_REPLICA
    for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
        found = other if (state.racks[state.servers[other]] == rack) & (other != replica) else found
    return found


@jit_internal
def _regroup(state: State, first: int, second: int, source: int, target: int, limit: int) -> int:
    """Count the pairs as if `first` went from `source` to `target`, and any `second` came back.

    Returns the rise in the sum, over pairs, of 1 + 2 + ... + their excess over `limit`.
    """
    rise = 0
    for replica, old, new in ((first, source, target), (second, target, source)):
        if replica < 0:
            break
        chunk = state.owners[replica]
        for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
            server = state.servers[other]
            if other != replica:
                lost, gained = state.shared[old, server], state.shared[new, server] + 1
                rise += (gained - limit) * (gained > limit) - (lost - limit) * (lost > limit)
                state.shared[old, server] = state.shared[server, old] = lost - 1
                state.shared[new, server] = state.shared[server, new] = gained
    return rise


@jit_internal
def _crowding(state: State, replica: int, server: int, limit: int) -> int:
    """The excess over `limit` of the pairs that the replica would form if it were on `server`."""
    chunk, arrives = state.owners[replica], server != state.servers[replica]
    excess = 0
    for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
        over = state.shared[server, state.servers[other]] + arrives - limit
        excess += over * (over > 0) * (other != replica)
    return excess


@compiled
def thin_pairs(
    state: State, index: Index, first: int, draws: Ints, allowed: Floats, limit: int
) -> tuple[int, bool]:
    """Go round from the replica `first`, and try a swap for each that is in a pair over `limit`.

    A try takes the best of some servers, named by a row of random replicas in `draws`, and then
    the best of some replicas there. Returns where it stopped, and whether no pair is over.
    """
    servers, racks = state.servers, state.racks
    held, starts, places = index
    tried = quiet = looked = 0
    while quiet < len(servers) and tried < len(draws) and looked < _LOOKS_PER_TRY * len(draws):
        first = first + 1 if first + 1 < len(servers) else 0
        source = servers[first]
        looked += 1
        quiet += 1
        if not _crowding(state, first, source, limit):
            continue
        quiet = 0
        tried += 1

        target, least = source, UNLIMITED
        for n in range(draws.shape[1]):
            drawn = draws[tried - 1, n]
            server, chunk = servers[drawn], state.owners[drawn]
            # Where a chunk spans most racks, only a server in the same rack is likely to fit.
            for other in range(state.offsets[chunk], state.offsets[chunk + 1]):
                if racks[servers[other]] == racks[source] and servers[other] != source:
                    server = servers[other]
            excess = _crowding(state, first, server, limit)
            if excess < least and server != source and _rival(state, first, server) < 0:
                target, least = server, excess
        if target == source:
            continue

        there, least = -1, UNLIMITED
        count = starts[target + 1] - starts[target]
        for n in range(count if count < draws.shape[1] else draws.shape[1]):
            place = starts[target] + (draws[tried - 1, 0] + n) % count
            second = held[place]
            rise = _crowding(state, second, source, limit) - _crowding(state, second, target, limit)
            if rise < least and _rival(state, second, source) < 0:
                there, least = place, rise
        if there < 0:
            continue

        second = held[there]
        if _regroup(state, first, second, source, target, limit) <= allowed[tried - 1]:
            servers[first], servers[second] = target, source
            here = places[first]
            held[here], held[there] = second, first
            places[first], places[second] = there, here
        else:
            _regroup(state, first, second, target, source, limit)
    return first, quiet >= len(servers)
