"""The mean and percentiles of latency, with 95% confidence intervals.

Consecutive requests wait in the same queues, so their latencies are correlated, but long batches of
requests are nearly independent. The intervals therefore come from the variation between batches:
the method of batch means, or for a percentile, sectioning. Latency is skewed to the right, so they
are computed on a log scale.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

from sim.metrics.histogram import Histogram
from sim.metrics.windows import Window
from sim.runner import BATCHES

# The quantile of each statistic; None stands for the mean.
STATISTICS = {"mean": None, "p50": 0.5, "p99": 0.99, "p999": 0.999}
# The 97.5% quantile of Student's t with 9 degrees of freedom (10 batches). SciPy is slow to import.
T_QUANTILE = 2.262157162798205
# An interval wider than this factor is uninformative, and is omitted.
_WIDEST_FACTOR = 1e6


class LatencyMetrics(TypedDict):
    """Latency in the healthy run, with 95% confidence intervals."""

    latency_mean_ms: float | None
    latency_mean_low_ms: float | None
    latency_mean_high_ms: float | None
    latency_p50_ms: float | None
    latency_p50_low_ms: float | None
    latency_p50_high_ms: float | None
    latency_p99_ms: float | None
    latency_p99_low_ms: float | None
    latency_p99_high_ms: float | None
    latency_p999_ms: float | None
    latency_p999_low_ms: float | None
    latency_p999_high_ms: float | None


class _Estimate(NamedTuple):
    value: float | None
    low: float | None = None
    high: float | None = None


def latency_ms(histogram: Histogram, statistic: str) -> float | None:
    """Return one of `STATISTICS` in milliseconds, or None if the histogram is empty."""
    quantile = STATISTICS[statistic]
    seconds = histogram.mean() if quantile is None else histogram.quantile(quantile)
    return None if seconds is None else 1000 * seconds


def latency_metrics(batches: Sequence[Window], with_intervals: bool) -> LatencyMetrics:
    """Compute the latency fields of a result row from the batches of a healthy run."""
    whole = Histogram.merged(batch.latencies for batch in batches)

    def estimate(statistic: str) -> _Estimate:
        value = latency_ms(whole, statistic)
        parts = [part for batch in batches if (part := latency_ms(batch.latencies, statistic))]
        if value and with_intervals and len(parts) == BATCHES:
            variance = sum((part / value - 1) ** 2 for part in parts) / (BATCHES - 1)
            half_width = T_QUANTILE * math.sqrt(variance / BATCHES)
            if half_width < math.log(_WIDEST_FACTOR):
                return _Estimate(value, value / math.exp(half_width), value * math.exp(half_width))
        return _Estimate(value)

    mean, p50, p99, p999 = map(estimate, ("mean", "p50", "p99", "p999"))
    return {
        "latency_mean_ms": mean.value,
        "latency_mean_low_ms": mean.low,
        "latency_mean_high_ms": mean.high,
        "latency_p50_ms": p50.value,
        "latency_p50_low_ms": p50.low,
        "latency_p50_high_ms": p50.high,
        "latency_p99_ms": p99.value,
        "latency_p99_low_ms": p99.low,
        "latency_p99_high_ms": p99.high,
        "latency_p999_ms": p999.value,
        "latency_p999_low_ms": p999.low,
        "latency_p999_high_ms": p999.high,
    }
