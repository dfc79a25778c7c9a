"""Plan for a whole Ceph cluster: read the dump, work out each PG's load, and run the planner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from placement.ceph.cluster_map import ClusterMap
from placement.ceph.counters import Operations, counters_of, operations_between
from placement.ceph.pg_dump import PlacementGroup
from placement.ceph.planner.osd_usage import GroupWork, ReplicaTable, counted_work, relative_to_mean
from placement.ceph.planner.plan import ClusterPlan, Limits, plan_cluster
from placement.ceph.snapshot import Snapshot, read_pg_dump
from placement.cluster import Cluster
from placement.demand import Demand
from placement.durability.copysets import max_shared
from placement.files.imported import Imported
from placement.jobs import measured_demand, planned_demand
from placement.model import Placement
from steinersim.inputs.workload import asks_for_zipf, load_workload, without_timing
from steinersim.options import Options
from workloads.types import Floats, Progress

_ROUTINGS = ("primary", "even")


@dataclass(frozen=True, eq=False)
class PgLoad:
    """The load on each PG: `planned` guides the search, and `measured` evaluates its result.

    The two differ if part of a log is held out (`unseen`). `counts` holds the operations behind the
    load, if they were counted.
    """

    description: str
    planned: GroupWork
    measured: GroupWork
    counts: Demand | None
    estimated: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    unseen: bool = False


@dataclass(frozen=True, eq=False)
class CephPlan:
    """A whole-cluster plan, with the load that it was made for."""

    result: ClusterPlan
    load: PgLoad

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.load.notes, *self.result.notes)

    @property
    def assumptions(self) -> str:
        speed = self.result.limits.speed
        speeds = "All OSDs are assumed to be equally fast"
        if speed == "size":
            speeds = "Each OSD's speed is assumed to follow its size"
        return (
            f"The load is {self.load.description}, with {self.result.routing} routing. "
            f"{speeds} (--speed {speed})."
        )

    def document(self) -> dict[str, Any]:
        result, osds = self.result, self.result.snapshot.cluster.osds
        states = result.snapshot.groups, result.groups_after
        work, work_after = result.work, result.work_after
        if self.load.unseen:
            work, work_after = map(self._measured_work, states)
        relative, relative_after = (relative_to_mean(w, result.speeds) for w in (work, work_after))
        after = self._metrics(states[1], work_after, result.work_after)
        curve = [{"moves": 0, "imbalance": result.imbalance(result.work), "changes": 0}]
        for step in result.steps:
            moves = curve[-1]["moves"] + sum(change.copies for change in step.changes)
            changes = curve[-1]["changes"] + len(step.changes)
            curve.append({"moves": moves, "imbalance": step.imbalance, "changes": changes})
        return {
            "before": self._metrics(states[0], work, result.work),
            "after": after,
            "floor": after["floor"],
            "planned_floor": result.floor,
            "budget_floor": result.budget_floor,
            "budget_curve": [{"moves": moves, "floor": low} for moves, low in result.budget_curve],
            "moved_bytes": sum(step.moved_bytes for step in result.steps),
            "changed_chunks": len(result.changes),
            "moves": [
                {"chunk": c.after.name, "from": f"osd.{c.source}", "to": f"osd.{c.target}"}
                for c in result.changes
                if c.copies
            ],
            "primary_changes": [
                {"chunk": c.after.name, "primary": f"osd.{c.target}"}
                for c in result.changes
                if not c.copies
            ],
            "curve": curve,
            "speed": result.limits.speed,
            "servers": [
                {
                    "server": f"osd.{osd}",
                    "class": osds[osd].device_class or None,
                    "work_before": float(work[osd]),
                    "work_after": float(work_after[osd]),
                    "relative_load_before": float(relative[osd]),
                    "relative_load_after": float(relative_after[osd]),
                }
                for osd in np.flatnonzero(result.speeds).tolist()
            ],
            "notes": self.notes,
        }

    def _measured_work(self, groups: Sequence[PlacementGroup]) -> Floats:
        pools = self.result.snapshot.cluster.pools
        replicas = ReplicaTable.of(groups, pools, self.load.measured, self.result.routing)
        return replicas.by_osd(replicas.work, len(self.result.speeds))

    def _metrics(
        self, groups: Sequence[PlacementGroup], work: Floats, planned: Floats
    ) -> dict[str, Any]:
        """Return the same metrics as for a single placement, with None where they do not apply."""
        result = self.result
        # Overlapping `take` blocks can give a PG the same OSD twice.
        rows = [sorted(set(group.holders)) for group in groups if group.holders]
        placement = Placement.from_rows(Cluster.uniform(len(work)), rows)
        held = placement.server_counts[result.speeds > 0]
        one_pool = ("request_imbalance", "unplanned_imbalance", "unplanned_imbalance_low")
        return {
            "imbalance": result.imbalance(work),
            "planned_imbalance": result.imbalance(planned),
            "floor": 1.0 if self.load.unseen else result.floor,
            **dict.fromkeys(one_pool),
            "hot_chunk": None if self.load.unseen else result.hot_group,
            "planned_hot_chunk": result.hot_group,
            "pins": 0,
            "max_shared": max_shared(placement),
            "rack_violations": result.broken_groups,
            "fewest_replicas": int(held.min()),
            "most_replicas": int(held.max()),
        }


def plan_ceph(
    options: Options, cluster: ClusterMap, limits: Limits, progress: Progress
) -> CephPlan:
    """Plan for the cluster. The options must already have passed `check_workload`."""
    options.refuse(["failure_domain", "racks"], "is not needed: the report has each pool's rule")
    routing = options.routing or "primary"
    if not isinstance(routing, str) or routing not in _ROUTINGS:
        raise ValueError("Ceph reads at the primary, or evenly; --routing is primary or even here.")
    snapshot = Snapshot(cluster, read_pg_dump(str(options.placement)))
    is_given = options.trace or asks_for_zipf(options)
    load = (
        _load_from_workload(options, snapshot, progress)
        if is_given
        else _load_from_counters(options, snapshot)
    )
    result = plan_cluster(
        snapshot,
        load.planned,
        limits,
        counts=load.counts,
        estimated=load.estimated,
        routing=routing,
        seed=options.seed,
        progress=progress,
    )
    return CephPlan(result, load)


def _load_from_counters(options: Options, snapshot: Snapshot) -> PgLoad:
    if options.since is not None:
        description = "Ceph's counters between two dumps"
        operations = operations_between(read_pg_dump(options.since), snapshot.dump)
    else:
        description = "Ceph's cumulative counters"
        note = "The counters cover each group's whole life; --since plans for the present load."
        operations = Operations(counters_of(snapshot.groups), notes=(note,))
    if not operations.counts.any():
        raise ValueError(
            "The dump has no counters, or all are zero, so there is no load to plan for. Dump a "
            "busy cluster, or give --trace with a table keyed by group."
        )
    work, counts = counted_work(operations.counts), Demand.of(*operations.counts)
    return PgLoad(description, work, work, counts, operations.estimated, operations.notes)


def _load_from_workload(options: Options, snapshot: Snapshot, progress: Progress) -> PgLoad:
    """Take the load from Zipf popularity, or from a table or log keyed by PG id."""
    names = [group.name for group in snapshot.groups]
    named = Placement.from_rows(Cluster.uniform(1), [[0]] * len(names), chunk_names=names)
    source = load_workload(without_timing(options), Imported(named, "ceph-pg"), progress)
    workload = source.workload(len(names))
    if workload.keys is not None:
        raise ValueError(
            f"Ceph puts objects in groups by its own hash, so the trace's keys must be groups, "
            f"such as {names[0]}. Give such a table with --keys-are chunks, or use --since."
        )
    # A table may hold rates or shares, so only a log's counts give the sampling noise.
    is_log = workload.length is not None
    return PgLoad(
        workload.description,
        lambda code: planned_demand(workload, code=code),
        lambda code: measured_demand(workload, code=code),
        Demand.of(workload.planned.reads, workload.planned.writes) if is_log else None,
        notes=source.notes,
        unseen=workload.unseen,
    )
