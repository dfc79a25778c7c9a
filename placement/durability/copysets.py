"""How the servers' contents overlap, which decides the spread of repair and the risk of loss."""

import numpy as np

from placement.durability.simultaneous import copysets_by_size
from placement.model import Placement

# Rows of the server-by-server product that are held at once.
_SERVERS_AT_ONCE = 512


def max_shared(placement: Placement) -> int:
    """The most chunks that any two servers share."""
    from scipy import sparse

    count = len(placement.cluster)
    ones = np.ones(len(placement.servers), dtype=np.int32)
    holders = sparse.csr_array(
        (ones, placement.servers, placement.offsets), shape=(placement.chunks, count)
    )
    held = holders.T.tocsr()
    most = 0
    for start in range(0, count, _SERVERS_AT_ONCE):
        shared = (held[start : start + _SERVERS_AT_ONCE] @ holders).tocoo()
        most = max(most, int(shared.data[shared.row + start != shared.col].max(initial=0)))
    return most


def copysets(placement: Placement) -> int:
    """The number of different sets of servers that hold all of a chunk's replicas or shards."""
    return sum(len(group.chunks) for group in copysets_by_size(placement))


def rack_violations(placement: Placement) -> int:
    """The number of chunks with two replicas in one rack."""
    racks = placement.cluster.rack_ids
    pairs = np.sort(placement.replica_chunks * len(racks) + racks[placement.servers])
    return len(np.unique(pairs[1:][pairs[1:] == pairs[:-1]] // len(racks)))
