"""A part of a log as totals, and as a request stream."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workloads.traces.spool import Rows, Spool
from workloads.types import Floats, Ints
from workloads.workload import BLOCK_REQUESTS, Requests, Traffic


@dataclass(frozen=True, eq=False)
class Log:
    """`length` requests, in order of time if they have a `span`. Times are in seconds.

    `tick` is the shortest step between two different times. With `sampled`, rows are a monitor's
    samples, and the requests of one time have no order.
    """

    spool: Spool
    objects: int
    length: int
    sized: bool
    span: float | None = None
    tick: float | None = None
    sampled: bool = False

    def totals(self, start: int, stop: int) -> Traffic:
        requests, volume = np.zeros((2, 2 * self.objects))
        for rows in self.spool.requests(start, stop):
            cells = rows["object"] + self.objects * rows["write"]
            counts = _counts(rows).astype(np.float64)
            np.add.at(requests, cells, counts)
            if self.sized:
                np.add.at(volume, cells, counts * rows["size"])
        return Traffic(*np.split(requests, 2), *(np.split(volume, 2) if self.sized else ()))

    def cut(self, share: float) -> int:
        """How many requests are in the first `share`. Samples of one time stay together."""
        start = min(max(int(self.length * share + 1e-6), 1), self.length - 1)
        if not self.sampled or self.tick is None:
            return start
        time = next(self.spool.requests(start, self.length))["time"][0]
        before = through = 0
        for rows in self.spool.requests(0, self.length):
            before += int(rows["count"][rows["time"] < time].sum())
            through += int(rows["count"][rows["time"] <= time].sum())
        cuts = [cut for cut in (before, through) if 0 < cut < self.length]
        return min(cuts, key=lambda cut: abs(cut - start))

    def timing(self, start: int) -> Timing | None:
        """The timing of requests from `start` on, or None if they do not have two times."""
        if self.tick is None:
            return None
        edges = []
        for rows in self.spool.requests(start, self.length):
            times = rows["time"]
            edges.append((times[0], times[-1], int(_counts(rows)[times == times[0]].sum())))
        if edges[0][0] == edges[-1][1]:
            return None
        spills = [0] * len(edges)
        for block in reversed(range(len(edges) - 1)):
            first, last, leading = edges[block + 1]
            if first == edges[block][1]:
                spills[block] = leading + (spills[block + 1] if first == last else 0)
        return Timing(edges[0][0] - self.tick, edges[-1][1], self.tick, tuple(spills))


@dataclass(frozen=True)
class Timing:
    """`spills` has, for each block of rows, the later requests that share its last time."""

    start: float
    end: float
    tick: float
    spills: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Replay:
    """The requests of a log from `start` on, in a loop. Without `timing`, gaps are exponential."""

    log: Log
    start: int
    timing: Timing | None
    sized: bool

    def __call__(self, count: int, seed: int) -> Iterator[Requests]:
        rng = np.random.default_rng([seed, 3])
        length = self.log.length - self.start
        while count > 0:
            for block in self._once(rng):
                # A short log goes round within a block: tiny blocks are slow to simulate.
                whole = len(block.objects) == length and not self.log.sampled
                size = min(
                    count, BLOCK_REQUESTS // length * length if whole else len(block.objects)
                )
                at = np.arange(size) % length
                yield Requests(
                    block.gaps[at] if self.timing else rng.standard_exponential(size),
                    block.objects[at],
                    block.writes[at],
                    None if block.sizes is None else block.sizes[at],
                )
                count -= size
                if not count:
                    return

    def _once(self, rng: np.random.Generator) -> Iterator[Requests]:
        timing, length = self.timing, self.log.length - self.start
        clock = _Clock(timing, length, rng) if timing else None
        for number, rows in enumerate(self.log.spool.requests(self.start, self.log.length)):
            ends = np.cumsum(_counts(rows))
            if timing:
                last_rows = np.flatnonzero(np.diff(rows["time"], append=np.inf))
                tick_ends = ends[last_rows]
                tick_ends[-1] += timing.spills[number]
                tick_ends = np.repeat(tick_ends, np.diff(last_rows, prepend=-1))
            for first in range(0, ends[-1], BLOCK_REQUESTS):
                requests = np.arange(first, min(first + BLOCK_REQUESTS, ends[-1]))
                at = requests if ends[-1] == len(rows) else ends.searchsorted(requests, "right")
                if self.log.sampled:
                    at = _mixed(at, rows["time"], ends, rng)
                gaps = np.empty(0)
                if clock:
                    gaps = clock.gaps(rows["time"][at], tick_ends[at] - requests - 1)
                yield Requests(
                    gaps,
                    rows["object"][at].astype(np.int64),
                    rows["write"][at],
                    rows["size"][at] if self.sized else None,
                )


class _Clock:
    """Of the requests that share a time, the last arrives at it and the rest in the tick before.

    They fall uniformly at random, as Poisson arrivals would; even spacing would hide queueing.
    Renyi's representation draws sorted uniforms one by one, so a tick may span any number of
    blocks.
    """

    def __init__(self, timing: Timing, length: int, rng: np.random.Generator) -> None:
        self.tick, self.rng = timing.tick, rng
        self.rate = length / (timing.end - timing.start)
        self.now = timing.start
        self.carried = 0.0

    def gaps(self, times: Floats, later: Ints) -> Floats:
        """`later` is the number of requests that follow each one within its tick."""
        last = later == 0
        steps = np.where(last, 0, self.rng.standard_exponential(len(times)) / np.maximum(later, 1))
        sums = self.carried + np.cumsum(steps)
        sums -= np.maximum.accumulate(np.where(last, sums, 0))
        arrivals = times - np.where(last, 0, self.tick * np.exp(-sums))
        gaps = np.diff(arrivals, prepend=self.now)
        self.now, self.carried = arrivals[-1], sums[-1]
        return np.maximum(gaps, 0) * self.rate


def _mixed(at: Ints, times: Floats, ends: Ints, rng: np.random.Generator) -> Ints:
    """For each row in `at`, one of the rows of its time, drawn in proportion to their counts."""
    edges = np.r_[0, ends]
    low, high = (edges[times.searchsorted(times[at], side)] for side in ("left", "right"))
    return ends.searchsorted(rng.integers(low, high), "right")


def _counts(rows: Rows) -> Ints:
    return rows["count"] if "count" in (rows.dtype.names or ()) else np.ones(len(rows), np.int64)
