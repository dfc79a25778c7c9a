"""`compare` and `simulate`."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sim import Simulation
from steinersim.cli import terminal
from steinersim.layout_results import ComparisonRow
from steinersim.options import Options
from steinersim.output.formatting import number, with_margin
from steinersim.output.report import check_report_folder
from steinersim.output.style import check_figure_format
from steinersim.output.summary import annual_loss, latency, loss_at_once
from steinersim.output.verdict import outer_code
from steinersim.pipeline import run_comparison
from steinersim.results import Comparison

# Of a larger cluster, only this many of the hottest servers are printed.
_MOST_SERVERS_LISTED = 40
_HOTTEST_LISTED = 20
_PERCENTILES = {"mean": "mean", "p50": "p50", "p99": "p99", "p99.9": "p999"}


@dataclass(frozen=True)
class Saving:
    """Where and how the report is saved. Without `out`, it is not."""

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
        figures = _figures(row, simulation, table.workload.timed)
        terminal.say("\n".join(["", *summary.findings, *figures]))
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
    if len(servers) > _MOST_SERVERS_LISTED:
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


def _figures(row: ComparisonRow, simulation: Simulation, is_replay: bool) -> Iterator[str]:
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
        shown = [name for name in _PERCENTILES if name != "p99.9" or not simulation.p999_is_rough]
        listed = ", ".join(f"{name} {latency(row, _PERCENTILES[name])}" for name in shown)
        yield f"Latency in ms: {listed}."
    yield from _repair_figures(row, is_replay)
    yield (
        f"{row['loss_failures']} failures at once lose data with chance {loss_at_once(row)}, and "
        f"{row['expected_lost_chunks']:.3g} chunks on average."
    )
    yield f"A year of independent failures loses data with chance {annual_loss(row)}."
    if not row["parity"]:
        yield f"It stores {outer_code(row)}."


def _repair_figures(row: ComparisonRow, is_replay: bool) -> Iterator[str]:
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
        f"Repairing {number(row['repair_bytes'] / 2**20)} MiB takes "
        f"{with_margin(row['repair_seconds'], row['repair_seconds_high'], ' s')} and leaves an "
        f"imbalance of {number(row['repaired_imbalance'])}."
    )
    # In a log, the three phases differ more by its own bursts than by the failure.
    if not is_replay:
        p99, busy = (
            ", ".join(number(row[f"{phase}_{name}"]) for phase in ("before", "repair", "after"))
            for name in ("latency_p99_ms", "peak_utilization")
        )
        yield (
            f"Before, during and after, p99 was {p99} ms, and the busiest server's "
            f"utilization {busy}."
        )
