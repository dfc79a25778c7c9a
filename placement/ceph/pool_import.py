"""Import one Ceph pool as a `Placement`.

The source is the JSON of `ceph pg dump` or `ceph pg ls`, or the text of osdmaptool's
`--test-map-pgs-dump` or `--test-map-pgs-dump-all`. PGs become chunks and OSDs become servers.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from placement.ceph.cluster_map import Pool
from placement.ceph.counters import counters_of
from placement.ceph.pg_dump import PgDump, PlacementGroup, partial_pools
from placement.cluster import Cluster, Server
from placement.files.imported import Imported, choose_pool
from placement.files.names import HOLE
from placement.model import Placement
from workloads.fileio.messages import counted, shown, some

_OSD_LIST = r"\[((?:\d{1,10}(?:,\d{1,10})*)?)\]"
_DUMP = re.compile(rf"(\S+)\s+{_OSD_LIST}\s+(-?\d{{1,10}})")
_DUMP_ALL = re.compile(
    rf"(\S+) raw \({_OSD_LIST}, p-?\d+\) up \({_OSD_LIST}, p(-?\d{{1,10}})\) "
    rf"acting \({_OSD_LIST}, p-?\d+\)"
)
_OSDMAPTOOL_LINE = re.compile(
    r"^\s*(pool \d+ pg_num \d+\s*$|\d+\.[0-9a-f]+(\s+\[\S*\]\s+-?\d| raw \())", re.M
)
_WEIGHTS = re.compile(
    r"^ *osd\.(\d{1,10})(?:[ \t]+\d+){3}[ \t]+(\d+\.?\d*)[ \t]+(\d+\.?\d*) *$", re.M
)
# If OSDs average this many PGs, an empty OSD is outside the pool's rule and not just unlucky.
_MIN_PGS_PER_OSD = 10
_USUAL_REPLICAS = 3


@dataclass(frozen=True, eq=False)
class DumpedPool(Imported):
    """An imported pool, with all of its PGs and, if there was a report, its settings."""

    groups: tuple[PlacementGroup, ...] = field(default=(), repr=False)
    settings: Pool | None = None


def erasure_coded(subject: str) -> ValueError:
    """Return the error for an erasure-coded pool that was given where replicas are expected."""
    return ValueError(
        f"{subject} is erasure-coded: its OSDs hold different shards, not copies. "
        "Give a `ceph pg dump` with `ceph report` as --cluster, or a replicated pool as --pool."
    )


def is_osdmaptool(text: str) -> bool:
    head = "\n".join(line for line in text[:10_000].split("\n") if line.strip())
    return _OSDMAPTOOL_LINE.search(head) is not None


def from_osdmaptool(text: str, pool: int | None, *, use_osd_table: bool) -> Imported:
    groups = [
        _parse_line(line.strip(), number)
        for number, line in enumerate(text.split("\n"), 1)
        if re.match(r"\s*\d+\.[0-9a-f]+(\s|$)", line)
    ]
    found = Counter(group.name.split(".")[0] for group in groups)
    for number, size in re.findall(r"^ *pool (\d{1,10}) pg_num (\d{1,10})", text, re.M):
        if found[number] != int(size) and pool in (None, int(number)):
            raise ValueError(
                f"It lists {found[number]:,} of the {int(size):,} groups of pool {number}. "
                "Save the whole output of `osdmaptool MAP --test-map-pgs-dump-all`."
            )
    weights = {int(osd): float(a) * float(b) for osd, a, b in _WEIGHTS.findall(text)}
    return _import_pool(groups, "osdmaptool", pool, weights if use_osd_table else {}, None)


def _parse_line(line: str, number: int) -> PlacementGroup:
    def osds(listed: str) -> tuple[int, ...]:
        return tuple(int(osd) for osd in listed.split(",") if osd)

    if match := _DUMP.fullmatch(line):
        return PlacementGroup(match[1], osds(match[2]), int(match[3]))
    if match := _DUMP_ALL.fullmatch(line):
        return PlacementGroup(
            match[1], osds(match[3]), int(match[4]), osds(match[5]), raw=osds(match[2])
        )
    raise ValueError(f"Line {number} ({shown(line)}) is damaged or cut off; dump the map again.")


def from_pg_dump(dump: PgDump, pool: int | None, known: Pool | None) -> Imported:
    """Import one pool of a dump. It is assumed to be replicated unless `known` from a report."""
    imported = _import_pool(dump.groups, "ceph-pg", pool, {}, known)
    if imported.counters is not None:
        return imported
    cause = "The file has no counters" if imported.counts is None else "Every counter is zero"
    note = f"{cause}, so the load must come from --zipf or --trace."
    return replace(imported, notes=(*imported.notes, note))


def _import_pool(
    listed: Sequence[PlacementGroup],
    format: str,
    pool: int | None,
    weights: dict[int, float],
    known: Pool | None,
) -> Imported:
    pool, groups, notes = _select_pool(listed, pool)
    size = max(len(group.up) for group in groups)
    code = known.code if known else None
    if not code and any(g.sharded or HOLE in g.up or HOLE in (g.acting or ()) for g in groups):
        raise erasure_coded(f"Pool {pool}")
    if code and (short := [g.name for g in groups if len(g.holders) < code.shards]):
        raise ValueError(
            f"Shards are missing in {some(short, 'group')} of the erasure-coded pool {pool}. "
            "Let it recover, then dump it again."
        )
    if size == 0:
        raise ValueError(
            f"No group of pool {pool} is on any OSD. With osdmaptool, add --mark-up-in."
        )
    degraded = [
        g.name for g in groups if len(g.up) < size or re.search("degraded|undersized", g.state)
    ]
    notes += _health_notes(groups, pool, degraded)
    if known is None and size > _USUAL_REPLICAS:
        notes.append(
            f"Pool {pool} is read as {size} replicas, but a healthy erasure-coded pool looks the "
            "same in a dump. Give `ceph report` as --cluster, which tells them apart."
        )
    if partial := bool(partial_pools(groups)):
        notes.append(f"The groups' numbers have gaps, so this is only part of pool {pool}.")
    if known and known.fast_read:
        notes.append(f"Pool {pool} has fast_read, whose extra reads only `rebalance` counts.")
    all_groups, groups = tuple(groups), [group for group in groups if group.up]
    osds = _osd_capacities(groups, weights, notes)
    position = {osd: i for i, osd in enumerate(osds)}
    placement = Placement.from_rows(
        Cluster(tuple(Server(f"osd.{osd}", None, weight) for osd, weight in osds.items())),
        [[position[osd] for osd in group.readers_first(known)] for group in groups],
        chunk_names=[group.name for group in groups],
        code=code,
    )
    counts = None
    if any(group.counts for group in groups):
        counts = counters_of(groups)[:2]
        if odd := [g.name for g in groups if g.counts is None or min(g.counts) < 0]:
            notes.append(f"Missing or negative counters count as 0 in {some(odd, 'group')}.")
    raw = {group.name: list(group.raw) for group in groups if group.raw is not None}
    return DumpedPool(
        placement,
        format,
        tuple(notes),
        pool=pool,
        degraded=bool(degraded),
        partial=partial,
        raw=raw,
        counts=counts,
        groups=all_groups,
        settings=known,
    )


def _select_pool(
    groups: Sequence[PlacementGroup], pool: int | None
) -> tuple[int, list[PlacementGroup], list[str]]:
    if not groups:
        raise ValueError("It lists no placement groups; check the pool or filter that was dumped.")
    pools = [group.pool for group in groups]
    chosen = choose_pool(pools, pool)
    others = len(set(pools)) - 1
    note = f"Only pool {chosen} is counted, not the load of {counted(others, 'other pool')}."
    kept = [group for group in groups if group.pool == chosen]
    return chosen, kept, [note] if others else []


def _health_notes(groups: list[PlacementGroup], pool: int, degraded: list[str]) -> list[str]:
    notes = []
    if degraded:
        notes.append(
            f"Pool {pool} is degraded in {some(degraded, 'group')}. Only the replicas that are "
            "up are counted, and no upmap commands are written until it has recovered."
        )
    if nowhere := [group.name for group in groups if not group.up]:
        notes.append(f"Left out as being on no OSD: {some(nowhere, 'group')}.")
    if moving := [group.name for group in groups if group.acting not in (None, group.up)]:
        notes.append(f"Still moving, and counted where they will end up: {some(moving, 'group')}.")
    return notes


def _osd_capacities(
    groups: list[PlacementGroup], weights: dict[int, float], notes: list[str]
) -> dict[int, float]:
    """Return the capacity of each of the pool's OSDs, keyed by id. May append to `notes`."""
    held = Counter(osd for group in groups for osd in group.up)
    if not all(weights.get(osd) for osd in held):
        return dict.fromkeys(sorted(held), 1.0)
    weights = {osd: weight for osd, weight in sorted(weights.items()) if weight}
    empty = [f"osd.{osd}" for osd in weights if osd not in held]
    if not empty or held.total() < _MIN_PGS_PER_OSD * len(held):
        return weights
    notes.append(f"Left out as holding nothing of this pool: {some(empty, 'OSD')}.")
    return {osd: weight for osd, weight in weights.items() if osd in held}
