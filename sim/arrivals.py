"""Generate the requests of a run, with their arrival times, service times and routing draws.

Every random number is drawn here, before an engine sees the request. Both engines, and all the
placements in a comparison, therefore get the same numbers (the method of common random numbers).
Requests come in blocks, so memory does not grow with the length of the run.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placement.jobs import job_work, read_jobs
from sim.expected_load import ExpectedLoad
from sim.service import DISTRIBUTIONS
from sim.settings import Settings
from workloads.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Arrivals:
    """A block of consecutive requests, numbered from `first`. Times and work are in seconds.

    The first job of request i takes `work[i]` on a server of mean speed, and is routed with the
    uniform random number `draws[i]`. A write or an erasure-coded read has further jobs, whose
    service times start at `more_work[more_at[i]]`. With an erasure code, `more_draws` holds their
    routing draws at the same positions. A one-shard read uses them only if its shard is missing.
    """

    first: int
    times: Floats
    chunks: Ints
    writes: NDArray[np.bool_]
    work: Floats
    draws: Floats
    more_at: Ints
    more_work: Floats
    more_draws: Floats

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, part: slice) -> Arrivals:
        return Arrivals(
            self.first + (part.start or 0),
            self.times[part],
            self.chunks[part],
            self.writes[part],
            self.work[part],
            self.draws[part],
            self.more_at[part],
            self.more_work,
            self.more_draws,
        )


def draw_arrivals(
    expected: ExpectedLoad, settings: Settings, rate: float, count: int
) -> Iterator[Arrivals]:
    """Yield `count` requests at `rate` per second. Only `chunks` depends on the placement."""
    # Each kind of number has its own generator, so drawing more of one does not shift the others.
    serving, routing, serving_more, routing_more = (
        np.random.Generator(np.random.SFC64([settings.seed, 3, kind])) for kind in range(4)
    )
    distribution, code = DISTRIBUTIONS[settings.service], expected.placement.code
    fixed_share = expected.workload.fixed_share
    first, now = 0, 0.0
    for block in expected.workload.stream(count, settings.seed):
        size = len(block.gaps)
        if size == 0:
            continue
        times = block.gaps * (1 / rate)
        times[0] += now
        np.cumsum(times, out=times)
        chunks = block.objects
        if expected.workload.keys is not None:
            chunks = expected.object_chunks[chunks]
        sizes: Any = 1.0
        if block.sizes is not None and expected.mean_bytes is not None:
            sizes = block.sizes / expected.mean_bytes
        job = job_work(1.0, sizes, code, fixed_share)
        if expected.shard_reads:
            job = np.where(block.writes, job, job_work(1.0, sizes, None, fixed_share))
        scale = settings.service_seconds * job
        work = distribution(serving, size)
        work *= scale
        more_at, more_work = chunks[:0], work[:0]
        if read_jobs(code) > 1 or block.writes.any():
            holders = code.shards if code else expected.placement.replica_counts[chunks]
            others = np.where(block.writes, holders, read_jobs(code)) - 1
            more_at = np.cumsum(others) - others
            more_work = distribution(serving_more, int(others.sum()))
            more_work *= np.repeat(scale, others) if isinstance(scale, np.ndarray) else scale
        draws = routing.random(size)
        more_draws = routing_more.random(len(more_work) if code else 0)
        yield Arrivals(
            first, times, chunks, block.writes, work, draws, more_at, more_work, more_draws
        )
        first, now = first + size, float(times[-1])
