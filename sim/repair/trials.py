"""A placement's runs with failures, as figures, tables and notes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, cycle, repeat
from typing import Any

import numpy as np

from placement.cluster import Cluster
from sim.metrics import repair as repair_figures
from sim.metrics.windows import peak_utilization
from sim.repair.duration import Estimate, Trial, mean_repair_seconds, request_limit
from sim.repair.failures import Schedule, is_sampled, schedule_failures
from sim.repair.plan import relative_repair_times
from sim.runner import Run, Runner
from workloads.fileio.messages import counted
from workloads.types import Ints

# Repair takes all of a helper's spare time, so a utilization somewhat above 1 is usual during it.
_BACKLOG = 2.0
# Steady traffic shows the same around a failure in this share of its requests, or in this many.
_SHORT_SHARE, _SHORT_REQUESTS = 0.1, 100_000
# `replacement` is the download's target, also where that is a spare.
_DOWNLOAD_COLUMNS = ("chunk", "helper", "replacement")


@dataclass(frozen=True, eq=False)
class FailureResults:
    """`fields` join the placement's row. The two tables are given column by column."""

    fields: dict[str, Any]
    timeline: dict[str, list[Any]]
    downloads: dict[str, list[Any]]
    downloads_by_helper: Ints
    notes: tuple[str, ...]


def check_failures(runner: Runner) -> None:
    """Refuse a mistyped failure before the wait, not after it."""
    _schedule(runner, 0.0)


def measure_failures(
    runner: Runner, healthy: Run, overloaded: bool, progress: Callable[[float], None]
) -> FailureResults:
    """Run the failures once in full, for the counts and the timeline, and repeat them for time."""
    if not runner.settings.fail:
        return _results(runner, repair_figures.NO_FAILURE, [], None, ())
    expected, timed = runner.expected, runner.expected.workload.timed
    default_time, short = _a_third_in(healthy), runner
    times_given = list(_schedule(runner, default_time)) != [default_time]
    if not timed and not times_given and runner.requests > _SHORT_REQUESTS:
        short = replace(runner, requests=max(_SHORT_REQUESTS, int(_SHORT_SHARE * runner.requests)))
        default_time = short.requests / 3 / runner.rate
    trials = _trials(runner, default_time)
    shown = next(trials)
    limit = short.requests if overloaded else request_limit(runner, shown.schedule)
    failing = short.failing(shown.schedule, max(limit, short.requests), progress)
    seconds = None
    if failing.repaired_under_load and not overloaded:
        # A failure at a chosen moment of a log cannot be repeated: no other moment is like it.
        more = () if timed and times_given else trials
        seconds = mean_repair_seconds(runner, healthy, failing, chain([shown], more))
    fields = repair_figures.repair_metrics(failing, expected, shown, seconds)
    timeline = [] if overloaded else repair_figures.timeline_rows(failing, shown.schedule)
    notes = () if overloaded else tuple(_cautions(runner, failing, seconds))
    return _results(runner, fields, timeline, failing, notes)


def _results(
    runner: Runner,
    fields: dict[str, Any],
    timeline: list[list[Any]],
    failing: Run | None,
    notes: tuple[str, ...],
) -> FailureResults:
    downloads = failing.repair.downloads if failing else []
    return FailureResults(
        fields,
        {n: [row[i] for row in timeline] for i, n in enumerate(repair_figures.TIMELINE_COLUMNS)},
        {n: [download[i] for download in downloads] for i, n in enumerate(_DOWNLOAD_COLUMNS)},
        repair_figures.downloads_by_helper(failing, len(runner.expected.speeds)),
        notes,
    )


def _trials(runner: Runner, default_time: float) -> Iterator[Trial]:
    """The failures, without end. Under `any`, a typical server and then a sample of all."""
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
    """The servers in an order that no placement affects, so that every row fails the same ones.

    A largest and a smallest come first, or a short sample might meet only one size of server.
    """
    order = np.random.default_rng([seed, 6]).permutation(len(cluster)).tolist()
    largest, smallest = (pick(order, key=cluster.capacities.item) for pick in (max, min))
    return list(dict.fromkeys([largest, smallest, *order]))


def _cautions(runner: Runner, failing: Run, seconds: Estimate | None) -> Iterator[str]:
    timed, repair = runner.expected.workload.timed, failing.repair
    busiest = peak_utilization([window for window in failing.windows if window.repairing]) or 0
    if busiest > _BACKLOG and not timed:
        yield (
            f"during the repair, a server is offered {busiest:.1f} times what it can "
            "serve. The backlog slows the repair, and shows in the latency after it too."
        )
    if seconds is None:
        yield (
            "the repair does not end within the requests that a run may take, so it has no time. "
            "Lower --chunk-size or --utilization, or raise --requests."
        )
    elif seconds.low is None and not timed:
        is_mostly_waiting = 2 * runner.settings.detection_seconds > seconds.value
        option = "--detection-seconds" if is_mostly_waiting else "--chunk-size"
        yield f"the repair is too long to repeat, so its time has no interval. Lower {option}."
    if runner.settings.rebuild == "spare" and (stayed := repair.on_replacements):
        unit = "shard" if runner.expected.placement.code else "replica"
        yield (
            f"{counted(stayed, unit)} went to a replacement, since no spare was in a rack that the "
            "chunk does not use. Add servers or racks."
        )


def _a_third_in(healthy: Run) -> float:
    """Just after a third of the requests have arrived; in a bursty log, not a third of the time."""
    return healthy.windows[max(0, len(healthy.windows) // 3 - 1)].end * (1 + 1e-9)


def _schedule(runner: Runner, default_time: float, any_server: int = 0) -> Schedule:
    expected = runner.expected
    hottest = int(expected.relative_loads.argmax())
    cluster = expected.placement.cluster
    schedule = schedule_failures(runner.settings.fail, cluster, hottest, default_time, any_server)
    if max(schedule, default=0) > max(default_time, runner.most_requests / runner.rate / 2):
        raise ValueError(
            f"--fail: {max(schedule):g} s is far past the end of a run of about "
            f"{runner.requests / runner.rate:.3g} s. Fail earlier, or raise --requests."
        )
    return schedule
