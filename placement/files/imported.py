"""What the readers find in a file, before it becomes a cluster or a placement."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from placement.ceph.cluster_map import ClusterMap
from placement.cluster import Cluster
from placement.demand import Demand
from placement.model import Placement
from workloads.fileio.messages import counted
from workloads.types import Floats


@dataclass(frozen=True, eq=False, repr=False)
class ClusterFile(Cluster):
    """A cluster, with what else its file told.

    `kinds` gives each OSD's CRUSH root and device class, to which a pool's rule may be tied.
    `ceph` is the map of a `ceph report`, and `failure_domain` the bucket type that was asked for.
    """

    notes: tuple[str, ...] = ()
    has_capacities: bool = True
    kinds: Mapping[str, str] = field(default_factory=dict)
    ceph: ClusterMap | None = None
    failure_domain: str | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cluster) and self.servers == other.servers

    __hash__ = Cluster.__hash__


@dataclass(frozen=True, eq=False)
class Imported:
    """A placement read from a file, and what else the file told.

    `format` is json, csv, osdmaptool or ceph-pg. `added` and `missing` are positions in the
    placement's cluster: servers that only the given cluster has, and servers that it lacks.
    The other fields serve `counters`, `counter_difference` and `export_ceph`.
    """

    placement: Placement
    format: str
    notes: tuple[str, ...] = ()
    added: tuple[int, ...] = ()
    missing: tuple[int, ...] = ()
    pool: int | None = None
    degraded: bool = False
    # Whether the file lists only some of the pool's groups.
    partial: bool = False
    # By chunk name, the OSD ids that CRUSH gives without any upmap entry.
    raw: Mapping[str, Sequence[int]] = field(default_factory=dict, repr=False)
    # A row of reads and a row of writes, even if all are zero.
    counts: Floats | None = field(default=None, repr=False)

    @property
    def counters(self) -> Demand | None:
        """Ceph's reads and writes by chunk, or None if the file has none or all are zero."""
        return Demand.of(*self.counts) if self.counts is not None and self.counts.any() else None


def ceph_map_of(cluster: Cluster | None) -> ClusterMap | None:
    """The map behind a cluster that was read from `ceph report`."""
    return cluster.ceph if isinstance(cluster, ClusterFile) else None


def choose_pool(pools: Sequence[int], pool: int | None) -> int:
    """The pool to read, given each group's pool."""
    sizes = sorted(Counter(pools).items())
    if pool is None and len(sizes) == 1:
        return sizes[0][0]
    if pool is not None and pool in dict(sizes):
        return pool
    found = ", ".join(f"{number} ({counted(size, 'group')})" for number, size in sizes[:20])
    problem = f"It holds {len(sizes)} pools" if pool is None else f"It has no pool {pool}"
    more = ", ..." if len(sizes) > 20 else ""
    raise ValueError(f"{problem}. Choose with --pool from: {found}{more}.")
