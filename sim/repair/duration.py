"""The mean time of a repair and its interval, from short runs that repeat the failure."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from sim.arrivals import Arrivals, draw_arrivals
from sim.metrics.windows import peak_utilization
from sim.repair.controller import Repair
from sim.repair.failures import Schedule
from sim.repair.plan import plan_repair
from sim.replica_state import Replicas
from sim.runner import WARM_UP_SHARE, Run, Runner, make_engine, split_arrivals

# A repair is timed at least 4 times. It stops from 6 on if the interval is within 5%, and
# otherwise goes on up to 30, until the repeats have cost as much as 3 compiled healthy runs.
_FEWEST, _ENOUGH, _MOST = 4, 6, 30
_NARROW = 0.05
# Random choices collide in whole downloads, so six equal times in a row can be mere luck.
_ENOUGH_IF_RANDOM = 12
_BUDGET = 3
# Equal times so far do not rule out a rare slow repair, so no interval is narrower than this.
_LEAST_MARGIN = 0.03
# Repair times are skewed, so a 95% interval needs this quantile of Student's t, not 0.975.
_QUANTILE = 0.99

# Costs are counted in compiled requests. A step of Python, which is a piece of a download or a
# request under a routing function, costs about this many.
_PYTHON_COST = 300
# This takes a few seconds to simulate. A repair that costs more is not repeated.
_MOST_COST = 50_000_000
# Users' requests slow a repair, but seldom to more than this many times its length when idle.
_SLOWDOWN = 3
_FEWEST_REQUESTS_A_STEP = 200


class Estimate(NamedTuple):
    """A figure, and the range that holds another seed's figure about 19 times in 20."""

    value: float
    low: float | None = None
    high: float | None = None


class Trial(NamedTuple):
    """Failures to time, with their data and their expected time as multiples of the mean's."""

    schedule: Schedule
    relative_data: float = 1.0
    relative_time: float = 1.0


def request_limit(runner: Runner, schedule: Schedule) -> int:
    """How many requests a run may take so that its repair ends under load.

    A repair that could not end in that many even on idle servers is not waited for.
    """
    settings = replace(runner.settings, detection_seconds=0)
    failed = list(chain.from_iterable(schedule.values()))
    plan = plan_repair(runner.expected.placement, failed, settings, np.random.default_rng(0))
    when_idle = plan.seconds * runner.rate
    limit = runner.most_requests + min(_SLOWDOWN * when_idle, _MOST_COST / _request_cost(runner))
    return int(limit) if when_idle < limit else runner.requests


def mean_repair_seconds(
    runner: Runner, healthy: Run, first: Run, trials: Iterator[Trial]
) -> Estimate | None:
    """The mean over `trials`, whose first was run as `first`. None if a repair does not end."""
    trial = next(trials)
    seconds, expected = [first.repair.seconds], [trial.relative_time]
    detection = runner.settings.detection_seconds
    span = max(first.repair.seconds, max(trial.schedule) - min(trial.schedule))
    if _cost(runner, span * runner.rate, first.repair) > _MOST_COST:
        return Estimate(first.repair.seconds)
    repeater = _Repeater(runner, healthy, request_limit(runner, trial.schedule))
    enough = _ENOUGH_IF_RANDOM if runner.settings.helpers == "random" else _ENOUGH
    for trial in trials:
        if (taken := repeater.time(trial.schedule)) is None:
            return None
        seconds.append(taken)
        expected.append(trial.relative_time)
        if len(seconds) < _FEWEST:
            continue
        mean, margin = _fit(seconds, expected, detection)
        narrow = len(seconds) >= enough and margin <= _NARROW * mean
        if narrow or repeater.spent or len(seconds) == _MOST:
            margin = max(margin, _LEAST_MARGIN * (mean - detection))
            return Estimate(mean, max(mean - margin, 0.0), mean + margin)
    return Estimate(first.repair.seconds)


def _fit(
    seconds: Sequence[float], relative_times: Sequence[float], detection: float
) -> tuple[float, float]:
    """The time at a relative time of 1 on the line through these trials, and its margin.

    This is the regression estimator of survey sampling: it takes out the luck of drawing full or
    empty servers. Another seed's figure is as uncertain as ours, hence the root of two.
    """
    from scipy.special import stdtrit

    x, y = np.array(relative_times), np.array(seconds)
    dx, dy, excess = x - x.mean(), y - y.mean(), x.mean() - 1
    if np.allclose(dx, 0):
        # Servers that are all alike give no slope, so take the transfer to be in proportion.
        slope, freedom, leverage = (y.mean() - detection) / x.mean(), len(y) - 1, 0.0
    else:
        slope, freedom, leverage = (dx @ dy) / (dx @ dx), len(y) - 2, excess**2 / (dx @ dx)
    variance = ((dy - slope * dx) ** 2).sum() / freedom
    error = math.sqrt(variance * (1 / len(y) + leverage))
    margin = float(stdtrit(freedom, _QUANTILE)) * error * math.sqrt(2)
    return float(y.mean() - slope * excess), margin


def _request_cost(runner: Runner) -> int:
    return _PYTHON_COST if callable(runner.settings.routing) else 1


def _cost(runner: Runner, requests: float, repair: Repair) -> float:
    pieces = len(repair.downloads) * repair.transfers.pieces
    return requests * _request_cost(runner) + pieces * _PYTHON_COST


class _Repeater:
    """Times repairs one after another, each on a fresh cluster and with fresh requests."""

    def __init__(self, runner: Runner, healthy: Run, limit: int) -> None:
        self._runner, self._limit = runner, limit
        self._rng = np.random.default_rng([runner.settings.seed, 7])
        self._budget = float(_BUDGET * runner.requests)
        # An M/M/1 queue forgets that it began empty in a service time over (1 - sqrt(busy))^2.
        busy = min(peak_utilization(healthy.measured) or 0.0, 0.99)
        relaxation = runner.settings.service_seconds / (1 - math.sqrt(busy)) ** 2
        self._warm_up = min(relaxation, WARM_UP_SHARE * runner.requests / runner.rate)
        settings = replace(runner.settings, seed=int(self._rng.integers(2**62)))
        blocks = draw_arrivals(runner.expected, settings, runner.rate, 2**62)
        step = max(_FEWEST_REQUESTS_A_STEP, runner.requests // 100)
        self._parts = (part for part, _ in split_arrivals(blocks, count(step, step)))
        # A log's load changes over time, so its repeats are spread over its length.
        stride = runner.requests // _ENOUGH if runner.expected.workload.timed else 0
        self._starts = count(0, stride)

    @property
    def spent(self) -> bool:
        return self._budget <= 0

    def time(self, schedule: Schedule) -> float | None:
        """The seconds under repair when the first of these failures follows a warm-up."""
        runner, expected = self._runner, self._runner.expected
        start = next(self._starts)
        part: Arrivals = next(part for part in self._parts if part.first + len(part) > start)
        shift = float(part.times[0]) + self._warm_up - min(schedule)
        schedule = {time + shift: servers for time, servers in schedule.items()}
        replicas = Replicas(expected.placement, expected.shares)
        routing = runner.settings.routing
        engine = make_engine(runner.engine, replicas, expected.speeds, routing, lambda *_: None)
        repair = Repair(
            engine, replicas, schedule, runner.settings, expected.planned.reads, self._rng
        )
        fed = 0
        for next_part in chain([part], self._parts):
            engine.feed(next_part)
            fed += len(next_part)
            if repair.finished or fed >= self._limit:
                break
        self._budget -= _cost(runner, fed, repair)
        return repair.seconds if repair.finished else None
