"""The figures of a run with failures."""

from typing import Any, TypedDict

import numpy as np

from placement.load import relative_loads, replica_work
from sim.expected_load import ExpectedLoad
from sim.metrics.histogram import Histogram
from sim.metrics.latency import latency_ms
from sim.metrics.windows import Window, peak_utilization
from sim.repair.controller import Repair
from sim.repair.duration import Estimate, Trial
from sim.repair.failures import Schedule
from sim.runner import Run
from workloads.types import Ints

_COUNTS = (
    "failed_servers",
    "repair_downloads",
    "repair_bytes",
    "repair_helpers",
    "repair_max_per_helper",
    "reed_solomon_downloads",
    "decoded_chunks",
    "lost_chunks",
    "failed_requests",
    "repaired_imbalance",
)
_TIMED = (
    "repair_seconds",
    "repair_seconds_low",
    "repair_seconds_high",
    "before_latency_p99_ms",
    "repair_latency_p99_ms",
    "after_latency_p99_ms",
    "before_peak_utilization",
    "repair_peak_utilization",
    "after_peak_utilization",
)
NO_FAILURE: dict[str, Any] = dict.fromkeys(_COUNTS + _TIMED) | {"lost_chunks": 0}
TIMELINE_COLUMNS = [
    "start_seconds",
    "end_seconds",
    "phase",
    "served",
    "failed",
    "latency_mean_ms",
    "latency_p99_ms",
    "peak_utilization",
]


class RepairMetrics(TypedDict):
    """What the simulated failure and its repair cost."""

    failed_servers: list[str] | None
    repair_downloads: int | None
    repair_bytes: int | None
    repair_helpers: int | None
    repair_max_per_helper: int | None
    reed_solomon_downloads: int | None
    decoded_chunks: int | None
    lost_chunks: int
    failed_requests: int | None
    repaired_imbalance: float | None
    repair_seconds: float | None
    repair_seconds_low: float | None
    repair_seconds_high: float | None
    before_latency_p99_ms: float | None
    repair_latency_p99_ms: float | None
    after_latency_p99_ms: float | None
    before_peak_utilization: float | None
    repair_peak_utilization: float | None
    after_peak_utilization: float | None


def downloads_by_helper(run: Run | None, servers: int) -> Ints:
    helpers = [download.helper for download in run.repair.downloads] if run else []
    return np.bincount(np.array(helpers, dtype=np.int64), minlength=servers)


def repair_metrics(
    run: Run, expected: ExpectedLoad, trial: Trial, seconds: Estimate | None
) -> dict[str, Any]:
    """Counts always; times only with `seconds`, as under overload they follow the run's length."""
    placement, schedule = expected.placement, trial.schedule
    sent = downloads_by_helper(run, len(placement.cluster))
    failed = [placement.cluster.names[server] for group in schedule.values() for server in group]
    # Without repetition, rebuilding a server means fetching enough chunks to decode the file.
    data_chunks = placement.chunks - len(placement.parity)
    comparable = placement.parity and not run.repair.lost
    fields = NO_FAILURE | {
        "failed_servers": failed,
        "repair_downloads": int(sent.sum()),
        "repair_bytes": round(run.repair.moved_bytes / trial.relative_data),
        "repair_helpers": int(np.count_nonzero(sent)),
        "repair_max_per_helper": int(sent.max()),
        "reed_solomon_downloads": data_chunks * len(failed) if comparable else None,
        "decoded_chunks": run.repair.decoded,
        "lost_chunks": len(run.repair.lost),
        "failed_requests": sum(window.failed for window in run.windows),
        "repaired_imbalance": _repaired_imbalance(run.repair, expected),
    }
    if seconds:
        fields["repair_seconds"] = seconds.value
        fields["repair_seconds_low"], fields["repair_seconds_high"] = seconds.low, seconds.high
        for phase in ("before", "repair", "after"):
            windows = [w for w in _shown(run, schedule) if _phase(w, schedule) == phase]
            latencies = Histogram.merged(window.latencies for window in windows)
            fields[f"{phase}_latency_p99_ms"] = latency_ms(latencies, "p99")
            fields[f"{phase}_peak_utilization"] = peak_utilization(windows)
    return fields


def _repaired_imbalance(repair: Repair, expected: ExpectedLoad) -> float | None:
    """The imbalance among the servers in service once the repair is over.

    A rebuilt replica takes over the lost one's share of reads, and a lost chunk brings no work.
    """
    placement, demand, homes = expected.placement, expected.measured, repair.replicas.homes
    work = replica_work(placement, demand, expected.shares)
    kept = ~np.isin(placement.replica_chunks, list(repair.lost))
    work = np.bincount(homes[kept], work[kept], len(placement.cluster)).astype(np.float64)
    if not work.any():
        return None
    in_service = repair.in_service
    return float(relative_loads(work[in_service], placement.cluster.capacities[in_service]).max())


def timeline_rows(run: Run, schedule: Schedule) -> list[list[Any]]:
    """One row of `TIMELINE_COLUMNS` for each window."""
    return [
        [
            window.start,
            window.end,
            _phase(window, schedule),
            window.latencies.count,
            window.failed,
            latency_ms(window.latencies, "mean"),
            latency_ms(window.latencies, "p99"),
            peak_utilization([window]),
        ]
        for window in _shown(run, schedule)
        if window.seconds > 0
    ]


def _shown(run: Run, schedule: Schedule) -> list[Window]:
    """The windows after the warm-up, which is cut short where the user put a failure in it."""
    start = min(run.warm_at, min(schedule) / 2)
    return [window for window in run.windows if window.end > start and window.start < run.seconds]


def _phase(window: Window, schedule: Schedule) -> str:
    if window.repairing:
        return "repair"
    return "before" if window.end <= min(schedule) else "after"
