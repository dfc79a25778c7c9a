"""The compiled loop: draw a change, and keep it if it obeys the rules and costs little enough."""

from __future__ import annotations

import math
import random
from typing import NamedTuple

import numpy as np

from placement.jit import compiled, helper
from placement.rebalancing.proposals import (
    LONGEST_CHAIN,
    NO_REPLICA,
    Change,
    any_held,
    below,
    draw_chain,
    draw_primaries,
    draw_trades,
    put,
    sibling_on,
)
from placement.rebalancing.state import Choices, Costs, Draft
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
    def of(cls, draft: Draft) -> Workspace:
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
    draft: Draft, choices: Choices, costs: Costs, space: Workspace, steps: int, seed: int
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


@helper
def _cost(draft: Draft, costs: Costs, server: int) -> float:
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


@helper
def _rise(draft: Draft, costs: Costs, space: Workspace, length: int, step: int) -> float:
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


@helper
def _moves_added(draft: Draft, change: Change, length: int) -> int:
    added = 0
    for i in range(length):
        chunk = draft.owners[change.replicas[i]]
        for other in range(draft.offsets[chunk], draft.offsets[chunk + 1]):
            home = draft.homes[other]
            added += (home == change.sources[i]) - (home == change.targets[i])
    return added


@helper
def _keeps_counts(draft: Draft, change: Change, length: int) -> bool:
    keeps = True
    for i in range(length):
        source, target = change.sources[i], change.targets[i]
        keeps &= draft.counts[source] >= draft.fewest[source]
        keeps &= draft.counts[target] <= draft.most[target]
    return keeps


@helper
def _keeps_racks(draft: Draft, change: Change, length: int) -> bool:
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


@helper
def _make(draft: Draft, change: Change, length: int, max_shared: int) -> bool:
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


@helper
def _put_with_pairs(draft: Draft, replica: int, target: int) -> None:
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
