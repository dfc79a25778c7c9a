"""Which rows cannot be told from the best. A row beats another only if any seed would agree."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from steinersim.layout_results import ComparisonRow, LayoutResults

# Computed loads within this factor are equal.
_TIE = 1.001
# Another seed moves the end of a search by up to this factor, and the ends of a range of draws.
_SEARCH_NOISE = 1.01
_RANGE_NOISE = 1.03
# Another seed moves a max rate by up to this factor, for sampled traffic and for a log.
_RATE_NOISE = 1.03
_LOG_RATE_NOISE = 1.08

Measure = Literal["load", "max_rate", "p99"]


class Interval(NamedTuple):
    low: float
    high: float

    def widened(self, factor: float) -> Interval:
        return Interval(self.low / factor, self.high * factor)


@dataclass(frozen=True)
class Ranking:
    """`winners` and `beaten` are in order of `measure`, best first.

    Load decides where it sets the rate. It does not where routing watches queues, nor in a log's
    bursts; there the max rate decides, or without one, p99. `least_loaded` is the best row by load.
    """

    measure: Measure
    winners: list[ComparisonRow]
    beaten: list[ComparisonRow]
    least_loaded: ComparisonRow

    @property
    def best(self) -> ComparisonRow:
        return self.winners[0]


def rank(table: LayoutResults) -> Ranking:
    # The rack rule comes before balance, so a row that breaks it wins only if all do.
    rows = [row for row in table.rows if not row["rack_violations"]] or table.rows
    measure = _measure(table)
    best, *others = sorted(rows, key=lambda row: (_cost(measure, row), peak_work(row)))
    beaten = [row for row in others if _beats(table, measure, best, row)]
    winners = [best, *(row for row in others if row not in beaten)]
    return Ranking(measure, winners, beaten, min(rows, key=peak_work))


def peak_work(row: ComparisonRow) -> float:
    """The hottest server's work. Extra replicas repeat writes, so rows' means can differ."""
    return float(row["imbalance"] * row["utilization"])


def _measure(table: LayoutResults) -> Measure:
    has_rates = any(row["max_rate"] for row in table.rows)
    if table.watches_queues:
        return "max_rate" if has_rates else "p99"
    return "max_rate" if has_rates and table.workload.length is not None else "load"


def _cost(measure: Measure, row: ComparisonRow) -> float:
    if measure == "max_rate":
        return float(-row["max_rate"])
    return peak_work(row) if measure == "load" else row["latency_p99_ms"] or math.inf


def _beats(
    table: LayoutResults, measure: Measure, one: ComparisonRow, other: ComparisonRow
) -> bool:
    if measure == "p99":
        return _p99(table, one).high < _p99(table, other).low
    if measure == "max_rate":
        return _rate(table, one).low > _rate(table, other).high
    if other["max_rate"] and _rate(table, other).low > _rate(table, one).high:
        return False
    highest = peak_work(one) * _luck(table, one).high
    return highest * _TIE < peak_work(other) * _luck(table, other).low


def _rate(table: LayoutResults, row: ComparisonRow) -> Interval:
    luck = _luck(table, row)
    low, high = (row[f"max_rate_{end}"] or row["max_rate"] for end in ("low", "high"))
    noise = _RATE_NOISE if table.workload.length is None else _LOG_RATE_NOISE
    return Interval(low / luck.high, high / luck.low).widened(noise)


def _p99(table: LayoutResults, row: ComparisonRow) -> Interval:
    if row["latency_p99_ms"] is None:
        return Interval(math.inf, math.inf)
    if row["latency_p99_low_ms"] is None:  # one replay of a log proves no difference
        return Interval(0.0, math.inf)
    luck = _luck(table, row)
    low, high = row["latency_p99_low_ms"] * luck.low, row["latency_p99_high_ms"] * luck.high
    return Interval(low, high).widened(_RATE_NOISE)


def _luck(table: LayoutResults, row: ComparisonRow) -> Interval:
    """The factors by which another seed could change the row's imbalance."""
    name, imbalance = row["strategy"], row["imbalance"]
    draw = table.draws[name]
    usual, lucky = row["unplanned_imbalance"], row["unplanned_imbalance_low"]
    reach = [imbalance, *table.drift_spreads.get(name, ())]
    if draw.spread:
        reach += Interval(*(draw.ranking_spread or draw.spread)).widened(_RANGE_NOISE)
    elif draw.is_randomized:  # with one draw, random orders of its chunks stand in for the others
        reach += Interval(usual, usual).widened(usual / lucky * _RANGE_NOISE)
    elif draw.seed is not None:
        reach += [max(row["floor"], imbalance / _SEARCH_NOISE)]
        reach += [imbalance * min(_SEARCH_NOISE, imbalance / row["floor"])]
        # What a search could not foresee varies as much as it does for random orders.
        unforeseen = max(0.0, imbalance - max(row["planned_imbalance"], row["floor"]))
        swing = unforeseen * (usual - lucky) / (usual - 1) if usual > _TIE else 0.0
        reach += [imbalance - swing, imbalance + swing]
    return Interval(min(reach) / imbalance, max(reach) / imbalance)
