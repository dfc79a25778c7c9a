"""Write one pool's placement as plain `ceph osd pg-upmap` commands, with an undo file.

Unlike the staged script, these commands do not check the cluster before they change it.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from placement.ceph.cluster_map import ClusterMap
from placement.ceph.crush import UnknownRuleError
from placement.ceph.scripts.text import comment_lines, undo_path
from placement.ceph.upmap import UpmapEntries, items_between
from placement.files.imported import ClusterFile, Imported, ceph_map_of
from placement.files.names import HOLE, group_id, osd_id, pool_id
from placement.files.writing import check_plain_replicas
from placement.model import Placement, check_placement
from workloads.fileio.atomic import write_files
from workloads.fileio.messages import counted, shown, some
from workloads.fileio.text import PathLike

_CAVEATS = (
    "Needs: a cluster that already requires Luminous clients or later.",
    "Needs: a healthy, replicated pool {pool} of size {size}. Do not run this on an erasure-coded "
    "pool, where a position is a shard.",
    "First run `ceph balancer off` and `ceph osd pool set POOL pg_autoscale_mode off`; the "
    "balancer adds entries on top of these, and the autoscaler renumbers groups.",
    "Run `ceph osd set norebalance` before and `ceph osd unset norebalance` after, so that no data "
    "follows the short-lived mapping between a group's two commands.",
    "Ceph drops some entries that break the pool's CRUSH rule, without an error, and keeps others. "
    "It suspends an entry while one of its OSDs is out. Run `steinersim verify` afterwards.",
    "The first OSD is the primary, unless primary affinity or a pg-upmap-primary entry says "
    "otherwise.",
)
UNCHECKED = (
    "Not checked without `ceph report` as --cluster: the pool's CRUSH rule, of which Ceph does not "
    "catch every breach (such as 3 + 1 for 2 replicas in each of 2 sites); whether the pool is "
    "erasure-coded; other pools' load; primary affinity; free space; earlier upmap entries; and "
    "whether some of the reads are writes to RBD clones."
)
_UNGUARDED = "The script does not check that the cluster is the same one, or is as it was."
_SAVE_ENTRIES = (
    "ceph osd dump | tr -d '\\r' | grep -E '^pg_upmap(_items)? {pool}\\.' | tr '_[],' '-   '"
    " | sed 's/^/ceph osd /' > earlier.sh"
)


def export_ceph(
    placement: Placement,
    path: PathLike,
    *,
    before: Imported | None = None,
    pool: int | str | None = None,
    remarks: Sequence[str] = (),
) -> tuple[tuple[Path, ...], tuple[str, ...]]:
    """Write the Ceph commands that apply a placement to one pool, and a file that undoes them.

    Parameters
    ----------
    placement : Placement
        Plain replicas, without pins, parity or extra replicas. Servers must be named like `8` or
        `osd.8`, and chunks like `3.1f` or by their decimal number within `pool`.
    path : str or path
        The script to write. The undo file goes beside it: `plan.undo.sh` for `plan.sh`.
    before : Imported, optional
        The pool as it is now, from `import_placement`. If given, only the placement groups that
        differ are written, and the undo file restores their earlier OSDs.
    pool : int or str, optional
        The pool's id, or its name if the cluster was read from `ceph report`. It is needed if
        neither the chunk names nor `before` give the pool.
    remarks : sequence of str
        Extra comments for the top of the script.

    Returns
    -------
    paths : tuple of Path
        The script and its undo file.
    notes : tuple of str
        What to know before running the script, such as the checks that could not be made.
    """
    check_placement(placement)
    if before is not None and not isinstance(before, Imported):
        raise TypeError(
            f"before must be the result of import_placement, not {type(before).__name__}."
        )
    path = Path(path)
    undo_file, ceph = undo_path(path), ceph_map_of(placement.cluster)
    check_healthy(before)
    check_plain_replicas(placement, "Ceph")
    given = pool_id(pool) if ceph is None or pool is None else ceph.pool_id(pool)
    number, groups = _pg_ids(placement, given, None if before is None else before.pool)
    new = _osd_sets(placement)
    old = {} if before is None else _earlier_sets(before.placement, placement)
    changed = [name for name in new if new[name] != old.get(name)]
    if ceph is None:
        check_one_per_rack(placement)
        _check_racks(placement, new, old, changed)
    else:
        _check_rule(ceph, number, {groups[name]: new[name] for name in changed}, len(new))
    raw = {} if before is None else before.raw
    forward = [line for n in changed for line in _set_commands(groups[n], new[n], raw.get(n))]
    undo = [line for n in changed for line in _restore_commands(groups[n], old.get(n), raw.get(n))]

    notes = _notes(placement, before, number, changed)
    summary = f"Sets {len(changed):,} of {counted(len(new), 'group')} of pool {number}"
    if before is not None:
        moves = sum(len(set(new[name]) - set(old[name])) for name in changed)
        summary += f" and copies {counted(moves, 'replica')}"
    caveats = [text.format(pool=number, size=placement.replica_counts[0]) for text in _CAVEATS]
    head = comment_lines(
        f"Written by steinersim. {summary}. Review it, then run it with `sh -e`. "
        f"{undo_file.name!a} undoes it.",
        dict.fromkeys([*caveats, *remarks, *notes]),
    )
    if before is None:
        head += ["#", "# To save the pool's present entries, run this first:"]
        head += ["#   " + _SAVE_ENTRIES.format(pool=number)]
    undo_head = comment_lines(
        f"Written by steinersim. Undoes {path.name!a}, whose caveats apply here too.",
        [_undo_comment(before)],
    )
    write_files(
        {
            undo_file: "\n".join([*undo_head, "", *undo]) + "\n",
            path: "\n".join([*head, "", *forward]) + "\n",
        }
    )
    return (path, undo_file), tuple(notes)


def check_healthy(imported: Imported | None) -> None:
    """Refuse a degraded pool, whose placement an undo file could not restore."""
    if imported is not None and imported.degraded:
        raise ValueError(
            "The pool is degraded, so its groups' full sets are unknown and could not be restored. "
            "Let it recover, then dump it again."
        )


def check_one_per_rack(placement: Placement) -> None:
    if placement.max_per_rack > 1:
        raise ValueError(
            "Ceph enforces the pool's CRUSH rule, which --max-per-rack cannot describe. Give `ceph "
            "report` as --cluster, or plan with one replica in each --failure-domain host."
        )


def _set_commands(group: str, osds: list[int], raw: Sequence[int] | None) -> list[str]:
    """Return the commands that put a PG on exactly these OSDs.

    Old pg-upmap-items would still apply on top, and a dump may not show them, so they are removed.
    """
    clear = f"ceph osd rm-pg-upmap-items {group}"
    if raw is not None and osds == list(raw):
        return [clear, f"ceph osd rm-pg-upmap {group}"]
    return [clear, f"ceph osd pg-upmap {group} {' '.join(map(str, osds))}"]


def _restore_commands(group: str, osds: list[int] | None, raw: Sequence[int] | None) -> list[str]:
    """Return the commands that put a PG back on `osds`, or on CRUSH's choice if that is None.

    pg-upmap-items need the raw set. Without it, only a whole pg-upmap list is sure to be right.
    """
    remove = f"ceph osd rm-pg-upmap {group}"
    if osds is None:
        return [remove]
    if raw is not None and (items := items_between(raw, osds)):
        return [remove, *UpmapEntries().commands_to(UpmapEntries(items=items), group)]
    return _set_commands(group, osds, raw)


def _pg_ids(
    placement: Placement, pool: int | None, imported_pool: int | None
) -> tuple[int, dict[str, str]]:
    """Return the pool's id, and the PG id of each chunk name."""
    pool = imported_pool if pool is None else pool
    groups = {}
    for name in placement.chunk_names:
        parsed = group_id(name)
        if re.fullmatch(r"[0-9]{1,9}", name):
            if pool is None:
                raise ValueError("Ceph needs the pool that these chunks are in; give --pool N.")
            parsed = pool, int(name)
        if parsed is None:
            raise ValueError(
                f"Chunk {shown(name)} is not a Ceph group; name it like 3.1f, or by a number."
            )
        pool = parsed[0] if pool is None else pool
        if parsed[0] != pool:
            raise ValueError(f"Group {name} is not in pool {pool}; export one pool, with --pool.")
        groups[name] = f"{pool}.{parsed[1]:x}"
    if len(set(groups.values())) < len(groups):
        raise ValueError("Two chunks name the same Ceph group; give each group one name.")
    assert pool is not None
    return pool, groups


def _osd_sets(placement: Placement) -> dict[str, list[int]]:
    ids: dict[int, int] = {}
    for position in sorted(set(placement.servers.tolist())):
        name = placement.cluster.names[position]
        if (number := osd_id(name)) is None or number >= HOLE:
            raise ValueError(f"Server {shown(name)} is not an OSD; name it like 8 or osd.8.")
        ids[position] = number
    if len(set(ids.values())) < len(ids):
        raise ValueError("Two servers name the same OSD, as 8 and osd.8 do; keep one.")
    rows = zip(placement.chunk_names, placement.rows(), strict=True)
    return {name: [ids[position] for position in row] for name, row in rows}


def _earlier_sets(before: Placement, after: Placement) -> dict[str, list[int]]:
    sizes = set(before.replica_counts.tolist()) | set(after.replica_counts.tolist())
    if set(before.chunk_names) != set(after.chunk_names) or len(sizes) > 1:
        raise ValueError(
            "The placement's chunks or replica count differ from the imported ones; "
            "upmap commands can change neither."
        )
    return _osd_sets(before)


def _check_racks(
    placement: Placement, new: dict[str, list[int]], old: dict[str, list[int]], changed: list[str]
) -> None:
    """Refuse PGs that span too few racks. A PG may keep the spread that Ceph already gave it."""
    racks = {osd_id(server.name): server.rack for server in placement.cluster.servers}

    def spread(osds: list[int]) -> int:
        return len({racks.get(osd) or osd for osd in osds})

    broken = [n for n in changed if spread(new[n]) < (spread(old[n]) if old else len(new[n]))]
    if broken:
        raise ValueError(
            f"Two replicas share a rack in {some(broken, 'group')}, and Ceph would drop those "
            "entries. Use a strategy that keeps the rack rule, such as balanced."
        )


def _check_rule(ceph: ClusterMap, number: int, sets: dict[str, list[int]], groups: int) -> None:
    label = ceph.pool_label(ceph.pool_id(number))
    pool, remedy = ceph.pools[number], "Plan with `rebalance`, which keeps any pool's rule."
    if pool.code:
        raise ValueError(f"Pool {label} is erasure-coded, and these are replicas. {remedy}")
    if groups != pool.groups:
        raise ValueError(f"Pool {label} has {pool.groups:,} groups; give that many as --chunks.")
    try:
        rule = ceph.rule_of(number)
    except UnknownRuleError as error:
        raise ValueError(f"The rule of pool {label} {error}, so it could be broken.") from error

    def keeps_rule(osds: tuple[int, ...]) -> bool:
        serving = all(osd in ceph.osds and ceph.osds[osd].in_service for osd in osds)
        return serving and rule.fits(osds) and rule.monitor_accepts(osds)

    if broken := [group for group, osds in sets.items() if not keeps_rule(tuple(osds))]:
        raise ValueError(
            f"The size or rule of pool {label} would be broken in {some(broken, 'group')}. {remedy}"
        )


def _notes(
    placement: Placement, before: Imported | None, pool: int, changed: list[str]
) -> list[str]:
    if not changed:
        return ["No group changes, so the files hold no commands."]
    notes = []
    if all(server.rack is None for server in placement.cluster.servers):
        notes.append(
            "No hosts or racks were given, so this plan is valid only if the pool's rule lets any "
            "OSDs share a group. Give `ceph report` as --cluster."
        )
    if before is None and not any(map(group_id, placement.chunk_names)):
        notes.append(
            f"Pool {pool} must have pg_num {placement.chunks}. Ceph puts objects in groups by its "
            "own hash, so the load planned for each chunk will not be that group's; to plan for "
            "measured load, use rebalance on a dump of the pool."
        )
    elif placement.grouping is not None:
        notes.append(
            "This plan is for objects hashed by steinersim. Ceph puts them in groups by its own "
            "hash, so on a real pool it will not give the load shown. Plan from the pool's "
            "counters, or from a table keyed by group."
        )
    tree = placement.cluster
    if isinstance(tree, ClusterFile) and not tree.ceph and len(set(tree.kinds.values())) > 1:
        notes.append(
            "The tree has several device classes or roots, and this placement uses them all. If "
            "the pool's rule takes one, Ceph drops entries; give only its OSDs as --cluster."
        )
    if before is None:
        notes.append(
            "The undo file returns every group to CRUSH. Earlier upmap entries come back only "
            "if you save them first, as the comments in the commands' file show."
        )
    return [*notes, *([] if ceph_map_of(tree) else [UNCHECKED]), _UNGUARDED]


def _undo_comment(before: Imported | None) -> str:
    if before is None:
        return "Every group returns to CRUSH's choice. Then run earlier.sh, if you saved it."
    if before.raw:
        return "Every changed group returns to its OSDs and primary in the imported dump."
    return (
        "Every changed group returns to its OSDs and primary in the imported file. That file did "
        "not show CRUSH's own choice, so whole lists are set; Ceph drops the redundant ones."
    )
