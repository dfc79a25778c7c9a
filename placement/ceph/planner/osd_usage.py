"""The work that each group brings to each of its OSDs, over pools of any size and code."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from placement.ceph.cluster_map import Pool
from placement.ceph.pg_dump import Group
from placement.ceph.snapshot import Snapshot
from placement.demand import Demand
from placement.jobs import Code, fixed_shares, holder_work, job_work, read_jobs
from workloads.fileio.messages import some
from workloads.types import Floats, Ints

# The work of one job of each group's reads and writes, were the group under this code.
GroupWork = Callable[[Code | None], Demand]


def counted_work(counts: Floats) -> GroupWork:
    """The work of a row of reads and a row of writes, all of the mean size."""
    return lambda code: Demand.of(*job_work(counts, counts, code))


@dataclass(frozen=True, eq=False, repr=False)
class Pieces:
    """Every replica and shard: its group's index, its OSD, its bytes and its work.

    `read_work` is the part of `work` that comes from reads.
    """

    groups: Ints
    osds: Ints
    stored_bytes: Floats
    work: Floats
    read_work: Floats

    @classmethod
    def of(
        cls, groups: Sequence[Group], pools: Mapping[int, Pool], heat: GroupWork, routing: str
    ) -> Pieces:
        """`routing` is `primary` or `even`. Ceph reads a coded pool's data shards under both."""
        codes = {number: pool.code for number, pool in pools.items()}
        demands = {code: heat(code) for code in set(codes.values())}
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
        return np.bincount(self.osds, amounts, osd_count).astype(np.float64)


def relative_to_mean(work: Floats, speeds: Floats) -> Floats:
    """Each OSD's work per speed over the mean. An OSD without a speed takes no part, and is 0."""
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
    """Bytes by OSD id. `overhead` is what an OSD uses for each byte of its groups, at least 1."""

    size: Floats
    used: Floats
    overhead: Floats
    notes: tuple[str, ...]

    def room(self, max_full: float) -> Floats:
        """What each OSD may still take. It is negative where the size is unknown."""
        return np.where(self.size > 0, max_full * self.size - self.used, -1.0)


def space_of(snapshot: Snapshot, pieces: Pieces) -> Space:
    """From the dump's `osd_stats`; without them, estimated from the report's totals."""
    cluster, count = snapshot.cluster, snapshot.cluster.osd_count
    stored = pieces.by_osd(pieces.stored_bytes, count)
    acting = (snapshot.groups[index].acting for index in pieces.groups.tolist())
    is_arriving = [a is not None and o not in a for a, o in zip(acting, pieces.osds, strict=True)]
    arriving = pieces.by_osd(pieces.stored_bytes * is_arriving, count)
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
