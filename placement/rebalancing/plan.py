"""`rebalance`: improve a placement that exists, in few moves."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from placement.cluster import Cluster
from placement.demand import Demand
from placement.durability.copysets import max_shared, rack_violations
from placement.floors import floor, floor_within, hot_chunk
from placement.jobs import demand_to_plan_for
from placement.load import imbalance, relative_loads, split_of
from placement.local_search import check_size
from placement.model import Placement
from placement.rebalancing.add_and_drain import Resizing
from placement.rebalancing.annealing import Walk, lower_peak
from placement.rebalancing.lower_bound import MoveBound
from placement.rebalancing.move_order import Move, Replay
from placement.rebalancing.state import SearchState
from placement.rebalancing.weighted import plan_weighted
from workloads import Workload
from workloads.types import Progress, silent

_CURVE_POINTS = 500
# Each point under weighted routing is a linear program.
_WEIGHTED_CURVE_POINTS = 6
# Weighted routing searches several times, and needs only a rough balance from each.
_WEIGHTED_EFFORT = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class Rebalanced:
    """A plan. `before` and `after` are on one cluster: the old servers, then the added ones.

    Attributes:
        moves: The copies to make, the most useful first.
        primary_changes: The chunks whose primary in `after` is not the one that `moves` leave.
        curve: The imbalance after some numbers of moves, made in order.
        drained: The positions of the servers that are to be removed.
        imbalance_before: Over the old servers.
        imbalance_after: Over the servers that stay or still hold data.
        floor: The `floor` of `after`, which allows any number of moves.
        notes: What the plan could not do, and why it stopped.
        budget_floor: An imbalance that no plan of `max_moves` under the same rules goes below.
        budget_curve: That bound for other budgets, larger ones too, as (moves, bound).
    """

    before: Placement
    after: Placement
    moves: tuple[Move, ...]
    primary_changes: tuple[int, ...]
    curve: list[tuple[int, float]]
    drained: tuple[int, ...]
    imbalance_before: float
    imbalance_after: float
    floor: float
    notes: tuple[str, ...]
    budget_floor: float = 1.0
    budget_curve: tuple[tuple[int, float], ...] = ()

    def __repr__(self) -> str:
        return (
            f"<Rebalanced: {len(self.moves):,} moves and {len(self.primary_changes):,} new "
            f"primaries, imbalance {self.imbalance_before:.3f} to {self.imbalance_after:.3f}, "
            f"budget floor {self.budget_floor:.3f}>"
        )


def rebalance(
    placement: Placement,
    demand: Workload | Demand | ArrayLike,
    *,
    max_moves: int,
    cluster: Cluster | None = None,
    routing: str = "even",
    seed: int = 0,
    progress: Progress = silent,
) -> Rebalanced:
    """Lower the imbalance by copying at most `max_moves` replicas or shards.

    `demand` is a workload, a `Demand`, or the reads of each chunk. `cluster` is the cluster to end
    on: servers new to it are filled, and those it lacks are drained. docs/rebalancing.md gives
    the rules that a plan keeps.

    >>> placement = Placement.from_rows(Cluster.uniform(2), [[0], [0], [1], [1]])
    >>> rebalance(placement, [4, 3, 2, 1], max_moves=10)
    <Rebalanced: 2 moves and 0 new primaries, imbalance 1.400 to 1.000, budget floor 1.000>
    """
    resizing = Resizing(placement.cluster, placement.cluster if cluster is None else cluster)
    before = replace(placement, cluster=resizing.cluster)
    _check(before, resizing, max_moves)
    given = demand_to_plan_for(demand, placement.code)
    chunks = given.by_chunk(before.chunks, before.grouping)
    planner = _Planner(before, chunks, resizing, split_of(routing))
    draft = SearchState.of(before, chunks, planner.split, resizing.staying)
    walk = Walk(draft, max_shared(before), np.random.default_rng(seed))
    # No plan needs to move a replica twice.
    budget = int(min(max_moves, len(before.servers)))

    resizing.carry_out(walk, budget)
    bound = planner.bound(draft, planner.split)
    drained = not resizing.left_to_drain(draft)
    if drained:
        planner.search(walk, budget, bound, progress)

    first = planner.imbalance(before, ~resizing.added)
    replay = Replay(draft)
    curve = [(0, first), *planner.play(replay, draft.moves())]
    after = replace(before, servers=replay.servers)
    last = planner.imbalance(after, resizing.staying)
    if replay.moves or replay.primary_changes:
        curve.append((len(replay.moves), last))

    notes = rule_notes(before, after, resizing, draft, max_moves)
    # Until a drain is finished there is no placement on the new cluster to bound.
    plain_floor = budget_floor = 1.0
    if drained:
        final = planner.on(after, resizing.staying)
        plain_floor, budget_floor = floor(final, given, routing=routing), bound.at(budget)
        # A plan that meets its bound must not seem to beat it by a rounding error.
        if math.isclose(budget_floor, last, rel_tol=1e-10):
            budget_floor = last
        if not resizing.left_to_fill(draft):
            stopped = stop_note(
                after,
                planner.split,
                reached=last,
                floor=bound.least,
                budget_floor=budget_floor,
                moves=len(replay.moves),
                max_moves=max_moves,
            )
            notes += [stopped, *hot_notes(final, given, routing)]
    return Rebalanced(
        before=before,
        after=after,
        moves=tuple(replay.moves),
        primary_changes=tuple(sorted(replay.primary_changes)),
        curve=curve,
        drained=tuple(np.flatnonzero(~resizing.staying).tolist()),
        imbalance_before=first,
        imbalance_after=last,
        floor=plain_floor,
        notes=tuple(notes),
        budget_floor=budget_floor,
        budget_curve=bound.curve(budget),
    )


def _check(before: Placement, resizing: Resizing, max_moves: int) -> None:
    if max_moves < 0:
        raise ValueError(f"--max-moves must be 0 or more, not {max_moves}.")
    check_size(len(before.cluster), len(before.servers))
    old, new = resizing.old, resizing.new
    if set(old.names).isdisjoint(new.names):
        raise ValueError(
            f"--cluster has none of the placement's servers: it names {new.names[0]!r} where "
            f"the placement names {old.names[0]!r}. Servers are matched by name."
        )
    needed = int(before.replica_counts.max())
    if len(new) < needed:
        raise ValueError(
            f"{needed} {'shards' if before.code else 'replicas'} need {needed} different servers, "
            f"but --cluster lists {len(new)}. List every server that is to stay."
        )


@dataclass(frozen=True)
class _Planner:
    """Searches, bounds and measures the drafts of one placement under one demand."""

    before: Placement
    chunks: Demand
    resizing: Resizing
    split: str

    def bound(self, draft: SearchState, split: str) -> MoveBound:
        """For the limits that the draft has once its forced moves are made."""
        staying = self.resizing.staying
        if self.resizing.left_to_drain(draft) or self.resizing.left_to_fill(draft):
            # A larger budget would end with other limits, so the bound can rely on none.
            return MoveBound(self.before, self.chunks, split, staying, np.zeros_like(draft.fewest))
        start = self.on(replace(self.before, servers=draft.servers.copy()), staying)
        fewest, most = draft.fewest[staying], draft.most[staying]
        least = 1.0
        # The floors assume the rack rule if `start` keeps it, but a plan need not mend a breach.
        if rack_violations(start) or not rack_violations(self.before):
            least = floor_within(start, self.chunks, fewest, most, routing=split)
            # Under these limits a Steiner system stays one, so its higher floor holds.
            if (fewest == most).all() and max_shared(start) == max_shared(self.before) == 1:
                least = max(least, floor(start, self.chunks, routing=split))
        return MoveBound(self.before, self.chunks, split, staying, draft.fewest, least)

    def search(self, walk: Walk, max_moves: int, bound: MoveBound, progress: Progress) -> None:
        draft = walk.draft
        if self.split == "weighted":
            even = self.bound(draft, "even")
            plan_weighted(
                walk,
                max_moves,
                bound.at(max_moves),
                lambda moves: lower_peak(
                    walk, moves, even.at(moves), progress, effort=_WEIGHTED_EFFORT
                ),
                lambda: self.imbalance(
                    replace(self.before, servers=draft.servers.copy()), self.resizing.staying
                ),
            )
            return
        # New primaries copy no data, so they come first.
        budgets = {draft.moves(), max_moves} if draft.free_primaries else {max_moves} - {0}
        for moves in sorted(budgets):
            lower_peak(walk, moves, bound.at(moves), progress)

    def on(self, placement: Placement, servers: NDArray[np.bool_]) -> Placement:
        """The same placement on some of the servers, which must hold all of it."""
        positions = (servers.cumsum() - 1)[placement.servers]
        return replace(placement, cluster=self.resizing.part(servers), servers=positions)

    def imbalance(self, placement: Placement, servers: NDArray[np.bool_]) -> float:
        """Over these servers, and any that are still being drained."""
        present = self.on(placement, servers | (placement.server_counts > 0))
        return imbalance(present, self.chunks, routing=self.split)

    def play(self, replay: Replay, moves: int) -> list[tuple[int, float]]:
        """Make all the moves, and return the imbalance at some points before the last."""
        weighted = self.split == "weighted"
        points = []
        if replay.primary_changes and moves:
            points.append((0, self._peak(replay)))
        stride = due = moves / (_WEIGHTED_CURVE_POINTS if weighted else _CURVE_POINTS)
        while replay.step():
            made = len(replay.moves)
            if due <= made < moves:
                due = made + stride
                points.append((made, self._peak(replay)))
        return points

    def _peak(self, replay: Replay) -> float:
        if self.split == "weighted":
            so_far = replace(self.before, servers=replay.servers)
            return self.imbalance(so_far, self.resizing.staying)
        present = self.resizing.staying | (replay.counts > 0)
        capacities = self.before.cluster.capacities
        return float(relative_loads(replay.work[present], capacities[present]).max())


_NEAR = 1.001


def rule_notes(
    before: Placement, after: Placement, resizing: Resizing, draft: SearchState, max_moves: int
) -> list[str]:
    """The rules that were broken already or had to give way, and forced moves that are left."""
    notes = []
    if broken := rack_violations(before):
        notes.append(
            f"The placement already breaks the rack rule in {broken:,} of its chunks, and in "
            f"{rack_violations(after):,} afterwards. No move breaks it in another."
        )
    moves = draft.moves()
    to_drain, to_fill = resizing.left_to_drain(draft), resizing.left_to_fill(draft)
    was = resizing.spread(before.server_counts, resizing.staying & ~resizing.added)
    now = resizing.spread(after.server_counts, resizing.staying)
    if (to_drain or to_fill) and moves == max_moves:
        notes.append(
            f"--max-moves {max_moves} cannot finish the {'drain' if to_drain else 'growth'}: "
            f"the new cluster needs at least {moves + max(to_drain, to_fill):,} moves."
        )
    elif to_drain:
        notes.append(
            f"The drain cannot be finished: no other rack is free for {to_drain:,} of the "
            "replicas. Keep a server in more racks."
        )
    elif to_fill:
        notes.append(
            f"The added servers are short of their share by {to_fill:,}: no further move was "
            "found that keeps the rack rule and max_shared."
        )
    elif now > was + 1e-6 and abs(after.server_counts - resizing.shares(draft)).max() >= 1:
        notes.append(
            f"The spread of replica counts rises from {was:.3g} to {now:.3g}: no evener plan for "
            "the new cluster was found within the rules and --max-moves."
        )
    if (shared := max_shared(after)) > (limit := max_shared(before)):
        notes.append(f"No drain was found that keeps max_shared at {limit}; it rises to {shared}.")
    return notes


def stop_note(
    after: Placement,
    split: str,
    *,
    reached: float,
    floor: float,
    budget_floor: float,
    moves: int,
    max_moves: int,
) -> str:
    """Why the search stopped. `floor` holds for any number of moves."""
    if reached <= floor * _NEAR:
        return "The imbalance is within 0.1% of the floor, so more moves buy next to nothing."
    larger_budget = "a larger budget may lower the imbalance."
    if not max_moves:
        return f"--max-moves 0 lets no replica move; {larger_budget}"
    if moves and reached <= budget_floor * _NEAR:
        return f"No plan within --max-moves {max_moves} is more than 0.1% better; {larger_budget}"
    if moves == max_moves:
        return f"All of --max-moves {max_moves} is spent; {larger_budget}"
    no_move = "No further move" if moves else "No move"
    if moves + 2 * after.replica_counts.max() > max_moves:
        return (
            f"{no_move} that helps was found within --max-moves {max_moves}. Keeping counts even "
            "can take two moves at a time, and keeping max_shared a swap of two whole chunks."
        )
    note = (
        f"{no_move} was found that lowers the imbalance and keeps the rack rule, the spread of "
        "replica counts and max_shared."
    )
    if split == "weighted":
        return f"{note} The search plans for an even split, so it can miss some."
    if split == "primary" and after.code:
        return f"{note} Nor may a data shard take a rack that held its chunk's parity."
    return note


def hot_notes(after: Placement, demand: Demand, routing: str) -> list[str]:
    hot = hot_chunk(after, demand, routing=routing)
    if hot is None:
        return []
    return [
        f"Chunk {after.chunk_names[hot]!r} alone outweighs the fair share of its servers. "
        "No move can mend that."
    ]
