"""The work that each group brings to each of its OSDs, over pools of any size and code."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from placement.ceph.cluster_map import Pool
from placement.ceph.pg_dump import Group
from placement.demand import Demand
from placement.jobs import Code, fixed_shares, holder_work, job_work, read_jobs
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
