"""The highest rate at which a placement keeps its p99 within a target."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple, TypedDict

import numpy as np

from sim.arrivals import Arrivals, draw_arrivals
from sim.expected_load import ExpectedLoad
from sim.metrics.histogram import Histogram
from sim.replica_state import Replicas
from sim.routing import FIXED_SPLITS
from sim.runner import WARM_UP_SHARE, make_engine
from sim.settings import Settings
from workloads.types import Floats

IDLE_MULTIPLE = 5
# Sampled traffic gives each server this many requests, within these bounds in all.
_REQUESTS_EACH = 2_000
_FEWEST_REQUESTS, MOST_REQUESTS = 200_000, 2_000_000
_REQUESTS_FOR_OWN_RULE = 40_000
# A server with under 1% of the requests could drown without showing in p99, so the search stops
# at the rate that keeps the hottest server this busy.
_MOST_BUSY = 0.99
# Requests this many service times apart never meet.
_IDLE_GAP = 1e4
_MOST_REPLAYS = 7
_FIRST_STEP = 0.8
_PRECISION = 1.02
# A rate below this share of the saturating one counts as none.
_LEAST_SHARE = 1e-7


class MaxRateMetrics(TypedDict):
    """The highest throughput within the latency target."""

    max_rate: float | None
    max_rate_low: float | None
    max_rate_high: float | None
    p99_target_ms: float | None


class MaxRate(NamedTuple):
    """Requests a second, which is 0 if even an idle cluster misses the target; and for a log, the
    range over its replays."""

    rate: float
    low: float | None = None
    high: float | None = None


def p99_target_ms(expected_loads: Sequence[ExpectedLoad], settings: Settings) -> float:
    """One target for all of these placements: the user's, or a multiple of the idle p99."""
    if settings.p99_ms is not None:
        return float(settings.p99_ms)
    # A fixed seed keeps the target, and so the rates, the same from one run to the next.
    idle = median(_idle_p99_ms(expected, replace(settings, seed=0)) for expected in expected_loads)
    return float(f"{IDLE_MULTIPLE * idle:.3g}")


def max_rate(expected: ExpectedLoad, settings: Settings, target_ms: float) -> MaxRate:
    """A log is often short, so its rate is the median of replays with other service times."""
    replays = 1
    if expected.workload.length and not callable(settings.routing):
        replays = min(_MOST_REPLAYS, MOST_REQUESTS // _requests(expected, settings))
    if replays == 1:
        return MaxRate(_searched_rate(expected, settings, target_ms))
    # They are the same for every seed, so that a close call does not change with it.
    seeded = [replace(settings, seed=seed) for seed in range(replays)]
    rates = [_searched_rate(expected, each, target_ms) for each in seeded]
    return MaxRate(median(rates), min(rates), max(rates))


def _searched_rate(expected: ExpectedLoad, settings: Settings, target_ms: float) -> float:
    """Every trial serves the same requests with the same service times; only their gaps shrink."""
    requests = _requests(expected, settings)
    blocks = list(draw_arrivals(expected, settings, 1.0, requests))

    def p99_at(rate: float) -> float:
        faster = (replace(block, times=block.times / rate) for block in blocks)
        return _p99_ms(expected, settings, faster, requests)

    def saturating(busy: float) -> float:
        return _MOST_BUSY / (busy * settings.service_seconds)

    by_split = saturating(float(expected.busy.max()))
    if settings.routing in FIXED_SPLITS:
        return _highest_rate(p99_at, target_ms, by_split)
    found = _highest_rate(p99_at, target_ms, saturating(expected.mean_busy))
    # The best split takes a linear program, which a rate within the even split's does not need.
    return found if found <= by_split else min(found, saturating(expected.least_peak_busy))


def _highest_rate(p99_at: Callable[[float], float], target: float, most: float) -> float:
    """Step down from `most` ever faster until the target is met, then bisect."""
    low, low_p99, step = most, p99_at(most), _FIRST_STEP
    if low_p99 <= target:
        return most
    while low_p99 > target:
        if low < most * _LEAST_SHARE:
            return 0.0
        high, high_p99 = low, low_p99
        low, step = low * step, step**2
        low_p99 = p99_at(low)
    while high > low * _PRECISION:
        middle = math.sqrt(low * high)
        if (p99 := p99_at(middle)) <= target:
            low, low_p99 = middle, p99
        else:
            high, high_p99 = middle, p99
    return low + (high - low) * (target - low_p99) / (high_p99 - low_p99)


def _requests(expected: ExpectedLoad, settings: Settings) -> int:
    """A log is searched on the requests that the run replays, so that the two agree."""
    if expected.workload.length is not None:
        return min(settings.requests or expected.workload.length, MOST_REQUESTS)
    if callable(settings.routing):
        return _REQUESTS_FOR_OWN_RULE
    return int(np.clip(_REQUESTS_EACH * len(expected.speeds), _FEWEST_REQUESTS, MOST_REQUESTS))


def _idle_p99_ms(expected: ExpectedLoad, settings: Settings) -> float:
    requests, gap = _requests(expected, settings), _IDLE_GAP * settings.service_seconds
    apart = (
        replace(block, times=np.arange(block.first, block.first + len(block), dtype=float) * gap)
        for block in draw_arrivals(expected, settings, 1.0, requests)
    )
    return _p99_ms(expected, settings, apart, requests)


def _p99_ms(
    expected: ExpectedLoad, settings: Settings, blocks: Iterable[Arrivals], requests: int
) -> float:
    """The p99 of a healthy run after its warm-up. The engines agree, so the faster one is used."""
    latencies, warm_at = Histogram(), math.inf
    first_measured = int(requests * WARM_UP_SHARE)

    def record(arrived: Floats, taken: Floats) -> None:
        latencies.add(taken[arrived.searchsorted(warm_at) :])

    replicas = Replicas(expected.placement, expected.shares)
    engine = make_engine("compiled", replicas, expected.speeds, settings.routing, record)
    for block in blocks:
        if block.first <= first_measured < block.first + len(block):
            warm_at = float(block.times[first_measured - block.first])
        engine.feed(block)
    engine.drain()
    return 1000 * (latencies.quantile(0.99) or 0.0)
