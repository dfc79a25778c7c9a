"""What a log's bursts do, which the imbalance of the whole log hides."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from placement import Cluster, Grouping, Placement
from placement.demand import Demand
from placement.jobs import job_work
from sim.expected_load import ExpectedLoad
from sim.metrics.max_rate import MOST_REQUESTS, max_rate
from sim.settings import Settings
from workloads.types import Floats, Ints

# A window has this many requests for each server, and a log needs a few windows to be judged.
_WINDOW_REQUESTS_EACH = 20
_FEWEST_WINDOWS, _MOST_WINDOWS = 4, 200
# In the cluster with room to spare, this many of the hottest objects have a chunk each.
_ISOLATED_OBJECTS = 1_000


@dataclass(frozen=True)
class Bursts:
    """The mean imbalance in windows of `window` requests, and the same with the log shuffled.

    `hottest` is the object with the most work in one window.
    """

    window: int
    imbalance: float
    shuffled_imbalance: float
    hottest: int


def find_bursts(expected: ExpectedLoad) -> Bursts | None:
    """None unless the workload is a log of several windows."""
    workload = expected.workload
    window = _WINDOW_REQUESTS_EACH * len(expected.speeds)
    count = min(workload.length or 0, MOST_REQUESTS) // window
    if count < _FEWEST_WINDOWS:
        return None
    blocks = list(workload.stream(count * window, 0))
    objects = np.concatenate([block.objects for block in blocks])
    writes = np.concatenate([block.writes for block in blocks])
    sizes = np.ones(len(objects))
    if expected.mean_bytes is not None:
        sizes = np.concatenate([b.sizes for b in blocks if b.sizes is not None], dtype=np.float64)
        sizes /= expected.mean_bytes
    work = job_work(1.0, sizes, expected.placement.code)
    rng = np.random.default_rng(0)
    in_order = np.arange(len(objects)).reshape(count, window)[:: -(-count // _MOST_WINDOWS)]
    shuffled = rng.permutation(len(objects))[in_order]

    def imbalance(requests: Ints) -> float:
        chunks, total = expected.object_chunks[objects[requests]], expected.placement.chunks
        written = work[requests] * writes[requests]
        demand = Demand(
            np.bincount(chunks, work[requests] - written, total).astype(np.float64),
            np.bincount(chunks, written, total).astype(np.float64),
        )
        return expected.imbalance_of(demand, expected.shares)

    return Bursts(
        window,
        float(np.mean([imbalance(requests) for requests in in_order])),
        float(np.mean([imbalance(requests) for requests in shuffled])),
        _hottest_in_a_window(objects, work, window),
    )


def isolated_max_rate(expected: ExpectedLoad, settings: Settings, target_ms: float) -> float:
    """The max rate if every hot object had the fastest servers to itself.

    Requests then wait only for others to the same object, which no placement can prevent.
    """
    placement, keys = expected.placement, expected.workload.keys
    replicas, chunks, grouping = int(placement.replica_counts.max()), placement.chunks, None
    if keys is not None:
        hottest = np.argsort(-(expected.demand.reads + expected.demand.writes))[:_ISOLATED_OBJECTS]
        chunks = 2 * _ISOLATED_OBJECTS
        grouping = Grouping({keys[item]: rank for rank, item in enumerate(hottest.tolist())})
    elif chunks > 2 * _ISOLATED_OBJECTS:
        return float("inf")
    rows = np.arange(chunks * replicas).reshape(chunks, replicas)
    apart = Placement.from_rows(
        Cluster.uniform(rows.size), rows, grouping=grouping, code=placement.code
    )
    fastest = replace(settings, service_ms=settings.service_ms / expected.speeds.max())
    if fastest.routing == "weighted":  # among servers that hold nothing else, the even split is it
        fastest = replace(fastest, routing="even")
    isolated = ExpectedLoad(apart, expected.workload, fastest.computed_routing)
    return max_rate(isolated, fastest, target_ms).rate


def _hottest_in_a_window(objects: Ints, work: Floats, window: int) -> int:
    windows = len(objects) // window
    cells, members = np.unique(
        objects * windows + np.arange(len(objects)) // window, return_inverse=True
    )
    return int(cells[np.bincount(members, work).argmax()] // windows)
