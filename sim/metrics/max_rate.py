"""Find the max rate: the highest throughput at which p99 latency stays within a target.

The search replays one sequence of requests at different speeds, and bisects on the measured p99.
Reusing the requests and service times (common random numbers) keeps sampling noise from misleading
the bisection.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from statistics import median
from typing import NamedTuple, TypedDict

import numpy as np

from placement.jobs import total_work
from sim.arrivals import Arrivals, draw_arrivals
from sim.engines import make_engine
from sim.expected_load import ExpectedLoad
from sim.metrics.histogram import Histogram
from sim.replica_state import Replicas
from sim.runner import WARM_UP_SHARE
from sim.settings import Settings
from workloads.threads import thread_map
from workloads.types import Floats

# The default target is this multiple of the p99 of an idle cluster.
IDLE_MULTIPLE = 5
# Sampled traffic gives each server this many requests, within these limits on the total.
_REQUESTS_PER_SERVER = 2_000
_MIN_REQUESTS, MAX_REQUESTS = 200_000, 2_000_000
_REQUESTS_ON_SIMPY = 40_000
# A server with under 1% of the requests could be overloaded without affecting p99, so the search
# stops at the rate that brings the hottest server to this utilization.
_MAX_UTILIZATION = 0.99
# Requests this many service times apart never queue behind each other.
_IDLE_GAP = 1e4
_MAX_REPLAYS = 7
# A trial on sampled traffic has this many times fewer requests than a full search.
_TRIALS_PER_SEARCH = 4
# The factor of the first step, and the width of the final bracket, without and with a guess.
_FIRST_STEP, _PRECISION = 0.8, 1.02
_GUESS_STEP, _GUESS_PRECISION = 0.93, 1.08
# A rate below this share of the saturation rate is reported as 0.
_MIN_RATE_SHARE = 1e-7
# A user's server model is searched within this factor of the built-in server's saturation rate.
_SERVER_MODEL_RANGE = 100


class MaxRateMetrics(TypedDict):
    """The highest throughput within the latency target."""

    max_rate: float | None
    max_rate_low: float | None
    max_rate_high: float | None
    p99_target_ms: float | None


class MaxRate(NamedTuple):
    """A max rate in requests per second, which is 0 if even an idle cluster misses the target.

    For a log, `low` and `high` give the range over its replays.
    """

    rate: float
    low: float | None = None
    high: float | None = None


def p99_target_ms(expected_loads: Sequence[ExpectedLoad], settings: Settings) -> float:
    """Return one target for all placements: the user's, or a multiple of their idle p99."""
    if settings.p99_ms is not None:
        return float(settings.p99_ms)
    # A fixed seed keeps the target, and so the rates, the same from one run to the next.
    idle_p99_ms = partial(_idle_p99_ms, settings=replace(settings, seed=0))
    idle = median(thread_map(idle_p99_ms, expected_loads, threads=not settings.needs_simpy))
    return float(f"{IDLE_MULTIPLE * idle:.3g}")


def max_rate(expected: ExpectedLoad, settings: Settings, target_ms: float) -> MaxRate:
    """Return a placement's max rate.

    A log is often too short for a stable estimate, so its rate is the median of several replays
    with different service times.
    """
    replays, requests = 1, _search_length(expected, settings)
    if expected.workload.length and not settings.needs_simpy:
        replays = min(_MAX_REPLAYS, MAX_REQUESTS // requests)

    def search(seed: int) -> float:
        found = _search_rate(expected, replace(settings, seed=seed), target_ms, requests)
        return _within_capacity(found, expected, settings, lambda each: each.least_peak_busy)

    if replays == 1:
        return MaxRate(search(settings.seed))
    # The replays use fixed seeds, so that a close ranking does not change with the user's seed.
    rates = list(thread_map(search, range(replays)))
    return MaxRate(median(rates), min(rates), max(rates))


def trial_rate(
    expected: ExpectedLoad,
    settings: Settings,
    target_ms: float,
    *,
    seed: int,
    guess: float | None = None,
) -> float:
    """Return the max rate in one trial, whose requests and service times follow from `seed`.

    A good `guess` of the rate halves the work.
    """
    requests = trial_length(expected, settings)
    found = _search_rate(expected, replace(settings, seed=seed), target_ms, requests, guess)
    return _within_capacity(found, expected, settings, _peak_bound)


def trial_p99_ms(expected: ExpectedLoad, settings: Settings, rate: float, *, seed: int) -> float:
    """Return the p99 at this rate in one trial."""
    requests, seeded = trial_length(expected, settings), replace(settings, seed=seed)
    return _p99_ms(expected, seeded, draw_arrivals(expected, seeded, rate, requests), requests)


def trial_length(expected: ExpectedLoad, settings: Settings) -> int:
    """Return the number of requests in a trial: all of a log, or a part of a full search's."""
    full = _search_length(expected, settings)
    if settings.needs_simpy:
        return min(settings.requests or full, _REQUESTS_ON_SIMPY // _TRIALS_PER_SEARCH)
    if expected.workload.length is not None:
        return full
    by_servers = _REQUESTS_PER_SERVER * len(expected.speeds) // _TRIALS_PER_SEARCH
    return min(full // _TRIALS_PER_SEARCH, max(by_servers, settings.requests or full))


def _search_rate(
    expected: ExpectedLoad,
    settings: Settings,
    target_ms: float,
    requests: int,
    guess: float | None = None,
) -> float:
    """Search with one sequence of requests and service times, scaling only the arrival times."""
    blocks = list(draw_arrivals(expected, settings, 1.0, requests))

    def p99_at(rate: float) -> float:
        faster = (replace(block, times=block.times / rate) for block in blocks)
        return _p99_ms(expected, settings, faster, requests)

    by_split = _saturating(float(expected.busy.max()), settings)
    if settings.server_model:
        # Its capacity is unknown, and its background processes make idle time slow to simulate.
        least, most = by_split / _SERVER_MODEL_RANGE, by_split * _SERVER_MODEL_RANGE
        return _highest_rate(p99_at, target_ms, most, guess or by_split, least)
    if not settings.routing_rule.queue_aware:
        return _highest_rate(p99_at, target_ms, by_split, guess)
    return _highest_rate(p99_at, target_ms, _saturating(expected.mean_busy, settings), guess)


def _saturating(busy: float, settings: Settings) -> float:
    return _MAX_UTILIZATION / (busy * settings.service_seconds)


def _within_capacity(
    rate: float,
    expected: ExpectedLoad,
    settings: Settings,
    least_peak: Callable[[ExpectedLoad], float],
) -> float:
    """Limit a rate found under queue-aware routing to what the best split of reads can carry."""
    # That split needs a linear program, so skip it if the fixed split can carry this rate.
    if settings.server_model or rate <= _saturating(float(expected.busy.max()), settings):
        return rate
    return min(rate, _saturating(least_peak(expected), settings))


def _peak_bound(expected: ExpectedLoad) -> float:
    """Bound `least_peak_busy` by single chunks and by writes, which is quick enough for trials."""
    placement, demand = expected.placement, expected.measured
    work = total_work(demand, placement.replica_counts, placement.code)
    speeds = np.bincount(placement.replica_chunks, expected.speeds[placement.servers])
    writes = np.bincount(placement.servers, demand.writes[placement.replica_chunks])
    peak = max((work / speeds).max(), (writes / expected.speeds[: len(writes)]).max())
    return float(expected.mean_busy * peak * len(expected.speeds) / work.sum())


def _highest_rate(
    p99_at: Callable[[float], float],
    target: float,
    ceiling: float,
    guess: float | None,
    least: float | None = None,
) -> float:
    """Bracket the rate in growing steps from `guess` or `ceiling`, then bisect and interpolate."""
    step, precision = (_GUESS_STEP, _GUESS_PRECISION) if guess else (_FIRST_STEP, _PRECISION)
    least = least or ceiling * _MIN_RATE_SHARE
    low = high = min(guess or ceiling, ceiling)
    low_p99 = high_p99 = p99_at(low)
    while high_p99 <= target:
        if high == ceiling:
            return ceiling
        low, low_p99 = high, high_p99
        high, step = min(high / step, ceiling), step**2
        high_p99 = p99_at(high)
    while low_p99 > target:
        if low <= least:
            return 0.0
        high, high_p99 = low, low_p99
        low, step = max(low * step, least), step**2
        low_p99 = p99_at(low)
    while high > low * precision:
        middle = math.sqrt(low * high)
        if (p99 := p99_at(middle)) <= target:
            low, low_p99 = middle, p99
        else:
            high, high_p99 = middle, p99
    return low + (high - low) * (target - low_p99) / (high_p99 - low_p99)


def _search_length(expected: ExpectedLoad, settings: Settings) -> int:
    """Return the number of requests to search on. For a log, they are those of the main run."""
    if expected.workload.length is not None:
        return min(settings.requests or expected.workload.length, MAX_REQUESTS)
    if settings.needs_simpy:
        return _REQUESTS_ON_SIMPY
    return int(np.clip(_REQUESTS_PER_SERVER * len(expected.speeds), _MIN_REQUESTS, MAX_REQUESTS))


def _idle_p99_ms(expected: ExpectedLoad, settings: Settings) -> float:
    requests, gap = _search_length(expected, settings), _IDLE_GAP * settings.service_seconds
    apart = (
        replace(block, times=np.arange(block.first, block.first + len(block), dtype=float) * gap)
        for block in draw_arrivals(expected, settings, 1.0, requests)
    )
    return _p99_ms(expected, settings, apart, requests)


def _p99_ms(
    expected: ExpectedLoad, settings: Settings, blocks: Iterable[Arrivals], requests: int
) -> float:
    """Measure p99 without failures, after the warm-up, on the faster engine."""
    latencies, warm_at = Histogram(), math.inf
    first_measured = int(requests * WARM_UP_SHARE)

    def record(arrived: Floats, taken: Floats) -> None:
        latencies.add(taken[arrived.searchsorted(warm_at) :])

    replicas = Replicas(expected.placement, expected.shares)
    engine = make_engine(expected, settings, replicas, record, fastest=True)
    for block in blocks:
        if block.first <= first_measured < block.first + len(block):
            warm_at = float(block.times[first_measured - block.first])
        engine.feed(block)
    engine.drain()
    return 1000 * (latencies.quantile(0.99) or 0.0)
