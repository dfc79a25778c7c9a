"""The mean repair time and its interval, from short runs that repeat the failure.

One repair's time depends on which server failed and on the requests that it competed with. So the
failure is repeated with fresh requests until the mean is precise enough, or the budget is used up.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from sim.arrivals import Arrivals, draw_arrivals
from sim.engines import make_engine
from sim.metrics.windows import peak_utilization
from sim.repair.controller import Repair
from sim.repair.failures import Schedule
from sim.repair.plan import plan_repair
from sim.replica_state import Replicas
from sim.runner import WARM_UP_SHARE, Run, Runner, split_arrivals

# Time at least 4 repairs. From the 6th on, stop once the interval is within 5% of the mean. Also
# stop at 30, or when the trials have cost as much as 3 healthy runs on the compiled engine.
_MIN_TRIALS, _ENOUGH_TRIALS, _MAX_TRIALS = 4, 6, 30
_TARGET_MARGIN = 0.05
# With random helpers, times come in steps of one download, so six can be equal by chance.
_ENOUGH_RANDOM_TRIALS = 12
_BUDGET_RUNS = 3
# Equal times so far do not rule out a rare slow repair, so the relative margin is at least this.
_MIN_MARGIN = 0.03
# Repair times are skewed, so a 95% interval needs this quantile of Student's t, not 0.975.
_QUANTILE = 0.99

# The unit of cost is one request on the compiled engine. An event that runs Python code (a piece of
# a download, or a request under a user's routing function) costs about this much.
_PYTHON_COST = 300
# This takes a few seconds to simulate. A repair that costs more is not repeated.
_MAX_COST = 50_000_000
# Client requests slow a repair, but seldom by more than this factor.
_MAX_SLOWDOWN = 3
_MIN_REQUESTS_PER_STEP = 200


class Estimate(NamedTuple):
    """A measured value, and the range that holds another seed's value about 95% of the time."""

    value: float
    low: float | None = None
    high: float | None = None


class Trial(NamedTuple):
    """One failure scenario. Its data and expected repair time are relative to the mean."""

    schedule: Schedule
    relative_data: float = 1.0
    relative_time: float = 1.0


def request_limit(runner: Runner, schedule: Schedule) -> int:
    """Return how many requests a run may use in order to finish its repair under load.

    If the repair could not finish within that many even on idle servers, the run is not extended at
    all.
    """
    settings = replace(runner.settings, detection_seconds=0)
    failed = list(chain.from_iterable(schedule.values()))
    plan = plan_repair(runner.expected.placement, failed, settings, np.random.default_rng(0))
    when_idle = plan.seconds * runner.server_rate
    limit = runner.max_requests + min(_MAX_SLOWDOWN * when_idle, _MAX_COST / _request_cost(runner))
    return int(limit) if when_idle < limit else runner.requests


def mean_repair_seconds(
    runner: Runner, healthy: Run, first: Run, trials: Iterator[Trial]
) -> Estimate | None:
    """Return the mean repair time over `trials`, or None if a repair does not finish.

    `first` is the completed run of the first trial.
    """
    trial = next(trials)
    seconds, expected = [first.repair.seconds], [trial.relative_time]
    detection = runner.settings.detection_seconds
    span = max(first.repair.seconds, max(trial.schedule) - min(trial.schedule))
    if _cost(runner, span * runner.server_rate, first.repair) > _MAX_COST:
        return Estimate(first.repair.seconds)
    trial_runner = _TrialRunner(runner, healthy, request_limit(runner, trial.schedule))
    enough = _ENOUGH_RANDOM_TRIALS if runner.settings.helpers == "random" else _ENOUGH_TRIALS
    for trial in trials:
        if (taken := trial_runner.time(trial.schedule)) is None:
            return None
        seconds.append(taken)
        expected.append(trial.relative_time)
        if len(seconds) < _MIN_TRIALS:
            continue
        mean, margin = _regression_estimate(seconds, expected, detection)
        narrow = len(seconds) >= enough and margin <= _TARGET_MARGIN * mean
        if narrow or trial_runner.out_of_budget or len(seconds) == _MAX_TRIALS:
            margin = max(margin, _MIN_MARGIN * (mean - detection))
            return Estimate(mean, max(mean - margin, 0.0), mean + margin)
    return Estimate(first.repair.seconds)


def _regression_estimate(
    seconds: Sequence[float], relative_times: Sequence[float], detection: float
) -> tuple[float, float]:
    """Fit a line through the trials, and return its value at relative time 1 and its margin.

    This is the regression estimator of survey sampling. It removes the variance that comes from
    drawing full or empty servers. The margin has a factor of sqrt(2) because another seed's
    estimate is as uncertain as ours.
    """
    from scipy.special import stdtrit

    x, y = np.array(relative_times), np.array(seconds)
    dx, dy, excess = x - x.mean(), y - y.mean(), x.mean() - 1
    if np.allclose(dx, 0):
        # Identical servers give no slope, so assume that transfer time is proportional to x.
        slope, freedom, leverage = (y.mean() - detection) / x.mean(), len(y) - 1, 0.0
    else:
        slope, freedom, leverage = (dx @ dy) / (dx @ dx), len(y) - 2, excess**2 / (dx @ dx)
    variance = ((dy - slope * dx) ** 2).sum() / freedom
    error = math.sqrt(variance * (1 / len(y) + leverage))
    margin = float(stdtrit(freedom, _QUANTILE)) * error * math.sqrt(2)
    return float(y.mean() - slope * excess), margin


def _request_cost(runner: Runner) -> int:
    return _PYTHON_COST if runner.settings.needs_simpy else 1


def _cost(runner: Runner, requests: float, repair: Repair) -> float:
    pieces = len(repair.downloads) * repair.transfers.pieces
    return requests * _request_cost(runner) + pieces * _PYTHON_COST


class _TrialRunner:
    """Times repairs one after another, each on a fresh cluster and with fresh requests."""

    def __init__(self, runner: Runner, healthy: Run, limit: int) -> None:
        self._runner, self._limit = runner, limit
        self._rng = np.random.default_rng([runner.settings.seed, 7])
        self._budget = float(_BUDGET_RUNS * runner.requests)
        # The relaxation time of an M/M/1 queue is service time / (1 - sqrt(utilization))^2.
        busy = min(peak_utilization(healthy.measured) or 0.0, 0.99)
        relaxation = runner.settings.service_seconds / (1 - math.sqrt(busy)) ** 2
        self._warm_up = min(relaxation, WARM_UP_SHARE * runner.requests / runner.server_rate)
        settings = replace(runner.settings, seed=int(self._rng.integers(2**62)))
        blocks = draw_arrivals(runner.expected, settings, runner.rate, 2**62)
        step = max(_MIN_REQUESTS_PER_STEP, runner.requests // 100)
        self._parts = (part for part, _ in split_arrivals(blocks, count(step, step)))
        # A log's load changes over time, so spread the trials over the whole log.
        stride = runner.requests // _ENOUGH_TRIALS if runner.expected.workload.timed else 0
        self._starts = count(0, stride)

    @property
    def out_of_budget(self) -> bool:
        return self._budget <= 0

    def time(self, schedule: Schedule) -> float | None:
        """Return the seconds under repair, with the first failure just after a warm-up."""
        runner, expected = self._runner, self._runner.expected
        start = next(self._starts)
        part: Arrivals = next(part for part in self._parts if part.first + len(part) > start)
        shift = float(part.times[0]) + self._warm_up - min(schedule)
        schedule = {time + shift: servers for time, servers in schedule.items()}
        replicas = Replicas(expected.placement, expected.shares)
        engine = make_engine(expected, runner.settings, replicas, lambda *_: None)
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
