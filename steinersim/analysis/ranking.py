"""Rank the rows of a table by their paired trials."""

import math
from dataclasses import dataclass
from itertools import pairwise

from steinersim.analysis.row_trials import Measure, RowTrials, peak_work
from steinersim.analysis.trials import Ratio
from steinersim.layout_results import ComparisonRow, LayoutResults

# A single measurement of a max rate is often off by this share.
_RATE_NOISE = 0.05


@dataclass(frozen=True)
class Ranking:
    """The rows of a table, split into `winners` and `beaten`, each sorted best first.

    Rows that are unsafe when a rack fails are in neither. `measure` is None if the trials failed.
    `ratios` compares each row with the best, and `rates` are the max rates to show, in the same
    order. `upsets` counts the trials in which the best beaten row was ahead, and all its trials.
    """

    measure: Measure | None
    winners: list[ComparisonRow]
    beaten: list[ComparisonRow]
    ratios: dict[str, Ratio]
    rates: dict[str, float | None]
    upsets: tuple[int, int] = (0, 0)
    equal_counts: Ratio | None = None

    @property
    def best(self) -> ComparisonRow:
        return self.winners[0]

    @property
    def least_loaded(self) -> ComparisonRow:
        return min([*self.winners, *self.beaten], key=peak_work)


def rank(table: LayoutResults, compared: RowTrials | None) -> Ranking:
    """Rank the rows. Without trials, none is beaten."""
    if compared is None:
        rates = {row["strategy"]: row["max_rate"] for row in table.rows}
        return Ranking(None, sorted(table.rows, key=peak_work), [], {}, rates)
    trials, ratios = compared.trials, compared.trials.relative_to_best()
    rows = [table.row(name) for name in ratios if name not in trials.excluded]
    beaten = [row for row in rows if ratios[row["strategy"]].is_loss]
    return Ranking(
        compared.measure,
        [row for row in rows if row not in beaten],
        beaten,
        ratios,
        _consistent_rates(table, compared.measure, ratios),
        trials.times_ahead(beaten[0]["strategy"], trials.best) if beaten else (0, 0),
        compared.equal_counts,
    )


def _consistent_rates(
    table: LayoutResults, measure: Measure, ratios: dict[str, Ratio]
) -> dict[str, float | None]:
    """Scale the best row's max rate by `ratios`, since single measurements add a random order.

    The rate is not quite proportional to load, so a row that is ranked by load keeps its own
    measurement if that is clearly different and in the right order.
    """
    rates = {name: table.row(name)["max_rate"] for name in ratios}
    for above, name in pairwise(ratios):
        higher, measured = rates[above], rates[name]
        if not higher or not measured or not 0 < ratios[above].value < math.inf:
            continue
        scaled = higher * ratios[name].value / ratios[above].value
        is_distinct = abs(measured / scaled - 1) > _RATE_NOISE
        is_in_order = measured < higher * (1 - _RATE_NOISE)
        if not (measure == "load" and is_distinct and is_in_order):
            rates[name] = scaled
    return rates
