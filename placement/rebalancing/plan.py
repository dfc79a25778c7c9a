"""`rebalance`: improve a placement that exists, in few moves."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from placement.cluster import Cluster
from placement.demand import Demand
from placement.durability.copysets import max_shared, rack_violations
from placement.floors import floor, floor_within
from placement.jobs import demand_to_plan_for
from placement.load import imbalance, relative_loads, split_of
from placement.model import Placement
from placement.rebalancing.add_and_drain import Resizing
from placement.rebalancing.annealing import lower_peak
from placement.rebalancing.lower_bound import MoveBound
from placement.rebalancing.move_order import Move, Replay
from placement.rebalancing.notes import hot_notes, rule_notes, stop_note
from placement.rebalancing.state import Draft
from placement.rebalancing.walk import Walk
from placement.rebalancing.weighted import plan_weighted
from placement.strategies.balanced.state import check_size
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
    draft = Draft.of(before, chunks, planner.split, resizing.staying)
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

    def bound(self, draft: Draft, split: str) -> MoveBound:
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
