"""Placements, measured under the same requests at the same rate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median_low
from typing import TYPE_CHECKING

import numpy as np

from placement.durability.simultaneous import fatal_failures
from placement.load import relative_loads
from placement.model import Placement
from sim.expected_load import ExpectedLoad
from sim.metrics.balance import balance_metrics
from sim.metrics.durability import durability_metrics
from sim.metrics.latency import latency_metrics
from sim.metrics.max_rate import MaxRate, max_rate, p99_target_ms
from sim.metrics.steady_state import P999_TAIL, cautions, measures_tail, utilization_of
from sim.repair.trials import check_failures, measure_failures
from sim.results import Simulation
from sim.runner import Run, Runner
from sim.settings import Settings
from workloads import Workload
from workloads.types import Progress, silent

if TYPE_CHECKING:
    pass

DEFAULT_PEAK_UTILIZATION = 0.9
# A sampled run lasts this many service times, in which a queue at 90% settles many times over.
_DEFAULT_SERVICE_TIMES = 20_000
_DEFAULT_REQUESTS = (500_000, 20_000_000)
_DEFAULT_REQUESTS_FOR_OWN_RULE = 120_000


def simulate(
    placements: Mapping[str, Placement],
    workload: Workload,
    settings: Settings | None = None,
    *,
    replicas: int | None = None,
    progress: Progress = silent,
) -> dict[str, Simulation]:
    """Run each named placement healthy, then with the failures, and return its `Simulation`.

    All get the same requests at the same rate, and one target for `max_rate`. A utilization sets
    the rate as if every chunk had `replicas` replicas; by default, as many as most have.

    >>> from placement import make_shape, place
    >>> from workloads import zipf
    >>> workload = zipf(7, 0.8)
    >>> naive = place("naive", make_shape(order=7), workload)
    >>> results = simulate({"naive": naive}, workload, Settings(requests=1000))
    >>> results["naive"].summary["repair_helpers"]
    3
    """
    settings = settings or Settings()
    if not placements:
        raise ValueError("There is no placement to simulate.")
    expected_loads = {
        n: ExpectedLoad(p, workload, settings.computed_routing) for n, p in placements.items()
    }
    target, max_rates = _max_rates(expected_loads, settings, progress)
    rate = _rate(list(expected_loads.values()), settings, replicas, max_rates, progress)
    requests = settings.requests or workload.length or _default_requests(rate, settings)
    engine = "simpy" if settings.engine == "simpy" or callable(settings.routing) else "compiled"
    loss_failures = settings.loss_failures or min(map(fatal_failures, placements.values()))
    simulations = {}
    for name, expected in expected_loads.items():
        runner = Runner(expected, settings, engine, rate, requests)
        highest, low, high = max_rates.get(name, (None, None, None))
        sustained = {
            "max_rate": highest,
            "max_rate_low": low,
            "max_rate_high": high,
            "p99_target_ms": target,
        }
        simulations[name] = _measure(name, runner, sustained, loss_failures, progress)
    return simulations


def _max_rates(
    expected_loads: Mapping[str, ExpectedLoad], settings: Settings, progress: Progress
) -> tuple[float | None, dict[str, MaxRate]]:
    """The target, and each placement's rate. A user's rule is slow, so it has to ask for them."""
    if callable(settings.routing) and settings.p99_ms is None:
        return None, {}
    target = p99_target_ms(list(expected_loads.values()), settings)
    rates = {}
    for done, (name, expected) in enumerate(expected_loads.items()):
        progress(f"Finding the max rate of {name}", done / len(expected_loads))
        rates[name] = max_rate(expected, settings, target)
    return target, rates


def _rate(
    expected_loads: Sequence[ExpectedLoad],
    settings: Settings,
    replicas: int | None,
    max_rates: Mapping[str, MaxRate],
    progress: Progress,
) -> float:
    if settings.rate is not None:
        return float(settings.rate)
    if settings.utilization is not None:
        busy = min(o.mean_busy_with(replicas or o.placement.usual_replicas) for o in expected_loads)
        return settings.utilization / busy / settings.service_seconds
    if expected_loads[0].workload.length is not None:
        # A log comes in bursts, so at 90% on average it would measure nothing but backlog.
        if not max_rates:
            by_position = {
                str(position): expected for position, expected in enumerate(expected_loads)
            }
            _, max_rates = _max_rates(by_position, replace(settings, routing="even"), progress)
        if sustained := median_low(each.rate for each in max_rates.values()):
            return sustained
    busiest = max(float(expected.busy.max()) for expected in expected_loads)
    return DEFAULT_PEAK_UTILIZATION / busiest / settings.service_seconds


def _default_requests(rate: float, settings: Settings) -> int:
    if callable(settings.routing):
        return _DEFAULT_REQUESTS_FOR_OWN_RULE
    wanted = rate * settings.service_seconds * _DEFAULT_SERVICE_TIMES
    return int(np.clip(round(wanted, -5), *_DEFAULT_REQUESTS))


def _measure(
    name: str,
    runner: Runner,
    sustained: dict[str, float | None],
    loss_failures: int,
    progress: Progress,
) -> Simulation:
    import pandas as pd

    expected, settings = runner.expected, runner.settings
    placement, cluster = expected.placement, expected.placement.cluster
    check_failures(runner)
    storage = durability_metrics(expected, loss_failures, settings)
    healthy = runner.healthy(lambda done: progress(f"Simulating {name}", done))
    utilization = utilization_of(runner, healthy)
    overloaded = utilization.overloaded
    failures = measure_failures(
        runner, healthy, overloaded, lambda done: progress(f"Repairing {name}", done)
    )
    requests = np.sum([window.requests for window in healthy.windows], axis=0)
    summary = {
        "strategy": name,
        "servers": len(cluster),
        "chunks": placement.chunks,
        "code": placement.code and str(placement.code),
        "engine": runner.engine,
        "requests": runner.requests,
        "requests_per_second": runner.rate,
        "utilization": round(expected.mean_busy * runner.rate * settings.service_seconds, 12),
        "peak_utilization": utilization.peak,
        **balance_metrics(expected),
        "simulated_imbalance": _simulated_imbalance(runner, healthy),
        **sustained,
        "overloaded": overloaded,
        **latency_metrics([] if overloaded else healthy.measured, not expected.workload.timed),
        **failures.fields,
        **storage,
    }
    servers = {
        "server": cluster.names,
        "rack": pd.Series([server.rack for server in cluster.servers], dtype=object),
        "capacity": cluster.capacities,
        "replicas": placement.server_counts,
        "load": expected.loads,
        "relative_load": expected.relative_loads,
        "requests": requests,
        "repair_downloads": failures.downloads_by_helper,
    }
    notes: tuple[str, ...] = ()
    if not overloaded:
        of_repair = (f"{name}: {note}" for note in failures.notes)
        notes = (*cautions(name, runner, utilization, healthy), *of_repair)
    return Simulation(
        placement,
        summary,
        pd.DataFrame(servers),
        pd.DataFrame(failures.timeline),
        pd.DataFrame(failures.downloads),
        notes,
        not overloaded and not measures_tail(runner, utilization, healthy, P999_TAIL),
        expected.floor,
    )


def _simulated_imbalance(runner: Runner, healthy: Run) -> float:
    """From the jobs that each server was sent: their number, or with sizes their work."""
    expected = runner.expected
    if expected.mean_bytes is None:
        sent = np.sum([window.requests for window in healthy.windows], axis=0)
    else:
        sent = np.sum([window.work for window in healthy.windows], axis=0) * expected.speeds
    return float(relative_loads(sent, expected.placement.cluster.capacities).max())
