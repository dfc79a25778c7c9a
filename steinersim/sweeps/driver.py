"""Run a study: reuse the stored runs, execute the others, and collect all results in one table."""

from __future__ import annotations

import os
import warnings
from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from steinersim.output.formatting import number
from steinersim.output.overwrite_guard import check_folder, figure_name, write_results
from steinersim.output.style import render
from steinersim.sweeps import store
from steinersim.sweeps.plot import plot_sweep
from steinersim.sweeps.run import StudyRun
from steinersim.sweeps.study import read_study, study_runs
from steinersim.sweeps.workers import Result, run_locally, run_on_dask
from workloads import defaults
from workloads.types import Progress, silent

if TYPE_CHECKING:
    import pandas as pd

Study = str | os.PathLike[str] | Mapping[str, Any]
_PLOTTED = ("imbalance", "max_rate")
_SAME_RATE = 1.001  # rates within this ratio count as equal


@dataclass(frozen=True)
class SweepOutcome:
    """A finished sweep: its table, and what the command line reports about it."""

    runs: int
    reused: int
    failures: list[str]
    notes: list[str]
    rows: store.Rows
    table: pd.DataFrame
    files: list[Path]


def sweep(
    study: Study,
    *,
    out: str | os.PathLike[str] = "results",
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = silent,
    figure_format: str = defaults.FIGURE_FORMAT,
) -> pd.DataFrame:
    """Run a grid of comparisons in parallel, reusing the runs that `out` already holds.

    Parameters
    ----------
    study : str, path-like or dict
        A TOML study file, or a dict with the same keys: "options" (fixed keywords of `compare`),
        "grid" (a list of values for each keyword to vary) and "seeds". In a dict, paths are
        relative to the current folder, and values may be functions.
    out : str or path-like
        The folder for the table, the figures and the finished runs.
    jobs : int, optional
        The number of local processes. The default is one per core.
    scheduler : str, optional
        The address of a Dask scheduler to use instead of local processes.
    force : bool
        Allow overwriting an input, or a file that steinersim did not write.
    progress : callable, optional
        Called with the name of the current task and the fraction of it that is done.
    figure_format : {"png", "svg", "pdf"}
        The format of the figures of imbalance and max rate. `plot_sweep` draws other fields.

    Returns
    -------
    pandas.DataFrame
        One row for each run, layout and strategy. A failed run has its reason in `error`.

    Examples
    --------
    >>> study = {"options": {"rate": 5000}, "grid": {"zipf": [0.4, 0.8]}, "seeds": [0, 1]}
    >>> table = sweep(study, out="results")  # doctest: +SKIP
    """
    if not isinstance(study, str | os.PathLike | Mapping):
        raise TypeError(f"study must be a TOML file's path or a dict, not {type(study).__name__}.")
    outcome = run_study(study, Path(out), jobs, scheduler, force, progress, figure_format)
    for note in outcome.notes:
        warnings.warn(note, stacklevel=2)
    return outcome.table


def run_study(
    study: Study,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    force: bool,
    progress: Progress,
    figure_format: str,
) -> SweepOutcome:
    """Run a study for `sweep` or the command line, saving each run as it finishes."""
    if jobs is not None and scheduler is not None:
        raise ValueError("--jobs applies only to local runs; leave it out with --scheduler.")
    if jobs is not None and not (isinstance(jobs, Real) and jobs >= 1):
        raise ValueError(f"--jobs must be at least 1, not {jobs!r}.")
    runs = study_runs(study, Path()) if isinstance(study, Mapping) else read_study(Path(study))
    inputs = {file.path for run in runs for file in run.files.values()}
    inputs |= set() if isinstance(study, Mapping) else {Path(study)}
    figures = {figure_name(f"sweep_{field}", figure_format): field for field in _PLOTTED}
    check_folder(out, [*store.TABLE_FILES, *figures], inputs, force)
    results: dict[str, Result] = {}
    for run in runs:
        if (stored := store.load_run(out, run.key)) is not None:
            results[run.key] = stored
    reused = sum(run.key in results for run in runs)
    to_do = list({run.key: run for run in runs if run.key not in results}.values())
    if to_do:
        workers = run_on_dask(to_do, scheduler) if scheduler else run_locally(to_do, jobs)
        progress(f"Running {len(to_do):,} of {len(runs):,} runs", 0.0)
        with closing(workers):
            for done, (run, result) in enumerate(workers, 1):
                if done == 1:
                    store.mark_unfinished(out, {r.key: store.grid_columns(r.varied) for r in runs})
                if not all(file.unchanged for file in run.files.values()):
                    result = "An input file changed during the sweep; run the sweep again."
                if not isinstance(result, str):
                    store.save_run(out, run.key, run.options, result)
                results[run.key] = result
                progress(f"Finished {done:,} of {len(to_do):,} runs", done / len(to_do))
    rows = [
        row
        for run in runs
        for row in store.table_rows(run.key, store.grid_columns(run.varied), results[run.key])
    ]
    failures = [f"{r}: {results[r.key]}" for r in runs if isinstance(results[r.key], str)]
    notes = _rate_notes(runs, results)
    table, files = store.save_table(out, rows)
    if len(failures) < len(runs):
        progress("Drawing figures", 0.0)
        write_results(
            {out / name: render(plot_sweep(table, f), figure_format) for name, f in figures.items()}
        )
        files += [out / name for name in figures]
    return SweepOutcome(len(runs), reused, failures, notes, rows, table, files)


def _rate_notes(runs: list[StudyRun], results: Mapping[str, Result]) -> list[str]:
    """Warn if the runs chose different request rates, since their latencies then differ too."""
    rates = defaultdict(list)
    for run in runs:
        result = results[run.key]
        if not isinstance(result, str) and not {"rate", "utilization"} & set(run.options):
            for row in result:
                rates[row["layout"]].append(row["requests_per_second"])
    return [
        f"The runs chose their own rates, from {number(min(chosen))} to {number(max(chosen))} "
        "requests/s, so their latencies cannot be compared. Set rate in the study, "
        "or compare max_rate."
        for chosen in rates.values()
        if max(chosen) > min(chosen) * _SAME_RATE
    ][:1]
