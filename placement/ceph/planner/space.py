"""How full each OSD is, or will be once the groups on their way have arrived."""

from dataclasses import dataclass

import numpy as np

from placement.ceph.planner.osd_usage import Pieces
from placement.ceph.snapshot import Snapshot
from workloads.fileio.messages import some
from workloads.types import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Space:
    """Bytes by OSD id. `overhead` is what an OSD uses for each byte of its groups, at least 1."""

    size: Floats
    used: Floats
    overhead: Floats
    notes: tuple[str, ...]

    def room(self, max_full: float) -> Floats:
        """What each OSD may still take. It is negative where the size is unknown."""
        return np.where(self.size > 0, max_full * self.size - self.used, -1.0)


def space_of(snapshot: Snapshot, pieces: Pieces) -> Space:
    """From the dump's `osd_stats`; without them, estimated from the report's totals."""
    cluster, count = snapshot.cluster, snapshot.cluster.osd_count
    stored = pieces.by_osd(pieces.stored_bytes, count)
    acting = (snapshot.groups[index].acting for index in pieces.groups.tolist())
    is_arriving = [a is not None and o not in a for a, o in zip(acting, pieces.osds, strict=True)]
    arriving = pieces.by_osd(pieces.stored_bytes * is_arriving, count)
    size, used = np.zeros(count), np.zeros(count)
    serving = [number for number, osd in cluster.osds.items() if osd.in_service]
    notes = []
    if snapshot.dump.space:
        for number in serving:
            size[number], used[number] = snapshot.dump.space.get(number, (0, 0))
    elif cluster.space[0] and stored.any():  # `pg dump pgs_brief` has no sizes
        size[serving] = [cluster.osds[number].weight for number in serving]
        size *= cluster.space[0] / size.sum()
        used = (stored - arriving) * max(1.0, cluster.space[1] / max(stored.sum(), 1.0))
        notes.append(
            "The dump has no `osd_stats`, so each OSD's space is estimated from its weight and "
            "its groups. Plain `ceph pg dump -f json` has the real figures."
        )
    if unknown := [f"osd.{number}" for number in serving if not size[number]]:
        notes.append(
            f"No data is moved to {some(unknown, 'OSD')}, whose space is unknown. "
            "Plain `ceph pg dump -f json` has it."
        )
    overhead = np.maximum(1.0, used / np.maximum(stored - arriving, 1.0))
    return Space(size, used + arriving, overhead, tuple(notes))
