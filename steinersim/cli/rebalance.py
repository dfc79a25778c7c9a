"""Run the `rebalance` command: make a plan, write its files, and print it.

With `ceph report` as the cluster, the plan covers every pool and is written as a staged script. Any
other placement goes through the general search.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from placement.ceph.planner.osd_usage import relative_to_mean
from placement.ceph.planner.plan import Limits
from placement.ceph.scripts.staged import (
    check_undo_not_needed,
    script_notes,
    stages_of,
    write_scripts,
)
from placement.files.exporters import Export
from placement.files.imported import ceph_map_of
from steinersim.analysis.holdout import analyze_planning
from steinersim.cli import terminal
from steinersim.inputs.shapes import load_cluster
from steinersim.inputs.workload import check_workload
from steinersim.options import Options
from steinersim.output.move_curve import plot_move_curve
from steinersim.output.overwrite_guard import (
    check_apart,
    check_folder,
    check_not_inputs,
    figure_name,
    write_results,
)
from steinersim.output.style import render
from steinersim.output.tables import to_csv
from steinersim.output.verdict import planning_sentence
from steinersim.rebalancing.ceph import CephPlan, plan_ceph
from steinersim.rebalancing.pool import MovePlan, MoveTask, load_task, plan_moves
from workloads.fileio.messages import counted
from workloads.fileio.units import format_size

_TABLES = {
    "moves": ["chunk", "from", "to"],
    "primary_changes": ["chunk", "primary"],
    "curve": ["moves", "imbalance"],
}
_ROWS = {
    "imbalance": "imbalance",
    "max_shared": "max shared",
    "fewest_replicas": "fewest replicas on a server",
    "most_replicas": "most replicas on a server",
    "rack_violations": "chunks breaking the rack rule",
}
# Longer lists of changes are cut short on screen. The CSV files have every row.
_MAX_PRINTED_ROWS = 40


@dataclass(frozen=True)
class Outputs:
    """What the command writes and prints."""

    export: Export | None
    folder: Path
    figure_format: str
    as_json: bool
    force: bool
    verbose: bool


def show_rebalance(options: Options, limits: Limits, outputs: Outputs) -> None:
    export, figure = outputs.export, figure_name("rebalance", outputs.figure_format)
    names = [*(f"{name}.csv" for name in _TABLES), figure]
    check_folder(outputs.folder, names, options.input_files, outputs.force)
    check_apart(export.paths if export else [], [outputs.folder / name for name in names])
    check_workload(options)
    cluster = load_cluster(options)
    plan: CephPlan | MovePlan
    with terminal.showing_progress() as progress:
        if ceph := ceph_map_of(cluster):
            if export and not export.target.changes_pool:
                raise ValueError("A plan for a whole Ceph cluster is a script; give --to ceph.")
            check_not_inputs(export.paths if export else [], options.input_files, outputs.force)
            plan = plan_ceph(options, ceph, limits, progress)
            paths, notes = _write_scripts(plan, export, outputs.force)
        else:
            task = load_task(options, cluster, limits, progress)
            if export:
                _check_export(task, export, outputs.force)
            plan = plan_moves(task, limits.max_moves, progress)
            paths, notes = _write_placement(plan, export)
    document = plan.document()
    document["notes"] = list(dict.fromkeys([*document["notes"], *notes]))
    files: dict[Path, str | bytes] = {
        outputs.folder / f"{name}.csv": to_csv(pd.DataFrame(document[name], columns=columns))
        for name, columns in _TABLES.items()
    }
    files[outputs.folder / figure] = _figure(document, plan, limits, outputs.figure_format)
    write_results(files)
    if outputs.as_json:
        terminal.show_json(document)
    elif isinstance(plan, CephPlan):
        _show_ceph(document, plan)
    else:
        _show(document, plan, limits.max_moves)
    details = plan.task.source.details if outputs.verbose and isinstance(plan, MovePlan) else ()
    terminal.show_notes([*details, *document["notes"]])
    terminal.show_written([*paths, *files])


def _check_export(task: MoveTask, export: Export, force: bool) -> None:
    options = task.source.options
    export.check_routing(task.routing)
    # Our own files hold nothing but the placement, so the new one may take their place.
    in_place = task.imported.format == export.format
    inputs = [name for name in options.input_files if not (in_place and name == options.placement)]
    check_not_inputs(export.paths, inputs, force)
    if export.target.changes_pool:
        task.check_fit_for_ceph()


def _write_scripts(
    plan: CephPlan, export: Export | None, force: bool
) -> tuple[list[Path], list[str]]:
    if export is None:
        return [], []
    if not force:
        check_undo_not_needed(plan.result, export.path)
    notes = script_notes(plan.result)
    paths = write_scripts(plan.result, export.path, [plan.assumptions, *plan.notes, *notes])
    return list(paths), notes


def _write_placement(plan: MovePlan, export: Export | None) -> tuple[list[Path], list[str]]:
    if export is None:
        return [], []
    task = plan.task
    placement = plan.result.after if export.target.changes_pool else plan.after
    remarks = [
        f"The load is {task.workload.description}, with {task.routing} routing.",
        *plan.notes,
    ]
    paths, notes = export.write(placement, task.imported, task.source.options.pool, remarks)
    return paths, list(notes)


def _figure(
    document: dict[str, Any], plan: CephPlan | MovePlan, limits: Limits, figure_format: str
) -> bytes:
    floor = document["planned_floor"]
    bounds = [(point["moves"], point["floor"]) for point in document["budget_curve"]]
    if isinstance(plan, CephPlan):
        # Plot against changed PGs: against moves, the gain from primary changes would be credited
        # to the next move.
        # A lower bound for N moves also holds for N changes.
        figure = plot_move_curve(
            [(point["changes"], point["imbalance"]) for point in document["curve"]],
            floor,
            bounds,
            plan.result.limits.max_changes,
            title="Imbalance after each change",
            xlabel="Groups changed (moves and new primaries)",
        )
    else:
        curve = [(point["moves"], point["imbalance"]) for point in document["curve"]]
        figure = plot_move_curve(curve, floor, bounds, limits.max_moves)
    return render(figure, figure_format)


def _show(document: dict[str, Any], plan: MovePlan, max_moves: int) -> None:
    workload = plan.task.workload
    _show_tables(document, _ROWS, workload.unseen)
    terminal.say(
        f"\n{_outcome(document, max_moves)} "
        f"The load is {workload.description}, with {plan.task.routing} routing."
    )
    if workload.unseen:
        terminal.say(planning_sentence(analyze_planning("rebalance", document["after"], workload)))


def _show_ceph(document: dict[str, Any], plan: CephPlan) -> None:
    rows = _ROWS | {"rack_violations": "groups breaking their rule"}
    _show_tables(document, rows, plan.load.unseen, _class_rows(document, plan))
    limits = plan.result.limits
    allowed = counted(limits.max_changes or 0, "group")
    terminal.say(f"\n{_outcome(document, limits.max_moves)}")
    terminal.say(
        f"That copies {format_size(document['moved_bytes'])} and changes "
        f"{document['changed_chunks']:,} of the {allowed} allowed, in "
        f"{counted(len(stages_of(plan.result)), 'stage')}. {plan.assumptions}"
    )


def _class_rows(document: dict[str, Any], plan: CephPlan) -> list[list[str]]:
    """Return a row for each device class, with the imbalance relative to that class's own mean."""
    classes = defaultdict(list)
    for server, speed in zip(document["servers"], filter(None, plan.result.speeds), strict=True):
        classes[server["class"]].append((speed, server["work_before"], server["work_after"]))
    rows = []
    for name, servers in classes.items() if len(classes) > 1 else ():
        speeds, *states = np.array(servers).T
        if states[0].any():
            peaks = (f"{relative_to_mean(work, speeds).max():.3f}" for work in states)
            rows.append([f"imbalance within {name or 'no class'}", *peaks])
    return rows


def _show_tables(
    document: dict[str, Any],
    labels: dict[str, str],
    unseen: bool,
    more: Sequence[Sequence[str]] = (),
) -> None:
    for name in ("primary_changes", "moves"):
        if listed := document[name]:
            cells = (list(row.values()) for row in listed[:_MAX_PRINTED_ROWS])
            terminal.show_table(list(listed[0]), cells, texts=3)
            rest = len(listed) - _MAX_PRINTED_ROWS
            terminal.say(f"{name}.csv has the other {rest:,}.\n" if rest > 0 else "")
    if unseen:
        labels = {"planned_imbalance": "imbalance, as planned"} | labels
        labels["imbalance"] = "imbalance, on unseen traffic"
    before, after = document["before"], document["after"]
    rows = [[label, _cell(before[name]), _cell(after[name])] for name, label in labels.items()]
    terminal.show_table(["", "before", "after"], [*rows, *more])


def _outcome(document: dict[str, Any], max_moves: int) -> str:
    before, after = document["before"], document["after"]
    text = (
        f"{len(document['moves']):,} of the {counted(max_moves, 'move')} allowed and "
        f"{counted(len(document['primary_changes']), 'change')} of primary take the imbalance from "
        f"{before['imbalance']:.3f} to {after['imbalance']:.3f}. The floor is "
        f"{document['floor']:.3f}."
    )
    bound = math.floor(1000 * document["budget_floor"]) / 1000
    if bound <= round(document["planned_floor"], 3):
        return text
    return (
        f"{text} On the traffic planned for, no plan of {counted(max_moves, 'move')} that keeps "
        f"the same rules can go below {bound:.3f}."
    )


def _cell(value: float) -> str:
    return f"{value:.3f}" if isinstance(value, float) else f"{value:,}"
