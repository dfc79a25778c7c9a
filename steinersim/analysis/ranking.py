"""Rank the rows of a table by their paired trials."""

from dataclasses import dataclass

from steinersim.analysis.row_trials import Measure, RowTrials, peak_work
from steinersim.analysis.trials import Ratio
from steinersim.layout_results import ComparisonRow, LayoutResults


@dataclass(frozen=True)
class Ranking:
    """The rows of a table, split into `winners` and `beaten`, each sorted best first.

    Rows that are unsafe when a rack fails are in neither. `measure` is None if the trials failed.
    `ratios` compares each row with the best. `upsets` counts the trials in which the best beaten
    row was ahead, and all its trials.
    """

    measure: Measure | None
    winners: list[ComparisonRow]
    beaten: list[ComparisonRow]
    ratios: dict[str, Ratio]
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
        return Ranking(None, sorted(table.rows, key=peak_work), [], {})
    trials, ratios = compared.trials, compared.trials.relative_to_best()
    rows = [table.row(name) for name in ratios if name not in trials.excluded]
    beaten = [row for row in rows if ratios[row["strategy"]].is_loss]
    return Ranking(
        compared.measure,
        [row for row in rows if row not in beaten],
        beaten,
        ratios,
        trials.times_ahead(beaten[0]["strategy"], trials.best) if beaten else (0, 0),
        compared.equal_counts,
    )
