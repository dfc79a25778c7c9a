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
    RepairMetrics,
    no_failure_metrics,
    repair_metrics,
    timeline_table,
    timeline_windows,
)
from sim.metrics.windows import Window, peak_utilization
from sim.repair.duration import Estimate, Trial, mean_repair_seconds
from sim.repair.failures import Schedule, is_sampled, schedule_failures
from sim.repair.plan import relative_repair_times
from sim.repair.scaling import ScaleModel, scale_model
from sim.runner import Run, Runner
from workloads.fileio.messages import counted
from workloads.types import Floats, Ints

# Repair uses all of a helper's idle time, so utilization slightly above 1 is normal. Warn at this.
_BACKLOG_UTILIZATION = 2.0
# The queue of a helper this busy with requests does not settle within a scale model.
_SLOW_TO_SETTLE = 0.75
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
    _check_within_run(runner, min(_schedule(runner, 0.0), default=0.0))


def measure_failures(
    runner: Runner, healthy: Run, overloaded: bool, progress: Callable[[float], None]
) -> FailureResults:
    """Simulate the failures in `runner.settings`. An overloaded placement gets counts only."""
    if not runner.settings.fail:
        return _results(healthy, no_failure_metrics(), [], ())
    timed, default_time = runner.expected.workload.timed, _default_failure_time(healthy)
    requests = runner.requests
    times_given = list(_schedule(runner, default_time)) != [default_time]
    if not timed and not times_given and requests > _SHORT_REQUESTS:
        requests = max(_SHORT_REQUESTS, int(_SHORT_SHARE * requests))
        default_time = requests / 3 / runner.server_rate
    trials = _trials(runner, default_time)
    shown = next(trials)
    model = scale_model(runner, shown.schedule)
    schedule = model.shrink(shown.schedule)
    if max(schedule) > default_time:
        _check_within_run(runner, max(shown.schedule), max(schedule))
    short = replace(model.runner, requests=requests)
    detected = [min(schedule) + short.settings.detection_seconds] if model.is_reduced else []
    limit = requests if overloaded else model.request_limit
    failing = short.failing(schedule, limit, progress, detected)
    if overloaded:  # times and latencies would depend on the length of the run
        return _results(failing, repair_metrics(failing, model, shown, None, [], []), [], ())
    # A failure at a chosen moment of a log cannot be repeated, since each moment differs. A repair
    # that had to be scaled down is long enough to meet many moments.
    more = () if timed and times_given and not model.is_reduced else trials
    seconds = mean_repair_seconds(model, healthy, failing, chain([shown], more))
    # A growing queue makes latency depend on how long the repair lasts, which a model cannot show.
    clients = model.peak_client_utilization(failing.repair)
    unstable = model.is_reduced and (clients.max() >= 1 or not seconds)
    if unstable and seconds and model.factor > 1:  # the time may be far too low
        seconds = seconds._replace(low=None, high=None)
    windows = timeline_windows(failing, model)
    timeline = [] if unstable else windows
    if unstable or not failing.repaired_under_load:
        windows = [window for window in windows if window.end <= min(schedule)]
    # A log's own bursts may outweigh the failure, so show the same period without it.
    named = not is_sampled(runner.settings.fail, runner.expected.placement.cluster)
    unfailed = short.healthy_windows(failing) if timed and named and seconds else []
    fields = repair_metrics(failing, model, shown, seconds, windows, unfailed)
    notes = tuple(_warnings(model, failing, seconds, clients))
    return _results(failing, fields, timeline, notes)


def _results(
    run: Run, fields: RepairMetrics, timeline: list[Window], notes: tuple[str, ...]
) -> FailureResults:
    repair = run.repair
    downloads = {n: [each[i] for each in repair.downloads] for i, n in enumerate(_DOWNLOAD_COLUMNS)}
    return FailureResults(
        fields, timeline_table(run, timeline), downloads, repair.downloads_by_helper, notes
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


def _warnings(
    model: ScaleModel, failing: Run, seconds: Estimate | None, clients: Floats
) -> Iterator[str]:
    runner, repair = model.runner, failing.repair
    busiest = peak_utilization([window for window in failing.windows if window.repairing]) or 0
    if model.is_reduced and clients.max() >= 1:
        name = runner.expected.placement.cluster.names[clients.argmax()]
        yield (
            f"during the failure, server {name!r} receives {clients.max():.2f} times the requests "
            "that it can serve, so latency keeps growing until its chunks are repaired."
            + " The repair may take several times as long as shown."
            * bool(seconds and model.factor > 1)
        )
    elif model.factor > 1 and seconds and clients.max() >= _SLOW_TO_SETTLE:
        yield (
            f"during the failure, requests keep a server over {_SLOW_TO_SETTLE:.0%} busy. The real "
            "repair may then take 15% longer than its scale model shows, at several times the p99."
        )
    elif busiest > _BACKLOG_UTILIZATION and not runner.expected.workload.timed:
        yield (
            f"during the repair, one server receives {busiest:.1f} times the load that it can "
            "serve. The backlog slows the repair and raises latency after it too."
        )
    if model.is_reduced and runner.expected.workload.timed and seconds:
        yield (
            f"latency during the repair is from the first {repair.seconds:,.1f} s after the "
            "failure. Later bursts in the log may raise it; --fail WHO@SECONDS moves the failure."
        )
    if seconds is None:
        yield (
            "the repair does not finish in the simulation, because requests leave a helper almost "
            "no time for it. Lower --utilization or --rate to time it."
        )
    elif seconds.stalled:
        yield (
            f"{seconds.stalled:.0%} of the simulated repairs do not finish, because requests leave "
            "a helper no time for them. The repair time is the mean of the others."
        )
    if runner.settings.rebuild == "spare" and (stayed := repair.on_replacements):
        unit = "shard" if runner.expected.placement.code else "replica"
        yield (
            f"{counted(stayed, unit)} went to a replacement, because every spare is in a rack that "
            "already holds its limit of the chunk (--max-per-rack)."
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
    return schedule_failures(runner.settings.fail, cluster, hottest, default_time, any_server)


def _check_within_run(runner: Runner, time: float, scaled_time: float = 0.0) -> None:
    if (scaled_time or time) > runner.max_requests / runner.server_rate / 2:
        raise ValueError(
            f"--fail: {time:g} s is far past the end of a run of about "
            f"{runner.requests / runner.server_rate:.3g} s. Fail earlier, or raise --requests."
        )
