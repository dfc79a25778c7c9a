"""Latency figures with 95% intervals."""

import math
from collections.abc import Sequence
from typing import TypedDict

from sim.metrics.histogram import Histogram
from sim.metrics.windows import Window
from sim.runner import BATCHES

# Each figure's quantile; None stands for the mean.
FIGURES = {"mean": None, "p50": 0.5, "p99": 0.99, "p999": 0.999}
# Student's t at 97.5% for the 9 degrees of freedom of 10 batches. SciPy is slow to import for it.
T_QUANTILE = 2.262157162798205
# An interval that reaches further than this says nothing, and is left out.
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


def latency_ms(histogram: Histogram, figure: str) -> float | None:
    quantile = FIGURES[figure]
    seconds = histogram.mean() if quantile is None else histogram.quantile(quantile)
    return None if seconds is None else 1000 * seconds


def latency_metrics(batches: Sequence[Window], with_intervals: bool) -> dict[str, float | None]:
    """Each figure over all the batches, and its interval from how the batches differ.

    Neighbouring requests wait in the same queue, so their latencies are correlated; long
    batches of them nearly are not. This is the method of batch means, or for a percentile,
    sectioning. Latency is skewed to the right, so the interval is taken on a log scale.
    """
    whole = Histogram.merged(batch.latencies for batch in batches)
    fields: dict[str, float | None] = {}
    for figure in FIGURES:
        value = latency_ms(whole, figure)
        parts = [part for batch in batches if (part := latency_ms(batch.latencies, figure))]
        low = high = None
        if value and with_intervals and len(parts) == BATCHES:
            variance = sum((part / value - 1) ** 2 for part in parts) / (BATCHES - 1)
            reach = T_QUANTILE * math.sqrt(variance / BATCHES)
            if reach < math.log(_WIDEST_FACTOR):
                low, high = value / math.exp(reach), value * math.exp(reach)
        name = f"latency_{figure}"
        fields |= {f"{name}_ms": value, f"{name}_low_ms": low, f"{name}_high_ms": high}
    return fields
