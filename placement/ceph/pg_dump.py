"""Parse the placement groups in the JSON of `ceph pg dump` or `ceph pg ls`.

The list of PGs is nested differently from one command and release to the next. All forms are read.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from placement.ceph.cluster_map import Pool
from placement.ceph.upmap import Osds
from placement.files.json_input import is_list_of, is_number, is_whole
from placement.files.names import HOLE, group_id
from workloads.fileio.messages import shown

_NOT_A_PLACEMENT = (
    "This JSON is not a placement; give one written by steinersim, or `ceph pg dump -f json`."
)


@dataclass(frozen=True)
class PlacementGroup:
    """One placement group (PG).

    `up` lists the OSDs where it belongs, and `acting` those that serve it until its data is there.
    `raw` is CRUSH's choice before upmap entries, if known. `counts` holds its cumulative reads and
    writes, and `read_kb` the KiB read, if the dump has sizes. `created`, `mapped` and `reported`
    are the epochs in which it was created, last changed OSDs and last reported; each is 0 if
    unknown.
    """

    name: str
    up: Osds
    primary: int | None = None
    acting: Osds | None = None
    acting_primary: int | None = None
    raw: Osds | None = None
    state: str = ""
    counts: tuple[float, float] | None = None
    sharded: bool = False
    stored_bytes: int = 0
    created: int = 0
    mapped: int = 0
    reported: int = 0
    read_kb: int | None = None

    def __post_init__(self) -> None:
        if group_id(self.name) is None:
            raise ValueError(f"{shown(self.name)} is not a group's id, such as 3.1f.")

    @cached_property
    def pool(self) -> int:
        return int(self.name.partition(".")[0])

    @cached_property
    def number(self) -> int:
        return int(self.name.partition(".")[2], 16)

    @property
    def holders(self) -> Osds:
        """The OSDs of `up`, without the placeholders for missing shards."""
        return tuple(osd for osd in self.up if osd != HOLE)

    def readers_first(self, pool: Pool | None) -> Osds:
        """Return the holders, starting with those that serve reads: the primary or data shards."""
        if pool is None or not pool.data_positions:
            return tuple(sorted(self.holders, key=lambda osd: osd != self.primary))
        positions = sorted(range(len(self.up)), key=lambda i: i not in pool.data_positions)
        return tuple(self.up[i] for i in positions if self.up[i] != HOLE)


@dataclass(frozen=True, eq=False, repr=False)
class PgDump:
    """A parsed dump. Per OSD, `space` is total and used bytes, and `started` its start epoch."""

    groups: tuple[PlacementGroup, ...]
    space: Mapping[int, tuple[int, int]]
    started: Mapping[int, int]


def parse_pg_dump(document: Any, error_message: str = _NOT_A_PLACEMENT) -> PgDump:
    """Parse a dump, keeping the PGs in file order. Any other document raises `error_message`."""
    if isinstance(document, dict):
        document = document.get("pg_map", document)
    stats: Any = document.get("osd_stats") if isinstance(document, dict) else None
    if isinstance(document, dict) and {"pg_stats", "pg_ready"} & document.keys():
        document = document.get("pg_stats", [])
    if not is_list_of(document, dict) or not all("pgid" in entry for entry in document):
        raise ValueError(error_message)
    osds = [osd for osd in stats if is_whole(osd.get("osd"))] if is_list_of(stats, dict) else []
    space, started = {}, {}
    for osd in osds:
        if size := _optional_count(osd, "kb"):
            space[osd["osd"]] = 1024 * size, 1024 * _optional_count(osd, "kb_used")
        if epoch := _optional_count(osd, "up_from"):
            started[osd["osd"]] = epoch
    return PgDump(tuple(map(_parse_group, document)), space, started)


def pool_sizes(groups: Sequence[PlacementGroup]) -> Counter[int]:
    """Count the listed PGs of each pool."""
    return Counter(group.pool for group in groups)


def partial_pools(groups: Sequence[PlacementGroup]) -> list[int]:
    """Return the pools with gaps in their PG numbers, as in the output of `pg ls-by-osd`."""
    sizes = pool_sizes(groups)
    return sorted({group.pool for group in groups if group.number >= sizes[group.pool]})


def _optional_count(entry: Any, name: str) -> int:
    """Read a non-negative integer, or 0 if absent. Before Pacific, some epochs are strings."""
    value = entry.get(name) if isinstance(entry, dict) else None
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,18}", value):
        return int(value)
    return max(0, int(value)) if value is not None and is_number(value) else 0


def _parse_group(entry: dict[str, Any]) -> PlacementGroup:
    name, up, sums = entry["pgid"], entry.get("up"), entry.get("stat_sum")
    if not (isinstance(name, str) and is_list_of(up, int) and min(up or [0]) >= 0):
        raise ValueError(f"Group {shown(name)} needs a `pgid` in quotes and a list `up` of OSDs.")
    counts = None
    if isinstance(sums, dict) and {"num_read", "num_write"} & sums.keys():
        counts = (sums.get("num_read", 0), sums.get("num_write", 0))
        if not all(map(is_number, counts)):
            raise ValueError(f"Group {shown(name)} has counters {shown(counts)}, not numbers.")
    read_kb = _optional_count(sums, "num_read_kb")
    # A shard is written 2.1fs0 in a group's id, and 7(0) in a list of OSDs.
    whole = re.sub(r"s\d+$", "", name)
    places = f"{entry.get('avail_no_missing')}{entry.get('object_location_counts')}"
    return PlacementGroup(
        name=whole,
        up=tuple(entry["up"]),
        primary=entry.get("up_primary"),
        acting=tuple(entry["acting"]) if is_list_of(entry.get("acting"), int) else None,
        acting_primary=entry.get("acting_primary"),
        state=str(entry.get("state", "")),
        counts=counts,
        sharded=whole != name or re.search(r"\d\(\d+\)", places) is not None,
        stored_bytes=_optional_count(sums, "num_bytes") + _optional_count(sums, "num_omap_bytes"),
        created=_optional_count(entry, "created"),
        mapped=_optional_count(entry, "mapping_epoch"),
        reported=_optional_count(entry, "reported_epoch"),
        read_kb=read_kb if read_kb or _optional_count(sums, "num_write_kb") else None,
    )
