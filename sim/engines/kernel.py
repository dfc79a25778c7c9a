"""The compiled event loop.

A FIFO server's finishing time is known when a job joins its queue, so there is no event list:
one pass over the requests gives every latency. Only rules that watch the queues need the jobs
themselves, and for them each server keeps a linked list of finishing times.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from placement.jit import compiled, inlined, prefetch
from placement.routing import EVEN, LEAST_LOADED, TWO_CHOICES, WEIGHTED
from workloads.types import Floats, Ints

Records = NDArray[Any]

# How many requests ahead a chunk's holders are asked for from memory.
_LOOK_AHEAD = 12

# One cache line for each server.
SERVER = np.dtype(
    [(name, "f8") for name in ("free_at", "slowness", "fails_at", "work")]
    + [(name, "i8") for name in ("requests", "outstanding", "head", "tail")],
    align=True,
)
# Job 0 is never used: its `next` starts the list of spare jobs, and `spare` counts them.
JOB = np.dtype([("finish", "f8"), ("next", "i4"), ("spare", "i4")], align=True)


@inlined
def _occupy(server: Any, now: float, work: float) -> float:
    seconds = work * server.slowness
    server.free_at = max(now, server.free_at) + seconds
    server.work += seconds
    return server.free_at


@compiled
def forget_finished(server: Any, jobs: Records, now: float) -> int:
    """Drop a server's finished jobs from its list, and return how many are outstanding."""
    while server.outstanding > 0 and jobs[server.head].finish <= now:
        done = server.head
        server.head = jobs[done].next
        server.outstanding -= 1
        jobs[done].next = jobs[0].next
        jobs[0].next = done
        jobs[0].spare += 1
    return server.outstanding


@compiled
def _remember(server: Any, jobs: Records, now: float) -> None:
    """Put the job that has just joined a server's queue on its list."""
    outstanding = forget_finished(server, jobs, now)
    job = jobs[0].next
    jobs[0].next = jobs[job].next
    jobs[0].spare -= 1
    jobs[job].finish = server.free_at
    if outstanding == 0:
        server.head = job
    else:
        jobs[server.tail].next = job
    server.tail = job
    server.outstanding += 1


@compiled
def enqueue(server: Any, jobs: Records, queue_aware: bool, now: float, work: float) -> float:
    """Queue one job, and return when it will finish if the server lasts."""
    finish = _occupy(server, now, work)
    if queue_aware:
        _remember(server, jobs, now)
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
    """Queue requests `start` to `stop`, and set each one's entry in `finishes`.

    That is NaN for a request that fails, and minus the time of the failure for a read that a
    failure will cut short. A read takes `needed` of its chunk's servers, chosen as `sim.routing`
    does. Returns how far it got, which is less than `stop` if it ran out of spare jobs, and how
    many reads will be cut short.
    """
    # Numba compiles a version for None, in which the loop over a read's jobs costs nothing.
    if more_draws is None:
        needed = 1
    cut_short = 0
    for i in range(start, stop):
        if queue_aware and jobs[0].spare < len(servers):
            return i, cut_short
        if i + 2 * _LOOK_AHEAD < stop:  # a large placement does not fit the processor's cache
            prefetch(offsets, chunks[i + 2 * _LOOK_AHEAD])
            prefetch(holders, offsets[chunks[i + _LOOK_AHEAD]])
        now = times[i]
        # Signed, since Numba makes a float of a sum of signed and unsigned numbers.
        first = np.int64(offsets[chunks[i]])
        count = np.int64(live[chunks[i]])
        # When the request's last job ends, and the first failure that one of its jobs meets.
        last, failure = -1.0, np.inf
        if count < needed:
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
            # The servers left to choose from are `holders[left : left + count]`.
            left = first
            if needed > 1 and rule != WEIGHTED:
                left = len(holders) - count
                for j in range(count):
                    holders[left + j] = holders[first + j]
            seconds, draw, reached = work[i], draws[i], 0.0
            for job in range(needed):
                if more_draws is not None and job > 0:
                    seconds = more_work[more_at[i] + job - 1]
                    draw = more_draws[more_at[i] + job - 1]
                pick = 0
                if rule == EVEN:
                    pick = int(draw * count)
                elif rule == WEIGHTED:
                    reached += shares[left]
                    while count > needed - job and draws[i] + job >= reached:
                        left += 1
                        count -= 1
                        reached += shares[left]
                elif rule == LEAST_LOADED:
                    fewest, tied = 1 << 62, 0
                    for j in range(count):
                        outstanding = forget_finished(servers[holders[left + j]], jobs, now)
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
                    outstanding = forget_finished(servers[holders[left + pick]], jobs, now)
                    if forget_finished(servers[holders[left + other]], jobs, now) < outstanding:
                        pick = other
                server = servers[holders[left + pick]]
                ends = _occupy(server, now, seconds)
                if queue_aware:
                    _remember(server, jobs, now)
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
            cut_short += 1
        else:
            finishes[i] = last if last >= 0 else np.nan
    return stop, cut_short
