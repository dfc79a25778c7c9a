"""The `sweep` command: run a study, and report how many of its runs succeeded."""

from pathlib import Path

from steinersim.cli import terminal
from steinersim.sweeps.driver import run_study
from workloads.fileio.messages import counted

_FAILURES_SHOWN = 10


def show_sweep(
    study: Path,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    force: bool,
    as_json: bool,
    figure_format: str,
) -> bool:
    """Run the study and print a summary. Returns whether every run succeeded."""
    try:
        with terminal.showing_progress() as progress:
            outcome = run_study(study, out, jobs, scheduler, force, progress, figure_format)
    except KeyboardInterrupt:
        terminal.show_notes(
            [f"Interrupted. The finished runs are kept in {out}; run the same command to resume."]
        )
        raise
    ran = outcome.runs - outcome.reused - len(outcome.failures)
    if as_json:
        terminal.show_json(
            {
                "runs": outcome.runs,
                "ran": ran,
                "reused": outcome.reused,
                "failed": len(outcome.failures),
                "results": outcome.rows,
                "notes": outcome.notes,
            }
        )
    else:
        terminal.say(
            f"{counted(outcome.runs, 'run')}: {ran:,} ran, {outcome.reused:,} already done, "
            f"{len(outcome.failures):,} failed."
        )
    for failure in outcome.failures[:_FAILURES_SHOWN]:
        terminal.complain(failure)
    if len(outcome.failures) > _FAILURES_SHOWN:
        terminal.show_notes(["See the table's error column for the other failures."])
    terminal.show_notes(outcome.notes)
    terminal.show_written(outcome.files)
    return not outcome.failures
