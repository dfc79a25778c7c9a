"""How hard a run works its busiest server."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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
    offered, settings = runner.offered, runner.settings
    scale = runner.rate * settings.service_seconds
    even = float(offered.busy.max()) * scale
    if settings.routing in FIXED_SPLITS:
        return Utilization(even, even)
    measured = peak_utilization(healthy.measured) or 0.0
    if even < 1 and not callable(settings.routing):
        return Utilization(min(measured, even), min(measured, even))
    least = offered.least_peak_busy * scale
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
