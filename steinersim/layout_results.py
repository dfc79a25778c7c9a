"""The results of all strategies on one shape, which form one table of a comparison."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from placement import Shape
from sim import Settings, Simulation
from sim.expected_load import ExpectedLoad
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
    relative_rate: float | None
    relative_rate_low: float | None
    relative_rate_high: float | None


@dataclass(frozen=True, eq=False)
class LayoutResults:
    """Strategies simulated on one shape with the same requests, and so comparable.

    `relative_rates` holds each row's max rate divided by the best row's, and the ends of its 95%
    interval, once the rows have been compared. `max_rates` then replace the single measurements.
    """

    shape: Shape
    workload: Workload
    settings: Settings
    draws: dict[str, Draw]
    simulations: dict[str, Simulation]
    relative_rates: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    max_rates: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def rows(self) -> list[ComparisonRow]:
        return [self._row(name) for name in self.simulations]

    @cached_property
    def expected(self) -> dict[str, ExpectedLoad]:
        return {
            name: ExpectedLoad.of(draw.placement, self.workload, self.settings)
            for name, draw in self.draws.items()
        }

    def row(self, name: str) -> ComparisonRow:
        return next(row for row in self.rows if row["strategy"] == name)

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
        relative, relative_low, relative_high = self.relative_rates.get(name, (None, None, None))
        row: ComparisonRow = {
            "strategy": name,
            "layout": self.shape.layout,
            **self.simulations[name].summary,
            "draws": draw.count,
            "imbalance_low": low,
            "imbalance_high": high,
            "placement_seed": draw.seed if draw.is_randomized or draw.is_own else None,
            "relative_rate": relative,
            "relative_rate_low": relative_low,
            "relative_rate_high": relative_high,
        }
        if (measured := row["max_rate"]) and name in self.max_rates:
            row["max_rate"] = rate = self.max_rates[name]
            for end in ("max_rate_low", "max_rate_high"):
                if replayed := row[end]:
                    row[end] = rate * (replayed / measured)
        return row
