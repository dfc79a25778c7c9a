"""Run the `verify` command: compare a Ceph script with a later dump, and print the result."""

from collections import Counter
from pathlib import Path
from typing import Any

from placement.ceph.scripts.verify import Measurement, PlanRecord, measure, outcomes, read_record
from placement.ceph.snapshot import read_pg_dump
from steinersim.cli import terminal
from workloads.fileio.messages import counted

_MEANINGS = {
    "in place": "in place",
    "moving": "in place, with data still moving",
    "not applied": "where they were: not run yet, undone, or dropped by Ceph",
    "elsewhere": "not where planned: dropped by Ceph, not run, or moved since",
    "missing": "not in the dump",
}
_BUSIEST_SHOWN = 10


def show_verify(script: Path, dump: Path, since: Path | None, as_json: bool) -> bool:
    """Print the state of each of a script's changes, and return whether all took effect."""
    record, later = read_record(script), read_pg_dump(dump)
    found = outcomes(record, later)
    measured = None if since is None else measure(record, read_pg_dump(since), later)
    document = {
        "in_place": all(outcome.took_effect for outcome in found),
        "changes": [
            {"chunk": o.group, "state": o.state, "planned": o.planned, "found": o.found}
            for o in found
        ],
        **_load_fields(record, measured),
        "notes": [*record.notes, *(measured.notes if measured else ())],
    }
    if as_json:
        terminal.show_json(document)
    else:
        _show(document, "undo" if record.is_undo else "plan")
    terminal.show_notes(document["notes"])
    return bool(document["in_place"])


def _load_fields(record: PlanRecord, measured: Measurement | None) -> dict[str, Any]:
    servers = [
        {
            "server": f"osd.{osd}",
            "predicted": record.loads[osd],
            "measured": float(measured.loads[osd]) if measured else None,
        }
        for osd, speed in enumerate(record.speeds)
        if speed
    ]
    return {
        "predicted_imbalance": max(record.loads, default=None),
        "measured_imbalance": float(measured.loads.max()) if measured else None,
        "imbalance_without_plan": float(measured.loads_without.max()) if measured else None,
        "servers": servers,
    }


def _show(document: dict[str, Any], script: str) -> None:
    if changes := document["changes"]:
        rows = (
            [c["chunk"], c["state"], *(" ".join(map(str, c[s])) for s in ("planned", "found"))]
            for c in changes
        )
        terminal.show_table(["group", "state", "planned", "found"], rows, texts=4)
        terminal.say()
    for state, count in Counter(change["state"] for change in changes).items():
        terminal.say(f"{count:,} of {counted(len(changes), 'group')}: {_MEANINGS[state]}.")
    terminal.say(f"The {script} is {'' if document['in_place'] else 'not '}in place.")
    if document["measured_imbalance"] is None:
        return
    busiest = sorted(document["servers"], key=lambda s: -s["measured"])[:_BUSIEST_SHOWN]
    loads = ([s["server"], f"{s['predicted']:.3f}", f"{s['measured']:.3f}"] for s in busiest)
    terminal.say()
    terminal.show_table(["busiest OSDs", "predicted", "measured"], loads)
    terminal.say(
        f"\nThe imbalance was predicted as {document['predicted_imbalance']:.3f}, and is measured "
        f"as {document['measured_imbalance']:.3f}. Without the {script}, the same traffic would "
        f"give {document['imbalance_without_plan']:.3f}."
    )
