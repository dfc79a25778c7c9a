"""Run a placement's failure scenarios, and collect their metrics, tables and warnings.

One full run with the failure gives the download counts, the timeline and the latency around the
repair. Shorter runs (`duration.py`) then repeat the failure to estimate the mean repair time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, cycle, repeat
from typing import Any

import numpy as np

from placement.cluster import Cluster
from sim.metrics.repair import (
    TIMELINE_COLUMNS,
    RepairMetrics,
    downloads_by_helper,
    no_failure_metrics,
    repair_metrics,
    timeline_rows,
)
from sim.metrics.windows import peak_utilization
from sim.repair.duration import Estimate, Trial, mean_repair_seconds, request_limit
from sim.repair.failures import Schedule, is_sampled, schedule_failures
from sim.repair.plan import relative_repair_times
from sim.runner import Run, Runner
from workloads.fileio.messages import counted
from workloads.types import Ints

# Repair uses all of a helper's idle time, so utilization slightly above 1 is normal. Warn at this.
_BACKLOG_UTILIZATION = 2.0
# With steady traffic a shorter failure run suffices: this share of the requests, or this many.
_SHORT_SHARE, _SHORT_REQUESTS = 0.1, 100_000
# The `replacement` column holds the download's target, even if that is a spare.
_DOWNLOAD_COLUMNS = ("chunk", "helper", "replacement")


@dataclass(frozen=True, eq=False)
class FailureResults:
    """The results of the failure runs. `fields` go into the row. Tables are stored by column."""

    fields: RepairMetrics
    timeline: dict[str, list[Any]]
    downloads: dict[str, list[Any]]
    downloads_by_helper: Ints
    notes: tuple[str, ...]


def check_failures(runner: Runner) -> None:
    """Raise ValueError for an invalid `--fail` entry, before any time is spent simulating."""
    _schedule(runner, 0.0)


def measure_failures(
    runner: Runner, healthy: Run, overloaded: bool, progress: Callable[[float], None]
) -> FailureResults:
    """Simulate the failures in `runner.settings`. An overloaded placement gets counts only."""
    if not runner.settings.fail:
        return _results(runner, no_failure_metrics(), [], None, ())
    expected, timed = runner.expected, runner.expected.workload.timed
    default_time, short = _default_failure_time(healthy), runner
    times_given = list(_schedule(runner, default_time)) != [default_time]
    if not timed and not times_given and runner.requests > _SHORT_REQUESTS:
        short = replace(runner, requests=max(_SHORT_REQUESTS, int(_SHORT_SHARE * runner.requests)))
        default_time = short.requests / 3 / runner.server_rate
    trials = _trials(runner, default_time)
    shown = next(trials)
    limit = short.requests if overloaded else request_limit(runner, shown.schedule)
    failing = short.failing(shown.schedule, max(limit, short.requests), progress)
    seconds = None
    if failing.repaired_under_load and not overloaded:
        # A failure at a chosen moment of a log cannot be repeated, since each moment differs.
        more = () if timed and times_given else trials
        seconds = mean_repair_seconds(runner, healthy, failing, chain([shown], more))
    fields = repair_metrics(failing, expected, shown, seconds)
    timeline = [] if overloaded else timeline_rows(failing, shown.schedule)
    notes = () if overloaded else tuple(_warnings(runner, failing, seconds))
    return _results(runner, fields, timeline, failing, notes)


def _results(
    runner: Runner,
    fields: RepairMetrics,
    timeline: list[list[Any]],
    failing: Run | None,
    notes: tuple[str, ...],
) -> FailureResults:
    downloads = failing.repair.downloads if failing else []
    return FailureResults(
        fields,
        {n: [row[i] for row in timeline] for i, n in enumerate(TIMELINE_COLUMNS)},
        {n: [download[i] for download in downloads] for i, n in enumerate(_DOWNLOAD_COLUMNS)},
        downloads_by_helper(failing, len(runner.expected.speeds)),
        notes,
    )


def _trials(runner: Runner, default_time: float) -> Iterator[Trial]:
    """Yield failure scenarios indefinitely. With `any`, a typical server comes first."""
    placement = runner.expected.placement
    if not is_sampled(runner.settings.fail, placement.cluster):
        return repeat(Trial(_schedule(runner, default_time)))
    order, counts = _sample_order(placement.cluster, runner.settings.seed), placement.server_counts
    typical = min((s for s in order if counts[s]), key=lambda s: abs(counts[s] - counts.mean()))
    order.remove(typical)
    data, times = counts / counts.mean(), relative_repair_times(placement, runner.settings)
    return (
        Trial(_schedule(runner, default_time, server), data.item(server), times.item(server))
        for server in cycle([typical, *order])
    )


def _sample_order(cluster: Cluster, seed: int) -> list[int]:
    """Return the servers in a random order that is the same for every placement on the cluster.

    A largest and a smallest server come first, so that even a short sample includes both sizes.
    """
    order = np.random.default_rng([seed, 6]).permutation(len(cluster)).tolist()
    largest, smallest = (pick(order, key=cluster.capacities.item) for pick in (max, min))
    return list(dict.fromkeys([largest, smallest, *order]))


def _warnings(runner: Runner, failing: Run, seconds: Estimate | None) -> Iterator[str]:
    timed, repair = runner.expected.workload.timed, failing.repair
    busiest = peak_utilization([window for window in failing.windows if window.repairing]) or 0
    if busiest > _BACKLOG_UTILIZATION and not timed:
        yield (
            f"during the repair, one server receives {busiest:.1f} times the load that it can "
            "serve. The backlog slows the repair and raises latency after it too."
        )
    if seconds is None:
        yield (
            "the repair did not finish within the run's request limit, so its time is unknown. "
            "Lower --chunk-size or --utilization, or raise --requests."
        )
    elif seconds.low is None and not timed:
        is_mostly_waiting = 2 * runner.settings.detection_seconds > seconds.value
        option = "--detection-seconds" if is_mostly_waiting else "--chunk-size"
        yield (
            "the repair is too long to simulate more than once, so its time has no confidence "
            f"interval. Lower {option}."
        )
    if runner.settings.rebuild == "spare" and (stayed := repair.on_replacements):
        unit = "shard" if runner.expected.placement.code else "replica"
        yield (
            f"{counted(stayed, unit)} went to a replacement, because every spare is in a rack that "
            "the chunk already uses. Add servers or racks."
        )


def _default_failure_time(healthy: Run) -> float:
    """Return the time just after a third of the requests have arrived.

    In a bursty log, this differs from a third of the log's duration.
    """
    return healthy.windows[max(0, len(healthy.windows) // 3 - 1)].end * (1 + 1e-9)


def _schedule(runner: Runner, default_time: float, any_server: int = 0) -> Schedule:
    expected = runner.expected
    hottest = int(expected.relative_loads.argmax())
    cluster = expected.placement.cluster
    schedule = schedule_failures(runner.settings.fail, cluster, hottest, default_time, any_server)
    if max(schedule, default=0) > max(default_time, runner.max_requests / runner.server_rate / 2):
        raise ValueError(
            f"--fail: {max(schedule):g} s is far past the end of a run of about "
            f"{runner.requests / runner.server_rate:.3g} s. Fail earlier, or raise --requests."
        )
    return schedule
