"""Time a long repair on a scale model of it.

Rebuilding terabytes takes hours, and billions of requests arrive meanwhile. But the pace of a
repair depends on which downloads are running and on the client load, not on how large the chunks
are. So we simulate the same downloads with smaller chunks, sent in pieces of the usual size, and
multiply the time. A long detection delay is likewise simulated only in part. Both assume that the
queues are stable, so a helper that clients alone overload gives no time.
"""

import math
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from placement.jobs import read_jobs
from placement.load import replica_work
from sim.repair.controller import Repair
from sim.repair.failures import Schedule
from sim.repair.plan import plan_repair, server_rates
from sim.repair.transfers import PIECE_BYTES
from sim.replica_state import Replicas
from sim.runner import Runner
from sim.settings import Settings
from workloads.types import Floats

# The unit of cost is one request on the compiled engine. An event that runs Python code (a piece of
# a download, or a request on SimPy) costs about this much.
PYTHON_COST = 300
# This takes a few seconds to simulate.
MAX_COST = 50_000_000
# One repair may cost half of a healthy run, or this much, or this multiple of its cost with the
# default chunk size and rates, whichever is most.
_MIN_BUDGET = 500_000
_DEFAULT_COST_MULTIPLE = 2.5
# Client requests slow a repair, but seldom by more than this factor.
_MAX_SLOWDOWN = 3
# A short simulation cannot tell a server this busy from an overloaded one.
_SATURATED = 0.98


@dataclass(frozen=True, eq=False)
class ScaleModel:
    """How to simulate a repair, and how to convert the results to the real one.

    `runner` has chunks `factor` times smaller than the real ones, and waits for less than the real
    `detection_seconds`. If the real repair is cheap enough, nothing is reduced. A run may use
    `request_limit` requests. On idle servers its transfers would take `idle_seconds`.
    """

    runner: Runner
    factor: float
    detection_seconds: float
    request_limit: int
    idle_seconds: float

    @property
    def is_reduced(self) -> bool:
        return self.factor > 1 or self.runner.settings.detection_seconds < self.detection_seconds

    def shrink(self, schedule: Schedule) -> Schedule:
        """Move later failures closer to the first, so that they meet the same stage of repair."""
        if self.factor == 1:
            return schedule
        first = min(schedule)
        return {first + (time - first) / self.factor: who for time, who in schedule.items()}

    def real_seconds(self, repair: Repair) -> float | None:
        """Return the duration of the real repair, or None if an overloaded helper stalls it."""
        if not self.is_reduced:
            return repair.seconds
        settings = self.runner.settings
        transfer = max(repair.seconds - settings.detection_seconds, 0.0)
        sending = self._sending_seconds(repair)
        helpers = sending > 0
        free = 1 - self.client_utilization(repair)[helpers]
        if (free > 1 - _SATURATED).all():
            # A small repair can end while a busy helper's queue is still growing. A large one has
            # only the time that clients leave free.
            needed = sending[helpers] / (free * settings.concurrency)
            return self.detection_seconds + self.factor * float(needed.max(initial=transfer))
        if self.factor > 1:
            return None
        # The few pieces wait behind a backlog that grew in proportion to the detection delay.
        waiting = repair.seconds - self.idle_seconds
        return waiting * self.detection_seconds / settings.detection_seconds + self.idle_seconds

    def client_utilization(self, repair: Repair) -> Floats:
        """Return each server's utilization by client requests while the repair lasted."""
        settings = self.runner.settings
        if settings.server_model or not repair.seconds:  # a user's server has no known capacity
            return np.zeros_like(repair.work)
        return (repair.work - self._sending_seconds(repair) / settings.concurrency) / repair.seconds

    def peak_client_utilization(self, repair: Repair) -> Floats:
        """Return the same utilization just after the first failure, or its mean if that is higher.

        It is highest at first, because the hottest chunks are restored first.
        """
        expected, settings = self.runner.expected, self.runner.settings
        mean, placement = self.client_utilization(repair), expected.placement
        if settings.server_model or settings.routing_rule.queue_aware:
            return mean  # the load depends on the queues, so it can only be measured
        replicas, chunks = Replicas(placement, expected.shares), placement.replica_chunks
        for server in repair.schedule[min(repair.schedule)]:
            replicas.empty(server)
        serving = np.where(replicas.live < replicas.needed, 0, replicas.live)
        live = np.arange(len(chunks)) - placement.offsets[chunks] < serving[chunks]
        work = replica_work(placement, expected.measured, replicas.shares) * live
        work /= replica_work(placement, expected.measured, expected.shares).sum()
        share = np.bincount(replicas.holders[: len(chunks)], work, len(mean))
        total = expected.work.sum() * self.runner.rate * settings.service_seconds
        return np.maximum(mean, share * total / expected.speeds / settings.concurrency)

    def real_times(self, times: Floats, repair: Repair) -> Floats:
        """Convert times on the simulation's clock to times on the real one."""
        if not self.is_reduced:
            return times
        first, delay = min(repair.schedule), self.runner.settings.detection_seconds
        # The time that is left out passes between the last failure and the first detection.
        last = min(max(repair.schedule), first + delay)
        skipped = self.detection_seconds - self.factor * delay
        waited = np.interp(times, [last, first + delay], [0, skipped])
        scaled = np.clip(times, first, repair.ended_at) - first
        return times + waited + (self.factor - 1) * scaled

    def _sending_seconds(self, repair: Repair) -> Floats:
        rates, _ = server_rates(self.runner.expected.placement.cluster, self.runner.settings)
        return repair.downloads_by_helper * repair.transfers.download_bytes / rates


def scale_model(runner: Runner, schedule: Schedule) -> ScaleModel:
    """Return the largest model of the failures' repair that is cheap enough to simulate."""
    real, per_second = runner.settings, runner.server_rate * request_cost(runner)
    size = real.chunk_size / read_jobs(runner.expected.placement.code)
    seconds, downloads = _idle_repair(runner, real, schedule)
    cost = seconds * per_second + downloads * math.ceil(size / PIECE_BYTES) * PYTHON_COST
    budget = max(runner.requests * request_cost(runner) / 2, _MIN_BUDGET)
    factor = 1.0
    if cost > budget:
        usual = Settings(rebuild=real.rebuild, helpers=real.helpers)
        usual_pieces = math.ceil(size * usual.chunk_size / real.chunk_size / PIECE_BYTES)
        usual_cost = _idle_repair(runner, usual, schedule)[0] * per_second
        usual_cost += downloads * usual_pieces * PYTHON_COST
        allowed = max(budget, _DEFAULT_COST_MULTIPLE * usual_cost if usual_cost < MAX_COST else 0)
        if cost > allowed:
            if runner.expected.workload.timed:  # a log needs more trials, so each is smaller
                allowed /= _DEFAULT_COST_MULTIPLE
            # Whole pieces delay clients as the real ones do, so they may exceed the budget.
            piece_cost = seconds * per_second * PIECE_BYTES / size
            pieces = allowed // (piece_cost + downloads * PYTHON_COST)
            pieces = pieces or min(1, _MAX_SLOWDOWN * allowed / piece_cost)
            factor = max(float(size / (pieces * PIECE_BYTES)), 1.0)
    # Every failure that comes before the first detection must still do so.
    span = (max(schedule) - min(schedule)) / factor
    delay = min(real.detection_seconds / factor, span + budget / 2 / per_second)
    small = replace(real, chunk_size=max(real.chunk_size / factor, 1), detection_seconds=delay)
    runner = replace(runner, settings=small)
    factor = real.chunk_size / small.chunk_size
    when_idle = seconds / factor * runner.server_rate
    limit = runner.max_requests + min(_MAX_SLOWDOWN * when_idle, MAX_COST / request_cost(runner))
    if factor > 1 or delay < real.detection_seconds:  # give up sooner on a stalled repair
        detected = (min(schedule) + span + delay) * runner.server_rate
        patience = _MAX_SLOWDOWN * max(when_idle, budget / request_cost(runner))
        limit = min(limit, max(detected + patience, runner.requests))
    return ScaleModel(runner, factor, real.detection_seconds, int(limit), seconds / factor)


def request_cost(runner: Runner) -> int:
    return PYTHON_COST if runner.settings.needs_simpy else 1


def _idle_repair(runner: Runner, settings: Settings, schedule: Schedule) -> tuple[float, int]:
    """Estimate the seconds of transfer on idle servers, and the number of downloads."""
    placement, failed = runner.expected.placement, list(chain.from_iterable(schedule.values()))
    no_delay = replace(settings, detection_seconds=0)
    plan = plan_repair(placement, failed, no_delay, np.random.default_rng(0))
    # The plan omits the chunks that would be lost if all these servers failed at once. They may
    # yet be decoded, or be repaired between two failures.
    omitted = int(np.isin(placement.servers, failed).sum()) - len(plan.slots)
    more = omitted * read_jobs(placement.code) if len(schedule) > 1 else 0
    more += placement.chunks if omitted and placement.parity else 0
    sending, receiving = server_rates(placement.cluster, settings)
    rate = min(sending.mean(), receiving.mean(), settings.repair_rate or math.inf)
    return plan.seconds + more * plan.download_bytes / float(rate), len(plan.downloads) + more
