"""Run the `compare` and `simulate` commands, print their results and save the report."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sim import Simulation
from steinersim.cli import terminal
from steinersim.layout_results import ComparisonRow
from steinersim.options import Options
from steinersim.output.formatting import mebibytes, number, with_margin
from steinersim.output.report import check_report_folder
from steinersim.output.style import check_figure_format
from steinersim.output.summary import annual_loss, loss_at_once
from steinersim.output.verdict import outer_code
from steinersim.pipeline import run_comparison
from steinersim.results import Comparison

# For a cluster of more servers than this, only the hottest are listed.
_MAX_SERVERS_LISTED = 40
_HOTTEST_LISTED = 20


@dataclass(frozen=True)
class Saving:
    """Where and how to save the report. Nothing is saved if `out` is None."""

    out: Path | None
    figure_format: str
    force: bool


def show_comparison(options: Options, saving: Saving, verbose: bool, as_json: bool) -> None:
    comparison = _run(options, saving, single=False)
    if as_json:
        terminal.show_json(
            {
                "results": comparison.rows,
                "winners": comparison.winners,
                "verdict": comparison.verdict,
                "notes": comparison.notes,
                "details": comparison.details,
            }
        )
    else:
        terminal.show_summaries(comparison._summaries)
    _finish(comparison, saving, verbose)


def show_simulation(options: Options, saving: Saving, verbose: bool, as_json: bool) -> None:
    comparison = _run(options, saving, single=True)
    (table,), (row,) = comparison._tables, comparison.rows
    simulation = table.simulations[row["strategy"]]
    if as_json:
        terminal.show_json(
            {
                "summary": row,
                "servers": simulation.servers.to_dict("records"),
                "notes": comparison.notes,
                "details": comparison.details,
            }
        )
    else:
        (summary,) = comparison._summaries
        terminal.say(summary.title, "bold")
        terminal.say(f"{summary.answer}\n")
        _show_servers(simulation)
        metrics = _metric_sentences(row, simulation, table.workload.timed)
        terminal.say("\n".join(["", *summary.findings, *metrics]))
        terminal.say(summary.conditions, "dim")
    _finish(comparison, saving, verbose)


def _run(options: Options, saving: Saving, *, single: bool) -> Comparison:
    check_figure_format(saving.figure_format)
    if saving.out is not None:
        check_report_folder(saving.out, saving.figure_format, options.input_files, saving.force)
    with terminal.showing_progress() as progress:
        return run_comparison(options, progress, single=single)


def _finish(comparison: Comparison, saving: Saving, verbose: bool) -> None:
    terminal.show_notes([*comparison.notes, *(comparison.details if verbose else ())])
    if saving.out is not None:
        with terminal.showing_progress() as progress:
            progress("Drawing figures", 0.0)
            *_, report = comparison.save(
                saving.out, figure_format=saving.figure_format, force=saving.force
            )
        terminal.show_written([f"{report}, with its tables and figures beside it."])


def _show_servers(simulation: Simulation) -> None:
    servers = listed = simulation.servers
    if len(servers) > _MAX_SERVERS_LISTED:
        listed = servers.nlargest(_HOTTEST_LISTED, "relative_load")
    terminal.show_table(
        ["server", "replicas", "load", "of mean", "requests", "repair downloads"],
        (
            [
                server.server,
                server.replicas,
                f"{server.load:.3%}",
                f"{server.relative_load:.3f}",
                f"{server.requests:,}",
                server.repair_downloads,
            ]
            for server in listed.itertuples()
        ),
    )
    if listed is not servers:
        text = f"The {len(listed)} hottest of {len(servers):,} servers; --json and --out give all."
        terminal.say(text, "dim")


def _metric_sentences(row: ComparisonRow, simulation: Simulation, is_replay: bool) -> Iterator[str]:
    yield (
        f"The floor is {row['floor']:.3f}, and the simulated imbalance "
        f"{row['simulated_imbalance']:.3f}."
    )
    if row["imbalance_low"] is not None:
        text = (
            f"This is the median of {row['draws']} draws, whose imbalance runs from "
            f"{row['imbalance_low']:.2f} to {row['imbalance_high']:.2f} (5% to 95%)"
        )
        seed = row["placement_seed"]
        yield f"{text}." if seed is None else f"{text}; `place --seed {seed}` gives it."
    if not row["overloaded"]:
        latencies = {
            "mean": with_margin(row["latency_mean_ms"], row["latency_mean_high_ms"]),
            "p50": with_margin(row["latency_p50_ms"], row["latency_p50_high_ms"]),
            "p99": with_margin(row["latency_p99_ms"], row["latency_p99_high_ms"]),
        }
        if not simulation.p999_is_rough:
            latencies["p99.9"] = with_margin(row["latency_p999_ms"], row["latency_p999_high_ms"])
        listed = ", ".join(f"{name} {value}" for name, value in latencies.items())
        yield f"Latency in ms: {listed}."
    yield from _repair_sentences(row, is_replay)
    yield (
        f"{row['loss_failures']} failures at once lose data with chance {loss_at_once(row)}, and "
        f"{row['expected_lost_chunks']:.3g} chunks on average."
    )
    yield f"A year of independent failures loses data with chance {annual_loss(row)}."
    if not row["parity"]:
        yield f"It stores {outer_code(row)}."


def _repair_sentences(row: ComparisonRow, is_replay: bool) -> Iterator[str]:
    if row["failed_servers"]:
        yield (
            f"Failed: {', '.join(row['failed_servers'])}. Repair downloaded "
            f"{row['repair_downloads']:,} {'shards' if row['code'] else 'chunks'} from "
            f"{row['repair_helpers']} helpers, at most {row['repair_max_per_helper']} from one, "
            f"and {row['failed_requests']:,} requests failed."
        )
    if row["repair_seconds"] is None:
        return
    yield (
        f"Repairing {mebibytes(row['repair_bytes'])} MiB takes "
        f"{with_margin(row['repair_seconds'], row['repair_seconds_high'], ' s')} and leaves an "
        f"imbalance of {number(row['repaired_imbalance'])}."
    )
    # In a log, the three phases differ more because of its bursts than because of the failure.
    if is_replay:
        return
    p99 = row["before_latency_p99_ms"], row["repair_latency_p99_ms"], row["after_latency_p99_ms"]
    busy = (
        row["before_peak_utilization"],
        row["repair_peak_utilization"],
        row["after_peak_utilization"],
    )
    yield (
        f"Before, during and after repair, p99 was {', '.join(map(number, p99))} ms, and the "
        f"busiest server's utilization {', '.join(map(number, busy))}."
    )
