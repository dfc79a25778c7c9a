"""Rank the rows of a table, and find those that are not significantly worse than the best.

Each row's metric is widened to the range that other seeds could give. One row beats another only if
their ranges do not overlap.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from steinersim.layout_results import ComparisonRow, LayoutResults

# Computed loads within this factor are equal.
_TIE = 1.001
# Another seed changes a search's result, or the percentiles of the draws, by up to these factors.
_SEARCH_NOISE = 1.01
_SPREAD_NOISE = 1.03
# Another seed changes a max rate by up to these factors, for sampled traffic and for a log.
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
    """The rows of a table, split into `winners` and `beaten`, each sorted best first.

    `measure` is normally the computed peak load, which determines throughput. With queue-aware
    routing or a bursty log it does not, so rows are ranked by max rate, or by p99 latency if there
    is none. `least_loaded` is the row with the lowest peak load.
    """

    measure: Measure
    winners: list[ComparisonRow]
    beaten: list[ComparisonRow]
    least_loaded: ComparisonRow

    @property
    def best(self) -> ComparisonRow:
        return self.winners[0]


def rank(table: LayoutResults) -> Ranking:
    # The rack rule matters more than balance: a row that breaks it can win only if all rows do.
    rows = [row for row in table.rows if not row["rack_violations"]] or table.rows
    measure = _measure(table)
    best, *others = sorted(rows, key=lambda row: (_cost(measure, row), peak_work(row)))
    beaten = [row for row in others if _beats(table, measure, best, row)]
    winners = [best, *(row for row in others if row not in beaten)]
    return Ranking(measure, winners, beaten, min(rows, key=peak_work))


def peak_work(row: ComparisonRow) -> float:
    """Return the hottest server's work. Unlike imbalance, it counts writes to extra replicas."""
    return float(row["imbalance"] * row["utilization"])


def _measure(table: LayoutResults) -> Measure:
    has_rates = any(row["max_rate"] for row in table.rows)
    if table.queue_aware_routing:
        return "max_rate" if has_rates else "p99"
    return "max_rate" if has_rates and table.workload.length is not None else "load"


def _cost(measure: Measure, row: ComparisonRow) -> float:
    if measure == "max_rate":
        return -(row["max_rate"] or 0.0)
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
    highest = peak_work(one) * _seed_variation(table, one).high
    return highest * _TIE < peak_work(other) * _seed_variation(table, other).low


def _rate(table: LayoutResults, row: ComparisonRow) -> Interval:
    variation = _seed_variation(table, row)
    rate = row["max_rate"] or 0.0
    low, high = row["max_rate_low"] or rate, row["max_rate_high"] or rate
    noise = _RATE_NOISE if table.workload.length is None else _LOG_RATE_NOISE
    return Interval(low / variation.high, high / variation.low).widened(noise)


def _p99(table: LayoutResults, row: ComparisonRow) -> Interval:
    if row["latency_p99_ms"] is None:
        return Interval(math.inf, math.inf)
    low, high = row["latency_p99_low_ms"], row["latency_p99_high_ms"]
    if low is None or high is None:  # a single replay of a log has no confidence interval
        return Interval(0.0, math.inf)
    variation = _seed_variation(table, row)
    return Interval(low * variation.low, high * variation.high).widened(_RATE_NOISE)


def _seed_variation(table: LayoutResults, row: ComparisonRow) -> Interval:
    """Return the factors by which another seed could change the row's imbalance."""
    name, imbalance = row["strategy"], row["imbalance"]
    draw = table.draws[name]
    usual, lowest = row["unplanned_imbalance"], row["unplanned_imbalance_low"]
    values = [imbalance, *table.drift_spreads.get(name, ())]
    if draw.spread:
        values += Interval(*(draw.ranking_spread or draw.spread)).widened(_SPREAD_NOISE)
    elif draw.is_randomized:  # with one draw, estimate the spread from shuffles of its chunks
        values += Interval(usual, usual).widened(usual / lowest * _SPREAD_NOISE)
    elif draw.seed is not None:
        values += [max(row["floor"], imbalance / _SEARCH_NOISE)]
        values += [imbalance * min(_SEARCH_NOISE, imbalance / row["floor"])]
        # The imbalance that planning could not predict varies as it does for shuffled chunks.
        unforeseen = max(0.0, imbalance - max(row["planned_imbalance"], row["floor"]))
        swing = unforeseen * (usual - lowest) / (usual - 1) if usual > _TIE else 0.0
        values += [imbalance - swing, imbalance + swing]
    return Interval(min(values) / imbalance, max(values) / imbalance)
