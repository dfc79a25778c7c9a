"""What the failure of whole racks destroys. A server without a rack is a rack of its own."""

import numpy as np

from placement.cluster import Cluster
from placement.durability.copysets import rack_counts
from placement.durability.outer_code import min_failures_to_lose
from placement.jobs import read_jobs
from placement.model import Placement
from workloads.types import Ints


def racks_tolerated(placement: Placement) -> int:
    """Return the largest number of racks, whichever they are, that can fail without data loss.

    With parity chunks and more than 20 racks, this may be only a lower bound.

    >>> racks_tolerated(Placement.from_rows(Cluster.uniform(4, racks=2), [[0, 1, 2]]))
    1
    """
    chunks, racks, counts = rack_counts(placement)
    firsts = np.searchsorted(chunks, np.arange(placement.chunks + 1))
    if placement.parity:
        as_servers = Cluster.uniform(placement.cluster.rack_count)
        on_racks = Placement(
            as_servers, firsts, racks, placement.chunk_names, None, placement.parity
        )
        return min_failures_to_lose(on_racks)[0] - 1
    # The worst case for a chunk is that its fullest racks fail first.
    fullest_first = counts[np.lexsort([-counts, chunks])]
    left = placement.offsets[chunks + 1] - np.cumsum(fullest_first)
    return int(np.add.reduceat(left >= read_jobs(placement.code), firsts[:-1], dtype=int).min())


def chunks_lost_by_rack(placement: Placement) -> Ints:
    """Count, for each rack, the chunks that are lost if it alone fails."""
    chunks, racks, counts = rack_counts(placement)
    unreadable = placement.replica_counts[chunks] - counts < read_jobs(placement.code)
    lost = np.bincount(racks[unreadable], minlength=placement.cluster.rack_count)
    return np.where(lost > len(placement.parity), lost, 0)
