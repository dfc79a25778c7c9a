"""Benchmark the annual loss: its speed, its agreement with simulated repairs, and its assumptions.

python -m experiments.benchmarks.durability
"""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, permutations
from typing import Any

import numpy as np

from placement.durability.annual import HOURS_IN_A_YEAR
from placement.durability.copysets import copysets
from placement.jobs import read_jobs
from placement.routing import ROUTINGS
from sim.engines.reference import ReferenceEngine
from sim.metrics.durability import AnnualLossMetrics, annual_loss_metrics
from sim.repair.controller import Repair
from sim.repair.plan import Planner, plan_repair
from sim.repair.vulnerability import SECONDS_IN_AN_HOUR
from sim.replica_state import Replicas
from steinersim import Placement, Settings, loss_risk, make_shape, place
from workloads.fileio.units import MIB

# Each with a failure rate that gives about twelve nines.
SPEED_CASES: dict[str, tuple[str, dict[str, Any], float]] = {
    "dual STS(31)": ("naive", {"order": 31}, 0.001),
    "`random`, 3 replicas": ("random", {"servers": 100, "chunks": 5000}, 0.0004),
    "`random`, 8+3": ("random", {"servers": 100, "chunks": 1000, "code": "8+3"}, 0.001),
    "dual STS(999)": ("naive", {"order": 999}, 0.0001),
    "`copyset`, 3 replicas": ("copyset", {"servers": 1000, "chunks": 50_000}, 0.0005),
    "`random`, 17+3": ("random", {"servers": 1000, "chunks": 10_000, "code": "17+3"}, 0.00015),
}
PLACEMENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "dual STS(19)": ("naive", {"order": 19}),
    "`random`": ("random", {"order": 19}),
    "`copyset`": ("copyset", {"order": 19}),
    "`copyset`, scatter width 4": ("copyset", {"order": 19, "scatter_width": 4}),
    "`random`, 4+2": ("random", {"servers": 19, "chunks": 19, "code": "4+2"}),
}
REPAIRS: dict[str, dict[str, Any]] = {
    "replacement": {},
    "spares": {"rebuild": "spare"},
    "spares, random helpers": {"rebuild": "spare", "helpers": "random"},
}
# A Steiner system and its rivals, on 63 servers.
RIVALS: dict[str, tuple[str, dict[str, Any]]] = {
    "dual STS(63)": ("naive", {"order": 63}),
    "`copyset`, scatter width 4": ("copyset", {"order": 63, "scatter_width": 4}),
    "`random`": ("random", {"order": 63}),
}
PAIRS = 150
ORDER_TRIALS = 20_000
DOWNLOAD_BYTES = 64 * MIB


def placed(strategy: str, options: dict[str, Any]) -> Placement:
    shape = make_shape(**{name: v for name, v in options.items() if name != "scatter_width"})
    return place(strategy, shape, np.ones(shape.chunks), scatter_width=options.get("scatter_width"))


def speed() -> None:
    print("| placement | servers | loss a year | interval | CPU seconds |\n|---|---|---|---|---|")
    for name, (strategy, options, afr) in SPEED_CASES.items():
        placement = placed(strategy, options)
        start = time.process_time()
        row = annual_loss_metrics(placement, Settings(afr=afr))
        seconds = time.process_time() - start
        loss, low, high = _loss_interval(row)
        interval = f"{low / loss - 1:+.0%} to {high / loss - 1:+.0%}"
        print(f"| {name} | {len(placement.cluster):,} | {loss:.1e} | {interval} | {seconds:.2f} |")


def _loss_interval(row: AnnualLossMetrics) -> tuple[float, float, float]:
    loss = row["annual_loss_probability"]
    assert loss is not None
    return loss, row["annual_loss_probability_low"], row["annual_loss_probability_high"]


class WatchedReplicas(Replicas):
    """Integrates over time the number of critical servers: those whose failure would lose data."""

    clock: Callable[[], float]
    critical_seconds = since = 0.0

    def empty(self, server: int) -> None:
        self._count()
        super().empty(server)

    def restore(self, slot: int) -> None:
        self._count()
        super().restore(slot)

    def _count(self) -> None:
        at_risk = np.flatnonzero(self.live == self.needed).tolist()
        critical = {server for chunk in at_risk for server in self.holders_of(chunk)}
        self.critical_seconds += len(critical) * (self.clock() - self.since)
        self.since = self.clock()


def losses_in_runs(placement: Placement, settings: Settings) -> tuple[float, float]:
    """Return the losses per year and their standard error, for chunks that survive two failures.

    Each run fails two servers of a chunk, some time apart. The probability that a third failure
    loses data is the failure rate times the total time for which servers are critical.
    """
    rng, servers = np.random.default_rng(0), len(placement.cluster)
    longest = max(plan_repair(placement, [s % servers], settings, rng).seconds for s in range(99))
    pairs = list({pair for row in placement.rows() for pair in permutations(row, 2)})
    critical = []
    for apart in longest * (np.arange(PAIRS) + 0.5) / PAIRS:
        first, second = pairs[rng.integers(len(pairs))]
        replicas = WatchedReplicas(placement, np.ones(len(placement.servers)))
        engine = ReferenceEngine(
            replicas, np.ones(servers), ROUTINGS["even"].choose, lambda *_: None
        )
        replicas.clock = lambda engine=engine: engine.now  # type: ignore[misc]
        schedule, reads = {0.0: [first], float(apart): [second]}, np.ones(placement.chunks)
        Repair(engine, replicas, schedule, settings, reads, rng, lambda _: None)
        engine.drain()
        critical.append(replicas.critical_seconds)
    year = HOURS_IN_A_YEAR * SECONDS_IN_AN_HOUR
    scale = len(pairs) * settings.afr**3 * longest / year**2
    # Consecutive runs have nearly the same gap between failures, so their differences are noise.
    noise = np.sqrt(np.mean(np.diff(critical) ** 2) / 2 / PAIRS)
    return scale * float(np.mean(critical)), scale * float(noise)


def agreement() -> None:
    print("| placement | repair onto | runs / analysis | the analysis's interval |")
    print("|---|---|---|---|")
    for name, (strategy, shape) in PLACEMENTS.items():
        placement = placed(strategy, shape)
        sizes: dict[str, Any] = {
            "chunk_size": DOWNLOAD_BYTES * read_jobs(placement.code),
            "server_size": DOWNLOAD_BYTES * placement.server_counts.mean(),
        }
        for repair, options in REPAIRS.items():
            settings = Settings(**sizes, **options)
            loss, low, high = _loss_interval(annual_loss_metrics(placement, settings))
            measured, error = losses_in_runs(placement, settings)
            ratio = f"{measured / loss:.2f} ± {2 * error / loss:.2f}"
            print(f"| {name} | {repair} | {ratio} | {low / loss:.2f} to {high / loss:.2f} |")


def critical_time(placement: Placement, order: str) -> float:
    """Return the time that servers are critical when two repairs overlap, summed over pairs.

    With three replicas, the annual loss is proportional to this. Both failed servers are rebuilt on
    replacements, and fetch their chunks in the given `order`. One download takes one unit of time.
    """
    rng, rows = np.random.default_rng(0), placement.rows()
    plans = [
        plan_repair(placement, [server], Settings(chunk_size=1, bandwidth=1), rng)
        for server in range(len(placement.cluster))
    ]
    held = [placement.replica_chunks[plan.slots].tolist() for plan in plans]
    pairs = list({pair for row in rows for pair in combinations(sorted(row), 2)})
    total = 0.0
    for _ in range(ORDER_TRIALS):
        first, second = rng.permutation(pairs[rng.integers(len(pairs))])
        gap = rng.uniform(0, len(held[first]))
        ends = []
        for server, start in ((first, 0), (second, gap)):
            times = plans[server].slot_seconds
            if order != "side by side":
                times = rng.permutation(np.arange(1.0, len(times) + 1))
            ends.append(dict(zip(held[server], start + times, strict=True)))
        degraded = [chunk for chunk in ends[1] if ends[0].get(chunk, 0) > gap]
        if order == "most degraded first":
            # The two servers work from opposite ends. The first finishes its current download.
            for place_in_queue, chunk in enumerate(degraded):
                ends[1][chunk] = gap + 1 + place_in_queue
                later = np.ceil(gap) + len(degraded) - place_in_queue
                ends[0][chunk] = min(ends[0][chunk], later)
        critical: dict[int, float] = {}
        for chunk in degraded:
            (third,) = set(rows[chunk]) - {first, second}
            safe_at = min(ends[0][chunk], ends[1][chunk])
            critical[third] = max(critical.get(third, 0), safe_at - gap)
        total += sum(critical.values()) * len(held[first])
    return total / ORDER_TRIALS * len(pairs)


def after_spares(placement: Placement, failures: int) -> Placement:
    """Return the placement after servers fail in turn, if their data stays on the spares."""
    rng = np.random.default_rng(0)
    planner, homes = Planner(placement, Settings(rebuild="spare"), rng), placement.servers.copy()
    down = np.zeros(len(placement.cluster), dtype=bool)
    for server in rng.permutation(len(down))[:failures]:
        down[server] = True
        slots = np.flatnonzero(homes == server).tolist()
        homes[slots] = planner.targets(slots, homes, down, {})
    return replace(placement, servers=homes)


def assumptions() -> None:
    def loss(placement: Placement, **options: Any) -> float:
        return _loss_interval(annual_loss_metrics(placement, Settings(**options)))[0]

    orders = ("one at a time", "most degraded first")
    print(f"| placement | default | {' | '.join(orders)} | read errors | and a fixed 10.6 h |")
    print("|---|" + "---:|" * 5)
    for name, case in RIVALS.items():
        placement = placed(*case)
        scale = loss(placement) / critical_time(placement, "side by side")
        losses = [loss(placement), *(scale * critical_time(placement, order) for order in orders)]
        losses += [loss(placement, read_error_rate=1e-15, repair_hours=h) for h in (None, 10.6)]
        print(f"| {name} | {' | '.join(f'{each:.2e}' for each in losses)} |")
    print("\n| failures repaired onto spares | copysets | loss if 3 fail | loss in a year |")
    print("|---:|---:|---:|---:|")
    few_copysets = placed("copyset", {"servers": 63, "chunks": 6300, "scatter_width": 4})
    for failures in (0, 1, 5):
        placement = after_spares(few_copysets, failures)
        year, at_once = loss(placement, rebuild="spare"), loss_risk(placement, 3).probability
        print(f"| {failures} | {copysets(placement)} | {at_once:.2%} | {year:.1e} |")


if __name__ == "__main__":
    speed()
    print()
    agreement()
    print()
    assumptions()
