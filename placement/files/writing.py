"""Write a placement as JSON or CSV, and check what other formats are able to hold."""

from pathlib import Path

from placement.files.names import natural_key
from placement.files.placement_csv import from_csv, to_csv
from placement.files.placement_json import to_json
from placement.model import Placement, check_placement
from workloads.fileio.atomic import write_files
from workloads.fileio.messages import counted
from workloads.fileio.text import check_path
from workloads.types import PathLike


def write_placement(
    placement: Placement, path: PathLike, *, to: str | None = None
) -> tuple[str, ...]:
    """Write a placement to a JSON or CSV file, atomically.

    JSON keeps everything. CSV keeps only the servers of each chunk, and is refused for a placement
    with pins or an erasure code.

    Parameters
    ----------
    placement : Placement
        The placement to write.
    path : str or path
        The file to create or replace. Missing folders are created.
    to : {"json", "csv"}, optional
        The format. By default it follows the suffix of `path`.

    Returns
    -------
    tuple of str
        Notes on anything that the format leaves out, such as racks in CSV.
    """
    check_placement(placement)
    check_path(path)
    path, writers = Path(path), {"json": _write_json, "csv": _write_csv}
    name = path.suffix.lower()[1:] if to is None else to
    if name in writers:
        return writers[name](placement, path)
    if to is None:
        raise ValueError(f"The name {path} gives no format; end it in .json or .csv, or use --to.")
    raise ValueError(f"A placement file is json or csv, not {to!r}.")


def _write_json(placement: Placement, path: Path) -> tuple[str, ...]:
    write_files({path: to_json(placement)})
    return ()


def _write_csv(placement: Placement, path: Path) -> tuple[str, ...]:
    if placement.code:
        raise ValueError(
            f"CSV cannot hold the code {placement.code}, so its shards would be read back as "
            "replicas. Write JSON."
        )
    check_no_pins(placement, "CSV")
    text = to_csv(placement)
    if not _round_trips(text, placement):
        raise ValueError(
            "These names would not read back from CSV: one is empty, holds a control character or "
            "would be confused with another, as 8.0 is for 8. Write JSON."
        )
    write_files({path: text})
    return _lost_in_csv(placement)


def check_no_pins(placement: Placement, target: str) -> None:
    """Refuse a placement with pinned objects, which the named format cannot hold."""
    if placement.grouping and placement.grouping.pins:
        raise ValueError(
            f"{target} cannot hold this placement's {counted(len(placement.grouping.pins), 'pin')}"
            ", and its load depends on them. Write JSON, or place with --pins 0."
        )


def check_plain_replicas(placement: Placement, system: str) -> None:
    """Refuse erasure codes, pins, parity and uneven replica counts in a Ceph or 3FS export."""
    if placement.code:
        raise ValueError(
            f"The export to {system} is for replicas, and this placement has the code "
            f"{placement.code}. Write JSON, or place without --code."
        )
    check_no_pins(placement, system)
    fewest, most = placement.replica_counts.min(), placement.replica_counts.max()
    if fewest < most:
        raise ValueError(
            f"{system} needs one replica count for all chunks, but these have {fewest} to {most}. "
            "Place without --extra-replicas, or start from a placement that is not degraded."
        )
    if placement.parity:
        raise ValueError(f"{system} has no parity across chunks; place without --parity.")


def _round_trips(text: str, placement: Placement) -> bool:
    """Return whether reading the CSV text would give the same chunks and servers."""

    def by_name(p: Placement) -> object:
        return p.chunk_names, p.offsets.tolist(), [p.cluster.names[i] for i in p.servers.tolist()]

    try:
        intact = "\r" not in text and "\0" not in text
        return intact and by_name(from_csv(text).placement) == by_name(placement)
    except ValueError:
        return False


def _lost_in_csv(placement: Placement) -> tuple[str, ...]:
    cluster, empty = placement.cluster, int((placement.server_counts == 0).sum())
    losses = {
        "the racks": any(server.rack is not None for server in cluster.servers),
        "the capacities": len(set(cluster.capacities.tolist())) > 1,
        counted(empty, "empty server"): empty > 0,
        "the order of the servers": list(cluster.names) != sorted(cluster.names, key=natural_key),
        "which chunks are parity": bool(placement.parity),
    }
    lost = [what for what, applies in losses.items() if applies]
    return (f"CSV leaves out {', '.join(lost)}; JSON keeps everything.",) if lost else ()
