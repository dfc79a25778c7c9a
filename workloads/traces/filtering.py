"""Keep only some of a log's requests, such as those that miss a cache, at their own times.

The kept requests are copied to a new spool, so the work is done once and not at every replay.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from workloads.traces.replay import LogReplay, request_counts
from workloads.traces.spool import Spool, SpoolRows
from workloads.types import Ints
from workloads.workload import Workload


def filter_log(
    workload: Workload, keep: Callable[[SpoolRows], Ints], objects: int
) -> Workload | None:
    """Return the workload of the kept requests, or None if either part of the log keeps none.

    `keep` is called on each block of rows in order, and returns how many of each row's requests
    to keep. It may renumber the rows' objects in place, from 0 to `objects` - 1.
    """
    replay = workload.stream
    assert isinstance(replay, LogReplay)
    old, fields = replay.log, list(replay.log.spool.dtype.names or ())
    # Without timestamps, a request's position in the unfiltered log stands in for its time.
    add_positions = not (replay.timing or replay.positions or old.from_monitoring)
    spool = Spool(np.dtype(old.spool.dtype.descr + [("position", "i8")] * add_positions))
    position, kept = 0, [0, 0]
    for part, bounds in enumerate([(0, replay.start), (replay.start, old.length)]):
        for rows in old.spool.requests(*bounds):
            before, counts = request_counts(rows), keep(rows)
            copy = np.empty(np.count_nonzero(counts), spool.dtype)
            copy[fields] = rows[counts > 0]
            if "count" in fields:
                copy["count"] = counts[counts > 0]
            if add_positions:
                copy["position"] = (position + before.cumsum() - before)[counts > 0]
            spool.append(copy)
            position += int(before.sum())
            kept[part] += int(counts.sum())
    start, length = kept
    if not length or (replay.start and not start):
        return None
    log = replace(old, spool=spool, objects=objects, length=start + length, sized=replay.sized)
    # One pass takes as long as before: the time after the last kept request leads into the first.
    timing, positions = replay.timing, replay.positions
    if timing:
        timing = log.timing(start, duration=timing.end - timing.start)
    elif not old.from_monitoring:
        last = spool.read(spool.rows - 1, spool.rows)
        end = int(last["position"][0] + request_counts(last)[0] - 1)
        duration = positions[1] - positions[0] if positions else old.length - replay.start
        positions = (end - duration, end)
    measured = log.totals(start, log.length)
    return replace(
        workload,
        planned=log.totals(0, start) if start else measured,
        measured=measured,
        stream=LogReplay(log, start, timing, replay.sized, positions),
        length=length,
    )
