"""What a comparison found."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from placement import Placement
from steinersim.analysis import Judgement, judge
from steinersim.layout_results import ComparisonRow, LayoutResults
from steinersim.options import check_known
from steinersim.output import report
from steinersim.output.summary import TableSummary, summarize
from steinersim.output.tables import rows_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. It prints as its tables and verdict, and `command` repeats it."""

    _tables: tuple[LayoutResults, ...]
    _input_notes: tuple[str, ...]
    command: str
    seed: int
    _input_details: tuple[str, ...] = ()
    _input_files: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return report.as_text(self._summaries, self.notes)

    def _repr_html_(self) -> str:
        return report.as_html(self._summaries, self.notes)

    @property
    def rows(self) -> list[ComparisonRow]:
        """A row for each strategy and layout, in plain Python values, as in `--json`."""
        return [dict(row) for table in self._tables for row in table.rows]

    @property
    def table(self) -> pd.DataFrame:
        """`rows` as a table. A figure that does not apply is missing."""
        return rows_table(self.rows)

    @property
    def servers(self) -> pd.DataFrame:
        """A row for each strategy, layout and server."""
        return self._stacked("servers")

    @property
    def timeline(self) -> pd.DataFrame:
        """A row for each strategy, layout and window of the run with failures."""
        return self._stacked("timeline")

    @property
    def winners(self) -> list[list[str]]:
        """For each layout's table, the strategies that cannot be told from the best."""
        return [[row["strategy"] for row in each.ranking.winners] for each in self._judgements]

    @property
    def verdict(self) -> str:
        """What won and by how much, and what else stands out; a paragraph for each layout."""
        paragraphs = ([f"{s.title}.", s.answer, *s.findings] for s in self._summaries)
        return "\n\n".join(" ".join(sentences) for sentences in paragraphs)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to check in the input, and what to distrust in the results."""
        # A note that starts with a strategy's name is said once for all that share it.
        subjects: dict[str, list[str]] = {note: [] for note in self._input_notes}
        for table in self._tables:
            for name in table.simulations:
                for note in table.notes_on(name):
                    text = note.removeprefix(f"{name}: ")
                    named = subjects.setdefault(text, [])
                    if text != note:
                        named.append(self._full_name(name, table))
        return tuple(f"{', '.join(who)}: {text}" if who else text for text, who in subjects.items())

    @property
    def details(self) -> tuple[str, ...]:
        """The lesser notes of `--verbose`: how the input was understood, and what was chosen."""
        rough = ", ".join(
            self._full_name(name, table)
            for table in self._tables
            for name, simulation in table.simulations.items()
            if simulation.p999_is_rough
        )
        tail = f"{rough}: the run is too short for p99.9, so only the full rows have it."
        return (*dict.fromkeys(self._input_details), *([tail] if rough else []))

    def placement(self, strategy: str, layout: str | None = None) -> Placement:
        """The placement of a row. `layout` is needed where both tables have the strategy."""
        tables = [table for table in self._tables if layout in (None, table.shape.layout)]
        if not tables:
            raise ValueError(f"This comparison has no table for the layout {layout!r}.")
        check_known(strategy, {name: None for t in tables for name in t.draws}, "strategy")
        first, *others = (table for table in tables if strategy in table.draws)
        if others:
            raise ValueError(f"Both layouts have {strategy}; give layout='primal' or 'dual'.")
        return first.draws[strategy].placement

    def plot(self, name: str) -> Figure:
        """A Matplotlib figure: "load", "imbalance", "latency", "repair" or "timeline"."""
        from steinersim.output.plots import plot

        check_known(name, report.CAPTIONS, "figure")
        return plot(name, report.CAPTIONS[name], self._tables)

    def save(
        self, out: str | os.PathLike[str], *, figure_format: str = "png", force: bool = False
    ) -> list[Path]:
        """Write the CSV tables, the figures and `report.html` into a folder; return their paths.

        Without `force`, it refuses to write over an input or a file that steinersim did not make.
        """
        report.check_report_folder(Path(out), figure_format, self._input_files, force)
        contents = report.Contents(
            summaries=self._summaries,
            notes=self.notes,
            details=self.details,
            rows=self.rows,
            tables={"results": self.table, "servers": self.servers, "timeline": self.timeline},
            figures={name: self.plot(name) for name in report.CAPTIONS},
            command=self.command,
            seed=self.seed,
        )
        return report.write_report(contents, Path(out), figure_format)

    @cached_property
    def _judgements(self) -> list[Judgement]:
        return [judge(table) for table in self._tables]

    @cached_property
    def _summaries(self) -> list[TableSummary]:
        return list(map(summarize, self._tables, self._judgements))

    def _full_name(self, name: str, table: LayoutResults) -> str:
        return f"{name} ({table.shape.layout})" if len(self._tables) > 1 else name

    def _stacked(self, part: str) -> pd.DataFrame:
        import pandas as pd

        tables = [table.stacked(part) for table in self._tables]
        return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
