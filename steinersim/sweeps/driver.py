"""Running a study: what is not yet stored is run, and all of it goes into one table."""

from __future__ import annotations

import os
import warnings
from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from steinersim.output.formatting import number
from steinersim.output.overwrite_guard import check_folder
from steinersim.sweeps import store
from steinersim.sweeps.run import StudyRun
from steinersim.sweeps.study import read_study, study_runs
from steinersim.sweeps.workers import Result, run_locally, run_on_dask
from workloads.types import Progress, silent

if TYPE_CHECKING:
    import pandas as pd

Study = str | os.PathLike[str] | Mapping[str, Any]
_SAME_RATE = 1.001


@dataclass(frozen=True)
class SweepOutcome:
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
) -> pd.DataFrame:
    """Run a grid of comparisons, as `steinersim sweep` does. Runs that `out` holds are reused.

    Parameters
    ----------
    study
        A study file, or a dict of the same form: "options", "grid" and "seeds". A dict's paths
        start from the current folder, and it may hold functions.
    out
        The folder for the table and the finished runs.
    jobs, scheduler
        The number of local processes, by default one for each core; or a Dask scheduler's address.
    force
        Write even over an input, or a file that steinersim did not make.
    progress
        A function that is called with a task's name and the share of it that is done.

    Returns
    -------
    pandas.DataFrame
        A row for each run, layout and strategy. A run that failed has its reason in `error`.
    """
    outcome = run_study(study, Path(out), jobs, scheduler, force, progress)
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
) -> SweepOutcome:
    if jobs is not None and scheduler is not None:
        raise ValueError("--jobs is for local cores; with --scheduler, the workers decide.")
    if jobs is not None and jobs < 1:
        raise ValueError(f"--jobs must be at least 1, not {jobs}.")
    runs = study_runs(study, Path()) if isinstance(study, Mapping) else read_study(Path(study))
    inputs = {file.path for run in runs for file in run.files.values()}
    inputs |= set() if isinstance(study, Mapping) else {Path(study)}
    check_folder(out, store.TABLE_FILES, inputs, force)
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
    return SweepOutcome(len(runs), reused, failures, notes, rows, *store.save_table(out, rows))


def _rate_notes(runs: list[StudyRun], results: Mapping[str, Result]) -> list[str]:
    """Latencies at rates that each run chose for itself cannot be compared."""
    rates = defaultdict(list)
    for run in runs:
        result = results[run.key]
        if not isinstance(result, str) and not {"rate", "utilization"} & set(run.options):
            for row in result:
                rates[row["layout"]].append(row["requests_per_second"])
    return [
        f"The runs chose their own rates, from {number(min(chosen))} to {number(max(chosen))} a "
        "second, so their latencies cannot be compared. Set rate in the study, or use max_rate."
        for chosen in rates.values()
        if max(chosen) > min(chosen) * _SAME_RATE
    ][:1]
