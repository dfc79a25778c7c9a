"""A plan for all pools of a Ceph cluster, within the rules and an operator's limits."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from placement.ceph.counters import too_few_operations
from placement.ceph.crush import Mask
from placement.ceph.pg_dump import Group
from placement.ceph.planner.candidates import AllowedChanges, Change, Offers
from placement.ceph.planner.greedy import Budget, Task, Tier, Transfer, search
from placement.ceph.planner.lower_bounds import budget_floors, find_tiers, tier_floor
from placement.ceph.planner.osd_usage import GroupWork, Pieces, relative_to_mean, space_of
from placement.ceph.snapshot import Snapshot
from placement.demand import Demand
from workloads.fileio.messages import counted, some
from workloads.types import Floats, Ints, Progress, silent

SPEEDS = ("equal", "size")
# No gain below this share of a peak is worth changes, however exact the counts.
_LEAST_GAIN = 0.01
# A tier whose busiest OSD has less than this share of the cluster's peak is as good as idle.
_IDLE_SHARE = 0.01
_CHANGES_PER_OSD = 2
_CURVE_POINTS = 101


@dataclass(frozen=True)
class Limits:
    """What a plan may do. None is the default: see docs/real-clusters.md."""

    max_moves: int
    max_changes: int | None = None
    max_bytes: int | None = None
    max_full: float | None = None
    pools: tuple[int | str, ...] = ()
    speed: str | None = None

    def __post_init__(self) -> None:
        if self.speed not in (None, *SPEEDS):
            raise ValueError(f"--speed is equal or size, not {self.speed!r}.")
        if self.max_full is not None and not 0 < self.max_full <= 1:
            raise ValueError(f"--max-full is a share up to 1, such as 0.8; not {self.max_full:g}.")


@dataclass(frozen=True)
class PlanStep:
    """Changes that belong together, the bytes that they copy, and the imbalance after them."""

    changes: tuple[Change, ...]
    moved_bytes: int
    imbalance: float


@dataclass(frozen=True, eq=False, repr=False)
class ClusterPlan:
    """`limits` has its defaults filled in. `speeds`, `work` and `work_after` are by OSD id.

    `budget_curve` has the floor for each of some numbers of moves, up to the limit.
    `hot_group` sets the floor by itself, and `broken_groups` already break their rule.
    """

    snapshot: Snapshot
    limits: Limits
    routing: str
    speeds: Floats
    work: Floats
    steps: tuple[PlanStep, ...]
    work_after: Floats
    floor: float
    budget_curve: tuple[tuple[int, float], ...]
    hot_group: str | None
    broken_groups: int
    notes: tuple[str, ...]

    @property
    def budget_floor(self) -> float:
        return self.budget_curve[-1][1]

    @property
    def changes(self) -> list[Change]:
        return [change for step in self.steps for change in step.changes]

    @property
    def groups_after(self) -> list[Group]:
        changed = {change.after.name: change.after for change in self.changes}
        return [changed.get(group.name, group) for group in self.snapshot.groups]

    def imbalance(self, work: Floats) -> float:
        return float(relative_to_mean(work, self.speeds).max())


def plan_cluster(
    snapshot: Snapshot,
    heat: GroupWork,
    limits: Limits,
    *,
    counts: Demand | None = None,
    estimated: Collection[str] = (),
    routing: str = "primary",
    seed: int = 0,
    progress: Progress = silent,
) -> ClusterPlan:
    """Plan for `heat`. `counts` are the operations behind it, which tell how much of it is chance.

    Groups whose load is only `estimated` stay where they are.
    """
    cluster = snapshot.cluster
    pools = {cluster.pool_id(pool) for pool in limits.pools} or set(cluster.pools)
    allowed = AllowedChanges(snapshot, pools, estimated)
    pieces = Pieces.of(snapshot.groups, cluster.pools, heat, routing)
    work = pieces.by_osd(pieces.work, cluster.osd_count)
    speeds = _speeds(snapshot, limits.speed, pieces, allowed.in_service)
    space = space_of(snapshot, pieces)
    notes = [*allowed.notes, *space.notes]
    limits = _with_defaults(limits, snapshot, int(allowed.in_service.sum()), notes)
    assert limits.max_changes is not None and limits.max_full is not None

    offers = Offers(snapshot, allowed, pieces, space, routing)
    floors = [(o, tier_floor(o, pieces, speeds, offers.fixed)) for o in find_tiers(allowed, speeds)]
    noise = _noise(snapshot, counts, routing)
    tiers = _tiers_to_lower(floors, work / np.where(speeds > 0, speeds, 1), noise, notes)
    max_bytes = math.inf if limits.max_bytes is None else limits.max_bytes
    budget = Budget(limits.max_moves, limits.max_changes, max_bytes)
    room = space.room(limits.max_full)
    task = Task(work, speeds, room, tiers, offers.of_osd, offers.targets, budget)
    steps, after = _steps(search(task, seed, progress) if tiers else [], offers, work, speeds)

    if tiers and not steps:
        notes.append(
            "Within the rules and limits, no change was found that cools the busiest OSDs by "
            "enough to measure."
        )
    if full := [f"osd.{osd}" for osd in np.flatnonzero((space.size > 0) & (room < 0))]:
        notes.append(f"Fuller than --max-full, and given no data: {some(full, 'OSD')}.")
    floor = max(bound for _, bound in floors)
    mean, reached = work.sum() / speeds.sum(), float(relative_to_mean(after, speeds).max())
    hot_group = None
    if math.isclose(floor * speeds.max(), pieces.work.max()):
        hot_group = snapshot.groups[pieces.groups[pieces.work.argmax()]].name
        notes.append(f"Group {hot_group} alone sets the floor: no plan can divide its work.")
    return ClusterPlan(
        snapshot=snapshot,
        limits=limits,
        routing=routing,
        speeds=speeds,
        work=work,
        steps=steps,
        work_after=after,
        floor=_without_rounding(floor / mean, reached),
        budget_curve=tuple(
            (moves, _without_rounding(max(bound, floor) / mean, reached))
            for moves, bound in _budget_curve(pieces, speeds, offers, limits.max_moves)
        ),
        hot_group=hot_group,
        broken_groups=sum(map(allowed.breaks_rule, snapshot.groups)),
        notes=tuple(notes),
    )


def _steps(
    found: list[list[Transfer]], offers: Offers, work: Floats, speeds: Floats
) -> tuple[tuple[PlanStep, ...], Floats]:
    """The search's result as changes, and each OSD's work after them."""
    steps, work = [], work.copy()
    for transfers in found:
        for offer, target in transfers:
            work[[offer.source, target]] += (-offer.work, offer.work)
        moved = round(sum(offer.stored_bytes for offer, _ in transfers))
        imbalance = float(relative_to_mean(work, speeds).max())
        steps.append(PlanStep(tuple(map(offers.change, transfers)), moved, imbalance))
    return tuple(steps), work


def _budget_curve(
    pieces: Pieces, speeds: Floats, offers: Offers, max_moves: int
) -> list[tuple[int, float]]:
    most = min(max_moves, len(pieces.osds))
    budgets = np.unique(np.linspace(0, most, _CURVE_POINTS).round().astype(np.int64))
    bounds = budget_floors(pieces, speeds, offers.movable, offers.free_work, budgets)
    return list(zip(budgets.tolist(), bounds.tolist(), strict=True))


def _speeds(snapshot: Snapshot, speed: str | None, pieces: Pieces, in_service: Mask) -> Floats:
    """An OSD that is being emptied counts, at the mean speed, for as long as it holds a group."""
    if not in_service.any() or not pieces.work.any():
        raise ValueError("No OSD that is up and in has any load; dump a working cluster.")
    speeds = in_service.astype(np.float64)
    if speed == "size":
        for number, osd in snapshot.cluster.osds.items():
            speeds[number] *= osd.weight
    speeds[pieces.osds[~in_service[pieces.osds]]] = speeds[in_service].mean()
    return speeds


def _with_defaults(limits: Limits, snapshot: Snapshot, osds: int, notes: list[str]) -> Limits:
    cluster = snapshot.cluster
    max_full = cluster.nearfull if limits.max_full is None else limits.max_full
    if max_full > cluster.backfillfull:
        max_full = cluster.backfillfull
        notes.append(f"No OSD is filled past {max_full:g}, where this cluster stops backfill.")
    changes = limits.max_moves + _CHANGES_PER_OSD * osds
    changes = changes if limits.max_changes is None else limits.max_changes
    return replace(limits, max_full=max_full, max_changes=changes, speed=limits.speed or "equal")


def _noise(snapshot: Snapshot, counts: Demand | None, routing: str) -> Floats:
    """For each OSD, the standard error of its load as a share, if requests come independently."""
    cluster = snapshot.cluster
    if counts is None:
        return np.zeros(cluster.osd_count)
    pieces = Pieces.of(snapshot.groups, cluster.pools, lambda _: counts, routing)
    jobs = pieces.by_osd(pieces.work, cluster.osd_count)
    if complaint := too_few_operations(jobs):
        raise ValueError(complaint)
    return 1 / np.sqrt(np.maximum(jobs, 1))


def _tiers_to_lower(
    floors: list[tuple[Ints, float]], loads: Floats, noise: Floats, notes: list[str]
) -> list[Tier]:
    """Those that are neither idle, nor as even as chance would leave equal OSDs."""
    tiers, even = [], 0
    for osds, floor in floors:
        busiest = osds[loads[osds].argmax()]
        # The largest of n normal errors is about this many standard errors.
        by_chance = noise[busiest] * math.sqrt(2 * math.log(len(osds)))
        if loads[busiest] < _IDLE_SHARE * loads.max():
            continue
        if loads[busiest] * (1 - by_chance) < loads[osds].mean() < loads[busiest]:
            even += len(osds)
        else:
            tiers.append(Tier(osds, floor, max(_LEAST_GAIN, noise[busiest] / 2)))
    if even:
        notes.append(
            f"The loads of {counted(even, 'OSD')} differ by no more than chance would make them in "
            "so few operations, so they are left alone. Dumps further apart would tell more."
        )
    return tiers


def _without_rounding(floor: float, reached: float) -> float:
    """At the optimum, the two are one sum in different orders."""
    return reached if math.isclose(floor, reached) else floor
