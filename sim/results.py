"""One placement's results."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from placement.floors import FloorBound
from placement.model import Placement
from sim.metrics.balance import BalanceMetrics
from sim.metrics.durability import DurabilityMetrics
from sim.metrics.latency import LatencyMetrics
from sim.metrics.max_rate import MaxRateMetrics
from sim.metrics.repair import RepairMetrics

if TYPE_CHECKING:
    import pandas as pd


class ResultRow(BalanceMetrics, MaxRateMetrics, LatencyMetrics, RepairMetrics, DurabilityMetrics):
    """One placement's metrics. To users it is a plain dict.

    Each group of fields is declared in the module of `sim.metrics` that computes it.
    """

    strategy: str
    servers: int
    chunks: int
    code: str | None
    engine: str
    requests: int
    requests_per_second: float
    utilization: float
    peak_utilization: float
    simulated_imbalance: float
    overloaded: bool


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """One placement's results.

    `summary` is its row, in plain Python values. `servers` has a row for each server, `timeline`
    for each window of the run with failures, and `downloads` for each chunk that repair moved.
    `notes` say what to distrust. `p999_is_rough` is set where the run was too short for p99.9.
    """

    placement: Placement
    summary: ResultRow
    servers: pd.DataFrame
    timeline: pd.DataFrame
    downloads: pd.DataFrame
    notes: tuple[str, ...]
    p999_is_rough: bool = False
    _floor: FloorBound | None = None

    def __repr__(self) -> str:
        names = "strategy", "imbalance", "floor", "max_rate", "latency_p99_ms"
        values = {name: self.summary.get(name) for name in names}
        shown = (f"{n}={v:.5g}" if isinstance(v, float) else f"{n}={v}" for n, v in values.items())
        return f"<Simulation: {', '.join(shown)}>"
