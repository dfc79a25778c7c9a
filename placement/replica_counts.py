"""Target replica counts: how many replicas each server should hold.

A server's fair share is proportional to its capacity. The exception comes from the rack rule: a
rack holds at most one replica of each chunk, so an oversized rack cannot be filled to its share.
"""

from __future__ import annotations

import numpy as np

from placement.cluster import Cluster
from placement.shapes import Shape
from workloads.types import Floats, Ints


def check_racks(shape: Shape) -> None:
    """Raise a ValueError if the cluster has fewer racks than a chunk has replicas."""
    racks = shape.cluster.rack_count
    if racks < shape.replicas:
        pieces, flag = ("shards", "--code") if shape.code else ("replicas", "--replicas")
        what = "racks" if shape.cluster.has_racks else "servers"
        remedy = f"Add {what}." if shape.layout else f"Add {what} or lower {flag}."
        raise ValueError(
            f"{shape.replicas} {pieces} need {shape.replicas} different {what}, but the cluster "
            f"has {racks}. {remedy}"
        )


def fair_shares(cluster: Cluster, chunks: int, replicas: int) -> Floats:
    """Return each server's fractional share of a total of `replicas` replicas, by capacity.

    This is water-filling: a rack is capped at one replica of each chunk, and its excess is divided
    among the other racks.
    """
    racks = cluster.rack_ids
    sizes = np.bincount(racks, cluster.capacities)
    full = np.zeros(len(sizes), dtype=bool)
    totals = sizes * replicas / sizes.sum()
    while (totals > chunks).any() and replicas <= chunks * len(sizes):
        full |= totals > chunks
        totals[full] = chunks
        if not full.all():
            totals[~full] = sizes[~full] * (replicas - chunks * full.sum()) / sizes[~full].sum()
    shares = cluster.capacities * (totals / sizes)[racks]
    return np.where(np.isclose(shares, shares.round(), rtol=1e-12), shares.round(), shares)


def rounded_out(shares: Floats) -> tuple[Ints, Ints]:
    """Return the shares rounded down and rounded up: the range of fair replica counts."""
    return np.floor(shares).astype(np.int64), np.ceil(shares).astype(np.int64)
