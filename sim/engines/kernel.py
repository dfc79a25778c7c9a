"""The compiled inner loop: route each request, and add its jobs to the servers' queues.

A job's finish time is known as soon as it joins a FIFO queue, so no event list is needed. With one
slot, the job starts when the previous one ends (Lindley's recursion). With several, it takes the
slot that is free first (Kiefer and Wolfowitz), and each server keeps its slots' finish times in a
binary min-heap.

Queue-aware routing also needs the number of outstanding jobs. For it, each server keeps the finish
times that are not in its heap in a linked list. They leave the heap in order, so it is sorted.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from placement.routing import EVEN, LEAST_LOADED, TWO_CHOICES, WEIGHTED
from workloads.jit import compiled, jit_internal, prefetch
from workloads.types import Floats, Ints

Records = NDArray[Any]

# How many requests ahead to prefetch a chunk's servers from memory.
_PREFETCH = 12
# A server's state fills one cache line. `time_scale` is 1 / speed. Its heap is the `in_heap`
# entries of `slots` from `first_slot` on, and its list has `in_list` jobs from `head` to `tail`.
SERVER = np.dtype(
    [(name, "f8") for name in ("free_at", "time_scale", "fails_at", "work")]
    + [(name, "i8") for name in ("requests", "first_slot")]
    + [(name, "i4") for name in ("in_heap", "in_list", "head", "tail")],
    align=True,
)
# Record 0 is not a job: its `next` is the head of the free list, and `free` is that list's length.
JOB = np.dtype([("finish", "f8"), ("next", "i4"), ("free", "i4")], align=True)


@jit_internal
def _replace_root(server: Any, slots: Floats, finish: float) -> None:
    """Sift down, always to a leaf: stopping early would cost a mispredicted branch."""
    # Unsigned indexes let Numba omit its check for negative ones.
    first, size = np.uint64(server.first_slot), np.uint64(server.in_heap)
    at, child, one = np.uint64(0), np.uint64(1), np.uint64(1)
    while child < size:
        sibling = min(child + one, size - one)
        child += np.uint64(slots[first + sibling] < slots[first + child])
        smaller = slots[first + child]
        slots[first + at], finish = min(smaller, finish), max(smaller, finish)
        at, child = child, child + child + one
    slots[first + at] = finish


@jit_internal
def _push(server: Any, slots: Floats, finish: float) -> None:
    first, at = server.first_slot, server.in_heap
    while at > 0 and slots[first + (at - 1) // 2] > finish:
        slots[first + at] = slots[first + (at - 1) // 2]
        at = (at - 1) // 2
    slots[first + at] = finish
    server.in_heap += 1


@jit_internal
def _trim_list(server: Any, jobs: Records, now: float) -> None:
    while server.in_list > 0 and jobs[server.head].finish <= now:
        done = server.head
        server.head = jobs[done].next
        server.in_list -= 1
        jobs[done].next = jobs[0].next
        jobs[0].next = done
        jobs[0].free += 1


@jit_internal
def _append(server: Any, jobs: Records, now: float, finish: float) -> None:
    _trim_list(server, jobs, now)
    job = jobs[0].next
    jobs[0].next = jobs[job].next
    jobs[0].free -= 1
    jobs[job].finish = finish
    if server.in_list == 0:
        server.head = job
    else:
        jobs[server.tail].next = job
    server.tail = job
    server.in_list += 1


@jit_internal
def _count_outstanding(server: Any, slots: Floats, jobs: Records, now: float) -> int:
    """Forget a server's finished jobs, and return how many remain."""
    _trim_list(server, jobs, now)
    while server.in_heap > 0 and slots[server.first_slot] <= now:
        server.in_heap -= 1
        _replace_root(server, slots, slots[server.first_slot + server.in_heap])
    return int(server.in_list + server.in_heap)


@jit_internal
def _add_job(
    server: Any,
    slots: Floats,
    concurrency: int,
    jobs: Records,
    queue_aware: bool,
    now: float,
    work: float,
) -> float:
    """Queue one job, and return the time at which it finishes unless the server fails."""
    seconds: float = work * server.time_scale
    server.work += seconds
    if concurrency == 1:
        server.free_at = max(now, server.free_at) + seconds
        if queue_aware:
            _append(server, jobs, now, server.free_at)
        return server.free_at
    earliest = slots[server.first_slot]
    if server.in_heap < concurrency and (server.in_heap == 0 or earliest > now):
        _push(server, slots, now + seconds)
        return now + seconds
    if queue_aware and earliest > now:
        _append(server, jobs, now, earliest)
    finish = max(now, earliest) + seconds
    _replace_root(server, slots, finish)
    return finish


@compiled
def enqueue(
    server: Any,
    slots: Floats,
    concurrency: int,
    jobs: Records,
    queue_aware: bool,
    now: float,
    work: float,
) -> float:
    """Call `_add_job` from Python."""
    return _add_job(server, slots, concurrency, jobs, queue_aware, now, work)


@compiled
def empty(server: Any, jobs: Records, now: float) -> None:
    """Drop all of a server's jobs."""
    _trim_list(server, jobs, np.inf)
    server.in_heap, server.free_at = 0, now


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
    is_live: NDArray[np.bool_] | None,
    servers: Records,
    slots: Floats,
    concurrency: int,
    jobs: Records,
) -> tuple[int, int]:
    """Queue requests `start` to `stop`, and store their finish times in `finishes`.

    A request that fails gets NaN. A read that a failure will interrupt gets minus the time of that
    failure. A read uses `needed` of its chunk's servers, chosen exactly as in `placement.routing`.
    `is_live` is given for shard reads, which use just one data shard if that is live.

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
        wanted = needed
        if is_live is not None and not writes[i]:
            shard = first + int(draws[i] * needed)
            if is_live[shard]:  # treat it as the chunk's only replica
                first, count, wanted = first + is_live[first:shard].sum(), np.int64(1), 1
        if count < wanted:  # the chunk is unavailable, but a read may decode it from other chunks
            for j in range(0 if writes[i] else len(servers)):
                if decoding[j] > 0:
                    server = servers[j]
                    ends = _add_job(
                        server, slots, concurrency, jobs, queue_aware, now, work[i] * decoding[j]
                    )
                    server.requests += 1
                    last = max(last, ends)
                    if ends > server.fails_at:
                        failure = min(failure, server.fails_at)
        elif writes[i]:
            stored = 0
            for j in range(count):
                server = servers[holders[first + j]]
                seconds = work[i] if j == 0 else more_work[more_at[i] + j - 1]
                ends = _add_job(server, slots, concurrency, jobs, queue_aware, now, seconds)
                server.requests += 1
                stored += ends <= server.fails_at
                last = max(last, min(ends, server.fails_at))
            if stored < needed:
                last = -1.0
        else:
            # The remaining candidates are `holders[left : left + count]`.
            left = first
            if wanted > 1 and rule != WEIGHTED:
                left = len(holders) - count
                for j in range(count):
                    holders[left + j] = holders[first + j]
            seconds, draw, cumulative = work[i], draws[i], 0.0
            for job in range(wanted):
                if more_draws is not None and job > 0:
                    seconds = more_work[more_at[i] + job - 1]
                    draw = more_draws[more_at[i] + job - 1]
                pick = 0
                if rule == EVEN:
                    pick = int(draw * count)
                elif rule == WEIGHTED:
                    cumulative += shares[left]
                    while count > wanted - job and draws[i] + job >= cumulative:
                        left += 1
                        count -= 1
                        cumulative += shares[left]
                elif rule == LEAST_LOADED:
                    fewest, tied = 1 << 62, 0
                    for j in range(count):
                        outstanding = _count_outstanding(
                            servers[holders[left + j]], slots, jobs, now
                        )
                        tied = 1 if outstanding < fewest else tied + (outstanding == fewest)
                        fewest = min(fewest, outstanding)
                    skip = int(draw * tied)
                    for j in range(count):
                        candidate = servers[holders[left + j]]
                        if candidate.in_list + candidate.in_heap == fewest:
                            pick = j if skip == 0 else pick
                            skip -= 1
                elif rule == TWO_CHOICES and count > 1:
                    pair = int(draw * count * (count - 1))
                    pick = int(pair // (count - 1))
                    other = int((pick + 1 + pair % (count - 1)) % count)
                    outstanding = _count_outstanding(
                        servers[holders[left + pick]], slots, jobs, now
                    )
                    if (
                        _count_outstanding(servers[holders[left + other]], slots, jobs, now)
                        < outstanding
                    ):
                        pick = other
                server = servers[holders[left + pick]]
                ends = _add_job(server, slots, concurrency, jobs, queue_aware, now, seconds)
                server.requests += 1
                last = max(last, ends)
                if ends > server.fails_at:
                    failure = min(failure, server.fails_at)
                if job + 1 < wanted:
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
