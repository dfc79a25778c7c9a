"""`Comparison`, the result of `compare`: its rows, conclusions, figures and report."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from placement import Placement
from steinersim.analysis import Analysis
from steinersim.layout_results import ComparisonRow, LayoutResults
from steinersim.options import check_known
from steinersim.output import report
from steinersim.output.summary import TableSummary, summarize, workload_sentence
from steinersim.output.tables import rows_table
from workloads import defaults

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`: one row of metrics for each strategy and layout, and a ranking.

    Print it, or display it in a notebook, to see the main tables and conclusions. Everything is
    computed by `compare`, so reading or printing a result never starts a simulation.

    Attributes
    ----------
    command : str
        The command line that repeats this comparison.
    seed : int
        The seed of the run.
    rows : list of dict
        The metrics of each strategy and layout.
    table, servers, timeline : pandas.DataFrame
        The metrics by strategy, by server, and by time window of the run with failures.
    winners : list of list of str
        For each layout, the best strategy and those that are not significantly worse.
    verdict : str
        The conclusions in words.
    notes, details : tuple of str
        Warnings, and the further information that `--verbose` prints.

    Examples
    --------
    >>> import steinersim
    >>> result = steinersim.compare(layout="dual", strategy=["naive", "balanced"], requests=1000)
    >>> result.winners
    [['balanced']]
    >>> result.placement("balanced").chunks
    155
    """

    _tables: tuple[LayoutResults, ...]
    _input_notes: tuple[str, ...]
    command: str
    seed: int
    _input_details: tuple[str, ...] = ()
    _input_files: tuple[str, ...] = ()
    _analyses: tuple[Analysis, ...] = ()

    def __repr__(self) -> str:
        return report.to_text(self._shown, self.notes)

    def _repr_html_(self) -> str:
        return report.to_html(self._shown, self.notes)

    @property
    def rows(self) -> list[ComparisonRow]:
        """One dict for each strategy and layout, with the same fields as `--json`."""
        return [row.copy() for table in self._tables for row in table.rows]

    @property
    def table(self) -> pd.DataFrame:
        """`rows` as a DataFrame. A metric that does not apply is a missing value."""
        return rows_table(self.rows)

    @property
    def servers(self) -> pd.DataFrame:
        """A DataFrame with one row for each strategy, layout and server."""
        return self._stacked("servers")

    @property
    def timeline(self) -> pd.DataFrame:
        """A DataFrame with one row for each strategy, layout and window of the failure run."""
        return self._stacked("timeline")

    @property
    def winners(self) -> list[list[str]]:
        """For each layout, the best strategy and those that are not significantly worse."""
        return [[row["strategy"] for row in each.ranking.winners] for each in self._analyses]

    @property
    def verdict(self) -> str:
        """The conclusions in words, with one paragraph for each layout."""
        paragraphs = (
            [f"{s.title}.", s.answer, *s.findings, *s.more_findings, s.closing]
            for s in self._summaries
        )
        return "\n\n".join(" ".join(sentences).rstrip() for sentences in paragraphs)

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about the input, and about results that may be unreliable."""
        # Strategies that have the same warning are listed together in one note.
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
        """What `--verbose` adds: how the input was read, and which defaults were chosen."""
        rough = ", ".join(
            self._full_name(name, table)
            for table in self._tables
            for name, simulation in table.simulations.items()
            if simulation.p999_is_rough
        )
        tail = f"{rough}: the run is too short to measure p99.9 reliably. It is in results.csv."
        return (*dict.fromkeys(self._input_details), *([tail] if rough else []))

    def placement(self, strategy: str, layout: str | None = None) -> Placement:
        """Return a strategy's placement. Give `layout` if both layouts have that strategy."""
        tables = [table for table in self._tables if layout in (None, table.shape.layout)]
        if not tables:
            raise ValueError(f"This comparison has no table for the layout {layout!r}.")
        check_known(strategy, {name: None for t in tables for name in t.draws}, "strategy")
        first, *others = (table for table in tables if strategy in table.draws)
        if others:
            raise ValueError(f"Both layouts have {strategy}; give layout='primal' or 'dual'.")
        return first.draws[strategy].placement

    def plot(self, name: str) -> Figure:
        """Draw a Matplotlib figure: "load", "imbalance", "latency", "repair" or "timeline"."""
        from steinersim.output.plots import plot

        check_known(name, report.CAPTIONS, "figure")
        return plot(name, report.CAPTIONS[name], self._tables)

    def save(
        self,
        out: str | os.PathLike[str],
        *,
        figure_format: str = defaults.FIGURE_FORMAT,
        force: bool = False,
    ) -> list[Path]:
        """Write the CSV tables, the figures and `report.html` to a folder; return their paths.

        `figure_format` is "png", "svg" or "pdf". Unless `force` is set, this refuses to overwrite
        an input file or a file that steinersim did not write.
        """
        report.check_report_folder(Path(out), figure_format, self._input_files, force)
        contents = report.Contents(
            summaries=[summary.in_full() for summary in self._shown],
            notes=self.notes,
            details=self.details,
            rows=self.rows,
            tables={"results": self.table, "servers": self.servers, "timeline": self.timeline},
            figures={name: self.plot(name) for name in report.CAPTIONS},
            captions=report.CAPTIONS,
            command=self.command,
            seed=self.seed,
        )
        return report.write_report(contents, Path(out), figure_format)

    @cached_property
    def _summaries(self) -> list[TableSummary]:
        return list(map(summarize, self._tables, self._analyses))

    @property
    def _shown(self) -> list[TableSummary]:
        """The summaries in the order for reading: the dual layout, the more usual one, is first."""
        pairs = zip(self._tables, self._summaries, strict=True)
        (table, first), *others = sorted(pairs, key=lambda pair: pair[0].shape.layout != "dual")
        said = f"{workload_sentence(table)} "
        return [first, *(replace(s, conditions=s.conditions.removeprefix(said)) for _, s in others)]

    def _full_name(self, name: str, table: LayoutResults) -> str:
        return f"{name} ({table.shape.layout})" if len(self._tables) > 1 else name

    def _stacked(self, part: str) -> pd.DataFrame:
        import pandas as pd

        tables = [table.stacked(part) for table in self._tables]
        return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
