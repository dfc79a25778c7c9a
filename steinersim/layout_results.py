"""The results of all strategies on one shape, which form one table of a comparison."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from placement import Shape
from sim import Settings, Simulation
from sim.results import ResultRow
from steinersim.random_trials import Draw
from workloads import Workload

if TYPE_CHECKING:
    import pandas as pd


class ComparisonRow(ResultRow):
    """A simulation's metrics, with the fields that a comparison adds."""

    layout: str | None
    draws: int
    imbalance_low: float | None
    imbalance_high: float | None
    placement_seed: int | None


@dataclass(frozen=True, eq=False)
class LayoutResults:
    """Strategies simulated on one shape with the same requests, and so comparable.

    With synthetic drift, `drift_spreads` holds each row's range of imbalance over other seeds of
    the drift.
    """

    shape: Shape
    workload: Workload
    settings: Settings
    draws: dict[str, Draw]
    simulations: dict[str, Simulation]
    drift_spreads: dict[str, tuple[float, float]]

    @cached_property
    def rows(self) -> list[ComparisonRow]:
        return [self._row(name) for name in self.simulations]

    @property
    def queue_aware_routing(self) -> bool:
        """Whether routing depends on queue lengths, so that load has no fixed split."""
        return self.settings.routing_rule.queue_aware

    def stacked(self, part: str) -> pd.DataFrame:
        """Concatenate the "servers" or "timeline" tables of all the strategies."""
        import pandas as pd

        tables = {name: getattr(simulation, part) for name, simulation in self.simulations.items()}
        filled = {name: table for name, table in tables.items() if len(table)} or tables
        table = pd.concat(filled, names=["strategy"]).reset_index(level=0).reset_index(drop=True)
        table.insert(1, "layout", self.shape.layout)
        return table

    def notes_on(self, name: str) -> tuple[str, ...]:
        """Return a row's warnings. One that concerns only this row begins with its name."""
        note = self.draws[name].note
        return (*([f"{name}: {note}"] if note else []), *self.simulations[name].notes)

    def _row(self, name: str) -> ComparisonRow:
        draw = self.draws[name]
        low, high = draw.spread or (None, None)
        return {
            "strategy": name,
            "layout": self.shape.layout,
            **self.simulations[name].summary,
            "draws": draw.count,
            "imbalance_low": low,
            "imbalance_high": high,
            "placement_seed": draw.seed if draw.is_randomized or draw.is_own else None,
        }
