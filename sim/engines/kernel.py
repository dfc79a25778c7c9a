"""The compiled inner loop of the simulation.

On a FIFO server, a job's finish time is known as soon as it joins the queue (Lindley's recursion).
No event list is needed: one pass over the requests gives every latency. Only queue-aware routing
needs to know how many jobs are outstanding, and for that each server keeps a linked list of finish
times.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from placement.routing import EVEN, LEAST_LOADED, TWO_CHOICES, WEIGHTED
from workloads.jit import compiled, inlined, prefetch
from workloads.types import Floats, Ints

Records = NDArray[Any]

# How many requests ahead to prefetch a chunk's servers from memory.
_PREFETCH = 12

# A server's state fills one cache line. `time_scale` is 1 / speed.
SERVER = np.dtype(
    [(name, "f8") for name in ("free_at", "time_scale", "fails_at", "work")]
    + [(name, "i8") for name in ("requests", "outstanding", "head", "tail")],
    align=True,
)
# Record 0 is not a job: its `next` is the head of the free list, and `free` is that list's length.
JOB = np.dtype([("finish", "f8"), ("next", "i4"), ("free", "i4")], align=True)


@inlined
def _add_work(server: Any, now: float, work: float) -> float:
    seconds = work * server.time_scale
    server.free_at = max(now, server.free_at) + seconds
    server.work += seconds
    return server.free_at


@compiled
def count_outstanding(server: Any, jobs: Records, now: float) -> int:
    """Remove the finished jobs from a server's list, and return how many remain."""
    while server.outstanding > 0 and jobs[server.head].finish <= now:
        done = server.head
        server.head = jobs[done].next
        server.outstanding -= 1
        jobs[done].next = jobs[0].next
        jobs[0].next = done
        jobs[0].free += 1
    return server.outstanding


@compiled
def _track_job(server: Any, jobs: Records, now: float) -> None:
    """Append the job that has just joined a server's queue to its list."""
    outstanding = count_outstanding(server, jobs, now)
    job = jobs[0].next
    jobs[0].next = jobs[job].next
    jobs[0].free -= 1
    jobs[job].finish = server.free_at
    if outstanding == 0:
        server.head = job
    else:
        jobs[server.tail].next = job
    server.tail = job
    server.outstanding += 1


@compiled
def enqueue(server: Any, jobs: Records, queue_aware: bool, now: float, work: float) -> float:
    """Queue one job, and return the time at which it finishes unless the server fails."""
    finish = _add_work(server, now, work)
    if queue_aware:
        _track_job(server, jobs, now)
    return finish


@compiled
def serve(
    start: int,
    stop: int,
    times: Floats,
    chunks: Ints,
    writes: NDArray[np.bool_],
    work: Floats,
    draws: Floats,
    more_at: Ints,
    more_work: Floats,
    more_draws: Floats | None,
    finishes: Floats,
    rule: int,
    queue_aware: bool,
    needed: int,
    offsets: NDArray[np.uint32],
    live: NDArray[np.uint32],
    holders: NDArray[np.uint32],
    shares: Floats,
    decoding: Ints,
    servers: Records,
    jobs: Records,
) -> tuple[int, int]:
    """Queue requests `start` to `stop`, and store their finish times in `finishes`.

    A request that fails gets NaN. A read that a failure will interrupt gets minus the time of that
    failure. A read uses `needed` of its chunk's servers, chosen exactly as in `placement.routing`.

    Returns the index reached, which is less than `stop` if the job pool ran out, and the number of
    interrupted reads.
    """
    # Numba compiles a separate version for None, without the loop over a read's jobs.
    if more_draws is None:
        needed = 1
    interrupted = 0
    for i in range(start, stop):
        if queue_aware and jobs[0].free < len(servers):
            return i, interrupted
        if i + 2 * _PREFETCH < stop:  # a large placement does not fit the processor's cache
            prefetch(offsets, chunks[i + 2 * _PREFETCH])
            prefetch(holders, offsets[chunks[i + _PREFETCH]])
        now = times[i]
        # Convert to signed: in Numba, the sum of a signed and an unsigned integer is a float.
        first = np.int64(offsets[chunks[i]])
        count = np.int64(live[chunks[i]])
        # The finish time of the request's last job, and the first failure to hit one of its jobs.
        last, failure = -1.0, np.inf
        if count < needed:  # the chunk is unavailable, but a read may decode it from other chunks
            for j in range(0 if writes[i] else len(servers)):
                if decoding[j] > 0:
                    server = servers[j]
                    ends = enqueue(server, jobs, queue_aware, now, work[i] * decoding[j])
                    server.requests += 1
                    last = max(last, ends)
                    if ends > server.fails_at:
                        failure = min(failure, server.fails_at)
        elif writes[i]:
            stored = 0
            for j in range(count):
                server = servers[holders[first + j]]
                seconds = work[i] if j == 0 else more_work[more_at[i] + j - 1]
                ends = enqueue(server, jobs, queue_aware, now, seconds)
                server.requests += 1
                stored += ends <= server.fails_at
                last = max(last, min(ends, server.fails_at))
            if stored < needed:
                last = -1.0
        else:
            # The remaining candidates are `holders[left : left + count]`.
            left = first
            if needed > 1 and rule != WEIGHTED:
                left = len(holders) - count
                for j in range(count):
                    holders[left + j] = holders[first + j]
            seconds, draw, cumulative = work[i], draws[i], 0.0
            for job in range(needed):
                if more_draws is not None and job > 0:
                    seconds = more_work[more_at[i] + job - 1]
                    draw = more_draws[more_at[i] + job - 1]
                pick = 0
                if rule == EVEN:
                    pick = int(draw * count)
                elif rule == WEIGHTED:
                    cumulative += shares[left]
                    while count > needed - job and draws[i] + job >= cumulative:
                        left += 1
                        count -= 1
                        cumulative += shares[left]
                elif rule == LEAST_LOADED:
                    fewest, tied = 1 << 62, 0
                    for j in range(count):
                        outstanding = count_outstanding(servers[holders[left + j]], jobs, now)
                        tied = 1 if outstanding < fewest else tied + (outstanding == fewest)
                        fewest = min(fewest, outstanding)
                    skip = int(draw * tied)
                    for j in range(count):
                        if servers[holders[left + j]].outstanding == fewest:
                            pick = j if skip == 0 else pick
                            skip -= 1
                elif rule == TWO_CHOICES and count > 1:
                    pair = int(draw * count * (count - 1))
                    pick = int(pair // (count - 1))
                    other = int((pick + 1 + pair % (count - 1)) % count)
                    outstanding = count_outstanding(servers[holders[left + pick]], jobs, now)
                    if count_outstanding(servers[holders[left + other]], jobs, now) < outstanding:
                        pick = other
                server = servers[holders[left + pick]]
                ends = _add_work(server, now, seconds)
                if queue_aware:
                    _track_job(server, jobs, now)
                server.requests += 1
                last = max(last, ends)
                if ends > server.fails_at:
                    failure = min(failure, server.fails_at)
                if job + 1 < needed:
                    for j in range(left + pick, left, -1):
                        holders[j] = holders[j - 1]
                    left += 1
                    count -= 1
        if failure < np.inf:
            finishes[i] = -failure
            interrupted += 1
        else:
            finishes[i] = last if last >= 0 else np.nan
    return stop, interrupted
