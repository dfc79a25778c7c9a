"""How hard a run works its busiest server."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sim.metrics.histogram import Histogram
from sim.metrics.windows import Window, peak_utilization
from sim.routing import FIXED_SPLITS
from sim.runner import BATCHES, Run, Runner

# Ten unrelated batches rise this steadily about three times in a thousand.
_RISING = 0.8
_LEAST_RISE = 1.05


@dataclass(frozen=True)
class Utilization:
    """`peak` is the busiest server's utilization, and `tightest` decides how slowly queues settle.

    They differ under a rule that watches queues, which pools servers: one of them can be nearly
    always busy while the pool has room.
    """

    peak: float
    tightest: float

    @property
    def overloaded(self) -> bool:
        return self.peak >= 1 - 1e-9


def utilization_of(runner: Runner, healthy: Run) -> Utilization:
    """Computed for a fixed split; for other rules measured, within what can be computed."""
    expected, settings = runner.expected, runner.settings
    scale = runner.rate * settings.service_seconds
    even = float(expected.busy.max()) * scale
    if settings.routing in FIXED_SPLITS:
        return Utilization(even, even)
    measured = peak_utilization(healthy.measured) or 0.0
    if even < 1 and not callable(settings.routing):
        return Utilization(min(measured, even), min(measured, even))
    least = expected.least_peak_busy * scale
    # `least-loaded` keeps up whenever any split can. For other rules, a measured 1 may be chance,
    # so it takes a growing backlog too.
    if settings.routing == "least-loaded" or not is_rising(healthy.measured):
        measured = min(measured, 0.999)
    peak = max(least, measured)
    return Utilization(peak, peak if callable(settings.routing) else least)


def is_rising(batches: Sequence[Window]) -> bool:
    """Whether mean latency climbs from batch to batch, as under a growing backlog."""
    means = [mean for batch in batches if (mean := batch.latencies.mean())]
    if len(means) < BATCHES or max(means) < _LEAST_RISE * min(means):
        return False
    return bool(np.corrcoef(means, np.arange(len(means)))[0, 1] >= _RISING)


P99_TAIL, P999_TAIL = 0.01, 0.001
# A percentile needs about ten requests beyond it in each batch, from this many long queues in all.
_REQUESTS_BEYOND = 10 * BATCHES
_EPISODES_BEYOND = 30
_RELAXATIONS_PER_BATCH = 3
# Latency this many times that of the busiest server under Poisson arrivals comes from the log.
_BURSTY = 3.0


def measures_tail(runner: Runner, utilization: Utilization, healthy: Run, tail: float) -> bool:
    """Whether the run is long enough for the percentile that has `tail` of the requests beyond."""
    beyond = tail * sum(batch.latencies.count for batch in healthy.measured)
    # Slow requests come together, about 1 / (1 - utilization)^2 to each long queue.
    episodes = beyond * (1 - utilization.tightest) ** 2
    is_replay = runner.expected.workload.timed
    return beyond >= _REQUESTS_BEYOND and (is_replay or episodes >= _EPISODES_BEYOND)


def cautions(name: str, runner: Runner, utilization: Utilization, healthy: Run) -> Iterator[str]:
    """Notes on the mean and p99. One that begins with `name` is about this placement alone."""
    expected, settings, batches = runner.expected, runner.settings, healthy.measured
    service_seconds = settings.service_seconds / expected.speeds[expected.busy.argmax()]
    latencies = Histogram.merged(batch.latencies for batch in batches)
    is_whole_log = runner.requests == expected.workload.length
    if latencies.count * P99_TAIL < _REQUESTS_BEYOND:
        yield (
            f"p99 is rough: {latencies.count:,} requests were measured, and it takes "
            f"{round(_REQUESTS_BEYOND / P99_TAIL):,}. "
            + ("Use a longer log." if is_whole_log else "Raise --requests.")
        )
    if expected.workload.timed:
        poisson_mean = service_seconds / (1 - utilization.tightest)
        rate_given = settings.rate is not None or settings.utilization is not None
        if rate_given and (latencies.mean() or 0) > _BURSTY * poisson_mean:
            yield (
                "At this rate the log's bursts outrun a server for a while, and latency mostly "
                "shows that backlog. Lower the rate, or use --arrivals poisson."
            )
    elif latencies.count * P99_TAIL < _REQUESTS_BEYOND:
        return
    elif not _has_settled(batches, utilization.tightest, service_seconds):
        yield (
            f"{name}: the busiest queue may not have settled, so its latency may be too low and "
            "its intervals too narrow. Raise --requests."
        )
    elif not measures_tail(runner, utilization, healthy, P99_TAIL):
        yield (
            f"{name}: the run is too short for p99 at this load. The tail comes from a few long "
            "queues, so it may be too low and its interval too narrow. Raise --requests."
        )


def _has_settled(batches: Sequence[Window], utilization: float, service_seconds: float) -> bool:
    """Whether the busiest queue forgets its past well within a batch, and latency is not rising.

    An M/M/1 queue's relaxation time is its service time over (1 - sqrt(utilization))^2.
    """
    relaxation = service_seconds / (1 - math.sqrt(utilization)) ** 2
    long = [batch for batch in batches if batch.seconds >= _RELAXATIONS_PER_BATCH * relaxation]
    return len(long) >= BATCHES and not is_rising(batches)
