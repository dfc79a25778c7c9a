"""Placement groups, and the JSON of `ceph pg dump` or `pg ls` that lists them."""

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
class Group:
    """`up` is where a group belongs, and `acting` where it is served from until it gets there.

    `counts` are its reads and writes so far. `created`, `mapped` and `reported` are the epochs in
    which it was made, last changed OSDs and was last heard of, or 0.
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
        """The OSDs of `up`, without the holes of missing shards."""
        return tuple(osd for osd in self.up if osd != HOLE)

    def readers_first(self, pool: Pool | None) -> Osds:
        """The holders, with those that reads go to in front: the primary, or the data shards."""
        if pool is None or not pool.data_positions:
            return tuple(sorted(self.holders, key=lambda osd: osd != self.primary))
        positions = sorted(range(len(self.up)), key=lambda i: i not in pool.data_positions)
        return tuple(self.up[i] for i in positions if self.up[i] != HOLE)


@dataclass(frozen=True, eq=False, repr=False)
class PgDump:
    """By OSD, `space` is the bytes that it has and uses, and `started` its last start's epoch."""

    groups: tuple[Group, ...]
    space: Mapping[int, tuple[int, int]]
    started: Mapping[int, int]


def parse_pg_dump(document: Any, complaint: str = _NOT_A_PLACEMENT) -> PgDump:
    """The groups in the order of the file. `complaint` is the error for any other document."""
    if isinstance(document, dict):
        document = document.get("pg_map", document)
    stats: Any = document.get("osd_stats") if isinstance(document, dict) else None
    if isinstance(document, dict) and {"pg_stats", "pg_ready"} & document.keys():
        document = document.get("pg_stats", [])
    if not is_list_of(document, dict) or not all("pgid" in entry for entry in document):
        raise ValueError(complaint)
    osds = [osd for osd in stats if is_whole(osd.get("osd"))] if is_list_of(stats, dict) else []
    sizes = {o["osd"]: (1024 * _amount(o, "kb"), 1024 * _amount(o, "kb_used")) for o in osds}
    return PgDump(
        groups=tuple(map(_group, document)),
        space={osd: space for osd, space in sizes.items() if space[0]},
        started={osd["osd"]: _amount(osd, "up_from") for osd in osds if _amount(osd, "up_from")},
    )


def pool_sizes(groups: Sequence[Group]) -> Counter[int]:
    """How many groups of each pool are listed."""
    return Counter(group.pool for group in groups)


def pools_in_part(groups: Sequence[Group]) -> list[int]:
    """The pools with a gap in their groups' numbers, as after `pg ls-by-osd`."""
    sizes = pool_sizes(groups)
    return sorted({group.pool for group in groups if group.number >= sizes[group.pool]})


def _amount(entry: Any, name: str) -> int:
    """A figure that may be absent. Before Pacific, Ceph writes some epochs as text."""
    value = entry.get(name) if isinstance(entry, dict) else None
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,18}", value):
        return int(value)
    return max(0, int(value)) if value is not None and is_number(value) else 0


def _group(entry: dict[str, Any]) -> Group:
    name, up, sums = entry["pgid"], entry.get("up"), entry.get("stat_sum")
    if not (isinstance(name, str) and is_list_of(up, int) and min(up or [0]) >= 0):
        raise ValueError(f"Group {shown(name)} needs a `pgid` in quotes and a list `up` of OSDs.")
    counts = None
    if isinstance(sums, dict) and {"num_read", "num_write"} & sums.keys():
        counts = (sums.get("num_read", 0), sums.get("num_write", 0))
        if not all(map(is_number, counts)):
            raise ValueError(f"Group {shown(name)} has counters {shown(counts)}, not numbers.")
    # A shard is written 2.1fs0 in a group's id, and 7(0) in a list of OSDs.
    whole = re.sub(r"s\d+$", "", name)
    places = f"{entry.get('avail_no_missing')}{entry.get('object_location_counts')}"
    return Group(
        name=whole,
        up=tuple(entry["up"]),
        primary=entry.get("up_primary"),
        acting=tuple(entry["acting"]) if is_list_of(entry.get("acting"), int) else None,
        acting_primary=entry.get("acting_primary"),
        state=str(entry.get("state", "")),
        counts=counts,
        sharded=whole != name or re.search(r"\d\(\d+\)", places) is not None,
        stored_bytes=_amount(sums, "num_bytes") + _amount(sums, "num_omap_bytes"),
        created=_amount(entry, "created"),
        mapped=_amount(entry, "mapping_epoch"),
        reported=_amount(entry, "reported_epoch"),
    )
