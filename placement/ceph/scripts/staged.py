"""Write a whole-cluster plan as a guarded shell script, with an undo script.

The script first checks that the cluster still matches the dump. It then applies the changes in
stages, and waits for each stage's backfill before the next. Its functions are in `shell/`.
"""

import hashlib
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from placement.ceph.planner.candidates import Change
from placement.ceph.planner.plan import ClusterPlan, PlanStep
from placement.ceph.scripts.text import comment_lines, undo_path
from placement.ceph.scripts.verify import PlanRecord, outcomes, read_record
from placement.ceph.upmap import Osds, UpmapEntries
from workloads.fileio.atomic import write_files
from workloads.fileio.messages import counted, some
from workloads.fileio.units import format_size

# A stage changes about one PG per this many OSDs, so few OSDs backfill two PGs at once.
_OSDS_PER_CHANGE = 4
_SMALLEST_STAGE = 10


def stages_of(plan: ClusterPlan) -> list[list[PlanStep]]:
    """Group the plan's steps into stages, in order. A step is never split."""
    size = max(_SMALLEST_STAGE, int((plan.speeds > 0).sum()) // _OSDS_PER_CHANGE)
    stages: list[list[PlanStep]] = []
    for step in plan.steps:
        if not stages or sum(len(earlier.changes) for earlier in stages[-1]) >= size:
            stages.append([])
        stages[-1].append(step)
    return stages


def script_notes(plan: ClusterPlan) -> list[str]:
    """Return notes on the script's prerequisites and side effects."""
    cluster, notes = plan.snapshot.cluster, []
    if plan.changes and not cluster.allows_upmap:
        notes.append(
            "This cluster admits clients older than Luminous, which cannot use upmap entries, so "
            "Ceph will refuse these commands."
        )
    stages = stages_of(plan)
    imbalances = [f"{stage[-1].imbalance:.3f}" for stage in stages]
    if imbalances and (enough := imbalances.index(imbalances[-1]) + 1) < len(stages):
        notes.append(
            f"The imbalance is {imbalances[-1]} after stage {enough}. Later stages do little "
            "for the busiest OSD, but relieve others, such as those of another device class."
        )
    pools = sorted({change.before.pool for change in plan.changes})
    if scaled := [cluster.pool_label(pool) for pool in pools if cluster.pools[pool].autoscaled]:
        notes.append(
            f"The autoscaler is on for {some(scaled, 'pool')}; a split or merge voids the plan."
        )
    if whole := sum(bool(c.new_entries.upmap and not c.old_entries.upmap) for c in plan.changes):
        notes.append(
            f"Setting a primary takes a whole `pg-upmap` entry, here for "
            f"{counted(whole, 'group')}. It moves no data, but Ceph's balancer then leaves the "
            "group alone, and while one of its OSDs is out the group returns to CRUSH's choice."
        )
    return notes


def check_undo_not_needed(plan: ClusterPlan, path: Path) -> None:
    """Refuse to overwrite the undo script of a plan that is still in effect.

    That script is the only record of the upmap entries that the plan replaced.
    """
    undo = undo_path(path)
    if not undo.is_file():
        return
    try:
        found = outcomes(read_record(undo), plan.snapshot.dump)
    except ValueError:  # it is not a script of ours
        return
    if applied := [outcome.group for outcome in found if outcome.state == "not applied"]:
        raise ValueError(
            f"{undo} undoes a plan that is in place in {some(applied, 'group')}, and would be "
            "written over. Give -o another name, or add --force."
        )


def write_scripts(
    plan: ClusterPlan, path: Path, notes: Sequence[str], model: tuple[float, str]
) -> tuple[Path, Path]:
    """Write the script, with `notes` as comments, and its undo script. Return both paths.

    `model` is the fixed share and the kind of erasure-coded reads, which `verify` needs.
    """
    undo, texts = undo_path(path), {}
    for file, lines in ((undo, _undo_lines(plan, path)), (path, _plan_lines(plan, undo, notes))):
        record = PlanRecord.of(plan, *model, undone=file == undo)
        texts[file] = "\n".join(["#!/bin/sh", *lines, "}", "", *record.lines(), ""])
    write_files(texts)
    return path, undo


def _plan_lines(plan: ClusterPlan, undo: Path, notes: Sequence[str]) -> list[str]:
    cluster, stages = plan.snapshot.cluster, stages_of(plan)
    opening = (
        f"Written by steinersim for the map of epoch {cluster.epoch}. It {_summary(plan.steps)}, "
        f"from {plan.imbalance(plan.work):.3f}. Review it, then run it with `sh`. "
        f"{undo.name!a} undoes it."
    )
    points = [
        "First run `ceph balancer off`. The balancer evens out space, and would take moves back.",
        f"It has {counted(len(stages), 'stage')}, the best gain first, and it is safe to stop "
        "after any. An argument N stops after stage N; running it again goes on from there.",
        "It stops if the cluster is another one, or any group has moved since the dump.",
        f"No OSD is filled past {plan.limits.max_full:g}, even before the old copies are removed.",
        *notes,
    ]
    receivers = sorted({change.target for change in plan.changes})
    lines = [
        *comment_lines(opening, points),
        "",
        "set -eu",
        f"crush_version='{'.*' if cluster.crush_version is None else cluster.crush_version}'",
        f"receivers='{' '.join(map(str, receivers))}'",
        f"other_groups={_digest_of_others(plan)}",
        f"stages={len(stages)}",
        *_prelude(plan, "plan.sh"),
    ]
    for number, steps in enumerate(stages, 1):
        lines += [*comment_lines(f"Stage {number} {_summary(steps)}."), f"stage {number}", ""]
        for change in (change for step in steps for change in step.changes):
            name, what = change.before.name, "data" if change.copies else "primary"
            lines.append(f"if pending {name}; then  # {what}: {change.source} to {change.target}")
            lines += change.old_entries.commands_to(change.new_entries, name)
            lines += [f"confirm {name}", "fi", ""]
    done = 'echo "The plan is in place. Its data may still be moving: see ceph status."'
    return [*lines, done]


def _undo_lines(plan: ClusterPlan, path: Path) -> list[str]:
    opening = (
        f"Written by steinersim. Undoes {path.name!a}, or as much of it as has run: each group "
        "gets back exactly the entries that it had. One that something else has changed since is "
        "left alone and named. Run it with `sh`."
    )
    lines = [*comment_lines(opening), "", "set -u", *_prelude(plan, "undo.sh")]
    for change in reversed(plan.changes):
        name = change.before.name
        commands = change.new_entries.commands_to(change.old_entries, name)
        lines += [f"if changed {name}; then", *commands, "fi", ""]
    return [*lines, "finish"]


def _prelude(plan: ClusterPlan, functions: str) -> list[str]:
    folder = files("placement.ceph.scripts") / "shell"
    return [
        "# The braces make sh read the whole script first, so that it can come on standard input.",
        "{",
        f"fsid={plan.snapshot.cluster.fsid}",
        "# Each group, its OSDs before and after, and its entries before and after.",
        "changes='",
        *map(_table_row, plan.changes),
        "'",
        "",
        *((folder / name).read_text("utf-8") for name in ("common.sh", functions)),
    ]


def _summary(steps: Sequence[PlanStep]) -> str:
    changes = [change for step in steps for change in step.changes]
    if not changes:
        return "changes nothing"
    moves, size = sum(c.copies for c in changes), format_size(sum(s.moved_bytes for s in steps))
    return (
        f"changes {counted(len(changes), 'group')}, copies {size} in {counted(moves, 'move')}, "
        f"and leaves a predicted imbalance of {steps[-1].imbalance:.3f}"
    )


def _table_row(change: Change) -> str:
    # With pg-upmap-primary, the order of the other OSDs depends on the unknown raw set.
    is_known = change.copies or change.new_entries.primary is None
    after = change.after.up if is_known else change.after.up[:1]
    entries = _entries_text(change.old_entries), _entries_text(change.new_entries)
    return " ".join([change.before.name, _osds_text(change.before.up), _osds_text(after), *entries])


def _digest_of_others(plan: ClusterPlan) -> str:
    """Hash the PGs outside the plan, exactly as `check` in shell/plan.sh does on the cluster."""
    snapshot, planned = plan.snapshot, {change.before.name for change in plan.changes}
    lines = sorted(
        f"{group.name} {_osds_text(group.up)} {_entries_text(snapshot.entries(group))}\n"
        for group in snapshot.groups
        if group.name not in planned
    )
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def _osds_text(osds: Osds) -> str:
    return ",".join(map(str, osds)) or "none"


def _entries_text(entries: UpmapEntries) -> str:
    kinds = entries.by_command().items()
    text = "".join(f"{command.replace('-', '_')}={_osds_text(osds)};" for command, osds in kinds)
    return text or "none"
