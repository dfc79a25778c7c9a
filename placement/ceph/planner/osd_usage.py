"""Compute each OSD's load and used space from its PGs, in replicated and erasure-coded pools."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from placement.ceph.cluster_map import Pool
from placement.ceph.pg_dump import PlacementGroup
from placement.ceph.snapshot import Snapshot
from placement.demand import Demand
from placement.jobs import Code, fixed_shares, holder_work, read_jobs
from workloads.fileio.messages import some
from workloads.types import Floats, Ints

# Given an erasure code, or None for replicas, returns the read and write work of each PG.
GroupWork = Callable[[Code | None], Demand]


@dataclass(frozen=True, eq=False, repr=False)
class ReplicaTable:
    """One row for each replica or shard: its PG's index, its OSD, its bytes and its work.

    `read_work` is the part of `work` that comes from reads.
    """

    groups: Ints
    osds: Ints
    stored_bytes: Floats
    work: Floats
    read_work: Floats

    @classmethod
    def of(
        cls,
        groups: Sequence[PlacementGroup],
        pools: Mapping[int, Pool],
        group_work: GroupWork,
        routing: str,
    ) -> ReplicaTable:
        """Build the table. `routing` is `primary` or `even`; coded pools ignore it."""
        codes = {number: pool.code for number, pool in pools.items()}
        demands = {code: group_work(code) for code in set(codes.values())}
        rows = []
        for index, group in enumerate(groups):
            pool, code = pools[group.pool], codes[group.pool]
            reads, writes = demands[code].reads[index], demands[code].writes[index]
            osds, size = group.readers_first(pool), math.ceil(group.stored_bytes / read_jobs(code))
            shares = _read_shares(len(osds), routing, code, pool.fast_read)
            rows += [(index, o, size, reads, writes, s) for o, s in zip(osds, shares, strict=True)]
        index, osd, size, reads, writes, share = np.array(rows).reshape(-1, 6).T
        work = holder_work(reads, writes, share)
        return cls(index.astype(np.int64), osd.astype(np.int64), size, work, work - writes)

    def by_osd(self, amounts: Floats, osd_count: int) -> Floats:
        """Sum a value for each row into a total for each OSD."""
        return np.bincount(self.osds, amounts, osd_count).astype(np.float64)


def relative_to_mean(work: Floats, speeds: Floats) -> Floats:
    """Return each OSD's work per unit of speed, divided by the mean. OSDs of speed 0 get 0."""
    per_speed = np.divide(work, speeds, out=np.zeros_like(work), where=speeds > 0)
    return per_speed * speeds.sum() / work[speeds > 0].sum()


@cache
def _read_shares(holders: int, routing: str, code: Code | None, fast_read: bool) -> list[float]:
    if fast_read or not holders:  # a fast read asks every shard, and takes the first answers
        return [1.0] * holders
    split = "primary" if code else routing
    return list(fixed_shares(np.arange(holders), holders, split, code))


@dataclass(frozen=True, eq=False, repr=False)
class Space:
    """Bytes by OSD id. `overhead` is the bytes used per byte of PG data, and is at least 1."""

    size: Floats
    used: Floats
    overhead: Floats
    notes: tuple[str, ...]

    def room(self, max_full: float) -> Floats:
        """Return the bytes that each OSD may still receive; negative if its size is unknown."""
        return np.where(self.size > 0, max_full * self.size - self.used, -1.0)


def space_of(snapshot: Snapshot, replicas: ReplicaTable) -> Space:
    """Read OSD space from the dump's `osd_stats`, or estimate it from the report's totals."""
    cluster, count = snapshot.cluster, snapshot.cluster.osd_count
    stored = replicas.by_osd(replicas.stored_bytes, count)
    acting = (snapshot.groups[index].acting for index in replicas.groups.tolist())
    is_arriving = [a is not None and o not in a for a, o in zip(acting, replicas.osds, strict=True)]
    arriving = replicas.by_osd(replicas.stored_bytes * is_arriving, count)
    size, used = np.zeros(count), np.zeros(count)
    serving = [number for number, osd in cluster.osds.items() if osd.in_service]
    notes = []
    if snapshot.dump.space:
        for number in serving:
            size[number], used[number] = snapshot.dump.space.get(number, (0, 0))
    elif cluster.space[0] and stored.any():  # `pg dump pgs_brief` has no sizes
        size[serving] = [cluster.osds[number].weight for number in serving]
        size *= cluster.space[0] / size.sum()
        used = (stored - arriving) * max(1.0, cluster.space[1] / max(stored.sum(), 1.0))
        notes.append(
            "The dump has no `osd_stats`, so each OSD's space is estimated from its weight and "
            "its groups. Plain `ceph pg dump -f json` has the real figures."
        )
    if unknown := [f"osd.{number}" for number in serving if not size[number]]:
        notes.append(
            f"No data is moved to {some(unknown, 'OSD')}, whose space is unknown. "
            "Plain `ceph pg dump -f json` has it."
        )
    overhead = np.maximum(1.0, used / np.maximum(stored - arriving, 1.0))
    return Space(size, used + arriving, overhead, tuple(notes))
