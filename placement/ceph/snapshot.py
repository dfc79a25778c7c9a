"""A report and a dump, read together and checked to show one cluster at one time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from placement.ceph.cluster_map import ClusterMap
from placement.ceph.pg_dump import Group, PgDump, parse_pg_dump, pool_sizes
from placement.ceph.upmap import Entries, with_items, without_items
from placement.files.json_input import is_json, parse_json
from workloads.fileio.messages import about, some
from workloads.fileio.text import PathLike, read_text

_NO_GROUPS = "It lists no placement groups; save `ceph pg dump -f json`."
_SAVE_AGAIN = "Save `ceph pg dump -f json` and then `ceph report` again, one after the other."


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """Every group of a cluster, by pool and number, with the map that placed them."""

    cluster: ClusterMap
    dump: PgDump

    def __post_init__(self) -> None:
        check_same_map(self.cluster, self.dump)
        listed = pool_sizes(self.groups)
        if absent := [self.cluster.pool_label(n) for n in self.cluster.pools if n not in listed]:
            raise ValueError(
                f"The dump lacks {some(absent, 'pool')} of the report, and every pool's load "
                "counts. Save all of them with `ceph pg dump -f json`."
            )

    @property
    def groups(self) -> tuple[Group, ...]:
        return self.dump.groups

    def entries(self, group: Group) -> Entries:
        return self.cluster.entries.get(group.name, Entries())


def read_pg_dump(path: PathLike) -> PgDump:
    """The groups of a file, by pool and number, named as Ceph prints them."""
    text = read_text(path)
    with about(path):
        if not is_json(text):
            raise ValueError("This is not JSON; save `ceph pg dump -f json`.")
        dump = parse_pg_dump(parse_json(text), _NO_GROUPS)
        ordered = sorted(dump.groups, key=lambda group: (group.pool, group.number))
        groups = tuple(replace(g, name=f"{g.pool}.{g.number:x}") for g in ordered)
        if not groups:
            raise ValueError(_NO_GROUPS)
        if twice := [name for name, n in Counter(g.name for g in groups).items() if n > 1]:
            raise ValueError(f"It lists {some(twice, 'group')} twice; save one `ceph pg dump`.")
    return replace(dump, groups=groups)


def check_same_map(cluster: ClusterMap, dump: PgDump) -> None:
    """Refuse a dump that the report's map cannot have given. A dump does not name its cluster."""
    if difference := next(_differences(cluster, dump), None):
        raise ValueError(
            f"The dump and the report are of different clusters or maps: {difference}. "
            f"{_SAVE_AGAIN}"
        )
    for number, listed in pool_sizes(dump.groups).items():
        if listed < (whole := cluster.pools[number].groups):
            raise ValueError(
                f"The dump holds {listed:,} of the {whole:,} groups that pool "
                f"{cluster.pool_label(number)} has in the report: it is of part of the pool, or "
                f"of another cluster or time. {_SAVE_AGAIN}"
            )


def _differences(cluster: ClusterMap, dump: PgDump) -> Iterator[str]:
    for group in dump.groups:
        pool = cluster.pools.get(group.pool)
        if pool is None or group.number >= pool.groups:
            yield f"the report has no group {group.name}"
        elif len(group.up) > pool.size:
            yield f"{group.name} is on {len(group.up)} OSDs in a pool of size {pool.size}"
        elif group.mapped > cluster.epoch:
            yield f"{group.name} moved in epoch {group.mapped}, after the report's {cluster.epoch}"
        elif absent := set(group.holders) - cluster.osds.keys():
            yield f"{group.name} is on osd.{min(absent)}, which the report lacks"
        elif "stale" not in group.state:  # a stale group's OSDs are the last that were heard of
            yield from _placing_differences(cluster, group)
    for number, epoch in dump.started.items():
        osd = cluster.osds.get(number)
        if osd and osd.up and osd.up_from not in (None, epoch):
            yield f"osd.{number} started in epoch {epoch} in one and {osd.up_from} in the other"


def _placing_differences(cluster: ClusterMap, group: Group) -> Iterator[str]:
    for number in group.holders:
        if not (cluster.osds[number].up and cluster.osds[number].reweight):
            yield f"{group.name} is on osd.{number}, which in the report is down or out"
    entries = cluster.entries.get(group.name, Entries())
    if len(group.holders) < cluster.pools[group.pool].size or is_suspended(cluster, entries):
        return
    given = with_items(entries.upmap or without_items(group.up, entries.items), entries.items)
    ordered = cluster.pools[group.pool].code is not None
    if given != group.up if ordered else set(given) != set(group.up):
        yield f"{group.name} is not where its upmap entry in the report puts it"


def is_suspended(cluster: ClusterMap, entries: Entries) -> bool:
    """Whether entries name an OSD that is out of service, and may apply again when it returns."""
    named = (osd for osds in entries.by_command().values() for osd in osds)
    return not all(osd in cluster.osds and cluster.osds[osd].in_service for osd in named)
